"""Sant'Anna's own rows: KS and CvM statistics of processes on orthants."""

import numpy as np

from hetstats.errors import NO_COVARIATES, Note
from hetstats.estimation.draws import Draws
from hetstats.estimation.durations.adjusted import CentredProcess, ConditionalDistribution
from hetstats.estimation.durations.functionals import Functionals, Process
from hetstats.estimation.durations.statistics import Statistics
from hetstats.estimation.records import HypothesisTest
from hetstats.inputs.sample import Sample
from hetstats.linalg import Array
from hetstats.models.propensity_steps import coordinates, evaluation_points

DISTRIBUTION_NULLS = {
    "distribution": "Distributions are equal for all X",
    "mean": "Mean effect is zero for all X",
    "constant": "Mean effect is the same for all X",
}
# The sign of the effect on P(Y <= t) under each alternative.
ALTERNATIVES = {"two-sided": 0, "shorter": 1, "longer": -1}
# The work is rows times points, so past the first size only a subset of the points is used.
ALL_POINTS_UP_TO, SUBSET_POINTS = 10_000, 2_000
# When no point has this share of the rows below it, simulated power was close to the level.
SPARSE = 0.25


def orthant_statistics(
    sample: Sample,
    counted: Array,
    fitted: ConditionalDistribution | None,
    direction: int,
    draws: Draws,
) -> tuple[Statistics, list[Note]]:
    """The processes; that of the distribution net of what X predicts, where that is ``fitted``."""
    points, notes = evaluation_points(sample, draws, SUBSET_POINTS, ALL_POINTS_UP_TO)
    weights = sample.rows.case_weights
    joint = _joint(sample), points, weights, counted
    process = Process(*joint) if fitted is None else CentredProcess(*joint, fitted)
    marginal = Process(coordinates(sample), points, weights)
    return Statistics(process, marginal, direction), notes + _sparsity_notes(marginal, sample.nobs)


def _joint(sample: Sample) -> Array:
    return np.column_stack([sample.rows.outcome, coordinates(sample)])


def _sparsity_notes(marginal: Process, n_rows: int) -> list[Note]:
    share = marginal(np.ones((n_rows, 1)), 0).ks[0] / np.sqrt(n_rows)
    if share >= SPARSE:
        return []
    text = (
        f"With so many covariates, no sample point has more than {share:.0%} of the rows below it, "
        "and the tests have little power. Fit with directions='adaptive', or keep a few in the "
        "formula and the rest in propensity=."
    )
    return [Note(text, doubt=True)]


def orthant_tests(
    sample: Sample,
    observed: dict[str, Functionals],
    drawn: list[dict[str, Functionals]],
    scale: float,
) -> list[HypothesisTest]:
    tests = []
    for row, words in DISTRIBUTION_NULLS.items():
        for kind, label, power in (("ks", "KS", 1), ("cvm", "CvM", 2)):
            name, null = f"{row}_{kind}", f"{words} ({label})"
            if row == "constant" and not sample.covariates.used:
                tests.append(HypothesisTest(name, null, reason=NO_COVARIATES))
                continue
            units = 1 if row == "distribution" else scale**power
            simulated = units * np.concatenate([getattr(batch[row], kind) for batch in drawn])
            statistic = units * getattr(observed[row], kind)[0]
            tests.append(HypothesisTest.simulated(name, null, statistic, simulated))
    return tests


def supremum(sample: Sample, observed: Functionals, times: Array) -> dict[str, float]:
    if not observed.ks[0] > 0:
        return {}
    covariates = sample.covariates
    names = [sample.labels["outcome"], *(covariates.names[column] for column in covariates.used)]
    time, *rest = _joint(sample)[observed.peak].tolist()
    return dict(zip(names, [min(time, float(times[-1])), *rest], strict=True))
