"""Selection of series terms on the control arm, by classical t statistics (Jin, section 7)."""

import numpy as np

from hetstats.linalg import RANK_TOLERANCE, Array, orthonormalize, whitener

# The paper's cut-off for |t|.
THRESHOLD = 2.0


def select_terms(
    method: str, series: Array, controls: Array, response: Array, n_rows: int
) -> Array:
    """The columns of ``series`` that are selected. The first, the intercept, always is.

    The matrices may be rows of data or a triangle that stands for ``n_rows`` of them.
    """
    forced = orthonormalize(np.hstack([series[:, :1], controls]))[0]
    candidates = series - forced @ (forced.T @ series)
    response = response - forced @ (forced.T @ response)
    search = _top_down if method == "top-down" else _bottom_up
    length = np.linalg.norm(series, axis=0)
    chosen = search(candidates, length, response, n_rows - forced.shape[1])
    return np.array(sorted([0, *chosen]), dtype=int)


def _top_down(candidates: Array, length: Array, response: Array, df: int) -> list[int]:
    basis, kept = orthonormalize(candidates, length)
    transform = whitener(candidates, basis, kept)[kept]
    coefficients, inverse = transform @ (basis.T @ response), transform @ transform.T
    residual_ss = np.sum((response - basis @ (basis.T @ response)) ** 2)
    while len(kept):
        explained = coefficients**2 / np.diag(inverse)
        worst = int(np.argmin(explained))
        if explained[worst] * (df - len(kept)) > THRESHOLD**2 * residual_ss:
            break
        # Sweep the term out, in place of fitting again.
        slope = inverse[worst] / inverse[worst, worst]
        rest = np.arange(len(kept)) != worst
        coefficients = (coefficients - slope * coefficients[worst])[rest]
        inverse = (inverse - np.outer(slope, inverse[worst]))[np.ix_(rest, rest)]
        residual_ss, kept = residual_ss + explained[worst], kept[rest]
    return kept.tolist()


def _bottom_up(candidates: Array, length: Array, response: Array, df: int) -> list[int]:
    chosen: list[int] = []
    while df - len(chosen) > 1:
        size = np.linalg.norm(candidates, axis=0)
        unit = candidates / np.where(size > RANK_TOLERANCE * length, size, np.inf)
        explained = (response @ unit) ** 2
        best = int(np.argmax(explained))
        residual_ss = max(response @ response - explained[best], 0)
        if explained[best] * (df - len(chosen) - 1) <= THRESHOLD**2 * residual_ss:
            break
        chosen.append(best)
        response = response - unit[:, best] * (unit[:, best] @ response)
        candidates = candidates - np.outer(unit[:, best], unit[:, best] @ candidates)
    return chosen
