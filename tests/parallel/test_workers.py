"""Real worker processes, local and under a Dask scheduler on loopback, and their deaths."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from multiprocessing.connection import wait
from pathlib import Path

import psutil
import pytest

from streamdither.errors import StreamditherError
from streamdither.graph.graph import Graph
from streamdither.parallel.cluster import Cluster
from streamdither.parallel.pool import Pool
from streamdither.parallel.workers import open_executor
from tests.processes import PATIENCE, PressCtrlC
from tests.sweeps import PLUGIN, PLUGIN_SWEEP

MANUAL = Path(__file__).parents[2] / "docs" / "experiments.md"


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


@contextmanager
def started(*words, **options):
    with subprocess.Popen([sys.executable, "-m", *map(str, words)], **options) as process:
        try:
            yield process
        finally:
            process.kill()


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def frozen_reading(processes, file):
    """A process that is stopped in the middle of a task, so that its sweep cannot end."""

    def reads(process):
        return any(each.path == str(file) for each in process.open_files())

    def catch():
        for process in processes():
            with suppress(psutil.Error):
                if reads(process):
                    process.suspend()
                    if reads(process):
                        return process
                    process.resume()
        return None

    return wait_for(catch)


@pytest.fixture
def sweep(fills, film, tmp_path):
    """The words of a sweep into tmp_path/out, with several tasks for each of two workers."""
    return "streamdither", "experiment", fills, film, "--out", tmp_path / "out", "--seeds", 2


@pytest.fixture
def assert_figures_of_one_worker(experiment, sweep, tmp_path, sheet):
    experiment(*sweep[2:], "--out", tmp_path / "alone")

    def check():
        for name in ("results.csv", "frames.csv"):
            assert sheet(tmp_path / "out" / name) == sheet(tmp_path / "alone" / name)

    return check


def test_a_killed_local_worker_loses_nothing(sweep, film, assert_figures_of_one_worker):
    with started(*sweep, "--jobs", 2) as run:
        frozen_reading(psutil.Process(run.pid).children, film).kill()
        assert run.wait(PATIENCE) == 0
    assert_figures_of_one_worker()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_sweep_leaves_no_worker_and_resumes(
    sweep, tmp_path, stop, experiment, here, assert_figures_of_one_worker
):
    options = {"stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    with started(*sweep, "--jobs", 1, **options) as run:
        wait_for(lambda: list(tmp_path.glob("out/runs/*.json")))
        run.send_signal(signal.SIGSTOP)  # or the sweep could end before the signal comes
        workers = psutil.Process(run.pid).children()
        # A terminal sends Ctrl-C to the whole group. A kill gives the parent no time to tell them.
        (os.killpg if stop == signal.SIGINT else os.kill)(run.pid, stop)
        run.send_signal(signal.SIGCONT)
        messages = run.communicate(timeout=PATIENCE)[1]
    assert workers
    wait_for(lambda: not any(map(is_alive, workers)))
    assert "Traceback" not in messages
    if stop == signal.SIGINT:
        assert run.returncode == 130
        assert "the same command resumes" in messages

    finished = {file.stem for file in tmp_path.glob("out/runs/*.json")}
    here.tasks.clear()
    assert experiment(*sweep[2:]) == 0
    assert not finished & {recipe.key for batch in here.tasks for recipe in batch.recipes}
    assert_figures_of_one_worker()


class Fatal:
    """A task whose unpickling ends the worker."""

    size = 1

    def __reduce__(self):
        return os._exit, (7,)


def test_a_task_that_kills_every_worker_fails_with_the_cause():
    with Pool(1) as pool:
        pool.submit(Fatal())
        ((_, outcome),) = pool.outcomes(lambda _: None)
    assert outcome.error == "its worker died (exit status 7)"


def test_a_pool_needs_nothing_that_windows_lacks(monkeypatch):
    """There a worker inherits no signal's handler, and one wait takes only so many handles."""

    def wait_for_one(lines, timeout):
        assert len(lines) == 1
        return wait(lines, timeout)

    monkeypatch.setattr("streamdither.parallel.pool._ctrl_c_held_back", nullcontext)
    monkeypatch.setattr("streamdither.parallel.pool.MOST_AWAITED", 1)
    monkeypatch.setattr("streamdither.parallel.pool.wait", wait_for_one)
    with Pool(2) as pool:
        for _ in range(2):
            pool.submit(PressCtrlC())
        outcomes = [outcome for _, outcome in pool.outcomes(lambda _: None)]
    assert [(each.value, each.error) for each in outcomes] == [("went on", None)] * 2


def from_the_manual(start, address=""):
    """The words of one of its lines for Dask, with the scheduler's real address."""
    (line,) = re.findall(rf"(?m)^{start} .*127\.0\.0\.1.*", MANUAL.read_text())
    return line.replace("tcp://127.0.0.1:8786", address).split()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A scheduler's address and its two worker processes, started as the manual says."""
    distributed = pytest.importorskip("distributed")
    folder = tmp_path_factory.mktemp("dask")
    file = folder / "scheduler.json"

    def address():
        with suppress(OSError, ValueError):
            return json.loads(file.read_text())["address"]

    with ExitStack() as stack:
        options = {"cwd": folder, "env": os.environ | {"DASK_TEMPORARY_DIRECTORY": str(folder)}}
        scheduler = *from_the_manual("dask scheduler"), "--port", 0, "--scheduler-file", file
        stack.enter_context(started(*scheduler, **options))
        found = wait_for(address)
        worker = from_the_manual("dask worker", found)
        nanny = stack.enter_context(started(*worker, start_new_session=True, **options))
        stack.callback(os.killpg, nanny.pid, signal.SIGKILL)
        with distributed.Client(found, set_as_default=False) as client:
            client.wait_for_workers(2, PATIENCE)
            workers = list(map(psutil.Process, client.run(os.getpid).values()))
        yield found, workers


def test_dask_loses_nothing_with_a_worker_killed_mid_run(
    cluster, sweep, film, assert_figures_of_one_worker
):
    address, workers = cluster
    with started(*sweep, "--scheduler", address) as run:
        worker = frozen_reading(lambda: workers, film)
        sockets = psutil.Process(run.pid).net_connections()
        worker.kill()
        assert {each.status for each in sockets} == {psutil.CONN_ESTABLISHED}, "it listens nowhere"
        assert run.wait(PATIENCE) == 0
    assert sum(map(is_alive, workers)) == 1
    assert_figures_of_one_worker()


def test_dask_transcodes_in_chunks_from_another_folder(cluster, film, tmp_path, command):
    (tmp_path / "in.mp4").write_bytes(film.read_bytes())
    words = "in.mp4", "out.y4m", "--no-steady", "--scheduler", cluster[0]
    done = command("dither", *words, cwd=tmp_path)
    assert (done.returncode, "one piece" in done.stderr) == (0, False), done.stderr
    graph = Graph.load("dither")
    graph.set("source.path", film)
    graph.set("sink.path", tmp_path / "serial.y4m")
    graph.set("steady", False)
    graph.run()
    assert (tmp_path / "out.y4m").read_bytes() == (tmp_path / "serial.y4m").read_bytes()


def test_the_manuals_sweep_on_dask(cluster, glimpse, tmp_path, experiment, sheet, monkeypatch):
    monkeypatch.setattr("streamdither.cli.experiment.open_executor", open_executor)
    monkeypatch.chdir(tmp_path)
    words = from_the_manual("streamdither experiment", cluster[0])[2:]
    words[words.index("media/bunny.mp4")] = glimpse
    assert experiment(*words, "--seeds", 1, "--set", "loss=10%", "--set", "conceal=previous") == 0
    assert [row["frames"] for row in sheet(tmp_path / "sweep" / "results.csv")] == ["8"]


def test_dask_workers_run_each_version_of_a_plugin(cluster, glimpse, tmp_path, command, sheet):
    for name, text in PLUGIN_SWEEP.items():
        (tmp_path / name).write_text(text)
    words = "--plugin", "mine.py", "--out", "out", "--force", "--scheduler", cluster[0]
    for step, psnr in ((1, 48.13), (16, 24.05)):
        (tmp_path / "mine.py").write_text(PLUGIN.replace("STEP = 1", f"STEP = {step}"))
        command("experiment", "sweep.toml", glimpse, *words, cwd=tmp_path)
        failed, fine = sheet(tmp_path / "out" / "results.csv")
        assert "mine.py, line 12: ZeroDivisionError" in failed["error"]
        assert float(fine["psnr"]) == pytest.approx(psnr, abs=0.01)


def test_an_address_that_is_none_gets_one_line():
    pytest.importorskip("distributed")
    with pytest.raises(StreamditherError, match="no Dask scheduler answers at nonsense://"):
        Cluster("nonsense://")
