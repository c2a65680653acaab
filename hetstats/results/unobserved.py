"""The results of ``UnobservedHetTest``."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hetstats import limits
from hetstats.errors import DataError
from hetstats.linalg import Array, block_rows, slices
from hetstats.results.base import PropensityResults
from hetstats.results.findings import Findings
from hetstats.series.support import Support
from hetstats.typing import Data, Method

if TYPE_CHECKING:
    from hetstats.models.base import Model

# A function of the covariates; or, from the local methods, its values at the fitted rows.
Effect = Callable[[Array], Array] | Array


class UnobservedResults(PropensityResults):
    """The test, and the conditional effect that it removed.

    Attributes
    ----------
    method : str
        The method of the fit.
    """

    _title = "Test for Unobserved Heterogeneity in the Treatment Effect"
    _source = (
        'Hsu, Huang and Xu (2022), "Testing for Unobserved Heterogeneous Treatment Effects with '
        'Observational Data".'
    )

    def __init__(
        self,
        model: "Model",
        findings: Findings,
        propensity: Array,
        shift: Effect,
        support: Support | None,
    ) -> None:
        super().__init__(model, findings, propensity)
        self.method: Method = findings.options["method"]
        self._shift, self._support = shift, support
        if self.method != "series":
            self._invariable = (
                f"method={self.method!r} has no series and no smooth form to vary. Fit "
                "method='series', or compare() fits with several bandwidths."
            )

    def predict(self, newdata: Data | None = None) -> pd.Series | pd.DataFrame:
        """The conditional effect (of compliers, with an instrument) at new or at the fitted rows.

        With several treatment levels the result has a column for each. Only the series method
        can predict at new rows.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The covariates at the rows to predict. The default is the fitted rows.
        """
        if newdata is not None and not callable(self._shift):
            raise DataError(
                f"method={self.method!r} estimates the effect only at the fitted rows. Call "
                "predict() without newdata, or fit method='series'."
            )
        return super().predict(newdata)

    def _effects_at(self, covariates: Array) -> tuple[Array, Array]:
        is_far = np.zeros(len(covariates), dtype=bool)
        if not callable(self._shift):
            return self._shift[:, None], is_far
        effects = np.empty((len(covariates), len(self._sample.treatment) - 1))
        for rows in slices(len(covariates), block_rows(limits.TERMS // 4)):
            effects[rows] = self._shift(covariates[rows])
        return effects, is_far if self._support is None else self._support.is_far(covariates)
