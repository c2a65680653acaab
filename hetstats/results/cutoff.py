"""The results of ``HetTest`` at a cutoff."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import TYPE_CHECKING, get_args

import numpy as np
import pandas as pd

from hetstats.designs.cutoff import Corrected, Window
from hetstats.errors import DataError, check_between, check_choice
from hetstats.estimation.estimates import Estimates
from hetstats.estimation.records import AverageEffect
from hetstats.estimation.series.fit import SeriesFit
from hetstats.inputs.formula.scope import caller_namespace
from hetstats.inputs.newdata import column_at_rows
from hetstats.inputs.sample import PerRow
from hetstats.publishing import remarks
from hetstats.publishing.digest import Digest
from hetstats.publishing.labelled import Labelled, estimates_table
from hetstats.questions.averages import AverageEffects
from hetstats.questions.groups import make_groups
from hetstats.reporting import plots
from hetstats.reporting.labels import Labels
from hetstats.reporting.tables import PrintedTable, advice
from hetstats.results import sensitivity
from hetstats.results.answers.cutoff_means import side_pictures
from hetstats.results.answers.frames import CovariateFrame, covariate_frame
from hetstats.results.findings import Facts, Findings
from hetstats.results.series import HetResults, SeriesFindings
from hetstats.series.cutoff import CorrectedEffect
from hetstats.series.effect import coefficient_names, to_own_units
from hetstats.typing import Adjustment, Axes, Column, CovType, Figure, Label, Scale, Target

if TYPE_CHECKING:
    from hetstats.models.base import Model
    from hetstats.reporting.summary import Comparison

# The multiples of a fit's bandwidth that sensitivity() shows.
BANDWIDTH_MULTIPLES = (0.5, 0.75, 1, 1.5, 2)


@dataclass(frozen=True)
class CutoffFindings:
    """The conventional fit, the corrected fit's averages, and the covariates' jumps."""

    window: Window
    conventional: SeriesFit
    corrected: AverageEffects
    jumps: pd.DataFrame


class CutoffResults(HetResults):
    """The results of ``HetTest`` with ``running=``.

    Estimates are conventional, from a line on each side of the cutoff. Tests and intervals are
    bias-corrected, from a parabola, so an interval is not centred on its estimate. ``nobs`` and
    the fitted rows are those within the bandwidth.

    Attributes
    ----------
    cutoff, bandwidth : float
        In the running variable's units.
    ate, ate_se, params, bse : float or Series
        The conventional estimates, with their own standard errors.
    ate_corrected, ate_corrected_se, params_corrected, bse_corrected : float or Series
        The bias-corrected ones. ``tvalues``, ``pvalues``, ``conf_int``, ``cov_params``, the tests
        of restrictions, ``as_interacted`` and ``effect_sd`` are of these.

    Examples
    --------
    >>> from causaldata import close_elections_lmb
    >>> from hetstats import HetTest
    >>> seats = close_elections_lmb.load_pandas().data
    >>> model = HetTest.from_formula(
    ...     "score ~ 1", seats, running="demvoteshare", cutoff=0.5, bandwidth=0.1
    ... )
    >>> round(model.fit(reps=0).ate, 2)
    46.69
    """

    _title = "Tests of Treatment Effect Heterogeneity at a Cutoff"
    _source = (
        'Calonico, Cattaneo, Farrell, Palomba and Titiunik (2025), "Treatment Effect Heterogeneity '
        'in Regression Discontinuity Designs".'
    )

    def __init__(
        self, model: "Model", findings: Findings, own: SeriesFindings, local: CutoffFindings
    ) -> None:
        super().__init__(model, findings, own)
        self._local, plain, corrected = local, local.conventional, local.corrected.overall
        self.cutoff, self.bandwidth = local.window.cutoff, local.window.bandwidth
        self.ate_corrected = float(corrected.estimate[0])
        self.ate_corrected_se = float(corrected.std_err[0])
        self._jump = Corrected.around(self._overall, corrected)
        self._effects = [CorrectedEffect(own.support, self._fit, 1, plain)]
        self.params_corrected, self.bse_corrected = self.params, self.bse
        found = plain.effect_function([0]).mapped(to_own_units(self._series, plain.effects))
        names = coefficient_names(self._series, plain.contrasts, self._sample.treatment)
        self.params, self.bse = (
            pd.Series(values, names).reindex(self.params.index)
            for values in (found.estimate, found.std_err)
        )

    def average_effect(
        self,
        target: Target | None = None,
        *,
        alpha: float = 0.05,
        arm: Label | None = None,
        scale: Scale | None = None,
    ) -> AverageEffect:
        """The conventional jump, with the corrected one's standard error, interval and p-value.

        Parameters
        ----------
        target : {None, "all"}
            Everyone at the cutoff, or the compliers there. The design identifies no other.
        alpha : float, default 0.05
            One less the coverage of the interval.
        arm : label, optional
            The treated arm, of which there is one.
        scale : {"difference"}, optional
            A jump is a difference.
        """
        self._chosen_scale(scale)
        self._check_population("all" if target is None else target, "all", arm)
        columns = self._jump.inference(alpha).values()
        numbers = (float(own[0]) for own in (self._jump.estimate, *columns))
        estimate, std_err, lower, upper, pvalue = numbers
        return AverageEffect(estimate, std_err, lower, upper, pvalue, "cutoff")

    def balance(self, target: Target = "overlap", *, arm: Label | None = None) -> CovariateFrame:
        """The jump at the cutoff in each covariate and control, which should be zero.

        Each is estimated and tested as the outcome's is, at the fit's bandwidth, with a 95%
        interval. ``pvalue_adjusted`` is Holm's adjustment.

        Parameters
        ----------
        target : {"overlap"}
            The arms overlap at the cutoff alone, so there is no other.
        arm : label, optional
            The treated arm, of which there is one.
        """
        self._check_population(target, "overlap", arm)
        return covariate_frame(self._local.jumps, "Jumps in the covariates at the cutoff", [])

    def plot_cutoff(
        self,
        by: Column | None = None,
        *,
        bins: int | Sequence[float] | None = None,
        labels: Mapping[str, str] | None = None,
        ax: Axes | None = None,
        **keywords: object,
    ) -> Figure:
        """Plot the outcome's mean in bins, and its line on each side; return the Figure.

        It shows the rows within the bandwidth, and adjusts for no covariate or control. In a fuzzy
        design the gap is the reduced form.

        Parameters
        ----------
        by : str or array_like, optional
            Draw each subgroup in its own colour, as ``subgroups`` makes them.
        bins : int or list of float, optional
            The number of quantile bins of ``by``, or its cut points.
        labels : dict, optional
            What to print for a variable's name, or for a subgroup.
        ax : Axes, optional
            Where to draw. The default is a new figure.
        **keywords
            For matplotlib: ``figsize``, ``title``, ``xlabel``, ``ylim``, ``color`` and so on.
        """
        words, window = Labels(labels), self._local.window
        group, names = np.zeros(self.nobs, dtype=int), [""]
        if by is not None:
            name, column = column_at_rows(self._sample, by, caller_namespace(0))
            _, group, levels, _ = make_groups(column, name, bins)
            names = [f"{words.within(name)}: {own}" for own in words.levels(name, levels)]
        elif bins is not None:
            raise DataError("bins= cuts by= into subgroups; pass by=, or leave out bins=.")
        pictures = [
            (own, list(side_pictures(window, group == code))) for code, own in enumerate(names)
        ]
        axes = words.within(window.running), words.within(self._sample.labels["outcome"])
        return plots.discontinuity(pictures, window.cutoff, axes, ax, keywords)

    def sensitivity(
        self,
        *,
        bandwidths: Sequence[float] | float | None = None,
        degrees: Sequence[int] | int | None = None,
        cov_types: Sequence[CovType] | CovType | None = None,
        adjustments: Sequence[Adjustment] | Adjustment | None = None,
        rows: Sequence[str] | str | None = None,
        digits: int | None = None,
        notes: bool = True,
    ) -> "Comparison":
        """The conventional jump and the corrected tests at other bandwidths.

        The fit's own is always among them, and one that cannot be fitted says why.

        Parameters
        ----------
        bandwidths : list of float, optional
            In the running variable's units. The default is 0.5, 0.75, 1, 1.5 and 2 times the fit's.
        degrees, cov_types : list, optional
            Crossed with the bandwidths. The default is the fit's own.
        adjustments : None
            A cutoff has no other adjustment, so this is refused.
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
        if adjustments is not None:
            raise DataError("running= cannot honour adjustments=. Vary bandwidths= in its place.")
        own = sensitivity.Choices(self._refit.degree, self.cov_type, "series", self.bandwidth)
        usual = [self.bandwidth * multiple for multiple in BANDWIDTH_MULTIPLES]
        widths = sensitivity.listed("bandwidths", bandwidths, usual)
        kinds = self.cov_type if cov_types is None else cov_types
        grid = [
            choices._replace(bandwidth=check_between("bandwidths", width, 0, np.inf))
            for choices, width in product(
                sensitivity.grid(own, True, degrees, kinds, "series"), widths
            )
        ]
        digest = self._digest()
        names = remarks.chosen_rows(rows, [digest])
        return sensitivity.across(
            self._refit, own, digest, grid, self._findings.options, names, digits, notes
        )

    def _check_population(self, target: Target, only: Target, arm: Label | None) -> None:
        check_choice("target", target, get_args(Target))
        self._arm(arm)
        if target != only:
            raise DataError(
                "A discontinuity describes only those at the cutoff, so it cannot honour "
                f"target={target!r}. Leave it out."
            )

    def _own_average(self, own: AverageEffects, code: int) -> Estimates:
        return self._jump

    def _propensities(self) -> PerRow:
        raise DataError("A discontinuity has no propensity. Use plot_cutoff() and balance().")

    def _curve(
        self, covariate: str | None, alpha: float, arm: Label | None
    ) -> tuple[pd.DataFrame, int | None, bool]:
        frame, code, discrete = super()._curve(covariate, alpha, arm)
        return frame if code else frame.assign(**self._jump.band(alpha)), code, discrete

    def _digest(self) -> Digest:
        return replace(super()._digest(), kind="HetTest")

    def _header(self) -> Facts:
        """The rows on each side stand for the arms' sizes, and there is one adjustment."""
        said = ("Arm sizes", "Instrument arms", "Adjustment")
        return [fact for fact in super()._header() if fact[0] not in said]

    def _coefficients(self) -> list[Labelled]:
        names = [f"{name}, corrected" for name in self.params.index]
        corrected = map(Labelled, names, self.params_corrected, self.bse_corrected)
        return [*super()._coefficients(), *corrected]

    def _averages_table(self, alpha: float) -> PrintedTable:
        plain, corrected = self._findings.averages, self._local.corrected
        assert plain is not None
        found = {
            self._average_name(): plain.overall,
            "Bias-corrected effect": corrected.overall,
            "First stage": plain.first_stage,
            "Corrected first stage": corrected.first_stage,
        }
        rows = [(name, own.estimate[0], own.std_err[0]) for name, own in found.items() if own]
        return estimates_table(rows, self._sample.df, alpha)

    def _explanations(self) -> list[str]:
        meaning = (
            "The average is from a line on each side of the cutoff. The bias-corrected effect "
            "and the tests are from a parabola."
        )
        report = advice(f"{meaning} Report the average with the corrected interval.", meaning)
        first, *rest = super()._explanations()
        return [first, report, *rest]
