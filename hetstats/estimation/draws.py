"""The one source of random draws, and the p-value that they give."""

import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import DTypeLike

from hetstats.errors import DataError
from hetstats.linalg import Array, slices
from hetstats.typing import Seed

Item = TypeVar("Item")

# Units times draws in a batch: 8 MB of doubles.
BATCH_CELLS = 1_000_000
# So many draws of so many units' signs stay in the processor's cache.
SUMMED_DRAWS, SUMMED_UNITS = 32, 2_048
# Up to so many columns, it is quicker to look up the sum for each byte of signs than to multiply.
# A table is made for so many units at a time.
TABLED_COLUMNS, TABLED_UNITS = 8, 512
BIT_PLACES = np.arange(7, -1, -1, dtype=np.uint8)[:, None]
BITS_OF_BYTES = (np.arange(256) >> BIT_PLACES & 1).T.astype(float)
BOOTSTRAP = "Bootstrap"
# With 999 draws a p-value is a whole number of thousandths, and good to 0.007 near 0.05.
REPS = 999
# Statistics that differ by less than this share are equal but for rounding.
TIE = 1e-6
GOLDEN = (1 + np.sqrt(5)) / 2


class FitSeed(int):
    """The seed of everything that one fit draws. As ``rng``, it repeats that fit's draws."""


def seed_from(rng: Seed) -> FitSeed:
    if isinstance(rng, FitSeed):
        return rng
    try:
        return FitSeed(np.random.default_rng(rng).integers(2**63))
    except (TypeError, ValueError):
        raise DataError(f"rng={rng!r} must be a seed (0 or more) or a numpy Generator.") from None


def with_progress(items: Iterable[Item], total: int, label: str) -> Iterable[Item]:
    """The items, with a progress bar in a terminal or a notebook once two seconds have passed."""
    in_notebook = any(kind.__module__.startswith("ipykernel") for kind in type(sys.stderr).__mro__)
    if total <= 1 or not (in_notebook or _in_terminal()):
        return items
    from tqdm import tqdm

    return tqdm(items, total=total, desc=label, delay=2, mininterval=1, leave=False)


def _in_terminal() -> bool:
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # A logger's stand-in, no stream at all, or a closed one.
        return False


def reaches(drawn: Array, statistic: float) -> Array:
    """Which draws are at least the statistic, but for rounding. One that failed is among them."""
    return ~(drawn < statistic - TIE * abs(statistic))


def reaching(values: Array) -> Array:
    """For each value, how many of them are at least as large, but for rounding."""
    lowered = np.where(values > 0, 1 - TIE, 1 + TIE) * values
    return len(values) - np.searchsorted(np.sort(values), lowered)


def simulated_pvalue(statistic: float, null_distribution: Array) -> float:
    """(1 + #{T* >= T}) / (B + 1), counting a draw that differs only by rounding as a tie.

    A draw that failed counts against rejecting, and a statistic that is no number has no p-value.
    """
    if not np.isfinite(statistic):
        return np.nan
    return float((1 + reaches(null_distribution, statistic).sum()) / (1 + len(null_distribution)))


@dataclass(frozen=True)
class Draws:
    """Multipliers for a sample: one for each independent unit, in each of ``reps`` draws.

    ``unit`` numbers each row's cluster, or the row itself. Every pass starts again from the
    seed, and no draw depends on the size of the batches.
    """

    reps: int
    seed: int
    unit: Array

    @property
    def n_units(self) -> int:
        return int(self.unit.max()) + 1

    def signs(self, batch: int, dtype: DTypeLike = np.float64) -> Iterator[Array]:
        """Rademacher signs, as (units, draws) matrices."""
        for draws in _shown(self.reps, batch):
            packed = self._packed(draws, slice(0, self.n_units))
            # Bytes are turned before they are unpacked, while they are an eighth as many.
            bits = np.ascontiguousarray(packed.T)[:, None] >> BIT_PLACES & 1
            bits = bits.reshape(-1, len(packed))[: self.n_units]
            yield (2 * bits.view(np.int8) - 1).astype(dtype, copy=False)

    def signed_sums(self, values: Array) -> Array:
        """``signs.T @ values`` for all the draws, without holding a whole draw's signs."""
        is_tabled = values.shape[1] <= TABLED_COLUMNS
        sums, step = (_looked_up, TABLED_UNITS) if is_tabled else (_multiplied, SUMMED_UNITS)
        padded = np.vstack([values, np.zeros((-len(values) % 64, values.shape[1]))])
        found = np.zeros((self.reps, values.shape[1]))
        for units in _shown(len(padded), step * batch_size(self.reps * step // 64, 1)):
            packed, own = self._packed(slice(0, self.reps), units), padded[units]
            for part in slices(len(own), step):
                found += sums(packed[:, part.start // 8 : part.stop // 8], own[part])
        return 2 * found - values.sum(axis=0)

    def _packed(self, draws: slice, units: slice) -> Array:
        """A bit for each of some units, from a multiple of 64 on, in a row of bytes for each draw.

        The stream has one whole draw after another, so it jumps over the other units.
        """
        per_draw, first = -(-self.n_units // 64), units.start // 64
        words = np.empty((draws.stop - draws.start, -(-units.stop // 64) - first), "<u8")
        stream, skipped = np.random.PCG64(self.seed), per_draw - words.shape[1]
        stream.advance(draws.start * per_draw + first)
        for own in slices(len(words), 1 if skipped else len(words)):
            words[own] = stream.random_raw(words[own].shape)
            stream.advance(skipped)
        return words.view(np.uint8)

    def mammen(self, batch: int) -> Iterator[Array]:
        """Mammen's two-point multipliers, with third moment one."""
        for rng, count in self._batches(batch):
            low = GOLDEN / np.sqrt(5) > rng.random((count, self.n_units)).T
            yield np.where(low, 1 - GOLDEN, GOLDEN)

    def uniforms(self, batch: int, label: str = BOOTSTRAP) -> Iterator[Array]:
        """Uniform numbers on [0, 1), for resampling. ``label`` names the progress bar."""
        for rng, count in self._batches(batch, label):
            yield np.ascontiguousarray(rng.random((count, self.n_units)).T)

    def choose(self, total: int, most: int) -> Array:
        """A seeded subset of ``range(total)`` in increasing order; all of it if it is small."""
        if total <= most:
            return np.arange(total)
        return np.sort(np.random.default_rng([self.seed, 1]).choice(total, most, replace=False))

    def bundled(self, most: int) -> "Draws":
        """Draws that share each multiplier among a random bundle of units.

        Sums over independent units are independent too, so the bootstrap stays valid, and its
        cost stops growing with the sample.
        """
        if self.n_units <= most:
            return self
        bundle = np.random.default_rng([self.seed, 2]).permutation(self.n_units) % most
        return Draws(self.reps, self.seed, bundle[self.unit])

    def _batches(
        self, batch: int, label: str = BOOTSTRAP
    ) -> Iterator[tuple[np.random.Generator, int]]:
        rng = np.random.default_rng(self.seed)
        for part in _shown(self.reps, batch, label):
            yield rng, part.stop - part.start


def _shown(length: int, step: int, label: str = BOOTSTRAP) -> Iterable[slice]:
    """``slices``, with a progress bar."""
    parts = list(slices(length, step))
    return with_progress(parts, len(parts), label)


def _multiplied(packed: Array, values: Array) -> Array:
    """For each row of packed bits, the sum of the values whose bit is set."""
    parts = (np.unpackbits(packed[own], axis=1) for own in slices(len(packed), SUMMED_DRAWS))
    return np.vstack([bits.astype(float) @ values for bits in parts])


def _looked_up(packed: Array, values: Array) -> Array:
    """The same, from the sums of all 256 subsets of each eight values."""
    count, width = packed.shape[1], values.shape[1]
    eights = values.reshape(count, 8, width).transpose(1, 0, 2).reshape(8, -1)
    table = (BITS_OF_BYTES @ eights).reshape(-1, width)
    places = np.multiply(packed.T, count, dtype=np.intp, order="C")
    places += np.arange(count)[:, None]
    return (np.ones(count) @ table.take(places, axis=0).reshape(count, -1)).reshape(-1, width)


def batch_size(cells_per_draw: int, least: int = 8) -> int:
    """How many draws to take at once."""
    return max(BATCH_CELLS // max(cells_per_draw, 1), least)
