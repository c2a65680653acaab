"""Whom to treat: a ranking of the rows, and a rule."""

from typing import get_args

import numpy as np
import pandas as pd

from hetstats import limits
from hetstats.errors import DataError, Note, check_between, check_choice, check_count, warn_of
from hetstats.estimation.adaptive.targeting import percentiles
from hetstats.estimation.draws import seed_from, with_progress
from hetstats.inputs.formula.scope import caller_namespace
from hetstats.inputs.frames.values import as_ranks
from hetstats.inputs.newdata import column_at_rows
from hetstats.inputs.sample import Sample
from hetstats.linalg import Array
from hetstats.nuisance.overlap import Overlap
from hetstats.questions.groups import Grouped
from hetstats.questions.policy import Gains, judged_rule
from hetstats.questions.targeting import priority_groups, rates_by, sequential_priority
from hetstats.results.answers.policy import Policy, policy_frame
from hetstats.results.answers.targeting import Targeting, characteristics_of, targeting_frame
from hetstats.results.averages import Averaging
from hetstats.typing import Column, Goal, Label, Seed

# AUTOC missed its level on the development design whose propensities come this near to 0 or 1.
THIN_OVERLAP = 0.05


class Deciding(Averaging):
    """What any result says of whom to treat."""

    def targeting(
        self,
        groups: int = 4,
        by: Column | None = None,
        *,
        repeats: int = 1,
        alpha: float = 0.05,
        rng: Seed | None = None,
        arm: Label | None = None,
    ) -> Targeting:
        """Effects by priority group (GATES), who is in them (CLAN), and AUTOC and Qini (RATE).

        Parameters
        ----------
        groups : int, default 4
            The number of groups, of equal weight. Ties in ``by`` stay together, and may leave
            fewer.
        by : str or array_like, optional
            Your own score, highest first, made without these rows' outcomes: numbers, or an
            ordered categorical. The default is the predicted effect: the rows are dealt into five
            folds, and each but the first is ranked by a fit to the earlier ones.
        repeats : int, default 1
            Deal the folds so many times, and average the estimates and their variances. With 20
            the seed hardly matters, and the p-values are cautious.
        alpha : float, default 0.05
            One less the coverage of the intervals.
        rng : int or Generator, optional
            The seed of the folds. The default is the fit's.
        arm : label, optional
            With several arms, the one to compare with the reference.

        Returns
        -------
        Targeting
            A DataFrame, with ``.equality``, ``.autoc``, ``.qini``, ``.characteristics()``,
            ``.summary()`` and ``.plot()``.
        """
        sample, alpha, code = self._sample, check_between("alpha", alpha, 0, 1), self._arm(arm)
        count = check_count("groups", groups, 2, limits.SUBGROUPS)
        repeats = check_count("repeats", repeats, 1, limits.SPLITS)
        sample.require_memory("Targeting")
        scores = self._one_way_scores()
        if by is None:
            name, (priorities, ranking) = "predicted effect", self._rankings(code, repeats, rng)
        elif rng is not None or repeats > 1:
            option = "repeats=" if rng is None else "rng="
            raise DataError(f"A score in by= needs no folds, so it cannot honour {option}.")
        else:
            name, column = column_at_rows(sample, by, caller_namespace(0))
            priorities = [_own_priority(sample, name, column)]
            ranking = f"The rows are ranked by {name}."

        first, *others = splits = priority_groups(priorities, count)
        if by is not None:
            self._doubt_groups(name, first, code)
        overlap = self._adjusted.overlap or Overlap.of(scores.sample, scores.nuisance.propensity)
        if len(sample.arms) > 1 and min(overlap.low, 1 - overlap.high) < THIN_OVERLAP:
            text = (
                "AUTOC leans on the first few rows, and some propensities are extreme, so its "
                "p-value may be too small. Qini's is the safer one."
            )
            warn_of([Note(text, doubt=True)])
            ranking += f" Warning: {text}"
        labels = [f"{number + 1}" for number in range(first.max() + 1)]
        labels[0], labels[-1] = f"{labels[0]} (lowest)", f"{labels[-1]} (highest)"
        grouped = Grouped(name, first, [*labels], {})
        return targeting_frame(
            self._subgroups(None, grouped, code, alpha, "difference", others),
            rates_by(scores.averaged(code), priorities),
            characteristics_of(scores.nuisance.columns, sample.rows, splits),
            ranking,
        )

    def policy(
        self,
        cost: float = 0,
        depth: int = 2,
        goal: Goal = "raise",
        *,
        alpha: float = 0.05,
        rng: Seed | None = None,
        arm: Label | None = None,
    ) -> Policy:
        """A short rule of whom to treat, and what it gains on rows that it has not seen.

        The rule is the tree with the largest doubly robust gain on three fifths of the rows, with
        each row's score shrunk towards its prediction. Its gain is measured on the rest.

        Parameters
        ----------
        cost : float, default 0
            The cost of treating one person, in the outcome's units.
        depth : {1, 2}, default 2
            The most conditions that decide any one person.
        goal : {"raise", "lower"}, default "raise"
            What the treatment should do to the outcome: "lower" for a bad one, such as death.
        alpha : float, default 0.05
            One less the coverage of the intervals.
        rng : int or Generator, optional
            The seed of the split. The default is the fit's.
        arm : label, optional
            With several arms, the one to compare with the reference.

        Returns
        -------
        Policy
            A DataFrame of the gains, with ``.rule``, ``.share``, ``.predict()``,
            ``.gain_over_all``, ``.gain_over_none`` and ``.summary()``.
        """
        sample, alpha, code = self._sample, check_between("alpha", alpha, 0, 1), self._arm(arm)
        cost, depth = (
            check_between("cost", cost, -np.inf, np.inf),
            check_count("depth", depth, 1, 2),
        )
        check_choice("goal", goal, get_args(Goal))
        sample.require_memory("A rule")
        gains = Gains(self._one_way_scores().averaged(code), 1 if goal == "raise" else -1, cost)
        rule, found, unseen = judged_rule(self._scores_effect(code), gains, depth, self._seed(rng))
        text = (
            f"The goal is to {goal} {self._of}{sample.labels['outcome']}, at a cost of {cost:g} "
            f"for each person treated. The gains are per person, on {unseen:,} rows that the rule "
            "has not seen."
        )
        warn_of(whom := self._whom_notes())
        title = f"{self._label(code)}: whom to treat"
        return policy_frame(rule, found, sample, title, [Note(text), *whom], alpha)

    def _seed(self, rng: Seed | None) -> int:
        return self._findings.seed if rng is None else seed_from(rng)

    def _rankings(self, code: int, repeats: int, rng: Seed | None) -> tuple[list[Array], str]:
        """Each split's priorities, and a sentence on how they were made."""
        seeds = with_progress(range(first := self._seed(rng), first + repeats), repeats, "Splits")
        priorities = [sequential_priority(self._scores_effect(code), seed) for seed in seeds]
        text = (
            "Each row was ranked by a fit to earlier folds alone; the first fold's "
            f"{np.isnan(priorities[0]).sum():,} rows only train."
        )
        return priorities, text + f" All is averaged over {repeats} splits." * (repeats > 1)


def _own_priority(sample: Sample, name: str, column: pd.Series) -> Array:
    if gaps := int(column.isna().sum()):
        raise DataError(f"The score {name} is missing in {gaps:,} of the fitted rows.")
    values = as_ranks(column, name)
    if values.min() == values.max():
        raise DataError(f"The score {name} is the same for everyone, so it ranks no one.")
    return percentiles(values, sample.rows.case_weights)
