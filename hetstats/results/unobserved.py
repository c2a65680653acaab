"""The results of ``UnobservedHetTest``."""

from typing import TYPE_CHECKING

import pandas as pd

from hetstats.errors import DataError
from hetstats.estimation.propensity import Propensity
from hetstats.inputs.formula.series import PowerSeries
from hetstats.inputs.newdata import covariates_at
from hetstats.linalg import Array, block_rows, slices
from hetstats.results.base import Findings, PropensityResults
from hetstats.results.effects import by_arm
from hetstats.typing import Data, Method

if TYPE_CHECKING:
    from hetstats.models.base import Model


class UnobservedResults(PropensityResults):
    """The test, and the conditional effect that it removed.

    Attributes
    ----------
    method : str
    """

    _title = "Test for Unobserved Heterogeneity in the Treatment Effect"
    _source = (
        'Hsu, Huang and Xu, "Testing for Unobserved Heterogeneous Treatment Effects with '
        'Observational Data".'
    )

    def __init__(
        self,
        model: "Model",
        findings: Findings,
        propensity: Propensity,
        series: PowerSeries,
        method: Method,
        effect: Array,
    ) -> None:
        """``effect`` holds the series' coefficients, or for the other methods each row's effect."""
        super().__init__(model, findings, propensity)
        self.method, self._series, self._effect = method, series, effect

    def predict(self, newdata: Data | None = None) -> pd.Series | pd.DataFrame:
        """The conditional effect (of compliers, with an instrument) at new or at the fitted rows.

        With several treatment levels the result has a column for each. Only the series method
        can predict at new rows.
        """
        if self.method != "series":
            if newdata is not None:
                raise DataError(
                    f"method={self.method!r} estimates the effect only at the fitted rows. Call "
                    "predict() without newdata, or fit method='series'."
                )
            return self._at_rows(self._effect, "effect")
        covariates, index = covariates_at(self._sample, newdata)
        effects = covariates[:, :0] @ self._effect[:0]
        for rows in slices(len(covariates), block_rows(len(self._effect))):
            effects[rows] = self._series(covariates[rows]) @ self._effect
        return by_arm(list(effects.T), index, self._sample.treatment)
