"""The rows of a series regression, once the arms have been made comparable in X."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from hetstats.designs.fitted import FittedScores
from hetstats.designs.identification import Identification
from hetstats.designs.unconfounded import UnconfoundedScores
from hetstats.estimation.least_squares import Block
from hetstats.estimation.series.contrasts import Contrast
from hetstats.estimation.series.fit import instrumented_responses
from hetstats.inputs.formula.series import Covariates
from hetstats.inputs.sample import PerRow, Rows
from hetstats.linalg import Array
from hetstats.nuisance.estimand import Estimand, overlap_weight
from hetstats.nuisance.fit import NuisanceFit, outcome_of, own_arm, treatment_of
from hetstats.nuisance.within import net_within
from hetstats.series.leverage import LeverageBound
from hetstats.series.regressions import ArmRegressions, SampleBlocks, regress


def _responses(values: Sequence[Array], series: Array) -> Array:
    return (
        instrumented_responses(values[0], values[1], series)
        if len(values) > 1
        else values[0][:, None]
    )


def _balanced_block(
    bounding: LeverageBound,
    controls: Covariates | None,
    nets: Sequence[PerRow],
    estimand: Estimand,
    rows: Rows,
) -> Block:
    """Each response less its baseline, with weights e (1 - e) / e_D: the arms are then alike in X.

    The weights favour rows where the arms overlap, which is harmless to a null about every X.
    Averages over X are the ``estimand``'s.
    """
    series, propensity = bounding.series(rows.covariates), bounding.propensity(rows)
    balancing = overlap_weight(propensity) / own_arm(propensity, rows)
    return Block(
        series,
        np.empty((len(rows), 0))
        if controls is None
        else controls.scaled(rows.matrices["controls"]),
        _responses([net(rows) for net in nets], series),
        rows.arm,
        rows.case_weights * balancing * bounding(series, rows),
        rows.cluster,
        rows.case_weights * estimand.tilt(propensity),
        rows.levels,
        rows.second_cluster,
    )


def _score_block(
    bounding: LeverageBound, contrasts: Sequence[Contrast], scores: UnconfoundedScores, rows: Rows
) -> Block:
    """Every row in every arm, with its doubly robust score for that arm's mean as the response.

    The difference of the arms' regressions is then the effect averaged over the confounders. A
    row's copies form one cluster. Rows where ``contrasts`` are not identified get no weight.
    """
    series, copies = bounding.series(rows.covariates), len(scores.outcome.shares)
    mass = rows.case_weights * scores.estimand.tilt(bounding.propensity(rows))
    responses = []
    for fit in _fits(scores):
        residuals = np.array([scores.arm_mean(fit, arm, rows).totals[1] for arm in range(copies)])
        # What the copies share cancels in the difference, and would only cost precision.
        responses.append((fit.means(rows).T - fit.baseline(rows) + residuals / mass).ravel())
    mass = mass * np.all([own.identifies(series) for own in contrasts], axis=0)
    cluster = np.arange(len(rows)) if rows.cluster is None else rows.cluster
    stacked = np.tile(series, (copies, 1))
    return Block(
        stacked,
        np.empty((len(stacked), 0)),
        _responses(responses, stacked),
        np.repeat(np.arange(copies), len(rows)),
        np.tile(mass * bounding(series, rows), copies),
        np.tile(cluster, copies),
        np.tile(mass, copies),
    )


def _fits(scores: FittedScores) -> list[NuisanceFit]:
    return [scores.outcome, scores.treatment][: 1 + scores.estimand.of_compliers]


def balanced_regressions(
    by_degree: Sequence[ArmRegressions], design: Identification
) -> list[ArmRegressions]:
    """The regressions on the same terms, of rows that the smooth adjustment has made comparable."""
    nuisance, estimand = design.adjusted.nuisance, design.adjusted.estimand
    sample, found = nuisance.sample, []
    if sample.is_within:
        responses = [outcome_of(sample), treatment_of()][: 1 + estimand.of_compliers]
        nets = net_within(nuisance, by_degree[-1].series, responses)
    else:
        nets = [fit.net for fit in _fits(design.fitted)]
    for plain in by_degree:
        if sample.has("confounders"):
            assert isinstance(design.scores, UnconfoundedScores)
            bounding = LeverageBound.fit(nuisance, plain.series, estimand)
            rows = partial(_score_block, bounding, plain.contrasts, design.scores)
            blocks = SampleBlocks(sample, rows, len(plain.series), in_every_arm=True)
        else:
            bounding = LeverageBound.fit(nuisance, plain.series, Estimand.of(sample, "overlap"))
            rows = partial(
                _balanced_block, bounding, sample.columns.get("controls"), nets, estimand
            )
            blocks = SampleBlocks(sample, rows, plain.blocks.width)
        found.append(regress(blocks, plain.series, None, among=plain.regression.terms)[0])
    return found
