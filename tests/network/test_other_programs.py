"""Links whose other end is the `ffmpeg` command, or a bare socket, on loopback."""

import errno
import logging
import re
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from fractions import Fraction
from functools import partial
from pathlib import Path

import av
import numpy as np
import pytest

from streamdither.cli.main import dispatch
from streamdither.errors import StreamditherError
from streamdither.graph.graph import Graph
from streamdither.h264.units import PARAMETER_SETS, SPS, join_annex_b, kind, split_annex_b
from streamdither.network.rtp import Depacketiser
from streamdither.network.sdp import read_description, session_description
from tests.carriers.stream.fuzzing import flipped
from tests.carriers.stream.test_pipelines import decoded, ffmpeg, has_sound, make, run, same_pixels

ANY_PORT = "127.0.0.1:0"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """With B-frames, wide pixels and sound."""
    return make(tmp_path_factory.mktemp("links") / "original.mp4", "-vf", "setsar=4/3")


@pytest.fixture(scope="module")
def protected(original):
    run("protect", original, sent := original.with_name("sent.mp4"), bitrate="200k")
    return sent


@pytest.fixture
def receive(caplog, eventually):
    """Starts a pipeline on a thread, and gives the port that it listens on and its future."""
    caplog.set_level(logging.INFO, "streamdither")
    with ThreadPoolExecutor() as threads:

        def begin(pipeline, source, sink, **flags):
            def ports():
                return re.findall(r"listening on \S+:(\d+)", caplog.text)

            before = len(ports())
            future = threads.submit(run, pipeline, source, sink, **{"source.idle": 1} | flags)
            eventually(lambda: len(ports()) > before or (future.done() and future.result()))
            return int(ports()[-1]), future

        yield begin


def address_of(bound):
    return "{}:{}".format(*bound.getsockname())


def heard_by(listener):
    listener.setblocking(False)
    datagrams = []
    with suppress(BlockingIOError):
        while True:
            datagrams.append(listener.recv(2**16))
    return datagrams


def replay(datagrams, port):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        for datagram in datagrams:
            sender.sendto(datagram, ("127.0.0.1", port))
            time.sleep(0.001)


def rtp_by_ffmpeg(listener, path, *options):
    """The datagrams, and the description with a free port in place of the listener's."""
    url = f"rtp://{address_of(listener)}?localaddr=127.0.0.1&pkt_size=300"
    line = "-an", "-c:v", "copy", *options, "-rtpflags", "skip_rtcp", "-f", "rtp"
    described = ffmpeg("-i", path, *line, url).stdout.decode()
    return heard_by(listener), described


def ts_by_ffmpeg(listener, path, *options):
    url = f"udp://{address_of(listener)}?localaddr=127.0.0.1"
    ffmpeg("-i", path, "-c", "copy", *options, "-f", "mpegts", url)
    return heard_by(listener)


def sound_lead(path):
    with av.open(path) as container:
        video, sound = container.streams.video[0], container.streams.audio[0]
        return float(video.start_time * video.time_base - sound.start_time * sound.time_base)


def test_a_transport_stream_goes_through_damage_and_repair_with_its_sound(protected, receive):
    port, repairing = receive("repair", f"udp://{ANY_PORT}", "out.mkv", **{"source.idle": 3})
    port, relaying = receive("damage", f"udp://{ANY_PORT}", f"udp://127.0.0.1:{port}", loss="5%")
    run("damage", protected, f"udp://127.0.0.1:{port}", loss=0)
    assert relaying.result()["channel"]["units_lost"] > 0
    assert repairing.result()["decode"]["rebuilt_slices"] > 0
    assert len(decoded("out.mkv")) == 30
    assert has_sound("out.mkv") and abs(sound_lead("out.mkv")) < 0.03


def test_ffmpegs_transport_stream_is_repaired_through_lost_datagrams(protected, listener, receive):
    datagrams = ts_by_ffmpeg(listener, protected)
    port, repairing = receive("repair", f"udp://{ANY_PORT}", "out.mp4")
    replay([b"stray", *datagrams[:12], *datagrams[14:]], port)
    report = repairing.result()["decode"]
    assert report["protected"] and report["rebuilt_slices"]
    shown = [frame.time for frame in decoded("out.mp4")]
    assert np.diff(shown) == pytest.approx([0.04] * 29)


@pytest.mark.parametrize("seed", range(6))
def test_a_transport_stream_outlives_any_damage(protected, listener, receive, seed):
    """These datagrams begin anywhere in a TS packet, so each loss costs the demuxer its sync."""
    datagrams, random = ts_by_ffmpeg(listener, protected), np.random.default_rng(seed)
    fates = (lambda _: b"", lambda data: data[: len(data) // 2], partial(flipped, random=random))
    middle = [
        fates[random.integers(3)](each) if random.random() < 0.3 else each
        for each in datagrams[8:-8]
    ]
    port, repairing = receive(
        "repair", f"udp://{ANY_PORT}", f"out.{('mkv', 'mp4', 'ts')[seed % 3]}"
    )
    replay([*datagrams[:8], *middle, *datagrams[-8:]], port)
    assert repairing.result()["decode"]["frames"] == 30


def test_a_long_loss_of_sync_does_not_end_the_run(protected, listener, receive):
    datagrams = ts_by_ffmpeg(listener, protected)
    port, repairing = receive("repair", f"udp://{ANY_PORT}", "out.mkv")
    replay([*datagrams, *100 * [bytes(1400)], *datagrams], port)
    assert repairing.result()["decode"]["frames"] == 60


def test_a_sender_may_start_again_with_more_tracks(protected, listener, receive):
    many = 40 * ["-map", "0:a"]  # PyAV reads past a table here, so only some would trip it
    runs = [ts_by_ffmpeg(listener, protected, "-map", "0:v", *each) for each in ([], many)]
    port, repairing = receive("repair", f"udp://{ANY_PORT}", "out.mkv")
    for datagrams in runs:
        replay(datagrams, port)
    assert repairing.result()["decode"]["frames"] == 60


def test_protect_takes_a_streams_sound_and_tells_of_dropped_frames(
    original, receive, listener, caplog
):
    address = address_of(listener)
    listener.close()  # FFmpeg's own input cannot tell which port it was given
    _, protecting = receive("protect", f"udp://{address}", "sent.ts")
    sending = "-re", "-stream_loop", 1, "-i", original, "-c", "copy", "-f", "mpegts"
    ffmpeg(*sending, f"udp://{address}?localaddr=127.0.0.1")
    source = protecting.result()["source"]
    assert run("repair", "sent.ts", "out.mkv")["decode"]["protected"]
    assert len(decoded("sent.ts")) + source["dropped_at_start"] + source["dropped"] == 60
    assert f"dropped {source['dropped_at_start']} frames while starting" in caplog.text
    with av.open("out.mkv") as out:
        assert sum(frame.samples for frame in out.decode(audio=0)) > 44_100 / 2


@pytest.mark.parametrize("marker", [None, 0, 1], ids=["right", "never", "always"])
def test_b_frames_are_recorded_from_a_description(original, listener, receive, marker):
    datagrams, described = rtp_by_ffmpeg(listener, original, "-payload_type", 96)
    Path("link.sdp").write_text(re.sub(r"(AVP |rtpmap:|fmtp:)96", r"\g<1>35", described))
    listener.close()
    port, recording = receive("damage", "link.sdp", "kept.mp4", loss=0)
    marks = [each[1] >> 7 if marker is None else marker for each in datagrams]
    replay(
        [b"%c%c%s" % (d[0], m << 7 | 35, d[2:]) for d, m in zip(datagrams, marks, strict=True)],
        port,
    )
    recording.result()
    assert same_pixels(original, "kept.mp4")
    assert np.diff([frame.time for frame in decoded("kept.mp4")]) == pytest.approx([0.04] * 29)


def test_the_pixel_aspect_crosses_a_link_and_lost_sound_is_named(protected, receive, caplog):
    port, repairing = receive("repair", f"rtp://{ANY_PORT}", "out.y4m")
    run("damage", protected, f"rtp://127.0.0.1:{port}", loss=0)
    repairing.result()
    assert b" A4:3 " in Path("out.y4m").read_bytes()[:80]
    assert re.search("left out.*sound", caplog.text)


@pytest.mark.parametrize(
    ("sent_as", "options", "scheme", "complaint"),
    [
        ("rtp", "", "rtp", r"no H.264 parameter sets; give the sender's \.sdp"),
        ("rtp", "-c:v libx265 -preset ultrafast", "rtp", "what comes is H.265"),
        ("rtp", "", "udp", "what comes is H.264 in RTP; write rtp://"),
        ("ts", "", "rtp", "what comes is MPEG-TS; write udp://"),
        ("ts", "-c:v mpeg2video", "udp", "carries mpeg2video; send H.264"),
    ],
)
def test_a_stream_of_no_use_is_named(
    original, listener, receive, sent_as, options, scheme, complaint
):
    if sent_as == "rtp":
        datagrams, _ = rtp_by_ffmpeg(listener, original, *options.split())
    else:
        datagrams = ts_by_ffmpeg(listener, original, *options.split())
    port, repairing = receive("repair", f"{scheme}://{ANY_PORT}", "out.mkv", **{"source.idle": 0.3})
    replay(datagrams, port)
    with pytest.raises(StreamditherError, match=complaint):
        repairing.result()
    assert not list(Path().iterdir())


def test_it_ends_even_without_an_idle_limit(receive, monkeypatch):
    monkeypatch.setattr("streamdither.network.diagnosis.PATIENCE_WITH_WRONG_KIND", 0.1)
    port, repairing = receive("repair", f"rtp://{ANY_PORT}", "out.mkv", **{"source.idle": None})
    replay(20 * [b"telemetry"], port)
    with pytest.raises(StreamditherError, match="in RTP nor MPEG-TS"):
        repairing.result()


@pytest.mark.parametrize(
    ("media", "complaint"),
    [
        ("m=audio 5004 RTP/AVP 0", "describes no video"),
        ("m=video 5004 RTP/AVP 96\na=rtpmap:96 H265/90000", "describes H265"),
        ("m=video 0 RTP/AVP 96\na=rtpmap:96 H264/90000", "no address and port"),
        ("m=video 5004 RTP/SAVP 96\na=rtpmap:96 H264/90000", "unencrypted"),
        (
            "m=video 5004 RTP/AVP 9\na=rtpmap:9 H264/90000\na=fmtp:9 sprop-parameter-sets=A",
            "Base64",
        ),
    ],
)
def test_a_description_of_no_use_is_refused(media, complaint):
    Path("link.sdp").write_text(f"v=0\nc=IN IP4 127.0.0.1\n{media}\n")
    with pytest.raises(StreamditherError, match=complaint):
        read_description(Path("link.sdp"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_description_reads_the_same_however_it_was_saved(encoding):
    sets = b"\x67\x42\x00\x1e", b"\x68\xce"
    Path("link.sdp").write_bytes(session_description("127.0.0.1", 5004, sets).encode(encoding))
    assert read_description(Path("link.sdp")) == ("rtp://127.0.0.1:5004", 96, sets, False)


def test_any_description_is_read_or_refused(original, listener):
    described = rtp_by_ffmpeg(listener, original)[1].encode()
    random, refused = np.random.default_rng(0), 0
    for _ in range(2000):
        words = re.split(rb"\b", described)
        for place in random.integers(len(words), size=3):
            others = b"", b"\n", b"99999", random.bytes(3), words[random.integers(len(words))]
            words[place] = others[random.integers(len(others))]
        Path("link.sdp").write_bytes(b"".join(words))
        try:
            found = read_description(Path("link.sdp"))
        except StreamditherError as error:
            assert "\n" not in str(error)
            refused += 1
        else:
            assert re.fullmatch(r"rtp://\S+:\d+", found.url)
            assert set(map(kind, found.parameter_sets)) <= set(PARAMETER_SETS)
    assert 0 < refused < 2000


def test_parameter_sets_that_cannot_be_read_end_the_run(original, listener, receive, monkeypatch):
    monkeypatch.setattr("streamdither.network.pictures.PATIENCE_WITH_RIGHT_KIND", 0)
    datagrams, described = rtp_by_ffmpeg(listener, original)
    Path("link.sdp").write_text(re.sub(r"(sprop-parameter-sets=.{4})[^,]*", r"\1", described))
    listener.close()
    port, repairing = receive("repair", "link.sdp", "out.mkv", **{"source.idle": None})
    replay(datagrams, port)
    with pytest.raises(StreamditherError, match="cannot be read"):
        repairing.result()


def test_a_description_without_a_pps_does_not_start_the_run(original, listener, receive):
    datagrams, described = rtp_by_ffmpeg(listener, original)
    Path("link.sdp").write_text(re.sub(r"(sprop-parameter-sets=[^,]*,)[^;\s]*", r"\1", described))
    listener.close()
    port, repairing = receive("repair", "link.sdp", "out.mkv", conceal="ffmpeg")
    replay(datagrams, port)
    with pytest.raises(StreamditherError, match=r"no H\.264 parameter sets"):
        repairing.result()


def test_the_pps_that_is_repeated_is_the_latest(listener, monkeypatch):
    """Both halves have one SPS, so the second need bring only its PPS."""
    halves = [
        split_annex_b(make(Path(f"{qp}.h264"), "-an", "-qp", qp, "-bf", 0).read_bytes())
        for qp in (20, 40)
    ]
    units = halves[0] + [unit for unit in halves[1] if kind(unit) != SPS]
    Path("sent.h264").write_bytes(join_annex_b(units))
    monkeypatch.setattr("streamdither.network.pacing.Pacer.wait_for", lambda *_: None)
    run("damage", "sent.h264", f"rtp://{address_of(listener)}", loss=0)
    reader = Depacketiser()
    heard = [unit for each in heard_by(listener) for unit in reader.read(each[12:])]
    Path("heard.h264").write_bytes(join_annex_b(heard))
    assert sum(kind(unit) == SPS for unit in heard) == 3
    assert same_pixels("sent.h264", "heard.h264")


def test_repair_sends_what_ffmpeg_plays(protected, listener):
    dispatch(["repair", str(protected), f"udp://{address_of(listener)}"])
    datagrams = heard_by(listener)
    assert {len(each) % 188 for each in datagrams} == {0} and max(map(len, datagrams)) == 1316
    Path("heard.ts").write_bytes(b"".join(datagrams))
    assert not ffmpeg("-i", "heard.ts", "-f", "null", "-").stderr
    pairs = list(zip(decoded("heard.ts"), decoded(protected), strict=True))
    assert max(np.abs(a.to_ndarray() - b.to_ndarray().astype(int)).mean() for a, b in pairs) < 3
    assert {frame.pict_type for frame, _ in pairs} == {1, 2}, "I and P, so nothing is held back"
    assert has_sound("heard.ts")


def test_frames_keep_coming_while_the_link_is_down(protected, listener, caplog, eventually):
    run("damage", protected, f"rtp://{address_of(listener)}", loss=0)
    datagrams = heard_by(listener)
    stamps = list(dict.fromkeys(each[4:8] for each in datagrams))
    shown, enough = [], threading.Event()

    def encode(node, frame):
        shown.append(frame)
        if len(shown) == 18:
            enough.set()
        return real(node, frame)

    graph = Graph.load("repair-stream")
    graph.set("source.path", f"rtp://{ANY_PORT}")
    graph.set("sink.path", f"rtp://{address_of(listener)}")
    graph.set("source.idle", 2)
    sink = graph.nodes["sink"].type
    real = sink._encoded
    caplog.set_level(logging.INFO, "streamdither")
    with pytest.MonkeyPatch.context() as patch, ThreadPoolExecutor() as threads:
        patch.setattr(sink, "_encoded", encode)
        running = threads.submit(graph.run)
        port = int(eventually(lambda: re.search(r"listening on \S+:(\d+)", caplog.text))[1])
        replay([each for each in datagrams if each[4:8] in stamps[:10]], port)
        assert enough.wait(60)
        replay([each for each in datagrams if each[4:8] in stamps[20:]], port)
        running.result()
    assert all(np.array_equal(shown[9].planes[0], each.planes[0]) for each in shown[10:18])
    assert set(np.diff([frame.time for frame in shown])) == {Fraction(1, 25)}


def test_a_failed_send_is_a_loss(protected, listener, monkeypatch, caplog):
    real, calls, failing = socket.socket.sendto, [], range(5, 9)

    def sendto(*arguments):
        calls.append(None)
        if len(calls) in failing:
            raise OSError(errno.ENETUNREACH, "Network is unreachable")
        return real(*arguments)

    monkeypatch.setattr(socket.socket, "sendto", sendto)
    monkeypatch.setattr("streamdither.network.pacing.Pacer.wait_for", lambda *_: None)
    report = run("damage", protected, f"rtp://{address_of(listener)}", loss=0)["sink"]
    assert (report["lost"], len(heard_by(listener))) == (4, report["packets"] - 4)
    assert caplog.text.count("Network is unreachable") == 1
    failing = range(10**6)
    with pytest.raises(StreamditherError, match="not one packet"):
        run("damage", protected, f"udp://{address_of(listener)}", loss=0)
