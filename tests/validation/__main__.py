"""Regenerate the validation's tables: python -m tests.validation [--resume] [table ...]."""

import argparse
import shutil
import warnings

from hetstats import HetStatsWarning
from tests import pages, published
from tests.validation import (
    adaptive,
    adjustment,
    cells,
    censoring,
    coverage,
    cutoffs,
    degree,
    empirical,
    figure,
    large,
    lumpy,
    panels,
    prognostic,
    quantiles,
    ratios,
    simulations,
    size,
    staggered,
)

parts = [
    *adjustment.PARTS,
    *adaptive.PARTS,
    *prognostic.PARTS,
    coverage.bands,
    coverage.curves,
    size.series,
    size.shifts,
    size.instruments,
]
parts += [size.selection, size.published_forms, simulations.jin, simulations.santanna]
parts += [simulations.hsu, size.warnings, simulations.zhou, empirical.unions]
parts += [*panels.PARTS, *large.PARTS, *degree.PARTS, *staggered.PARTS, lumpy.lumpy]
parts += [
    cutoffs.cutoffs,
    *censoring.PARTS,
    ratios.ratios,
    ratios.doubleml_agreement,
    quantiles.quantiles,
]
if published.has_data():
    parts += [empirical.illinois, empirical.jtpa, empirical.actg, degree.precision]
    parts += prognostic.WITH_DATA
else:
    print("HETSTATS_DATA is not set: the tables that need its data are left as they are.")
tables = {part.__name__: part for part in parts}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--resume", action="store_true", help="keep the cells of an earlier run")
parser.add_argument("names", nargs="*", metavar="table", help=f"any of {', '.join(tables)}")
arguments = parser.parse_args()
if not arguments.resume:
    shutil.rmtree(cells.STORE, ignore_errors=True)
warnings.simplefilter("ignore", HetStatsWarning)
for name in arguments.names or tables:
    pages.fill(pages.holding(name), {name: tables[name]()})
figure.draw()
