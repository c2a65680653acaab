"""What a user would run instead: each function takes arrays, and the tests return a p-value."""

import warnings

import numpy as np
from scipy import stats


def linear_learners():
    from sklearn.linear_model import LinearRegression, LogisticRegression

    return LinearRegression(), LogisticRegression()


def forests():
    from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

    options = {"min_samples_leaf": 5, "random_state": 0}
    return RandomForestRegressor(**options), RandomForestClassifier(**options)


def boosters():
    from lightgbm import LGBMClassifier, LGBMRegressor

    return LGBMRegressor(verbose=-1, n_jobs=1), LGBMClassifier(verbose=-1, n_jobs=1)


def dr_tester(y, x, w, learners, seed=0):
    """EconML: a causal forest on half the rows, and its calibration on the rest, one-sided."""
    from econml.dml import CausalForestDML
    from econml.validate import DRTester

    regressor, classifier = learners
    train, test = np.array_split(np.random.default_rng(seed).permutation(len(y)), 2)
    forest = CausalForestDML(
        model_y=regressor, model_t=classifier, discrete_treatment=True, random_state=seed, n_jobs=1
    )
    forest.fit(y[train], w[train], X=x[train])
    tester = DRTester(model_regression=regressor, model_propensity=classifier, cate=forest)
    tester.fit_nuisance(x[test], w[test], y[test], x[train], w[train], y[train])
    found = tester.evaluate_blp(x[test], x[train])
    return stats.norm.sf(found.params[0] / found.errs[0])


def doubleml_cate(y, x, w, learners, seed=0):
    """DoubleML: a Wald test on the slopes of its linear projection of the effect."""
    import pandas as pd
    from doubleml import DoubleMLData, DoubleMLIRM

    np.random.seed(seed)  # noqa: NPY002  (DoubleML draws its folds from the global state)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fitted = DoubleMLIRM(DoubleMLData.from_arrays(x, y, w), *learners).fit()
        model = fitted.cate(pd.DataFrame(np.column_stack([np.ones(len(y)), x]))).blp_model
    model = model[0] if isinstance(model, list) else model
    return float(model.wald_test(np.eye(1 + x.shape[1])[1:], scalar=True).pvalue)


def causal_forest(y, x, w, seed=0):
    """EconML's predicted effect at each row, from a forest with its default settings."""
    from econml.dml import CausalForestDML

    regressor, classifier = linear_learners()
    forest = CausalForestDML(
        model_y=regressor, model_t=classifier, discrete_treatment=True, random_state=seed, n_jobs=1
    )
    return forest.fit(y, w, X=x).effect(x)


def policy_tree(y, x, w, seed=0):
    """EconML's tree of depth two, as a function from covariates to 0 or 1."""
    from econml.policy import DRPolicyTree

    regressor, classifier = linear_learners()
    tree = DRPolicyTree(
        model_regression=regressor, model_propensity=classifier, max_depth=2, random_state=seed
    )
    return tree.fit(y, w, X=x).predict
