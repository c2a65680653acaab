"""The results of ``AdaptiveTest``."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hetstats import limits
from hetstats.designs.row_scores import AVERAGED
from hetstats.errors import DataError, Note, check_between, check_count, warn_of
from hetstats.estimation.adaptive.targeting import percentiles
from hetstats.estimation.draws import seed_from, simulated_pvalue
from hetstats.estimation.records import AverageEffect
from hetstats.estimation.tails import holm
from hetstats.inputs.arms import Arms, Dose
from hetstats.inputs.formula.scope import caller_namespace
from hetstats.inputs.frames.values import as_ranks
from hetstats.inputs.newdata import column_at_rows, covariate_names, covariates_at
from hetstats.inputs.sample import Sample
from hetstats.inputs.terms import terms_at_rows
from hetstats.linalg import Array
from hetstats.questions.effect import (
    EffectFit,
    regress_effect,
    shrunken_effect,
    unshrunken_effect,
)
from hetstats.questions.modifiers import modifier_evidence
from hetstats.questions.shapes import ScoredSample
from hetstats.questions.targeting import rates_by, sequential_priority
from hetstats.reporting.tables import Table
from hetstats.results.answers import linear_projection, targeting
from hetstats.results.answers.linear_projection import LinearProjection
from hetstats.results.answers.prediction import Prediction
from hetstats.results.answers.profiles import Profile
from hetstats.results.answers.targeting import Targeting
from hetstats.results.base import Findings
from hetstats.results.effect_results import AverageEffects, EffectResults
from hetstats.typing import Column, Data, Label, Seed, Target, Terms

if TYPE_CHECKING:
    from hetstats.models.base import Model

# AUTOC missed its level on the development design whose propensities come this near to 0 or 1.
THIN_OVERLAP = 0.05


class AdaptiveResults(EffectResults):
    """Five tests, a shrunken fit of the effect, and whom to treat.

    With an instrument every effect is that of compliers, and with a dose it is the slope per unit.

    Attributes
    ----------
    ate, ate_se : float
        The doubly robust average effect, and its standard error.
    first_stage, first_stage_se : float or None
        With an instrument, its average effect on the treatment.
    horizon : float or None
        The time to which the outcome's mean is restricted.
    """

    _title = "Adaptive Tests of Treatment Effect Heterogeneity"
    _source = (
        'Andrews and Ploberger, "Optimal Tests when a Nuisance Parameter is Present Only Under the '
        'Alternative", on which hetstats builds this test of its own.'
    )

    def __init__(
        self,
        model: "Model",
        findings: Findings,
        scored: ScoredSample,
        averages: AverageEffects,
        horizon: float | None,
        evidence: Sequence[str],
    ) -> None:
        super().__init__(model, findings, averages)
        self._scored, self._evidence = scored, evidence
        self.horizon = None if horizon == np.inf else horizon

    def predict(self, newdata: Data | None = None) -> pd.Series:
        """The shrunken effect at each row of ``newdata``, or of the fitted data.

        It keeps only the variation that the data support, so in a small sample it is nearly
        constant. It is NaN where a covariate is missing.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The covariates at the rows to predict. The default is the fitted rows.
        """
        covariates, index = covariates_at(self._sample, newdata)
        self._doubt_effects(covariates, effects := self._shrunken.at(covariates))
        return pd.Series(effects, index, name="effect")

    def get_prediction(self, newdata: Data | None = None) -> Prediction:
        """The shrunken effect at each row, with pointwise bands and bands uniform over these rows.

        The bands allow for the shrinkage. They cover the effect as far as it follows the shrunken
        fit's shapes and a slope in each covariate, and can miss a curve that the fit left out.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The covariates at the rows to predict. The default is the fitted rows.
        """
        covariates, index = covariates_at(self._sample, newdata)
        found = self._prediction(lambda terms_at: terms_at(covariates), [], index)
        self._doubt_effects(covariates, found.predicted_mean)
        return found

    def modifiers(self) -> pd.DataFrame:
        """For each covariate, the adaptive test over its curve and its interactions.

        A row asks whether the effect varies with that covariate when the others are held fixed.
        ``pvalue_adjusted`` is Holm's adjustment of ``pvalue``.
        """
        return self._modifiers.copy()

    def projection(self, terms: Terms | None = None, *, alpha: float = 0.05) -> LinearProjection:
        """The best linear projection of the effect, with a joint test of its slopes.

        Parameters
        ----------
        terms : str, optional
            A right-hand side, fixed before treatment. It need not be among the covariates, which
            are the default.
        alpha : float, default 0.05
            One less the coverage of the intervals.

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
        columns = np.column_stack([np.ones(sample.nobs), values])
        found = regress_effect(self._scored.sample.rows, columns, AVERAGED)
        return linear_projection.tabulate(
            found, ["Intercept", *names], self._label(0), sample.n_clusters, alpha
        )

    def targeting(
        self,
        groups: int = 4,
        by: Column | None = None,
        *,
        alpha: float = 0.05,
        rng: Seed | None = None,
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

        Returns
        -------
        Targeting
            A DataFrame, with ``.equality``, ``.autoc``, ``.qini``, ``.characteristics()``,
            ``.summary()`` and ``.plot()``.
        """
        sample, alpha = self._sample, check_between("alpha", alpha, 0, 1)
        count = check_count("groups", groups, 2, limits.SUBGROUPS)
        sample.require_memory("Targeting")
        if by is None:
            name, priority = "predicted effect", self._predicted_priority(rng)
            ranking = (
                "Each row was ranked by a fit to earlier folds alone; the first fold's "
                f"{np.isnan(priority).sum():,} rows only train."
            )
        else:
            if rng is not None:
                raise DataError("A score in by= needs no folds, so it cannot honour rng=.")
            name, column = column_at_rows(sample, by, caller_namespace(0))
            priority, ranking = self._own_priority(name, column), f"The rows are ranked by {name}."

        group, ranked = np.full(sample.nobs, -1), ~np.isnan(priority)
        kept, group[ranked] = np.unique((priority[ranked] * count).astype(int), return_inverse=True)
        if by is not None:
            self._doubt_groups(name, group, 0)
        overlap = self._chosen.overlap
        if len(sample.arms) > 1 and overlap and min(overlap.low, 1 - overlap.high) < THIN_OVERLAP:
            text = (
                "AUTOC leans on the first few rows, and some propensities are extreme, so its "
                "p-value may be too small. Qini's is the safer one."
            )
            warn_of([Note(text, doubt=True)])
            ranking += f" Warning: {text}"
        labels = [f"{number}" for number in range(1, len(kept) + 1)]
        labels[0], labels[-1] = f"{labels[0]} (lowest)", f"{labels[-1]} (highest)"
        return targeting.tabulate(
            self._subgroups(name, group, labels, 0, alpha),
            rates_by(self._scored.sample, priority),
            targeting.characteristics_of(self._chosen.nuisance.columns, sample.rows, group),
            ranking,
            self._df,
        )

    def average_effect(
        self, target: Target = "all", *, alpha: float = 0.05, arm: Label | None = None
    ) -> AverageEffect:
        """The doubly robust average of the effect; for a dose, the average slope.

        Parameters
        ----------
        target : {"all", "treated", "controls", "overlap"}, default "all"
            Whom to average over. A dose has no treated and no controls.
        alpha : float, default 0.05
            One less the coverage of the interval.
        arm : label, optional
            The treated arm. This test has only one.
        """
        treatment, has_arms = self._sample.treatment, len(self._sample.arms) > 1
        if isinstance(treatment, Dose) and target not in ("all", "overlap")[: 1 + has_arms]:
            raise DataError(f"{treatment.describe()} has no arms, so no target={target!r}.")
        if has_arms:
            return super().average_effect(target, alpha=alpha, arm=arm)
        self._contrast(arm)
        alpha = check_between("alpha", alpha, 0, 1)
        estimate, error = self._averages.estimate[0], self._averages.std_err[0]
        return AverageEffect.of(target, estimate, error, self._df, alpha)

    @cached_property
    def _shrunken(self) -> EffectFit:
        return shrunken_effect(self._scored.sample, self._scored.columns, self._scored.basis)

    @cached_property
    def _modifiers(self) -> pd.DataFrame:
        self._sample.require_memory("Testing each modifier")
        names = covariate_names(self._sample)
        mixtures = modifier_evidence(self._scored, self._shrunken, list(map(self._made_of, names)))
        rows = [
            (own.statistic, simulated_pvalue(own.statistic, own.drawn))
            if own.prior
            else [np.nan] * 2
            for own in mixtures
        ]
        frame = pd.DataFrame(rows, pd.Index(names, name="covariate"), ["statistic", "pvalue"])
        return frame.assign(pvalue_adjusted=holm(frame["pvalue"]))

    def _made_of(self, name: str) -> list[int]:
        """The basis's variables that a covariate enters."""
        side, variables = self._sample.covariates, enumerate(self._scored.columns.variables)
        return [index for index, own in variables if name in side.variables[side.used[own[0]]]]

    def _predicted_priority(self, rng: Seed | None) -> Array:
        if not self._scored.basis.variables:
            raise DataError("There are no covariates to predict the effect from; pass by=.")
        seed = self._scored.draws.seed if rng is None else seed_from(rng)
        return sequential_priority(self._scored, seed)

    def _own_priority(self, name: str, column: pd.Series) -> Array:
        if gaps := int(column.isna().sum()):
            raise DataError(f"The score {name} is missing in {gaps:,} of the fitted rows.")
        values = as_ranks(column, name)
        if values.min() == values.max():
            raise DataError(f"The score {name} is the same for everyone, so it ranks no one.")
        return percentiles(values, self._sample.rows.case_weights)

    def _effect_at(self, covariates: Array, contrast: int) -> Array:
        return self._shrunken.at(covariates)

    def _along(self, profile: Profile, contrast: int, index: pd.Index) -> Prediction:
        return self._prediction(profile.means, self._made_of(profile.name), index)

    def _prediction(
        self,
        where: Callable[[Callable[[Array], Array]], Array],
        curved: Sequence[int],
        index: pd.Index,
    ) -> Prediction:
        """The error is a root mean square: an unshrunken fit's, with the gap between the two."""
        self._sample.require_memory("A band")
        shrunken = self._shrunken
        full, root = unshrunken_effect(self._scored.sample.rows, shrunken, curved)
        terms = where(full.terms_at)
        effect = where(shrunken.terms_at) @ shrunken.coefficients
        loadings = terms @ root
        noise = np.linalg.norm(loadings, axis=1)
        error = np.hypot(noise, effect - terms @ full.coefficients)
        loadings *= (error / np.maximum(noise, 1e-300))[:, None]
        return Prediction(
            effect, error, loadings, index, self._df, self._scored.draws.seed, self._largest_effect
        )

    def _contrast(self, arm: Label | None, arms: Arms | None = None) -> int:
        arms = arms or self._sample.treatment
        if not isinstance(arms, Dose):
            return super()._contrast(arm, arms)
        if arm is not None:
            raise DataError(f"{arms.describe()} has no arms; leave out arm=.")
        return 0

    def _with_chances(self) -> Sample:
        if len(self._sample.arms) == 1:
            raise DataError(f"{self._sample.treatment.describe()} has no arms to set side by side.")
        return super()._with_chances()

    def _label(self, contrast: int | None) -> str:
        return super()._label(contrast) + ("" if self.horizon is None else ", to the horizon")

    def _fit_options(self) -> dict[str, object]:
        raise DataError(
            "AdaptiveTest has no degree and no covariance type to vary. Fit it with several "
            "adjustment= learners, and pass the results to compare()."
        )

    def _tables(self, alpha: float) -> list[Table]:
        return [*super()._tables(alpha), self._averages_table(alpha)]

    def _explanations(self) -> list[str]:
        meaning = []
        if isinstance(self._sample.treatment, Dose):
            meaning.append(f"The effect is that of one more unit of {self._sample.treatment.name}.")
        if self.horizon is not None:
            meaning.append("The effect is on the mean of the outcome, capped at the horizon.")
        return [*self._evidence, *super()._explanations(), *meaning, self._whom()]
