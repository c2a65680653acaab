"""A fit's effect within groups, on any scale, beside each arm's size and mean."""

from collections.abc import Sequence
from typing import get_args

import numpy as np
import pandas as pd

from hetstats.designs.ratio import check_scale
from hetstats.errors import Note, check_choice, listing, warn_of
from hetstats.estimation.estimates import Estimates, mean_over_splits
from hetstats.linalg import Array
from hetstats.questions.averages import AverageEffects, average_effects
from hetstats.questions.groups import (
    Grouped,
    arm_summaries,
    follow_the_fit,
    mean_summaries,
    smallest_arm,
)
from hetstats.questions.ratios import log_ratios
from hetstats.results.answers.subgroups import Subgroups, effect_columns, subgroups_frame
from hetstats.results.predictions import Predicting
from hetstats.series.averages import precision_notes
from hetstats.typing import Scale


class Grouping(Predicting):
    """What subgroups and priority groups share."""

    def _chosen_scale(self, scale: Scale | None) -> Scale:
        scale = self._findings.scale if scale is None else scale
        check_choice("scale", scale, get_args(Scale))
        if scale != "difference":
            check_scale(self._sample, self._findings.design.outcome, scale)
        return scale

    def _whom_notes(self) -> list[Note]:
        """Whom the scores describe, and the doubt if that is beyond their reach."""
        scores = self._scores
        reach = scores.estimand.reach_notes(scores.sample, scores.nuisance.propensity)
        return scores.estimand.notes + reach

    def _doubt_groups(self, name: str, group: Array, code: int) -> None:
        covariates = self._sample.rows.covariates
        if follow_the_fit(group, self._effects_at(covariates)[0][:, code - 1], covariates):
            text = (
                f"The groups of {name} follow this fit's own predictions, so their effects differ "
                "by construction and the p-values are far too small. Group by something fixed "
                "before the fit, or by predictions made from other data."
            )
            warn_of([Note(text, doubt=True)])

    def _subgroups(
        self,
        own: AverageEffects | None,
        groups: Grouped,
        code: int,
        alpha: float,
        scale: Scale,
        repeats: Sequence[Array] = (),
    ) -> Subgroups:
        """The table of these groups: by the scores, unless the fit has its ``own`` way.

        ``repeats`` are the same groups from other splits of the rows, to average over.
        """
        sample, splits, outcome = (
            self._sample,
            [groups.codes, *repeats],
            self._findings.design.outcome,
        )
        names = [f"the subgroup {label} of {groups.name}" for label in groups.labels]
        effects = [self._group_effects(own, group, code, scale, names) for group in splits]
        found, (_, overall, notes) = mean_over_splits([each[0] for each in effects]), effects[0]
        arms = mean_summaries([arm_summaries(sample, outcome, group, code) for group in splits])
        whole = arm_summaries(sample, outcome, 0 * groups.codes, code)
        compared = 0, min(code, len(sample.arms) - 1)
        units = np.min([smallest_arm(sample.rows, group, compared) for group in splits], axis=0)
        if scale != "difference":
            means = arms[["mean_treated", "mean_reference"]].round(12)
            is_flat = means.isin([0, 1] if scale == "odds" else [0]).any(axis=1).to_numpy()
            units = np.where(is_flat, 0, units)
            notes += _eventless_notes([names[at] for at in np.flatnonzero(is_flat)], scale)
        warn_of(notes)

        index = pd.Index(groups.labels, name=groups.name, tupleize_cols=False)
        table = subgroups_frame(found, index, arms, units, alpha, scale)
        table._overall = whole.assign(**effect_columns(overall, alpha, scale))
        table._notes, table._shown = notes, {groups.name: groups.shown}
        table._outcome, table._effect_label = sample.labels["outcome"], self._label(code, scale)
        table._quantity, table._arms = self._measure(scale), ["Treated", "Reference"]
        if sample.instrument is not None:
            table._arms = [
                f"{sample.arms.name} = {sample.arms.levels[at]}" for at in compared[::-1]
            ]
        return table

    def _group_effects(
        self, own: AverageEffects | None, group: Array, code: int, scale: Scale, names: list[str]
    ) -> tuple[Estimates, Estimates, list[Note]]:
        """The groups' effects and everyone's; of a ratio, their logs."""
        if scale != "difference":
            found, overall = (log_ratios(self._scores, code, scale, by) for by in (group, None))
            return found, overall, self._whom_notes()
        if own is None or own.by_group is None:
            found, overall = average_effects(self._scores, [code], group), self._average(code)
            notes = self._whom_notes()
        else:
            (found, notes), overall = own.by_group(code, group), self._own_average(own, code)
            notes = [*self._findings.estimand.notes, *notes]
        if own is not None and own.unadjusted is not None:
            notes += precision_notes(found, own.unadjusted(code, group), names)
        return found, overall, notes

    def _own_average(self, own: AverageEffects, code: int) -> Estimates:
        return own.overall.mapped(np.eye(len(own.overall.estimate))[[code - 1]])


def _eventless_notes(names: Sequence[str], scale: Scale) -> list[Note]:
    what = "no events, or nothing else," if scale == "odds" else "no events"
    text = (
        f"An arm has {what} in {listing(names, 4)}, so no ratio is estimated there. Pool it with "
        "another, or use scale='difference'."
    )
    return [Note(text, doubt=True)] if names else []
