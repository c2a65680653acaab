"""From Wald statistics to records, with the bootstrap where there is one."""

from collections.abc import Callable

from hetstats.estimation.series.fit import SeriesFit
from hetstats.estimation.series.wald import Untestable, Wald
from hetstats.estimation.series.wild import WildBootstrap
from hetstats.results.records import HypothesisTest


def run_test(
    name: str,
    null: str,
    compute: Callable[[SeriesFit], Wald],
    fit: SeriesFit,
    bootstrap: WildBootstrap | None,
) -> HypothesisTest:
    """The record of one hypothesis, which says why if it cannot be tested."""
    try:
        wald = compute(fit)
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
        n_clusters=fit.sandwich.n_clusters,
        drawn=None if bootstrap is None else bootstrap.null_distribution(wald),
        sign=sign,
    )
