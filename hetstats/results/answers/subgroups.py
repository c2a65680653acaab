"""Average effects by subgroup: the groups, their table, and the test that they are equal."""

import html
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hetstats import limits
from hetstats.errors import DataError, check_count, listing
from hetstats.estimation.averages import Estimates
from hetstats.estimation.records import HypothesisTest
from hetstats.estimation.series.wald import Untestable, quadratic_form
from hetstats.estimation.tails import critical_value, holm, two_sided
from hetstats.inputs.frames.values import as_labels, as_numbers, is_labels, plain
from hetstats.inputs.sample import Rows
from hetstats.linalg import Array
from hetstats.reporting import plots
from hetstats.reporting.files import FilePath
from hetstats.reporting.labels import Labels, short_forms
from hetstats.reporting.tables import (
    Number,
    Phrase,
    Report,
    Table,
    fixed,
    measured,
    measured_among,
    probability,
    stated,
)
from hetstats.typing import Axes, Figure, Label

if TYPE_CHECKING:
    from hetstats.reporting.summary import Summary

# A number with no more values than this has a subgroup for each, as a rating scale would.
FEW_VALUES = 10


class ExportedFrame(pd.DataFrame):
    """A frame that has a summary, and exports as one. A slice of it is a plain frame."""

    def summary(
        self, *, title: str | None = None, labels: Mapping[str, str] | None = None
    ) -> "Summary":
        raise NotImplementedError

    def to_file(
        self,
        path: FilePath,
        *,
        caption: str | None = None,
        label: str | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> None:
        """Write the summary to a file, in the format that its suffix names.

        Parameters
        ----------
        path : str or Path
            Ends in ``.tex``, ``.docx``, ``.html``, ``.md``, ``.csv`` or ``.txt``.
        caption : str, optional
            Replaces the title.
        label : str, optional
            The key for LaTeX's ``ref``; for a ``.tex`` file only.
        labels : dict, optional
            What to print for a variable's name, or for a subgroup.
        """
        self.summary(labels={} if labels is None else labels).to_file(
            path, caption=caption, label=label
        )


class GroupEffects(ExportedFrame):
    """What the frames of subgroups' effects share."""

    _metadata = ["equality", "_effect_label", "_average", "_alpha", "_notes"]

    def _header(self) -> list[str]:
        ends = [f"[{self._alpha / 2:g}", f"{1 - self._alpha / 2:g}]"]
        return ["n", "effect", "std err", *ends, "p", "Holm p"]

    def _cells(self) -> list[list[Number]]:
        sizes = [*self["std_err"], self[["ci_lower", "ci_upper"]].abs().max(axis=None)]
        return [
            [fixed(nobs, 0), *(measured_among(value, sizes) for value in estimates)]
            + [probability(raw), probability(adjusted)]
            for nobs, *estimates, raw, adjusted in self.iloc[:, :7].itertuples(index=False)
        ]

    def _unknown(self, names: Sequence[object]) -> list[str]:
        unknown = [name for name, own in zip(names, self["effect"], strict=True) if np.isnan(own)]
        return (
            [f"Too few rows in an arm, or no first stage: {listing(unknown)}."] if unknown else []
        )


class Subgroups(GroupEffects):
    """A frame of average effects, one row for each subgroup.

    Attributes
    ----------
    equality : HypothesisTest
        The test that all the subgroups have the same average effect.
    """

    def __repr__(self) -> str:
        return f"{self.to_string(float_format=measured)}\n{self.equality!r}"

    def _repr_html_(self) -> str:
        return f"{self.to_html(float_format=measured)}<p>{html.escape(repr(self.equality))}</p>"

    def summary(
        self, *, title: str | None = None, labels: Mapping[str, str] | None = None
    ) -> "Summary":
        """The table and the test of equality, for printing or export.

        Parameters
        ----------
        title : str, optional
            Replaces the default title.
        labels : dict, optional
            What to print for a variable's name, or for a subgroup.
        """
        from hetstats.reporting.summary import Summary

        words = Labels(labels)
        # Without labels, the rows are named as the frame's index names them.
        names = list(map(str, short_forms(self.index))) if labels is None else self._levels(words)
        rows = [[name, *cells] for name, cells in zip(names, self._cells(), strict=True)]
        table = Table([words.within(str(self.index.name)), *self._header()], rows)
        test = Phrase(f"Test that the subgroups are equal: {verdict(self.equality)}.")
        notes = [test, *self._remarks(), *self._unknown(names), *map(str, self._notes)]
        return Summary(Report(title or words.within(self._effect_label), (), [table], notes))

    def plot(
        self, *, labels: Mapping[str, str] | None = None, ax: Axes | None = None, **keywords: Any
    ) -> Figure:
        """A forest plot of this frame; returns the Figure.

        Parameters
        ----------
        labels : dict, optional
            What to print for a variable's name, or for a subgroup.
        ax : Axes, optional
            Where to draw. The default is a new figure.
        **keywords
            For matplotlib: ``figsize``, ``title``, ``xlabel``, ``xlim``, ``color`` and so on.
        """
        words = Labels(labels)
        lines = pd.DataFrame(self).set_axis(self._levels(words))
        names = words.within(self._effect_label), words.within(str(self.index.name))
        return plots.forest(lines, names, ax, self._average, keywords=keywords)

    def _remarks(self) -> list[str]:
        return []

    def _levels(self, labels: Labels) -> list[str]:
        return labels.levels(str(self.index.name), self.index)


def verdict(test: HypothesisTest) -> str:
    return test.reason or f"chi2({test.df}) = {test.statistic:.3f}, {stated(test.pvalue)}"


def make_groups(
    column: pd.Series, name: str, bins: int | Sequence[float] | None
) -> tuple[Array, list[Label]]:
    """Each row's group and the groups' labels: levels, or bins. Missing values are a group."""
    numeric = not is_labels(column) and column.dtype.kind == "f"
    if bins is not None and not numeric:
        raise DataError(f"{name} is not a number, so it cannot be cut into bins; leave out bins=.")
    if numeric and (bins is not None or column.nunique() > FEW_VALUES):
        codes, labels = _cut(column.to_numpy(), name, 4 if bins is None else bins)
    else:
        levels = as_labels(column, name).cat.remove_unused_categories().cat
        codes, labels = levels.codes.to_numpy(dtype=int), list(map(plain, levels.categories))
    limits.check(len(labels), limits.SUBGROUPS, f"subgroups of {name}", "Pool them, or pass bins=.")
    if (codes < 0).any():
        codes, labels = np.where(codes < 0, len(labels), codes), [*labels, "(missing)"]
    return codes, labels


def _cut(values: Array, name: str, bins: int | Sequence[float]) -> tuple[Array, list[Label]]:
    """Bins closed on the right, labelled by the values in them, so that ties stay together."""
    known = ~np.isnan(values)
    if np.ndim(bins) == 0:
        count = check_count("bins", bins, 2, limits.SUBGROUPS)
        edges = np.quantile(values[known], np.arange(1, count) / count, method="lower")
    else:
        edges = np.sort(as_numbers(as_labels(pd.Series(bins), "bins"), "bins"))
    codes = np.full(len(values), -1)
    codes[known] = np.unique(np.searchsorted(edges, values[known]), return_inverse=True)[1]
    ranges = pd.Series(values[known]).groupby(codes[known]).agg(["min", "max"]).to_numpy()
    for digits in range(4, 18):
        texts = [
            [
                np.format_float_positional(v, digits, fractional=False, trim="-")
                if v % 1
                else f"{v:.0f}"
                for v in ends
            ]
            for ends in ranges
        ]
        if len({text for ends in texts for text in ends}) == len(np.unique(ranges)):
            break
    return codes, [low if low == high else f"{low} to {high}" for low, high in texts]


def follow_the_fit(group: Array, predicted: Array, covariates: Array) -> bool:
    """Whether the groups are ranges of the predicted effect, and not just of one covariate."""
    known = ~np.isnan(predicted)

    def are_ranges(values: Array) -> bool:
        ordered = group[known][np.argsort(values[known], kind="stable")]
        return np.count_nonzero(np.diff(ordered)) == len(np.unique(ordered)) - 1

    # Among a few distinct predictions, as from a few cells, any groups would be ranges.
    varied = len(np.unique(predicted[known])) > FEW_VALUES * (group.max() + 1)
    return varied and are_ranges(predicted) and not any(map(are_ranges, covariates.T))


def smallest_arm(rows: Rows, group: Array, arms: tuple[int, int]) -> Array:
    """For each group, the number of independent units in the smaller of two arms."""
    unit = np.arange(len(rows)) if rows.cluster is None else rows.cluster
    size = group.max() + 1
    pairs = [pd.unique((unit * size + group)[(rows.arm == arm) & (group >= 0)]) for arm in arms]
    return np.min([np.bincount(pair % size, minlength=size) for pair in pairs], axis=0)


def tabulate(
    averages: Estimates,
    index: pd.Index,
    nobs: Array,
    units: Array,
    n_clusters: int | None,
    alpha: float,
) -> Subgroups:
    """The table. Each t statistic has one degree of freedom less than its smaller arm has units."""
    known = ~np.isnan(averages.estimate) & (units > 1) & (averages.std_err > 0)
    effect, error = np.where(known, [averages.estimate, averages.std_err], np.nan)
    df = np.maximum(units - 1, 1)
    margin, pvalue = critical_value(alpha, df) * error, two_sided(effect / error, df)
    table = Subgroups(
        {
            "nobs": nobs,
            "effect": effect,
            "std_err": error,
            "ci_lower": effect - margin,
            "ci_upper": effect + margin,
            "pvalue": pvalue,
            "pvalue_adjusted": holm(pvalue),
        },
        index=index,
    )
    table._alpha = alpha
    row = "equal_subgroups", "Subgroups are equal"
    differences = np.diff(np.eye(len(known))[known], axis=0)
    table.equality = (
        joint_test(*row, differences, averages, n_clusters)
        if len(differences)
        else HypothesisTest(*row, reason="fewer than two subgroups have an estimate")
    )
    return table


def joint_test(
    name: str, null: str, contrasts: Array, found: Estimates, n_clusters: int | None
) -> HypothesisTest:
    """The Wald test that these contrasts are zero. They give no weight to what is NaN."""
    estimate, covariance = np.nan_to_num(found.estimate), np.nan_to_num(found.covariance)
    try:
        statistic = quadratic_form(
            contrasts @ estimate, contrasts @ covariance @ contrasts.T, n_clusters
        )
    except Untestable as why:
        return HypothesisTest(name, null, reason=str(why))
    return HypothesisTest.chi_square(name, null, statistic, len(contrasts), n_clusters=n_clusters)
