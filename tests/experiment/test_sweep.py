"""The figures of a sweep, what its runs share, its failures, and the folder it resumes from."""

import json
import math
import shutil
from collections import Counter
from hashlib import sha256

import numpy as np
import pytest

from streamdither.errors import StreamditherError
from streamdither.experiment.batches import MOST_RUNS, batches_of
from streamdither.experiment.definition import Experiment
from streamdither.experiment.estimates import Estimate, student_t
from streamdither.experiment.plan import SweepPlan
from streamdither.experiment.recipe import merge
from streamdither.graph.graph import Graph


def runs_done(here):
    """The keys of the measured runs that the executor was given, which it then forgets."""
    recipes = [recipe for batch in here.tasks for recipe in batch.recipes]
    here.tasks.clear()
    return [recipe.key for recipe in recipes if "measure" in recipe.nodes]


def test_each_row_holds_what_its_graph_gives_alone(experiment, fills, glimpse, tmp_path, sheet):
    assert experiment(fills, glimpse, "--out", tmp_path) == 0
    rows, frames = sheet(tmp_path / "results.csv"), sheet(tmp_path / "frames.csv")
    assert len(rows) == 18
    for row in rows:
        graph = Graph.load(fills.with_name("link.toml"))
        graph.set("source.path", glimpse)
        graph.set("measure.per-frame", True)
        for option in ("loss", "fill", "seed"):
            graph.set(f"channel.{option}", row[option])
        alone = graph.run().reports
        assert float(row["psnr"]) == pytest.approx(alone["measure"]["psnr"])
        assert float(row["loss_drawn"]) == pytest.approx(alone["channel"]["loss"])
        series = [float(frame["psnr"]) for frame in frames if frame["run"] == row["run"]]
        assert series == pytest.approx(alone["measure"]["per_frame"]["psnr"])
        losses = [float(frame["loss_drawn"]) for frame in frames if frame["run"] == row["run"]]
        assert np.mean(losses) == pytest.approx(alone["channel"]["loss"])
    drawn = {(row["loss"], row["seed"], row["loss_drawn"]) for row in rows}
    assert len(drawn) == 9, "the two fills met the same losses"


def test_the_summary_has_students_interval(experiment, fills, glimpse, tmp_path, sheet):
    experiment(
        fills, glimpse, "--out", tmp_path, "--set", "channel.loss=20%", "--set", "fill=noise"
    )
    psnrs = [float(row["psnr"]) for row in sheet(tmp_path / "results.csv")]
    (summary,) = (row for row in sheet(tmp_path / "summary.csv") if row["figure"] == "psnr")
    assert len(psnrs) == 3
    margin = 4.303 * np.std(psnrs, ddof=1) / math.sqrt(3)
    assert float(summary["high"]) == pytest.approx(np.mean(psnrs) + margin, abs=1e-3)


def test_intervals_agree_with_the_published_tables():
    published = {1: 12.706, 4: 2.776, 6: 2.447, 10: 2.228, 30: 2.042, 1000: 1.962}
    assert {freedom: round(student_t(freedom), 3) for freedom in published} == published
    assert math.isnan(Estimate.of(np.array([3, math.nan])).margin)


def test_the_manifest_has_what_repeating_needs(experiment, fills, glimpse, tmp_path):
    experiment(fills, glimpse, "--out", tmp_path, "--set", "channel.burst=3")
    manifest = json.loads((tmp_path / "experiment.json").read_text())
    assert manifest["version"] == 1
    assert manifest["inputs"] == {str(glimpse): sha256(glimpse.read_bytes()).hexdigest()}
    assert manifest["seeds"] == [0, 1, 2]
    assert manifest["grid"] == {"loss": ["0%", "10%", "30%"], "fill": ["black", "previous"]}
    assert manifest["versions"]["numpy"] == np.__version__
    options = manifest["variants"][0]["nodes"]["channel"]["options"]
    assert (options["burst"], options["unit"]) == (3, "block")


@pytest.mark.parametrize("workers", [1, 2, 4])
def test_each_stream_is_encoded_once(glimpse, workers):
    shootout = Experiment.load("stream-shootout")
    shootout.clips = [glimpse]
    batches = batches_of([run.recipe for run in SweepPlan(shootout).runs], workers)
    nodes = Counter(node.type.name for each in batches for node in merge(each.recipes)[0].values())
    assert nodes["encode"] == len(shootout.variants)
    assert nodes["decode"] == shootout.count()


@pytest.mark.parametrize("workers", [1, 3, 100, 1000])
def test_batches_hold_every_run_once_and_keep_the_workers_busy(glimpse, film, workers):
    sweep = Experiment.load("loss-sweep")
    sweep.clips = [glimpse, film]
    recipes = [run.recipe for run in SweepPlan(sweep).runs]
    batches = batches_of(recipes, workers)
    assert sorted(r.key for each in batches for r in each.recipes) == sorted(r.key for r in recipes)
    assert len(batches) >= min(workers, len(recipes) // 3)
    assert max(each.size for each in batches) <= MOST_RUNS


def test_a_failed_run_is_recorded_and_the_others_go_on(
    experiment, fills, glimpse, tmp_path, sheet, here
):
    (junk := tmp_path / "junk.mp4").write_bytes(b"not a video")
    out = tmp_path / "out"
    words = fills, glimpse, junk, "--out", out, "--seeds", 1, "--grid", "source.start=0,99"
    assert experiment(*words) == 1
    for row in (rows := sheet(out / "results.csv")):
        if row["clip"] == "junk.mp4":
            assert (row["status"], row["psnr"]) == ("failed", "")
            assert "junk.mp4" in row["error"]
        elif row["source.start"] == "99.0":
            assert row["status"] == "failed"
            assert "has no frame from 99 s" in row["error"]
        else:
            assert (row["status"], row["frames"], row["error"]) == ("ok", "8", "")
    assert "has no frame from 99 s" in (out / "report.html").read_text()
    runs_done(here)
    assert experiment(*words) == 1
    assert set(runs_done(here)) == {row["run"] for row in rows if row["status"] == "failed"}


def test_only_missing_runs_are_done(experiment, fills, glimpse, tmp_path, sheet, here, capsys):
    experiment(fills, glimpse, "--out", tmp_path)
    before, (lost, torn, *_) = sheet(tmp_path / "results.csv"), runs_done(here)
    experiment(fills, glimpse, "--out", tmp_path)
    assert here.tasks == []

    (tmp_path / "runs" / f"{lost}.json").unlink()
    (tmp_path / "runs" / f"{torn}.json").write_text('{"version": 1, "rep')
    experiment(fills, glimpse, "--out", tmp_path, "--dry-run")
    assert capsys.readouterr().out.endswith("= 18 runs; 16 are done\n")
    experiment(fills, glimpse, "--out", tmp_path)
    assert sorted(runs_done(here)) == sorted([lost, torn])
    assert sheet(tmp_path / "results.csv") == before

    experiment(fills, glimpse, "--out", tmp_path, "--seeds", 4)
    assert len(runs_done(here)) == 6


def test_a_folder_with_other_things_needs_force(experiment, fills, glimpse, film, tmp_path, here):
    clip, out = shutil.copy(glimpse, tmp_path), tmp_path / "out"
    with pytest.raises(StreamditherError, match="holds other files"):
        experiment(fills, clip, "--out", tmp_path)
    experiment(fills, clip, "--out", out, "--seeds", 1)
    runs_done(here)
    shutil.copy(film, clip)
    with pytest.raises(StreamditherError, match="6 finished runs that this experiment would leave"):
        experiment(fills, clip, "--out", out, "--seeds", 1)
    (own := out / "frames" / "mine.png").touch()
    assert experiment(fills, clip, "--out", out, "--seeds", 1, "--force") == 0
    assert len(runs_done(here)) == 6
    assert own.exists()


def test_a_dry_run_counts_and_writes_nothing(experiment, fills, glimpse, tmp_path, capsys):
    assert experiment(fills, glimpse, "--out", tmp_path / "out", "--dry-run") == 0
    assert capsys.readouterr().out == "3 values of loss x 2 values of fill x 3 seeds = 18 runs\n"
    assert list(tmp_path.iterdir()) == []


def test_a_dry_run_refuses_a_clip_on_which_every_run_would_fail(
    experiment, fills, glimpse, tmp_path
):
    (junk := tmp_path / "junk.mp4").write_bytes(b"not a video")
    with pytest.raises(StreamditherError, match=r"runs on junk\.mp4 would fail: .*cannot read"):
        experiment(fills, glimpse, junk, "--dry-run")
    with pytest.raises(StreamditherError, match="has no frame from 99 s"):
        experiment(fills, glimpse, "--set", "source.start=99", "--dry-run")
    assert experiment(fills, glimpse, "--grid", "source.start=99,0", "--dry-run") == 0


def test_rows_never_bear_a_label_that_a_trace_overrides(experiment, fills, glimpse, tmp_path):
    (trace := tmp_path / "trace.txt").write_text("0001")
    words = fills, glimpse, "--dry-run", "--set", f"channel.trace={trace}"
    with pytest.raises(StreamditherError, match="loss would label the rows and change nothing"):
        experiment(*words)


@pytest.mark.parametrize("seeds", [1, 2])
def test_seeds_beside_a_trace_run_with_a_note(experiment, fills, glimpse, tmp_path, caplog, seeds):
    (trace := tmp_path / "trace.txt").write_text("0001")
    words = "--set", f"channel.trace={trace}", "--set", "loss=", "--out", tmp_path / "out"
    assert experiment(fills, glimpse, *words, "--seeds", seeds) == 0
    for text in (caplog.text, (tmp_path / "out/report.html").read_text()):
        assert ("seed meets the same losses" in text) == (seeds > 1)


def test_names_stay_text_in_a_spreadsheet(experiment, fills, glimpse, tmp_path, sheet):
    names = ["=1+1.mp4", "@été, 映像.mp4"]
    clips = [shutil.copy(glimpse, tmp_path / name) for name in names]
    experiment(fills, *clips, "--out", tmp_path / "out", "--seeds", 1)
    for file in (tmp_path / "out" / name for name in ("results.csv", "frames.csv")):
        assert {row["clip"] for row in sheet(file)} == {"'" + name for name in names}
        assert file.read_bytes().startswith(b"\xef\xbb\xbf")


def test_without_matplotlib_the_rest_comes_with_a_note(
    experiment, fills, glimpse, tmp_path, caplog
):
    experiment(fills, glimpse, "--out", tmp_path, "--seeds", 1)
    assert "the extra `plots`" in caplog.text
    assert "Winners" in (tmp_path / "report.html").read_text()
    assert not (tmp_path / "plots").exists()


def test_a_report_comes_even_if_every_run_fails(experiment, fills, tmp_path, sheet):
    (junk := tmp_path / "junk.mp4").write_bytes(b"not a video")
    assert experiment(fills, junk, "--out", tmp_path / "out", plots=True) == 1
    assert {row["status"] for row in sheet(tmp_path / "out" / "results.csv")} == {"failed"}
    assert "Failed runs" in (tmp_path / "out" / "report.html").read_text()
