import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import pymc_hapke as ph
from pymc_hapke.support.files import filling_folder, protecting, replacing, write_text


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "result.txt"
    path.write_text("old")

    def fail_midway():
        with replacing(path) as scratch:
            scratch.write_text("half")
            raise OSError("disk full")

    with pytest.raises(OSError, match="disk full"):
        fail_midway()
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("result.txt", "old")]


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(ph.InputError, match="no folder"), replacing(tmp_path / "a" / "b"):
        pass


def test_a_link_to_a_file_stays_a_link(tmp_path):
    link, target = tmp_path / "link", tmp_path / "target"
    link.symlink_to(target)
    for text in ("first", "second"):
        write_text(link, text)
        assert link.is_symlink()
        assert target.read_text() == text


@pytest.fixture(params=["absent", "empty", "link", "dangling link", "working folder"])
def folder(request, tmp_path, monkeypatch):
    target = tmp_path / "target"
    if request.param not in ("absent", "dangling link"):
        target.mkdir()
    if request.param == "working folder":
        monkeypatch.chdir(target)
        return Path()
    if "link" in request.param:
        (tmp_path / "link").symlink_to("target")
        return tmp_path / "link"
    return target


def test_a_folder_is_filled_whole_or_not_at_all(folder, tmp_path):
    def fill(fails):
        with filling_folder(folder) as scratch:
            (scratch / "part").mkdir(parents=True)
            (scratch / "index").write_text("whole")
            if fails:
                raise OSError("disk full")

    before = sorted(tmp_path.rglob("*"))
    with pytest.raises(OSError, match="disk full"):
        fill(fails=True)
    assert sorted(tmp_path.rglob("*")) == before
    fill(fails=False)
    assert sorted(path.name for path in (tmp_path / "target").iterdir()) == ["index", "part"]
    assert (folder / "index").read_text() == "whole"


@pytest.mark.skipif(os.name != "posix", reason="Windows ends a process without telling it.")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_terminated_run_leaves_nothing_and_still_ends_by_its_signal(tmp_path, name):
    script = f"""
import signal, sys
from pymc_hapke.support.files import filling_folder, replacing
signal.signal(signal.{name}, signal.SIG_DFL)
with filling_folder(sys.argv[1] + "/a") as folder, replacing(sys.argv[1] + "/b") as file:
    folder.mkdir()
    file.write_text("half")
    signal.raise_signal(signal.{name})
"""
    ended = subprocess.run([sys.executable, "-c", script, tmp_path], check=False)
    assert ended.returncode == -getattr(signal, name)
    assert not list(tmp_path.iterdir())


def test_signals_are_left_as_they_were(tmp_path):
    before = signal.getsignal(signal.SIGTERM)
    write_text(tmp_path / "a", "text")
    assert signal.getsignal(signal.SIGTERM) is before


def test_inputs_are_protected_only_within_the_block(tmp_path):
    path = tmp_path / ("a" * 255)
    write_text(path, "input")
    with protecting([path]), protecting([]), pytest.raises(ph.InputError, match="an input"):
        write_text(path, "lost")
    assert path.read_text() == "input"
    write_text(path, "new")
    assert path.read_text() == "new"


@pytest.mark.skipif(os.name != "posix", reason="Windows has no such pipes.")
def test_a_pipe_is_not_replaced_by_a_file(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(ph.InputError, match="pipe"):
        write_text(tmp_path / "pipe", "text")
