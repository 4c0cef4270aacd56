"""The kernel cache, on a kernel so small that it compiles in a moment."""

import importlib.util
import sys

import pytest
from numba.core import caching, dispatcher
from numba.core.compiler import CompileResult

from streamdither.scanline import cache

SOURCE = """
from streamdither.scanline.jit import kernel

@kernel
def scaled(number):
    return {} * number
"""


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Gives the kernel as a new process would find it, with its cache in `tmp_path`."""
    monkeypatch.setattr(cache, "kernel_folder", lambda: tmp_path)
    monkeypatch.setattr("sys.dont_write_bytecode", True)

    def forget():
        for memory in ("_fits_dispatchers", "_say_once", "_digest_of_sources", "_read_module"):
            getattr(cache, memory).cache_clear()

    def load(factor=2):
        forget()
        (tmp_path / "tiny.py").write_text(SOURCE.format(factor))
        spec = importlib.util.spec_from_file_location("tiny", tmp_path / "tiny.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "tiny", module)
        spec.loader.exec_module(module)
        return module.scaled

    yield load
    forget()


def answer_and_hits(kernel):
    return kernel(21), kernel.stats.cache_hits.total()


def test_code_is_kept_until_its_source_changes(fresh, caplog):
    assert answer_and_hits(fresh()) == (42, 0)
    assert answer_and_hits(fresh()) == (42, 1)
    assert answer_and_hits(fresh(factor=3)) == (63, 0)
    assert "cannot be kept" not in caplog.text


def test_old_code_is_not_kept_for_a_source_that_changed_after_its_import(fresh, tmp_path):
    imported = fresh()
    (tmp_path / "tiny.py").write_text(SOURCE.format(3))
    assert imported(21) == 42
    assert answer_and_hits(fresh(factor=3)) == (63, 0)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[:1000] + bytes([data[1000] ^ 1]) + data[1001:],
        lambda data: data[:-1],
        lambda data: b"",
    ],
    ids=["one bit", "cut short", "empty"],
)
def test_a_damaged_file_is_replaced(fresh, tmp_path, damage):
    fresh()(21)
    (file,) = tmp_path.glob("*.kernel")
    file.write_bytes(damage(file.read_bytes()))
    assert answer_and_hits(fresh()) == (42, 0)
    assert answer_and_hits(fresh()) == (42, 1)


def test_unoptimised_code_is_kept_apart(fresh, monkeypatch):
    fresh()(21)
    monkeypatch.setenv("NUMBA_OPT", "0")
    assert answer_and_hits(fresh()) == (42, 0)


def test_recompiling_does_not_load_the_old_code(fresh):
    kernel = fresh()
    kernel(21)
    kernel.recompile()
    assert answer_and_hits(kernel) == (42, 0)


class ChangedCache(caching.NullCache):
    def load_overload(self, sig, target_context, flags=None):
        return None


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.delattr(CompileResult, "_rebuild"),
        lambda patch: patch.setattr(CompileResult, "_rebuild", lambda: None),
        lambda patch: patch.setattr(dispatcher, "NullCache", ChangedCache),
    ],
    ids=["a name", "its arguments", "the cache's arguments"],
)
def test_kernels_run_when_numba_changes_how_they_load(fresh, monkeypatch, caplog, change):
    fresh()(21)
    change(monkeypatch)
    kernel = fresh()
    assert answer_and_hits(kernel) == (42, 0)
    assert kernel(0.5) == 1
    assert caplog.text.count("cannot be kept") == 1


def test_kernels_run_when_numba_changes_how_they_are_saved(fresh, monkeypatch, caplog, tmp_path):
    monkeypatch.delattr(CompileResult, "_reduce")
    assert fresh()(21) == 42
    assert "cannot be kept" in caplog.text
    assert [file.name for file in tmp_path.iterdir()] == ["tiny.py"]
