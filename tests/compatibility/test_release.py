import json
import pkgutil
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from tests.compatibility import names, release_0_1, release_0_2

PARTS = [(program, part) for program in (release_0_1, release_0_2) for part in program.PARTS]


@pytest.mark.parametrize(
    ("program", "part"), PARTS, ids=lambda own: own.__name__.rpartition(".")[2]
)
def test_a_program_for_a_release_gets_the_same_numbers(program, part):
    released = json.loads(Path(program.__file__).with_suffix(".json").read_text())
    found = {f"{part.__name__}: {name}": values for name, values in program.numbers(part).items()}
    assert list(found) == [name for name in released if name.startswith(f"{part.__name__}:")]
    for name, values in found.items():
        # Some bootstraps run in single precision, where processors differ in the sixth digit.
        assert_allclose(values, released[name], rtol=2e-5, atol=1e-9, err_msg=name)


def test_every_released_name_still_takes_its_arguments():
    released = json.loads((Path(__file__).parent / "names_0_2.json").read_text())
    for path, before in released.items():
        found = pkgutil.resolve_name(path)
        if before is None:
            continue
        now = names.arguments(found)
        placed = [name.rstrip("=") for name in before if name[0] != "*"]
        assert [name.rstrip("=") for name in now[: len(placed)]] == placed, path
        bare, optional = {name.strip("*=") for name in now}, {name.lstrip("*") for name in now}
        assert {name.strip("*=") for name in before} <= bare, path
        assert {name.lstrip("*") for name in before if name[-1] == "="} <= optional, path
        assert {name for name in now if name[-1] != "="} <= set(before), path
