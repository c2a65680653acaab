"""What is adjusted for, as one matrix of scaled columns, and the smoother's basis in them."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hetstats import limits
from hetstats.estimation.smoothing.basis import Basis, Variable
from hetstats.estimation.smoothing.features import Features, ranked
from hetstats.estimation.smoothing.ranks import Ranks, order_statistics
from hetstats.inputs.absorbed import Absorbed, among_controls
from hetstats.inputs.formula.design import WORKING_COPIES
from hetstats.inputs.formula.series import ColumnSummary, Covariates
from hetstats.inputs.sample import Rows, Sample
from hetstats.linalg import Array, Sums, side_by_side
from hetstats.nuisance.kept_ranks import KeptRanks

# The right-hand sides that the arms are made comparable in.
ADJUSTED_FOR = ("covariates", "confounders", "controls")
# The most numbers, 400 MB, that are spent on keeping ranks.
KEPT_RANKS = 50_000_000


@dataclass(frozen=True)
class ScaledColumns:
    """Some right-hand sides as one matrix of scaled columns.

    The controls include the indicators of any factors in ``spelt_out``. ``ranks`` may keep
    the continuous columns' ranks, for the rows of one sample.
    """

    sides: dict[str, Covariates]
    spelt_out: tuple[Absorbed, ...] = ()
    ranks: KeptRanks | None = None

    @classmethod
    def of(cls, sample: Sample, names: tuple[str, ...] = ADJUSTED_FOR) -> "ScaledColumns":
        sides, seen = {}, set[str]()
        for name in filter(sample.columns.__contains__, names):
            side = sample.columns[name]
            sides[name] = replace(
                side, used=tuple(c for c in side.used if side.names[c] not in seen)
            )
            seen.update(side.names)
        return cls(sides)

    @classmethod
    def with_indicators(cls, sample: Sample) -> "ScaledColumns":
        """All that is adjusted for, as if no control had been absorbed."""
        remedy = "Pass the factor as absorb=, whose smooth adjustment builds no indicators."
        limits.check_matrix(sample.nobs, sample.n_levels, remedy, WORKING_COPIES)
        side = sample.columns.get("controls")
        others = list(zip(side.names, side.variables, side.factor, strict=True)) if side else []
        names, variables, factor = zip(
            *among_controls(sample.absorbed, others, _indicator_names), strict=True
        )
        summary = ColumnSummary.of(_controls(sample.absorbed, sample.rows))
        controls = Covariates.from_summary(summary, names, variables, factor)
        whole = cls.of(replace(sample, columns={**sample.columns, "controls": controls}))
        return replace(whole, spelt_out=sample.absorbed)

    def __call__(self, rows: Rows) -> Array:
        matrices = rows.matrices
        if self.spelt_out:
            matrices = {**matrices, "controls": _controls(self.spelt_out, rows)}
        parts = [side.scaled(matrices[name]) for name, side in self.sides.items()]
        return parts[0] if len(parts) == 1 else side_by_side(*parts)

    def features(self, basis: Basis, rows: Rows) -> Features:
        return Features(basis, self(rows), None if self.ranks is None else self.ranks(rows))

    def ranked(self, sample: Sample, basis: Basis) -> "ScaledColumns":
        """The same with their ranks kept for every pass, if there is room."""
        cells = 3 * len(basis.places)
        if not sample.in_memory or not 0 < cells * sample.nobs <= KEPT_RANKS:
            return self
        ranks = KeptRanks.of(sample, lambda rows: ranked(basis, self(rows)), cells)
        return replace(self, ranks=ranks)

    @property
    def names(self) -> list[str]:
        return [side.names[column] for side in self.sides.values() for column in side.used]

    def label(self, variable: tuple[int, ...]) -> str:
        """The name of a column, or of the factor whose indicators these are."""
        name = self.names[variable[0]]
        return (
            name[: name.rindex("[")] if self.discrete[variable[0]] and name.endswith("]") else name
        )

    def in_own_units(self, scaled: Array) -> Array:
        centre, scale = (
            np.concatenate([getattr(side, part)[list(side.used)] for side in self.sides.values()])
            for part in ("centre", "scale")
        )
        return scaled * scale + centre

    @property
    def discrete(self) -> list[bool]:
        return [side.is_discrete(column) for side in self.sides.values() for column in side.used]

    @property
    def variables(self) -> list[tuple[int, ...]]:
        """The columns of each variable: one, or a factor's indicators."""
        keys = [(name, side.group(c)) for name, side in self.sides.items() for c in side.used]
        places: dict[object, list[int]] = {}
        for place, key in enumerate(keys):
            places.setdefault(key, []).append(place)
        return list(map(tuple, places.values()))


def _indicator_names(own: Absorbed) -> list[tuple[str, frozenset[str], Hashable]]:
    return [(f"{own.label}[{code}]", frozenset(), own.label) for code in range(1, own.count)]


def _controls(absorbed: tuple[Absorbed, ...], rows: Rows) -> Array:
    levels = rows.levels
    assert levels is not None
    others = list(rows.matrices["controls"].T) if "controls" in rows.matrices else []
    return np.array(among_controls(absorbed, others, lambda own: own.indicators(levels)), float).T


def _sketch(columns: ScaledColumns, n_rows: int, rows: Rows) -> Sums:
    values = columns(rows)
    continuous = values[:, ~np.array(columns.discrete, dtype=bool)]
    return [order_statistics(continuous, n_rows)], values.sum(axis=0)


def make_basis(sample: Sample, columns: ScaledColumns) -> Basis:
    """One pass for the ranks of the continuous columns, and the means of the indicators."""
    pieces, sums = sample.total(partial(_sketch, columns, sample.nobs), sample.nobs)
    discrete = columns.discrete
    place = np.cumsum(np.logical_not(discrete)) - 1
    variables = tuple(
        Variable(own, means=sums[list(own)] / sample.nobs)
        if discrete[own[0]]
        else Variable(own, Ranks.of([piece[:, place[own[0]]] for piece in pieces]))
        for own in columns.variables
    )
    return Basis(variables, sample.nobs)
