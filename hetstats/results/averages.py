"""The effect on average: over a population, by subgroup, and along some terms."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import get_args

import numpy as np
import pandas as pd

from hetstats.designs.staggered import StaggeredScores
from hetstats.errors import DataError, check_between, check_choice, warn_of
from hetstats.estimation.records import AverageEffect
from hetstats.inputs.arms import Dose
from hetstats.inputs.formula.scope import caller_namespace
from hetstats.inputs.newdata import column_at_rows
from hetstats.inputs.terms import terms_at_rows
from hetstats.questions.averages import average_effects
from hetstats.questions.events import event_effects
from hetstats.questions.groups import make_groups
from hetstats.questions.projection import linear_projection
from hetstats.questions.ratios import check_events, log_ratios
from hetstats.results.answers.event_study import EventStudy, event_frame
from hetstats.results.answers.linear_projection import LinearProjection, projection_frame
from hetstats.results.answers.stacked import StackedSubgroups, stack
from hetstats.results.answers.subgroups import Subgroups, effect_columns
from hetstats.results.groups import Grouping
from hetstats.typing import Column, Label, Scale, Target, Terms


class Averaging(Grouping):
    """The questions that any result puts to its design's scores."""

    def average_effect(
        self,
        target: Target | None = None,
        *,
        alpha: float = 0.05,
        arm: Label | None = None,
        scale: Scale | None = None,
    ) -> AverageEffect:
        """The doubly robust average of the effect; with an instrument, over compliers.

        It comes from the smoother, or from the fit's learners, even where the series ran the tests.
        For a dose it is the average slope.

        Parameters
        ----------
        target : {"all", "treated", "controls", "overlap"}, optional
            Whom to average over: by default "all", or in a panel "treated".
            "overlap" weights each row by e (1 - e), with e its propensity,
            and is the one that poor overlap harms least.
        alpha : float, default 0.05
            One less the coverage of the interval.
        arm : label, optional
            With several arms, the one to compare with the reference.
        scale : {"difference", "ratio", "odds"}, optional
            The difference in the arms' means, their ratio, or the ratio of their odds. The default
            is the fit's. The standard error of a ratio is that of its log.
        """
        scale = self._chosen_scale(scale)
        target = self._scores.usual_target if target is None else target
        check_choice("target", target, get_args(Target))
        alpha, code = check_between("alpha", alpha, 0, 1), self._arm(arm)
        if isinstance(dose := self._sample.treatment, Dose) and target in ("treated", "controls"):
            raise DataError(
                f"{dose.describe()} has no arms, so no target={target!r}. Use target='all'."
            )
        scores = self._scores.over(target, code)
        warn_of(scores.estimand.reach_notes(scores.sample, scores.nuisance.propensity))
        is_ratio = scale != "difference"
        found = log_ratios(scores, code, scale) if is_ratio else average_effects(scores, [code])
        if is_ratio:
            check_events(self._sample, self._findings.design.outcome, code, found)
        numbers = [float(own[0]) for own in effect_columns(found, alpha, scale).values()]
        estimate, std_err, lower, upper, pvalue = numbers
        return AverageEffect(estimate, std_err, lower, upper, pvalue, target)

    def subgroups(
        self,
        by: Column,
        *,
        bins: int | Sequence[float] | None = None,
        alpha: float = 0.05,
        arm: Label | None = None,
        scale: Scale | None = None,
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
        scale : {"difference", "ratio", "odds"}, optional
            The difference in the arms' means, their ratio, or the ratio of their odds. The default
            is the fit's. The standard error of a ratio is that of its log.

        Returns
        -------
        Subgroups
            A DataFrame, with the test as ``.equality``, and ``.summary()`` and ``.plot()``.
        """
        code, alpha = self._arm(arm), check_between("alpha", alpha, 0, 1)
        name, column = column_at_rows(self._sample, by, caller_namespace(0))
        groups, scale = make_groups(column, name, bins), self._chosen_scale(scale)
        self._doubt_groups(name, groups.codes, code)
        own = self._findings.averages if scale == self._findings.scale else None
        return self._subgroups(own, groups, code, alpha, scale)

    def stacked_subgroups(
        self,
        by: Sequence[Column] | Mapping[str, Column],
        *,
        bins: Mapping[str, int | Sequence[float]] | None = None,
        alpha: float = 0.05,
        arm: Label | None = None,
        scale: Scale | None = None,
    ) -> StackedSubgroups:
        """The ``subgroups`` of each of several variables, one under another, with a test for each.

        Parameters
        ----------
        by : list or dict
            Columns, expressions or arrays, each as in ``subgroups``. A dict's keys name them.
        bins : dict, optional
            For some of them, by name, the number of quantile bins or the cut points.
        alpha : float, default 0.05
            One less the coverage of the intervals.
        arm : label, optional
            With several arms, the one to compare with the reference.
        scale : {"difference", "ratio", "odds"}, optional
            The difference in the arms' means, their ratio, or the ratio of their odds. The default
            is the fit's. The standard error of a ratio is that of its log.

        Returns
        -------
        StackedSubgroups
            A DataFrame, with the tests in ``.equality``, and ``.summary()`` and ``.plot()``.
        """
        return stack(partial(self.subgroups, alpha=alpha, arm=arm, scale=scale), by, bins)

    def event_study(
        self,
        by: Column | None = None,
        *,
        bins: int | Sequence[float] | None = None,
        alpha: float = 0.05,
    ) -> EventStudy:
        """With ``panel=``, the effect by periods since adoption, with a uniform band.

        Parameters
        ----------
        by : str or array_like, optional
            Subgroups, as in ``subgroups``, by each unit's first period.
        bins : int or list of float, optional
            The number of quantile bins, or the cut points.
        alpha : float, default 0.05
            One less the coverage of the bands.

        Returns
        -------
        EventStudy
            A DataFrame, with ``.summary()`` and ``.plot()``.
        """
        if self._sample.panel is None or not isinstance(scores := self._scores, StaggeredScores):
            raise DataError(
                "An event study needs dates of adoption. Fit HetTest or AdaptiveTest with "
                "panel=(unit, time)."
            )
        group, index = np.zeros(self._sample.nobs, dtype=int), None
        if by is not None:
            name, column = column_at_rows(self._sample, by, caller_namespace(0))
            _, group, labels, _ = make_groups(column, name, bins)
            index = pd.Index(labels, name=name, tupleize_cols=False)
        elif bins is not None:
            raise DataError("bins= cuts the variable in by=; pass one, or leave bins= out.")
        table = event_frame(event_effects(scores, group), index, alpha, self._findings.seed)
        table._effect_label, table._notes = self._label(1), [n for n in self.notes if n.doubt]
        return table

    def projection(
        self, terms: Terms | None = None, *, alpha: float = 0.05, arm: Label | None = None
    ) -> LinearProjection:
        """The best linear projection of the effect, with a joint test of its slopes.

        Parameters
        ----------
        terms : str, optional
            A right-hand side, fixed before treatment. It need not be among the covariates, which
            are the default.
        alpha : float, default 0.05
            One less the coverage of the intervals.
        arm : label, optional
            With several arms, the one to compare with the reference.

        Returns
        -------
        LinearProjection
            A DataFrame, with the test as ``.joint``, and ``.summary()``.
        """
        sample, alpha = self._sample, check_between("alpha", alpha, 0, 1)
        sample.require_memory("A projection")
        names, values = list(sample.covariates.names), sample.rows.covariates
        if terms is not None:
            names, values = terms_at_rows(sample, terms, caller_namespace(0))
        if len(names) + 1 >= min(sample.units):
            raise DataError(
                f"A projection on {len(names):,} terms needs more independent rows or clusters "
                f"than that in each arm, and one has {min(sample.units):,}. Name fewer terms."
            )
        code = self._arm(arm)
        found, joint = linear_projection(self._one_way_scores().averaged(code), values)
        names, notes = ["Intercept", *names], self._whom_notes()
        warn_of(notes)
        return projection_frame(found, joint, names, self._label(code), notes, alpha)
