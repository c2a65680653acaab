"""The ratio of the arms' means, by Robins' multiplicative score."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from hetstats.designs.row_scores import RowScores, ScorePairs
from hetstats.designs.scores import MeanParts, Scores
from hetstats.designs.unconfounded import UnconfoundedScores
from hetstats.errors import DataError
from hetstats.inputs.roles import RUNNING
from hetstats.inputs.sample import Rows, Sample
from hetstats.nuisance.fit import Response
from hetstats.typing import Scale

# A fitted mean only weights the rows, and is taken to be at least this share of the average.
LEAST_MEAN = 0.05


def why_no_ratio(sample: Sample) -> str | None:
    """What in the design gives a difference, and not each arm's own mean."""
    causes = {
        "an instrument": sample.instrument is not None,
        "a dose": len(sample.arms) == 1,
        "absorbed fixed effects": sample.is_within,
        "panel=": sample.panel is not None,
        "running=": sample.has(RUNNING.name),
    }
    return next((cause for cause, found in causes.items() if found), None)


def check_scale(sample: Sample, outcome: Response, scale: Scale) -> None:
    if cause := why_no_ratio(sample):
        raise DataError(
            f"A ratio needs each arm's own mean, and with {cause} only their difference is "
            f"estimated. Leave out scale={scale!r}; for a positive outcome, take its log."
        )
    name, (_, *ends) = sample.labels["outcome"], outcome.survey(sample)
    low, high = np.round(np.add(ends, outcome.centre) / sample.outcome_range, 9)
    if low < 0:
        raise DataError(
            f"{name} is negative in some rows, so a ratio of its means has no meaning. Use "
            "scale='difference'."
        )
    if scale == "odds" and high * sample.outcome_range > 1 + 1e-6:
        raise DataError(
            f"Odds need an outcome between 0 and 1, and {name} is not. Use scale='ratio'."
        )


@dataclass(frozen=True)
class ArmMeans:
    """The scores of each arm's own mean, from those of their difference."""

    scores: UnconfoundedScores

    @classmethod
    def of(cls, scores: Scores) -> "ArmMeans":
        if type(scores) is not UnconfoundedScores:
            raise DataError("This effect is not one on the mean, so it has no ratio. Use HetTest.")
        return cls(scores)

    def __call__(self, arm: int, rows: Rows) -> MeanParts:
        outcome = self.scores.outcome
        weights, totals, leverage = self.scores.arm_mean(outcome, arm, rows)
        totals[0] += outcome.response.centre * weights[0]
        return MeanParts(weights, totals, leverage)

    def relative(self) -> RowScores:
        """The scores of m_1 - m_0 and of m_1 + m_0, times e (1 - e).

        Their effect is (rho - 1) / (rho + 1), which treats the two arms alike, and their residual
        is a multiple of (D - e) (Y rho^(1 - D) - g(X)). With confounders the ratio is of means
        over them, so there is no e (1 - e).
        """
        sample, response = self.scores.sample, self.scores.outcome.response
        scores = self.scores.over("all" if sample.has("confounders") else "overlap")
        least = LEAST_MEAN * (response.survey(sample)[0] + response.centre)
        return RowScores.of(sample, partial(_relative, ArmMeans.of(scores), least))


def _relative(means: ArmMeans, least: float, rows: Rows) -> ScorePairs:
    """Each arm's inverse-probability term has the tilt's own expected weight, so none is scaled."""
    scores, outcome = means.scores, means.scores.outcome
    propensity, fitted = outcome.propensity(rows), outcome.means(rows) + outcome.response.centre
    tilt = rows.case_weights * scores.estimand.tilt(propensity)
    reference, treated = (tilt * fitted[:, arm] + means(arm, rows).totals[1] for arm in (0, 1))
    ones, expected = np.ones(len(rows)), tilt * np.maximum(fitted, least).sum(axis=1)
    difference = treated - reference
    return ScorePairs(difference, treated + reference, expected, ones, difference, 0 * ones)
