"""Every mistake gets one line and a failing status, and no file is harmed or left behind."""

import os
import resource
import shutil
import signal
import subprocess
import sys
import time

import pytest

CYCLE = '[[node]]\ntype = "channel"\ninputs = "channel"\n[[node]]\ntype = "sink"\n'


@pytest.fixture
def folder(tmp_path, media):
    shutil.copy(media / "bunny.mp4", tmp_path / "in.mp4")
    (tmp_path / "junk.mp4").write_text("not a video")
    (tmp_path / "old.y4m").write_text("precious")
    (tmp_path / "cycle.toml").write_text(CYCLE)
    (tmp_path / "typo.toml").write_text(CYCLE.replace('type = "channel"', 'type = "chanel"'))
    return tmp_path


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("simulate missing.mp4 out.mp4", "missing.mp4"),
        ("repair missing.mp4 out.mp4", "missing.mp4"),
        ("dither no\u200csuch\x1b.mp4 out.mp4", "no\u200csuch\\x1b.mp4"),
        ("dither junk.mp4 out.mp4", "junk.mp4"),
        ("dither in.mp4 in.mp4 --force", "is the input too"),
        ("dither in.mp4 old.y4m", "add --force"),
        ("dither in.mp4 out.xyz", ".xyz"),
        ("dither in.mp4 nowhere/out.mp4", "no folder"),
        ("dither in.mp4 out.mp4 --levels 1", "out of range"),
        ("dither in.mp4 out.mp4 --method floyd-stienberg", "did you mean 'floyd-steinberg'"),
        ("dither in.mp4 out.mp4 --no-such-flag", "--no-such-flag"),
        ("dither in.mp4 junk.mp4 out.mp4", "need a folder"),
        ("dither in.mp4 out.mp4 --report in.mp4 --force", "another name"),
        ("simulate in.mp4 out.mp4 --loss 10", "ambiguous"),
        ("simulate in.mp4 out.mp4 --view nothing --report r.json", "unknown view"),
        ("damage in.mp4 out.y4m --save-trace out.y4m --force", "another name"),
        ("protect in.mp4 out.mp4 --carrier pixels", "would change the pixels"),
        ("protect in.mp4 out.mkv --carrier pixels --bitrate 1M", "does not apply"),
        ("run cycle.toml", "cycle"),
        ("run typo.toml", "unknown node type 'chanel'"),
        ("run halftone-link in.mp4 out.mp4 --set channel.los=1%", "unknown option 'los'"),
        ("run halftone-link in.mp4 out.mp4 --set channel.loss", "has no value"),
        ("run halftone-lnk in.mp4 out.mp4", "did you mean 'halftone-link'"),
        ("dither -i in.mp4 -ss 1 out.mp4", "-ss is FFmpeg's flag; here, use --start"),
        ("dither in.mp4 out.mp4 -crf 18", "use --quality, from 1 to 100, where higher is better"),
        ("dither -y -i in.mp4 -i old.y4m", "OUT is missing"),
        ("dither in.mp4 -o a.mp4 -o b.mp4", "one output"),
        ("dither in.mp4 out.mp4 --threads 0", "--threads: 0 is out of range"),
        ("help dihter", "did you mean 'dither'"),
        ("dihter in.mp4 out.mp4", "did you mean 'dither'"),
    ],
)
def test_a_mistake_gets_one_line(folder, command, line, cause):
    before = contents(folder)
    done = command(*line.split(), cwd=folder)
    assert done.returncode in (1, 2)
    [message] = [text for text in done.stderr.splitlines() if "compiling" not in text]
    assert cause in message
    assert contents(folder) == before


def test_a_file_that_cannot_grow_leaves_the_old_one(folder, command):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2**20, 2**20))

    before = contents(folder)
    done = command("dither", "in.mp4", "old.y4m", "--force", cwd=folder, preexec_fn=limit_file_size)
    assert done.returncode == 1
    assert "too large" in done.stderr and "Traceback" not in done.stderr
    assert contents(folder) == before


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGKILL])
def test_a_signal_in_the_middle_of_a_run_leaves_the_old_file(folder, stop):
    before = contents(folder)
    with subprocess.Popen(
        [sys.executable, "-m", "streamdither", "damage", "-", "old.y4m", "--force"],
        cwd=folder,
        stdin=subprocess.PIPE,
        stderr=subprocess.PIPE,
    ) as process:
        process.stdin.write(b"YUV4MPEG2 W256 H256 F25:1 Cmono\n" + (b"FRAME\n" + bytes(65536)) * 99)
        process.stdin.flush()  # and the pipe stays open, so the run cannot end by itself
        give_up = time.monotonic() + 200
        while not any(part.stat().st_size for part in folder.glob(".*.part")):
            assert process.poll() is None and time.monotonic() < give_up
            time.sleep(0.02)
        process.send_signal(stop)
        status = process.wait(60)
        message = process.stderr.read().decode()
    assert (folder / "old.y4m").read_text() == "precious"
    if stop != signal.SIGKILL:
        assert status == 128 + stop
        assert "nothing was written" in message
        assert contents(folder) == before


STUBBORN_RUN = """
import signal
from streamdither.cli import main

class Finalised:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)  # Python drops what this raises

def dispatch(_):
    Finalised()
    signal.raise_signal(signal.SIGHUP)
    return 0

main.dispatch, main.CLEARING_UP = dispatch, {}
main.main()
"""


@pytest.mark.parametrize(("clearing_up", "status"), [(600, 0), (-1, 128 + signal.SIGHUP)])
def test_a_second_signal_is_ignored_only_for_a_while(clearing_up, status):
    program = STUBBORN_RUN.format(clearing_up)
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == status, done.stderr


def test_a_closed_terminal_leaves_nothing(folder, eventually):
    """It hangs up, and then no message can be written."""
    before = contents(folder)
    ours, theirs = os.openpty()
    line = [sys.executable, "-m", "streamdither", "damage", "pattern", "out.y4m"]
    with subprocess.Popen(line, cwd=folder, stderr=theirs) as process:
        eventually(lambda: list(folder.glob(".*.part")) or process.poll())
        os.close(ours)
        os.close(theirs)
        process.send_signal(signal.SIGHUP)
    assert process.returncode == 128 + signal.SIGHUP
    assert contents(folder) == before


def test_a_closed_pipe_ends_the_run_without_a_traceback(folder):
    reading, writing = os.pipe()
    os.close(reading)
    line = [sys.executable, "-m", "streamdither", "damage", "in.mp4", "-"]
    done = subprocess.run(line, cwd=folder, stdout=writing, stderr=subprocess.PIPE, text=True)
    os.close(writing)
    assert done.returncode > 0
    assert "pipe" in done.stderr and "Traceback" not in done.stderr
