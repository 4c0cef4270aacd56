"""Sender, relay, receiver and the `ffmpeg` command, as processes on loopback."""

import json
import shutil
import signal
import socket
import subprocess
from contextlib import suppress

import av
import numpy as np
import pytest

from streamdither.cli.main import dispatch
from streamdither.errors import StreamditherError
from streamdither.graph.graph import Graph
from streamdither.h264.units import SPS, kind, split_annex_b
from streamdither.metrics.psnr import psnr
from streamdither.network.rtp import RtpPacket

FRAMES = 50


def lumas(path):
    with av.open(path) as container:
        return [frame.to_ndarray()[: frame.height] for frame in container.decode(video=0)]


def send(path, url):
    dispatch(["damage", str(path), url, "--loss", "0"])


def url_of(bound):
    return "rtp://{}:{}".format(*bound.getsockname())


@pytest.fixture(scope="module")
def clip(tmp_path_factory, media):
    path = tmp_path_factory.mktemp("link") / "clip.y4m"
    graph = Graph()
    graph.add("source", path=media / "bunny.mp4", fps=25, duration=FRAMES / 25)
    graph.add("scale", width=320, height=176)
    graph.add("sink", path=path)
    graph.run()
    return path


@pytest.fixture(scope="module")
def protected(clip):
    path = clip.with_suffix(".h264")
    dispatch(["protect", str(clip), str(path)])
    return path


def test_each_packet_is_one_unit_of_the_stream(clip, protected, listener, start, tmp_path):
    start("protect", clip, url_of(listener), "--sdp", "link.sdp").finish()
    listener.setblocking(False)
    packets = []
    with suppress(BlockingIOError):
        while True:
            packets.append(RtpPacket.parse(listener.recv(2000)))

    def pictures_and_copies(units):
        return [unit for unit in units if kind(unit) < SPS]

    sent = [packet.payload for packet in packets]
    assert pictures_and_copies(sent) == pictures_and_copies(split_annex_b(protected.read_bytes()))
    assert sum(kind(unit) == SPS for unit in sent) >= 2
    assert set(np.diff([packet.sequence for packet in packets]) % 2**16) == {1}
    ends = [packet.timestamp for packet in packets if packet.ends_frame]
    assert list(np.diff(ends) % 2**32) == [3600] * (FRAMES - 1)
    assert f"m=video {listener.getsockname()[1]} RTP/AVP 96" in (tmp_path / "link.sdp").read_text()


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="the ffmpeg command is not installed")
def test_ffmpeg_plays_the_stream_from_its_description(listener, start, tmp_path):
    flags = ("--sdp", "link.sdp", "--keyint", 15, "--set", "source.size=160x120")
    sender = start("protect", "pattern", url_of(listener), *flags)
    sender.until((tmp_path / "link.sdp").exists)
    listener.close()  # the port is ffmpeg's from here on
    line = "ffmpeg -v error -protocol_whitelist file,udp,rtp -analyzeduration 1M"
    line += " -localaddr 127.0.0.1 -i link.sdp -frames:v 20 played.y4m"
    subprocess.run(line.split(), cwd=tmp_path, stdin=subprocess.DEVNULL, timeout=120, check=True)
    sender.process.send_signal(signal.SIGINT)
    sender.finish()
    with av.open("testsrc2=size=160x120", format="lavfi") as pattern:
        bars = next(pattern.decode(video=0)).to_ndarray()[:120]
    played = lumas(tmp_path / "played.y4m")
    assert len(played) == 20
    assert np.median(np.abs(played[-1].astype(int) - bars)) <= 2
    assert not np.array_equal(played[0], played[-1])


def test_the_receiver_repairs_what_a_relay_loses(clip, protected, start, tmp_path):
    receiver = start("repair", "rtp://127.0.0.1:0", "live.y4m", "--idle", 2)
    loss = ("--loss", "10%", "--seed", "1")
    relay = start("damage", "rtp://127.0.0.1:0", receiver.url(), *loss, "--idle", 2)
    send(protected, relay.url())
    relay.finish()
    receiver.finish()
    assert 5 < float(relay.says(r"lost \d+ of \d+ packets \(([\d.]+)%")[1]) < 15

    def quality(path):
        return np.mean(list(map(psnr, lumas(clip), lumas(path))))

    dispatch(["damage", str(protected), str(tmp_path / "unrepaired.h264"), *loss])
    assert len(lumas(tmp_path / "live.y4m")) == FRAMES
    assert quality(tmp_path / "live.y4m") > quality(protected) - 0.5
    # With a keyframe every second this loss costs a plain decoder 3 dB, so no more can be won.
    assert quality(tmp_path / "live.y4m") > quality(tmp_path / "unrepaired.h264") + 2


def test_the_receiver_outlives_strays_and_a_restart(protected, start, tmp_path):
    receiver = start("repair", "rtp://127.0.0.1:0", "out.mkv", "--idle", 5, "--report", "r.json")
    for _ in range(2):
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as stray:
            stray.sendto(b"hello", ("127.0.0.1", int(receiver.url().rpartition(":")[2])))
        send(protected, receiver.url())
    receiver.finish()
    link = json.loads((tmp_path / "r.json").read_text())["nodes"]["source"]
    assert (link["senders"], link["strays"], link["lost"]) == (2, 2, 0)
    assert np.array_equal(lumas(tmp_path / "out.mkv"), 2 * lumas(protected))


@pytest.mark.parametrize(
    "url", ["rtp://127.0.0.1", "rtp://:5", "rtp://127.0.0.1:99999", "rtp://127.0.0.1:x", "rtp://["]
)
def test_a_bad_address_is_refused(url):
    graph = Graph()
    graph.add("rtp-source", url=url)
    graph.add("decode")
    graph.add("sink", path="never.mkv")
    with pytest.raises(StreamditherError, match="write rtp://HOST:PORT"):
        graph.run()


@pytest.mark.parametrize("name", ["protect", "repair", "dither"])
def test_a_protocol_that_cannot_be_sent_is_named(name, protected):
    with pytest.raises(StreamditherError, match=r"cannot send to srt://.*rtp:// or udp://"):
        dispatch([name, str(protected), "srt://127.0.0.1:5004"])


def test_a_port_in_use_gets_one_line(listener, command, tmp_path):
    refused = command("repair", url_of(listener), tmp_path / "out.mkv")
    assert (refused.returncode, refused.stderr.count("\n")) == (1, 1)
    assert "give a free port" in refused.stderr
    assert not list(tmp_path.iterdir())
