"""One cell of a table: a seeded simulation, kept on disk so that a run can be resumed."""

import json
import math
import sys
import zlib
from pathlib import Path

from hetstats.simulation import study

STORE = Path(".validation")
RUNS, REPS, WORKERS = 500, 99, -1
# Unless a cell asks for another adjustment.
SERIES = {"adjustment": "series"}


def seed(label):
    return zlib.crc32(label.encode())


def stored(label, compute):
    """The value under this label, computed with a seed that only the label decides."""
    path = STORE / f"{seed(label)}.json"
    if not path.exists():
        value = compute(seed(label))
        print(label, str(value)[:1000], file=sys.stdout, flush=True)
        STORE.mkdir(exist_ok=True)
        path.write_text(json.dumps(value))
    return json.loads(path.read_text())


def marked(value, low, high):
    """A rate, in bold if it is outside these limits; nothing if there is none."""
    return "" if math.isnan(value) else value if low <= value <= high else f"**{value:.1f}**"


def _percent(frame):
    return (100 * frame["rejection_rate"]).round(1).to_dict()


def rates(label, test, design, n, runs=RUNS, **options):
    """Rejections in percent, by row."""
    options = {"n": n, "runs": runs, "n_jobs": WORKERS, "reps": REPS, **SERIES, **options}
    return stored(label, lambda rng: _percent(study(test, design, rng=rng, **options).rates))


def placebo(label, model, **options):
    options = {"runs": RUNS, "n_jobs": WORKERS, "reps": REPS, **SERIES, **options}
    return stored(label, lambda rng: _percent(model.placebo(rng=rng, **options)))
