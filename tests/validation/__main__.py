"""Regenerate the tables of docs/validation.md: python -m tests.validation [--resume]."""

import argparse
import warnings
from pathlib import Path

from hetstats import HetStatsWarning
from tests import pages, published
from tests.validation import cells, coverage, empirical, simulations, size

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--resume", action="store_true", help="keep the cells of an earlier run")
if not parser.parse_args().resume:
    cells.STORE.unlink(missing_ok=True)
warnings.simplefilter("ignore", HetStatsWarning)

parts = [
    coverage.bands,
    coverage.curves,
    size.shifts,
    size.instruments,
    size.remedies,
    size.selection,
]
parts += [size.published_forms, simulations.jin, simulations.santanna, simulations.hsu]
parts += [size.warnings, simulations.zhou, empirical.unions]
if published.has_data():
    parts += [empirical.illinois, empirical.jtpa, empirical.actg]
else:
    print("HETSTATS_DATA is not set: the Illinois, JTPA and ACTG 175 tables are left as they are.")
tables = {part.__name__: part() for part in parts}
tables |= {test.__name__: size.size_table(test) for test in size.TESTS}
pages.fill(Path("docs/validation.md"), tables)
