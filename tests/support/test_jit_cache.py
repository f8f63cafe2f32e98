import errno
import importlib.util
import threading

import numba
import pytest
from numba.core.caching import IndexDataCacheFile
from numba.core.codegen import JITCPUCodegen

import pymc_hapke as ph
from pymc_hapke.support import jit_cache
from pymc_hapke.support.jit import callback, compiled


@pytest.fixture
def source(tmp_path, monkeypatch):
    """Give a way to load a function anew, as another process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(jit_cache, "_first_failure", threading.Lock())
    path = tmp_path / "doubling.py"
    path.write_text("def twice(x):\n    return 2 * x\n")

    def load():
        specification = importlib.util.spec_from_file_location(__name__, path)
        module = importlib.util.module_from_spec(specification)
        specification.loader.exec_module(module)
        return module.twice

    return load


def loaded_count(function):
    return sum(function.stats.cache_hits.values())


def assert_runs_with_one_warning(source, cause):
    function = compiled(source())
    with pytest.warns(ph.HapkeWarning, match=f"{cause}.*NUMBA_CACHE_DIR"):
        assert function(2) == 4
    assert function(0.25) == 0.5  # A second warning would be an error.
    assert callback(source(), numba.float64(numba.float64), "").ctypes(4.0) == 8


def test_no_folder_can_be_written(source, tmp_path, monkeypatch):
    # A file in the way stops even the superuser.
    (tmp_path / "__pycache__").touch()
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "__pycache__"))
    assert_runs_with_one_warning(source, "home folder")


def test_a_full_disk(source, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_save_data", fail)
    assert_runs_with_one_warning(source, "__pycache__: No space left")
    with monkeypatch.context() as later:
        later.setattr(IndexDataCacheFile, "_save_data", lambda *_: None)
        assert compiled(source())(2) == 4  # The index that was left names no code.


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_file_cut_short_is_replaced(source, tmp_path, pattern):
    compiled(source())(1)
    (path,) = tmp_path.rglob(pattern)
    path.write_bytes(path.read_bytes()[:30])
    for expected in (0, 1):
        function = compiled(source())
        assert (function(2), loaded_count(function)) == (4, expected)


def test_two_signatures_that_race_for_a_cold_cache(source, monkeypatch):
    save = IndexDataCacheFile._save_data

    def save_after_a_rival(*arguments):
        with monkeypatch.context() as rival:
            rival.setattr(IndexDataCacheFile, "_save_data", save)
            rival.setattr(IndexDataCacheFile, "_load_index", lambda _: {})  # As it read it earlier.
            compiled(source())(0.25)
        save(*arguments)

    with monkeypatch.context() as first:
        first.setattr(IndexDataCacheFile, "_save_data", save_after_a_rival)
        compiled(source())(2)
    later = compiled(source())
    assert (later(0.25), later(2), loaded_count(later)) == (0.5, 4, 2)


def test_two_processors_share_no_file(source, tmp_path, monkeypatch):
    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*.nb?")}

    compiled(source())(2)
    first, own_name = contents(), jit_cache.processor()
    monkeypatch.setattr(JITCPUCodegen, "magic_tuple", lambda _: ("x86_64", "another", ""))
    compiled(source())(2)
    assert len(contents()) == 2 * len(first) == 4
    assert first.items() < contents().items()
    assert jit_cache.processor() != own_name
