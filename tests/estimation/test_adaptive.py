"""The adaptive test's arithmetic, against literal loops and grf's values."""

from itertools import combinations, permutations

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

from hetstats import AdaptiveTest, DistributionTest
from hetstats.estimation.adaptive import sums
from hetstats.estimation.adaptive.targeting import SHARES, rates
from tests.helpers import multipliers, people, score_pairs, weighted_logit

DATA = people(300)
NAMES = ["x1", "x2", "k"]


def ranks(name):
    return (stats.rankdata(DATA[name]) - 0.5) / len(DATA)


def functions(name, waves):
    u = ranks(name)
    return np.column_stack([stats.norm.ppf(u), *(np.cos(np.pi * k * u) / k for k in waves)])


def shapes():
    """The four kinds, each a list of matrices."""
    curves = [functions(name, (1, 2, 3, 4)) for name in NAMES]
    pairs = [
        np.column_stack([a * b for a in functions(one, (2, 3)).T for b in functions(two, (2, 3)).T])
        for one, two in combinations(NAMES, 2)
    ]
    return [
        [np.hstack([functions(name, ()) for name in NAMES])],
        [np.hstack(curves)],
        curves,
        pairs,
    ]


def literal(kinds, scores, sign, together):
    """The log of the prior's average of each shape's ratio of two normal densities."""
    terms = []
    for kind in kinds:
        for shape in kind:
            each = shape * scores[:, None]
            u, variance = sign @ each, each.T @ together @ each
            for m in (8, 24):
                c, identity = m / np.trace(variance), np.eye(len(u))
                term = u @ np.linalg.solve(variance + identity / c, u) / 2
                term -= np.linalg.slogdet(identity + c * variance)[1] / 2
                terms.append(term - np.log(2 * len(kind) * len(kinds)))
    return logsumexp(terms)


def fitted(**options):
    res = AdaptiveTest.from_formula("y ~ x1 + x2 + k", DATA, treat="w", **options).fit(reps=5)
    unit = DATA[options["cluster"]].to_numpy() if "cluster" in options else np.arange(len(DATA))
    signs = [np.ones(len(DATA)), *multipliers(res)]
    return res, *score_pairs(res)[:2], signs, 1.0 * (unit[:, None] == unit)


@pytest.mark.parametrize("options", [{}, {"cluster": "site", "weights": "wt"}])
def test_the_statistics_and_their_draws_match_a_literal_loop(options):
    res, signal, exposure, signs, together = fitted(**options)
    centred = [[f - exposure @ f / exposure.sum() for f in kind] for kind in shapes()]
    cases = {
        "zero_conditional": ([[np.ones((len(DATA), 1))], *shapes()], signal),
        "constant": (centred, signal - exposure * signal.sum() / exposure.sum()),
    }
    for name, (kinds, scores) in cases.items():
        expected = [literal(kinds, scores, sign, together) for sign in signs]
        assert_allclose(res[name].statistic, expected[0], rtol=1e-8)
        assert_allclose(res[name].null_distribution, expected[1:], atol=1e-4)


def test_the_sign_rows_match_a_literal_loop():
    res, signal, _, signs, together = fitted(cluster="site", propensity=0.45)

    def tails(name, shares):
        return [end < share + 1e-9 for share in shares for end in (ranks(name), 1 - ranks(name))]

    regions = [signal == signal, *(t for name in NAMES for t in tails(name, (0.1, 0.2, 0.35, 0.5)))]
    for one, two in combinations(NAMES, 2):
        regions += [a & b for a in tails(one, [0.4]) for b in tails(two, [0.4])]
    each = np.array(regions) * signal
    ratios = each @ np.transpose(signs) / np.sqrt(np.diag(each @ together @ each.T))[:, None]
    # Hall's transformation, with the skewness that drawing the arms again would give.
    outcomes, t = np.array(regions) * signal / (DATA.w.to_numpy() - 0.45), ratios[:, 0]
    skew = stats.bernoulli(0.45).stats("s") * (outcomes**3).sum(1) / (outcomes**2).sum(1) ** 1.5
    hall = t + skew * t**2 / 3 + skew**2 * t**3 / 27 + skew / 6
    ratios[:, 0] = np.median([0 * t, t, hall], axis=0)
    for name, side in (("nonnegative", -ratios), ("nonpositive", ratios)):
        assert_allclose(res[name].statistic, side[:, 0].max())
        kept = side[side[:, 0] > -np.sqrt(np.log(30))]
        assert_allclose(res[name].null_distribution, kept[:, 1:].max(axis=0), atol=1e-4)
    assert (ratios[:, 0] > np.sqrt(np.log(30))).any()


def test_the_number_of_passes_changes_nothing(monkeypatch):
    whole = fitted()[0].summary_frame()
    monkeypatch.setattr(sums, "PASS_COLUMNS", 1)
    assert_allclose(fitted()[0].summary_frame(), whole)


def test_the_distribution_rows_match_a_literal_loop():
    """Kaplan-Meier weights and leave-one-out residuals from statsmodels."""
    ended, arm = (DATA.index % 4 > 0) | (DATA.y >= 3).to_numpy(), DATA.w.to_numpy()
    options = {"treat": "w", "event": ended, "horizon": 3, "degree": 1}
    model = DistributionTest.from_formula("y ~ x1 + x2 + k", DATA, **options)
    res, time = model.fit(directions="adaptive", reps=1), np.minimum(DATA.y, 3).to_numpy()
    seen = np.zeros(len(DATA))
    for own in (arm == 0, arm == 1):
        km = sm.SurvfuncRight(time[own], ~ended[own])
        seen[own] = (
            ended[own] / np.append(1, km.surv_prob)[np.searchsorted(km.surv_times, time[own])]
        )
    a = seen * (arm - weighted_logit(arm, DATA[NAMES]).fittedvalues)
    design, kept = sm.add_constant(DATA[["w", *NAMES]].to_numpy(float)), seen > 0

    def scores(values):
        root, net = np.sqrt(seen[kept]), np.zeros(len(DATA))
        fit = sm.OLS(root * values[kept], root[:, None] * design[kept]).fit()
        net[kept] = fit.get_influence().resid_press / root + fit.params[1] * arm[kept]
        return a * net

    def statistic(kinds, own):
        return literal(kinds, own, np.ones(len(DATA)), np.eye(len(DATA)))

    kinds, rank = [[np.ones((len(DATA), 1))], *shapes()], (stats.rankdata(time) - 0.5) / len(DATA)
    responses = stats.norm.ppf(rank), np.cos(2 * np.pi * rank), np.cos(3 * np.pi * rank)
    each = [statistic(kinds, scores(own)) for own in responses]
    mean, exposure = scores(time), a * arm
    centred = [[f - exposure @ f / exposure.sum() for f in kind] for kind in shapes()]
    expected = [logsumexp(each, b=[0.5, 0.25, 0.25]), statistic(kinds, mean)]
    expected.append(statistic(centred, mean - exposure * mean.sum() / exposure.sum()))
    assert_allclose(res.summary_frame()["statistic"], expected, rtol=1e-6)


SCORES = np.array([2.5, -1, 0.5, 3, -2, 1.5, 0, 4, -0.5, 1])
PRIORITY = np.array([3, 1, 2, 3, 1, 2, 2, 5, 0, 4])


def test_autoc_and_qini_are_grfs():
    """The values are those of rank_average_treatment_effect.fit in grf 2.6.1."""
    found = rates(SCORES, PRIORITY, np.ones(10), None)
    assert_allclose(found.areas.estimate, [1.203015873016, 0.4275], rtol=1e-11)
    assert_allclose(found.curve.estimate[SHARES == 0.2], (4 + 1) / 2 - SCORES.mean())


def test_the_order_of_weighted_ties_is_irrelevant():
    weights, tied = np.arange(1.0, 11), np.flatnonzero(PRIORITY == 2)
    first = rates(SCORES, PRIORITY, weights, None).areas
    for other in permutations(tied):
        order = np.arange(10)
        order[tied] = other
        again = rates(SCORES[order], PRIORITY[order], weights[order], None).areas
        assert_allclose(again.estimate, first.estimate)
        assert_allclose(again.covariance, first.covariance)
    assert not np.allclose(first.estimate, [1.203015873016, 0.4275])


@pytest.mark.parametrize("size", [1, 10])
def test_the_errors_are_the_spread_over_samples(size):
    rng, cluster, found = np.random.default_rng(0), np.arange(1000) // size, []
    for _ in range(400):
        x, noise = rng.normal(size=(2, 1000 // size))[:, cluster]
        found.append(rates(x + noise, x, rng.uniform(1, 3, 1000), cluster))
    for part in ("areas", "curve"):
        estimates = np.array([getattr(own, part).estimate for own in found])
        errors = np.array([getattr(own, part).std_err for own in found])
        picked = slice(None) if part == "areas" else [4, 9, 14]
        assert_allclose(errors.mean(axis=0)[picked], estimates.std(axis=0)[picked], rtol=0.15)
