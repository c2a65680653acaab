"""``save`` and ``to_file`` write all or nothing, and change nothing but the contents."""

import errno
import os
import signal
import stat
from contextlib import contextmanager
from pathlib import Path

import pytest

from hetstats import HetTest, load
from hetstats.reporting.files import FORMATS
from tests.helpers import fit, people

resource = pytest.importorskip("resource")
RES = fit(HetTest, people())
TEXT = RES.summary().as_text() + "\n"


@contextmanager
def disk_full_after(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


@pytest.mark.parametrize("suffix", [".json", *FORMATS])
@pytest.mark.parametrize("old", [None, b"short", b"long" * 999], ids=["new", "short", "long"])
@pytest.mark.parametrize("is_linked", [False, True])
def test_a_write_that_fails_midway_leaves_the_folder_as_it_was(tmp_path, suffix, old, is_linked):
    path = tmp_path / f"fit{suffix}"
    if old:
        path.write_bytes(old)
        if is_linked:
            os.link(path, tmp_path / "twin")
    before = {own: own.read_bytes() for own in tmp_path.iterdir()}
    with pytest.raises(OSError, match=path.name), disk_full_after(500):
        (RES.save if suffix == ".json" else RES.to_file)(path)
    assert {own: own.read_bytes() for own in tmp_path.iterdir()} == before


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_links_and_permissions_survive(tmp_path, link):
    (real := tmp_path / "real.json").write_text("old" * 9999)
    real.chmod(0o640)
    os.utime(real, (0, 0))
    link(real, tmp_path / "link.json")
    RES.save(tmp_path / "link.json")
    assert load(real).ate == RES.ate and real.samefile(tmp_path / "link.json")
    assert stat.S_IMODE(real.stat().st_mode) == 0o640 and real.stat().st_mtime > 0


def test_a_new_file_has_the_usual_permissions(tmp_path):
    (tmp_path / "usual").touch()
    RES.to_file(tmp_path / "fit.txt")
    assert (tmp_path / "fit.txt").stat().st_mode == (tmp_path / "usual").stat().st_mode


def test_a_pipe_is_written_to_and_stays_a_pipe(tmp_path):
    os.mkfifo(path := tmp_path / "pipe.txt")
    with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), encoding="utf-8") as reader:
        RES.to_file(path)
        assert reader.read() == TEXT and path.is_fifo()


def test_a_file_that_cannot_be_renamed_over_is_written_in_place(tmp_path, monkeypatch):
    def busy(*_):
        raise OSError(errno.EBUSY, "Device or resource busy")

    (path := tmp_path / "mounted.txt").write_text("old")
    monkeypatch.setattr(Path, "replace", busy)
    RES.to_file(path)
    assert path.read_text(encoding="utf-8") == TEXT and list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(os.geteuid() == 0, reason="root may write to any file")
def test_a_read_only_file_is_refused(tmp_path):
    (path := tmp_path / "final.txt").write_text("old")
    path.chmod(0o444)
    with pytest.raises(PermissionError, match="final.txt"):
        RES.to_file(path)
    assert path.read_text() == "old"


def test_a_missing_folder_is_reported_under_the_users_path(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent/fit.txt"):
        RES.to_file(tmp_path / "absent" / "fit.txt")
