"""From Wald statistics to records, with the bootstrap where there is one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hetstats.estimation.draws import simulated_pvalue
from hetstats.estimation.estimates import Untestable
from hetstats.estimation.records import HypothesisTest
from hetstats.estimation.series import wald
from hetstats.estimation.series.adaptive import DEGREE_SHARES, least_in_draws, least_in_theory
from hetstats.estimation.series.fit import SeriesFit
from hetstats.estimation.series.wald import Wald
from hetstats.estimation.series.wild import WildBootstrap
from hetstats.inputs.formula.series import PowerSeries
from hetstats.inputs.sample import Sample

ROWS = (wald.zero_conditional, wald.constant, wald.zero_average)
# From a row's name, its null in words and the arms under test, to its record.
Test = Callable[[str, str, Sequence[int]], HypothesisTest]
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
            found = compute(self.series, self.fit)
        except Untestable as why:
            return HypothesisTest(name, null, reason=str(why))
        sign = None
        if found.rotation is not None and found.df == 1:
            sign = found.distance[0] / found.rotation[0, 0]
        return HypothesisTest.chi_square(
            name,
            null,
            found.statistic,
            found.df,
            n_clusters=self.fit.sandwich.n_clusters,
            drawn=None if bootstrap is None else bootstrap.null_distribution(found),
            sign=sign,
        )


def strongest(by_degree: Sequence[HypothesisTest]) -> tuple[HypothesisTest, int | None]:
    """Of one row at degrees 1, 2, ...: the strongest, with a p-value that allows for the choice.

    Its degree comes second, and is None if no degree could be tested or there is only one.
    """
    usable = [place for place, test in enumerate(by_degree) if not test.reason]
    if len(by_degree) == 1 or not usable:
        return by_degree[0], None
    tests, shares, drawn = [by_degree[place] for place in usable], DEGREE_SHARES[usable], None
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


def three_tests(
    sample: Sample, by_degree: Sequence[FittedSeries], nulls: Sequence[str], average: Test | None
) -> tuple[list[HypothesisTest], dict[str, int]]:
    """The three rows for all the arms together, and then for each arm if there are several.

    ``average`` tests the averages, where they do not come from the longest series. The degree of
    each row that had a choice comes second.
    """
    levels = sample.arms.levels
    groups = [("", "", range(1, len(levels)))]
    if len(levels) > 2:
        groups += [
            (f"[{levels[a]}]", f"{levels[a]}: ", range(a, a + 1)) for a in range(1, len(levels))
        ]
    rows = [
        (compute.__name__ + suffix, prefix + null, partial(_of_arms, compute, arms))
        for suffix, prefix, arms in groups
        for compute, null in zip(ROWS, nulls, strict=True)
    ]
    conditional, averages = [row for at, row in enumerate(rows) if at % 3 < 2], rows[2::3]
    found = [own.tests(conditional) for own in by_degree[:-1]]
    found.append(by_degree[-1].tests(conditional + averages * (average is None)))
    tests = {test.name: test for test in found[-1]}
    if average is not None:
        pairs = zip(averages, groups, strict=True)
        tests |= {name: average(name, null, arms) for (name, null, _), (*_, arms) in pairs}
    degrees: dict[str, int] = {}
    for place, (name, *_) in enumerate(conditional):
        tests[name], degree = strongest([own[place] for own in found])
        degrees |= {name: degree} if degree else {}
    return [tests[name] for name, *_ in rows], degrees


def term_tests(
    by_degree: Sequence[FittedSeries], names: Sequence[str]
) -> list[tuple[HypothesisTest, int | None]]:
    """For each covariate, the test that no term in it differs between the arms; and its degree."""
    hypotheses = [(name, "", partial(_without, name)) for name in names]
    return list(map(strongest, zip(*(own.tests(hypotheses) for own in by_degree), strict=True)))


def _without(covariate: str, series: PowerSeries, fit: SeriesFit) -> Wald:
    return wald.without_terms(fit, series.involving(covariate))


def _of_arms(
    compute: Callable[..., Wald], arms: Sequence[int], series: PowerSeries, fit: SeriesFit
) -> Wald:
    return compute(fit, arms)
