import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from tests.compatibility import release_0_1 as program

RELEASED = json.loads((Path(__file__).parent / "release_0_1.json").read_text())


@pytest.mark.parametrize("part", program.PARTS, ids=lambda part: part.__name__)
def test_a_program_for_the_first_release_gets_the_same_numbers(part):
    found = {f"{part.__name__}: {name}": values for name, values in program.numbers(part).items()}
    assert list(found) == [name for name in RELEASED if name.startswith(f"{part.__name__}:")]
    for name, values in found.items():
        # Some bootstraps run in single precision, where processors differ in the sixth digit.
        assert_allclose(values, RELEASED[name], rtol=2e-5, atol=1e-9, err_msg=name)
