"""Plug-in files: loading them, their faults, and their part in an experiment's results."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

from streamdither import Graph, StreamditherError, load_plugin
from streamdither.carriers.stream.nodes import Decode
from streamdither.cli.main import COMMANDS, dispatch
from streamdither.h264.units import join_annex_b, split_annex_b
from tests.carriers.stream.link import is_slice
from tests.sweeps import PLUGIN, PLUGIN_SWEEP

METHOD = """
from streamdither import Concealment

class Mine(Concealment):
    name = "mine"

    def conceal(self, damaged):
        return [plane // 2 for plane in damaged.planes]
"""


@pytest.fixture(autouse=True)
def plugin(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("streamdither.plugins._loaded", {})
    monkeypatch.setattr(sys, "path", list(sys.path))
    for name, text in {"mine.py": PLUGIN, **PLUGIN_SWEEP}.items():
        Path(name).write_text(text)
    return tmp_path / "mine.py"


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize("name", sorted(COMMANDS.keys() - {"warm-up", "completion"}))
def test_every_command_with_nodes_takes_one(name, capsys):
    with pytest.raises(SystemExit, match="0"):
        dispatch([name, "--plugin", "mine.py", "--help"])
    assert "--plugin FILE.py" in capsys.readouterr().out
    assert Graph().add("flip") == "flip"


def test_decode_takes_refine_only_for_a_method_of_ones_own(plugin, caplog):
    with pytest.raises(StreamditherError, match="unknown option"):
        Decode(refine="never")
    plugin.write_text(
        METHOD.replace("import Concealment", "import Concealment, options")
        + '\n    refine = options.integer(1, "rounds")\n'
    )
    load_plugin(plugin)
    assert Decode(conceal="mine", refine=3).chosen_method()().refine == 3
    assert Decode(conceal="guided", refine=3).chosen_method()().settings == {}
    assert "guided has no option refine" in caplog.text


def test_a_pipeline_file_alone_runs_no_code():
    with pytest.raises(StreamditherError, match="unknown node type 'flip'"):
        Graph.load("flip.toml")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = 1\ndef f(:\n", r"mine\.py, line 2: SyntaxError"),
        ("\nimport absent\n", r"mine\.py, line 2: ModuleNotFoundError"),
        ("raise SystemExit(0)", r"mine\.py, line 1: SystemExit"),
        ("x = 1", "defines no node and no concealment method"),
        (PLUGIN.replace('"flip"', '"scale"'), "the name 'scale' is taken"),
    ],
    ids=range(5),
)
def test_a_bad_file_gets_one_line(plugin, text, message):
    plugin.write_text(text)
    with pytest.raises(StreamditherError, match=message):
        dispatch(["nodes", "--plugin", "mine.py"])


def test_a_fault_in_a_run_has_its_file_and_line(plugin, command, glimpse):
    words = "flip.toml", glimpse, "--plugin", "mine.py", "--set", "flip.bits=0"
    done = command("run", *words)
    assert done.returncode != 0
    (line,) = done.stderr.splitlines()
    assert f"{plugin}, line 12: ZeroDivisionError" in line


def test_local_workers_run_it_and_record_its_faults(plugin, command, glimpse, sheet):
    words = "sweep.toml", glimpse, "--plugin", "mine.py", "--out", "out", "--jobs", 1
    assert command("experiment", *words).returncode == 1
    failed, fine = sheet(Path("out/results.csv"))
    assert failed["error"].startswith(f"{plugin}, line 12: ZeroDivisionError")
    assert float(fine["psnr"]) == pytest.approx(48.13, abs=0.01)


@pytest.mark.parametrize("edited", ["mine.py", "neighbour.py"])
def test_an_edit_makes_new_runs(plugin, experiment, glimpse, sheet, edited):
    Path("neighbour.py").write_text("STEP = 1")
    edit(plugin, "STEP = 1", "from neighbour import STEP")
    words = "sweep.toml", glimpse, "--plugin", "mine.py", "--out", "out", "--set", "flip.bits=1"
    experiment(*words)
    before = json.loads(Path("out/experiment.json").read_text())["plugins"]["mine.py"]
    edit(Path(edited), "STEP = 1", "STEP = 16")
    edit(Path(edited), "^ STEP", "^ 16 * STEP")
    with pytest.raises(StreamditherError, match=r"another version of mine\.py"):
        experiment(*words)
    experiment(*words, "--force")
    after = json.loads(Path("out/experiment.json").read_text())["plugins"]["mine.py"]
    assert before["version"] == after["version"] == "1.2"
    assert before["sha256"] != after["sha256"]
    assert float(sheet(Path("out/results.csv"))[0]["psnr"]) == pytest.approx(24.05, abs=0.01)


def test_an_edited_method_leaves_the_baselines_runs_alone(plugin, glimpse):
    from streamdither.experiment.definition import Experiment
    from streamdither.experiment.plan import SweepPlan

    def keys(text):
        plugin.write_text(text)
        load_plugin(plugin)
        sweep = Experiment.load("stream-concealment")
        sweep.clips = [glimpse]
        return {run.levels["conceal"].label: run.recipe.key for run in SweepPlan(sweep).runs}

    before, after = keys(METHOD), keys(METHOD.replace("// 2", "// 3"))
    assert [name for name in before if before[name] != after[name]] == ["mine"]


def test_a_files_repair_of_one_frame_changes_those_after_it(plugin, glimpse):
    """Only the third frame loses a slice, so the method never sees the later ones."""
    dispatch(["protect", str(glimpse), "sent.h264", "--parity", "0", "--copy", "0"])
    units = split_annex_b(Path("sent.h264").read_bytes())
    slices = list(filter(is_slice, units))
    third = [unit for unit in slices if unit[1] & 0x80][2]  # those that start at macroblock 0
    Path("hurt.h264").write_bytes(join_annex_b(unit for unit in units if unit != third))

    def lumas(tone):
        plugin.write_text(METHOD.replace("plane // 2", f"plane * 0 + {tone}"))
        words = "--plugin", "mine.py", "--conceal", "mine", "--force"
        dispatch(["repair", "hurt.h264", "out.yuv", *words])
        return np.fromfile("out.yuv", np.uint8).reshape(8, -1)[:, : 128 * 96].astype(int)

    lighter = (lumas(200) - lumas(50) > 100).sum(axis=1)
    assert not lighter[:2].any()
    assert lighter[3:].min() > lighter[2] / 4 > 0


def test_a_method_that_parity_left_idle_is_pointed_out(plugin, glimpse, caplog):
    plugin.write_text(METHOD)
    Path("trace.txt").write_text("1" + "0" * 999)
    words = "--carrier", "stream", "--trace", "trace.txt", "--set", "channel.unit=frame"
    with caplog.at_level("INFO", "streamdither"):
        dispatch(
            [
                "simulate",
                str(glimpse),
                "out.y4m",
                *words,
                "--plugin",
                "mine.py",
                "--conceal",
                "mine",
            ]
        )
    assert "mine had nothing to conceal" in caplog.text
