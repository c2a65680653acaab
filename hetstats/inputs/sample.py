"""The checked sample that every test starts from."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import chain
from typing import TypeAlias, TypeVar

import numpy as np
import pandas as pd

from hetstats import limits
from hetstats.errors import DataError, Note
from hetstats.inputs.absorbed import Absorbed, among_controls
from hetstats.inputs.arms import Arms
from hetstats.inputs.formula.design import RightHandSide
from hetstats.inputs.formula.expressions import Columns
from hetstats.inputs.formula.series import Covariates, PowerSeries
from hetstats.inputs.frames.parts import InMemory, Parts
from hetstats.inputs.frames.tables import Frame
from hetstats.inputs.roles import SECOND_CLUSTER
from hetstats.linalg import Array, Sums, added, crossed, slices, unsplit_pieces
from hetstats.threads import by_piece

Result = TypeVar("Result")

# The fixed effects of some dozens of columns, for this many levels, fit in the processor's cache.
CACHED_LEVELS = 2_000


@dataclass(frozen=True)
class Rows:
    """Rows as arrays. ``arm`` is the instrument's arm, or the treatment's where there is none.

    Every other role that was given is in ``matrices``, ``numbers`` or ``groups``, by its name.
    ``levels`` has a column for each absorbed factor, and keeps its numbering in any part of the
    rows. ``part_of`` says which rows these were taken from, and their places there.
    In a panel a row is a unit, and ``paths`` has its outcome in each period.
    """

    outcome: Array
    treatment: Array
    arm: Array
    matrices: Mapping[str, Array]
    numbers: Mapping[str, Array] = field(default_factory=dict)
    groups: Mapping[str, Array] = field(default_factory=dict)
    levels: Array | None = None
    paths: Array | None = None
    part_of: tuple["Rows", Array] | None = None

    def __len__(self) -> int:
        return len(self.outcome)

    @property
    def covariates(self) -> Array:
        return self.matrices["covariates"]

    @property
    def event(self) -> Array | None:
        return self.numbers.get("event")

    @property
    def propensity(self) -> Array | None:
        return self.numbers.get("propensity")

    @property
    def weights(self) -> Array | None:
        return self.numbers.get("weights")

    @property
    def cluster(self) -> Array | None:
        return self.groups.get("cluster")

    @property
    def second_cluster(self) -> Array | None:
        """With two-way clusters, the way that has more. Pieces of the rows may split these."""
        return self.groups.get(SECOND_CLUSTER.name)

    @property
    def case_weights(self) -> Array:
        """The sampling weights, or ones."""
        return np.ones(len(self)) if self.weights is None else self.weights

    def with_numbers(self, **numbers: Array) -> "Rows":
        return replace(self, numbers={**self.numbers, **numbers})

    @cached_property
    def evaluated(self) -> dict["Deferred", Array]:
        """What a pass has worked out so far for a Dask partition."""
        return {}

    def alone(self, index: Array) -> "Rows":
        """Some of the rows as a sample of their own, to which no earlier fit applies."""
        return replace(self.take(index), part_of=None)

    def take(self, index: Array) -> "Rows":
        whole, place = self.part_of or (self, None)
        return Rows(
            self.outcome[index],
            self.treatment[index],
            self.arm[index],
            {side: matrix.T.take(index, axis=1).T for side, matrix in self.matrices.items()},
            {role: values[index] for role, values in self.numbers.items()},
            {role: pd.factorize(codes[index])[0] for role, codes in self.groups.items()},
            None if self.levels is None else self.levels.take(index, axis=0),
            None if self.paths is None else self.paths.take(index, axis=0),
            (whole, index if place is None else place[index]),
        )

    def pieces(self, size: int) -> list[Array]:
        """Pieces of about this size, each of whole clusters, or of one arm if there are none."""
        if self.cluster is None:
            groups = (np.flatnonzero(self.arm == arm) for arm in range(self.arm.max() + 1))
            pieces = [group[part] for group in groups for part in slices(len(group), size)]
        else:
            pieces = unsplit_pieces(self.cluster, size)
        return pieces


#: A value, or a row of values, for each of any rows of a sample.
PerRow: TypeAlias = Callable[[Rows], Array]


@dataclass(frozen=True, eq=False)
class Stored:
    """A ``PerRow`` whose values are at hand for the whole sample."""

    values: Array

    def __call__(self, rows: Rows) -> Array:
        if rows.part_of is None:
            return self.values
        # take() would first copy the whole of a matrix that is stored by column.
        if self.values.ndim == 2 and self.values.flags.f_contiguous:
            return self.values.T.take(rows.part_of[1], axis=1).T
        return self.values.take(rows.part_of[1], axis=0)


@dataclass(frozen=True, eq=False)
class Deferred:
    """A ``PerRow`` of a Dask frame. A pass that needs it works it out once a partition."""

    function: PerRow
    size: int

    def __call__(self, rows: Rows) -> Array:
        whole = rows if rows.part_of is None else rows.part_of[0]
        if self not in whole.evaluated:
            whole.evaluated[self] = _evaluate(self.function, self.size, False, whole)
        return Stored(whole.evaluated[self])(rows)


@dataclass(frozen=True)
class Origin:
    """Where the rows came from: the user's frame, the rows kept, and the tidy variables."""

    frame: Frame | None
    index: pd.Index
    position: Array
    columns: Columns
    # What fills each variable's gaps, under missing="indicator".
    usual: Mapping[str, object] = field(default_factory=dict)


@dataclass(frozen=True)
class Calendar:
    """The periods' names in order, whether controls are ``never`` treated, and the unit-periods."""

    periods: tuple[str, ...]
    never: bool
    n_rows: int


@dataclass(frozen=True)
class Sample:
    """Complete, finite rows with coded arms, and all that is known about them.

    Attributes
    ----------
    labels : the user's name for each role, such as ``outcome`` and ``cluster``
    designs, columns : for each right-hand side, how it is built, and its columns
    sizes, units : the rows in each arm, and the independent units: clusters, or rows again
    mass : each arm's total weight, on any scale
    decimal_commas : the variables that were text such as "1,5", so that new rows are read alike
    absorbed : the factors whose fixed effects are absorbed
    """

    parts: Parts
    labels: Mapping[str, str]
    treatment: Arms
    instrument: Arms | None
    designs: Mapping[str, RightHandSide]
    columns: Mapping[str, Covariates]
    sizes: Array
    units: Array
    mass: Array
    n_clusters: int | None
    outcome_mean: float
    outcome_range: float
    binary_outcome: bool
    n_dropped: int
    notes: tuple[Note, ...]
    origin: Origin | None
    decimal_commas: frozenset[str] = frozenset()
    absorbed: tuple[Absorbed, ...] = ()
    panel: Calendar | None = None

    @property
    def nobs(self) -> int:
        return int(self.sizes.sum())

    @property
    def n_rows(self) -> int:
        """The rows of the user's data that are in use. A panel has several for each of ours."""
        return self.nobs if self.panel is None else self.panel.n_rows

    @property
    def arms(self) -> Arms:
        """The arms that are compared: the instrument's, if there is one."""
        return self.treatment if self.instrument is None else self.instrument

    @property
    def df(self) -> int | None:
        """The degrees of freedom of a t statistic; None for the normal."""
        return None if self.n_clusters is None else self.n_clusters - 1

    @property
    def covariates(self) -> Covariates:
        return self.columns["covariates"]

    @property
    def n_levels(self) -> int:
        """The levels of all the absorbed factors."""
        return sum(factor.count for factor in self.absorbed)

    @property
    def has_indicators(self) -> bool:
        """Whether all the absorbed factors are controls, few enough for the smoother to take."""
        return (
            all(factor.place is not None for factor in self.absorbed)
            and 0 < self.n_levels <= limits.TERMS + len(self.absorbed)
            and self.nobs * self.n_levels <= limits.MATRIX_CELLS
        )

    @property
    def is_within(self) -> bool:
        """Whether there are fixed effects that can only be absorbed."""
        return bool(self.absorbed) and not self.has_indicators

    def has(self, role: str) -> bool:
        """Whether the user gave this role, in any of its forms."""
        return role in self.labels or role in self.columns

    def series(self, degree: int | None, side: str = "covariates") -> PowerSeries:
        """The power series in a side's columns; of the automatic degree if none is given."""
        columns = self.columns[side]
        return columns.series(degree or columns.automatic_degree(int(self.units.min())))

    @property
    def in_memory(self) -> bool:
        return isinstance(self.parts, InMemory)

    def require_memory(self, purpose: str) -> Origin:
        """Refuse what partitioned data cannot give."""
        if self.origin is None:
            raise DataError(
                f"{purpose} needs all the rows at once, and a Dask DataFrame is never collected. "
                "Pass data.compute(), or a sample of it."
            )
        return self.origin

    @property
    def rows(self) -> Rows:
        assert isinstance(self.parts, InMemory)
        return self.parts.part

    @cached_property
    def _visited(self) -> Parts:
        """The rows for a pass. Sorted by level, a chunk's fixed effects are adjacent in memory."""
        if self.n_levels <= CACHED_LEVELS or (levels := self.rows.levels) is None:
            return self.parts
        return InMemory(self.rows.take(np.argsort(levels[:, 0])))

    def map(self, function: Callable[[Rows], Result], size: int) -> list[Result]:
        """A function of each chunk of the rows, wherever they are."""
        by_part = self._visited.collect(partial(_map_chunks, function, size, self.in_memory))
        return [result for results in by_part for result in results]

    def total(self, function: Callable[[Rows], Sums], size: int) -> Sums:
        """The same, added up as it goes."""
        return self._visited.total(partial(_add_chunks, function, size, self.in_memory))

    def evaluated(self, function: PerRow, size: int | None = None) -> PerRow:
        """A costly function of the rows, worked out only once, in chunks of about this size."""
        if not self.in_memory:
            return Deferred(function, size or self.nobs)
        return Stored(_evaluate(function, size or self.nobs, True, self.rows))

    @cached_property
    def order(self) -> Array:
        """The rows sorted by their values: an order that does not depend on the user's."""
        rows = self.rows
        order = np.argsort(rows.outcome)
        if np.all(np.diff(rows.outcome[order]) > 0):
            return order
        columns = [column for matrix in rows.matrices.values() for column in matrix.T]
        if (levels := rows.levels) is not None:
            # The controls come first among the matrices.
            columns = among_controls(self.absorbed, columns, lambda own: own.sort_key(levels))
        rest = [roles[name] for roles in (rows.numbers, rows.groups) for name in sorted(roles)]
        rest += [] if rows.paths is None else list(rows.paths.T)
        rest += [] if rows.levels is None else list(rows.levels.T)
        return np.lexsort([rows.outcome, rows.arm, rows.treatment, *columns, *rest][::-1])

    @cached_property
    def unit(self) -> Array:
        """Each row's independent unit, numbered so that draws ignore row order and labels."""
        cluster = self.rows.cluster
        unit = np.empty(self.nobs, dtype=int)
        ranks = np.arange(self.nobs)
        unit[self.order] = ranks if cluster is None else pd.factorize(cluster[self.order])[0]
        return unit

    def ways(self) -> list["Sample"]:
        """The sample under each way of clustering: one, or two and their intersection."""
        if not self.has(SECOND_CLUSTER.name):
            return [self]
        first, second = (self.rows.groups[role] for role in ("cluster", SECOND_CLUSTER.name))
        labels = {role: name for role, name in self.labels.items() if role != SECOND_CLUSTER.name}
        return [
            replace(
                self.with_rows(replace(self.rows, groups={"cluster": codes})),
                labels=labels,
                n_clusters=int(codes.max()) + 1,
            )
            for codes in (first, second, crossed(first, second))
        ]

    def with_rows(self, rows: Rows) -> "Sample":
        """The same people under another assignment."""
        sizes, units, mass = arm_sizes(rows, len(self.arms))
        return replace(self, parts=InMemory(rows), sizes=sizes, units=units, mass=mass)


def _each(
    function: Callable[[Rows], Result], threaded: bool, rows: Rows, pieces: list[Array]
) -> Iterator[Result]:
    """Dask's partitions are not ``threaded``: its workers use the cores already."""

    def of(piece: Array) -> Result:
        return function(rows.take(piece))

    return by_piece(of, pieces, len(rows) if threaded else 0)


def _map_chunks(
    function: Callable[[Rows], Result], size: int, threaded: bool, rows: Rows | None
) -> list[Result]:
    return [] if rows is None else list(_each(function, threaded, rows, rows.pieces(size)))


def _add_chunks(
    function: Callable[[Rows], Sums], size: int, threaded: bool, rows: Rows | None
) -> Sums:
    if rows is None:
        return ()
    if len(rows) <= size:
        return function(rows)
    return added(_each(function, threaded, rows, rows.pieces(size)))


def _evaluate(function: PerRow, size: int, threaded: bool, rows: Rows) -> Array:
    if len(rows) <= size:
        return function(rows)
    pieces = rows.pieces(size)
    found = _each(function, threaded, rows, pieces)
    first = next(found)
    values = np.empty_like(first, shape=(len(rows), *first.shape[1:]))
    for piece, own in zip(pieces, chain([first], found), strict=True):
        values[piece] = own
    return values


def arm_sizes(rows: Rows, n_arms: int) -> tuple[Array, Array, Array]:
    """The number of rows in each arm, of independent units, and the total weight."""
    sizes = units = np.bincount(rows.arm, minlength=n_arms)
    if rows.cluster is not None:
        units = np.bincount(pd.unique(rows.cluster * n_arms + rows.arm) % n_arms, minlength=n_arms)
    return (
        sizes,
        units,
        sizes if rows.weights is None else np.bincount(rows.arm, rows.weights, n_arms),
    )
