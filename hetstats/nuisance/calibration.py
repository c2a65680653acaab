"""Whether a learnt propensity is a probability, and whether it makes the arms alike."""

import numpy as np

from hetstats.errors import Note, listing
from hetstats.estimation.misfit import Probes
from hetstats.estimation.tails import two_sided
from hetstats.inputs.sample import Rows, Sample
from hetstats.linalg import Array, sum_by
from hetstats.nuisance.columns import ScaledColumns
from hetstats.nuisance.diagnosis import CONTRADICTION

# Every learner is a little off, and a large sample shows it. A gap under this many standard
# deviations is let pass: the usual bound on a standardised difference after matching.
TOLERATED_GAP = 0.25
# Noise in e(X) is a gap along e(X) itself. That of small forests and boosted trees is under this.
TOLERATED_NOISE = 1.0


def _gaps(rows: Rows, arm: int, chance: Array, functions: Array) -> tuple[Array, Array]:
    """E[(D - e) f] / E[e (1 - e)] for a constant and for each standardised f, with p-values.

    The first is about the error in the log odds, and the others are differences between the arms.
    """
    weights = rows.case_weights / rows.case_weights.sum()
    centred = functions - weights @ functions
    standard = centred / np.maximum(np.sqrt(weights @ centred**2), 1e-9)
    residual = weights * ((rows.arm == arm) - chance)
    scores = sum_by(rows.cluster, residual[:, None] * np.insert(standard, 0, 1, axis=1))
    total = scores.sum(axis=0)
    statistic = total / np.maximum(np.linalg.norm(scores, axis=0), 1e-300)
    return total / (weights @ (chance * (1 - chance))), np.array(list(map(two_sided, statistic)))


def calibration_notes(
    sample: Sample, columns: ScaledColumns, propensity: Array, learner: str
) -> list[Note]:
    """A doubt, if D - e(X) has a mean, or follows e(X), a covariate or its square."""
    rows, arms = sample.rows, sample.arms
    probes = Probes(columns.variables, columns.discrete, 2)
    covariates = probes(columns(rows))[: probes.width - len(probes.pairs)].T
    for arm in range(len(arms)) if len(arms) > 2 else [1]:
        chance = propensity[:, arm]
        gaps, pvalues = _gaps(rows, arm, chance, np.column_stack([chance, covariates]))
        is_off = (np.abs(gaps) > TOLERATED_GAP) & (pvalues * len(gaps) < CONTRADICTION)
        names = [
            columns.label(variable)
            for variable, own in zip(probes.variables, probes.families[0], strict=True)
            if is_off[2 + own].any()
        ]
        if is_off[0]:
            mean, share = np.average([chance, rows.arm == arm], axis=1, weights=rows.case_weights)
            fault = (
                f"is not calibrated: it averages {mean:.2f}, but a share of {share:.2f} has "
                f"{arms.name} = {arms.levels[arm]}"
            )
            remedy = "Leave out any class_weight, wrap the classifier in CalibratedClassifierCV"
        elif is_off[1] and gaps[1] < -TOLERATED_NOISE:
            fault = "is not calibrated: its held-out values are too near 0 and 1"
            remedy = "Wrap the classifier in CalibratedClassifierCV"
        elif names:
            fault = f"does not balance the arms, which still differ in {listing(names, 4)}"
            remedy = "Use a more flexible classifier, tune it with scoring='neg_log_loss'"
        else:
            continue
        text = (
            f"The propensity from {learner} {fault}. Confounding can then pass for an effect. "
            f"{remedy}, or fit with adjustment='smooth'."
        )
        return [Note(text, doubt=True)]
    return []
