"""A progress bar is for a person who is watching."""

import io
import sys
from functools import partial

import pytest
import tqdm

from hetstats.estimation.draws import with_progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.mark.parametrize(
    ("kind", "is_shown"), [(Terminal, True), (Notebook, True), (io.StringIO, False)]
)
def test_a_bar_shows_in_a_terminal_or_a_notebook_only(kind, is_shown, monkeypatch):
    def at_once(real, items, **options):
        return real(items, **{**options, "delay": 0})

    monkeypatch.setattr(tqdm, "tqdm", partial(at_once, tqdm.tqdm))
    monkeypatch.setattr(sys, "stderr", stream := kind())
    assert list(with_progress(range(3), 3, "Bootstrap")) == [0, 1, 2]
    assert ("Bootstrap" in stream.getvalue()) == is_shown


def test_a_program_without_a_console_runs(monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert list(with_progress(range(3), 3, "Bootstrap")) == [0, 1, 2]
