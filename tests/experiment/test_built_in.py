"""The experiments that ship with the package, on small inputs and thinned grids."""

import numpy as np
import pytest
from PIL import Image

from streamdither import halftone, inverse_halftone
from streamdither.concealment.nodes import METHODS as CONCEALMENTS
from streamdither.experiment.bjontegaard import RateCurve, bd_rate
from streamdither.experiment.definition import Experiment
from streamdither.experiment.report import charts
from streamdither.experiment.report.page import Report
from streamdither.halftoning.nodes import METHODS as HALFTONES
from streamdither.inverse.methods import METHOD_OPTIONS
from streamdither.metrics.features import first_order, histogram
from streamdither.metrics.psnr import psnr


@pytest.fixture(scope="module")
def images(tmp_path_factory, media):
    folder = tmp_path_factory.mktemp("images")
    for name in ("astronaut", "coffee"):
        Image.open(media / f"{name}.jpg").convert("L").resize((96, 80)).save(folder / f"{name}.png")
    return sorted(folder.iterdir())


def labels(experiment, axis):
    return [level.label for level in Experiment.load(experiment).grid[axis].levels]


def test_the_grids_leave_no_method_out():
    assert labels("loss-sweep", "conceal") == list(CONCEALMENTS)
    assert labels("undither-table", "halftone") == list(HALFTONES)
    assert {*labels("undither-table", "inverse"), "auto"} == METHOD_OPTIONS.keys()


def assert_frames_add_up(rows, frames):
    for row in rows:
        own = [frame for frame in frames if frame["run"] == row["run"]]
        assert len(own) == int(row["frames"])
        for name in filter(row.get, ("video_bits", "copy_bits", "parity_bits")):
            assert sum(float(frame[name]) for frame in own) == int(row[name])


def test_a_sweep_says_when_it_reads_only_part_of_a_clip():
    sweep = Experiment.load("loss-sweep")
    assert sweep.excerpt().startswith("only 1 s of each video")
    sweep.fix("duration", None)
    assert sweep.excerpt() is None
    table = Experiment.load("undither-table")
    assert table.excerpt().startswith("only the first frame of each video")
    assert table.synopsis().endswith("duration = the first frame")


def test_loss_sweep(experiment, glimpse, tmp_path, sheet):
    thinned = "--seeds", 1, "--grid", "loss=0,20%", "--grid", "conceal=guided,none,previous"
    assert experiment("loss-sweep", glimpse, "--out", tmp_path, *thinned) == 0
    rows = {(row["loss"], row["conceal"]): row for row in sheet(tmp_path / "results.csv")}
    assert rows["0.0", "guided"]["psnr"] == rows["0.0", "none"]["psnr"]
    guided, none = rows["0.2", "guided"], rows["0.2", "none"]
    assert float(guided["psnr_damaged"]) > float(none["psnr_damaged"]) + 12
    assert guided["loss_drawn"] == none["loss_drawn"]
    assert min(float(guided[name]) for name in ("copy_bits", "parity_bits", "ssim", "uiqi")) > 0
    assert_frames_add_up(rows.values(), sheet(tmp_path / "frames.csv"))
    assert "Only 1 s of each video is read" in (tmp_path / "report.html").read_text()


def test_stream_shootout(experiment, film, tmp_path, sheet):
    thinned = "--seeds", 1, "--set", "loss=10%", "--set", "bitrate=200k"
    assert experiment("stream-shootout", film, "--out", tmp_path, *thinned) == 0
    rows = sheet(tmp_path / "results.csv")
    spending = [(int(row["copy_bits"]) > 0, int(row["parity_bits"]) > 0) for row in rows]
    assert spending == [(True, True), (False, False), (False, False), (False, True)]
    assert {row["frames"] for row in rows} == {"100"}
    assert_frames_add_up(rows, frames := sheet(tmp_path / "frames.csv"))
    assert float(frames[0]["loss_drawn"]) == 0, "the first frame is spared"
    assert len({frame["video_bits"] for frame in frames[:10]}) > 5
    assert max(int(row["encode.bitrate"]) for row in rows) < 220_000
    rate = round(int(rows[0]["encode.bitrate"]) / 1000)
    assert f"all, each second</th><td>{rate}</td>" in (tmp_path / "report.html").read_text()


def test_rate_distortion(experiment, glimpse, tmp_path, sheet):
    thinned = "--seeds", 1, "--set", "loss=0", "--grid", "bitrate=150k,250k,400k"
    assert experiment("rate-distortion", glimpse, "--out", tmp_path, *thinned) == 0
    points = [(row["bitrate_sent"], row["psnr"]) for row in sheet(tmp_path / "results.csv")]
    plain, _, ours = (RateCurve(*each.T) for each in np.array(points, float).reshape(3, 3, 2))
    _, delta = sheet(tmp_path / "bjontegaard.csv")
    assert float(delta["bd_rate"]) == pytest.approx(bd_rate(plain, ours))
    assert float(delta["bd_quality"]) < 0 < float(delta["bd_rate"]), "protection has a price"
    assert f"{100 * bd_rate(plain, ours):+.1f} \\\\" in (tmp_path / "tables.tex").read_text()
    assert "bitrate 250k" in (tmp_path / "report.html").read_text()


def test_stream_concealment(experiment, glimpse, tmp_path, sheet):
    assert set(labels("stream-concealment", "conceal")) == {*CONCEALMENTS, "ffmpeg"}
    thinned = "--seeds", 1, "--set", "loss=30%", "--grid", "conceal=none,previous"
    words = "--out", tmp_path, "--metrics", "vmaf", *thinned
    assert experiment("stream-concealment", glimpse, *words) == 0
    none, previous = sheet(tmp_path / "results.csv")
    assert none["loss_drawn"] == previous["loss_drawn"]
    assert float(previous["psnr_p5"]) > float(none["psnr_p5"]) + 3
    assert float(previous["vmaf"]) > float(none["vmaf"])
    assert "VMAF, 5th percentile" in (tmp_path / "tables.tex").read_text()


def test_undither_table(experiment, images, tmp_path, sheet):
    thinned = "--grid", "halftone=floyd-steinberg,bayer-4", "--grid", "inverse=gaussian,asha"
    assert experiment("undither-table", *images, "--out", tmp_path, *thinned) == 0
    page = (tmp_path / "report.html").read_text()
    by_clip = page.partition("<summary>bayer-4</summary>")[2]
    grey = np.array(Image.open(images[1]))
    expected = psnr(grey, inverse_halftone(halftone(grey, method="bayer-4"), method="gaussian"))
    assert f"{expected:.2f}" in by_clip.partition("coffee.png</th>")[2].partition("</td>")[0]
    for title in ("PSNR of luma", "UIQI", "SSIM", "Processor time in inverse-halftone"):
        assert f"<caption>{title}" in by_clip


def test_diffusion_curves(experiment, images, tmp_path, monkeypatch):
    drawn = {}

    def record(_, wanted):
        drawn.update({chart.name: chart for chart in wanted})
        return ()

    monkeypatch.setattr(Report, "_plots", record)
    thinned = "--grid", "iterations=0,10,200"
    assert experiment("diffusion-curves", images[0], "--out", tmp_path, *thinned) == 0
    grey = np.array(Image.open(images[0]))
    steps = [inverse_halftone(halftone(grey), method="asha", iterations=n) for n in (0, 10, 200)]
    ours, original = (
        drawn["first-order-1"].panels[list(charts.FIRST_ORDER).index("variance")].curves
    )
    assert ours.xs == [0, 10, 200]
    assert ours.ys == pytest.approx([first_order(step).variance for step in steps])
    assert original.ys == pytest.approx([first_order(grey).variance] * 3)
    assert drawn["second-order-1"].panels[-1].curves[0].ys == pytest.approx(
        [psnr(grey, step) for step in steps]
    )
    best = max(steps, key=lambda step: psnr(grey, step))
    histograms, profiles = drawn["greys-1"].panels
    assert histograms.curves[1].ys == pytest.approx(histogram(best))
    assert [curve.ys for curve in profiles.curves] == [grey[40].tolist(), best[40].tolist()]
