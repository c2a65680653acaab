"""Whom to treat: effects by priority group, who is in the groups, and the targeting curve."""

import html
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
import pandas as pd

from hetstats.errors import check_choice
from hetstats.estimation.adaptive.targeting import SHARES, Rates
from hetstats.estimation.records import AverageEffect
from hetstats.inputs.sample import Rows
from hetstats.linalg import Array
from hetstats.nuisance.columns import ScaledColumns
from hetstats.reporting import plots
from hetstats.reporting.labels import Labels
from hetstats.reporting.tables import measured, stated
from hetstats.results.answers.subgroups import Subgroups
from hetstats.typing import Axes, Figure


class Targeting(Subgroups):
    """The average effect in each group by priority, from the lowest priority to the highest.

    Attributes
    ----------
    equality : HypothesisTest
        The test that all the groups have the same average effect.
    autoc, qini : AverageEffect
        Two areas under the targeting curve, both zero if the priority is no guide. AUTOC is the
        more sensitive when a few gain much more than the rest, and Qini when the gain rises
        steadily.
    curve : DataFrame
        By the share treated, in order of priority: their average effect, less that of all.
    """

    _metadata = [*Subgroups._metadata, "autoc", "qini", "curve", "_characteristics", "_ranking"]
    autoc: AverageEffect
    qini: AverageEffect

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *self._remarks()])

    def _repr_html_(self) -> str:
        return super()._repr_html_() + "".join(f"<p>{html.escape(r)}</p>" for r in self._remarks())

    def characteristics(self) -> pd.DataFrame:
        """Each column's mean in the bottom and top groups, and their difference.

        ``standardized`` is the difference in standard deviations of the column.
        """
        return self._characteristics.copy()

    def plot(
        self,
        *,
        kind: Literal["curve", "groups"] = "curve",
        labels: Mapping[str, str] | None = None,
        ax: Axes | None = None,
        **keywords: object,
    ) -> Figure:
        """Plot the targeting curve with its pointwise band, or the groups; return the Figure.

        Parameters
        ----------
        kind : {"curve", "groups"}, default "curve"
            The curve, or a forest plot of the groups.
        labels : dict, optional
            What to print for a variable's name, or for a group.
        ax : Axes, optional
            Where to draw. The default is a new figure.
        **keywords
            For matplotlib: ``figsize``, ``title``, ``xlabel``, ``ylim``, ``color`` and so on.
        """
        check_choice("kind", kind, ("curve", "groups"))
        if kind == "groups":
            return super().plot(labels=labels, ax=ax, **keywords)
        words = Labels(labels)
        along = f"Share treated, in order of {words.within(str(self.index.name))}"
        gain = f"{words.within(self._effect_label)}, less the average"
        shares = self.curve.index.to_numpy()
        return plots.banded_curve(
            shares, self.curve, (along, gain), self._alpha, ax, keywords=keywords
        )

    def _remarks(self) -> list[str]:
        areas = [
            f"{name} = {measured(own.estimate)} (std err {measured(own.std_err)}), "
            f"{stated(own.pvalue)}."
            for name, own in (("AUTOC", self.autoc), ("Qini", self.qini))
        ]
        return [*areas, *self._direction(), self._ranking]

    def _direction(self) -> list[str]:
        """A two-sided p-value is small for a ranking that does harm, too."""
        if self.autoc.upper < 0 or self.qini.upper < 0:
            return [
                "Warning: The ranking runs backwards: those whom it puts first have the smaller "
                "effect. That is no evidence that targeting by it raises the outcome."
            ]
        if self.autoc.estimate < 0 and self.qini.estimate < 0:
            return ["Both areas are negative: this ranking does no better than a random one."]
        return []


def targeting_frame(
    groups: Subgroups, found: Rates, characteristics: pd.DataFrame, ranking: str
) -> Targeting:
    """The groups' table, with the rest of what targeting finds."""
    table, curve = Targeting(groups), found.curve
    for name in Subgroups._metadata:
        setattr(table, name, getattr(groups, name))
    table.autoc, table.qini = (
        AverageEffect.of(*area, found.areas.df, table._alpha)
        for area in zip(("autoc", "qini"), found.areas.estimate, found.areas.std_err, strict=True)
    )
    columns = {"gain": curve.estimate, **curve.band(table._alpha)}
    table.curve = pd.DataFrame(columns, pd.Index(SHARES, name="share"))
    table._characteristics, table._ranking = characteristics, ranking
    return table


def characteristics_of(columns: ScaledColumns, rows: Rows, splits: Sequence[Array]) -> pd.DataFrame:
    values, weights = columns.in_own_units(columns(rows)), rows.case_weights
    times = (np.sum(np.equal(splits, own), axis=0) for own in (0, splits[0].max()))
    bottom, top = (np.average(values, 0, weights * own) for own in times)
    spread = np.sqrt(np.average((values - np.average(values, 0, weights)) ** 2, 0, weights))
    found = {"bottom": bottom, "top": top, "difference": top - bottom}
    found["standardized"] = (top - bottom) / spread
    return pd.DataFrame(found, pd.Index(columns.names, name="covariate"))
