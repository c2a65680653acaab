"""The smoother against literal refits, and on functions that it should find."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

from hetstats.estimation.smoothing.basis import Basis, BasisBlock, Variable
from hetstats.estimation.smoothing.features import Features
from hetstats.estimation.smoothing.fitted import Observations, Smoother
from hetstats.estimation.smoothing.ranks import Ranks, order_statistics
from hetstats.estimation.smoothing.screening import HOSTS, discovered, screen, searches
from hetstats.estimation.smoothing.smoother import fit_smoother
from hetstats.nuisance.sources import Kept


def smoothed(x, y, exposure=None, weights=None, cluster=None, **options):
    n, variables = len(y), tuple(Variable((j,), Ranks.of([c])) for j, c in enumerate(x.T))
    basis, exposures = Basis(variables, n), np.empty((n, 0)) if exposure is None else exposure
    weights = np.ones(n) if weights is None else weights
    rows = Observations(Features(basis, x), y, exposures, weights, cluster)
    return fit_smoother(basis, Kept([rows]), exposures.shape[1], **options), rows


def test_ranks_are_mid_ranks_however_the_rows_are_split():
    values = np.random.default_rng(0).poisson(20, 3000).astype(float)
    pieces = [order_statistics(part, 3000) for part in np.split(values, [5, 2000])]
    assert_allclose(Ranks.of(pieces)(values), (stats.rankdata(values) - 0.5) / 3000, atol=1e-3)
    assert_allclose(
        Ranks.of([values[:200]])(values[:200]), (stats.rankdata(values[:200]) - 0.5) / 200
    )


@pytest.mark.parametrize("size", [1, 5])
def test_held_out_values_are_refits_without_the_cluster(size):
    rng = np.random.default_rng(1)
    x, d, weights = (
        rng.normal(size=(200, 2)),
        rng.integers(2, size=200) - 0.5,
        rng.uniform(0.5, 2, 200),
    )
    y, cluster = (
        np.sin(2 * x[:, 0]) + 2 * d * x[:, 1] + 0.3 * rng.normal(size=200),
        np.arange(200) // size,
    )
    fit, rows = smoothed(x, y, d[:, None], weights, cluster if size > 1 else None)
    functions = rows.features.stacked(fit.blocks).T
    design = functions * np.where(fit.component == 1, d[:, None], 1)
    penalty = np.linalg.inv(fit.covariance) - design.T @ (weights[:, None] * design)
    assert_allclose(penalty, np.diag(np.diag(penalty)), atol=1e-6)
    found = fit.held_out(rows)[0]
    for left in range(0, 200 // size, 7):
        kept = weights * (cluster != left)
        refit = np.linalg.solve(
            design.T @ (kept[:, None] * design) + penalty, design.T @ (kept * y)
        )
        parts = [functions[cluster == left] @ (refit * (fit.component == c)) for c in (0, 1)]
        assert_allclose(found[cluster == left], np.transpose(parts), atol=1e-7)


SHAPES = {
    "curve": lambda x: np.sin(2 * x[:, 0]),
    "step": lambda x: 1.5 * (x[:, 1] > 0.4),
    "product": lambda x: x[:, 0] * x[:, 2],
    "triple": lambda x: x[:, 0] * x[:, 1] * x[:, 2],
    "nothing": lambda x: 0 * x[:, 0],
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_error_falls_as_the_rows_grow(shape):
    errors = []
    for n in (500, 8000):
        rng = np.random.default_rng(n)
        x = rng.normal(size=(n, 4))
        fit, rows = smoothed(x, SHAPES[shape](x) + rng.normal(size=n))
        errors.append(np.mean((fit.held_out(rows)[0][:, 0] - SHAPES[shape](x)) ** 2))
    assert errors[1] < min(errors[0], 0.02)


@pytest.mark.parametrize(
    ("wanted", "shape"),
    [
        ((3,), lambda x: 2 * (x[:, 3] - 0.5) ** 2),
        ((0, 1), lambda x: 1.5 * np.sin(np.pi * x[:, 0] * x[:, 1])),
    ],
)
def test_screening_finds_a_faint_term_that_no_slope_shows(wanted, shape):
    found = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        x = rng.random((1000, 10))
        fit = smoothed(x, x.sum(axis=1) + shape(x) + rng.normal(size=1000))[0]
        found.append(any(b.variables == wanted and b.shape != "line" for b in fit.blocks))
    assert np.mean(found) >= 0.7


def test_searches_that_share_their_sums_find_what_they_would_alone():
    rng = np.random.default_rng(6)
    level = rng.integers(3, size=3000)
    x = np.column_stack([rng.normal(size=(3000, 3)), level == 1, level == 2])
    variables = [Variable((j,), Ranks.of([x[:, j]])) for j in range(3)]
    basis = Basis((*variables, Variable((3, 4), means=x[:, 3:].mean(axis=0))), 3000)
    signal = x[:, 0] * (x[:, 1] + x[:, 3]) + 2 * np.cos(40 * stats.norm.cdf(x[:, 2]))
    residuals = 0.2 * signal + rng.normal(size=(2, 3000))
    shared = searches(basis, [2, 3, 0, 1], 2)
    found, expected = (
        {b: p for p, b in discovered(basis, own, screen(own, Features(basis, x), residuals))}
        for own in (shared, [replace(search, host=None) for search in shared])
    )
    assert {search.shape for search in shared if search.host} == set(HOSTS)
    assert {(b.shape, b.component) for b in found} >= {(s, c) for s in HOSTS for c in (0, 1)}
    assert found == pytest.approx(expected, rel=1e-3, abs=0)


def test_a_baseline_takes_out_curves_too_faint_to_be_screened():
    rng = np.random.default_rng(5)
    x = rng.random((1000, 12))
    curves = 0.5 * ((x - 0.5) ** 2 - 1 / 12).sum(axis=1)
    noise = rng.normal(size=1000)
    noise -= sm.OLS(noise, sm.add_constant(np.hstack([x, x**2]))).fit().predict()
    plain, lighter = (smoothed(x, curves + noise, undersmooth=own)[0] for own in (False, True))
    # One cosine holds 92% of a parabola, and its penalty leaves 87% of that.
    shares = [fit.at(x)[:, 0] @ curves / (curves @ curves) for fit in (plain, lighter)]
    assert shares == pytest.approx([0, 0.8], abs=0.1)


def test_the_logit_finds_a_curve_and_survives_separation():
    rng = np.random.default_rng(2)
    x = rng.normal(size=(4000, 3))
    chance = expit(x[:, 0] ** 2 - 1 + x[:, 1])
    fit, rows = smoothed(x, 1.0 * (rng.random(4000) < chance), logit=True)
    assert np.abs(expit(fit.held_out(rows)[0][:, 0]) - chance).mean() < 0.03
    fit, rows = smoothed(x, 1.0 * (x[:, 0] > 0), logit=True)
    assert np.mean((fit.held_out(rows)[0][:, 0] > 0) == (x[:, 0] > 0)) > 0.99


def test_noise_that_a_cluster_shares_is_not_fitted():
    rng, cluster = np.random.default_rng(3), np.arange(2000) // 50
    x, y = (
        rng.normal(size=(40, 3))[cluster],
        rng.normal(size=40)[cluster] + 0.1 * rng.normal(size=2000),
    )
    fit, rows = smoothed(x, y, cluster=cluster)
    assert np.mean((fit.held_out(rows)[0][:, 0] - y) ** 2) < 1.3 * y.var()


@pytest.mark.parametrize("exposures", [[0.4] * 50, np.linspace(-1, 1, 50)], ids=["an arm", "mixed"])
def test_the_short_cuts_give_the_whole_design(exposures):
    rng = np.random.default_rng(0)
    x, exposures = rng.normal(size=(50, 2)), np.reshape(exposures, (-1, 1))
    basis = Basis(tuple(Variable((j,), Ranks.of([x[:, j]])) for j in range(2)), 20_000)
    shapes = [("line", ()), ("detail", (0,)), ("curve", (1,)), ("detail", (1,))]
    blocks = [BasisBlock(*own) for own in shapes] + [BasisBlock(*own, 1) for own in shapes[1::-1]]
    rows = Observations(Features(basis, x), x[:, 0], exposures, np.ones(50), None)
    expected = np.vstack([rows.features.stacked([b]) * exposures.T**b.component for b in blocks])
    trials = rng.normal(size=(3, len(expected)))
    model = Smoother(basis, False, tuple(blocks), trials[0], np.eye(len(expected)))
    (functions, design), every = model.design(rows), np.arange(len(expected))
    assert_allclose(design.values(every), expected)
    assert_allclose(functions.values(every), rows.features.stacked(blocks))
    assert_allclose(model.indices(trials, rows), trials @ expected, atol=1e-10)
