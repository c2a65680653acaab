"""The matrix that the terms of a formula stand for, coded as patsy codes them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from math import prod

import numpy as np
import pandas as pd
import patsy
from patsy.contrasts import code_contrast_matrix

from hetstats import limits
from hetstats.errors import DataError, FormulaError, Note, listing
from hetstats.inputs.arms import Arms, Levels
from hetstats.inputs.formula.contrasts import codings_of
from hetstats.inputs.formula.expressions import Expression
from hetstats.inputs.formula.functions import LabelledValues
from hetstats.inputs.formula.series import ColumnSummary, Covariates
from hetstats.inputs.frames.labels import appearance, is_labels, plain
from hetstats.inputs.frames.values import as_numbers
from hetstats.linalg import Array
from hetstats.typing import Label

Term = tuple[Expression, ...]
#: Evaluated factors, by label.
Factors = Mapping[str, LabelledValues | Array]

# Coding a matrix, and summarising it beside the outcome, hold about this many copies at once.
WORKING_COPIES = 4
# A covariate needs each level in both arms, so one with more levels a row is an identifier.
LEVEL_SHARE = 0.5
# As a control, matched pairs have just that share, and 0.9 once four rows in five are missing.
CONTROL_SHARE = 0.9
# So few levels are no identifier, however small the sample.
FEW_LEVELS = 10


def factor_value(
    factor: Expression, value: LabelledValues | pd.Series | Array
) -> LabelledValues | Array:
    """An evaluated factor as labels, or as a matrix of finite numbers."""
    if is_labels(value):
        value = LabelledValues(value)
    if isinstance(value, LabelledValues):
        if value.values.isna().any():
            raise DataError(
                f"{factor.label} gives no label to {value.values.isna().sum():,} rows. Widen its "
                "bins, or leave those rows out with subset=."
            )
        return value
    numbers = as_numbers(value, factor.label)
    return numbers[:, None] if numbers.ndim == 1 else numbers


@dataclass(frozen=True)
class Kind:
    """What a factor turned out to be: ``width`` numeric columns, or labels seen in each arm."""

    label: str
    width: int | None
    by_arm: tuple[Levels, ...] = ()
    contrast: object = None
    declared: Sequence[Label] | None = None

    @classmethod
    def of(cls, label: str, value: LabelledValues | Array, arm: Array, n_arms: int) -> "Kind":
        if not isinstance(value, LabelledValues):
            return cls(label, value.shape[1])
        by_arm = tuple(Levels.of(value.values[arm == a], limits.LEVELS) for a in range(n_arms))
        return cls(label, None, by_arm, value.contrast, value.levels)

    def __add__(self, other: "Kind") -> "Kind":
        if self.width != other.width:
            raise DataError(
                f"{self.label} reads as numbers in some partitions and as labels in others. "
                f"Convert it first, or write C({self.label})."
            )
        by_arm = tuple(a + b for a, b in zip(self.by_arm, other.by_arm, strict=True))
        return Kind(self.label, self.width, by_arm, self.contrast, self.declared)

    def levels(self) -> list[Label]:
        """The levels that occur, in order."""
        seen = sum(self.by_arm[1:], self.by_arm[0]).listed()
        if self.declared is None:
            return seen
        spelling = {appearance(level): level for level in seen}
        declared = [appearance(plain(level)) for level in self.declared]
        if unlisted := [level for level in seen if appearance(level) not in declared]:
            raise DataError(f"{self.label} has values outside its levels: {listing(unlisted)}.")
        return [spelling[look] for look in declared if look in spelling]

    def check_levels(self, n_rows: int, *, is_control: bool) -> None:
        """Refuse an identifier, and more levels than the limit."""
        levels = [] if self.width is not None else self.levels()
        remedy = "An identifier is no covariate: leave it out, pass it as cluster=, or group it."
        if len(levels) > limits.LEVELS:
            raise DataError(
                f"Too many levels: {self.label} has over {limits.LEVELS:,}, which is the limit, "
                f"such as {levels[0]!r}. {remedy}"
            )
        if len(levels) > max(n_rows * (CONTROL_SHARE if is_control else LEVEL_SHARE), FEW_LEVELS):
            raise DataError(
                f"{self.label} has {len(levels):,} different labels, such as {levels[0]!r}, in "
                f"{n_rows:,} rows. {remedy}"
            )

    def overlap_notes(self, arms: Arms) -> list[Note]:
        """Name the levels that some arm lacks, and a factor with one level."""
        levels = [] if self.width is not None else self.levels()
        if len(levels) == 1:
            return [Note(f"{self.label} has the one level {levels[0]!r}, and is dropped.")]
        return [
            Note(
                f"No row with {arms.name} = {arm} has {self.label} = {listing(absent)}, so the "
                "data say nothing of the effect there. Pool rare levels to use those rows.",
                doubt=True,
            )
            for arm, found in zip(arms.levels, self.by_arm, strict=False)
            if (absent := [level for level in levels if level not in found.seen])
        ]


@dataclass(frozen=True)
class Coding:
    """How one factor enters one product: its numbers, or rows of ``contrast`` for its levels."""

    factor: Expression
    suffixes: tuple[str, ...]
    levels: pd.Index | None = None
    contrast: Array | None = None

    def columns(self, value: LabelledValues | Array) -> Array:
        if self.levels is None or self.contrast is None:
            if isinstance(value, LabelledValues):
                return as_numbers(value.values, self.factor.label)[:, None]
            return value
        labels = value.values if isinstance(value, LabelledValues) else pd.Series(value[:, 0])
        codes, found = pd.factorize(labels)
        known = {appearance(level): index for index, level in enumerate(self.levels)}
        place = np.array([known.get(appearance(level), -1) for level in found.tolist()])
        if (place < 0).any():
            raise DataError(
                f"{self.factor.label} has the level {plain(found[np.argmin(place)])!r}, which the "
                f"fitted data did not. They had {listing(map(repr, self.levels))}."
            )
        return self.contrast[place[codes]]


@dataclass(frozen=True)
class RightHandSide:
    """Products of coded factors, side by side, without the intercept."""

    products: tuple[tuple[Coding, ...], ...]

    @classmethod
    def build(cls, terms: Sequence[Term], kinds: Mapping[str, Kind]) -> "RightHandSide":
        levels = {
            f.label: kinds[f.label].levels() for t in terms for f in t if kinds[f.label].by_arm
        }
        widths = [
            prod(kinds[f.label].width or len(levels.get(f.label, "1")) - 1 for f in t)
            for t in terms
        ]
        limits.check(
            sum(widths), limits.TERMS, "columns in the formula", "Use fewer levels or terms."
        )
        for term in terms:
            cells = prod(max(len(levels[f.label]), 2) for f in term if f.label in levels)
            limits.check(cells, limits.CELLS, "cells in an interaction", "Use fewer levels.")

        @cache
        def coding(factor: Expression, full: bool) -> Coding:
            kind = kinds[factor.label]
            if kind.width is None:
                return _coded(factor, levels[factor.label], kind.contrast, full)
            return Coding(
                factor, ("",) if kind.width == 1 else tuple(f"[{i}]" for i in range(kind.width))
            )

        blocks = codings_of([[f.label for f in term] for term in terms], levels)
        design = cls(
            tuple(
                tuple(
                    coding(f, block.get(f.label, False))
                    for f in term
                    if f.label in block or f.label not in levels
                )
                for term, own in zip(terms, blocks, strict=True)
                for block in own
            )
        )
        limits.check(design.width, limits.CELLS, "cells in the interactions", "Use fewer levels.")
        return design

    @property
    def factors(self) -> list[Expression]:
        return list({c.factor.label: c.factor for part in self.products for c in part}.values())

    @property
    def width(self) -> int:
        return sum(prod(len(coding.suffixes) for coding in part) for part in self.products)

    @property
    def spells_out_series(self) -> bool:
        """Whether there is an interaction, a basis such as a spline, or a variable used twice."""
        uses = Counter(name for factor in self.factors for name in factor.variables)
        return any(count > 1 for count in uses.values()) or any(
            len(part) > 1
            or (
                part[0].levels is None and len(part[0].suffixes) > 1 and not part[0].factor.is_plain
            )
            for part in self.products
        )

    def matrix(self, values: Factors, n_rows: int) -> Array:
        """The columns, stored by column."""
        remedy = "Use fewer levels, or pass a Dask DataFrame with small partitions."
        limits.check_matrix(n_rows, self.width, remedy, WORKING_COPIES)
        result, filled = np.empty((self.width, n_rows)), 0
        for part in self.products:
            block, *others = (coding.columns(values[coding.factor.label]).T for coding in part)
            for other in others:
                block = (block[:, None] * other).reshape(len(block) * len(other), n_rows)
            result[filled : filled + len(block)] = block
            filled += len(block)
        return result.T

    def covariates(self, summary: ColumnSummary) -> Covariates:
        """The columns' names and scales, given a summary whose leading columns they are."""
        names, variables, factor = [], [], []
        for index, part in enumerate(self.products):
            for suffixes in product(*(coding.suffixes for coding in part)):
                pairs = zip(part, suffixes, strict=True)
                names.append(":".join(coding.factor.label + suffix for coding, suffix in pairs))
                variables.append(frozenset(v for coding in part for v in coding.factor.variables))
                factor.append(index if all(c.levels is not None for c in part) else None)
        return Covariates.from_summary(summary, names, variables, factor, self.spells_out_series)


def _coded(factor: Expression, levels: list[Label], contrast: object, full: bool) -> Coding:
    """A factor under its contrast; with a column for every level, if ``full``."""
    remedy = "Name a contrast, as in C(g, Treatment('a')), or give the order as levels=[...]."
    try:
        coded = code_contrast_matrix(full, levels, contrast, default=patsy.Treatment)
    except (patsy.PatsyError, TypeError, ValueError, IndexError) as error:
        raise FormulaError(f"Cannot code the levels of {factor.label}: {error}. {remedy}") from None
    if len(coded.matrix) != len(levels):
        raise FormulaError(
            f"The contrast of {factor.label} has {len(coded.matrix)} rows, for {len(levels)} "
            f"levels. {remedy}"
        )
    index = pd.Index(levels, dtype=object, tupleize_cols=False)
    return Coding(factor, tuple(coded.column_suffixes), index, coded.matrix)
