import numpy as np
import pandas as pd
import pytest

from hetstats import DataError, HetTest
from hetstats.models.placebo import reassigned
from tests.helpers import each_test, people, quickly


@each_test
def test_a_placebo_removes_a_real_effect_and_leaves_the_model_alone(test):
    data = people().assign(y=lambda d: d.y * (1 + 3 * d.w) + 5 * d.w)
    model = test.from_formula("y ~ x1", data, treat="w")
    before = model.fit(reps=39).summary_frame()
    rates = model.placebo(40, **quickly(test, 39))
    assert rates.index.equals(before.index) and before["pvalue"].min() < 0.05
    assert rates["rejection_rate"].max() < 0.25
    pd.testing.assert_frame_equal(model.fit(reps=39).summary_frame(), before)


def shuffled(data, **options):
    sample = HetTest.from_formula("y ~ x1", data, **options).sample
    return reassigned(sample, np.random.default_rng(0))


def test_whole_clusters_move_together():
    data = people().assign(w=lambda d: d.site % 2)
    arms = pd.Series(shuffled(data, treat="w", cluster="site").arm).groupby(data.site)
    assert (arms.nunique() == 1).all() and arms.first().sum() == 15
    assert (arms.first() != arms.first().index % 2).any()


def test_treatment_within_clusters_stays_within():
    data = people().assign(site=lambda d: d.index // 4, w=lambda d: d.index % 2)
    arm = pd.Series(shuffled(data, treat="w", cluster="site").arm)
    assert (arm.groupby(data.site).sum() == 2).all() and (arm != data.w).any()


def test_the_first_stage_survives():
    rows = shuffled(people(), treat="d", instrument="w")
    assert rows.treatment.sum() == people().d.sum() and (rows.treatment <= rows.arm).all()


def test_a_bad_option_is_raised():
    with pytest.raises(DataError, match="HC3"):
        HetTest.from_formula("y ~ x1", people(), treat="w").placebo(3, cov_type="HC4")
