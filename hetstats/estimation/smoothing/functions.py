"""A model's functions at some rows, and the sums over their products.

Most of a large model is cosines of a rank, and cos(j t) cos(k t) is the mean of cos((j + k) t) and
cos((j - k) t). So all the products of K of them follow from 2 K sums.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import sparse

from hetstats.linalg import Array, slices, thin_product


@dataclass(frozen=True)
class Functions:
    """Function i is ``scale[i]`` times row ``place[i]`` of ``plain`` and ``waves``, end to end.

    ``waves`` has a run of ``n_waves`` cosines, from cos(0) up, for each of some ranks. Functions
    may share a row.
    """

    plain: Array
    waves: Array
    n_waves: int
    place: Array
    scale: Array

    @classmethod
    def of(cls, plain: Array) -> "Functions":
        return cls(plain, plain[:0], 1, np.arange(len(plain)), np.ones(len(plain)))

    def values(self, chosen: Array) -> Array:
        """Some of the functions in full."""
        place, found = self.place[chosen], np.empty((len(chosen), self.plain.shape[1]))
        is_plain = place < len(self.plain)
        found[is_plain] = self.plain[place[is_plain]]
        found[~is_plain] = self.waves[place[~is_plain] - len(self.plain)]
        return np.multiply(found, self.scale[chosen, None], out=found)

    def times(self, chosen: Array, factors: Array) -> tuple["Functions", "Functions"]:
        """These on the same rows, as they are and with some multiplied by a factor at each row."""
        plain = np.vstack([self.plain, self.values(chosen) * factors])
        place = self.place + len(chosen) * (self.place >= len(self.plain))
        before, scale = replace(self, plain=plain, place=place.copy()), self.scale.copy()
        place[chosen], scale[chosen] = len(self.plain) + np.arange(len(chosen)), 1
        return before, replace(before, place=place, scale=scale)

    def combined(self, loadings: Array) -> Array:
        """``loadings @ F``, where F has a row for each function."""
        of_plain, of_waves = np.hsplit(self._by_row(np.atleast_2d(loadings)), [len(self.plain)])
        found = thin_product(of_plain, self.plain)
        if self._runs:
            found += thin_product(of_waves, self.waves)
        return found.reshape(*loadings.shape[:-1], -1)

    def sums(self, values: Array) -> Array:
        """``F @ values``."""
        return np.append(self.plain @ values, self.waves @ values)[self.place] * self.scale

    def squares(self, weights: Array, first: int) -> Array:
        """``F**2 @ weights``, from the ``first`` function on."""
        found, (new, waves) = np.zeros(self._size), self._needed(first)
        found[new] = np.einsum("ji,ji,i->j", self.plain[new], self.plain[new], weights)
        for run in self._runs if waves else ():
            own = self.waves[run]
            products = _products(self.n_waves) @ np.append(own @ weights, own @ (weights * own[-1]))
            found[len(self.plain) :][run] = products[:: self.n_waves + 1]
        return found[self.place[first:]] * self.scale[first:] ** 2

    def gram(self, weights: Array, first: int) -> Array:
        """``F diag(weights) F'``, from the ``first`` row on."""
        found, (new, waves) = np.zeros((self._size, self._size)), self._needed(first)
        count, root = len(self.plain), np.sqrt(weights)
        rooted = self.plain if np.all(weights == 1) else self.plain * root
        found[new, :count] = thin_product(rooted[new], rooted.T)
        if waves:
            across, found[count:, count:] = self._with_waves(weights)
            found[:count, count:], found[count:, :count] = across, across.T
        elif self._runs:
            found[new, count:] = thin_product(self.plain[new] * weights, self.waves.T)
        found = found[self.place[first:]].take(self.place, axis=1)
        return found * np.outer(self.scale[first:], self.scale)

    def forms(self, matrix: Array, other: "Functions", groups: Array) -> Array:
        """``groups @ (F * (matrix @ G))``, for ``other`` functions G on the same rows.

        No two functions of a group may share a row.
        """
        matrix, found = other._by_row(matrix) * self.scale[:, None], []
        for group in groups != 0:
            form = np.zeros((self._size, self._size))
            form[self.place[group]] = matrix[group]
            found.append(self._form(form))
        return np.array(found)

    def _with_waves(self, weights: Array) -> tuple[Array, Array]:
        """The waves' weighted products with the plain functions, and with each other."""
        count, size = len(self.plain), self.n_waves
        left = np.vstack([self.plain, self.waves[size - 1 :: size], self.waves[0]])
        products = np.multiply(left, weights, out=left) @ self.waves.T
        among = np.empty((len(self.waves), len(self.waves)))
        for last, run in enumerate(self._runs, count):
            among[run, run] = (_products(size) @ products[[-1, last], run].ravel()).reshape(
                size, -1
            )
            if run.start:
                earlier = self.waves[: run.start] @ (self.waves[run] * weights).T
                among[: run.start, run], among[run, : run.start] = earlier, earlier.T
        return products[:count], among

    def _form(self, matrix: Array) -> Array:
        """x' M x, where x has all that is held for one row of the data."""
        count, size = len(self.plain), self.n_waves
        across, among = matrix[:count, count:] + matrix[count:, :count].T, matrix[count:, count:]
        used = np.flatnonzero(matrix[:count, :count].any(axis=1) | across.any(axis=1))
        pull, found = thin_product(matrix[used, :count], self.plain), np.zeros(self.plain.shape[1])
        series = np.zeros((1 + len(self._runs), len(self.waves)))
        for last, run in enumerate(self._runs):
            series[[-1, last], run] = (_products(size).T @ among[run, run].ravel()).reshape(2, -1)
            if (earlier := among[run, : run.start] + among[: run.start, run].T).any():
                found += _dots(earlier @ self.waves[: run.start], self.waves[run])
        if self._runs:
            sums = thin_product(np.vstack([across[used], series]), self.waves)
            pull += sums[: len(used)]
            found += sums[-1] + _dots(sums[len(used) : -1], self.waves[size - 1 :: size])
        return found + _dots(pull, self.plain[used])

    def _needed(self, first: int) -> tuple[slice, bool]:
        """The plain rows that the functions from this one on need, and whether they need waves."""
        place, count = self.place[first:], len(self.plain)
        return slice(place.min(initial=count), count), place.max(initial=-1) >= count

    def _by_row(self, loadings: Array) -> Array:
        """Those of the functions, as loadings of the rows that are held."""
        starts = self._size * np.arange(len(np.atleast_2d(loadings)))[:, None]
        cells, count = (starts + self.place).ravel(), self._size * len(starts)
        sums = np.bincount(cells, (loadings * self.scale).ravel(), count)
        return sums.reshape(*loadings.shape[:-1], self._size)

    @property
    def _runs(self) -> list[slice]:
        return list(slices(len(self.waves), self.n_waves))

    @property
    def _size(self) -> int:
        return len(self.plain) + len(self.waves)


def _dots(first: Array, second: Array) -> Array:
    return np.einsum("ji,ji->i", first, second)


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
