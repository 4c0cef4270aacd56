"""Input comes out as a player shows it."""

from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image, ImageCms, ImageOps

from streamdither.arrays import array_of
from streamdither.frame import Format
from streamdither.picture.convert import convert
from streamdither.picture.tonemap import HLG, PQ, ToneMap


def rgb(frame):
    return convert(frame, Format.RGB).planes[0].astype(int)


def noise(*shape):
    return np.random.default_rng(0).integers(0, 256, shape, np.uint8)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("format", ["auto", "yuv420"])
def test_exif_orientations(read, bars, orientation, format):
    exif = Image.Exif()
    exif[0x0112] = orientation
    Image.fromarray(bars[0]).save("photo.jpg", exif=exif, quality=95)
    clip, (frame,) = read("photo.jpg", format=format)
    with Image.open("photo.jpg") as stored:
        shown = np.asarray(ImageOps.exif_transpose(stored))
    assert (clip.height, clip.width, clip.still) == (*shown.shape[:2], True)
    assert np.abs(rgb(frame) - shown).mean() < 3


@pytest.mark.parametrize("turns", range(4))
@pytest.mark.parametrize("mirrored", [False, True])
def test_rotated_and_mirrored_video(read, turns, mirrored):
    picture = noise(6, 10)
    with av.open("phone.mov", "w") as container:
        stream = container.add_stream("png", 25, width=10, height=6)
        stream.codec_context.pix_fmt = "gray"
        stream.codec_context.sample_aspect_ratio = Fraction(2)
        stream.set_display_rotation(90 * turns, hflip=mirrored)
        container.mux(stream.encode(av.VideoFrame.from_ndarray(picture, "gray")))
        container.mux(stream.encode(None))
    clip, (frame,) = read("phone.mov")
    assert np.array_equal(frame.planes[0], np.rot90(picture, turns)[:, :: -1 if mirrored else 1])
    assert clip.pixel_aspect == (Fraction(1, 2) if turns % 2 else 2)


@pytest.mark.parametrize(
    ("pixels", "matrix", "range_", "format"),
    [
        ("yuv420p", "bt709", "tv", Format.YUV420),
        ("yuv420p", "bt709", "pc", Format.YUV420),
        ("yuv420p", "smpte170m", "tv", Format.YUV420),
        ("yuv420p10le", "bt2020nc", "tv", Format.YUV420),
        ("yuv422p10le", "bt709", "pc", Format.YUV420),
        ("yuv444p", "bt709", "tv", Format.RGB),
        ("yuv444p16le", "smpte170m", "pc", Format.RGB),
        ("gbrp16le", "rgb", "pc", Format.RGB),
    ],
)
def test_matrices_ranges_and_depths(ffmpeg, read, bars, pixels, matrix, range_, format):
    picture, inside = bars
    Image.fromarray(picture).save("bars.png")
    scale = f"scale=out_range={range_}"
    if matrix != "rgb":
        scale += f":out_color_matrix={matrix.removesuffix('nc')}"
    ffmpeg(
        f"-i bars.png -vf {scale}:flags=accurate_rnd -pix_fmt {pixels} -colorspace {matrix}"
        f" -color_range {range_} -c:v ffv1 bars.mkv"
    )
    clip, (frame,) = read("bars.mkv")
    assert clip.format is frame.format is format
    assert np.abs(rgb(frame) - picture)[inside].max() <= 2


@pytest.mark.parametrize(("size", "matrix"), [("720x576", "bt601"), ("1280x720", "bt709")])
def test_untagged_video_gets_the_matrix_of_its_size(ffmpeg, read, size, matrix):
    ffmpeg(f"-f lavfi -i color=s={size} -frames 1 plain.y4m")
    assert read("plain.y4m")[0].colour.matrix == matrix


@pytest.mark.parametrize(
    ("transfer", "grey", "white"), [("smpte2084", 0.38, 0.58), ("arib-std-b67", 0.38, 0.75)]
)
def test_hdr_looks_natural_and_is_tagged_as_sdr(ffmpeg, read, transcode, transfer, grey, white):
    """The signals are BT.2408's for an 18% grey card and for white paper."""
    luma = np.rint(64 + 876 * np.repeat([0, grey, white, 1], 16))
    planes = np.concatenate([np.tile(luma, 16), np.full(2 * 8 * 32, 512)]).astype("<u2")
    ffmpeg(
        f"-f rawvideo -pix_fmt yuv420p10le -s 64x16 -i - -vf setparams=color_trc={transfer}"
        ":color_primaries=bt2020:colorspace=bt2020nc -c:v ffv1 hdr.mkv",
        planes.tobytes(),
    )
    tones = rgb(read("hdr.mkv")[1][0])[8, 8::16]
    assert np.ptp(tones, axis=1).max() <= 1
    assert tones[:, 1].tolist() == pytest.approx([0, 101, 229, 255], abs=5)
    transcode("hdr.mkv", "sdr.mp4")
    with av.open("sdr.mp4") as container:
        frame = next(container.decode(video=0))
    assert (frame.color_trc, frame.color_primaries) == (1, 1)


@pytest.mark.parametrize("transfer", [PQ, HLG])
def test_tone_mapping_never_darkens_a_brighter_grey(transfer):
    ramp = np.arange(1024, dtype=np.uint16)[None]
    tones = ToneMap(transfer, wide_gamut=True)(ramp, ramp, ramp)[0, :, 1].astype(int)
    assert set(np.diff(tones)) == {0, 1}


def test_the_wide_gamut_is_converted_as_the_standard_says():
    def decode(signal):
        return np.where(signal <= 0.04045, signal / 12.92, ((signal + 0.055) / 1.055) ** 2.4)

    wide_from_narrow = [(0.6274, 0.3293, 0.0433), (0.0691, 0.9195, 0.0114), (0.0164, 0.088, 0.8956)]
    codes = np.random.default_rng(0).integers(0, 1024, (3, 1, 500), np.uint16)
    light = (np.linalg.inv(wide_from_narrow) @ decode(codes[:, 0] / 1023)).T.clip(0, 1)
    plain = np.where(light <= 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)
    assert np.abs(ToneMap(1, wide_gamut=True)(*codes)[0] - 255 * plain).max() <= 1


def test_interlacing_is_undone_frame_for_frame(ffmpeg, read):
    def combing(frames):
        luma = np.array([frame.planes[0] for frame in frames], float)
        return np.abs(2 * luma[:, 1:-1] - luma[:, 2:] - luma[:, :-2]).mean()

    ffmpeg(
        "-f lavfi -i smptebars=s=64x48:r=50:d=2 -vf scroll=h=0.05,tinterlace=4,setfield=tff"
        " -flags +ildct+ilme -crf 5 -g 10 combed.mp4"
    )
    whole, combed = read("combed.mp4")[1], read("combed.mp4", deinterlace=False)[1]
    assert [frame.time for frame in whole] == [Fraction(index, 25) for index in range(50)]
    assert combing(whole) < combing(combed) / 3
    assert np.array_equal(read("combed.mp4", start=0.8)[1][0].planes[0], whole[20].planes[0])


def test_a_change_of_size_is_fitted_to_the_first(ffmpeg, read):
    sizes = ["64x48", "128x96", "48x48"]
    parts = [ffmpeg(f"-f lavfi -i color=white:s={size} -frames 3 -f h264 -") for size in sizes]
    Path("call.h264").write_bytes(b"".join(parts))
    lit = [rgb(frame).min(axis=2) > 240 for frame in read("call.h264")[1]]
    assert [mask.shape for mask in lit] == [(48, 64)] * 9
    assert [mask.sum() for mask in lit[::3]] == [64 * 48, 64 * 48, 48 * 48]


@pytest.mark.parametrize(
    ("mode", "name", "format"),
    [
        ("1", "a.png", Format.GREY),
        ("1", "a.pbm", Format.GREY),
        ("L", "a.pgm", Format.GREY),
        ("P", "a.png", Format.INDEXED),
        ("P", "a.gif", Format.INDEXED),
        ("RGB", "a.bmp", Format.RGB),
        ("CMYK", "a.tif", Format.RGB),
        ("CMYK", "a.jpg", Format.RGB),
    ],
)
def test_images_arrive_exact(read, mode, name, format):
    Image.fromarray(noise(9, 13, 3)).convert(mode).save(name)
    clip, (frame,) = read(name)
    with Image.open(name) as image:
        assert np.array_equal(rgb(frame), image.convert("RGB"))
    assert (clip.format, frame.format, clip.has_alpha) == (format, format, False)


@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB", "RGBA"])
def test_an_image_is_known_by_its_content(read, mode):
    image = Image.fromarray(noise(9, 13, 4)).convert("RGB" if mode == "P" else mode).convert(mode)
    image.save("download", "PNG")
    clip, (frame,) = read("download")
    assert clip.still
    assert np.array_equal(
        array_of(convert(frame, Format.RGB))[..., :3], np.array(image.convert("RGB"))
    )


@pytest.mark.parametrize("name", ["deep.png", "deep.pgm", "deep.tif"])
def test_sixteen_bit_grey(read, name):
    Image.fromarray(np.array([[0, 257 * 100, 65535]], np.uint16)).save(name)
    assert read(name)[1][0].planes[0].tolist() == [[0, 100, 255]]


def test_a_colour_profile_is_applied(read):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    swapped = profile.replace(b"rXYZ", b"?XYZ").replace(b"bXYZ", b"rXYZ").replace(b"?XYZ", b"bXYZ")
    renamed = swapped.replace("sRGB".encode("utf-16-be"), "sBGR".encode("utf-16-be"))
    Image.new("RGB", (2, 2), (255, 0, 0)).save("tagged.png", icc_profile=renamed)
    assert rgb(read("tagged.png")[1][0])[0, 0].tolist() == pytest.approx([0, 0, 255], abs=2)


@pytest.mark.parametrize(
    "output",
    ["a.png", "-c:v libvpx-vp9 -pix_fmt yuva420p -lossless 1 a.webm", "-c:v qtrle a.mov", "a.apng"],
)
def test_alpha_is_kept_or_laid_on_a_colour(ffmpeg, read, output):
    picture = np.zeros((16, 16, 4), np.uint8)
    picture[:, 8:, 3] = 255
    Image.fromarray(picture).save("cutout.png")
    name = output.split()[-1]
    ffmpeg(f"-loop 1 -i cutout.png -frames {1 if name == 'a.png' else 2} {output}")
    clip, frames = read(name)
    assert clip.has_alpha
    assert np.array_equal(frames[-1].alpha, picture[..., 3])
    orange = (255, 136, 0)
    for settings, ground in (
        ({"background": "f80"}, orange),
        ({"background": orange}, orange),
        ({"format": "yuv420"}, 255),
    ):
        clip, frames = read(name, **settings)
        assert not clip.has_alpha
        assert frames[0].alpha is None
        assert np.abs(rgb(frames[0])[0, 0] - ground).max() <= 2
        assert rgb(frames[0])[0, -1].max() <= 2
