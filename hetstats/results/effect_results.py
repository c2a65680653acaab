"""What can be asked of any fit of the effect: its averages, its subgroups, and its plot."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd

from hetstats.errors import Note, check_between, check_choice, warn_of
from hetstats.estimation.averages import Estimates
from hetstats.estimation.tails import critical_value
from hetstats.inputs.formula.scope import caller_namespace
from hetstats.inputs.newdata import column_at_rows, covariate_names
from hetstats.linalg import Array
from hetstats.publishing.estimates import estimates_table
from hetstats.reporting import plots
from hetstats.reporting.labels import Labels
from hetstats.reporting.tables import Table
from hetstats.results.answers import subgroups
from hetstats.results.answers.prediction import Prediction
from hetstats.results.answers.profiles import Profile
from hetstats.results.answers.subgroups import Subgroups
from hetstats.results.base import Findings, Results
from hetstats.series.averages import precision_notes
from hetstats.typing import Axes, Column, Figure, Label

if TYPE_CHECKING:
    from hetstats.models.base import Model


# From a contrast and each row's group, to the groups' averages and what to say of them.
ByGroup = Callable[[int, Array], tuple[Estimates, list[Note]]]


@dataclass(frozen=True)
class AverageEffects:
    """Each arm's average effect, the first stage, and the way to one arm's within any groups.

    ``unadjusted`` is the way to the differences in means, where the arms look alike in X.
    """

    overall: Estimates
    first_stage: Estimates | None
    by_group: ByGroup
    unadjusted: Callable[[int, Array], Estimates] | None = None


class EffectResults(Results):
    """Results that hold the effect as a function of the covariates."""

    # What the effect is called, and what of the outcome it is on.
    _quantity: ClassVar[str] = "effect"
    _of: ClassVar[str] = ""

    def __init__(self, model: "Model", findings: Findings, averages: AverageEffects) -> None:
        super().__init__(model, findings)
        self._averages, self._by_group = averages.overall, averages.by_group
        self._unadjusted = averages.unadjusted
        self.ate, self.ate_se = map(
            self._per_arm, (self._averages.estimate, self._averages.std_err)
        )
        self.first_stage = self.first_stage_se = None
        if (first := averages.first_stage) is not None:
            self.first_stage, self.first_stage_se = (
                float(first.estimate[0]),
                float(first.std_err[0]),
            )

    def modifiers(self) -> pd.DataFrame:
        """For each covariate, a test of whether the effect varies with it."""
        raise NotImplementedError

    def subgroups(
        self,
        by: Column,
        *,
        bins: int | Sequence[float] | None = None,
        alpha: float = 0.05,
        arm: Label | None = None,
    ) -> Subgroups:
        """The average effect in each subgroup, and a test that they are equal.

        Parameters
        ----------
        by : str or array_like
            A column, an expression or an array, fixed before treatment. It need not be a
            covariate. A number with more than ten values is cut at its quartiles. ``"a:b"``, or a
            list of names, crosses them.
        bins : int or list of float, optional
            The number of quantile bins, or the cut points.
        alpha : float, default 0.05
            One less the coverage of the intervals.
        arm : optional
            With several arms, the one to compare with the reference.

        Returns
        -------
        Subgroups
            A DataFrame, with the test as ``.equality``, and ``.summary()`` and ``.plot()``.
        """
        contrast, alpha = self._contrast(arm), check_between("alpha", alpha, 0, 1)
        name, column = column_at_rows(self._sample, by, caller_namespace(0))
        group, labels = subgroups.make_groups(column, name, bins)
        self._doubt_groups(name, group, contrast)
        return self._subgroups(name, group, labels, contrast, alpha)

    def effect_curve(
        self, covariate: str | None = None, *, alpha: float = 0.05, arm: Label | None = None
    ) -> pd.DataFrame:
        """The effect along a covariate, averaged over the sample's values of the others.

        Parameters
        ----------
        covariate : str, optional
            The default is the one with the strongest evidence of modifying the effect. With no
            covariates, or several arms and no ``arm``, it is each arm's average effect instead.
        alpha : float, default 0.05
            One less the coverage of the bands.
        arm : label, optional
            With several arms, the one to compare with the reference.

        Returns
        -------
        DataFrame
            The numbers of ``plot``: the effect, its standard error, the ends of the pointwise and
            the uniform band, and the count of each arm's rows near each value.
        """
        return self._curve(covariate, alpha, arm)[0]

    def plot(
        self,
        covariate: str | None = None,
        *,
        alpha: float = 0.05,
        arm: Label | None = None,
        labels: Mapping[str, str] | None = None,
        ax: Axes | None = None,
        **keywords: object,
    ) -> Figure:
        """Plot ``effect_curve()`` with the average, and where each arm lies; return the Figure.

        Parameters
        ----------
        covariate : str, optional
            The default is the one with the strongest evidence of modifying the effect. With no
            covariates, or several arms and no ``arm``, it is each arm's average effect instead.
        alpha : float, default 0.05
            One less the coverage of the bands.
        arm : label, optional
            With several arms, the one to compare with the reference.
        labels : dict, optional
            What to print for a variable's name, or for a level.
        ax : Axes, optional
            Where to draw. The default is a new figure.
        **keywords
            For matplotlib: ``figsize``, ``title``, ``xlabel``, ``ylim``, ``color`` and so on.
        """
        words, (frame, contrast, discrete) = Labels(labels), self._curve(covariate, alpha, arm)
        name = str(frame.index.name)
        along, effect = words.within(name), words.within(self._label(contrast))
        if contrast is None:
            return plots.forest(frame, (effect, along), ax, None, keywords=keywords)
        return plots.banded_curve(
            np.array(words.levels(name, frame.index) if discrete else frame.index),
            frame.set_axis([*frame.columns[:6], *map(words.within, frame.columns[6:])], axis=1),
            (along, effect),
            alpha,
            ax,
            average=self._averages.estimate[contrast],
            style="points" if discrete else "line",
            keywords=keywords,
        )

    def _effect_at(self, covariates: Array, contrast: int) -> Array:
        """The fitted effect at some rows of the covariates."""
        raise NotImplementedError

    def _along(self, profile: Profile, contrast: int, index: pd.Index) -> Prediction:
        """The effect and its bands at the values of a profile."""
        raise NotImplementedError

    def _doubt_groups(self, name: str, group: Array, contrast: int) -> None:
        covariates = self._sample.rows.covariates
        if subgroups.follow_the_fit(group, self._effect_at(covariates, contrast), covariates):
            text = (
                f"The groups of {name} follow this fit's own predictions, so their effects differ "
                "by construction and the p-values are far too small. Group by something fixed "
                "before the fit, or by predictions made from other data."
            )
            warn_of([Note(text, doubt=True)])

    def _subgroups(
        self, name: str, group: Array, labels: Sequence[Label], contrast: int, alpha: float
    ) -> Subgroups:
        """The table of these groups. A row in group -1 is in none."""
        sample, inside = self._sample, np.flatnonzero(group >= 0)
        arms = 0, min(contrast + 1, len(sample.arms) - 1)
        found, notes = self._by_group(contrast, group)
        if self._unadjusted is not None:
            names = [f"the subgroup {label} of {name}" for label in labels]
            notes += precision_notes(found, self._unadjusted(contrast, group), names)
        warn_of(notes)
        table = subgroups.tabulate(
            found,
            pd.Index(labels, name=name, tupleize_cols=False),
            np.bincount(group[inside]),
            subgroups.smallest_arm(sample.rows, group, arms),
            sample.n_clusters,
            alpha,
        )
        table._effect_label, table._notes = self._label(contrast), notes
        table._average = self._averages.estimate[contrast]
        return table

    def _averages_table(self, alpha: float) -> Table:
        levels = self._sample.treatment.levels[1:]
        name = "Average " + ("complier " if self._effects.instrumented else "") + self._quantity
        name += "" if self._chosen.target == "all" else f", {self._chosen.target}"
        labels = [f"{name}: {level}" for level in levels] if len(levels) > 1 else [name]
        estimates = list(zip(labels, self._averages.estimate, self._averages.std_err, strict=True))
        if self.first_stage is not None:
            estimates.append(("First stage", self.first_stage, self.first_stage_se))
        return estimates_table(estimates, self._df, alpha)

    def _per_arm(self, values: Array) -> float | pd.Series:
        levels = self._sample.treatment.levels[1:]
        return float(values[0]) if len(values) == 1 else pd.Series(values, index=list(levels))

    def _label(self, contrast: int | None) -> str:
        treatment = self._sample.treatment
        several = len(treatment) > 2 and contrast is not None
        cause = (
            f"{treatment.name} = {treatment.levels[(contrast or 0) + 1]}"
            if several
            else treatment.name
        )
        kind = "Complier effect" if self._effects.instrumented else "Effect"
        return f"{kind} of {cause} on {self._of}{self._sample.labels['outcome']}"

    def _curve(
        self, covariate: str | None, alpha: float, arm: Label | None
    ) -> tuple[pd.DataFrame, int | None, bool]:
        """A plot's numbers, their contrast unless they are all the arms', and whether at levels."""
        names, alpha = covariate_names(self._sample), check_between("alpha", alpha, 0, 1)
        if covariate is None and (not names or (arm is None and len(self._averages.estimate) > 1)):
            return self._arms_averages(alpha), None, True
        if covariate is None:
            ranked = self.modifiers().sort_values(["pvalue", "statistic"], ascending=[True, False])
            covariate = str(ranked.index[0])
        check_choice("covariate", covariate, names)
        contrast = self._contrast(arm)
        profile = Profile.of(self._sample, covariate)
        index = pd.Index(profile.values, name=covariate, tupleize_cols=False)
        frame = self._along(profile, contrast, index).summary_frame(alpha)
        frame.columns = ["effect", "std_err", "ci_lower", "ci_upper", *frame.columns[4:]]
        return frame.assign(**profile.arm_counts()), contrast, profile.discrete

    def _arms_averages(self, alpha: float) -> pd.DataFrame:
        arms, effect, error = (
            self._sample.treatment,
            self._averages.estimate,
            self._averages.std_err,
        )
        margin = critical_value(alpha, self._df) * error
        ends = {"ci_lower": effect - margin, "ci_upper": effect + margin}
        index = pd.Index([f"{own} vs {arms.levels[0]}" for own in arms.levels[1:]], name=arms.name)
        return pd.DataFrame({"effect": effect, "std_err": error, **ends}, index)
