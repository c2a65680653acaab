"""The papers' empirical results beside ours."""

from hetstats import HetTest, VarianceTest
from tests import published
from tests.pages import table


def unions():
    rows = []
    for select, years in published.UNIONS.items():
        for year, printed in years.items():
            cells = []
            for test, (statistic, terms) in ((HetTest, printed[:2]), (VarianceTest, printed[2:])):
                ours = published.union_test(test, year, select)
                paper, found = f"{statistic:.2f} ({terms})", f"{ours.statistic:.2f} ({ours.df})"
                cells += [paper, found if found == paper else f"**{found}**"]
            rows.append([select, year, *cells])
    return table(["selection", "year", "mean, paper", "ours", "variance, paper", "ours"], rows)


def illinois():
    rows = []
    for (arm, compliers), printed in published.ILLINOIS_PVALUES.items():
        model = published.illinois_model(arm, compliers)
        fits = [model.fit(alternative=side) for side in ("two-sided", "shorter", "longer")]
        cells = [
            f"{paper:.3f} / {fit['distribution_ks'].pvalue:.3f}"
            for paper, fit in zip(printed, fits, strict=True)
        ]
        bonus = "claimant's bonus" if arm == "jsie" else "employer's bonus"
        rows.append([f"{bonus}, {'compliers' if compliers else 'intention to treat'}", *cells])
    return table(["paper / ours", "two-sided", "shorter", "longer"], rows)


def jtpa():
    rows = []
    for label, formula, paper in (
        ("the paper's six", published.JTPA, "0.120"),
        ("sex alone", "earnings ~ male", ""),
    ):
        model = published.jtpa_model(formula)
        ours = [model.fit(method=method)["homogeneous"].pvalue for method in ("cells", "series")]
        rows.append([label, paper, *(f"{pvalue:.3f}" for pvalue in ours)])
    return table(["covariates", "paper", "`cells`", "default"], rows)


def actg():
    rows = []
    for modifiers, paper in published.ACTG_PVALUES.items():
        fits = [
            published.actg_model(modifiers, standardize).fit(score=score)
            for score, standardize in (("ipw", False), ("ipw", True), ("aipw", True))
        ]
        rows.append([modifiers, f"{paper:g}", *(f"{fit['sufficient'].pvalue:.3f}" for fit in fits)])
    return table(["modifiers", "paper", "`ipw`, own units", "`ipw`, standardised", "default"], rows)
