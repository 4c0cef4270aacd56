"""The help, completion, and the habits that people bring from other programs."""

import os
import pty
import shlex
import subprocess
import sys
from contextlib import suppress

import pytest
from PIL import Image

from streamdither.cli.habits import parsed_with_habits
from streamdither.cli.help_text import EXAMPLES
from streamdither.cli.main import COMMANDS, WITHOUT_PLUGINS, dispatch, parser_for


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
        "run -y --set channels=gray dither -i in.png out.png --set colors=4",
        "run dither -o out.png -y --set source.path=in.png --set channels=gray --set colors=4",
    ],
)
def test_other_spellings_mean_the_same(line, media, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.open(media / "coffee.jpg").reduce(8).save("in.png")
    (tmp_path / "out.png").write_text("old")
    assert dispatch(shlex.split("dither in.png ours.png --channels grey --colors 4")) == 0
    assert dispatch(shlex.split(line)) == 0
    assert (tmp_path / "out.png").read_bytes() == (tmp_path / "ours.png").read_bytes()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("compare a.png -i b.png", "both A and B"),
        ("compare a.png -o b.png", "-o does not apply"),
        ("preview -o out.mp4", "-o does not apply"),
        ("dither -i a.y4m -i -", "OUT is missing"),
        ("nodes -i halftone", "-i does not apply"),
        ("dither a.png b.png --threads 0", "0 is out of range"),
        ("dither a.png b.png --jobs 0", "0 is out of range"),
        ("warm-up --plugin mine.py", "--plugin"),
        ("completion bash --plugin mine.py", "--plugin"),
    ],
)
def test_a_flag_out_of_place_is_a_misuse(line, cause, capsys):
    with pytest.raises(SystemExit, match="2"):
        dispatch(line.split())
    assert cause in capsys.readouterr().err


def test_a_pipe_in_and_a_pipe_out_are_two_streams():
    given = parsed_with_habits(parser_for("dither"), ["-i", "-", "-"])
    assert (given.inputs, given.output) == (["-"], "-")


def test_an_experiment_takes_its_clips_and_folder_by_habit():
    words = shlex.split("--seeds 2 -o out -i a.mp4 loss-sweep -i b.mp4")
    given = parsed_with_habits(parser_for("experiment"), words)
    assert given.experiment == "loss-sweep"
    assert [path.name for path in (*given.clips, given.out)] == ["a.mp4", "b.mp4", "out"]


@pytest.mark.parametrize("name", sorted(COMMANDS.keys() - {"preview", "nodes", *WITHOUT_PLUGINS}))
def test_every_command_that_reads_files_has_the_flags_of_raw_video(name):
    assert {"--size", "--fps", "--pixel-format"} <= parser_for(name)._option_string_actions.keys()


def test_gif_reads_raw_video_of_a_given_size(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.yuv").write_bytes(bytes([50] * 32 * 16 + [200] * 32 * 16))
    assert dispatch(shlex.split("gif in.yuv out.gif --size 32x16 --pixel-format gray --fps 5")) == 0
    with Image.open("out.gif") as made:
        assert (made.size, made.n_frames, made.info["duration"]) == ((32, 16), 2, 200)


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
