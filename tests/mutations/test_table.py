"""A mutation whose line has moved would check nothing."""

from pathlib import Path

import hetstats
from tests.mutations.table import MUTATIONS


def test_every_mutation_still_applies():
    root = Path(hetstats.__file__).parent
    counts = {own.name: (root / own.file).read_text("utf-8").count(own.old) for own in MUTATIONS}
    assert [name for name, count in counts.items() if count != 1] == []
