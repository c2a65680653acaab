"""AdaptiveTest's rows, and the doubts about them."""

from functools import partial

import numpy as np

from hetstats.designs.row_scores import AVERAGED, CHUNK, EffectScores, constant_effect
from hetstats.designs.scores import Effects, Response
from hetstats.errors import NO_COVARIATES, Note
from hetstats.estimation.adaptive.mixture import Mixture, add_shapes
from hetstats.estimation.adaptive.regions import all_regions, extremes, skewness
from hetstats.estimation.adaptive.shapes import all_shapes
from hetstats.estimation.adaptive.sums import moments, sign_batches
from hetstats.estimation.averages import Estimates, zero_mean_draws
from hetstats.estimation.draws import Draws
from hetstats.estimation.records import HypothesisTest
from hetstats.inputs.checks import check_noise_remains, weak_instrument_notes
from hetstats.inputs.sample import Rows, Sample
from hetstats.linalg import Array, Sums, sum_by
from hetstats.models.smooth_steps import robust_averages, zero_average
from hetstats.nuisance.columns import Columns
from hetstats.nuisance.diagnosis import imbalance
from hetstats.nuisance.smooth import CHANCES
from hetstats.publishing.digest import Quotation
from hetstats.questions.effect import regress_effect
from hetstats.questions.shapes import ScoredSample
from hetstats.questions.words import WORTH_DESCRIBING, evidence_of_variation, region_in_words
from hetstats.results.effect_results import AverageEffects
from hetstats.typing import Target

NULLS = {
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
FEW_UNITS, UNITS_EACH = 500, 100


def _row(name: str, sample: Sample) -> tuple[str, str]:
    """A row's name, and its null in words."""
    text = NULLS[name].format("effect" if sample.instrument is None else "complier effect")
    return name, text[0].upper() + text[1:]


def _noise(outcome: Response, effect: float, rows: Rows) -> Sums:
    scores = EffectScores.of(rows)
    residual = scores.signal - effect * scores.exposure
    return residual @ residual, np.abs(scores.expected) @ outcome.values(rows) ** 2


def check_scores(sample: Sample, outcome: Response) -> None:
    """Refuse an exact fit. Squares are compared, since a penalty leaves a trace of the outcome."""
    noise, total = sample.total(partial(_noise, outcome, constant_effect(sample)[0]), CHUNK)
    check_noise_remains(sample, noise, total)


def mixture_tests(scored: ScoredSample) -> tuple[list[HypothesisTest], list[str]]:
    """The rows ``zero_conditional`` and ``constant``, and where the second's evidence lies."""
    signs, shapes = sign_batches(scored.draws), all_shapes(scored.basis, scored.strongest)
    zero, constant = Mixture(signs), Mixture(signs)
    add_shapes(scored.source(), shapes, zero, constant)
    first, second = (_row(name, scored.sample) for name in ("zero_conditional", "constant"))
    tests = [HypothesisTest.simulated(*first, zero.statistic, zero.drawn)]
    tests.append(
        HypothesisTest.simulated(*second, constant.statistic, constant.drawn)
        if shapes
        else HypothesisTest(*second, reason=NO_COVARIATES)
    )
    return tests, evidence_of_variation(scored, constant, tests[1])


def _squared_residuals(effect: float, rows: Rows) -> Sums:
    units = sum_by(rows.cluster, EffectScores.of(rows, AVERAGED).residual(effect))
    return (units @ units,)


def _slopes_by_group(sample: Sample, contrast: int, group: Array) -> tuple[Estimates, list[Note]]:
    indicators = 1.0 * (group[:, None] == np.arange(group.max() + 1))
    return regress_effect(sample.rows, indicators, AVERAGED), []


def averages(effects: Effects, target: Target, sample: Sample) -> AverageEffects:
    """The doubly robust averages of the effect; for a dose, of the slope."""
    if len(sample.arms) > 1:
        return robust_averages(effects, target)
    effect, exposure = constant_effect(sample, AVERAGED)
    (squares,) = sample.total(partial(_squared_residuals, effect), CHUNK)
    units = sample.n_clusters or sample.nobs
    variance = squares / exposure**2 * units / (units - 1)
    overall = Estimates(np.array([effect]), np.array([[variance]]))
    return AverageEffects(overall, None, partial(_slopes_by_group, sample))


def average_test(
    effects: Effects, target: Target, scored: ScoredSample, found: Estimates
) -> HypothesisTest:
    """The row ``zero_average``: HetTest's doubly robust one, or the same for a dose."""
    sample, row, draws = scored.sample, _row("zero_average", scored.sample), None
    if sample.in_memory:
        draws = Draws(scored.draws.reps, scored.draws.seed, effects.nuisance.sample.unit)
    if len(sample.arms) > 1:
        return zero_average(effects, target, draws, *row, [1])
    effect, drawn = found.estimate[0], None
    if draws is not None:
        scores = EffectScores.of(sample.rows, AVERAGED)
        share = np.bincount(draws.unit, scores.weights * scores.exposure)
        influence = np.bincount(draws.unit, scores.residual(effect))[:, None] / share.sum()
        drawn = zero_mean_draws(found.estimate, influence, share / share.sum(), draws)
    statistic = effect**2 / found.covariance[0, 0]
    return HypothesisTest.chi_square(
        *row, statistic, 1, n_clusters=sample.n_clusters, drawn=drawn, sign=effect
    )


def sign_tests(scored: ScoredSample) -> tuple[list[HypothesisTest], list[str]]:
    """The rows ``nonnegative`` and ``nonpositive``, and the regions that speak against them."""
    sample, groups = scored.sample, all_regions(scored.basis, scored.strongest)
    source, units = scored.source(), sample.n_clusters or sample.nobs
    found = [own for (own,) in moments(source, groups, scored.draws.n_units, centred=[False])]
    skew = skewness(source, groups)
    worst = extremes(groups, found, skew, sign_batches(scored.draws), units)
    # An instrument that lowers the treatment turns every score's sign.
    direction, tests, words = 1 if constant_effect(sample)[1] > 0 else -1, [], list[str]()
    for name, sign, word in (("nonnegative", -1, "negative"), ("nonpositive", 1, "positive")):
        own = worst[sign * direction]
        tests.append(HypothesisTest.simulated(*_row(name, sample), own.statistic, own.drawn))
        if tests[-1].pvalue <= WORTH_DESCRIBING:
            where = region_in_words(scored, own.region)
            # A region's edge is one row's value of a covariate.
            words.append(Quotation(f"The effect looks most clearly {word} {where}."))
    return tests, words


def _lopsidedness(rows: Rows) -> Sums:
    scores, chances = EffectScores.of(rows), rows.fitted[CHANCES]
    rarer = np.sign(chances[:, 0] - chances[:, 1])
    return scores.weights**3 @ (rarer * scores.cube), scores.weights**2 @ scores.square


def skewness_notes(sample: Sample) -> list[Note]:
    """A doubt, where a skewed outcome meets a rare arm: random signs assume symmetric scores."""
    if len(sample.arms) == 1:
        return []
    cubes, squares = sample.total(_lopsidedness, CHUNK)
    text = (
        f"{sample.labels['outcome']} is skewed, and one arm is rare at some X. The first two rows "
        "may then reject a true null up to twice as often as they should. Check with "
        "placebo(assignment='propensity'), or test a less skewed outcome, such as a log."
    )
    return [Note(text, doubt=True)] if abs(cubes) > SKEWED * squares**1.5 else []


def small_sample_notes(sample: Sample) -> list[Note]:
    """A doubt, where few units for each covariate must show the smoother how the arms differ."""
    units, kind = sample.n_clusters or sample.nobs, "clusters" if sample.n_clusters else "rows"
    count = len(Columns.of(sample).variables)
    if units >= max(FEW_UNITS, UNITS_EACH * count) or not (
        len(sample.arms) == 1 or imbalance(sample)
    ):
        return []
    text = (
        f"With only {units} {kind} to learn how {sample.arms.name} depends on X, some confounding "
        "may remain, and a true null may be rejected too often, that of a zero average most."
    )
    return [Note(text, doubt=True)]


def first_stage_notes(sample: Sample, first_stage: Estimates | None) -> list[Note]:
    if first_stage is None:
        return []
    strength = first_stage.estimate[0] ** 2 / max(first_stage.covariance[0, 0], 1e-20)
    consequence = "Only the two zero rows can be trusted."
    return weak_instrument_notes(sample.arms.name, strength, consequence)
