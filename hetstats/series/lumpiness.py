"""When a few rows, or one common value, decide a statistic: its draws then reassign the arms."""

import numpy as np

from hetstats.errors import Note
from hetstats.inputs.sample import Sample
from hetstats.linalg import Array

# The kurtosis of the Laplace distribution, twice the normal's.
HEAVY_TAILS = 6.0
# In simulations the bootstraps held their level with a fifth of the rows at one value, and not with
# two fifths. Fewer rows than the second number are no mass, however small the arm.
MASS_SHARE, MASS_ROWS = 0.25, 5


def residual_moments(arm: Array, squares: Array, n_arms: int = 2) -> Array:
    """For each arm, the sums of 1, e^2 and e^4."""
    return np.array([np.bincount(arm, power, n_arms) for power in (None, squares, squares**2)])


def largest_kurtosis(moments: Array) -> float:
    """The largest of the arms' mean(e^4) / mean(e^2)^2."""
    count, second, fourth = moments
    return float(np.max(fourth * count / np.maximum(second**2, 1e-300)))


def lumpiness(sample: Sample, kurtosis: float) -> str | None:
    """What is lumpy about the outcome of a sample in memory, if anything."""
    rows, name = sample.rows, sample.labels["outcome"]
    if sample.binary_outcome:
        return f"{name} is binary"
    for arm, size in enumerate(sample.sizes):
        values, counts = np.unique(rows.outcome[rows.arm == arm], return_counts=True)
        if counts.max() >= max(MASS_SHARE * size, MASS_ROWS):
            return f"{name} is {values[counts.argmax()]:g} in {counts.max() / size:.0%} of an arm"
    return "the residuals have heavy tails" if kurtosis > HEAVY_TAILS else None


def reassignment_note(sample: Sample, why: str) -> Note:
    return Note(
        f"Each draw assigns {sample.arms.name} again and keeps the errors in place, because {why}."
    )
