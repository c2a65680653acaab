"""The best linear fit of the effect to some columns, from each row's scores."""

import numpy as np

from hetstats.estimation.covariance import undo_leverage
from hetstats.estimation.estimates import Estimates
from hetstats.estimation.projector import Projector
from hetstats.linalg import Array, sum_by


def fit_effect(
    columns: Array, signal: Array, exposure: Array, expected: Array, cluster: Array | None
) -> Estimates:
    """Solve sum of x (signal - exposure x'b) = 0, with the jackknife's correction for leverage.

    All three carry the rows' weights. A dependent column, or one that rests on one unit, is NaN.
    """
    frame, root = Projector(columns, np.abs(expected)), np.sqrt(np.abs(expected))[:, None]
    basis, bread = frame.basis, np.linalg.pinv(frame.gram(exposure))
    coordinates = bread @ (basis.T @ signal)
    residuals = (signal - exposure * (basis @ coordinates))[:, None] / np.maximum(root, 1e-150)
    inflated, hidden = undo_leverage(root * basis, root * basis, cluster, 1.0)
    loading = frame.transform @ bread
    scores = sum_by(cluster, inflated * residuals) @ loading.T
    unknown = ~frame.transform.any(axis=1)
    if hidden is not None:
        unknown |= np.linalg.norm(hidden @ loading.T, axis=0) > 1e-6 * np.linalg.norm(
            loading, axis=1
        )
    mask = np.where(unknown, np.nan, 1)
    return Estimates(frame.transform @ coordinates * mask, scores.T @ scores * np.outer(mask, mask))
