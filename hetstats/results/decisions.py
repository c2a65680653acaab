"""Whom to treat: a ranking of the rows, and a rule."""

import numpy as np
import pandas as pd

from hetstats import limits
from hetstats.errors import DataError, Note, check_between, check_count, warn_of
from hetstats.estimation.adaptive.targeting import percentiles
from hetstats.estimation.draws import seed_from
from hetstats.inputs.formula.scope import caller_namespace
from hetstats.inputs.frames.values import as_ranks
from hetstats.inputs.newdata import column_at_rows
from hetstats.inputs.sample import Sample
from hetstats.linalg import Array
from hetstats.nuisance.overlap import Overlap
from hetstats.questions.groups import Grouped
from hetstats.questions.targeting import rates_by, sequential_priority
from hetstats.results.answers.targeting import Targeting, characteristics_of, targeting_frame
from hetstats.results.averages import Averaging
from hetstats.typing import Column, Label, Seed

# AUTOC missed its level on the development design whose propensities come this near to 0 or 1.
THIN_OVERLAP = 0.05


class Deciding(Averaging):
    """What any result says of whom to treat."""

    def targeting(
        self,
        groups: int = 4,
        by: Column | None = None,
        *,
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
        sample.require_memory("Targeting")
        scores = self._one_way_scores()
        if by is None:
            seed = self._findings.seed if rng is None else seed_from(rng)
            name, priority = (
                "predicted effect",
                sequential_priority(self._scores_effect(code), seed),
            )
            ranking = (
                "Each row was ranked by a fit to earlier folds alone; the first fold's "
                f"{np.isnan(priority).sum():,} rows only train."
            )
        else:
            if rng is not None:
                raise DataError("A score in by= needs no folds, so it cannot honour rng=.")
            name, column = column_at_rows(sample, by, caller_namespace(0))
            priority, ranking = (
                _own_priority(sample, name, column),
                f"The rows are ranked by {name}.",
            )

        group, ranked = np.full(sample.nobs, -1), ~np.isnan(priority)
        kept, group[ranked] = np.unique((priority[ranked] * count).astype(int), return_inverse=True)
        if by is not None:
            self._doubt_groups(name, group, code)
        overlap = self._adjusted.overlap or Overlap.of(scores.sample, scores.nuisance.propensity)
        if len(sample.arms) > 1 and min(overlap.low, 1 - overlap.high) < THIN_OVERLAP:
            text = (
                "AUTOC leans on the first few rows, and some propensities are extreme, so its "
                "p-value may be too small. Qini's is the safer one."
            )
            warn_of([Note(text, doubt=True)])
            ranking += f" Warning: {text}"
        labels = [f"{number}" for number in range(1, len(kept) + 1)]
        labels[0], labels[-1] = f"{labels[0]} (lowest)", f"{labels[-1]} (highest)"
        return targeting_frame(
            self._subgroups(None, Grouped(name, group, [*labels], {}), code, alpha, "difference"),
            rates_by(scores.averaged(code), priority),
            characteristics_of(scores.nuisance.columns, sample.rows, group),
            ranking,
        )


def _own_priority(sample: Sample, name: str, column: pd.Series) -> Array:
    if gaps := int(column.isna().sum()):
        raise DataError(f"The score {name} is missing in {gaps:,} of the fitted rows.")
    values = as_ranks(column, name)
    if values.min() == values.max():
        raise DataError(f"The score {name} is the same for everyone, so it ranks no one.")
    return percentiles(values, sample.rows.case_weights)
