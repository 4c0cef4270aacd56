"""Sound stays in step, subtitles are kept, and what is dropped is named."""

from pathlib import Path

import av
import numpy as np
import pytest

from streamdither import Graph, StreamditherError

# Two seconds in, the picture turns white and a tone starts.
FLASH = "-f lavfi -i color=black:s=32x32:r=25:d=3,negate=enable=gte(t\\,2)"
BEEP = "-f lavfi -i aevalsrc=gte(t\\,2)*sin(3000*t)/2:s=48000:d=3"
SUBTITLES = "1\n00:00:00,100 --> 00:00:00,300\nEarly\n\n2\n00:00:00,500 --> 00:00:02,500\nGrüße\n"


def flash_and_beep(name):
    with av.open(name) as container:
        flash = next(f.time for f in container.decode(video=0) if f.to_ndarray().flat[0] > 128)
    with av.open(name) as container:
        resampler = av.AudioResampler("fltp", "mono")
        frames = [mono for f in container.decode(audio=0) for mono in resampler.resample(f)]
    samples = np.concatenate([frame.to_ndarray()[0] for frame in frames])
    beep = frames[0].time + np.argmax(np.abs(samples) > 0.1) / frames[0].rate
    return flash, beep, frames[0].time + samples.size / frames[0].rate


def codecs(name):
    with av.open(name) as container:
        return [stream.codec_context.codec.canonical_name for stream in container.streams][1:]


@pytest.mark.parametrize(
    ("given", "name", "codec"),
    [
        ("a.mp4", "b.mp4", "aac"),
        ("a.mp4", "b.mkv", "aac"),
        ("a.mp4", "b.ts", "aac"),
        ("a.mp4", "b.webm", "opus"),
        ("a.mp4", "b.avi", "pcm_s16le"),
        ("-c:a aac a.ts", "b.mp4", "aac"),
        ("-c:a aac a.ts", "b.mkv", "aac"),
        ("-c:a libvorbis a.mkv", "b.mp4", "aac"),
        ("-c:a libvorbis a.mkv", "b.mkv", "vorbis"),
        ("-c:a libopus a.mkv", "b.webm", "opus"),
        ("-c:a ac3 -ac 6 a.mkv", "b.mp4", "aac"),
        ("-c:a pcm_s16le -ar 22050 a.mov", "b.webm", "opus"),
        ("-c:a libmp3lame -ar 11025 a.mkv", "b.mp4", "aac"),
        ("-c:a pcm_s16le a.avi", "b.mkv", "pcm_s16le"),
        ("-output_ts_offset 40 a.mkv", "b.mp4", "aac"),
    ],
)
def test_sound_stays_in_step(ffmpeg, transcode, given, name, codec):
    ffmpeg(f"{FLASH} {BEEP} {given}")
    source = given.split()[-1]
    flash, beep, _ = flash_and_beep(source)
    for settings, end in ({}, 3), ({"start": 1.5, "duration": 1}, 1):
        transcode(source, name, force=True, **settings)
        new_flash, new_beep, new_end = flash_and_beep(name)
        slack = 0.021 if name.endswith("avi") else 0.004  # AVI's frames sit on whole ticks
        assert new_beep - new_flash == pytest.approx(beep - flash, abs=slack)
        assert new_end == pytest.approx(end, abs=0.2)  # encoders pad their last packet
        assert codecs(name) == [codec]


@pytest.mark.parametrize("name", ["b.mp4", "b.mkv", "b.avi"])
@pytest.mark.parametrize(
    ("inputs", "gap"), [(f"-itsoffset 1 {FLASH} {BEEP}", -1), (f"{FLASH} -itsoffset 1 {BEEP}", 1)]
)
def test_a_track_that_starts_late_stays_late(ffmpeg, transcode, name, inputs, gap):
    ffmpeg(f"{inputs} -fps_mode passthrough a.mp4")
    transcode("a.mp4", name)
    flash, beep, _ = flash_and_beep(name)
    assert beep - flash == pytest.approx(gap, abs=0.025)


@pytest.mark.parametrize(
    ("given", "name"), [("a.mkv", "b.mkv"), ("a.mkv", "b.mp4"), ("a.mp4", "b.mp4")]
)
def test_an_encoders_delay_mutes_no_sound_in_the_copy(transcode, given, name):
    """Our own FFmpeg writes the input, since older ones declare no delay for AAC."""
    with av.open(given, "w") as container:
        video = container.add_stream("mpeg4", 25, width=32, height=32)
        sound = container.add_stream("aac", 48_000, layout="mono")
        tone = av.AudioFrame.from_ndarray(np.sin([np.arange(9600, dtype="f")]), "fltp", "mono")
        tone.rate, tone.pts = 48_000, 0
        for stream, frames in (video, [av.VideoFrame(32, 32) for _ in range(5)]), (sound, [tone]):
            for frame in (*frames, None):
                container.mux(stream.encode(frame))

    def opening(name):
        with av.open(name) as container:
            return np.hstack([frame.to_ndarray() for frame in container.decode(audio=0)])[0, :4800]

    transcode(given, name)
    assert np.array_equal(opening(name), opening(given))


def test_recordings_that_were_joined_play_on(ffmpeg, transcode):
    Path("a.ts").write_bytes(2 * ffmpeg(f"{FLASH} {BEEP} -f mpegts -"))
    assert transcode("a.ts", "b.mkv").frames == 150
    assert flash_and_beep("b.mkv")[2] == pytest.approx(6, abs=0.1)


@pytest.mark.parametrize(
    ("given", "name", "codec"),
    [
        ("-c:s srt a.mkv", "b.mkv", "subrip"),
        ("-c:s srt a.mkv", "b.mp4", "mov_text"),
        ("-c:s ass a.mkv", "b.webm", "webvtt"),
        ("-c:s mov_text a.mp4", "b.mkv", "subrip"),
        ("-c:s mov_text a.mp4", "b.mp4", "mov_text"),
    ],
)
def test_subtitles_are_kept_and_cut(ffmpeg, transcode, given, name, codec):
    Path("words.srt").write_text(SUBTITLES, "utf-8")
    ffmpeg(f"{FLASH} -i words.srt -metadata:s:s language=deu {given}")
    transcode(given.split()[-1], name, start=1, duration=1)
    assert codecs(name) == [codec]
    kept = ffmpeg(f"-i {name} -f srt -").decode()
    assert "00:00:00,000 --> 00:00:01,000" in kept
    assert "Grüße" in kept
    assert "Early" not in kept
    with av.open(name) as container:
        assert container.streams.subtitles[0].language == "deu"


def test_every_sound_track_font_and_chapter_is_kept(ffmpeg, transcode):
    Path("font.ttf").write_bytes(b"glyphs")
    Path("tags").write_text(";FFMETADATA1\n[CHAPTER]\nTIMEBASE=1/10\nSTART=20\nEND=30\ntitle=Day\n")
    ffmpeg(
        f"{FLASH} {BEEP} -i tags -map 0 -map 1 -map 1 -map_chapters 2"
        " -attach font.ttf -metadata:s:t mimetype=font/ttf a.mkv"
    )
    transcode("a.mkv", "b.mkv", start=1)
    with av.open("b.mkv") as container:
        assert len(container.streams.audio) == 2
        assert container.streams.attachments[0].data == b"glyphs"
        (chapter,) = container.chapters()
    assert float(chapter["start"] * chapter["time_base"]) == pytest.approx(1, abs=0.01)
    assert chapter["metadata"]["title"] == "Day"


def test_what_is_dropped_is_named(ffmpeg, transcode, caplog):
    Path("words.srt").write_text(SUBTITLES, "utf-8")
    ffmpeg(f"{FLASH} {BEEP} -i words.srt -c:a flac -c:s srt a.mkv")
    transcode("a.mkv", "b.y4m")
    assert "sound (flac), subtitles (subrip)" in caplog.text


def retime(source, sink, **settings):
    graph = Graph()
    graph.add("source", path=source)
    graph.add("retime", **settings)
    graph.add("sink", path=sink, force=True)
    graph.run()


@pytest.mark.parametrize(
    ("sound", "settings", "name", "kept", "reason"),
    [
        (BEEP, {"speed": 2}, "b.mp4", [], "the speed has changed"),
        (BEEP, {"speed": 2}, "b.h264", [], "the output cannot hold it"),
        (BEEP, {"fps": 10}, "b.mp4", ["aac"], None),
        ("", {"speed": 2}, "b.mp4", [], None),
    ],
)
def test_sound_is_left_out_at_another_speed(ffmpeg, caplog, sound, settings, name, kept, reason):
    ffmpeg(f"{FLASH} {sound} a.mp4")
    retime("a.mp4", name, **settings)
    assert codecs(name) == kept
    warnings = [message for message in caplog.messages if "left out" in message]
    assert warnings == ([f"left out, as {reason}: sound (aac)"] if reason else [])


def test_a_clip_at_another_speed_cannot_replace_its_input(ffmpeg):
    ffmpeg(f"{FLASH} a.mp4")
    with pytest.raises(StreamditherError, match="is the input too"):
        retime("a.mp4", "a.mp4", speed=2)
