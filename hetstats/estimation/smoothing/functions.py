"""A model's functions at some rows, and the sums over their products.

Most of a large model is cosines of a rank, and cos(j t) cos(k t) is the mean of cos((j + k) t) and
cos((j - k) t). So all the products of K of them follow from 2 K sums.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise

import numpy as np
from scipy import sparse

from hetstats.linalg import Array, self_products


@dataclass(frozen=True)
class Functions:
    """Function i is ``scale[i]`` times row ``place[i]`` of ``plain`` and the ``waves``, end to end.

    Each of the waves has the cosines of a rank, from cos(0) up. Functions may share a row.
    """

    plain: Array
    waves: Sequence[Array]
    place: Array
    scale: Array

    @classmethod
    def of(cls, plain: Array) -> "Functions":
        return cls(plain, (), np.arange(len(plain)), np.ones(len(plain)))

    def values(self, chosen: Array) -> Array:
        """Some of the functions in full."""
        place, found = self.place[chosen], np.empty((len(chosen), self.plain.shape[1]))
        for own, part in self._parts:
            inside = _within(place, own)
            found[inside] = part[place[inside] - own.start]
        return np.multiply(found, self.scale[chosen, None], out=found)

    def times(self, chosen: Array, factors: Array) -> tuple["Functions", "Functions"]:
        """These on the same rows, as they are and with some multiplied by a factor at each row."""
        plain = np.vstack([self.plain, self.values(chosen) * factors])
        place = self.place + len(chosen) * (self.place >= len(self.plain))
        before = replace(self, plain=plain, place=place.copy())
        scale = self.scale.copy()
        place[chosen], scale[chosen] = len(self.plain) + np.arange(len(chosen)), 1
        return before, Functions(plain, self.waves, place, scale)

    def combined(self, loadings: Array) -> Array:
        """``loadings @ F``, where F has a row for each function."""
        return self._combined(self._by_row(loadings))

    def sums(self, values: Array) -> Array:
        """``F @ values``."""
        return np.concatenate([part @ values for _, part in self._parts])[self.place] * self.scale

    def squares(self, weights: Array, first: int) -> Array:
        """``F**2 @ weights``, from the ``first`` function on."""
        place, found = self.place[first:], np.zeros(self._size)
        for own, part in self._parts:
            start = place[_within(place, own)].min(initial=own.stop)
            rows = part[start - own.start :]
            found[start : own.stop] = np.einsum("ji,ji,i->j", rows, rows, weights)
        return found[place] * self.scale[first:] ** 2

    def gram(self, weights: Array, first: int) -> Array:
        """``F diag(weights) F'``, from the ``first`` row on."""
        place, found = self.place[first:], np.zeros((self._size, self._size))
        (plain, _), *waves = self._parts
        root = np.sqrt(weights)
        rooted = self.plain if np.all(weights == 1) else self.plain * root
        new = slice(place.min(initial=plain.stop), plain.stop)
        found[new, plain] = rooted[new] @ rooted.T if new.start else self_products(rooted)
        for count, (own, part) in enumerate(waves):
            is_new = _within(place, own).any()
            others = plain if is_new else new
            # The products of the first cosine and of the last give all the rest.
            left = np.vstack([rooted[others], root, root * part[-1]])
            products = np.multiply(left, root, out=left) @ part.T
            found[others, own], found[own, others] = products[:-2], products[:-2].T
            found[own, own] = (_products(len(part)) @ products[-2:].ravel()).reshape(len(part), -1)
            for earlier, cosines in waves[:count]:
                if is_new or _within(place, earlier).any():
                    found[earlier, own] = (cosines * weights) @ part.T
                    found[own, earlier] = found[earlier, own].T
        return found[place].take(self.place, axis=1) * np.outer(self.scale[first:], self.scale)

    def forms(self, matrix: Array, other: "Functions", groups: Array) -> Array:
        """``groups @ (F * (matrix @ G))``, for ``other`` functions G on the same rows."""
        matrix = other._by_row(matrix) * self.scale[:, None]
        inside = self.place < len(self.plain)
        pull = self._combined(matrix[inside])
        found = groups[:, inside] @ np.multiply(pull, self.plain[self.place[inside]], out=pull)
        for own, part in self._parts[1:]:
            for total, group in zip(found, groups * _within(self.place, own) != 0, strict=True):
                if group.any():
                    rows = np.zeros((len(part), self._size))
                    rows[self.place[group] - own.start] = matrix[group]
                    total += self._form_of_waves(own, part, rows)
        return found

    def _form_of_waves(self, own: slice, waves: Array, matrix: Array) -> Array:
        (plain, _), *others = self._parts
        series = (_products(len(waves)).T @ matrix[:, own].ravel()).reshape(2, -1)
        pull = np.vstack([series, matrix[:, plain].T]) @ waves
        found = pull[0] + pull[1] * waves[-1] + np.einsum("ji,ji->i", pull[2:], self.plain)
        for other, part in others:
            if other != own:
                found += np.einsum("ji,ji->i", matrix[:, other].T @ waves, part)
        return found

    def _by_row(self, loadings: Array) -> Array:
        """Those of the functions, as loadings of the rows that are held."""
        starts = self._size * np.arange(len(np.atleast_2d(loadings)))[:, None]
        cells, count = (starts + self.place).ravel(), self._size * len(starts)
        sums = np.bincount(cells, (loadings * self.scale).ravel(), count)
        return sums.reshape(*loadings.shape[:-1], self._size)

    def _combined(self, loadings: Array) -> Array:
        found = loadings[..., : len(self.plain)] @ self.plain
        for own, part in self._parts[1:]:
            found += loadings[..., own] @ part
        return found

    @cached_property
    def _parts(self) -> list[tuple[slice, Array]]:
        parts = self.plain, *self.waves
        ends = pairwise(accumulate(map(len, parts), initial=0))
        return [(slice(*own), part) for own, part in zip(ends, parts, strict=True)]

    @property
    def _size(self) -> int:
        return int(self._parts[-1][0].stop)


def _within(place: Array, part: slice) -> Array:
    return (place >= part.start) & (place < part.stop)


@lru_cache(maxsize=8)
def _products(size: int) -> sparse.csr_matrix:
    """Each product of two cosines, from those with the first and then those with the last, K.

    Past K, cos(m t) = 2 cos(K t) cos((m - K) t) - cos((2 K - m) t).
    """
    first, past = sparse.eye(size, 2 * size, format="csr"), np.arange(1, size)
    last = sparse.eye(size, 2 * size, size, format="csr")
    cosines = sparse.vstack([first, 2 * last[past] - first[size - 1 - past]], format="csr")
    one, other = np.indices((size, size)).reshape(2, -1)
    return (cosines[one + other] + cosines[np.abs(one - other)]) / 2
