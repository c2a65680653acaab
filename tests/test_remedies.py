"""Every message in docs/errors.md goes away when its own remedy is followed.

To add a row to that page, add a ``follow`` to ``ENTRIES``::

    follow("words of the row's first cell", provoking_call, {"words of the message": remedy})

A call is ``on(formula, test=, data=, fit={...}, then=lambda res: ..., **from_formula_options)``,
with defaults for all of them. A remedy is a dict of what to change in that call. Its key must be
in the message, so that the remedy is the message's own. Pass ``says=`` where the message has other
words than the page. Advice that leaves the warning in place, such as a check to run, is a function
of the result in place of the dict, and must give finite numbers.
"""

import sys
import warnings
from itertools import count
from pathlib import Path
from unittest import mock

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.calibration import CalibratedClassifierCV
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor
from sklearn.neighbors import KNeighborsRegressor
from sklearn.svm import LinearSVC

from hetstats import (
    AdaptiveTest,
    DataError,
    DistributionTest,
    FormulaError,
    HetStatsWarning,
    HetTest,
    ProjectionTest,
    RandomizationTest,
    UnobservedHetTest,
    VarianceTest,
)
from tests.helpers import people, quickly

PAGE = Path(__file__).parents[1] / "docs" / "errors.md"
N, RNG, PASSES = 240, np.random.default_rng(7), count()
ROW, NOISE, UNIFORM = np.arange(N), RNG.normal(size=N), RNG.random(N)
DATA = people(N).assign(
    row=ROW,
    unit=ROW // 6,
    period=ROW % 6,
    half=ROW % 2,
    dose=NOISE,
    t=lambda d: np.exp(d.y / 3),
    c=lambda d: 1 * (expit(1.5 * d.x1) > UNIFORM),
    thin=lambda d: 1 * (expit(4 * d.x1) > UNIFORM),
    rare=lambda d: 1 * (expit(d.x1 - 2) > UNIFORM),
    tail=lambda d: np.exp(2.5 * d.x1),
    day=pd.Timestamp("2020-01-01") + pd.to_timedelta(ROW, "D"),
)
WIDE = DATA.join(pd.DataFrame(RNG.normal(size=(N, 12))).add_prefix("v"))
MANY = " + ".join(WIDE.columns[-12:])
OLS, LOGIT, SMOOTH = LinearRegression(), LogisticRegression(), {"fit": {"adjustment": "smooth"}}
ENTRIES = []


def on(formula="y ~ x1", **changes):
    return {"formula": formula, **changes}


def using(**columns):
    return {"data": DATA.assign(**columns)}


def learners(*pair):
    return {"fit": {"adjustment": pair}}


def in_parts(data=DATA):
    return dd.from_pandas(data[["y", "x1", "w"]], 1)


def jitter(part):
    return part.assign(y=part.y + next(PASSES))


def follow(row, call, remedies, says=None):
    ENTRIES.append(pytest.param(row, says or row, call, remedies, id=says or row))


def run(formula, test=HetTest, data=DATA, fit=None, then=None, patch=None, **options):
    """``data`` may be a function that makes it, and ``patch`` a limit to lower meanwhile."""
    with dask.config.set(scheduler="synchronous"), patch or mock.MagicMock():
        model = test.from_formula(
            formula, data() if callable(data) else data, **{"treat": "w", **options}
        )
        res = model.fit(**quickly(test, 0 if test in (HetTest, VarianceTest) else 9) | (fit or {}))
        return then(res) if then else res


def heard(call):
    """A call's result, or None if it is refused, and all its messages."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", HetStatsWarning)
        try:
            found = run(**call)
        except (DataError, FormulaError, ImportError) as error:
            return None, [str(error)]
    return found, [str(own.message) for own in caught]


def placebo(**options):
    return lambda res: res.model.placebo(runs=2, reps=9, **options).select_dtypes("number").iloc[0]


SLOW = {"patch": mock.patch("hetstats.limits.MINUTE", 10**6)}
for test, words in [
    (HetTest, "coefficients"),
    (DistributionTest, "draws of"),
    (RandomizationTest, "candidates of"),
]:
    fewer = {"fit": {"reps": 1, "candidates": 3} if test is RandomizationTest else {"reps": 1}}
    follow(
        "may take minutes", on(test=test, fit={"reps": 99}, **SLOW), {"Lower reps": fewer}, words
    )
follow(
    "may take minutes",
    on(**SMOOTH, **SLOW),
    {"adjustment='series'": {"fit": {"adjustment": "series"}}},
    "The smooth adjustment for",
)

# Errors
follow("there is no column", on("y ~ x11"), {"Did you mean 'x1'": on("y ~ x1")})
follow("function or option", on("y ~ lgo(x2)"), {"'log'": on("y ~ log(x2)")}, "no function")
follow("the formula removes the intercept", on("y ~ x1 - 1"), {"take out the '- 1'": on()})
follow(
    "a bar is read only",
    on("y ~ x1 | g", test=VarianceTest),
    {"C(site)": on("y ~ x1 + C(g)"), "HetTest's formula": {"test": HetTest}},
    "A | part",
)
follow("a second", on("y ~ x1 | d ~ w"), {"instrument=": on(treat="d", instrument="w")})
follow(
    "cannot absorb",
    on(absorb="g*x2"),
    {"with +": {"absorb": "g + site"}, "C(site):x": {"absorb": "g", "controls": "C(g):x2"}},
)
follow(
    "singletons",
    on(absorb="x2"),
    {"coarser": {"absorb": "g"}, "controls=": {"absorb": None, "controls": "x2"}},
)
follow(
    "the fixed effects absorb",
    on("y ~ 1", treat="unit % 2", absorb="unit"),
    {"within which it varies": {"absorb": "g"}, "cluster=": {"absorb": None, "cluster": "unit"}},
)
follow(
    "needs the leverage",
    on(absorb="site + unit", patch=mock.patch("hetstats.limits.CROSSED_LEVELS", 5)),
    {"cov_type='HC1'": {"fit": {"cov_type": "HC1"}}},
)
follow(
    "varies within",
    on(test=RandomizationTest, cluster="g"),
    {"strata=": {"cluster": None, "strata": "g"}},
)
follow(
    "no stratum",
    on(test=RandomizationTest, treat="unit % 2", strata="unit"),
    {"cluster=": {"strata": None, "cluster": "unit"}},
)
follow(
    "names several columns",
    on(test=VarianceTest, cluster=["site", "g"]),
    {
        "'site:g'": {"cluster": "site:g"},
        "coarser": {"cluster": "site"},
        "HetTest takes two ways": {"test": HetTest},
    },
)
follow(
    "would be computed as a number",
    on(cluster="site * period"),
    {"site:period": {"cluster": "site:period"}, "I(": {"cluster": "I(site * period)"}},
)
follow(
    "has a #",
    on("y ~ x1 # x2"),
    {"a:b": on("y ~ x1:x2"), "start a comment with a word": on("y ~ x1 # not x2")},
)
follow("compares numbers with text", on(subset="g != 1"), {"in quotes": {"subset": "g != 'a'"}})
follow(
    "with dates",
    on(subset="day == 2020"),
    {".dt.year": {"subset": "day.dt.year > 2019"}, "quotes": {"subset": "day > '2020-01-09'"}},
    "compares dates",
)
follow("would overwrite the next", on("y ~ np.log(x2, 2)"), {"log(x, 2)": on("y ~ log(x2, 2)")})
follow(
    "too deeply nested",
    on(f"y ~ I({' + '.join(['x1'] * 3000)})"),
    {"as a column": on("y ~ total", **using(total=3000 * DATA.x1))},
)
follow("is also on the right-hand side", on("y ~ x1 + w"), {"Take w out": on()})
follow("the covariates determine", on("y ~ x1 + copy", **using(copy=DATA.w)), {"copy": on()})
follow(
    "has several levels",
    on(treat="g"),
    {
        "treated= and reference=": {"treated": "a", "reference": "b"},
        "reference= alone": {"reference": "a"},
    },
    "has 3 levels",
)
follow(
    "has several levels",
    on(treat="dose"),
    {"dose > cutoff": {"treat": "dose > 0"}, "AdaptiveTest": {"test": AdaptiveTest}},
    "levels:",
)
follow(
    "has no arms",
    on(test=AdaptiveTest, treat="dose", then=lambda r: r.average_effect("treated")),
    {"target='all'": {"then": lambda res: res.average_effect(target="all")}},
)
follow(
    "ranking out of sample",
    on(data=DATA[:18], degree=1, then=lambda res: res.targeting(2)),
    {"by=": {"then": lambda res: res.targeting(2, by="x2")}},
)
MISTYPED = DATA.k.astype(str).mask(ROW == 3, "1,5").mask(ROW == 4, "2.5")
follow(
    "text that looks like numbers",
    on("y ~ s", **using(s=MISTYPED)),
    {"pandas.to_numeric": using(s=pd.to_numeric(MISTYPED.str.replace(",", ".")))},
)
follow("holds dates", on("y ~ day"), {"days since a start": using(day=ROW)})
follow(
    "different labels",
    on("y ~ x1 + id", **using(id="p" + DATA.row.astype(str))),
    {"leave it out": on(), "cluster=": on(cluster="id")},
)
SPANS = pd.to_timedelta(DATA.k, "D")
follow(
    "holds time spans",
    on("y ~ s", **using(s=SPANS)),
    {"Timedelta(days=1)": using(s=pd.to_timedelta(SPANS) / pd.Timedelta(days=1))},
)
follow(
    "must be 0/1", on("t ~ x1", test=DistributionTest, event="g"), {"g == ": {"event": "g == 'a'"}}
)
follow(
    "infinite or undefined",
    on("y ~ log(period)"),
    {"Change the expression": on("y ~ log1p(period)"), "subset=": {"subset": "period > 0"}},
)
follow("one arm is empty", on(subset="w == 1"), {"subset=": {"subset": None}})
follow("no rows are left", on(subset="k < 0"), {"subset": {"subset": "k > 0"}})
follow(
    "too few rows",
    on("y ~ x1 + x2", data=DATA[:18], degree=3),
    {"fewer covariates": on(), "lower degree": {"degree": 1}},
)
follow(
    "too few clusters",
    on(test=DistributionTest, cluster="row // 20", degree=12),
    {"lower degree": {"degree": 1}},
)
follow("is constant", on(subset="y == 0", **using(y=DATA.y.clip(0))), {"subset=": {"subset": None}})
follow("fitted exactly", on("y ~ x1 + copy", **using(copy=DATA.y)), {"copy": on()}, "fit y exactly")
follow(
    "separation",
    on("y ~ x1 + x2", treat="s", **using(s=DATA.x2 > 3)),
    {"Remove the covariate": on(), "running=": on(running="x2", cutoff=3)},
)
PAIRED = pd.concat([DATA.assign(w=0, d=DATA.half), DATA.assign(w=1, d=DATA.half, y=NOISE)])
follow(
    "there is no first stage",
    on(test=UnobservedHetTest, data=PAIRED, treat="d", instrument="w"),
    {"another instrument": {"data": DATA}},
    "does not move",
)
follow(
    "the rank condition fails",
    on(test=UnobservedHetTest, treat="d * (1 + half)", reference=0, instrument="w"),
    {"Pool levels of the treatment": {"treat": "d"}},
)
CENSORED = on("t ~ x1", test=DistributionTest, event="t < 2", **using(t=DATA.t.clip(upper=2)))
follow("no event", CENSORED | {"horizon": 0.01}, {"later horizon": {"horizon": 1.5}})
follow("past the end of follow-up", CENSORED | {"horizon": 9}, {"earlier": {"horizon": 1.5}})
follow(
    "cannot be fitted",
    on(**learners(PoissonRegressor(), LOGIT)),
    {"another learner": learners(OLS, LOGIT), "adjustment='smooth'": SMOOTH},
)
follow(
    "takes no",
    on(weights="wt", **learners(KNeighborsRegressor(), LOGIT)),
    {"a learner that does": learners(OLS, LOGIT), "adjustment='smooth'": SMOOTH},
)
follow(
    "predict_proba",
    on(**learners(OLS, LinearSVC(dual=False))),
    {"CalibratedClassifierCV": learners(OLS, CalibratedClassifierCV(LinearSVC(dual=False), cv=2))},
)
follow(
    "cannot honour",
    on(confounders="x2", fit={"adjustment": "series"}),
    {"Leave one": {"fit": {}}, "of them out": {"confounders": None}},
)
follow(
    "cannot honour",
    on(absorb="g", then=lambda res: res.average_effect()),
    {"controls=": {"absorb": None, "controls": "C(g)"}, "ate": {"then": lambda res: res.ate}},
    "cannot honour absorbed",
)
follow(
    "has no bandwidth",
    on(test=UnobservedHetTest, fit={"bandwidth": 2}),
    {"degree=": {"fit": {}, "degree": 2}},
)
follow(
    "depends on",
    on("y ~ I(x1 - x1.mean())", data=in_parts),
    {"as a column": on(data=lambda: in_parts(DATA.assign(x1=DATA.x1 - DATA.x1.mean())))},
)
follow(
    "all the rows at once",
    on(test=DistributionTest, data=in_parts),
    {"data.compute()": {"data": lambda: in_parts().compute()}},
)
follow(
    "gave other rows",
    on(data=lambda: in_parts().map_partitions(jitter)),
    {"data.persist()": {"data": lambda: in_parts().map_partitions(jitter).persist()}},
)
follow(
    "too many",
    on(f"y ~ {MANY}", data=WIDE, degree=5),
    {"Lower the degree": {"degree": 1}, "fewer covariates": on()},
)
follow(
    "naming an extra",
    on(patch=mock.patch.dict(sys.modules, {"sklearn.base": None}), **learners(OLS, LOGIT)),
    {'pip install ".[learners]"': {"patch": None}},
    "extra installs",
)

ADOPTED = DATA.assign(w=1 * (DATA.period >= DATA.unit % 3 * 2 + 2))
PANEL = on("y ~ 1", data=ADOPTED, panel=("unit", "period"))
follow(
    "a unit appears twice",
    PANEL | {"panel": ("unit // 2", "period")},
    {"the finer unit": {"panel": ("unit", "period"), "cluster": "unit // 2"}},
)
follow(
    "switches off",
    PANEL | {"data": ADOPTED.assign(w=ADOPTED.w * (ROW != 5))},
    {"subset=": {"subset": "unit != 0"}},
)
follow(
    "there are no comparison units",
    PANEL | {"subset": "unit % 3 < 2", "comparison": "never_treated"},
    {"'not_yet_treated'": {"comparison": "not_yet_treated"}},
)
follow(
    "whose order is not known",
    PANEL | {"data": ADOPTED.assign(period="wave " + DATA.period.astype(str))},
    {"to numbers": {"data": ADOPTED}},
)

follow(
    "is negative in some rows",
    on(fit={"scale": "ratio"}),
    {"scale='difference'": {"fit": {"scale": "difference"}}},
)

# Warnings
follow(
    "an arm has no events",
    on("I(c * (g != 'a')) ~ 1", then=lambda res: res.subgroups("g", scale="ratio")),
    {"scale='difference'": {"then": lambda res: res.subgroups("g", scale="difference")}},
)
follow(
    "is near or past the horizon",
    on(test=DistributionTest, horizon=1.5, then=lambda res: res.quantile_effects()),
    {"lower quantiles": {"then": lambda res: res.quantile_effects([0.1, 0.2])}},
)
follow("means just", on("y ~ x1**2"), {"I(x1**2)": on("y ~ I(x1**2)")})
follow("takes nothing out", on("y ~ x1 + x2 - x22"), {"Did you mean 'x2'": on("y ~ x1 + x2 - x2")})
CASED = DATA.g.mask(DATA.half == 1, DATA.g.str.upper())
follow(
    "differ only in case",
    on("y ~ g", **using(g=CASED)),
    {".str.casefold()": using(g=CASED.str.casefold())},
)
follow(
    "has the label",
    on("y ~ g", **using(g=DATA.g.replace("a", "NA"))),
    {"with None": using(g=DATA.g.replace({"a": None}))},
)
follow(
    "numbers with a unit",
    on("y ~ s", **using(s=DATA.period.astype(str) + " kg")),
    {"take the unit out": using(s=DATA.period.astype(str)), "C(s)": on("y ~ C(s)")},
)
follow(
    "mixes numbers with labels",
    on("y ~ s", **using(s=DATA.period.astype(object).mask(DATA.period < 3, DATA.g))),
    {"recode those": using(s=DATA.period), "C(s)": on("y ~ C(s)")},
)
LONG = DATA.site * 1000 + 10**17
follow(
    "identifiers too long",
    on(cluster="id", **using(id=LONG.astype(float))),
    {"as text": using(id=LONG.astype(str)), "Int64": using(id=LONG.astype("Int64"))},
)
follow(
    "is arithmetic here",
    on(then=lambda res: res.subgroups("half * period")),
    {"half:period": {"then": lambda res: res.subgroups("half:period")}},
)
follow("do not say which arm", on(treat="g", subset="g != 'c'"), {"treated=": {"treated": "a"}})
LONE = DATA.g.mask((DATA.w == 1) & (ROW < 20), "z")
follow(
    "no row in an arm",
    on("y ~ g", **using(g=LONE)),
    {"Pool rare levels": using(g=LONE.replace("z", "a"))},
    "No row with",
)
follow("the p-values may be too small", on(treat="c", degree=1), {"adjustment='smooth'": SMOOTH})
follow(
    "the p-values may be too small",
    on(treat="c", fit={"cov_type": "nonrobust"}),
    {"adjustment='smooth' without": SMOOTH},
    "can then pass for an effect",
)
follow(
    "the data cannot carry",
    on("y ~ tail", degree=3, **using(tail=np.exp(DATA.x1))),
    {"Lower the degree": {"degree": 1}, "take the log": on("y ~ log(tail)")},
)
COSTLY = on("dose ~ tail", degree=3)
follow("times that of a plain", COSTLY, {"degree=1": {"degree": 1}, "with 1 as": on("dose ~ 1")})
follow(
    "the effect is extrapolated",
    on(then=lambda res: res.predict({"x1": [9]})),
    {"where both arms have rows": {"then": lambda res: res.predict({"x1": [0]})}},
)
follow(
    "the known propensity averages",
    on(treat="k > 30", propensity=0.25),
    {"the probability of that level": {"propensity": 0.75}},
)
BALANCED = LogisticRegression(class_weight="balanced")
follow(
    "is not calibrated",
    on(treat="rare", **learners(OLS, BALANCED)),
    {
        "class_weight": learners(OLS, LOGIT),
        "adjustment='smooth'": SMOOTH,
        "CalibratedClassifierCV": learners(OLS, CalibratedClassifierCV(BALANCED, cv=2)),
    },
)
follow(
    "does not balance",
    on(treat="c", **learners(OLS, LogisticRegression(C=1e-4))),
    {"more flexible": learners(OLS, LOGIT), "adjustment='smooth'": SMOOTH},
)
follow(
    "about as many levels",
    on("y ~ x1 + C(unit)", cluster="unit", degree=1),
    {"absorb=": on(absorb="unit")},
)
follow(
    "starts at different dates",
    on("y ~ 1", absorb="unit + period", data=ADOPTED),
    {"panel=('unit', 'period')": {"absorb": None, "panel": ("unit", "period")}},
)
follow("cohorts have under 5", PANEL | {"subset": "unit < 12"}, {"placebo()": placebo()})
follow(
    "changes after adoption",
    PANEL | {"formula": "y ~ x1"},
    {"Pass that value": {"data": ADOPTED.assign(x1=DATA.x1.groupby(DATA.unit).transform("first"))}},
)
follow(
    "possible assignments",
    on("y ~ 1", test=RandomizationTest, data=DATA[:6], treat="half"),
    {"Report the p-value": lambda res: res["sharp_null"].pvalue},
)
follow(
    "this fit's own predictions",
    on("y ~ x1 + x2 + k", degree=2, then=lambda res: res.subgroups(res.predict())),
    {"fixed before the fit": {"then": lambda res: res.subgroups("g")}},
)
follow(
    "is the outcome",
    on(then=lambda res: res.subgroups("y > 0")),
    {"fixed before treatment": {"then": lambda res: res.subgroups("x2 > 3")}},
)
follow(
    "the duration is negative",
    on("t ~ x1", test=DistributionTest, event="k > 20", **using(t=DATA.t.mask(ROW < 3, -9))),
    {"subset=": {"subset": "t >= 0"}, "recode it": using(t=DATA.t.mask(ROW < 3))},
    "is negative",
)
follow("only a few clusters", on(cluster="period"), {"placebo()": placebo()}, "has only 6 clusters")
follow(
    "very unequal weights",
    on(weights="tail"),
    {"trimming them": {"weights": "pmin(tail, 2)"}},
    "are so unequal",
)
follow(
    "is weak",
    on(treat="half", instrument="w"),
    {"keep their level": lambda res: res["zero_conditional"].pvalue},
)
follow(
    "the first stage is zero",
    on("y ~ g", treat="d * (g != 'a')", instrument="w"),
    {"Pool rare levels": on("y ~ I(g == 'c')")},
)
follow(
    "by the treatment received",
    on(treat="d * (1 + half)", treated=1, reference=0, instrument="w"),
    {"Recode the treatment": {"treat": "d", "treated": None, "reference": None}},
)
follow(
    "heavy tails",
    on("I(exp(y)) ~ x1", test=VarianceTest),
    {"transform the outcome": on(), "placebo()": placebo()},
)
follow("is binary", on("half ~ x1", test=VarianceTest), {"Use HetTest": {"test": HetTest}})
follow(
    "with so many covariates",
    on(f"y ~ {MANY}", test=DistributionTest, data=WIDE),
    {
        "directions='adaptive'": {"fit": {"directions": "adaptive"}},
        "the rest in propensity=": on("y ~ v0", propensity=f"~ {MANY}"),
    },
)
follow(
    "is skewed",
    on("I(exp(1.5 * dose)) ~ x1", test=AdaptiveTest, treat="rare"),
    {"such as a log": on("dose ~ x1"), "assignment='propensity'": placebo(assignment="propensity")},
)
follow(
    "with only so many",
    on(test=AdaptiveTest, treat="c"),
    {"Read a p-value": lambda res: res["zero_average"].pvalue},
    "With only 240 rows",
)
follow(
    "one arm much noisier",
    on(f"I(dose * (1 + 2 * w)) ~ {MANY}", test=AdaptiveTest, data=WIDE),
    {"fewer covariates": on("I(dose * (1 + 2 * w)) ~ v0 + v1"), "or HetTest": {"test": HetTest}},
)
follow(
    "AUTOC leans",
    on(treat="thin", then=lambda res: res.targeting(2, by="x2")),
    {"Qini": lambda ranked: ranked.qini.pvalue},
)
follow(
    "is taken as a continuous dose",
    on(test=AdaptiveTest, treat="period % 3"),
    {"treated= and reference=": {"treated": 1, "reference": 0}},
)
follow(
    "overlap is poor",
    on(treat="thin"),
    {
        "a larger trim=": {"trim": 0.25},
        "another target": lambda res: res.average_effect("overlap").estimate,
    },
    "overlap of the arms is poor",
)
follow(
    "overlap is poor",
    on(treat="thin", absorb="g"),
    {"a larger trim=": {"trim": 0.25}},
    "counterparts in another arm",
)
follow(
    "overlap is poor",
    on(treat="thin", test=DistributionTest, degree=1),
    {"trim='auto'": {"trim": "auto"}},
    "See plot_overlap()",
)
follow(
    "overlap is poor",
    on(treat="thin", then=lambda res: res.average_effect("all")),
    {
        "another target": {"then": lambda res: res.average_effect("overlap")},
        "a larger trim=": {"trim": 0.25},
    },
    "too poor for an average",
)
SHORT = DATA.t.clip(upper=2 + 9 * DATA.w)
follow(
    "follow-up in one arm ends",
    CENSORED | using(t=SHORT, e=DATA.t == SHORT) | {"event": "e", "horizon": 2.5},
    {"earlier horizon": {"horizon": 1.5}},
)
# Half of the rows are followed for 1.2 at most.
LIMIT = np.where(ROW % 2, 0.4 + 0.8 * UNIFORM, 9)
COHORTS = on("t ~ x1 + half", test=DistributionTest, event="e", horizon=2)
COHORTS |= using(t=np.minimum(DATA.t, LIMIT), e=DATA.t <= LIMIT)
follow("censoring depends on", COHORTS | {"degree": 1}, {"adjustment='smooth'": SMOOTH})
follow(
    "follow-up is too short",
    COHORTS,
    {"earlier horizon": {"horizon": 0.9}, "subset=": {"subset": "half == 0"}},
)
follow(
    "the chi-square p-values need about",
    on("exp(2 * y) ~ x1", test=VarianceTest),
    {"reps=999": {"fit": {"reps": 19}}},
)
follow(
    "a mass point",
    on("pmax(y, 0) ~ x1", test=UnobservedHetTest),
    {"DistributionTest": {"test": DistributionTest}},
)
follow(
    "cells are tiny",
    on("y ~ C(period) + g", test=UnobservedHetTest, fit={"method": "cells"}),
    {"method='series'": {"fit": {"method": "series"}}},
)
follow(
    "no residual for",
    on("y ~ x1 + x2", test=ProjectionTest, modifiers="x1", fit={"score": "ipw", "bandwidth": 0.01}),
    {"larger bandwidth": {"fit": {"score": "ipw", "bandwidth": 1}}},
)
follow(
    "the bootstrap cannot run",
    on(data=in_parts, fit={"reps": "auto"}),
    {"data.compute()": {"data": lambda: in_parts().compute()}},
)

CUT = on(treat=None, running="x2", cutoff=3, bandwidth=2)
WIDER, NO_OPTION = {"wider bandwidth=": {"bandwidth": 2}}, {"then": None}
follow("no row is below the cutoff", CUT | {"cutoff": 0}, {"cutoff=": {"cutoff": 3}})
follow("the bandwidth holds", CUT | {"bandwidth": 0.05}, WIDER, says="Each side needs")
follow(
    "the bandwidth holds",
    CUT | on("y ~ x1 + k", degree=3, bandwidth=0.4),
    WIDER | {"fewer covariates": on(), "lower degree": {"degree": 1}},
    says="for 30 coefficients",
)
follow(
    "choosing a bandwidth needs",
    CUT | {"running": "floor(2 * x2)", "cutoff": 6, "bandwidth": "auto"},
    {"Pass bandwidth=": {"bandwidth": 5}},
)
follow("belongs to a discontinuity", on(cutoff=3), {"running=": CUT, "leave it out": {"cutoff": 0}})
follow(
    "takes a regression discontinuity",
    on(test=AdaptiveTest, running="x2 - 3"),
    {"HetTest": {"test": HetTest}},
)
follow(
    "the running variable is also",
    CUT | on("y ~ x1 + x2"),
    {"Take x2 out": on()},
    says="running variable x2 is also",
)
follow(
    "`running=` cannot honour",
    CUT | {"confounders": "k"},
    {"controls=": {"confounders": None, "controls": "k"}},
    says="running= cannot honour",
)
follow(
    "a discontinuity does not give",
    CUT | {"then": lambda res: res.projection()},
    {
        "subgroups()": {"then": lambda res: res.subgroups("g")},
        "degree=1": NO_OPTION | {"degree": 1},
    },
)
follow(
    "has few values within the bandwidth",
    CUT | {"running": "floor(4 * x2) / 4"},
    {"more finely": CUT, "sensitivity()": lambda res: res.sensitivity().summary_frame()[1:].values},
)
follow(
    "there is a jump at the cutoff",
    CUT | on("y ~ x1 + after", **using(after=NOISE + 5 * (DATA.x2 > 3))),
    {"balance()": lambda res: res.balance().values, "leave out a covariate": on()},
)
follow(
    "some values of X have too few rows",
    CUT | on(degree=4, bandwidth=0.6),
    WIDER | {"lower the degree": {"degree": 1}},
)


@pytest.mark.parametrize(("row", "says", "call", "remedies"), ENTRIES)
def test_following_a_message_removes_it(row, says, call, remedies):
    if row == "too deeply nested" and sys.version_info < (3, 11):
        pytest.skip("Python 3.10 evaluates so long a sum")
    found, messages = heard(call)
    message = next((own for own in messages if says.lower() in own.lower()), None)
    assert message and remedies, messages
    for words, remedy in remedies.items():
        assert words in message
        if callable(remedy):
            assert np.isfinite(remedy(found)).all(), words
        else:
            cured, left = heard(call | remedy)
            assert cured is not None, (words, left)
            assert not [own for own in left if says.lower() in own.lower()], words


def test_every_row_of_the_page_has_an_entry():
    lines = PAGE.read_text(encoding="utf-8").splitlines()
    cells = [line.split(" | ")[0][2:].lower() for line in lines if line.startswith("| ")]
    cells = [cell for cell in cells if cell not in ("---", "the message says")]
    # An entry counts for one row, the first that has its words.
    followed = {
        next((cell for cell in cells if entry.values[0].lower() in cell), entry.values[0])
        for entry in ENTRIES
    }
    assert followed == set(cells)
