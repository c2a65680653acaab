"""The checks of a fit: the arms' balance and overlap, and the bootstrap's draws."""

from collections.abc import Mapping
from typing import get_args

import numpy as np
import pandas as pd

from hetstats.errors import DataError, check_choice, listing
from hetstats.estimation.records import HypothesisTest
from hetstats.inputs.sample import PerRow
from hetstats.linalg import Array
from hetstats.nuisance.balance import EDGES, propensity_shares, standardised_differences
from hetstats.nuisance.estimand import Estimand
from hetstats.reporting import plots
from hetstats.reporting.labels import Labels
from hetstats.results.answers.frames import CovariateFrame, covariate_frame
from hetstats.results.report import Reported
from hetstats.typing import Axes, Figure, Label, Target

# The bars of a histogram of the draws.
BARS = 40


class Diagnosed(Reported):
    """A result's balance table, and the numbers and plots of its overlap and its draws."""

    def balance(self, target: Target = "overlap", *, arm: Label | None = None) -> CovariateFrame:
        """Each column's mean in both arms, and their standardised difference.

        ``before`` is the difference as it stands, and ``after`` once the arms are weighted by the
        propensity. Under 0.1 is usually called balanced. With an instrument, the arms are its own.

        Parameters
        ----------
        target : {"overlap", "all", "treated", "controls"}, default "overlap"
            Whom the weights stand for. The default gives those of the tests.
        arm : label, optional
            With several arms, the one to compare with the reference.
        """
        check_choice("target", target, get_args(Target))
        sample, columns, propensity = (
            self._sample,
            self._adjusted.nuisance.columns,
            self._propensities(),
        )
        estimand = Estimand.of(sample, target, self._arm(arm, sample.arms))
        values = standardised_differences(sample, columns, estimand, propensity)
        headings = ["mean_treated", "mean_reference", "before", "after"]
        frame = pd.DataFrame(values, pd.Index(columns.names, name="covariate"), headings)
        note = (
            "The first two columns are means. The others are their difference in standard "
            "deviations, before and after weighting by the propensity."
        )
        return covariate_frame(frame, f"Balance of the arms of {sample.arms.name}", [note])

    def overlap_histogram(self, *, arm: Label | None = None) -> pd.DataFrame:
        """The numbers of ``plot_overlap``: each arm's share of rows in each bin of the propensity.

        Parameters
        ----------
        arm : label, optional
            With several arms, the one to set against the rest. The default is the first treated.
        """
        propensity, arms = self._propensities(), self._sample.arms
        code = 1 if arm is None else self._arm(arm, arms)
        others = listing(level for index, level in enumerate(arms.levels) if index != code)
        names = [f"{arms.name} = {others}", f"{arms.name} = {arms.levels[code]}"]
        bins = pd.IntervalIndex.from_breaks(EDGES.round(2), "left", name="propensity")
        return pd.DataFrame(propensity_shares(self._sample, propensity, code).T, bins, names)

    def plot_overlap(
        self,
        *,
        arm: Label | None = None,
        labels: Mapping[str, str] | None = None,
        ax: Axes | None = None,
        **keywords: object,
    ) -> Figure:
        """Plot the propensity in each arm; return the Figure.

        Parameters
        ----------
        arm : label, optional
            With several arms, the one to set against the rest. The default is the first treated.
        labels : dict, optional
            What to print for the treatment's name.
        ax : Axes, optional
            Where to draw. The default is a new figure.
        **keywords
            For matplotlib: ``figsize``, ``title``, ``xlabel``, ``ylim``, ``color`` and so on.
        """
        shares = self.overlap_histogram(arm=arm).rename(columns=Labels(labels).within)
        return plots.overlap(shares, ax, keywords)

    def null_histogram(self, name: str | None = None) -> pd.DataFrame:
        """The numbers of ``plot_null``: how many draws fell in each bin. The last takes outliers.

        Parameters
        ----------
        name : str, optional
            The row. The default is the first that was simulated.
        """
        test, drawn = self._simulated(name)
        # A few wild draws would squeeze the rest into one bar.
        cap = max(np.quantile(drawn, 0.995), test.statistic)
        counts, edges = np.histogram(np.minimum(drawn, cap), BARS)
        bins = pd.IntervalIndex.from_breaks(edges.astype(float), "left", name="statistic")
        return pd.DataFrame({"draws": counts}, bins)

    def plot_null(
        self,
        name: str | None = None,
        *,
        labels: Mapping[str, str] | None = None,
        ax: Axes | None = None,
        **keywords: object,
    ) -> Figure:
        """Plot a row's bootstrap distribution, with its statistic marked; return the Figure.

        Parameters
        ----------
        name : str, optional
            The row. The default is the first that was simulated.
        labels : dict, optional
            What to print for the row's name, in place of its null.
        ax : Axes, optional
            Where to draw. The default is a new figure.
        **keywords
            For matplotlib: ``figsize``, ``title``, ``xlabel``, ``ylim``, ``color`` and so on.
        """
        test, _ = self._simulated(name)
        null, bars = Labels(labels)(test.name, test.null), self.null_histogram(name)
        return plots.null_distribution(null, bars, test.statistic, test.pvalue, ax, keywords)

    def _simulated(self, name: str | None) -> tuple[HypothesisTest, Array]:
        """A row, and those of its draws that gave a number."""
        simulated = (test for test in self.values() if test.null_distribution is not None)
        test = next(simulated, self.values()[0]) if name is None else self[name]
        drawn = np.empty(0) if test.null_distribution is None else test.null_distribution
        if not np.isfinite(drawn).any():
            why = test.reason or "its p-value was not simulated; fit with reps=999"
            raise DataError(f"{test.name} has no null distribution to plot: {why}.")
        return test, drawn[np.isfinite(drawn)]

    def _propensities(self) -> PerRow:
        if len(self._sample.arms) == 1:
            raise DataError(f"{self._sample.treatment.describe()} has no arms to set side by side.")
        return self._adjusted.nuisance.propensity
