"""Names are names, and a fault gets one line and harms nothing."""

import os
import re
import shutil
import struct
import subprocess
import sys
import zlib
from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image

from streamdither.errors import StreamditherError
from streamdither.frame import Colour, Format, Frame
from streamdither.picture.convert import convert

MOVING = "-f lavfi -i testsrc2=s=160x96:r=25:d=4"
COPY = '[[node]]\ntype = "source"\n[[node]]\ntype = "sink"\n'
on_posix = pytest.mark.skipif(os.name != "posix", reason="it needs POSIX names, pipes or limits")


def greys(*levels):
    return [Frame((np.full((16, 16), level, np.uint8),), Format.GREY) for level in levels]


def levels(frames):
    return [frame.planes[0].flat[0] for frame in frames]


def listing():
    return sorted(path.name for path in Path().iterdir())


@pytest.fixture
def copy(tmp_path_factory):
    """The command line that copies IN to OUT."""
    pipeline = tmp_path_factory.mktemp("pipeline") / "copy.toml"
    pipeline.write_text(COPY)
    return [sys.executable, "-m", "streamdither", "run", str(pipeline)]


@on_posix
@pytest.mark.parametrize("suffix", [".mkv", ".png"])
@pytest.mark.parametrize(
    "stem", ["two words", "12:30", "concat:a|b", "pipe:0", "50%done", "a%20d", "клип 猫", "[a]*?"]
)
def test_odd_names_are_only_names(read, write, stem, suffix):
    write(stem + suffix, greys(7, 9))
    assert listing() == [stem + suffix]
    assert levels(read(stem + suffix)[1]) == [7, 9]


def test_a_file_that_exists_is_not_a_pattern(read, write):
    write("a%d.png", greys(1, 2))
    Image.new("L", (4, 4), 99).save("a%d.png")
    assert levels(read("a%d.png")[1]) == [99]


@pytest.mark.parametrize("name", ["a%d.gif", "a%d.jpg", "a%d.sgi"])
def test_ffmpeg_does_not_take_a_name_for_a_pattern(read, name):
    Image.new("RGB", (8, 8)).save("a1" + name[3:])
    more = {"save_all": True, "append_images": [Image.new("RGB", (16, 16), "red")]}
    Image.new("RGB", (16, 16)).save(name, **(more if name.endswith("gif") else {}))
    assert read(name, format="yuv420")[0].width == 16


def test_tags_in_a_legacy_code_page(ffmpeg, read):
    ffmpeg(f"{MOVING} -frames 2 -metadata title=cafe a.mp4")
    Path("a.mp4").write_bytes(Path("a.mp4").read_bytes().replace(b"cafe", b"caf\xe9"))
    assert len(read("a.mp4")[1]) == 2


@pytest.mark.parametrize("name", ["shots", "shots/take%d.png", "shots/take*.png"])
def test_sequences_are_read_in_natural_order(read, name):
    Path("shots").mkdir()
    for number in 10, 2, 1:
        Image.new("L", (8, 8), number).save(f"shots/take{number}.png")
    Path("shots/notes.txt").write_text("not a frame")
    Path("shots/._take1.png").write_text("nor is this")
    clip, frames = read(name, fps=10)
    assert (levels(frames), clip.length) == ([1, 2, 10], 3)
    assert [frame.time * 10 for frame in frames] == [0, 1, 2]


def test_a_sequence_holds_the_colour_and_alpha_of_any_member(read):
    Image.new("L", (8, 8), 9).save("1.png")
    Image.new("RGBA", (16, 16), (255, 0, 0, 255)).save("2.png")
    Image.new("RGBA", (8, 8)).save("3.png")
    frames = read(".")[1]
    assert [frame.planes[0][-1, -1].tolist() for frame in frames[:2]] == [[9] * 3, [255, 0, 0]]
    assert [frame.alpha.max() for frame in frames] == [255, 255, 0]


def test_numbered_files_appear_together_or_not_at_all(read, write, caplog):
    write("f%03d.pbm", greys(0, 255, 0))
    assert listing() == ["f001.pbm", "f002.pbm", "f003.pbm"]
    with pytest.raises(StreamditherError, match="--force"):
        write("f%03d.pbm", greys(255))
    with pytest.raises(StreamditherError, match="black and white"):
        write("f%03d.pbm", greys(255, 100), force=True)
    assert (levels(read("f%03d.pbm")[1]), len(listing())) == ([0, 255, 0], 3)
    write("f%03d.pbm", greys(255), force=True)
    assert "f002.pbm and any after it" in caplog.text


def test_numbered_y4m_files_each_hold_one_frame(media, transcode):
    transcode(media / "bunny.mp4", "f%03d.y4m", duration=0.08)
    assert [Path(name).read_bytes().count(b"FRAME\n") for name in listing()] == [1, 1]


@pytest.mark.parametrize("name", ["a.mkv", "a.png", "a%d.png"])
def test_the_input_is_never_the_output(write, transcode, name):
    write(name, greys(1))
    with pytest.raises(StreamditherError, match="is the input too"):
        transcode(name, name, force=True)


@on_posix
def test_y4m_passes_through_pipes(write, copy):
    planes = [np.arange(size, dtype=np.uint8).reshape(-1, side) for size, side in ((15, 5), (6, 3))]
    write("a.y4m", [Frame((*planes, planes[1]), Format.YUV420, colour=Colour("bt709"))] * 3)
    given = Path("a.y4m").read_bytes()
    assert subprocess.run([*copy, "-", "-"], input=given, capture_output=True).stdout == given


@on_posix
def test_a_closed_pipe_gets_one_line(ffmpeg, copy):
    ffmpeg(f"{MOVING} a.y4m")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*copy, "a.y4m", "-"], **pipes) as process:
        process.stdout.read(100)
        process.stdout.close()
        assert b"Traceback" not in process.stderr.read()
    assert process.returncode


@on_posix
@pytest.mark.parametrize("name", ["b.mp4", "b.mkv", "b.y4m", "b.gif", "b.png"])
def test_a_full_disk_harms_nothing(ffmpeg, transcode, name):
    import resource

    ffmpeg(f"{MOVING} -f lavfi -i sine=d=4 a.mp4")
    transcode("a.mp4", name, duration=0.1)
    before, limits = Path(name).read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, limits[1]))
    try:
        with pytest.raises(StreamditherError, match=f"cannot write {name}: File too large"):
            transcode("a.mp4", name, force=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (listing(), Path(name).read_bytes()) == (["a.mp4", name], before)


@pytest.mark.parametrize(
    "output", ["-movflags faststart a.mp4", "a.mkv", "a.avi", "a.ts", "a.y4m", "a.gif", "a.apng"]
)
def test_a_cut_off_video_gives_what_is_there(ffmpeg, read, caplog, output):
    ffmpeg(f"{MOVING} {output}")
    path = Path(output.split()[-1])
    whole = read(path)[1]
    assert not caplog.text
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2 + 100])
    frames = read(path)[1]
    assert 25 < len(frames) < 65
    assert np.array_equal(frames[20].planes[0], whole[20].planes[0])
    assert f"{path} is damaged" in caplog.text


@pytest.mark.parametrize("name", ["a.mov", "a.webm", "a.avi"])
def test_a_cut_of_a_few_bytes_is_noticed(ffmpeg, read, caplog, name):
    ffmpeg(f"{MOVING} -frames 3 -movflags faststart {name}")
    Path(name).write_bytes(Path(name).read_bytes()[:-9])
    assert len(read(name)[1]) >= 2
    assert "it is cut off after" in caplog.text


@pytest.mark.parametrize("format", ["matroska", "avi", "mp4 -movflags empty_moov"])
def test_a_file_that_was_written_live_is_not_cut_off(ffmpeg, read, caplog, format):
    Path("live").write_bytes(ffmpeg(f"{MOVING} -frames 3 -f {format} -"))
    assert len(read("live")[1]) == 3
    assert not caplog.text


def test_theora_repeats_its_last_picture_to_the_end(ffmpeg, read, caplog):
    ffmpeg("-f lavfi -i smptebars=s=96x64:r=10:d=1 -f lavfi -i sine=d=1 a.ogv")
    last = read("a.ogv")[1][-1]
    assert (last.time + last.duration, caplog.text) == (1, "")


def test_a_cut_off_animated_webp_gives_its_whole_frames(read, caplog):
    first, *rest = (Image.new("L", (8, 8), level) for level in (10, 20, 30))
    first.save("a.webp", save_all=True, append_images=rest, lossless=True)
    Path("a.webp").write_bytes(Path("a.webp").read_bytes()[:-9])
    assert levels(read("a.webp")[1]) == [10, 20]
    assert "cut off after frame 2" in caplog.text


def test_an_unreadable_image_leaves_its_neighbour_on_screen(read, write, caplog):
    write("%d.png", greys(1, 2, 3, 4))
    Path("1.png").write_bytes(b"")
    Path("3.png").write_bytes(Path("3.png").read_bytes()[:30])
    assert levels(read("%d.png")[1]) == [2, 2, 2, 4]
    assert "1.png (and 1 more) cannot be read" in caplog.text


def test_a_sequence_that_only_ffmpeg_reads(ffmpeg, read, write):
    write("a.y4m", greys(10, 200))
    ffmpeg("-i a.y4m %d.dpx")
    assert levels(read("%d.dpx")[1]) == [10, 200]


def test_a_misnamed_file_is_known_by_its_first_bytes(ffmpeg, read, transcode):
    first, second = (Image.new("L", (8, 8), level) for level in (10, 20))
    first.save("download", "WEBP", save_all=True, append_images=[second], lossless=True)
    assert levels(read("download")[1]) == [10, 20]
    ffmpeg(f"{MOVING} -f lavfi -i sine -t 0.1 -f mp4 a.gif")
    transcode("a.gif", "b.mkv")
    assert ffmpeg("-i b.mkv -f s16le -")


def test_an_icon_gives_its_largest_size(read):
    Image.new("RGB", (32, 32)).save("a.ico")
    assert read("a.ico")[0].width == 32


@pytest.mark.parametrize("name", ["b.mp4", "b.mkv"])
def test_corrupt_sound_is_left_out_and_counted(ffmpeg, transcode, caplog, name):
    ffmpeg(f"{MOVING} -f lavfi -i sine -t 0.4 -c:a aac a.ts")
    contents = bytearray(Path("a.ts").read_bytes())
    pes = contents.rindex(b"\0\0\1\xc0")
    contents[contents.index(b"\xff\xf1", pes + 14)] = 0
    Path("a.ts").write_bytes(contents)
    assert transcode("a.ts", name).frames == 10
    assert "left out 1 corrupt packet of sound" in caplog.text


def test_sound_goes_on_after_a_wild_timestamp(ffmpeg, transcode, caplog):
    ffmpeg(f"{MOVING} -f lavfi -i sine -t 0.4 -c:a aac a.flv")
    with av.open("a.flv") as container:
        places = [packet.pos for packet in container.demux(audio=0) if packet.size]
    contents = bytearray(Path("a.flv").read_bytes())
    contents[places[5] + 4] = 9  # ten minutes late
    Path("a.flv").write_bytes(contents)
    transcode("a.flv", "b.mkv")
    with av.open("b.mkv") as container:
        assert container.duration < av.time_base
        assert sum(packet.size > 0 for packet in container.demux(audio=0)) == len(places) - 1
    assert "left out 1 corrupt packet" in caplog.text


def test_ogg_that_has_lost_any_page_keeps_its_length(ffmpeg, transcode):
    ffmpeg("-f lavfi -i smptebars=s=96x64:r=10:d=1 -f lavfi -i sine=d=1 a.ogv")
    clean, lengths = Path("a.ogv").read_bytes(), []
    for page in list(re.finditer(b"OggS", clean))[3:]:  # the first ones describe the picture
        contents = bytearray(clean)
        contents[page.start() + 22] ^= 1  # its checksum
        Path("a.ogv").write_bytes(contents)
        try:
            transcode("a.ogv", "b.mkv", force=True)
        except StreamditherError as error:
            assert "cannot write" not in str(error)
            continue
        with av.open("b.mkv") as container:
            lengths.append(container.duration / av.time_base)
    assert max(lengths) == pytest.approx(1, abs=0.1)


def test_y4m_says_how_ffmpeg_gets_its_colours_right(ffmpeg, write, caplog):
    caplog.set_level("INFO")
    red = Frame((np.full((2, 2, 3), (191, 0, 0), np.uint8),), Format.RGB)
    write("a.y4m", [convert(red, Format.YUV420, Colour("bt709"))])
    shown = ffmpeg(f"{caplog.text.split('`')[1]} -i a.y4m -f rawvideo -pix_fmt rgb24 -")
    assert list(shown[:3]) == pytest.approx([191, 0, 0], abs=2)


def test_corrupt_frames_are_counted(ffmpeg, read, caplog):
    ffmpeg(f"{MOVING} -g 10 a.mp4")
    contents = bytearray(Path("a.mp4").read_bytes())
    middle = len(contents) // 2
    contents[middle : middle + 2000] = bytes(2000)
    Path("a.mp4").write_bytes(contents)
    frames = read("a.mp4")[1]
    assert len(frames) > 85
    assert frames[-1].time * 25 == 99
    assert "frames were corrupt" in caplog.text


@pytest.mark.parametrize("name", ["a.jpg", "a.png"])
@pytest.mark.parametrize("format", ["auto", "yuv420"])
def test_a_cut_off_image_gives_what_is_there(read, media, caplog, name, format):
    with Image.open(media / "astronaut.jpg") as image:
        image.save(name)
    top = convert(read(name, format=format)[1][0], Format.RGB).planes[0][:64]
    Path(name).write_bytes(Path(name).read_bytes()[: Path(name).stat().st_size // 2])
    left = convert(read(name, format=format)[1][0], Format.RGB).planes[0][:64]
    assert np.abs(left - top.astype(int)).mean() < 1
    assert f"{name} is damaged" in caplog.text


def test_sound_alone_is_refused_and_cover_art_is_not_video(ffmpeg, read, media):
    shutil.copy(media / "astronaut.jpg", "cover.jpg")
    ffmpeg("-f lavfi -i sine=d=0.2 plain.m4a")
    ffmpeg("-i plain.m4a -i cover.jpg -map 0 -map 1 -c:v copy covered.mp3")
    for name in "plain.m4a", "covered.mp3":
        with pytest.raises(StreamditherError, match="only sound"):
            read(name)


def png_header(width, height):
    body = b"IHDR" + struct.pack(">2I5B", width, height, 8, 0, 0, 0, 0)
    header = struct.pack(">I", 13) + body + struct.pack(">I", zlib.crc32(body))
    return b"\x89PNG\r\n\x1a\n" + header + bytes(4) + b"IDAT"


@pytest.mark.parametrize(
    ("name", "contents", "fault"),
    [
        ("a.mp4", None, "does not exist"),
        ("a.mp4", b"", "is empty"),
        ("a.mp4", b"<html>not found</html>", "as a video or an image"),
        ("a.mp4", b"\0\0\0\x10ftypisom\0\0\0\0\0\0\1\0mdat" + bytes(99), "index is missing"),
        ("a.png", b"<html>not found</html>", "a.png"),
        ("a.txt", b"Dear reader,\n" * 500, "not a video"),
        ("a.y4m", b"YUV4MPEG2 W16 H16 F25:1\n", "no picture"),
        ("a.y4m", b"YUV4MPEG2 W90000 H90000 F25:1\nFRAME\n", "too large"),
        ("a.png", png_header(30_000, 30_000), "too large"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_bad_input_gets_one_line_and_leaves_nothing(transcode, name, contents, fault):
    if contents is not None:
        Path(name).write_bytes(contents)
    before = listing()
    with pytest.raises(StreamditherError, match=fault) as raised:
        transcode(name, "out.mkv")
    assert "\n" not in str(raised.value)
    assert listing() == before


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.gif", "a.png", "a.avi", "a.tif", "a.webp"])
def test_flipped_bytes_give_frames_or_one_line(write, transcode, name):
    random = np.random.default_rng(0)
    frames = [Frame((random.integers(0, 256, (16, 16), np.uint8),), Format.GREY) for _ in range(3)]
    write(name, frames[: 1 if name[2:] in ("tif", "webp") else 3])
    clean, outcomes = np.fromfile(name, np.uint8), set()
    for _ in range(25):
        contents = clean.copy()
        contents[random.integers(0, clean.size, 2)] = random.integers(0, 256, 2)
        contents.tofile(name)
        try:
            outcomes.add(transcode(name, "out.mkv", force=True).frames > 0)
        except StreamditherError as error:
            assert "\n" not in str(error)
    assert outcomes == {True}
