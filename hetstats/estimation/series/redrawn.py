"""d' V^-1 d for many draws, where V = T' diag(r^2) T + F has each draw's own residuals r."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from hetstats.linalg import Array, slices, sum_by

# A draw can leave a cell with no residual at all, so this share of the trace is added to each V.
TRACE_RIDGE = 1e-13
# Up to so many columns it is quicker to form each V than to iterate; and at most 160 MB is spent
# on their products.
NARROW, PRODUCT_CELLS = 24, 20_000_000
# A draw's last step is guessed, once it would add less than this share to the statistic. The guess
# is off by about a tenth, which is single precision's rounding error. A draw whose V is singular
# stops after so many steps a column.
LAST_STEP, STEPS_PER_COLUMN = 3e-6, 5
# Single precision can hold squares within this factor of one, and within the second of each other.
SINGLE_RANGE, SINGLE_SPREAD = 1e30, 1e6
# A batch's values at so many rows stay in the processor's cache from one product to the next.
ROWS_AT_ONCE = 256


def quadratic_forms(distance: Array, covariance: Array) -> Array:
    """From a row of distances, and a matrix, for each draw."""
    ridge = TRACE_RIDGE * np.einsum("bii->b", covariance) + 1e-300
    np.einsum("bii->bi", covariance)[:] += ridge[:, None]
    solved = np.linalg.solve(covariance, distance[:, :, None])[:, :, 0]
    return np.einsum("bi,bi->b", distance, solved)


def is_narrow(tested: Array) -> bool:
    n_rows, width = tested.shape
    return width <= NARROW and n_rows * width * (width + 1) / 2 <= PRODUCT_CELLS


def precision_for(covariance: Array, residuals: Array) -> type:
    """Single for the refits of a wide test, unless the least noisy direction would lose digits."""
    if len(covariance) <= NARROW:
        return np.float64
    least, most = np.linalg.eigvalsh(covariance)[0], np.max(residuals**2)
    is_safe = 1 / SINGLE_RANGE < most < min(SINGLE_SPREAD * least, SINGLE_RANGE)
    return np.float32 if is_safe else np.float64


def covariances_of(tested: Array, cluster: Array | None) -> Callable[[Array], Array]:
    """The map from a column of residuals for each draw to a (draws, width, width) array."""

    def by_cluster(residuals: Array) -> Array:
        sums = np.array([sum_by(cluster, residuals * column[:, None]).T for column in tested.T])
        return sums.transpose(1, 0, 2) @ sums.transpose(1, 2, 0)

    if cluster is not None:
        return by_cluster
    # With the products of all pairs of columns at hand, one product gives every covariance.
    first, second = np.triu_indices(tested.shape[1])
    position = np.empty((tested.shape[1],) * 2, dtype=int)
    position[first, second] = position[second, first] = np.arange(len(first))
    columns = np.ascontiguousarray(tested.T)
    products = columns[first] * columns[second]
    return lambda residuals: (products @ np.square(residuals)).T[:, position]


class ConjugateGradients:
    """Solves with each V without forming it, in the coordinates that make a ``typical`` one I.

    The draws' V differ most along rows of high leverage, as in a factor's small cells. So the axes
    are turned to those rows, and each draw is scaled by its own diagonal: a few steps then do.
    """

    def __init__(self, tested: Array, fixed: Array, typical: Array) -> None:
        self.scale = float(np.sqrt(typical.mean())) or 1.0
        weighted = tested * np.sqrt(typical)[:, None]
        values, vectors = np.linalg.eigh(weighted.T @ weighted + fixed)
        ridge = TRACE_RIDGE * values.sum() + 1e-300
        whitener = vectors / np.sqrt(np.maximum(values, 0) + ridge)
        whitened = (tested @ (whitener * self.scale)).astype(np.float32)
        axes = linalg.qr(whitened.T, mode="economic", pivoting=True)[0]
        self.whitener = whitener @ axes
        self.tested = (tested @ (self.whitener * self.scale)).astype(np.float32)
        self.squared = np.square(self.tested.T)
        fixed = self.whitener.T @ (fixed + ridge * np.eye(len(fixed))) @ self.whitener
        self.fixed = fixed.astype(np.float32) if np.abs(fixed).max() > 1e-9 else None

    def __call__(self, distance: Array, residuals: Array) -> Array:
        """Each step adds a known amount to d' V^-1 d, so the solution itself is never kept."""
        squares = np.empty(residuals.shape, np.float32)
        np.square(np.multiply(residuals, 1 / self.scale, out=squares), out=squares)
        gap = self.whitener.T @ distance.T
        diagonal = self.squared @ squares + LAST_STEP
        diagonal += 0 if self.fixed is None else np.diag(self.fixed)[:, None]
        direction = gap / diagonal
        size = np.einsum("ib,ib->b", gap, direction)
        found, active = np.zeros(len(distance)), np.arange(len(distance))
        for _ in range(STEPS_PER_COLUMN * len(gap)):
            moved = self._times(direction.astype(np.float32), squares)
            curvature = np.einsum("ib,ib->b", direction, moved)
            step = size / np.where(curvature > 0, curvature, np.inf)
            found[active] += step * size
            gap -= step * moved
            scaled = gap / diagonal
            before, size = size, np.einsum("ib,ib->b", gap, scaled)
            direction = scaled + size / (before + 1e-300) * direction
            # The next step is expected to be as long as this one.
            going = step * size > LAST_STEP * found[active]
            if going.mean() < 0.7:
                found[active[~going]] += (step * size)[~going]
                if not going.any():
                    break
                active, size = active[going], size[going]
                gap, direction, squares, diagonal = (
                    own.compress(going, axis=1) for own in (gap, direction, squares, diagonal)
                )
        return found

    def _times(self, direction: Array, squares: Array) -> Array:
        moved = np.zeros_like(direction) if self.fixed is None else self.fixed @ direction
        for rows in slices(len(squares), ROWS_AT_ONCE):
            along = self.tested[rows] @ direction
            along *= squares[rows]
            moved += self.tested[rows].T @ along
        return moved
