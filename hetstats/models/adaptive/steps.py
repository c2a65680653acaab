"""AdaptiveTest's rows, and the doubts about them."""

from dataclasses import replace
from functools import partial

import numpy as np

from hetstats.designs.fitted import FittedScores
from hetstats.designs.row_scores import CHUNK, RowScores
from hetstats.designs.scores import Scores
from hetstats.errors import Note, Quotation
from hetstats.estimation.adaptive.mixture import add_shapes
from hetstats.estimation.records import HypothesisTest
from hetstats.inputs.checks import check_noise_remains
from hetstats.inputs.sample import Rows, Sample
from hetstats.linalg import Sums
from hetstats.models.panels import NO_PRETRENDS, PRETRENDS, earlier_scores
from hetstats.nuisance.columns import ScaledColumns
from hetstats.nuisance.diagnosis import imbalance
from hetstats.nuisance.fit import NuisanceFit
from hetstats.questions.averages import average_test
from hetstats.questions.effect import ShrunkenEffect
from hetstats.questions.shapes import mixture_test
from hetstats.questions.signs import extreme_regions, lopsidedness
from hetstats.questions.words import WORTH_DESCRIBING, evidence_of_variation, region_in_words

ADAPTIVE_NULLS = {
    "zero_conditional": "{} is zero for all X",
    "constant": "{} is the same for all X",
    "zero_average": "Average {} is zero",
    "nonnegative": "{} is nowhere negative",
    "nonpositive": "{} is nowhere positive",
}
# The skewness of the scores' sum that most samples exceed on the one development design where the
# level was missed, real earnings at n = 1,000, and few on the others.
SKEWED = 0.04
# With fewer units than these, in all or for each covariate, the smoother can miss enough of the
# confounding to raise the size by half or more.
FEW_TO_LEARN, UNITS_EACH = 500, 100
# Where one arm's errors have this many times the other's variance, and each covariate has that few
# units, the size passes 7.5%. It holds without the fitted baseline and the precision weights.
UNEQUAL_NOISE = 3.0


def _row(name: str, sample: Sample) -> tuple[str, str]:
    """A row's name, and its null in words."""
    text = ADAPTIVE_NULLS[name].format("effect" if sample.instrument is None else "complier effect")
    return name, text[0].upper() + text[1:]


def _squares(scores: FittedScores, effect: float, rows: Rows) -> Sums:
    variance, outcome = scores.randomness(rows).variance, scores.outcome
    errors = outcome.net(rows) - effect * scores.treatment.net(rows)
    weights = outcome.response.weights(rows) * variance
    return weights @ errors**2, weights @ outcome.response.values(rows) ** 2


def check_scores(scores: FittedScores, effect: float) -> None:
    """Refuse an exact fit. Squares are compared, since a penalty leaves a trace of the outcome."""
    noise, total = scores.sample.total(partial(_squares, scores, effect), CHUNK)
    check_noise_remains(scores.sample, noise, total)


def five_tests(
    scores: Scores, effect: ShrunkenEffect, relative: ShrunkenEffect | None
) -> tuple[list[HypothesisTest], list[str]]:
    """The rows, and where the evidence against each null lies.

    Only ``constant`` depends on the scale. On a ratio's, it is of the ``relative`` effect.
    """
    sample, space = scores.sample, effect.space
    average = average_test(scores, space.draws, *_row("zero_average", sample), [1])
    zero, constant = space.mixtures(2)
    shapes, source = effect.shapes, space.source(effect.scores.unit_free)
    add_shapes(source, shapes, zero, None if relative else constant)
    extremes = extreme_regions(space, effect.scores, source, zero.signs)
    if relative:
        space.weigh(relative.scores.unit_free, relative.shapes, space.mixtures(1)[0], constant)
    tests = [
        mixture_test(*_row("zero_conditional", sample), zero),
        mixture_test(*_row("constant", sample), constant),
        average,
    ]
    evidence = evidence_of_variation(space, constant, tests[1])
    for word, own in zip(("negative", "positive"), extremes, strict=True):
        tests.append(
            HypothesisTest.simulated(*_row(f"non{word}", sample), own.statistic, own.drawn)
        )
        if tests[-1].pvalue <= WORTH_DESCRIBING:
            where = region_in_words(space, own.region)
            # A region's edge is one row's value of a covariate.
            evidence.append(Quotation(f"The effect looks most clearly {word} {where}."))
    return tests, evidence


def pretrends(scores: Scores, effect: ShrunkenEffect) -> list[HypothesisTest]:
    """In a panel, ``zero_conditional`` before adoption."""
    if scores.sample.panel is None:
        return []
    if (before := earlier_scores(scores)) is None:
        return [NO_PRETRENDS]
    (zero,) = effect.space.mixtures(1)
    effect.space.weigh(before.unit_free, replace(effect, scores=before).shapes, zero)
    return [mixture_test(*PRETRENDS, zero)]


def skewness_notes(scores: RowScores) -> list[Note]:
    """A doubt, where a skewed outcome meets a rare arm: random signs assume symmetric scores."""
    sample = scores.sample
    other = "" if sample.binary_outcome else ", or test a less skewed outcome, such as a log"
    text = (
        f"{sample.labels['outcome']} is skewed, and one arm is rare at some X. The first two rows "
        "may then reject a true null up to twice as often as they should. Check with "
        f"placebo(assignment='propensity'){other}."
    )
    return (
        [Note(text, doubt=True)] if len(sample.arms) > 1 and lopsidedness(scores) > SKEWED else []
    )


def _noise_by_arm(fit: NuisanceFit, rows: Rows) -> Sums:
    weights = fit.response.weights(rows) * (rows.arm == np.arange(len(fit.shares))[:, None])
    return weights @ fit.residual(rows) ** 2, weights.sum(axis=1)


def _is_unequal(scores: Scores) -> bool:
    if not isinstance(scores, FittedScores):
        return False
    variances = np.divide(*scores.sample.total(partial(_noise_by_arm, scores.outcome), CHUNK))
    return bool(variances.max() > UNEQUAL_NOISE * variances.min())


def small_sample_notes(scores: Scores) -> list[Note]:
    """A doubt, where the arms differ in X or in their noise, and each covariate has few units."""
    sample = scores.sample
    units, kind = sample.n_clusters or sample.nobs, "clusters" if sample.n_clusters else "rows"
    needed = UNITS_EACH * len(ScaledColumns.of(sample).variables)
    if units < max(FEW_TO_LEARN, needed) and (len(sample.arms) == 1 or imbalance(sample)):
        text = (
            f"With only {units} {kind} to learn how {sample.arms.name} depends on X, some "
            "confounding may remain, and a true null may be rejected too often, that of a zero "
            "average most. Read a p-value near 0.05 as no evidence."
        )
    elif units < needed and _is_unequal(scores):
        text = (
            f"With only {units} {kind} for these covariates, and one arm much noisier than the "
            "other, the first two rows may reject a true null up to three times as often as they "
            "should. Use fewer covariates, or HetTest."
        )
    else:
        return []
    return [Note(text, doubt=True)]
