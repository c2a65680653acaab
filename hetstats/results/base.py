"""What the results of all the tests share."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar, NoReturn

import pandas as pd

from hetstats.errors import DataError
from hetstats.inputs.sample import PerRow, Stored
from hetstats.linalg import Array
from hetstats.publishing import remarks
from hetstats.publishing.labelled import estimates_table
from hetstats.reporting.tables import PrintedTable, measured
from hetstats.results import sensitivity
from hetstats.results.answers.subgroups import effect_columns
from hetstats.results.decisions import Deciding
from hetstats.results.findings import Findings
from hetstats.results.refits import Refit
from hetstats.typing import Adjustment, CovType

if TYPE_CHECKING:
    from hetstats.models.base import Model
    from hetstats.reporting.summary import Comparison

SERIES_TESTS = "it belongs to a series regression, which HetTest and VarianceTest fit"
# What only some tests can give, why, and where to get it.
ASKED_ELSEWHERE = {
    **dict.fromkeys(
        ["params", "bse", "tvalues", "pvalues", "cov_params", "conf_int"],
        SERIES_TESTS + "; or call projection()",
    ),
    **dict.fromkeys(["t_test", "wald_test", "f_test", "as_interacted", "effect_sd"], SERIES_TESTS),
    **dict.fromkeys(
        ["r2_bounds", "candidates"], "it needs a known assignment, as in RandomizationTest"
    ),
    "quantile_effects": "it needs each arm's distribution, which DistributionTest fits",
    "plot_cutoff": "it needs a discontinuity, which HetTest takes as running=",
    **dict.fromkeys(["ate", "ate_se"], "it fits no average as HetTest does; call average_effect()"),
}


class UnavailableError(DataError, AttributeError):
    """This result cannot give that. An ``AttributeError`` too, so that ``hasattr`` works."""


class Results(Deciding):
    """The tests of one fit, by name: ``res["constant"]`` is a ``HypothesisTest``.

    Attributes
    ----------
    model
        The model that was fitted.
    nobs : int
        The number of rows used.
    adjustment : str
        The adjustment that ran: "series", "smooth", or the names of the learners.
    reps : int
        The number of bootstrap draws.
    notes : tuple
        What the summary says beneath its tables about these data.
    """

    # Why sensitivity() has nothing to vary, if it has not.
    _invariable: str | None = None

    def __init__(self, model: "Model", findings: Findings) -> None:
        super().__init__(findings)
        self.model, self._refit = model, Refit(model)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> NoReturn:
            if name in ASKED_ELSEWHERE:
                raise UnavailableError(
                    f"A {type(self).__name__} has no {name}: {ASKED_ELSEWHERE[name]}."
                )
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def sensitivity(
        self,
        *,
        degrees: Sequence[int] | int | None = None,
        cov_types: Sequence[CovType] | CovType | None = None,
        adjustments: Sequence[Adjustment] | Adjustment | None = None,
        rows: Sequence[str] | str | None = None,
        digits: int | None = None,
        notes: bool = True,
    ) -> "Comparison":
        """The tests under each combination of degree, covariance type and adjustment.

        Each is a new fit to the same rows, with the same draws. The fit's own is always among
        them, and one that cannot be fitted says why.

        Parameters
        ----------
        degrees : list of int, optional
            The default is 1, 2, 3 and the fit's own; only its own if the series is written out.
        cov_types : list of str, optional
            For the series tests. The default is "HC3", "HC1" and the fit's own.
        adjustments : list, optional
            As in ``fit``. The default is "series" and "smooth".
        rows : list of str, optional
            The tests to show, by their row names. The default is all of them.
        digits : int, optional
            The decimals of estimates and their errors.
        notes : bool, default True
            False leaves out every note but the warnings.

        Returns
        -------
        Comparison
            It prints and exports like a summary; ``summary_frame()`` has the numbers.
        """
        if self._invariable:
            raise DataError(self._invariable)
        options, digest = self._findings.options, self._digest()
        own = sensitivity.Choices(self._refit.degree, options.get("cov_type"), self.adjustment)
        if own.cov_type is None and cov_types is not None:
            raise DataError(f"A {digest.kind} has no covariance type; leave out cov_types=.")
        is_fixed = self._sample.covariates.as_written or not self._sample.covariates.used
        grid = sensitivity.grid(own, is_fixed, degrees, cov_types, adjustments)
        names = remarks.chosen_rows(rows, [digest])
        return sensitivity.across(self._refit, own, digest, grid, options, names, digits, notes)


class EffectResults(Results):
    """Results whose summary shows the average effect.

    Attributes
    ----------
    ate, ate_se : float, or Series with several arms
        The average effect and its standard error. With an instrument, for compliers. With
        ``scale="ratio"``, the ratio of the means, and the standard error of its log.
    first_stage, first_stage_se : float or None
        With an instrument, its average effect on the treatment.
    """

    _quantity: ClassVar[str] = "effect"

    def __init__(self, model: "Model", findings: Findings) -> None:
        super().__init__(model, findings)
        assert findings.averages is not None
        self._overall, first = findings.averages.overall, findings.averages.first_stage
        self.ate, self.ate_se = map(self._per_arm, (self._overall.estimate, self._overall.std_err))
        if findings.scale == "ratio":
            self.ate = math.exp(self._overall.estimate[0])
        self.first_stage = None if first is None else float(first.estimate[0])
        self.first_stage_se = None if first is None else float(first.std_err[0])

    def _per_arm(self, values: Array) -> float | pd.Series:
        levels = self._sample.treatment.levels[1:]
        return float(values[0]) if len(values) == 1 else pd.Series(values, index=list(levels))

    def _average_name(self) -> str:
        estimand = self._findings.estimand
        name = "Average " + "complier " * estimand.of_compliers + self._quantity
        if self._findings.scale == "ratio":
            name = "Log " + self._measure("ratio").lower()
        return name + ("" if estimand.target == "all" else f", {estimand.target}")

    def _ratio_tables(self, alpha: float) -> list[PrintedTable]:
        """On that scale, the ratio itself with its interval."""
        if self._findings.scale != "ratio":
            return []
        found = effect_columns(self._overall, alpha, "ratio")
        cells = (measured(found[name][0]) for name in ("effect", "ci_lower", "ci_upper"))
        header = ["", "ratio", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        return [PrintedTable(header, [[self._measure("ratio"), *cells]])]

    def _averages_table(self, alpha: float) -> PrintedTable:
        levels, name, found = self._sample.treatment.levels[1:], self._average_name(), self._overall
        labels = [f"{name}: {level}" for level in levels] if len(levels) > 1 else [name]
        estimates = list(zip(labels, found.estimate, found.std_err, strict=True))
        if self.first_stage is not None:
            estimates.append(("First stage", self.first_stage, self.first_stage_se))
        return estimates_table(estimates, found.df, alpha)


class PropensityResults(Results):
    """Results of a test that adjusts for the probability of each arm."""

    def __init__(self, model: "Model", findings: Findings, propensity: Array) -> None:
        super().__init__(model, findings)
        self._propensity = propensity

    @property
    def propensity(self) -> pd.Series:
        """Each row's probability of the treated arm (the instrument's, if there is one)."""
        return self._at_rows(self._propensity[:, 1], "propensity")

    def _propensities(self) -> PerRow:
        return Stored(self._propensity)
