"""One cell of a table: a seeded simulation, kept on disk so that a run can be resumed."""

import json
import sys
import zlib
from pathlib import Path

from hetstats.simulation import study

STORE = Path(".validation/cells.json")
RUNS, REPS, WORKERS = 1_000, 199, -1


def seed(label):
    return zlib.crc32(label.encode())


def stored(label, compute):
    """The value under this label, computed with a seed that only the label decides."""
    cells = json.loads(STORE.read_text()) if STORE.exists() else {}
    if label not in cells:
        cells[label] = compute(seed(label))
        print(label, cells[label], file=sys.stdout, flush=True)
        STORE.parent.mkdir(exist_ok=True)
        STORE.write_text(json.dumps(cells, indent=1))
    return cells[label]


def _percent(frame):
    return (100 * frame["rejection_rate"]).round(1).to_dict()


def rates(label, test, design, n, runs=RUNS, **options):
    """Rejections in percent, by row."""
    options = {"n": n, "runs": runs, "n_jobs": WORKERS, "reps": REPS, **options}
    return stored(label, lambda rng: _percent(study(test, design, rng=rng, **options).rates))


def placebo(label, model, **options):
    options = {"runs": RUNS, "n_jobs": WORKERS, "reps": REPS, **options}
    return stored(label, lambda rng: _percent(model.placebo(rng=rng, **options)))
