"""HetTest at a cutoff, against rdrobust, rdhte and statsmodels."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from causaldata import close_elections_lmb, gov_transfers, mortgages
from numpy.testing import assert_allclose

import hetstats
from hetstats import DataError, FormulaError, HetStatsWarning, HetTest
from tests import cutoffs
from tests.helpers import TESTS, assert_same, text_of

DATA = cutoffs.fuzzy(1500, np.random.default_rng(0), slope=1.0).assign(
    site=lambda d: d.index % 40, wt=lambda d: 1 + d.index % 3, z=lambda d: np.sin(d.index)
)
NEAR = DATA[DATA.r.abs() < 0.4].assign(t=lambda d: 1 * (d.r >= 0), k=lambda d: 1 - d.r.abs() / 0.4)
TRENDS = "r", "(r + I(r**2))"


def model(formula="y ~ x", data=DATA, **options):
    return HetTest.from_formula(formula, data, **{"running": "r", "bandwidth": 0.4, **options})


def fit(formula="y ~ x", data=DATA, **options):
    return model(formula, data, **options).fit(reps=19)


@cache
def seats():
    return close_elections_lmb.load_pandas().data


def elections(formula="score ~ 1", cov_type="HC3", **options):
    options = {"running": "demvoteshare", "cutoff": 0.5, **options}
    return HetTest.from_formula(formula, seats(), **options).fit(cov_type=cov_type, reps=0)


# The numbers in the next tests are from PyPI's rdrobust 2.1.1 and rdhte 0.1.0, with vce="hc3".
def test_the_jumps_and_their_errors_are_rdrobusts():
    res = elections(bandwidth=0.1)
    found = [res.ate, res.ate_se, res.ate_corrected, res.ate_corrected_se]
    assert_allclose(found, [46.685957, 1.321731, 45.915052, 1.979898], atol=1e-6)
    assert_allclose(res["zero_average"].normalized, 45.915052 / 1.979898, rtol=1e-6)
    average, margin = res.average_effect(), 1.959964 * 1.979898
    expected = [46.685957, 45.915052 - margin, 45.915052 + margin]
    assert_allclose([average.estimate, average.lower, average.upper], expected, rtol=1e-6)
    assert_allclose(res.effect_curve()[["effect", "ci_lower", "ci_upper"]], [expected], rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "mserd"),
    [({}, 0.091827), ({"cluster": "state"}, 0.129213), ({"weights": "year - 1940"}, 0.100105)],
)
def test_the_bandwidth_is_rdrobusts(options, mserd):
    assert_allclose(elections(**options).bandwidth, mserd, rtol=1e-3)


def test_a_fuzzy_jump_is_rdrobusts_at_each_order():
    """Its conventional rows with p=1 and p=2."""
    data = mortgages.load_pandas().data
    options = {"running": "qob_minus_kw", "treat": "vet_wwko", "bandwidth": 12}
    res = fit("home_ownership ~ 1", data[data.qob_minus_kw.abs() < 13], **options)
    found = [res.ate, res.ate_se, res.ate_corrected, res.ate_corrected_se]
    assert_allclose(found, [0.18631019, 0.06997458, 0.4862049, 0.27635194], rtol=1e-6)
    assert "describes compliers among those at the cutoff" in text_of(res)


@pytest.mark.parametrize(
    ("options", "rdhte"),
    [
        ({}, [[49.4684779, 2.4024341, 46.8406534], [42.2645281, 3.4094949, 45.0104762]]),
        (
            {"cluster": "state", "weights": "year - 1940", "cov_type": "HC1"},
            [[50.5496696, 2.9611191, 49.1404635], [43.3916300, 5.6414317, 46.9831131]],
        ),
    ],
)
def test_subgroups_are_rdhtes(options, rdhte):
    """Its estimate, robust error and corrected estimate; the second case is vce="cr1"."""
    groups = elections("score ~ year", bandwidth=0.1, **options).subgroups("lagdemocrat")
    centre = (groups["ci_lower"] + groups["ci_upper"]) / 2
    assert_allclose(np.column_stack([groups["effect"], groups["std_err"], centre]), rdhte, 1e-6)
    if not options:
        (_, first, one), (_, second, other) = rdhte
        assert_allclose(
            groups.equality.statistic, (one - other) ** 2 / (first**2 + second**2), 1e-5
        )


def test_a_linear_effect_is_rdhtes():
    res = elections("score ~ I(year - 1970)", bandwidth=0.1, degree=1)
    assert_allclose(res.params, [47.285889153, 0.107341275], rtol=1e-6)
    ends = [[42.908755265, 51.216449737], [-0.020292736, 0.590164859]]
    assert_allclose(res.conf_int(), ends, rtol=1e-6)
    assert_allclose([res["constant"].pvalue, res.modifiers()["pvalue"].item()], 0.067301042, 1e-6)
    prediction = res.get_prediction({"year": [1970]})
    assert_allclose([*prediction.predicted_mean, *res.predict({"year": [1970]})], 47.285889153)
    assert_allclose(prediction.conf_int(), ends[:1], rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "more"),
    [
        ({"controls": "z"}, "z"),
        ({"absorb": "site"}, "C(site)"),
        ({"controls": "C(site)"}, "C(site)"),
    ],
)
def test_both_fits_are_statsmodels_weighted_regressions(options, more):
    res = fit(degree=2, weights="wt", **options)
    names = ["t", "x:t", "I(x ** 2):t"]
    found = (res.params, res.bse), (res.params_corrected, res.bse_corrected)
    for trend, (params, bse) in zip(TRENDS, found, strict=True):
        formula = f"y ~ (x + I(x**2)) * t * {trend} + {more}"
        plain = smf.wls(formula, NEAR, weights=NEAR.k * NEAR.wt).fit(cov_type="HC3")
        assert_allclose([params, bse], [plain.params[names], plain.bse[names]], rtol=1e-6)
    test = plain.wald_test(
        np.eye(len(plain.params))[plain.params.index.isin(names[1:])], scalar=True
    )
    assert_allclose(res["constant"].statistic, test.statistic, rtol=1e-6)
    assert_allclose(res.ate, np.average(res.predict(), weights=NEAR.k * NEAR.wt))
    assert res.predict().index.equals(NEAR.index)
    groups = smf.wls(f"y ~ g * t * r + {more}", NEAR, weights=NEAR.k * NEAR.wt).fit().params
    assert_allclose(res.subgroups("g")["effect"], groups[["t", "g:t"]].cumsum())


def test_two_way_clusters_are_statsmodels():
    data = DATA.assign(year=DATA.index % 23)
    res = model(data=data, cluster=["site", "year"], degree=1).fit(cov_type="HC0", reps=0)
    ways = {"groups": data.loc[NEAR.index, ["site", "year"]].to_numpy(), "use_correction": False}
    plain = smf.wls("y ~ x * t * r", NEAR, weights=NEAR.k).fit(cov_type="cluster", cov_kwds=ways)
    assert_allclose(res.bse, plain.bse[["t", "x:t"]], rtol=1e-6)


def test_a_fuzzy_subgroup_is_the_ratio_of_its_jumps():
    jumps = [
        smf.wls(f"{name} ~ g * t * r", NEAR, weights=NEAR.k).fit().params[["t", "g:t"]].cumsum()
        for name in "yd"
    ]
    assert_allclose(fit(treat="d").subgroups("g")["effect"], jumps[0] / jumps[1])


def test_a_treatment_that_is_one_side_is_sharp():
    above, below = fit(treat="r >= 0"), fit(treat="r < 0")
    assert_same(above, fit())
    assert_allclose([-below.ate, -fit(treated=0).ate], above.ate)
    assert below.first_stage is None and "Discontinuity: sharp" in text_of(below)
    transfers = gov_transfers.load_pandas().data
    options = {"running": "Income_Centered", "treat": "Participation", "bandwidth": "auto"}
    assert_allclose(fit("Support ~ 1", transfers, **options).bandwidth, 0.00547222, rtol=1e-5)


def test_arrays_and_the_running_variables_units_change_nothing():
    res = fit(bandwidth="auto")
    moved = HetTest(DATA.y, DATA[["x"]], running=1e4 * DATA.r + 7e6, cutoff=7e6).fit(reps=19)
    assert_same(moved, res)
    assert_allclose(moved.bandwidth, 1e4 * res.bandwidth)


def test_a_row_at_the_cutoff_is_above_it_in_single_precision_too():
    data = DATA.assign(r=(DATA.r.round(2) + 0.7).astype("float32"))
    res = fit(data=data, cutoff=0.7, bandwidth=0.405)
    assert_allclose(res.ate, fit(data=DATA.assign(r=DATA.r.round(2)), bandwidth=0.405).ate, 1e-5)


def test_the_degree_counts_the_rows_within_the_bandwidth():
    assert [model(bandwidth=width).degree for width in (0.05, 1)] == [1, 3]
    adaptive = fit(degree="adaptive")
    each = [fit(degree=degree)["constant"].statistic for degree in (1, 2, 3)]
    assert np.isclose(adaptive["constant"].statistic, each).sum() == 1
    assert "The degree is adaptive" in text_of(adaptive) and adaptive.ate == fit().ate


def test_sensitivity_fits_each_bandwidth():
    res = fit(degree=1)
    frame = res.sensitivity().summary_frame().droplevel(["degree", "cov_type"])
    assert_allclose(frame.index, [0.2, 0.3, 0.4, 0.6, 0.8])
    other = fit(degree=1, bandwidth=0.8)
    assert_allclose(frame.loc[0.8, ("Average effect", "estimate")], other.ate)
    assert frame.loc[0.8, ("constant", "pvalue")] == other["constant"].pvalue
    text = " ".join(str(res.sensitivity(bandwidths=0.001)).split())
    assert "Not fitted: Too few rows" in text and "Row (1) is the fit itself" in text


def test_the_summary_the_table_and_the_file_say_what_was_done(tmp_path):
    res = fit()
    text, sides = text_of(res), f"{sum(NEAR.t == 0)} / {sum(NEAR.t)}"
    for words in ("Cutoff: 0 ", "Bandwidth: 0.4 ", f"above: {sides}", "cutoff, where r is 0."):
        assert words in text
    assert f"effect {res.ate:.4f}" in text and f"corrected effect {res.ate_corrected:.4f}" in text
    res.save(tmp_path / "fit.json")
    saved = hetstats.load(tmp_path / "fit.json")
    assert (saved.kind, saved.ate) == ("HetTest", res.ate)
    for other in (saved, pickle.loads(pickle.dumps(res))):
        assert str(other.summary(params=True)) == str(res.summary(params=True))
    table = " ".join(str(hetstats.table([saved])).split())
    assert "Bandwidth 0.4" in table and f"Bias-corrected effect {res.ate_corrected:.3f}" in table


def test_the_picture_shows_each_subgroups_jump():
    from matplotlib.figure import Figure

    res, ax = fit(data=DATA.assign(r=DATA.r + 2), cutoff=2, weights="wt"), Figure().subplots()
    res.plot_cutoff("g", ax=ax)
    for start, effect in zip((0, 3), res.subgroups("g")["effect"], strict=True):
        below, above = (line.get_xydata()[0] for line in ax.lines[start + 1 : start + 3])
        assert_allclose([below[0], above[0], above[1] - below[1]], [2, 2, effect])
    first = NEAR[(NEAR.g == 0) & NEAR.r.between(-0.04, 0)]
    assert_allclose(
        ax.lines[0].get_xydata()[0] - [2, 0], np.average(first[["r", "y"]], 0, first.wt)
    )
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["g: 0", "g: 1"]
    assert res.plot_cutoff(ax=Figure().subplots()).axes[0].get_legend() is None


def test_a_covariate_that_jumps_is_warned_of():
    data = DATA.assign(z=50 * DATA.z + 50 * (DATA.r >= 0))
    with pytest.warns(HetStatsWarning, match="jump at the cutoff in z,"):
        res = fit(data=data, controls="z")
    own = fit("z ~ 1", data).average_effect()
    assert_allclose(res.balance().loc["z"].iloc[:5], list(vars(own).values())[:5])
    assert not any(note.doubt for note in fit().notes)


def test_few_running_values_and_a_weak_first_stage_are_warned_of():
    with pytest.warns(HetStatsWarning, match="few values within the bandwidth: 3 below, 4 above"):
        model(data=DATA.assign(r=DATA.r.round(1)))
    with pytest.warns(HetStatsWarning, match="r >= 0 is weak"):
        fit(treat="z > 0")


def test_a_placebo_moves_the_running_variable():
    real = model(data=DATA.assign(y=DATA.y + DATA.x * (DATA.r >= 0)), degree=1)
    assert real.fit(reps=19)["constant"].pvalue == 0.05
    rates = real.placebo(20, reps=19)
    assert (rates["runs"] == 20).all() and (rates["rejection_rate"] < 0.3).all()
    rows = real._reassignment("shuffle")(np.random.default_rng(0))
    assert np.array_equal(rows.numbers["running"] >= 0, rows.arm)


STEPS = DATA.assign(r=np.floor(4 * DATA.r).clip(-4, 3))
REFUSED = {
    "no row is above the cutoff 5": lambda: model(cutoff=5),
    "Too few rows below the cutoff.*Each side needs": lambda: model(bandwidth=0.002),
    "Too few rows .* for 63 coefficients": lambda: model("y ~ x + z", degree=5, bandwidth=0.05),
    "choosing a bandwidth needs 5": lambda: model(data=STEPS, bandwidth="auto"),
    "bandwidth=-1 must be": lambda: model(bandwidth=-1),
    "bandwidth='mserd' is not": lambda: model(bandwidth="mserd"),
    "cutoff=nan must be": lambda: model(cutoff=np.nan),
    "r must be numbers": lambda: model(data=DATA.assign(r=np.where(DATA.g, "a", "b"))),
    "cutoff= belongs to": lambda: model(running=None, treat="d", cutoff=1),
    "bandwidth= belongs to": lambda: model(running=None, treat="d"),
    "honour instrument=": lambda: model(treat="d", instrument="g"),
    "honour confounders=": lambda: model(confounders="z"),
    "honour propensity=": lambda: model(propensity=0.5),
    "honour trim=": lambda: model(trim=0.1),
    "honour select=": lambda: model(select="top-down"),
    "to two levels": lambda: model(treat="wt", reference=1),
    "honour this adjustment=": lambda: model().fit(adjustment="smooth"),
    "honour cov_type='nonrobust'": lambda: model().fit(cov_type="nonrobust"),
    "honour assignment='propensity'": lambda: model().placebo(assignment="propensity"),
    "honour adjustments=": lambda: fit().sensitivity(adjustments="smooth"),
    "honour target='treated'": lambda: fit().average_effect("treated"),
    "honour target='all'": lambda: fit().balance("all"),
    "doubly robust score": lambda: fit().projection(),
    "discontinuity does not give": lambda: fit().targeting(),
    "has no propensity": lambda: fit().plot_overlap(),
    "pass by=": lambda: fit().plot_cutoff(bins=3),
    "HetTest takes as running=": lambda: HetTest(DATA.y, DATA.x, DATA.g).fit(reps=0).plot_cutoff,
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_a_discontinuity_cannot_honour_is_refused(message):
    with pytest.raises(DataError, match=message):
        REFUSED[message]()


def test_the_running_variable_is_no_covariate():
    with pytest.raises(FormulaError, match="running variable r is also on the right-hand side"):
        model("y ~ x + r")
    assert_same(fit("y ~ .", DATA[["y", "x", "r"]]), fit())


def test_dask_is_refused():
    from dask import dataframe

    with pytest.raises(DataError, match="running= needs all the rows"):
        model(data=dataframe.from_pandas(DATA, npartitions=2))


@pytest.mark.parametrize("test", [own for own in TESTS if own is not HetTest])
def test_the_other_tests_name_hettest(test):
    with pytest.raises(DataError, match="Only HetTest takes a regression discontinuity"):
        test.from_formula("y ~ x", DATA, running="r")


def test_separation_names_the_design():
    with pytest.raises(DataError, match="running="):
        HetTest.from_formula("y ~ x + r", DATA.assign(t=DATA.r >= 0), treat="t").fit(reps=0)


def test_missing_running_values_are_counted():
    res = fit(data=DATA.assign(r=DATA.r.mask(DATA.index < 7).astype(pd.Float64Dtype())))
    assert_same(res, fit(data=DATA[7:]))
    assert "Left out 7 rows with missing values (r: 7)" in text_of(res)
