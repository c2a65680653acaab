"""When the series alone cannot be trusted: the arms differ in X, or it misses the outcome."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from hetstats.errors import DataError, Note, listing
from hetstats.estimation.fixed_effects.absorption import Absorber
from hetstats.estimation.misfit import Omitted, Probes, binary_pvalues, omitted_pvalues
from hetstats.estimation.tails import two_sided
from hetstats.inputs.formula.series import PowerSeries
from hetstats.inputs.sample import PerRow, Rows, Sample
from hetstats.linalg import Array, Sums, block_rows, sum_by
from hetstats.nuisance.columns import ScaledColumns
from hetstats.nuisance.sources import SampleSource

# Each check raises a false alarm in at most this share of samples. The alarm costs little: the
# smooth adjustment is valid in an experiment too.
FALSE_ALARMS = 0.01
# The balance check looks as far as a cubic, and the check of fit at as much again.
BALANCE_ORDER, MISFIT_ORDER = 3, 6
# A covariate has a long tail when one row holds this share of the sum of squares of its highest
# power. The chi-square approximation needs every row's share to be small.
LONG_TAIL = 0.05
# With fewer independent units than this in an arm, the balance check misses much that matters.
FEW_UNITS = 100
# What the user states is doubted only on stronger evidence than that.
CONTRADICTION = 0.001


def _common(controls: ScaledColumns, rows: Rows) -> Array:
    return np.vstack([np.ones(len(rows)), *(controls(rows).T if controls.sides else ())])


def _assignment(
    arm: int,
    propensity: PerRow | None,
    columns: ScaledColumns,
    probes: Probes,
    held: ScaledColumns,
    rows: Rows,
) -> Omitted:
    response = (rows.arm == arm).astype(float)
    if propensity is not None:
        response -= propensity(rows)[:, arm]
    extra = probes(columns(rows))
    return Omitted(_common(held, rows), response, extra, rows.weights, rows.cluster, rows.levels)


def _pvalues(
    sample: Sample, prepare: Callable[[Rows], Omitted], families: Sequence[Array], width: int
) -> Array:
    """The score tests, given any fixed effects. With two-way clusters, the larger p-value."""
    absorber = None
    if sample.absorbed and (levels := sample.rows.levels) is not None:
        absorber = Absorber(levels, sample.rows.weights, sample.n_levels)
    sources = (SampleSource(way, prepare) for way in sample.ways()[:2])
    return np.max([omitted_pvalues(own, families, width, absorber) for own in sources], axis=0)


def imbalance(sample: Sample, propensity: PerRow | None = None) -> list[str]:
    """The covariates on which the arms differ, given the controls and any ``propensity``.

    Half of the level goes to all the covariates together, a quarter to a curve in each, and a
    quarter to the product of each pair. The outcome plays no part.
    """
    columns, held = (
        ScaledColumns.of(sample, ("covariates",)),
        ScaledColumns.of(sample, ("controls",)),
    )
    if not columns.names:
        return []
    probes = Probes(columns.variables, columns.discrete, BALANCE_ORDER)
    families = [np.arange(len(columns.names)), *probes.families[0], *probes.families[1]]
    arms, found = range(1, len(sample.arms)), list[str]()
    is_plain = not (
        sample.absorbed or propensity or sample.has("controls") or sample.has("cluster")
    )
    for arm in arms:
        rows = partial(_assignment, arm, propensity, columns, probes, held)
        pvalues = (
            binary_pvalues(SampleSource(sample, rows), families, probes.width)
            if is_plain
            else _pvalues(sample, rows, families, probes.width + len(held.names))
        )
        found += flagged(columns, probes, pvalues, FALSE_ALARMS / len(arms))
    return list(dict.fromkeys(found))


def flagged(columns: ScaledColumns, probes: Probes, pvalues: Array, level: float) -> list[str]:
    """The variables to blame, from the p-values of all together, of each, and of each pair."""
    joint, rest = pvalues[0], pvalues[1:]
    names = _culprits(columns, probes, rest, level / 2)
    if not names and joint < level / 2:
        return [columns.label(probes.variables[int(np.argmin(rest[: len(probes.variables)]))])]
    return names


def _outcome(
    series: PowerSeries,
    columns: ScaledColumns,
    probes: Probes,
    held: ScaledColumns,
    centre: float,
    n_arms: int,
    rows: Rows,
) -> Omitted:
    in_arm = rows.arm == np.arange(n_arms)[:, None, None]
    terms, extra = (
        (in_arm * part).reshape(-1, len(rows))
        for part in (series(rows.covariates).T, probes(columns(rows)))
    )
    included = np.vstack([terms, _common(held, rows)[1:]])
    return Omitted(included, rows.outcome - centre, extra, rows.weights, rows.cluster, rows.levels)


def misfit(sample: Sample, series: PowerSeries) -> list[str]:
    """The covariates along which the series misses the outcome's mean in some arm."""
    columns, held = (
        ScaledColumns.of(sample, ("covariates",)),
        ScaledColumns.of(sample, ("controls",)),
    )
    if not columns.names:
        return []
    probes, n_arms = Probes(columns.variables, columns.discrete, MISFIT_ORDER), len(sample.arms)
    own = [*probes.families[0], *probes.families[1]]
    families = [arm * probes.width + family for arm in range(n_arms) for family in own]
    rows = partial(_outcome, series, columns, probes, held, sample.outcome_mean, n_arms)
    width = n_arms * (probes.width + len(series)) + len(held.names)
    pvalues = _pvalues(sample, rows, families, width)
    return _culprits(
        columns, probes, pvalues.reshape(n_arms, -1).min(axis=0), FALSE_ALARMS / n_arms
    )


def _culprits(columns: ScaledColumns, probes: Probes, pvalues: Array, level: float) -> list[str]:
    """The variables whose own test, or else a pair's, passes Bonferroni's bound."""
    single, paired = np.split(pvalues, [len(probes.variables)])
    found: list[tuple[int, ...]] = [
        probes.variables[v] for v, p in enumerate(single) if p * len(single) < level / 2
    ]
    if not found:
        found = [
            (c,)
            for pair in np.flatnonzero(paired * len(paired) < level / 2)
            for c in probes.pairs[pair]
        ]
    return list(dict.fromkeys(map(columns.label, found)))


def has_long_tail(sample: Sample, series: PowerSeries) -> bool:
    """Whether one row dominates the highest power of some covariate."""
    columns, side = ScaledColumns.of(sample, ("covariates",)), sample.covariates
    power = 2 * max(series.degree, 1 + side.as_written)
    reach = [side.reach[column] for column in side.used if not side.is_discrete(column)]
    # A scaled column's squares average one, and so its higher powers at least that.
    if max(reach, default=0) <= (LONG_TAIL * max(sample.nobs - power, 0)) ** (1 / power):
        return False
    sums, largest = sample.total(partial(_powers, columns, power), block_rows(len(columns.names)))
    return bool(np.any(np.max(largest, axis=0) > LONG_TAIL * sums))


def _powers(columns: ScaledColumns, power: int, rows: Rows) -> tuple[Array, list[Array]]:
    values = np.square(columns(rows).T[~np.array(columns.discrete)])
    squares = values.copy()
    for _ in range(power // 2 - 1):
        values *= squares
    return values.sum(axis=1), [values.max(axis=1)]


def _excess(rows: Rows) -> Sums:
    weights, known = rows.case_weights, rows.numbers["propensity"]
    excess = sum_by(rows.cluster, weights * (rows.arm - known))
    return excess.sum(), excess @ excess, weights @ known, weights.sum()


def known_propensity_notes(sample: Sample) -> list[Note]:
    """A doubt, if the share in the treated arm contradicts a known propensity."""
    if "propensity" not in sample.labels or len(sample.arms) == 1:
        return []
    if len(arms := sample.arms) > 2:
        raise DataError(f"A known propensity needs two arms, and {arms.name} has {len(arms)}.")
    excess, variance, expected, total = sample.total(_excess, sample.nobs)
    if two_sided(excess / np.sqrt(variance)) >= CONTRADICTION:
        return []
    text = (
        f"The known propensity averages {expected / total:.3f}, but a share of "
        f"{(expected + excess) / total:.3f} has {arms.name} = {arms.levels[1]}, so the tests are "
        "likely wrong. It must be the probability of that level, among the rows that have it or "
        f"{arms.levels[0]}."
    )
    return [Note(text, doubt=True)]


def doubt_about(sample: Sample, series: PowerSeries, needs_the_mean: bool) -> str | None:
    """Why the series cannot be trusted though the arms look alike, if it cannot.

    In an experiment a curve that the series misses is the same in both arms. It still harms a test
    that ``needs_the_mean`` itself, and any test when a long tail lets a few rows decide. With few
    units, it is not safe to conclude that this is an experiment.
    """
    exposed = needs_the_mean or sample.units.min() < FEW_UNITS or has_long_tail(sample, series)
    if exposed and (names := misfit(sample, series)):
        return f"the series misses how {sample.labels['outcome']} depends on {listing(names, 4)}"
    return None
