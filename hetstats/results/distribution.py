"""The results of ``DistributionTest``."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hetstats.errors import check_between
from hetstats.estimation.averages import Estimates
from hetstats.estimation.propensity import Propensity
from hetstats.estimation.tails import critical_value
from hetstats.inputs.sample import Sample
from hetstats.linalg import Array
from hetstats.publishing.digest import Quotation
from hetstats.publishing.estimates import estimates_table
from hetstats.reporting import plots
from hetstats.reporting.labels import Labels
from hetstats.reporting.tables import Table, advice, measured_among, probability
from hetstats.results.base import Findings, PropensityResults
from hetstats.typing import Axes, Figure, Mean

if TYPE_CHECKING:
    from hetstats.models.base import Model

# The uniform band is at least this share of its widest: chosen to give nominal simulated coverage.
LEAST_WIDTH = 0.5


@dataclass(frozen=True)
class Estimate:
    """Estimates, and their errors in each bootstrap draw (one column a draw)."""

    value: Array
    errors: Array

    @property
    def std_err(self) -> Array:
        return np.sqrt(np.mean(self.errors.astype(float) ** 2, axis=1))


class DistributionResults(PropensityResults):
    """The tests, and the effect on the outcome's distribution and on its mean.

    Attributes
    ----------
    ate, ate_se : float
        The effect on the mean (restricted or trimmed at the horizon, if there is one) and its
        standard error. With an instrument, for compliers.
    first_stage, first_stage_se : float or None
        With an instrument, its average effect on the treatment.
    horizon : float or None
        The time up to which outcomes were compared.
    supremum : dict
        The outcome and covariates at which ``distribution_ks`` is reached. It is empty for the
        adaptive directions.
    """

    _title = "Tests of Distributional Treatment Effects"
    _source = (
        "Sant'Anna, "
        '"Nonparametric Tests for Treatment Effect Heterogeneity with Duration Outcomes".'
    )

    def __init__(
        self,
        model: "Model",
        findings: Findings,
        propensity: Propensity,
        *,
        horizon: float | None,
        times: Array,
        curve: Estimate,
        average: Estimates,
        first_stage: Estimate,
        mean: Mean,
        supremum: dict[str, float],
        evidence: Sequence[str] = (),
    ) -> None:
        super().__init__(model, findings, propensity)
        self._times, self._curve, self._mean = times, curve, mean
        self._highest = self._sample.rows.covariates.max(axis=0)
        self._evidence, self._is_adaptive = evidence, "distribution" in self._tests
        self.horizon, self.supremum = horizon, supremum
        self.ate, self.ate_se = float(average.estimate[0]), float(average.std_err[0])
        self.first_stage = self.first_stage_se = None
        if self._sample.instrument is not None:
            self.first_stage = float(first_stage.value[0])
            self.first_stage_se = float(first_stage.std_err[0])

    def effect_curve(self, alpha: float = 0.05) -> pd.DataFrame:
        """The effect on P(outcome <= t), with pointwise and uniform bands.

        The index holds the event times before the horizon, or 200 quantiles of them. A positive
        effect means shorter durations.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the coverage.
        """
        alpha = check_between("alpha", alpha, 0, 1)
        effect, error = self._curve.value, self._curve.std_err
        margin = critical_value(alpha) * error
        # Where few events inform the curve its error is far from normal, so the band stays wider.
        width = np.maximum(error, LEAST_WIDTH * error.max()) + 1e-300
        largest = np.abs(self._curve.errors / width[:, None]).max(axis=0)
        uniform = max(np.quantile(largest, 1 - alpha), critical_value(alpha)) * width
        columns = {
            "effect": effect,
            "std_err": error,
            "ci_lower": effect - margin,
            "ci_upper": effect + margin,
            "uniform_lower": effect - uniform,
            "uniform_upper": effect + uniform,
        }
        return pd.DataFrame(
            columns, index=pd.Index(self._times, name=self._sample.labels["outcome"])
        )

    def plot(
        self,
        *,
        alpha: float = 0.05,
        labels: Mapping[str, str] | None = None,
        ax: Axes | None = None,
        **keywords: object,
    ) -> Figure:
        """Plot ``effect_curve()``, with both bands; return the Figure.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the coverage of the bands.
        labels : dict, optional
            What to print for a variable's name.
        ax : Axes, optional
            Where to draw. The default is a new figure.
        **keywords
            For matplotlib: ``figsize``, ``title``, ``xlabel``, ``ylim``, ``color`` and so on.
        """
        names = self._sample.labels["outcome"], self._sample.treatment.name
        outcome, treatment = map(Labels(labels).within, names)
        kind = "Effect" if self._sample.instrument is None else "Complier effect"
        titles = (f"{outcome} (t)", f"{kind} of {treatment} on P({outcome} ≤ t)")
        curve = self.effect_curve(alpha)
        return plots.banded_curve(
            self._times, curve, titles, alpha, ax, style="steps", keywords=keywords
        )

    def _fit_options(self) -> dict[str, object]:
        facts = dict(self._facts)
        own = {"alternative": facts.get("Alternative", "two-sided"), "mean": self._mean}
        own["directions"] = facts.get("Directions", "orthants")
        return {**super()._fit_options(), **own}

    def _paired_tests(self) -> Table:
        tests = self.values()
        sizes = [test.statistic for test in tests]
        rows = [
            [ks.null.removesuffix(" (KS)")]
            + [
                cell
                for test in (ks, cvm)
                for cell in (measured_among(test.statistic, sizes), probability(test.pvalue))
            ]
            for ks, cvm in zip(tests[::2], tests[1::2], strict=True)
        ]
        return Table(["Null hypothesis", "KS", "p-value", "CvM", "p-value"], rows)

    def _tables(self, alpha: float) -> list[Table]:
        tests = super()._tables(alpha) if self._is_adaptive else [self._paired_tests()]
        kind = "Effect" if self._sample.instrument is None else "Complier effect"
        mean = "mean" if self.horizon is None else f"{self._mean} mean"
        estimates = [(f"{kind}, {mean}", self.ate, self.ate_se)]
        if self.first_stage is not None and self.first_stage_se is not None:
            estimates.append(("First stage", self.first_stage, self.first_stage_se))
        return [*tests, estimates_table(estimates, None, alpha)]

    def _explanations(self) -> list[str]:
        if self._is_adaptive:
            ours = "The paper's scores are tested against the shapes of hetstats' AdaptiveTest."
            return [*self._evidence, *super()._explanations(), self._whom(), ours]
        statistics = (
            "KS (Kolmogorov-Smirnov) is the largest departure from the null, and CvM (Cramér-von "
            "Mises) the mean squared one."
        )
        choose = f"{statistics} Choose one before you look, and report its p-value."
        notes = [*super()._explanations(), self._whom(), advice(choose, statistics)]
        if self.supremum:
            (outcome, time), *corner = self.supremum.items()
            among = ", ".join(_conditions(self._sample, dict(corner), self._highest))
            text = f"The distributions differ most (the supremum) at {outcome} <= {time:.6g}"
            notes.append(Quotation(text + (f", among rows with {among}." if among else ".")))
        return notes


def _conditions(sample: Sample, corner: dict[str, float], highest: Array) -> list[str]:
    """The rows below a corner, in words. A bound that every row meets is left out."""
    covariates, bounds = sample.covariates, []
    excluded: dict[str, list[str]] = {}
    for column in covariates.used:
        name = covariates.names[column]
        if (value := corner.get(name, np.inf)) >= highest[column]:
            continue
        level = re.fullmatch(r"([^\[]*)\[(?:T\.)?([^\]]*)\]", name)
        is_binary = covariates.two_valued[column]
        if level and is_binary and covariates.factor[column] is not None and value == 0:
            excluded.setdefault(level[1], []).append(level[2])
        else:
            bounds.append(f"{name} {'=' if is_binary else '<='} {value:.6g}")
    codings = (coding for product in sample.designs["covariates"].products for coding in product)
    levels = {own.factor.label: own.levels for own in codings if own.levels is not None}
    return bounds + [_among(name, levels.get(name, ()), own) for name, own in excluded.items()]


def _among(factor: str, levels: Iterable[object], excluded: list[str]) -> str:
    """The levels that are kept, or those that are not if they are fewer."""
    name, known = re.sub(r"^C\((\w+)\)$", r"\1", factor), list(map(str, levels))
    kept = [level for level in known if level not in excluded]
    if set(excluded) < set(known) and len(kept) <= len(excluded):
        return f"{name} = {' or '.join(kept)}"
    return f"{name} other than {' and '.join(excluded)}"
