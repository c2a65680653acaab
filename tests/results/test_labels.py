"""``labels=`` renames variables, and levels print as people wrote them."""

import numpy as np
import pytest

from hetstats import AdaptiveTest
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
