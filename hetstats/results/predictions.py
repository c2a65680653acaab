"""The effect as a function of the covariates: its values, its bands and its plot."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from hetstats.designs.scores import Scores
from hetstats.errors import DataError, check_between, check_choice, warn_of
from hetstats.estimation.draws import REPS
from hetstats.estimation.estimates import Estimates
from hetstats.estimation.records import HypothesisTest
from hetstats.estimation.tails import holm
from hetstats.inputs.newdata import column_at_rows, covariate_names, covariates_at
from hetstats.inputs.roles import SECOND_CLUSTER
from hetstats.linalg import Array
from hetstats.questions.averages import average_effects
from hetstats.questions.effect import EffectFunction, ShrunkenEffect, Where
from hetstats.questions.groups import make_groups
from hetstats.questions.modifiers import modifier_tests
from hetstats.questions.shapes import ShapeSpace
from hetstats.reporting import plots
from hetstats.reporting.forest import forest
from hetstats.reporting.labels import Labels
from hetstats.results.answers.frames import CovariateFrame, covariate_frame
from hetstats.results.answers.prediction import Prediction
from hetstats.results.answers.prediction_doubts import extrapolation_notes, range_notes
from hetstats.results.answers.profiles import Profile
from hetstats.results.answers.subgroups import effect_columns
from hetstats.results.diagnostics import Diagnosed
from hetstats.results.findings import Findings
from hetstats.typing import Axes, Data, Figure, Label, Scale


class Predicting(Diagnosed):
    """What any result says of tau(x): by the scores, unless its test fitted its own."""

    # What of the outcome the effect is on.
    _of: ClassVar[str] = ""

    def __init__(self, findings: Findings) -> None:
        super().__init__(findings)
        self._shrunken: dict[int, ShrunkenEffect] = {}

    def predict(self, newdata: Data | None = None) -> pd.Series | pd.DataFrame:
        """The effect at each row of ``newdata``, or of the fitted data.

        After ``HetTest``, ``VarianceTest`` and ``UnobservedHetTest`` it is the test's own fit.
        Otherwise it is shrunken, and keeps only the variation that the data support. It is NaN
        where a covariate is missing, or has a level that only one arm of a series has. With several
        arms, the result has a column for each.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The covariates at the rows to predict. The default is the fitted rows.
        """
        covariates, index = covariates_at(self._sample, newdata)
        levels, (effects, is_far) = self._sample.treatment.levels[1:], self._effects_at(covariates)
        self._doubt_effects(covariates, effects, is_far)
        effects = np.exp(effects) if self._is_ratio else effects
        if len(levels) > 1:
            return pd.DataFrame(effects, index, list(levels))
        return pd.Series(effects[:, 0], index, name="effect")

    def get_prediction(
        self, newdata: Data | None = None, *, arm: Label | None = None
    ) -> Prediction:
        """The effect at each row, with pointwise bands and bands uniform over these rows.

        Bands allow for any shrinkage, as far as the effect follows the shrunken fit's shapes and a
        slope in each covariate. After ``UnobservedHetTest`` they are the shrunken fit's.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The covariates at the rows to predict. The default is the fitted rows.
        arm : label, optional
            With several arms, the one to compare with the reference.
        """
        code, (covariates, index) = self._arm(arm), covariates_at(self._sample, newdata)
        found = self._prediction(code, lambda values_at: values_at(covariates), None, index)
        self._doubt_effects(covariates, found.predicted_mean, self._effect(code).is_far(covariates))
        return found

    def modifiers(self) -> CovariateFrame:
        """For each covariate, the adaptive test over its curve and its interactions.

        A row asks whether the effect varies with that covariate when the others are held fixed.
        ``pvalue_adjusted`` is Holm's adjustment of ``pvalue``.
        """
        return self._exported_modifiers(self._modifiers)

    def effect_curve(
        self,
        covariate: str | None = None,
        *,
        by: str | None = None,
        alpha: float = 0.05,
        arm: Label | None = None,
    ) -> pd.DataFrame:
        """The effect along a covariate, averaged over the sample's values of the others.

        Parameters
        ----------
        covariate : str, optional
            The default is the one with the strongest evidence of modifying the effect. With no
            covariates, or several arms and no ``arm``, it is each arm's average effect instead.
        by : str, optional
            Another covariate. Each of its subgroups gets a curve, averaged over its own rows.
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
        if by is None:
            return self._curve(covariate, alpha, arm)[0]
        return pd.concat(self._curves(covariate, by, alpha, arm)[0], names=[by])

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
        """Plot ``effect_curve()`` with the average, and where each arm lies; return the Figure.

        Without a ``covariate``, a test that shows no average draws ``plot_null`` instead.

        Parameters
        ----------
        covariate : str, optional
            The default is the one with the strongest evidence of modifying the effect. With no
            covariates, or several arms and no ``arm``, it is each arm's average effect instead.
        by : str, optional
            Another covariate. Each of its subgroups gets a curve, averaged over its own rows.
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
        averages, words, scale = self._findings.averages, Labels(labels), self._findings.scale
        if by is not None:
            frames, code, discrete = self._curves(covariate, by, alpha, arm)
            shown = {
                f"{words.within(by)}: {words.level(by, level)}": own.set_axis(
                    words.levels(str(covariate), own.index) if discrete else own.index
                )
                for level, own in frames.items()
            }
            names = words.within(str(covariate)), words.within(self._label(code, scale))
            look = {"at_levels": discrete, "is_ratio": self._is_ratio}
            return plots.curves(shown, names, ax, **look, keywords=keywords)
        if averages is None and covariate is None and arm is None:
            return self.plot_null(None, labels=labels, ax=ax, **keywords)
        frame, chosen, discrete = self._curve(covariate, alpha, arm)
        name = str(frame.index.name)
        along, effect = words.within(name), words.within(self._label(chosen, scale))
        if chosen is None:
            return forest(frame, (effect, along), ax, is_ratio=self._is_ratio, keywords=keywords)
        found = (
            averages.overall.estimate[chosen - 1] if averages else self._average(chosen).estimate[0]
        )
        return plots.banded_curve(
            np.array(words.levels(name, frame.index) if discrete else frame.index),
            frame.set_axis([*frame.columns[:6], *map(words.within, frame.columns[6:])], axis=1),
            (along, effect),
            alpha,
            ax,
            average=np.exp(found) if self._is_ratio else found,
            style="points" if discrete else "line",
            is_ratio=self._is_ratio,
            keywords=keywords,
        )

    @property
    def _scores(self) -> Scores:
        return self._findings.design.scores

    def _average(self, code: int) -> Estimates:
        return average_effects(self._scores, [code])

    def _scores_effect(self, code: int) -> ShrunkenEffect:
        if code not in self._shrunken:
            scores = self._one_way_scores()
            space = ShapeSpace(scores.nuisance, self.reps or REPS, self._findings.seed)
            self._shrunken[code] = ShrunkenEffect(space, scores.efficient(code))
        return self._shrunken[code]

    def _one_way_scores(self) -> Scores:
        if self._sample.has(SECOND_CLUSTER.name):
            raise DataError(
                "This regresses scores whose errors are clustered in one way, so it cannot honour "
                "two-way clusters. Use subgroups() and params, or cluster in one way."
            )
        return self._scores

    def _effect(self, code: int) -> EffectFunction:
        return self._scores_effect(code)

    def _varying(self) -> ShrunkenEffect:
        """The scores whose effect ``constant`` is about."""
        return self._scores_effect(1)

    @property
    def _is_ratio(self) -> bool:
        return self._findings.scale == "ratio"

    def _effects_at(self, covariates: Array) -> tuple[Array, Array]:
        """Each arm's effect at some rows, and whether it extrapolates there."""
        effects = list(map(self._effect, range(1, max(len(self._sample.treatment), 2))))
        return np.column_stack([own.at(covariates) for own in effects]), effects[0].is_far(
            covariates
        )

    @cached_property
    def _modifiers(self) -> pd.DataFrame:
        self._sample.require_memory("Testing each modifier")
        if len(self._sample.treatment) > 2:
            raise DataError(
                "With several arms, only HetTest tests each modifier. Fit one, or pick two arms "
                "with treated= and reference=."
            )
        tests = modifier_tests(self._varying(), covariate_names(self._sample))
        return modifiers_frame(tests, ["statistic", "pvalue"])

    def _exported_modifiers(self, frame: pd.DataFrame) -> CovariateFrame:
        notes = ["Each row tests that the effect does not vary with its covariate, given the rest."]
        notes += [str(note) for note in self.notes if note.doubt]
        return covariate_frame(
            frame, f"{self._label(None, self._findings.scale)}: what modifies it", notes
        )

    @property
    def _largest_effect(self) -> float:
        """The largest effect that the observed outcomes allow; a slope and a ratio have none."""
        is_free = len(self._sample.treatment) == 1 or self._is_ratio
        return np.inf if is_free else self._sample.outcome_range

    def _doubt_effects(self, covariates: Array, effects: Array, is_far: Array) -> None:
        notes = extrapolation_notes(self._sample, covariates, is_far)
        warn_of(notes + range_notes("The predicted effect", effects, self._largest_effect))

    def _prediction(
        self, code: int, where: Where, along: str | None, index: pd.Index
    ) -> Prediction:
        band, seed = self._effect(code).band(where, along), self._findings.seed
        return Prediction(band, index, self._sample.df, seed, self._largest_effect, self._is_ratio)

    def _measure(self, scale: Scale) -> str:
        if scale == "difference":
            return "Effect" if self._sample.instrument is None else "Complier effect"
        ratio = "Risk ratio" if self._sample.binary_outcome else "Ratio of means"
        return "Odds ratio" if scale == "odds" else ratio

    def _label(self, code: int | None, scale: Scale = "difference") -> str:
        treatment, outcome = self._sample.treatment, self._sample.labels["outcome"]
        level = f" = {treatment.levels[code]}" if code and len(treatment) > 2 else ""
        if scale != "difference":
            return f"{self._measure(scale)} for {outcome}, by {treatment.name}{level}"
        return f"{self._measure(scale)} of {treatment.name}{level} on {self._of}{outcome}"

    def _curve(
        self, covariate: str | None, alpha: float, arm: Label | None
    ) -> tuple[pd.DataFrame, int | None, bool]:
        """A plot's numbers, their arm unless they are all the arms', and whether at levels."""
        names, alpha = covariate_names(self._sample), check_between("alpha", alpha, 0, 1)
        arms, averages = self._sample.treatment, self._findings.averages
        if covariate is None and (not names or (arm is None and len(arms) > 2)):
            codes = range(1, max(len(arms), 2))
            found = average_effects(self._scores, codes) if averages is None else averages.overall
            versus = [f"{own} vs {arms.levels[0]}" for own in arms.levels[1:]] or ["per unit"]
            columns = effect_columns(found, alpha, self._findings.scale)
            del columns["pvalue"]
            return pd.DataFrame(columns, pd.Index(versus, name=arms.name)), None, True
        if covariate is None:
            ranked = self.modifiers().sort_values(["pvalue", "statistic"], ascending=[True, False])
            covariate = str(ranked.index[0])
        check_choice("covariate", covariate, names)
        code = self._arm(arm)
        profile = Profile.of(self._sample, covariate)
        frame = self._along(profile, code, alpha)
        return frame.assign(**profile.arm_counts()), code, profile.discrete

    def _curves(
        self, covariate: str | None, by: str, alpha: float, arm: Label | None
    ) -> tuple[dict[Label, pd.DataFrame], int, bool]:
        """A curve for each subgroup of a covariate. The fit knows nothing of any other column."""
        names, code = covariate_names(self._sample), self._arm(arm)
        check_choice("covariate", covariate, names)
        check_choice("by", by, [name for name in names if name != covariate])
        profile = Profile.of(self._sample, str(covariate))
        groups = make_groups(column_at_rows(self._sample, by, {})[1], by, None)
        frames = {
            groups.shown.get(label, label): self._along(
                replace(profile, among=groups.codes == place), code, alpha
            )
            for place, label in enumerate(groups.labels)
        }
        return frames, code, profile.discrete

    def _along(self, profile: Profile, code: int, alpha: float) -> pd.DataFrame:
        index = pd.Index(profile.values, name=profile.name, tupleize_cols=False)
        frame = self._prediction(code, profile.means, profile.name, index).summary_frame(alpha)
        frame.columns = ["effect", "std_err", "ci_lower", "ci_upper", *frame.columns[4:]]
        return frame


def modifiers_frame(tests: Sequence[HypothesisTest], fields: Sequence[str]) -> pd.DataFrame:
    rows = [[getattr(test, name) for name in fields] for test in tests]
    frame = pd.DataFrame(rows, pd.Index([test.name for test in tests], name="covariate"), fields)
    return frame.assign(pvalue_adjusted=holm(frame["pvalue"]))
