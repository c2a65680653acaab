"""Doubly robust averages of an effect, for any population and within any groups."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from hetstats.estimation.averages import Estimates, complier_ratio
from hetstats.estimation.two_way import combined
from hetstats.inputs.sample import Rows, Sample
from hetstats.linalg import Array, Sums, block_rows, sum_by
from hetstats.nuisance.overlap import Population, population
from hetstats.nuisance.smooth import Means, Nuisance, PerRow, own_arm
from hetstats.typing import Target

# The name in ``Rows.fitted`` of each row's subgroup.
GROUP = "group"
# The correction for a unit's share of an arm's weight at most multiplies its residual by five.
MOST_SHARE = 0.8


@dataclass(frozen=True)
class Response:
    """What is averaged, and the name of its ``Means``. ``observed`` undoes any censoring."""

    name: str
    values: PerRow
    observed: PerRow | None = None

    def weights(self, rows: Rows) -> Array:
        return rows.case_weights * (1.0 if self.observed is None else self.observed(rows))

    def fitted_to(self, nuisance: Nuisance, sample: Sample) -> Sample:
        return nuisance.regress(sample, self.name, self.values, self.weights)[0]

    def net(self, rows: Rows) -> Array:
        """The values less the baseline that the arms share."""
        return self.values(rows) - Means.of(rows, self.name).baseline

    def residual(self, rows: Rows) -> Array:
        """The values less their own arm's mean."""
        return self.values(rows) - own_arm(Means.of(rows, self.name).by_arm, rows)


def _centred_outcome(centre: float, rows: Rows) -> Array:
    return rows.outcome - centre


def _treatment(rows: Rows) -> Array:
    return rows.treatment.astype(float)


def outcome_of(sample: Sample) -> Response:
    return Response("outcome", partial(_centred_outcome, sample.outcome_mean))


TREATMENT = Response("treatment", _treatment)


@dataclass(frozen=True)
class _Cells:
    """Each response's average contrast of each arm, in each group.

    An average is a sum of three weighted means: of the fitted contrast, and of the residuals in
    the arm and in the reference arm. Normalising each keeps a few large weights from swamping it.
    """

    people: Population
    responses: Sequence[Response]
    arms: Sequence[int]
    n_groups: int

    def terms(self, rows: Rows) -> tuple[Array, Array]:
        """The weights and the values of the three means, as (3, responses and arms, rows)."""
        balancing, weights, values = self.people.arm_weights(rows), [], []
        mass = rows.case_weights * self.people.membership(rows)
        for response in self.responses:
            means, residual = Means.of(rows, response.name).by_arm, response.residual(rows)
            own = balancing * response.weights(rows)
            for arm in self.arms:
                weights.append([mass, own * (rows.arm == arm), own * (rows.arm == 0)])
                values.append([means[:, arm] - means[:, 0], residual, -residual])
        return np.swapaxes(weights, 0, 1), np.swapaxes(values, 0, 1)

    def sums(self, rows: Rows) -> Sums:
        weights, values = self.terms(rows)
        return weights @ self._inside(rows), (weights * values) @ self._inside(rows)

    def influence(self, totals: Array, means: Array, rows: Rows) -> Array:
        """Each unit's part in each average's error, as by leaving the unit out."""
        inside, result = self._inside(rows), np.zeros(1)
        # A row also moves the other rows' fits. That adds to the variance as its leverage does.
        leverage = np.column_stack([Means.of(rows, own.name).leverage for own in self.responses])
        reach = np.repeat((1 - np.minimum(leverage, MOST_SHARE)) ** -0.5, len(self.arms), axis=1)
        for weight, value, total, mean in zip(*self.terms(rows), totals, means, strict=True):
            share = weight.T[:, :, None] * inside[:, None] / total
            error = share * (value.T[:, :, None] - mean) * reach[:, :, None]
            error = error.reshape(len(rows), -1)
            share = sum_by(rows.cluster, share.reshape(len(rows), -1))
            result = result + sum_by(rows.cluster, error) / (1 - np.minimum(share, MOST_SHARE))
        return result

    def covariance(self, totals: Array, means: Array, rows: Rows) -> Sums:
        influence = self.influence(totals, means, rows)
        return (influence.T @ influence,)

    def _inside(self, rows: Rows) -> Array:
        if self.n_groups == 1:
            return np.ones((len(rows), 1))
        return (rows.fitted[GROUP][:, None] == np.arange(self.n_groups)).astype(float)


class Effects:
    """The averages of the effect on one response. The fits are made when first needed."""

    def __init__(self, nuisance: Nuisance, outcome: Response | None = None) -> None:
        self.nuisance, self.outcome = nuisance, outcome or outcome_of(nuisance.sample)
        self.instrumented = nuisance.sample.instrument is not None
        self.responses = [self.outcome, TREATMENT] if self.instrumented else [self.outcome]

    @cached_property
    def sample(self) -> Sample:
        """The sample with the propensity, and the ``Means`` of each response."""
        sample = self.nuisance.sample
        for response in self.responses:
            sample = response.fitted_to(self.nuisance, sample)
        return self.nuisance.add_chances(sample)

    def people(self, target: Target, arm: int = 1) -> Population:
        """With an instrument, the treated compliers are those in the arm that raises treatment."""
        people = replace(population(self.sample, target), treated=arm)
        if self.instrumented and target in ("treated", "controls"):
            first_stage = self.contrasts(self.people("overlap"), [1], [TREATMENT]).estimate[0]
            return replace(people, treated=0, control=1) if first_stage < 0 else people
        return people

    def contrasts(
        self,
        people: Population,
        arms: Sequence[int],
        responses: Sequence[Response],
        group: Array | None = None,
    ) -> Estimates:
        """The average contrast in each response, arm and group; NaN where an arm is empty."""
        sample = self.sample if group is None else self.sample.with_values(GROUP, group)
        cells = _Cells(people, responses, arms, 1 if group is None else group.max() + 1)
        totals, means, size = _means(sample, cells)
        products = partial(cells.covariance, totals, means)
        covariance = combined([way.total(products, size)[0] for way in sample.ways()])
        estimate = np.where(np.isinf(totals).any(axis=0), np.nan, means.sum(axis=0))
        return Estimates(estimate.ravel(), covariance)

    def averages(
        self, people: Population, arms: Sequence[int], group: Array | None = None
    ) -> Estimates:
        """The average effects: with an instrument, the reduced form over the first stage."""
        found = self.contrasts(people, arms, self.responses, group)
        return complier_ratio(found) if self.instrumented else found

    def influence(self, people: Population, arms: Sequence[int]) -> tuple[Array, Array]:
        """Each unit's part in the reduced forms' errors, and its share of the population."""
        cells, rows, unit = (
            _Cells(people, [self.outcome], arms, 1),
            self.sample.rows,
            self.nuisance.sample.unit,
        )
        totals, means, _ = _means(self.sample, cells)
        by_unit = replace(rows, groups={"cluster": unit})
        mass = np.bincount(unit, rows.case_weights * people.membership(rows))
        return cells.influence(totals, means, by_unit), mass / mass.sum()


def _means(sample: Sample, cells: _Cells) -> tuple[Array, Array, int]:
    """Each mean's total weight (infinite if it has none), the means, and the size of a chunk."""
    size = block_rows(3 * len(cells.responses) * len(cells.arms) * cells.n_groups)
    totals, sums = sample.total(cells.sums, size)
    totals = np.where(totals > 0, totals, np.inf)
    return totals, sums / totals, size


def errors(outcome: Response, rows: Rows) -> Array:
    """The residuals, scaled: a held-out one has the error's variance over 1 - leverage."""
    return outcome.residual(rows) * np.sqrt(1 - Means.of(rows, outcome.name).leverage)


def _square(outcome: Response, rows: Rows) -> Array:
    return errors(outcome, rows) ** 2


class VarianceEffects(Effects):
    """The same for the squared residuals from each arm's mean."""

    def __init__(self, nuisance: Nuisance) -> None:
        self.mean = outcome_of(nuisance.sample)
        super().__init__(nuisance, Response("squares", partial(_square, self.mean)))

    @cached_property
    def sample(self) -> Sample:
        sample = self.mean.fitted_to(self.nuisance, self.nuisance.sample)
        return self.nuisance.add_chances(self.outcome.fitted_to(self.nuisance, sample))

    def averages(
        self, people: Population, arms: Sequence[int], group: Array | None = None
    ) -> Estimates:
        """A group's own mean effect is taken out first, or it would pass for variance."""
        if group is None:
            return super().averages(people, arms)
        rows = self.sample.rows
        cell, weights = group * len(self.sample.arms) + rows.arm, rows.case_weights
        own = errors(self.mean, rows)
        share = weights / np.bincount(cell, weights)[cell]
        squares = (own - np.bincount(cell, share * own)[cell]) ** 2 / np.maximum(1 - share, 1e-9)
        sample = self.sample.with_values("within", squares)
        within = Effects(
            self.nuisance, replace(self.outcome, values=lambda part: part.fitted["within"])
        )
        within.sample = sample
        return within.averages(people, arms, group)
