"""The results of ``DistributionTest``."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hetstats import limits
from hetstats.errors import Quotation, check_between, check_count, warn_of
from hetstats.estimation.durations.quantiles import quantiles_of
from hetstats.estimation.durations.scores import Durations
from hetstats.estimation.estimates import Estimates
from hetstats.estimation.tails import critical_value
from hetstats.inputs.sample import Sample
from hetstats.linalg import Array
from hetstats.reporting import plots
from hetstats.reporting.labels import Labels
from hetstats.reporting.tables import PrintedTable, advice, measured_among, probability
from hetstats.results.answers.quantiles import QuantileEffects, quantile_frame
from hetstats.results.base import EffectResults, PropensityResults, Results
from hetstats.results.findings import Findings
from hetstats.typing import Axes, Figure, Label, Scale

if TYPE_CHECKING:
    from hetstats.models.base import Model

# The uniform band is at least this share of its widest: chosen to give nominal simulated coverage.
LEAST_WIDTH = 0.5


@dataclass(frozen=True)
class Bootstrapped:
    """Estimates, and their errors in each bootstrap draw (one column a draw)."""

    value: Array
    errors: Array

    @property
    def std_err(self) -> Array:
        return np.sqrt(np.mean(self.errors.astype(float) ** 2, axis=1))

    def estimates(self, df: int | None) -> Estimates:
        return Estimates.of(self.value, self.std_err, df)


class DistributionResults(PropensityResults, EffectResults):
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
        "Sant'Anna (2020), "
        '"Nonparametric Tests for Treatment Effect Heterogeneity with Duration Outcomes".'
    )

    def __init__(
        self,
        model: "Model",
        findings: Findings,
        propensity: Array,
        horizon: float | None,
        durations: Durations,
        curve: Bootstrapped,
        supremum: dict[str, float],
    ) -> None:
        super().__init__(model, findings, propensity)
        self._durations, self._times, self._distribution = durations, durations.times, curve
        self.horizon, self.supremum = horizon, supremum
        self._is_adaptive = findings.options["directions"] == "adaptive"

    def effect_curve(  # type: ignore[override]
        self, alpha: float = 0.05, *, covariate: str | None = None, by: str | None = None
    ) -> pd.DataFrame:
        """The effect on P(outcome <= t), with pointwise and uniform bands.

        The index holds the event times before the horizon, or 200 quantiles of them. A positive
        effect means shorter durations.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the coverage.
        covariate : str, optional
            Give the effect on the mean along this covariate instead, as the other tests do.
        by : str, optional
            With a ``covariate``, another whose subgroups each get a curve.
        """
        if covariate is not None or by is not None:
            return super().effect_curve(covariate, by=by, alpha=alpha)
        effect, error, df = self._distribution.value, self._distribution.std_err, self._sample.df
        pointwise = self._distribution.estimates(df).band(alpha)
        # Where few events inform the curve its error is far from normal, so the band stays wider.
        width = np.maximum(error, LEAST_WIDTH * error.max()) + 1e-300
        largest = np.abs(self._distribution.errors / width[:, None]).max(axis=0)
        uniform = max(np.quantile(largest, 1 - alpha), critical_value(alpha, df)) * width
        columns = {
            "effect": effect,
            **pointwise,
            "uniform_lower": effect - uniform,
            "uniform_upper": effect + uniform,
        }
        return pd.DataFrame(
            columns, index=pd.Index(self._times, name=self._sample.labels["outcome"])
        )

    def quantile_effects(
        self, quantiles: Sequence[float] | float | None = None, *, alpha: float = 0.05
    ) -> QuantileEffects:
        """The effect on the outcome's quantiles, and a test that it is the same at all of them.

        The arms are adjusted for X as in the fit. With an instrument, the quantiles are those of
        compliers.

        Parameters
        ----------
        quantiles : list of float, optional
            Between 0 and 1. The default is 0.1, 0.2 and so on to 0.9.
        alpha : float, default 0.05
            One less the coverage of the bands.

        Returns
        -------
        QuantileEffects
            A DataFrame, with the test as ``.equality``, and ``.summary()`` and ``.plot()``.
        """
        given = np.ravel(np.arange(1, 10) / 10 if quantiles is None else quantiles).tolist()
        levels = np.unique([check_between("quantiles", own, 0, 1) for own in given])
        check_count("the number of quantiles", len(levels), 1, limits.SUBGROUPS)
        sample, alpha = self._sample, check_between("alpha", alpha, 0, 1)
        assert self._draws is not None
        reference, treated = (
            quantiles_of(self._durations, arm, levels, sample.rows.case_weights, self._draws)
            for arm in (0, 1)
        )
        table = quantile_frame(levels, (reference, treated), min(sample.sizes), sample.df, alpha)
        warn_of(table._notes)
        table._notes += [note for note in self.notes if note.doubt]
        table._effect_label = Results._label(self, 1)
        table._average = self.ate if self.horizon is None else None
        return table

    def plot(
        self,
        covariate: str | None = None,
        *,
        by: str | None = None,
        alpha: float = 0.05,
        arm: Label | None = None,
        labels: Mapping[str, str] | None = None,
        ax: Axes | None = None,
        **keywords: object,
    ) -> Figure:
        """Plot ``effect_curve()``, with both bands; return the Figure.

        Parameters
        ----------
        covariate : str, optional
            Plot the effect on the mean along this covariate instead.
        by : str, optional
            With a ``covariate``, another whose subgroups each get a curve.
        alpha : float, default 0.05
            One less the coverage of the bands.
        arm : label, optional
            The treated arm. This test has only one.
        labels : dict, optional
            What to print for a variable's name.
        ax : Axes, optional
            Where to draw. The default is a new figure.
        **keywords
            For matplotlib: ``figsize``, ``title``, ``xlabel``, ``ylim``, ``color`` and so on.
        """
        if covariate is not None or by is not None:
            return super().plot(
                covariate, by=by, alpha=alpha, arm=arm, labels=labels, ax=ax, **keywords
            )
        self._arm(arm)
        names = self._sample.labels["outcome"], self._sample.treatment.name
        outcome, treatment = map(Labels(labels).within, names)
        kind = "Effect" if self._sample.instrument is None else "Complier effect"
        titles = (f"{outcome} (t)", f"{kind} of {treatment} on P({outcome} ≤ t)")
        curve = self.effect_curve(alpha)
        return plots.banded_curve(
            self._times, curve, titles, alpha, ax, style="steps", keywords=keywords
        )

    def _paired_tests(self) -> PrintedTable:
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
        return PrintedTable(["Null hypothesis", "KS", "p-value", "CvM", "p-value"], rows)

    def _tables(self, alpha: float) -> list[PrintedTable]:
        tests = super()._tables(alpha) if self._is_adaptive else [self._paired_tests()]
        return [*tests, self._averages_table(alpha)]

    def _average_name(self) -> str:
        kind = "Effect" if self._sample.instrument is None else "Complier effect"
        return f"{kind}, " + (
            "mean" if self.horizon is None else f"{self._findings.options['mean']} mean"
        )

    def _label(self, code: int | None, scale: Scale = "difference") -> str:
        return super()._label(code, scale) + ("" if self.horizon is None else ", to the horizon")

    def _explanations(self) -> list[str]:
        if self._is_adaptive:
            ours = "The paper's scores are tested against the shapes of hetstats' AdaptiveTest."
            return [*super()._explanations(), ours]
        statistics = (
            "KS (Kolmogorov-Smirnov) is the largest departure from the null, and CvM (Cramér-von "
            "Mises) the mean squared one."
        )
        choose = f"{statistics} Choose one before you look, and report its p-value."
        notes = [*super()._explanations(), advice(choose, statistics)]
        if self.supremum:
            (outcome, time), *corner = self.supremum.items()
            among = ", ".join(_conditions(self._sample, dict(corner)))
            text = f"The distributions differ most (the supremum) at {outcome} <= {time:.6g}"
            notes.append(Quotation(text + (f", among rows with {among}." if among else ".")))
        return notes


def _conditions(sample: Sample, corner: dict[str, float]) -> list[str]:
    """The rows below a corner, in words. A bound that every row meets is left out."""
    covariates, bounds = sample.covariates, []
    excluded: dict[str, list[str]] = {}
    for column in covariates.used:
        name = covariates.names[column]
        if (value := corner.get(name, np.inf)) >= covariates.high[column]:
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
