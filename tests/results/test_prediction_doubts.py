import pytest
from matplotlib.figure import Figure

from hetstats import AdaptiveTest, HetStatsWarning, HetTest, UnobservedHetTest, VarianceTest
from tests.experiments import PACKAGED, with_warnings
from tests.helpers import fit, people

FARMS = PACKAGED["Cai, de Janvry and Sadoulet"]


@pytest.mark.parametrize("test", [HetTest, VarianceTest, UnobservedHetTest, AdaptiveTest])
def test_only_rows_beyond_the_data_are_warned_of(test):
    res = fit(test, people(600))
    assert with_warnings(lambda: res.predict({"x1": [-1, 1, None], "x2": [2, 4, 3]}))[1] == ""
    with pytest.warns(HetStatsWarning, match="extrapolated at 1 of 2 values.* so far in x2"):
        res.predict({"x1": [0, 0], "x2": [3, 5.5]})


def test_a_corner_that_no_row_is_in_is_an_extrapolation():
    res = fit(HetTest, people(600).assign(x2=lambda d: d.x1 + d.x2 / 10))
    for ask in (res.predict, res.get_prediction):
        with pytest.warns(HetStatsWarning, match="1 of 2 values: one arm has no rows near"):
            ask({"x1": [1, 1], "x2": [1.3, -1]})
    with pytest.warns(HetStatsWarning, match="extrapolated at .* values of x1"):
        res.plot("x1", ax=Figure().subplots())


def test_a_sound_fit_predicts_and_plots_in_silence():
    res = PACKAGED["NSW"].fit(["age", "educ", "re75"])
    for ask in (res.predict, lambda: res.effect_curve("age")):
        assert with_warnings(ask)[1] == ""


def test_an_effect_or_a_band_beyond_what_a_binary_outcome_allows_is_warned_of():
    formula = "takeup_survey ~ male + age + ricearea_2010"
    res = HetTest.from_formula(formula, FARMS.data, treat="intensive", degree=3).fit(reps=0)
    effects, said = with_warnings(res.predict)
    assert f"allows, -1 to 1, at {(effects.abs() > 1).sum()} of 1,397 values" in said
    prediction = res.get_prediction({"male": 0, "age": [25], "ricearea_2010": 40})
    with pytest.warns(HetStatsWarning, match="The band leaves the range"):
        prediction.conf_int()
