"""Compiling in other processes. No test here compiles more than one cheap drill needs."""

import os
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import pytest

from streamdither import Graph, StreamditherError
from streamdither.cli.main import dispatch
from streamdither.cores import at_most
from streamdither.graph.wiring import wire
from streamdither.parallel import warming
from streamdither.parallel.warming import Drill, compiling_ahead, drills, warm_up
from streamdither.scanline import cache
from streamdither.scanline.jit import kernel

CHEAP = "dither a.y4m method=bayer-4"


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """The temporary folder, for this process and its workers."""
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setenv("TMPDIR", str(folder))
    return folder


def drilling(monkeypatch, steps):
    monkeypatch.setattr(warming, "drills", lambda folder: [Drill(steps, folder)])


def test_every_drill_is_a_chain_of_valid_graphs(tmp_path):
    for drill in drills(tmp_path):
        graphs = list(drill.graphs(tmp_path))
        assert len(graphs) == 2 + drill.steps.count("|")
        for before, graph in pairwise(graphs):
            wire(graph.nodes)
            assert graph.node("source").settings["path"] == before.node("sink").settings["path"]


def test_a_run_after_warm_up_compiles_nothing(tmp_path, scratch, monkeypatch, command, glimpse):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "empty"))
    program = (
        "from streamdither.parallel import warming; from streamdither.cli.main import main;"
        f"warming.drills = lambda folder: [warming.Drill({CHEAP!r}, folder)]; main()"
    )
    done = subprocess.run(
        [sys.executable, "-c", program, "warm-up"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert f"the kernels are in {tmp_path / 'empty'}" in done.stderr
    assert not any(scratch.iterdir())
    done = command("dither", glimpse, tmp_path / "out.y4m", "--method", "bayer-4")
    assert done.returncode == 0 and "compiling" not in done.stderr


def test_a_drill_that_fails_is_named_and_leaves_nothing(scratch, monkeypatch):
    drilling(monkeypatch, "dither a.y4m levels=1")
    with pytest.raises(StreamditherError, match=r"`dither a.y4m levels=1` failed: .*out of range"):
        dispatch(["warm-up", "--jobs", "1"])
    assert not any(scratch.iterdir())


def test_it_refuses_to_compile_what_it_cannot_keep(monkeypatch):
    drilling(monkeypatch, CHEAP)
    monkeypatch.setattr(cache, "kernel_folder", lambda: None)
    with pytest.raises(StreamditherError, match="set NUMBA_CACHE_DIR"):
        warm_up(1, print)


@dataclass(frozen=True)
class Endless:
    """A drill that leaves its process's number in a folder, and never ends."""

    folder: Path
    size: int = 1

    def __call__(self, _):
        (self.folder / str(os.getpid())).touch()
        threading.Event().wait()


def lack_a_kernel():
    exec("kernel(lambda: 1)()", {"kernel": kernel})  # it has no file, so it is never in the cache


@pytest.mark.parametrize("fault", [None, KeyboardInterrupt])
def test_one_process_compiles_ahead_and_ends_with_the_run(tmp_path, monkeypatch, eventually, fault):
    monkeypatch.setattr(warming, "ConcealmentDrill", lambda: Endless(tmp_path))
    with suppress(KeyboardInterrupt), at_most(2), compiling_ahead(Graph.load("simulate")):
        lack_a_kernel()
        lack_a_kernel()
        eventually(lambda: any(tmp_path.iterdir()))
        if fault:
            raise fault
    (started,) = tmp_path.iterdir()
    with pytest.raises(ProcessLookupError):
        os.kill(int(started.name), 0)


@pytest.mark.parametrize(
    ("cores", "method", "lacks", "starts"),
    [
        (2, "guided", True, True),
        (1, "guided", True, False),
        (2, "copy", True, False),
        (2, "guided", False, False),
    ],
)
def test_it_compiles_ahead_only_where_that_helps(
    tmp_path, monkeypatch, cores, method, lacks, starts
):
    monkeypatch.setattr(warming, "ConcealmentDrill", lambda: Endless(tmp_path))
    graph = Graph.load("simulate")
    graph.set("conceal", method)
    with at_most(cores), compiling_ahead(graph):
        if lacks:
            lack_a_kernel()
        assert any(each.name == "compiling ahead" for each in threading.enumerate()) == starts
