"""The effect function at chosen covariate values, with its bands."""

import numpy as np
import pandas as pd

from hetstats.errors import check_between, warn_of
from hetstats.estimation.tails import critical_value, uniform_critical_value
from hetstats.linalg import Array
from hetstats.questions.effect import Band
from hetstats.results.answers.prediction_doubts import range_notes


class Prediction:
    """Predicted effects, in the manner of statsmodels' ``PredictionResults``.

    A pointwise band covers the effect at any one row. A uniform band covers it at all the rows at
    once, so it is the one to read a shape from.

    Attributes
    ----------
    predicted_mean, se_mean : ndarray
        The effect and its standard error; NaN where a covariate is missing or the arms do not
        overlap. Of a ratio, the error is that of its log.
    """

    def __init__(
        self,
        band: Band,
        index: pd.Index,
        df: int | None,
        seed: int,
        limit: float,
        is_log: bool = False,
    ) -> None:
        self.predicted_mean, self.se_mean, self._loadings, centre = band
        self._centre = self.predicted_mean if centre is None else centre
        self._is_log = is_log
        self.predicted_mean = np.exp(self.predicted_mean) if is_log else self.predicted_mean
        self.row_labels, self._df, self._seed, self._limit = index, df, seed, limit

    def conf_int(self, alpha: float = 0.05, *, uniform: bool = False) -> Array:
        """The lower and upper ends of a band, as two columns.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the coverage.
        uniform : bool, default False
            Whether the band is to cover all the rows at once.
        """
        return self._bands(alpha, uniform)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The effect (``mean``), its standard error, and the ends of both bands.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the coverage.
        """
        columns = [
            "mean",
            "mean_se",
            "mean_ci_lower",
            "mean_ci_upper",
            "uniform_lower",
            "uniform_upper",
        ]
        values = np.column_stack(
            [self.predicted_mean, self.se_mean, self._bands(alpha, False, True)]
        )
        return pd.DataFrame(values, index=self.row_labels, columns=columns)

    def __repr__(self) -> str:
        return repr(self.summary_frame())

    def _bands(self, alpha: float, *uniform: bool) -> Array:
        """The ends of each of these bands, side by side."""
        alpha, ends = check_between("alpha", alpha, 0, 1), []
        for is_uniform in uniform:
            critical = critical_value(alpha, self._df)
            if is_uniform:
                critical = uniform_critical_value(
                    self._loadings, self.se_mean, alpha, self._df, self._seed
                )
            ends.append(self._centre[:, None] + critical * np.outer(self.se_mean, [-1, 1]))
        if self._is_log:
            return np.exp(np.minimum(np.hstack(ends), 700))
        warn_of(range_notes("The band", np.hstack(ends), self._limit))
        return np.hstack(ends)
