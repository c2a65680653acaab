"""From Wald statistics to records, with the bootstrap where there is one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hetstats.estimation.draws import simulated_pvalue
from hetstats.estimation.records import HypothesisTest
from hetstats.estimation.series.adaptive import SHARES, least_in_draws, least_in_theory
from hetstats.estimation.series.fit import SeriesFit
from hetstats.estimation.series.wald import Untestable, Wald
from hetstats.estimation.series.wild import WildBootstrap
from hetstats.inputs.formula.series import PowerSeries

# A hypothesis, as the way to its statistic at any degree.
Hypothesis = Callable[[PowerSeries, SeriesFit], Wald]


@dataclass(frozen=True)
class FittedSeries:
    """The fit at one degree. Its bootstrap holds all the rows, so it is built only when needed."""

    series: PowerSeries
    fit: SeriesFit
    bootstrap: Callable[[], WildBootstrap] | None

    def tests(self, hypotheses: Sequence[tuple[str, str, Hypothesis]]) -> list[HypothesisTest]:
        """The record of each name, null and hypothesis. One that cannot be tested says why."""
        bootstrap = self.bootstrap() if self.bootstrap else None
        return [self._test(*own, bootstrap) for own in hypotheses]

    def _test(
        self, name: str, null: str, compute: Hypothesis, bootstrap: WildBootstrap | None
    ) -> HypothesisTest:
        try:
            wald = compute(self.series, self.fit)
        except Untestable as why:
            return HypothesisTest(name, null, reason=str(why))
        sign = None
        if wald.rotation is not None and wald.df == 1:
            sign = wald.distance[0] / wald.rotation[0, 0]
        return HypothesisTest.chi_square(
            name,
            null,
            wald.statistic,
            wald.df,
            n_clusters=self.fit.sandwich.n_clusters,
            drawn=None if bootstrap is None else bootstrap.null_distribution(wald),
            sign=sign,
        )


def strongest(by_degree: Sequence[HypothesisTest]) -> tuple[HypothesisTest, int | None]:
    """Of one row at degrees 1, 2, ...: the strongest, with a p-value that allows for the choice.

    Its degree comes second, and is None if no degree could be tested or there is only one.
    """
    usable = [place for place, test in enumerate(by_degree) if not test.reason]
    if len(by_degree) == 1 or not usable:
        return by_degree[0], None
    tests, shares, drawn = [by_degree[place] for place in usable], SHARES[usable], None
    if tests[0].null_distribution is None:
        pvalues, df = np.array([own.pvalue for own in tests]), [int(own.df) for own in tests]
        best, pvalue = least_in_theory(pvalues, df, shares)
    else:
        statistics = np.array([own.statistic for own in tests])
        best, drawn = least_in_draws(
            statistics, np.array([own.null_distribution for own in tests]), shares
        )
        pvalue = simulated_pvalue(statistics[best], drawn)
    return replace(tests[best], pvalue=pvalue, null_distribution=drawn), usable[best] + 1
