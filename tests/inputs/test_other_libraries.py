"""What joblib and statsmodels let their users do with our objects."""

import pickle

import joblib
import pandas as pd
import pytest

from hetstats import HetTest
from tests.inputs.helpers import DATA

MODEL = HetTest.from_formula("y ~ x1", DATA, treat="w", degree=1)


def test_the_multiprocessing_backend_gives_the_same_rates():
    with joblib.parallel_config(backend="multiprocessing"):
        rates = MODEL.placebo(6, alpha=0.5, n_jobs=2, reps=0)
    pd.testing.assert_frame_equal(rates, MODEL.placebo(6, alpha=0.5, reps=0))


@pytest.mark.parametrize("kind", ["text", "html", "latex", "markdown", "csv"])
def test_a_summary_exports_the_tables_added_to_it(kind):
    res = MODEL.fit(reps=0)
    summary = res.summary()
    summary.add_table_params(res, xname=["Level", "Slope"], use_t=False)
    summary.add_table_2cols(res, title="More", gleft=[("Wave", ["2"])], gright=[("Form", ["B"])])
    summary.add_extra_txt(["A remark"])
    for own in (summary, pickle.loads(pickle.dumps(summary))):
        text = getattr(own, f"as_{kind}")()
        assert [text.count(word) for word in ("Slope", "More", "Wave", "A remark")] == [1] * 4
        assert f"{res.params['x1']:.4f}" in text
