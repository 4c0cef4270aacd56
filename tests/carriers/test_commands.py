"""The commands and pipelines of the two carriers, on real files."""

import json
import re
import zlib
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from streamdither.cli.main import dispatch
from streamdither.frame import Format
from streamdither.graph.graph import Graph
from streamdither.io.nodes import Source
from streamdither.picture.convert import convert

KEPT = Path(__file__).parent / "kept"


def read(path):
    source = Source(path=path)
    try:
        source.open()
        return list(source.run())
    finally:
        source.close()


def samples(path):
    return np.concatenate([plane.ravel() for frame in read(path) for plane in frame.planes])


def run(pipeline, source, sink, **flags):
    graph = Graph.load(pipeline)
    for name, value in {"source.path": source, "sink.path": sink, **flags}.items():
        graph.set(name, value)
    return graph.run().reports


@pytest.mark.parametrize(
    ("pipeline", "output", "destroyed"),
    [
        ("protect", "out.mp4", "pixels"),
        ("protect", "out.avi", "pixels"),
        ("protect", "out.y4m", None),
        ("protect-spread", "out.mp4", "spread"),
        ("protect-spread", "out.avi", None),
        ("damage", "out.mp4", None),
    ],
)
def test_damage_warns_if_the_copy_is_destroyed(
    media, tmp_path, caplog, pipeline, output, destroyed
):
    run(pipeline, media / "bunny.mp4", tmp_path / "in.mkv", **{"source.duration": 0.05})
    dispatch(["damage", str(tmp_path / "in.mkv"), str(tmp_path / output)])
    assert re.findall(r"destroys the copy in the (\w+)", caplog.text) == [destroyed] * bool(
        destroyed
    )


def test_three_processes_give_what_simulate_gives(command, media, tmp_path):
    marked, damaged, repaired, simulated = (tmp_path / f"{name}.y4m" for name in "abcd")
    channel = ("--loss", "10%", "--burst", 3, "--seed", 5)
    report = tmp_path / "report.json"
    clip = (media / "bunny.mp4", "--duration", 0.3)
    for arguments in (
        ("protect", *clip, marked),
        ("damage", marked, damaged, *channel),
        ("repair", damaged, repaired),
        ("simulate", *clip, simulated, *channel, "--view", "repaired", "--report", report),
    ):
        done = command(*arguments)
        assert done.returncode == 0, done.stderr
    assert np.array_equal(samples(repaired), samples(simulated))
    nodes = json.loads(report.read_text())["nodes"]
    assert nodes["repaired"]["psnr"] > nodes["damaged"]["psnr"] + 12
    assert nodes["extract"]["damaged_blocks"] == nodes["channel"]["units_lost"]


def test_a_copy_in_lossless_h264_is_not_taken_for_a_stream(command, tmp_path):
    # Pixels that are not square make a .mkv lossless H.264.
    noise = np.random.default_rng(0).bytes(64 * 64 * 3 // 2)
    (tmp_path / "in.y4m").write_bytes(b"YUV4MPEG2 W64 H64 F25:1 A2:1\n" + (b"FRAME\n" + noise) * 2)
    command("protect", "in.y4m", "sent.mkv", cwd=tmp_path)
    command("damage", "sent.mkv", "hurt.mkv", cwd=tmp_path)
    said = command("repair", "hurt.mkv", "out.mkv", cwd=tmp_path).stderr
    assert "found a copy in the pixels carrier" in said and "blocks damaged" in said


def test_a_view_can_go_to_a_lossy_file_but_a_spread_mark_gets_a_warning(command, media, tmp_path):
    clip = (media / "bunny.mp4", "--duration", 0.04)
    assert command("simulate", *clip, tmp_path / "a.mp4", "--view", "damaged").returncode == 0
    assert "wipes" in command("protect", *clip, tmp_path / "b.mp4", "--carrier", "spread").stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(("protect", "--carrier", "pixels"), "lowest bits"), (("repair",), "no embedded copy")],
)
def test_a_hopeless_job_is_refused_in_one_line(command, media, tmp_path, arguments, message):
    done = command(arguments[0], media / "coffee.jpg", tmp_path / "out.jpg", *arguments[1:])
    assert done.returncode and message in done.stderr.splitlines()[-1]
    assert "Traceback" not in done.stderr and not list(tmp_path.iterdir())


@pytest.mark.parametrize("mode", ["RGB", "RGBA", "L", "P", "1"])
def test_a_still_image_of_any_kind_is_protected_and_repaired(media, tmp_path, mode):
    original, marked, damaged, repaired = (tmp_path / f"{name}.png" for name in "abcd")
    Image.open(media / "coffee.jpg").resize((123, 85)).convert(mode).save(original)
    run("protect", original, marked)
    assert run("repair", marked, tmp_path / "same.png")["extract"]["damaged_blocks"] == 0
    assert np.array_equal(samples(tmp_path / "same.png"), samples(marked))
    run("damage", marked, damaged, loss="20%", fill="noise")
    run("repair", damaged, repaired)
    before, after = (
        np.abs(samples(each).astype(int) - samples(marked)) for each in (damaged, repaired)
    )
    # Dots come back as their tone, which is no nearer to each of them than noise is by much.
    assert after.mean() < before.mean() * (1 if mode == "1" else 0.25)


def test_a_trimmed_clip_is_repaired(media, tmp_path):
    marked, damaged = tmp_path / "marked.mkv", tmp_path / "damaged.mkv"
    run("protect", media / "bunny.mp4", marked, duration=0.4)
    lost = run("damage", marked, damaged, fill="previous", spare=6)["channel"]["units_lost"]
    found = run("repair", damaged, tmp_path / "out.y4m", start=0.24)["extract"]
    assert found["damaged_blocks"] == lost > 0 and found["frames_short_of_copy"] == 0


def test_the_spread_mark_survives_motion_jpeg_even_in_wide_pixels(tmp_path, media):
    wide, marked = tmp_path / "wide.y4m", tmp_path / "marked.avi"
    run("damage", media / "bunny.mp4", wide, loss=0, **{"source.duration": 0.2})
    wide.write_bytes(wide.read_bytes().replace(b" A1:1", b" A4:3", 1))
    run("protect-spread", wide, marked, quality=75)
    found = run("repair", marked, tmp_path / "out.y4m")["extract"]
    assert found["carrier"] == "spread" and found["loss"] < 0.02


@pytest.mark.parametrize("pipeline", ["simulate-spread", "freitas"])
def test_the_other_simulations_repair(media, tmp_path, pipeline):
    reports = run(pipeline, media / "bunny.mp4", tmp_path / "out.y4m", duration=0.2)
    assert reports["repaired"]["psnr"] > reports["damaged"]["psnr"] + 12


# These files were written by release 0.1.0, then damaged. Never write them again.
@pytest.mark.parametrize(
    ("name", "lost", "checksums"),
    [
        ("pixels-1.y4m", [[9], [3, 7]], [1732470279, 2003759014]),
        ("pixels-1.png", [[9]], [1594123482]),
        ("spread-1.avi", [[9, 36, 39, 55, 61], [3, 7, 49, 64, 66]], [2582634257, 836612716]),
    ],
)
def test_files_of_format_version_1_still_open(link, name, lost, checksums):
    received = link.receive(read(KEPT / name), whole_copy=True)
    assert [np.flatnonzero(picture.damage.blocks).tolist() for picture, _ in received] == lost
    dots = (b"".join(plane.tobytes() for plane in copy.planes) for _, copy in received)
    assert list(map(zlib.crc32, dots)) == checksums


def save_copy(source, sink):
    graph = Graph()
    graph.add("source", path=source)
    graph.add("extract", whole_copy=True)
    graph.add("sink", inputs="extract.copy", path=sink)
    graph.run()


@pytest.mark.parametrize("name", ["pixels-1.png", "pixels-1.y4m", "spread-1.avi"])
def test_a_sink_saves_the_copy_as_it_was_sent(link, tmp_path, caplog, name):
    saved = tmp_path / ("copy.png" if name.endswith("png") else "copy.mkv")
    save_copy(KEPT / name, saved)
    assert "foreseen" not in caplog.text
    received = link.receive(read(KEPT / name), whole_copy=True)
    for got, (_, copy) in zip(read(saved), received, strict=True):
        shown = convert(got, Format.RGB) if got.format is Format.INDEXED else got
        assert shown.format is copy.format
        assert all(map(np.array_equal, shown.planes, copy.planes))


def test_a_copy_that_could_not_be_foreseen_gets_a_warning(link, scene, caplog):
    marked, _ = link.protect(scene(48, 32), copy=(2, 4, "grey"))
    link.receive(marked, whole_copy=True)
    assert "1 copies differ in size or format" in caplog.text
