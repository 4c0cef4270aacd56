"""A transcode in chunks against the same transcode in one piece."""

import errno
import logging
from dataclasses import replace
from fractions import Fraction

import av
import numpy as np
import pytest

from streamdither import run_in_chunks
from streamdither.cores import at_most, usable_cores
from streamdither.errors import StreamditherError
from streamdither.graph.graph import Graph
from streamdither.io.nodes import Sink, Source
from streamdither.io.timeline import TimedPicture
from streamdither.parallel.keyframes import chunks_of


def dither(source, sink, **flags):
    graph = Graph.load("dither")
    for flag, value in {"source.path": source, "sink.path": sink, "steady": False, **flags}.items():
        graph.set(flag, value)
    return graph


def pictures(path):
    with av.open(str(path)) as container:
        frames = list(container.decode(video=0))
        times = [frame.pts and frame.pts * frame.time_base for frame in frames]
        return times, np.array([frame.to_ndarray(format="rgb24") for frame in frames])


def sound(path):
    with av.open(str(path)) as container:
        packets = container.demux(audio=0) if container.streams.audio else ()
        return [(each.pts * each.time_base, bytes(each)) for each in packets if each.size]


def both_ways(source, suffix, folder, **flags):
    serial, chunked = (folder / f"{name}{suffix}" for name in ("serial", "chunked"))
    dither(source, serial, **flags).run()
    run_in_chunks(dither(source, chunked, **flags))
    assert sorted(folder.glob(".*")) == []
    return serial, chunked


@pytest.mark.parametrize(
    ("suffix", "flags"),
    [
        (".mkv", {}),
        (".mkv", {"colors": 6, "method": "bayer-4"}),
        (".mkv", {"method": "random", "seed": 3}),
        (".mkv", {"start": 0.37, "duration": 2.5, "width": 40}),
        (".mkv", {"fps": 41, "start": 0.1}),
        (".mkv", {"fps": 19}),
        (".y4m", {}),
        (".avi", {}),
    ],
)
def test_chunks_give_the_frames_times_pixels_and_sound_of_one_piece(
    film, tmp_path, here, caplog, suffix, flags
):
    serial, chunked = both_ways(film, suffix, tmp_path, **flags)
    assert len(here.tasks) > 1
    assert "one piece" not in caplog.text
    (times, pixels), (our_times, our_pixels) = pictures(serial), pictures(chunked)
    assert our_times == times
    assert np.array_equal(our_pixels, pixels)
    assert sound(chunked) == sound(serial)
    assert bool(sound(chunked)) == (suffix != ".y4m")


@pytest.mark.parametrize("suffix", [".mp4", ".mov", ".ts", ".h264", ".webm"])
@pytest.mark.parametrize("has_b_frames", [False, True])
def test_lossy_chunks_join_without_a_fault(film, tmp_path, here, caplog, suffix, has_b_frames):
    def graph(name):
        made = dither(film, tmp_path / f"{name}{suffix}", levels=64, method="threshold")
        if has_b_frames:  # dots are encoded without them
            made.nodes["sink"].inputs = made.nodes.pop("halftone").inputs
        return made

    graph("serial").run()
    run_in_chunks(graph("chunked"))
    serial, chunked = (tmp_path / f"{name}{suffix}" for name in ("serial", "chunked"))
    (times, pixels), (our_times, our_pixels) = pictures(serial), pictures(chunked)
    assert len(here.tasks) > 1
    assert "one piece" not in caplog.text
    assert our_times == times
    assert np.abs(our_pixels.astype(int) - pixels).mean(axis=(1, 2, 3)).max() < 4
    assert sound(chunked) == sound(serial)


@pytest.mark.parametrize("mask", [None, "mask.mkv"])
def test_undithering_is_cut_unless_it_saves_its_mask(film, tmp_path, here, mask):
    graph = Graph.load("undither")
    graph.set("source.path", film)
    graph.set("sink.path", tmp_path / "smooth.mkv")
    graph.set("method", "blind-fast")
    graph.set("save-mask", mask and tmp_path / mask)
    run_in_chunks(graph)
    assert (len(here.tasks) > 1) == (mask is None)
    assert len(pictures(tmp_path / (mask or "smooth.mkv"))[0]) == len(pictures(film)[0])


def test_chunks_pick_their_method_by_the_whole_clip(film, tmp_path, here, monkeypatch):
    frames, height, width, _ = pictures(film)[1].shape
    most = frames * height * width * 3 // 4
    monkeypatch.setattr("streamdither.inverse.automatic.MOST_SLOW_PIXELS", most)
    dither(film, tmp_path / "dots.avi").run()
    graph = Graph.load("undither")
    graph.set("source.path", tmp_path / "dots.avi")
    graph.set("sink.path", tmp_path / "smooth.mkv")
    assert run_in_chunks(graph).reports["inverse-halftone"]["method"] in ("adaptive", "blind-fast")
    assert len(here.tasks) > 1


def test_the_palette_is_fixed_before_any_chunk_starts(film, tmp_path, here):
    both_ways(film, ".mkv", tmp_path, colors=6, method="bayer-4")
    settings = [chunk.graph.nodes["halftone"].settings for chunk in here.tasks]
    assert len({each["palette"] for each in settings}) == 1
    assert not any("colors" in each for each in settings)


def test_steady_dots_start_afresh_at_a_join(film, tmp_path, here):
    serial, chunked = both_ways(film, ".mkv", tmp_path, steady=True)
    dither(film, tmp_path / "unsteady.mkv").run()
    join = here.tasks[1].frames.start
    ours = pictures(chunked)[1]
    assert np.array_equal(ours[:join], pictures(serial)[1][:join])
    assert np.array_equal(ours[join], pictures(tmp_path / "unsteady.mkv")[1][join])


def test_a_chunk_that_lacks_frames_is_not_joined(film, tmp_path, here, caplog):
    with av.open(str(film)) as container:
        packet = [each for each in container.demux(video=0) if each.size][50]
    data = bytearray(film.read_bytes())
    data[packet.pos : packet.pos + packet.size] = b"\xff" * packet.size
    (broken := tmp_path / "broken.mp4").write_bytes(data)
    serial, chunked = both_ways(broken, ".mkv", tmp_path)
    assert "the chunk from frame 30 has 29 frames, not 30" in caplog.text
    assert chunked.read_bytes() == serial.read_bytes()


def test_chunks_that_do_not_meet_are_not_joined(film, tmp_path, here, caplog, monkeypatch):
    """In an MPEG program stream, a seek can give an earlier picture under the time asked for."""
    frames = Source.run

    def misled(source):
        for frame in frames(source):
            yield (
                replace(frame, planes=[~each for each in frame.planes])
                if source.start > 2
                else frame
            )

    monkeypatch.setattr(Source, "run", misled)
    serial, chunked = both_ways(film, ".mkv", tmp_path)
    assert "seeking to frame 60 of the input gives a wrong picture" in caplog.text
    assert chunked.read_bytes() == serial.read_bytes()


def test_a_failed_chunk_stops_it_and_leaves_nothing(film, tmp_path, here, monkeypatch):
    def disk_full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Sink, "commit", disk_full)
    with pytest.raises(StreamditherError, match="frames 0 to 29: sink: No space left"):
        run_in_chunks(dither(film, tmp_path / "out.mkv"))
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(("name", "flags"), [("out.gif", {}), ("out.mkv", {"duration": 0.5})])
def test_what_cannot_be_cut_runs_in_one_piece(film, tmp_path, here, caplog, name, flags):
    with caplog.at_level(logging.WARNING):
        run_in_chunks(dither(film, tmp_path / name, **flags))
    assert "in one piece" in caplog.text
    assert not here.tasks
    assert len(pictures(tmp_path / name)[0]) > 10


def test_chunks_start_at_keyframes_and_cover_every_frame():
    timeline = [
        TimedPicture(number // 70, Fraction(number), Fraction(1)) for number in range(10_000)
    ]
    chunks = chunks_of(timeline)
    assert [number for chunk in chunks for number in chunk] == list(range(10_000))
    assert {chunk.start % 70 for chunk in chunks} == {0}
    assert {len(chunk) for chunk in chunks[:-1]} == {280}


def test_the_command_takes_jobs_and_keeps_an_existing_file(film, tmp_path, command):
    serial, chunked = tmp_path / "serial.mkv", tmp_path / "chunked.mkv"
    dither(film, serial).run()
    done = command("dither", film, chunked, "--no-steady", "--jobs", 2)
    assert done.returncode == 0, done.stderr
    assert "one piece" not in done.stderr
    assert np.array_equal(pictures(chunked)[1], pictures(serial)[1])
    assert "--force" in command("dither", film, chunked, "--jobs", 2).stderr


def test_a_node_that_needs_the_whole_clip_is_not_cut(film, tmp_path, here, caplog):
    graph = Graph.load("damage")
    graph.set("source.path", film)
    graph.set("sink.path", tmp_path / "out.y4m")
    assert run_in_chunks(graph).frames == 100
    assert "channel needs the whole clip" in caplog.text and not here.tasks


@pytest.mark.parametrize(("cores", "each"), [(1, 1), (7, 3)])
def test_local_workers_share_the_cores(film, tmp_path, here, monkeypatch, cores, each):
    taken, opened = [], Sink.open
    monkeypatch.setattr(type(here), "workers", 2)
    monkeypatch.setattr(here, "is_local", True)
    monkeypatch.setattr(Sink, "open", lambda *args: taken.append(usable_cores()) or opened(*args))
    with at_most(cores):
        run_in_chunks(dither(film, tmp_path / "out.y4m"))
    assert taken == [each] * len(here.tasks) != []
