"""``labels=`` renames variables, and levels print as people wrote them."""

import numpy as np
import pytest

from hetstats import AdaptiveTest, HetTest
from hetstats.reporting.labels import Labels
from tests.helpers import fit, people

DATA = people()


def test_a_variables_label_does_not_rewrite_a_level_in_a_projection():
    data = DATA.assign(income=DATA.x1, band=np.resize(["high", "mid income tier"], len(DATA)))
    projection = fit(AdaptiveTest, data, "y ~ income + band").projection()
    text = projection.summary(labels={"income": "Earnings", "band": "Band"}).as_csv()
    assert "Band[T.mid income tier]" in text and "\nEarnings," in text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("g[T.[0, 5] pay band]:pay", "g[T.[0, 5] pay band]:Wage"),
        ("g == 'low pay' & pay > 0", "g == 'low pay' & Wage > 0"),
        ("Effect of arm = extra pay on pay", "Effect of arm = extra pay on Wage"),
        ("arm = a, b", "arm = a, Drug B"),
        ("mother's age + pay + father's age", "mother's age + Wage + father's age"),
    ],
)
def test_labels_replace_whole_names_and_whole_levels(text, expected):
    assert Labels({"pay": "Wage", "b": "Drug B"}).within(text) == expected


@pytest.mark.parametrize("risk", [[0.19999999, 0.60000002], np.float32([0.2, 0.6])])
def test_levels_from_single_precision_print_short(risk):
    res = fit(HetTest, DATA.assign(risk=np.resize(risk, len(DATA))))
    groups = res.subgroups("risk")
    assert groups.index.tolist() == list(map(float, risk))
    for made in (groups, res.stacked_subgroups(["risk"])):
        assert "\n0.2," in made.summary().as_csv()
        assert "\nHigh," in made.summary(labels={"risk = 0.6": "High"}).as_csv()
    assert "(0.6, 'a')" in str(res.subgroups("risk:g").summary())


@pytest.mark.parametrize("levels", [[0.2, 0.19999999], [0.12345678, 1234567.5]])
def test_levels_that_need_their_digits_keep_them(levels):
    assert Labels(None).levels("risk", levels) == list(map(str, levels))
