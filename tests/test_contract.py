"""What every test class promises. A new class or option fails here until it has an entry."""

import inspect
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations
from typing import get_args

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.linear_model import Ridge

import hetstats
from hetstats import (
    AdaptiveTest,
    DataError,
    DistributionTest,
    FormulaError,
    HetTest,
    Model,
    ProjectionTest,
    RandomizationTest,
    UnobservedHetTest,
    VarianceTest,
)
from hetstats.typing import Alternative, ComparisonUnits, CovType, Mean, Method, Score, Selection
from tests import staggered
from tests.helpers import TESTS, assert_same, each_test, people

DATA = people()
# The others predict by the smoother, whose fit depends on the clusters and counts the rows.
OWN_EFFECT_FUNCTION = (hetstats.SeriesResults, hetstats.UnobservedResults, hetstats.AdaptiveResults)


def keywords(function):
    parameters = inspect.signature(function).parameters.values()
    return [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]


def options_of(test):
    return keywords(test.from_formula) + keywords(test.fit)


def fitted(test, formula="y ~ x1 + x2", data=DATA, **options):
    """Build and fit, giving each option to the call that takes it."""
    usual = {"treat": "w", "degree": 1, "reps": 19, "candidates": 3}
    usual |= {"degree": "auto"} if test is AdaptiveTest else {}
    options = {name: usual[name] for name in options_of(test) if name in usual} | options
    later = {name: options.pop(name) for name in keywords(test.fit) if name in options}
    return test.from_formula(formula, data, **options).fit(**later)


def statistics(res):
    return res.summary_frame()["statistic"].to_numpy()


def draws(res):
    """One row for each test whose p-value is simulated."""
    found = [row.null_distribution for row in res.values() if row.null_distribution is not None]
    assert found
    return np.array(found)


def estimates(res):
    """Whichever estimates this kind of result has, end to end."""
    found = [getattr(res, name, None) for name in ("ate", "first_stage", "params", "propensity")]
    found += [res.predict(DATA)] if isinstance(res, OWN_EFFECT_FUNCTION) else []
    # Any other curve is predict() along a covariate and a grid that the fit itself chooses.
    found += [res.effect_curve()["effect"]] if isinstance(res, hetstats.DistributionResults) else []
    # A repeated row repeats its label.
    found = [v[~v.index.duplicated()] if hasattr(v, "index") else v for v in found]
    return np.concatenate([np.ravel(values) for values in found if values is not None])


def assert_differ(*results, on=statistics):
    for first, second in combinations(map(on, results), 2):
        assert np.isfinite(first).any() and np.isfinite(second).any()
        assert first.shape != second.shape or not np.allclose(first, second, equal_nan=True)


def test_every_exported_model_is_under_contract():
    exported = [getattr(hetstats, name) for name in hetstats.__all__]
    models = {value for value in exported if inspect.isclass(value) and issubclass(value, Model)}
    assert set(TESTS) == models - {Model}


@dataclass(frozen=True)
class Repeats:
    """How integer weights compare with repeated rows, each clustered with its copies.

    Weights are rescaled to mean one, so the repeated rows' statistics are larger by the mean count
    to some ``power``, one for all the rows or one each. It is None where only the estimates agree.
    """

    power: float | list[float] | None
    same_draws: bool = True
    options: dict = field(default_factory=dict)
    rtol: float = 1e-6


COMPLIERS = {"treat": "d", "instrument": "w"}
CENSORED = {"event": "k > 30", "horizon": 2}
KS_AND_CVM = [0.5, 1] * 3
# A class that refuses weights has an empty list.
REPEATS = {
    HetTest: [
        Repeats(0),
        Repeats(0, options=COMPLIERS),
        Repeats(0, options={"controls": "k"}),
        Repeats(0, options={"absorb": "g"}),
    ],
    # HC3 divides a square by one less the row's own leverage, and the draws resample single rows.
    VarianceTest: [Repeats(0, same_draws=False, options={"cov_type": "HC0"})],
    DistributionTest: [Repeats(KS_AND_CVM, options=CENSORED | more) for more in ({}, COMPLIERS)],
    UnobservedHetTest: [Repeats(0.5), Repeats(0.5, options=COMPLIERS)],
    # Copies of a row would pair with each other. models/test_projection.py has the weighted loop.
    ProjectionTest: [Repeats(None)],
    # The smoother counts rows, for its ranks and to centre the arms. Without covariates only the
    # second remains. estimation/test_adaptive.py has the weighted loop.
    AdaptiveTest: [Repeats(None, options={"formula": "y ~ 1", "propensity": 0.5}, rtol=1e-4)],
    RandomizationTest: [],
}


@each_test
def test_integer_weights_are_repeated_rows(test):
    # At most 250 rows when repeated, so that every process is evaluated at all its points.
    data = DATA[:120].assign(count=lambda d: 1 + d.index % 3, person=lambda d: d.index)
    copies = data.loc[data.index.repeat(data["count"])]
    if not REPEATS[test]:
        with pytest.raises(DataError, match="weights"):
            fitted(test, data=data, weights="count")
    for case in REPEATS[test]:
        weighted = fitted(test, data=data, weights="count", **case.options)
        repeated = fitted(test, data=copies, cluster="person", **case.options)
        assert_allclose(estimates(weighted), estimates(repeated), rtol=case.rtol, atol=1e-9)
        if case.power is None:
            continue
        factor = data["count"].mean() ** np.array(case.power)
        assert_allclose(statistics(weighted) * factor, statistics(repeated), rtol=1e-6)
        if case.same_draws:
            assert_allclose(draws(weighted).T * factor, draws(repeated).T, rtol=1e-4)


@each_test
@pytest.mark.parametrize("weighted", [False, True])
def test_one_row_clusters_are_no_clusters(test, weighted):
    options = {"weights": "wt"} if weighted and REPEATS[test] else {}
    labels = np.random.default_rng(0).permutation(len(DATA))
    clustered, plain = fitted(test, cluster=labels, **options), fitted(test, **options)
    assert_same(clustered, plain)
    assert_allclose(draws(clustered), draws(plain), rtol=1e-4, atol=1e-6)


# For each option, a check that takes ``fitted`` for one class. A key (class, name) comes first.
OPTIONS = {}


def checks(*keys):
    def register(check):
        OPTIONS.update(dict.fromkeys(keys, check))
        return check

    return register


@pytest.mark.parametrize(("test", "name"), [(t, name) for t in TESTS for name in options_of(t)])
def test_each_option_changes_what_it_should(test, name):
    check = OPTIONS.get((test, name), OPTIONS.get(name))
    assert check, f"Say what {test.__name__}'s {name}= changes, in a function under @checks."
    check(partial(fitted, test))


def test_no_check_outlives_its_option():
    taken = {key for test in TESTS for name in options_of(test) for key in (name, (test, name))}
    assert set(OPTIONS) <= taken


@checks("treat")
def treat_names_the_arms(run):
    other = run(treat="k > 50")
    assert_same(other, run(data=DATA.assign(w=DATA.k > 50)))
    assert_differ(other, run())


PANEL = {"data": staggered.bent_trends(90, np.random.default_rng(0)), "formula": "y ~ 1"}


@checks("panel")
def panel_compares_changes(run):
    shifted = PANEL | {"data": PANEL["data"].assign(y=lambda d: d.y + d.unit)}
    assert_allclose(*(run(**own, panel=("unit", "time")).ate for own in (PANEL, shifted)))
    assert_differ(run(**PANEL, panel=("unit", "time")), run(**PANEL))


@checks("comparison")
def comparison_picks_the_controls(run):
    kinds = get_args(ComparisonUnits)
    assert_differ(*(run(**PANEL, panel=("unit", "time"), comparison=own) for own in kinds))


@checks("scale")
def scale_makes_the_average_a_ratio(run):
    data = DATA.assign(y=np.exp(DATA.y / 4))
    means = data.groupby("w").y.mean()
    assert_allclose(run("y ~ 1", data=data, scale="ratio").ate, means[1] / means[0], rtol=1e-3)
    assert_differ(run(data=data, scale="ratio"), run(data=data))


@checks("prior")
def prior_moves_the_first_two_rows_alone(run):
    uniform, prognostic = (run(prior=own).summary_frame() for own in ("uniform", "prognostic"))
    assert (uniform.statistic != prognostic.statistic).tolist() == [True, True, False, False, False]


@checks("treated")
def treated_picks_one_level(run):
    pair = DATA[DATA.g != "b"]
    assert_same(run(treat="g", treated="c", reference="a"), run(data=pair, treat="g == 'c'"))


@checks("reference")
def reference_picks_the_other(run):
    pair = DATA[DATA.g != "b"]
    assert_same(run(treat="g", treated="a", reference="c"), run(data=pair, treat="g == 'a'"))


@checks("subset")
def subset_keeps_some_rows(run):
    assert_same(run(subset="k > 30"), run(data=DATA[DATA.k > 30]))


@checks("missing")
def missing_drops_or_raises(run):
    gaps = DATA.assign(x2=DATA.x2.mask(DATA.k < 20))
    assert_same(run(data=gaps, missing="drop"), run(data=gaps.dropna()))
    with pytest.raises(DataError, match="x2"):
        run(data=gaps, missing="raise")


@checks("eval_env")
def eval_env_supplies_names(run):
    assert_same(run("y ~ x1 + outside", eval_env={"outside": DATA.x2}), run())
    with pytest.raises(FormulaError, match="outside"):
        run("y ~ x1 + outside", eval_env=-1)


@checks("degree")
def degree_sets_the_series(run):
    results = [run(degree=degree) for degree in (1, 2, 3)]
    assert [res.model.degree for res in results] == [1, 2, 3]
    assert_differ(*results)


@checks("cluster")
def cluster_moves_the_draws_and_no_estimate(run):
    clustered, plain = run(cluster="site"), run()
    assert_allclose(estimates(clustered), estimates(plain), atol=1e-9)
    assert_differ(clustered, plain, on=draws)


@checks((AdaptiveTest, "cluster"))
def cluster_shares_its_signs(run):
    clustered, plain = run(cluster="site"), run()
    assert (clustered._draws.n_units, plain._draws.n_units) == (30, len(DATA))
    assert_differ(clustered, plain, on=draws)


@checks("weights")
def weights_count_only_by_their_ratios(run):
    assert_same(run(weights=np.full(len(DATA), 7.0)), run())
    assert_differ(run(weights="wt"), run())


@checks("reps")
def reps_counts_the_draws(run):
    few, many = run(reps=7), run(reps=30)
    assert (few.reps, many.reps) == (draws(few).shape[1], draws(many).shape[1]) == (7, 30)
    assert_allclose(statistics(few), statistics(many))


@checks("rng")
def rng_moves_only_the_draws(run):
    first, again, other = run(rng=1), run(rng=np.random.default_rng(1)), run(rng=2)
    assert np.array_equal(draws(first), draws(again))
    assert_allclose(statistics(first), statistics(other))
    assert_differ(first, other, on=draws)


@checks("instrument")
def instrument_matters_unless_all_comply(run):
    assert_same(run(instrument="w"), run())
    assert_differ(run(**COMPLIERS), run(treat="d"), run())


@checks("propensity")
def propensity_is_known_or_fitted(run):
    known, share, usual = (run(propensity=p, degree="auto") for p in (0.4, "~ 1", None))
    assert_allclose(known.propensity, 0.4)
    assert_allclose(share.propensity, DATA.w.mean())
    assert_differ(known, share, usual)


@checks((HetTest, "propensity"), (VarianceTest, "propensity"))
def propensity_weights_the_series_tests(run):
    known, other, usual = (run(propensity=p) for p in (0.45, "0.4 + 0.04 * x2", None))
    assert (known.adjustment, usual.adjustment) == ("smooth", "series")
    assert_differ(known, other, usual)
    assert_same(run(propensity="~ 1"), run(propensity=DATA.w.mean()))
    with pytest.raises(DataError, match="cannot honour propensity="):
        run(propensity=0.45, adjustment="series")


@checks((AdaptiveTest, "propensity"))
def propensity_centres_the_treatment(run):
    assert_differ(*(run(propensity=p) for p in (0.45, "0.4 + 0.04 * x2", "~ x2", None)))
    assert_same(run(propensity="~ 1"), run(propensity=DATA.w.mean()))
    with pytest.raises(DataError, match="no propensity="):
        run(treat="k", propensity=0.5)


@checks((AdaptiveTest, "degree"))
def no_series_has_no_degree(run):
    with pytest.raises(DataError, match="cannot honour degree="):
        run(degree=2)


@checks((AdaptiveTest, "adjustment"))
def adjustment_is_the_smoother_or_a_learner(run):
    assert_same(run(adjustment="smooth"), run())
    assert_differ(run(adjustment=Ridge()), run())
    with pytest.raises(DataError, match="no series"):
        run(adjustment="series")


@checks((AdaptiveTest, "confounders"))
def confounders_may_move_the_effect_unseen(run):
    moved = DATA.assign(y=DATA.y + DATA.w * DATA.k / 10)
    assert run("y ~ x2 + k", moved, reps=99)["constant"].pvalue == 0.01
    res = run("y ~ x2", moved, confounders="k", reps=99)
    assert res["constant"].pvalue > 0.05 and list(res.modifiers().index) == ["x2"]
    assert res.ate_se < run("y ~ x2", moved).ate_se


@checks("trim")
def trim_leaves_out_extreme_propensities(run):
    data = DATA.assign(p=expit(2 * DATA.x1), w=lambda d: 1 * (d.k < 10 + 90 * d.p))
    options = {"propensity": "p", "degree": "auto"}
    inside = data[data.p.between(0.1, 0.9)]
    assert_same(run(data=data, trim=0.1, **options), run(data=inside, **options))
    assert len(inside) < len(data)


@checks("adjustment")
def adjustment_picks_the_fits(run):
    results = [run(adjustment=a) for a in ("series", "smooth", Ridge())]
    assert [res.adjustment for res in results] == ["series", "smooth", "Ridge"]
    assert_same(results[0], run())
    assert_differ(*results)


@checks("confounders")
def confounders_are_adjusted_for_and_not_tested(run):
    moved = DATA.assign(y=DATA.y + DATA.k / 5)
    res = run(data=moved, confounders="k")
    assert res.params.index.equals(run().params.index)
    assert res.ate_se < run(data=moved).ate_se / 3


@checks("select")
def select_drops_idle_terms(run):
    everything = set(run(degree=3, select=None).params.index)
    for select in get_args(Selection):
        res = run(degree=3, select=select)
        assert set(res.params.index) <= everything and res["zero_conditional"].df < len(everything)


@checks("controls")
def controls_are_fitted_and_not_tested(run):
    moved = DATA.assign(y=DATA.y + DATA.k)
    assert_allclose(statistics(run(data=moved, controls="k")), statistics(run(controls="k")))
    assert run(controls="k").params.index.equals(run().params.index)


@checks("absorb")
def absorb_takes_out_each_levels_mean(run):
    moved = DATA.assign(y=DATA.y + DATA.site**2)
    assert_allclose(statistics(run(data=moved, absorb="site")), statistics(run(absorb="site")))
    assert_differ(run(absorb="site"), run())


AT_A_CUTOFF = {"formula": "y ~ x1", "treat": None, "running": "x2 - 3", "bandwidth": 1.5}


@checks("running")
def running_takes_out_a_trend_on_each_side(run):
    bent = DATA.assign(y=DATA.y + 5 * abs(DATA.x2 - 3) * DATA.x1)
    assert_allclose(statistics(run(data=bent, **AT_A_CUTOFF)), statistics(run(**AT_A_CUTOFF)))
    assert_differ(run(**AT_A_CUTOFF), run("y ~ x1", treat="x2 >= 3"))


@checks("cutoff")
def cutoff_is_the_running_variables_origin(run):
    assert_same(run(**AT_A_CUTOFF | {"running": "x2", "cutoff": 3}), run(**AT_A_CUTOFF))
    assert_differ(run(cutoff=0.5, **AT_A_CUTOFF), run(**AT_A_CUTOFF))


@checks((HetTest, "bandwidth"))
def bandwidth_leaves_out_the_far_rows(run):
    assert_same(run(subset="abs(x2 - 3) < 1.5", **AT_A_CUTOFF), run(**AT_A_CUTOFF))
    assert_differ(*(run(**AT_A_CUTOFF | {"bandwidth": own}) for own in (1, 1.5, "auto")))


@checks("variance_degree")
def variance_degree_sets_only_the_second_series(run):
    res = run(variance_degree=2)
    assert (res.model.degree, res.model.variance_degree, res["zero_conditional"].df) == (1, 2, 6)


@checks("cov_type")
def cov_type_moves_the_statistics(run):
    results = {cov_type: run(cov_type=cov_type, reps=0) for cov_type in get_args(CovType)}
    assert_differ(*results.values())
    assert_allclose(estimates(results["HC0"]), estimates(results["HC1"]))
    assert (results["HC0"].bse < results["HC2"].bse).all()
    assert (results["HC2"].bse < results["HC3"].bse).all()


@checks("event")
def event_matters_only_before_the_horizon(run):
    assert_same(run(event="y < 2.5", horizon=2), run(horizon=2))
    assert_differ(run(event="k > 30", horizon=2), run(horizon=2))


@checks("horizon")
def horizon_hides_what_comes_after(run):
    later = DATA.assign(y=DATA.y + 9 * (DATA.y > 2))
    assert_allclose(statistics(run(data=later, horizon=2)), statistics(run(horizon=2)))
    assert_differ(run(horizon=2), run(horizon=1), run())


@checks("treat_time", "at")
def starters_are_compared_with_those_still_waiting(run):
    data = DATA.assign(y=DATA.y + 2, start=1 + DATA.k % 3)
    for at in (1, 2):
        waiting = data[(data.y > at) & (data.start >= at)]
        dynamic = run(data=data, treat=None, treat_time="start", at=at)
        assert_same(dynamic, run(data=waiting, treat=waiting.start == at))


@checks("alternative")
def alternative_splits_the_directed_rows(run):
    found = {a: run(alternative=a).summary_frame()["statistic"] for a in get_args(Alternative)}
    both, shorter, longer = found["two-sided"], found["shorter"], found["longer"]
    for row in ("distribution", "mean"):
        ks, cvm = f"{row}_ks", f"{row}_cvm"
        assert_allclose(both[ks], max(shorter[ks], longer[ks]))
        assert_allclose(both[cvm], shorter[cvm] + longer[cvm])
    for side in (shorter, longer):
        assert_allclose(side.filter(like="constant"), both.filter(like="constant"))


@checks("directions")
def adaptive_directions_ignore_signs(run):
    flipped = DATA.assign(x1=-DATA.x1)
    assert_differ(run(data=flipped), run())
    for options in ({}, {"adjustment": "smooth"}, {**COMPLIERS, **CENSORED, "weights": "wt"}):
        res = run(directions="adaptive", **options)
        assert list(res) == ["distribution", "mean", "constant"]
        assert_same(run(data=flipped, directions="adaptive", **options), res)
        assert_allclose(estimates(res), estimates(run(**options)))
    with pytest.raises(DataError, match="cannot honour alternative="):
        run(directions="adaptive", alternative="longer")


@checks("mean")
def mean_leaves_the_distribution_rows(run):
    first, second = (statistics(run(mean=mean, horizon=2)) for mean in get_args(Mean))
    assert np.isclose(first, second).tolist() == [True] * 2 + [False] * 4


@checks("method")
def method_picks_the_estimator(run):
    results = [run("y ~ g", method=method, degree="auto") for method in get_args(Method)]
    assert tuple(res.method for res in results) == get_args(Method)
    assert_differ(*results)


@checks("score")
def only_the_papers_score_sees_a_baseline(run):
    moved = DATA.assign(y=DATA.y + 5 * DATA.x2)
    unmoved = {
        score: np.allclose(statistics(run(data=moved, score=score)), statistics(run(score=score)))
        for score in get_args(Score)
    }
    assert unmoved == {"aipw": True, "ipw": False}


def bandwidth_multiplies_the_rule_of_thumb(run, **kernel):
    assert_same(run(bandwidth=1, **kernel), run(**kernel))
    assert_differ(run(bandwidth=2, **kernel), run(**kernel))
    with pytest.raises(DataError, match="no bandwidth"):
        run(bandwidth=2)


OPTIONS[UnobservedHetTest, "bandwidth"] = partial(
    bandwidth_multiplies_the_rule_of_thumb, method="kernel"
)
OPTIONS[ProjectionTest, "bandwidth"] = partial(
    bandwidth_multiplies_the_rule_of_thumb, score="ipw", modifiers="x1"
)


@checks("modifiers")
def modifiers_absorb_their_own_effect(run):
    moved = DATA.assign(y=DATA.y + 5 * DATA.w * DATA.x1)
    for modifiers, absorbed in (("x1", True), ("x2", False)):
        rows = [run(data=data, modifiers=modifiers)["sufficient"] for data in (DATA, moved)]
        assert np.isclose(rows[0].statistic, rows[1].statistic) == absorbed


@checks((RandomizationTest, "modifiers"))
def modifiers_may_move_the_effect_linearly(run):
    moved = DATA.assign(y=DATA.y + 5 * DATA.w * DATA.x1)
    for modifiers, absorbed in (("x1", True), ("x2", False)):
        rows = [run(data=data, modifiers=modifiers)["homogeneous"] for data in (DATA, moved)]
        assert np.isclose(rows[0].statistic, rows[1].statistic) == absorbed


@checks("strata")
def strata_remove_their_own_levels(run):
    moved = DATA.assign(y=DATA.y + 9 * (DATA.g == "a"))
    assert_allclose(statistics(run(data=moved, strata="g"))[0], statistics(run(strata="g"))[0])
    assert_differ(run(strata="g"), run(), on=draws)


@checks((RandomizationTest, "cluster"))
def clusters_are_reassigned_whole(run):
    options = {"treat": "site % 2", "subset": "site < 6", "reps": 99}
    assert (run(cluster="site", **options).reps, run(**options).reps) == (20, 99)


@checks("candidates")
def candidates_counts_the_effects_tried(run):
    few, many = run(candidates=3), run(candidates=9)
    assert (len(few.candidates()), len(many.candidates())) == (3, 9)
    assert few["homogeneous"].pvalue <= many["homogeneous"].pvalue


def is_refused(name, value, run):
    with pytest.raises(DataError, match=f"cannot honour {name}="):
        run(**{name: value})


for refused in {"instrument": "d", "weights": "wt", "trim": 0.1}.items():
    OPTIONS[RandomizationTest, refused[0]] = partial(is_refused, *refused)


@checks("exact")
def exact_sums_every_pair(run):
    """With no more rows than landmarks, the low-rank form is the whole kernel."""
    assert_same(run(exact=True), run())
    assert_allclose(statistics(run(exact=False)), statistics(run()), rtol=1e-5)
    assert_differ(*(run(data=people(600), exact=own) for own in (True, False)))
    with pytest.raises(DataError, match="cannot honour exact=False"):
        run(exact=False, score="ipw")


@checks("standardize")
def standardize_removes_the_units(run):
    stretched = DATA.assign(x2=100 * DATA.x2)
    assert_same(run(data=stretched, standardize=True), run(standardize=True))
    assert_differ(run(data=stretched, standardize=False), run(standardize=False))
