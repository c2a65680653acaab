"""Which factors of a term get a column for every level, and which leave one level out.

The rule and the order of the columns are patsy's. Its own search takes minutes on an interaction
of ten factors, because it compares every pair of subsets again after each merge.
"""

import heapq
from collections.abc import Collection, Sequence
from itertools import combinations

#: The categorical factors of one block of columns, and whether each keeps all its levels.
FactorColumns = dict[str, bool]
_Piece = frozenset[tuple[str, bool]]


def codings_of(
    terms: Sequence[Sequence[str]], categorical: Collection[str]
) -> list[list[FactorColumns]]:
    """For each term, the blocks that add what the intercept and the smaller terms do not span."""
    spanned: set[frozenset[str]] = {frozenset()}
    blocks: list[list[FactorColumns]] = [[] for _ in terms]
    for index in sorted(range(len(terms)), key=lambda index: len(terms[index])):
        factors = [name for name in terms[index] if name in categorical]
        numeric = frozenset(terms[index]).difference(factors)
        subsets = [s for size in range(len(factors) + 1) for s in combinations(factors, size)]
        new = [subset for subset in subsets if numeric.union(subset) not in spanned]
        spanned.update(numeric.union(subset) for subset in new)
        blocks[index] = _merged([frozenset((name, False) for name in s) for s in new], factors)
    return blocks


def _merged(pieces: list[_Piece], factors: Sequence[str]) -> list[FactorColumns]:
    """Merge each piece, leftmost first, into the next that has just one more factor."""
    place = {piece: index for index, piece in enumerate(pieces)}
    waiting = list(range(len(pieces)))
    while waiting:
        index = heapq.heappop(waiting)
        short = pieces[index]
        longer = [(place.get(short | {(name, False)}, -1), name) for name in factors]
        later = [pair for pair in longer if pair[0] > index]
        if short not in place or not later:
            continue
        target, name = min(later)
        del place[short], place[pieces[target]]
        pieces[target] = merged = short | {(name, True)}
        place[merged] = target
        for piece in (merged, *(merged - {factor} for factor in merged)):
            if piece in place:
                heapq.heappush(waiting, place[piece])
    return [dict(piece) for piece in sorted(place, key=place.__getitem__)]
