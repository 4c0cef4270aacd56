"""The help, completion, and the habits that people bring from other programs."""

import os
import pty
import shlex
import subprocess
import sys
from contextlib import suppress

import pytest
from PIL import Image

from streamdither.cli.help_text import EXAMPLES
from streamdither.cli.main import COMMANDS, dispatch, parser_for


@pytest.mark.parametrize("name", COMMANDS)
def test_help_ends_with_examples_that_the_command_takes(name, capsys):
    with pytest.raises(SystemExit, match="0"):
        dispatch(["help", name])
    assert capsys.readouterr().out.rstrip().endswith(EXAMPLES[name][-1])
    for example in EXAMPLES[name]:
        parser_for(name).parse_intermixed_args(shlex.split(example.partition(">")[0]))


def test_an_unknown_command_is_a_misuse():
    assert dispatch(["dihter"]) == 2


@pytest.mark.parametrize(
    "line",
    [
        "dither -y -o out.png -i in.png --channels gray --colours=4",
        "dither out.png -y --colours 4 --channels GRAY -i in.png",
        "run dither -o out.png -y -i in.png --set channels=gray --set colors=4",
    ],
)
def test_other_spellings_mean_the_same(line, media, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.open(media / "coffee.jpg").reduce(8).save("in.png")
    (tmp_path / "out.png").write_text("old")
    assert dispatch(shlex.split("dither in.png ours.png --channels grey --colors 4")) == 0
    assert dispatch(shlex.split(line)) == 0
    assert (tmp_path / "out.png").read_bytes() == (tmp_path / "ours.png").read_bytes()


def test_the_bar_is_for_a_terminal_only():
    program = (
        "import time; from streamdither.cli import console; console.show_messages()\n"
        "with console.progress_bar('clip') as advance: time.sleep(console.BAR_DELAY); advance(1, 2)"
    )
    line = [sys.executable, "-c", program]
    assert subprocess.run(line, capture_output=True, check=True).stderr == b""
    ours, theirs = pty.openpty()
    subprocess.run(["bash", "-c", 'stty cols 80 rows 24 <&2; "$@"', "-", *line], stderr=theirs)
    os.close(theirs)
    shown = b""
    with suppress(OSError), os.fdopen(ours, "rb", buffering=0) as terminal:
        while part := terminal.read(4096):
            shown += part
    assert b"1/2" in shown


@pytest.mark.parametrize(("name", "warns"), [("a.gif", False), ("a.webp", False), ("a.y4m", True)])
def test_lost_sound_is_news_only_for_video(name, warns, tmp_path, caplog):
    clip = tmp_path / "in.mkv"
    made = "ffmpeg -v error -f lavfi -i testsrc=s=32x32:d=0.2 -f lavfi -i sine=d=0.2"
    subprocess.run([*made.split(), clip], check=True)
    assert dispatch(["dither", str(clip), str(tmp_path / name)]) == 0
    assert ("sound" in caplog.text) == warns


@pytest.mark.parametrize(
    ("typed", "offered"),
    [("und", "undither"), ("dither --max", "--max-size"), ("dither --method atk", "atkinson")],
)
def test_bash_completes(typed, offered, capsys):
    dispatch(["completion", "bash"])
    words = ["streamdither", *typed.split()]
    script = f"""{capsys.readouterr().out}
        COMP_WORDS=({" ".join(words)}); COMP_CWORD={len(words) - 1}
        _shtab_streamdither; echo "${{COMPREPLY[@]}}"
    """
    done = subprocess.run(["bash", "-c", script], capture_output=True, text=True)
    assert done.stdout.split() == [offered], done.stderr
