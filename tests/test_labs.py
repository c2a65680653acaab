import re

import pytest

from tests import labs

each_lab = pytest.mark.parametrize("name", labs.NAMES)


@each_lab
@pytest.mark.parametrize("solved", [False, True])
def test_each_notebook_is_made_from_its_source(name, solved):
    found = labs.stored(name, solved)["cells"]
    assert [(own["cell_type"], "".join(own["source"])) for own in found] == labs.cells(name, solved)


@each_lab
def test_a_students_notebook_has_every_question_and_no_answer(name):
    student, solution = (labs.cells(name, solved) for solved in (False, True))
    text = "\n".join(source for _, source in student)
    assert re.findall(r"## Exercise (\d)", text) in (list("12345"), list("123456"))
    assert "Solution" not in text
    code = [
        [source for kind, source in own if kind == "code" and source] for own in (student, solution)
    ]
    assert code[0] == code[1][:1] and len(code[1]) > 4
    assert not any(own.get("outputs") for own in labs.stored(name, False)["cells"])


@pytest.mark.slow
@each_lab
def test_the_solution_runs_and_shows_what_it_prints(name):
    """A student's notebook has only its first cell."""
    pytest.importorskip("nbclient")
    solution = labs.shown(labs.executed(labs.notebook(name, True)))
    assert solution == labs.shown(labs.stored(name, True))
    assert "Null" in solution[1][0] and any(figures for _, figures in solution)
