"""The trees of one and of two levels that gain the most, by trying every pair of conditions.

After Athey and Wager, "Policy Learning with Observational Data".
"""

import numpy as np

from hetstats.linalg import Array, Tall, cross

# The leaves that are treated. Each is the conditions that lead to it, and whether they hold.
Leaf = tuple[tuple[int, bool], ...]
Tree = tuple[Leaf, ...]
NO_ONE: Tree = ()
EVERYONE: Tree = ((),)
# No leaf holds less than this share of the weight. Its gain would be a few rows' luck.
LEAST_LEAF = 0.049


def _best_split(gains: Array, shares: Array, gain: float, share: float) -> tuple[float, Tree]:
    """Within a node, from the gain and the share of its rows that meet each condition."""
    is_allowed = np.minimum(shares, share - shares) >= LEAST_LEAF
    values = np.where(is_allowed, np.maximum(gains, gain - gains), -np.inf)
    # Within rounding error of the best, the first condition wins, whatever the order of the rows.
    slack = 1e-9 * np.abs(gains).max(initial=0)
    if not values.max(initial=-np.inf) > max(gain, 0) + slack:
        return max(gain, 0), EVERYONE if gain > 0 else NO_ONE
    best = int(np.argmax(values >= values.max() - slack))
    return values[best], (((best, bool(gains[best] > gain - gains[best])),),)


def best_trees(meets: Tall, gain: Array, weights: Array, depth: int) -> list[Tree]:
    """The best tree of each depth from zero. ``meets`` is 1 where a row meets a condition."""
    gains, shares = (cross(meets, meets, own) for own in (gain, weights / weights.sum()))
    (each_gain, each_share), total = map(np.diag, (gains, shares)), float(gain.sum())
    best, tree = _best_split(each_gain, each_share, total, 1)
    trees = [EVERYONE if total > 0 else NO_ONE, tree]
    for first in np.flatnonzero(np.minimum(each_share, 1 - each_share) >= LEAST_LEAF).tolist():
        inside = gains[first], shares[first], each_gain[first], each_share[first]
        outside = each_gain - inside[0], each_share - inside[1], total - inside[2], 1 - inside[3]
        (one, met), (other, unmet) = _best_split(*inside), _best_split(*outside)
        if one + other > best * (1 + 1e-9):
            best, tree = one + other, _joined(first, met, unmet)
    return [*trees, tree][: depth + 1]


def _joined(first: int, met: Tree, unmet: Tree) -> Tree:
    """Where one side is treated whole, the other side's leaf need not repeat the condition."""
    sides = [(True, met, unmet), (False, unmet, met)]
    leaves = (
        leaf if other == EVERYONE else ((first, holds), *leaf)
        for holds, own, other in sides
        for leaf in own
    )
    return tuple(leaves)
