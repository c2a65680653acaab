"""``table``: its cells against statsmodels, its marks, and its notes."""

import csv
import io

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.stats.multitest import multipletests

from hetstats import (
    AdaptiveTest,
    DataError,
    DistributionTest,
    HetTest,
    RandomizationTest,
    VarianceTest,
    load,
    table,
)
from tests.helpers import each_test, fit, people

DATA = people()
CONSTANT = "Null: Effect is the same for all X"


def plain(data=DATA, formula="y ~ x1 + x2", **options):
    """The paper's regression, with no bootstrap."""
    model = HetTest.from_formula(formula, data, **{"treat": "w", "degree": 1, **options})
    return model.fit(reps=0, adjustment="series")


def lines(made):
    return list(csv.reader(io.StringIO(made.as_csv())))


def block(made, label, count=1):
    """The cells of the row with this label, and of those after it."""
    rows = lines(made)
    start = [row[0] for row in rows].index(label)
    return [row[1:] for row in rows[start : start + count]]


def notes(made):
    return " ".join(made.as_text().partition("Notes:")[2].split())


def test_a_column_holds_the_numbers_of_an_interacted_regression():
    ols = smf.ols("y ~ w * (center(x1) + center(x2))", DATA).fit(cov_type="HC3")
    wald = ols.wald_test(np.eye(6)[4:], scalar=True)
    made = table(plain(), params=["x1"], digits=4, stars=False)
    assert block(made, "Average effect")[0] == [f"{ols.params['w']:.4f}"]
    slope = ols.params["w:center(x1)"], ols.bse["w:center(x1)"]
    assert block(made, "x1", 2) == [[f"{slope[0]:.4f}"], [f"({slope[1]:.4f})"]]
    assert block(made, CONSTANT, 4)[1:] == [
        [f"{wald.statistic:.2f} (2)"],
        [f"{(wald.statistic - 2) / 2:.2f}"],
        [f"{wald.pvalue:.3f}"],
    ]
    assert block(made, "Observations", 4) == [["240"], ["1"], ["3"], ["series"]]


@each_test
def test_every_test_has_a_column_with_all_its_pvalues(test):
    res = fit(test, DATA)
    made = table({"ours": res, "other": plain()})
    shown = [row[1].rstrip("†") for row in lines(made) if row[0] == "p-value" and row[1]]
    assert shown == [f"{row.pvalue:.3f}" for row in res.values()]
    assert made.summary_frame().loc["ours", (list(res)[0], "pvalue")] == res.values()[0].pvalue
    assert max(map(len, made.as_text().splitlines())) == 78


def test_stars_count_the_levels_that_the_t_ratio_passes():
    res = plain()
    moved = [DATA.assign(y=DATA.y + DATA.w * (t * res.ate_se - res.ate)) for t in (1.6, 1.7, 2, 3)]
    fits = list(map(plain, moved))
    for stars, counts in ((True, [0, 1, 2, 3]), ([0.01, 0.05], [0, 0, 1, 2]), (False, [0] * 4)):
        cells = block(table(fits, stars=stars), "Average effect")[0]
        assert [cell.count("*") for cell in cells] == counts
    assert "* p < 0.05, ** p < 0.01." in notes(table(fits, stars=[0.01, 0.05]))
    # Holm makes the p-values 0.18, 0.18, 0.14 and 0.011.
    cells = block(table(fits, adjust="holm"), "Average effect")[0]
    assert [cell.count("*") for cell in cells] == [0, 0, 0, 2]


def test_holm_runs_across_the_columns_that_test_one_null():
    fits = [plain(formula=f"{outcome} ~ x1") for outcome in ("y", "x2", "k")]
    fits.append(plain(treat="d", instrument="w"))
    made = table([*fits, fit(VarianceTest, DATA)], adjust="holm", rows="constant")
    expected = multipletests([res["constant"].pvalue for res in fits], method="holm")[1]
    assert_allclose(made.summary_frame()["constant", "pvalue_adjusted"][:4], expected)
    assert block(made, "Holm p-value")[0] == [*(f"{p:.3f}" for p in expected), ""]


def test_compliers_share_rows_with_everyone_and_are_named_either_way():
    complier = plain(treat="d", instrument="w")
    assert block(table(complier), "Average complier effect") and CONSTANT not in str(
        table(complier)
    )
    both = table([plain(), complier], stars=False)
    assert block(both, "Average effect")[0][1] == f"{complier.ate:.3f}"
    assert "(2): The treatment is d. The instrument is w, so effects are those of" in notes(both)


def test_a_small_pvalue_is_never_zero_and_the_floor_is_marked():
    strong = DATA.assign(y=DATA.y + 3 * DATA.w * DATA.x1)
    made = table([plain(strong), fit(HetTest, strong)], rows="constant")
    assert block(made, "p-value")[0] == ["<0.001", "0.020†"]
    assert "† No draw reached the statistic" in notes(made)
    assert "†" not in str(table(plain(strong)))


@pytest.mark.parametrize("scale", [1e-4, 1, 1e4])
def test_an_estimate_and_its_error_share_decimals_that_show_the_error(scale):
    res = plain(DATA.assign(y=DATA.y * scale))
    (value,), (error,) = block(table(res, stars=False), "Average effect", 2)
    value, error = (text.strip("()").replace(",", "") for text in (value, error))
    assert len(value.partition(".")[2]) == len(error.partition(".")[2])
    assert_allclose([float(value), float(error)], [res.ate, res.ate_se], rtol=0.04)


def test_clusters_and_fixed_effects_have_their_rows():
    data = DATA.rename(columns={"site": "site (2020)"})
    fits = [plain(), plain(data, cluster="site (2020)"), plain(absorb="site + g", cluster="site")]
    made = table(fits, labels={"g": "Region"})
    assert block(made, "Clusters")[0] == ["", "30", "30"]
    assert block(made, "Fixed effects")[0] == ["none", "none", "site, Region"]
    assert "(2): Errors are clustered by site (2020)" in notes(made)
    assert "Fixed effects" not in str(table(fits[:2]))
    two_way = table(plain(cluster=["k", "site"]))
    assert block(two_way, "Clusters")[0] == [f"{DATA.k.nunique()} / 30"]
    assert "clustered by k, site" in notes(two_way)


def test_labels_replace_variables_terms_and_rows():
    labels = {"y": "Pay", "x1": "Age", "w": "training", "constant": "Same?", "Observations": "N"}
    res = plain(formula="y ~ x1 + g", degree=2)
    made = table({"All": res}, labels=labels, params=True, notes=["Mine.", "Also mine."])
    rows = lines(made)
    assert rows[0] == ["", "Pay: All"]
    assert {"Same?", "N", "Age²", "Age × g = b"} <= {row[0] for row in rows}
    assert notes(made).startswith("Mine. Also mine.") and "treatment is training" in notes(made)
    arms = table(plain(treat="g", reference="a"), labels=labels, params=True)
    assert {"g = b", "g = b × Age"} <= {row[0] for row in lines(arms)}


def test_an_outcomes_heading_covers_its_columns_in_text():
    _, outcomes, names = (
        table([plain(), plain(), plain(formula="k ~ x1")]).as_text().splitlines()[:3]
    )
    assert (
        outcomes.index("-") < names.index("(1)") and outcomes.rindex("-") == names.index("(2)") + 2
    )


def test_notes_are_for_the_reader_and_keep_every_doubt():
    doubtful = fit(VarianceTest, DATA.assign(y=np.exp(2 * DATA.y)))
    doubts = [note.text for note in doubtful.notes if note.doubt]
    text = notes(table([fit(DistributionTest, DATA), doubtful]))
    assert doubts and all(f"Warning: {doubt}" in text.partition("(2):")[2] for doubt in doubts)
    assert "Report the" not in text and "Choose one" not in text


def test_the_notes_say_which_pvalues_had_no_draws(tmp_path):
    assert "P-values are from the chi-square distribution." in notes(table(plain()))
    assert "P-values are from the F distribution." in notes(table(plain(cluster="site")))
    fit(HetTest, DATA).save(path := tmp_path / "fit.json")
    assert "use 49 bootstrap draws." in notes(table(load(path)))
    path.write_text(path.read_text().replace('"simulated": true', '"simulated": false', 1))
    assert 'but for "Effect is zero for all X" from the chi-square' in notes(table(load(path)))


def test_an_exact_pvalue_is_not_said_to_want_more_draws():
    data = {"y": [9.0, 9.1, 9.2, 1, 1.1, 1.3, 1.2, 1.5], "w": [1] * 3 + [0] * 5}
    res = RandomizationTest.from_formula("y ~ 1", data, treat="w").fit()
    made = table(res, rows="sharp_null")
    assert block(made, "p-value")[0] == [f"{1 / 56:.3f}"]
    assert "reassignments of the treatment (all 56)" in notes(made)


def test_the_notes_say_what_the_treatment_is_compared_with():
    assert "is g (b / c against a)." in notes(table(plain(treat="g", reference="a")))
    assert "is k, and effects are per unit" in notes(table(fit(AdaptiveTest, DATA, treat="k")))


def test_a_test_that_was_not_computed_says_why():
    res = plain(formula="y ~ 1")
    made = table(res, rows="constant")
    assert block(made, "p-value")[0] == ["n/a"] and res["constant"].reason in notes(made)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"rows": "constnt"}, "Did you mean 'constant'"),
        ({"params": ["x3"]}, "params='x3'"),
        ({"digits": -1}, "digits=-1"),
        ({"stars": [5]}, "stars=5"),
        ({"stars": "yes"}, "must be True, False"),
        ({"adjust": "bonferroni"}, "'holm'"),
        ({"labels": ["Pay"]}, "takes a dict"),
        ({"label": "a}b"}, "cannot be a LaTeX key"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(DataError, match=message):
        table(plain(), **options)


def test_what_is_not_a_set_of_results_is_refused():
    res = plain()
    for given, message in (
        ([], "takes fitted"),
        ([res.model], "call .fit"),
        ({1: res, "1": res}, "same name"),
    ):
        with pytest.raises(DataError, match=message):
            table(given)
    with pytest.raises(DataError, match="None of these results has coefficients"):
        table(fit(DistributionTest, DATA), params=True)


def test_what_is_not_a_result_gets_the_remedy_that_suits_it():
    res = plain()
    remedies = {"call .fit": res.model, "own .summary": res.projection(), "fit returned": 1.5}
    for remedy, given in remedies.items():
        with pytest.raises(DataError, match=remedy):
            table([given])


def test_rows_that_were_not_computed_name_their_statistic():
    made = table([fit(DistributionTest, DATA, "y ~ 1")])
    empty = [row[0] for row in lines(made) if row[1:] == ["n/a"]]
    assert empty == ["KS statistic", "CvM statistic"]


@pytest.mark.parametrize("params", [True, ["x1:x2"]])
def test_an_interaction_has_one_row_whatever_its_order(params):
    made = table([plain(degree=2), plain(formula="y ~ x2 + x1", degree=2)], params=params)
    expected = f"{plain(degree=2).params['x1:x2']:.3f}"
    rows = [[cell.rstrip("*") for cell in row] for row in lines(made) if "×" in row[0]]
    assert rows == [["x1 × x2", expected, expected]]


def test_labels_reach_the_notes_on_the_data_and_leave_their_words():
    data = DATA.assign(rows=DATA.y.mask(DATA.index < 10), twin=2 * DATA.x1, k=DATA.k.astype(str))
    labels = {"rows": "Yield", "twin": "Double", "k": "Age"}
    text = " ".join(str(table([plain(data, "rows ~ x1 + twin + k")], labels=labels)).split())
    assert "Left out 10 rows with missing values (Yield: 10)." in text
    assert "collinear: Double." in text and "Age was stored as text" in text
