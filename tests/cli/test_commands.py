import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import streamdither
from streamdither.cli.main import COMMANDS


def test_help_and_the_node_list_import_nothing_heavy():
    program = (
        "import sys\n"
        "from streamdither.cli.main import COMMANDS, dispatch, parser_for\n"
        "assert all(parser_for(command).format_help() for command in COMMANDS)\n"
        "dispatch(['nodes'])\n"
        "print(sorted({'numba', 'av', 'cv2', 'PIL', 'matplotlib', 'dask'} & set(sys.modules)))"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout.splitlines()[-1] == "[]", done.stderr


def test_help_lists_every_command(command):
    listing = command("--help").stdout
    assert all(f"\n  {name} " in listing for name in COMMANDS)


def test_the_main_job_repairs_the_sample(tmp_path, media, command):
    report = tmp_path / "report.json"
    done = command(
        *("simulate", media / "bunny.mp4", tmp_path / "out.mp4", "--loss", "10%"),
        *("--duration", "0.6", "--report", report, "--stats"),
    )
    figures = json.loads(report.read_text())["nodes"]
    assert figures["repaired"]["psnr"] > figures["damaged"]["psnr"] + 12
    assert figures["channel"]["loss"] == pytest.approx(0.1, abs=0.01)
    assert f"PSNR {figures['repaired']['psnr']:.2f} dB" in done.stderr
    assert "lost {units_lost} of {units_sent} blocks".format(**figures["channel"]) in done.stderr
    assert "15 frames in" in done.stderr
    assert done.stdout == ""


def test_the_summary_tells_the_two_streams_apart(tmp_path, glimpse, command):
    words = "out.y4m", "--carrier", "stream", "--loss", "30%", "--report", "r.json"
    done = command("simulate", glimpse, *words, cwd=tmp_path)
    figures = json.loads((tmp_path / "r.json").read_text())["nodes"]
    said, lost = re.sub(" +", " ", done.stderr), "lost {units_lost} of {units_sent} packets".format
    assert f"plain H.264 at the same rate: {lost(**figures['plain-channel'])}" in said
    assert f"protected H.264: {lost(**figures['channel'])}" in said
    assert f"plain H.264, damaged: PSNR {figures['damaged']['psnr']:.2f} dB" in said
    assert f"protected H.264, repaired: PSNR {figures['repaired']['psnr']:.2f} dB" in said


def test_several_inputs_go_into_a_folder_and_a_bad_one_stops_no_other(tmp_path, media, command):
    (tmp_path / "bad.png").write_text("no picture")
    sources = [media / "astronaut.jpg", tmp_path / "bad.png", media / "coffee.jpg"]
    done = command("dither", *sources, tmp_path / "out", "--width", 40)
    assert done.returncode == 1 and "bad.png" in done.stderr
    written = sorted((tmp_path / "out").iterdir())
    assert [path.name for path in written] == ["astronaut.png", "coffee.png"]
    assert all(Image.open(path).mode == "1" for path in written)


def test_inputs_that_would_share_an_output_are_refused(tmp_path, media, command):
    done = command("dither", media / "coffee.jpg", "coffee.png", tmp_path / "out")
    assert "would both be written" in done.stderr
    assert not (tmp_path / "out").exists()


def test_it_compiles_once_in_a_read_only_install_with_no_home_and_no_opencv(tmp_path, command):
    package = tmp_path / "site" / "streamdither"
    checkout = Path(streamdither.__file__).parent.parent
    shutil.copytree(
        checkout / "streamdither", package, ignore=shutil.ignore_patterns("__pycache__")
    )
    shutil.copytree(checkout / "pipelines", package / "shipped" / "pipelines")
    # A file in the way stops root too, which permissions would not.
    (package / "__pycache__").touch()
    (tmp_path / "site" / "cv2.py").write_text("raise ImportError('libGL.so.1')")
    (tmp_path / "temporary").mkdir()
    Image.fromarray(np.full((16, 16), 64, np.uint8)).save(tmp_path / "in.png")
    bare = {"PYTHONPATH": package.parent, "HOME": os.devnull, "TMPDIR": tmp_path / "temporary"}

    def dither():
        line = "dither in.png out.png --method bayer-4 --force"
        done = command(*line.split(), cwd=tmp_path, env=bare)
        assert np.array(Image.open(tmp_path / "out.png")).mean() == 0.25, done.stderr
        return done.stderr

    assert "compiling" in dither()
    assert "compiling" not in dither()
    assert list((tmp_path / "temporary").glob("*/*.kernel"))
    with (package / "halftoning" / "levels.py").open("a") as imported:
        imported.write("# edited\n")
    assert "compiling" in dither()


@pytest.mark.parametrize("output", ["a.png", "a.gif", "a.bin"])
def test_a_still_needs_no_pyav(output, media, tmp_path):
    program = (
        "import sys; from streamdither.cli.main import dispatch; dispatch(sys.argv[1:]);"
        " sys.exit('av' in sys.modules)"
    )
    words = "dither", media / "coffee.jpg", tmp_path / output
    assert subprocess.run([sys.executable, "-c", program, *words]).returncode == 0
