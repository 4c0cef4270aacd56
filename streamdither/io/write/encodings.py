"""Chooses the codec, its settings and the layout of its pixels for a clip."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from streamdither.arrays import array_of
from streamdither.frame import Clip, Colour, Format, Frame, Plane
from streamdither.io.formats import FileFormat
from streamdither.io.write import dots
from streamdither.io.write.writer import OutputSpec
from streamdither.picture.colour import usual_colour
from streamdither.picture.convert import convert

log = logging.getLogger(__name__)

FFV1_SLICED_SIDE = 64
H264_CRF, H264_WORST_CRF = 18, 51
# The frames that x264 holds to look ahead are most of our memory, so it gets few, and above 1080p
# none, for a file about a quarter larger.
SHORT_LOOKAHEAD = "rc-lookahead=5:sync-lookahead=0"
LARGEST_PICTURE_TO_HOLD = 1920 * 1088
VP9_CRF, VP9_WORST_CRF = 24, 63
JPEG_QUALITY = 90


@dataclass(frozen=True)
class Encoding:
    codec: str
    pixels: str  # FFmpeg's name for the layout
    planes: Callable[[Frame], list[Plane]]
    options: dict[str, str] = field(default_factory=dict)
    colour: Colour | None = None  # for YUV
    even: bool = False  # whether the planes are padded to an even size


def encoding_for(first: Frame, spec: OutputSpec) -> Encoding:
    """Lossless in Matroska, VP9 in WebM, and H.264 in the others."""
    if spec.format.codec != "ffv1":
        return (_vp9 if spec.format.codec == "vp9" else _h264)(first, spec.quality)
    if spec.clip.pixel_aspect != 1 and matroska_keeps_aspect(spec.clip):
        options = {"qp": "0", "preset": "veryfast"}
        return Encoding("libx264", "yuv420p", _yuv(first.colour), options, first.colour)
    return _ffv1(first)


def usual_quality(first: Frame, format: FileFormat) -> int:
    """The `quality` that gives what a lossy format gives without one."""
    if format.codec == "jpeg":
        return JPEG_QUALITY
    is_vp9 = format.codec == "vp9"
    crf, worst = (VP9_CRF, VP9_WORST_CRF) if is_vp9 else (_usual_h264_crf(first), H264_WORST_CRF)
    return round(100 * (worst - crf) / (worst - 1))


def matroska_keeps_aspect(clip: Clip) -> bool:
    """PyAV cannot tell Matroska the pixels' shape. Lossless H.264 can say it, for what it holds."""
    return clip.format is Format.YUV420 and not clip.has_alpha and not _is_odd(clip)


def bgra_of(frame: Frame) -> Plane:
    """Blue, green, red and alpha: the packed colour that FFV1 and libwebp take."""
    pixels = np.empty((frame.height, frame.width, 4), np.uint8)
    pixels[..., 2::-1] = convert(frame, Format.RGB).planes[0]
    pixels[..., 3] = 255 if frame.alpha is None else frame.alpha
    return pixels


def _ffv1(first: Frame) -> Encoding:
    has_alpha = first.alpha is not None
    # Version 3 codes slices in parallel, but a tiny picture or an odd one may not divide so.
    sliced = min(first.width, first.height) >= FFV1_SLICED_SIDE and not _is_odd(first)
    options = {"g": "1"} | ({"level": "3", "slices": "4"} if sliced else {"level": "1"})
    if first.format is Format.YUV420:
        pixels = "yuva420p" if has_alpha else "yuv420p"
        return Encoding("ffv1", pixels, _yuv(first.colour, has_alpha), options, first.colour)
    if first.format is Format.GREY:
        return Encoding("ffv1", "ya8" if has_alpha else "gray", lambda f: [array_of(f)], options)
    return Encoding("ffv1", "bgra" if has_alpha else "bgr0", lambda f: [bgra_of(f)], options)


def _h264(first: Frame, quality: int | None) -> Encoding:
    colour, crf = _delivery_colour(first), _crf(quality, _usual_h264_crf(first), H264_WORST_CRF)
    options = {"crf": str(crf), "preset": "veryfast", "x264-params": SHORT_LOOKAHEAD}
    if first.width * first.height > LARGEST_PICTURE_TO_HOLD:
        options |= {"tune": "zerolatency", "x264-params": ""}
    if first.halftoning:
        del options["crf"]
        options |= dots.x264_options(first, quantiser=crf)
    if first.halftoning and first.halftoning.dot_size % 2 and not _is_grey(first):
        log.info("browsers need one hue for each 2x2 pixels; --dot-size 2 gives each dot its own")

    def planes(frame: Frame) -> list[Plane]:
        if dots.is_black_and_white(frame):
            luma, *chroma = dots.overshooting_planes(frame, crf)
        else:
            luma, *chroma = convert(frame, Format.YUV420, colour).planes
        if _is_odd(frame):  # scaling to an even size would smear the dots
            luma = np.pad(luma, ((0, frame.height % 2), (0, frame.width % 2)), "edge")
        return [luma, *chroma]

    return Encoding("libx264", "yuv420p", planes, options, colour, even=True)


def _usual_h264_crf(first: Frame) -> int:
    return dots.usual_quantiser(first) if first.halftoning else H264_CRF


def _vp9(first: Frame, quality: int | None) -> Encoding:
    colour, has_alpha = _delivery_colour(first), first.alpha is not None
    options = {"crf": str(_crf(quality, VP9_CRF, VP9_WORST_CRF)), "row-mt": "1"}
    options |= {"deadline": "realtime", "cpu-used": "6"}
    pixels = "yuva420p" if has_alpha else "yuv420p"
    return Encoding("libvpx-vp9", pixels, _yuv(colour, has_alpha), options, colour)


def _yuv(colour: Colour, has_alpha: bool = False) -> Callable[[Frame], list[Plane]]:
    def planes(frame: Frame) -> list[Plane]:
        yuv = convert(frame, Format.YUV420, colour).planes
        return [*yuv, _alpha(frame)] if has_alpha else [*yuv]

    return planes


def _delivery_colour(first: Frame) -> Colour:
    """Limited range, and where there is a choice the matrix that even a careless player takes."""
    if first.format is Format.YUV420:
        return replace(first.colour, full_range=False)
    return usual_colour(first.width, first.height)


def _crf(quality: int | None, usual: int, worst: int) -> int:
    # 0 would be lossless, which takes a profile of H.264 that browsers do not play.
    return usual if quality is None else round(worst - (worst - 1) * quality / 100)


def _alpha(frame: Frame) -> Plane:
    if frame.alpha is None:
        return np.full((frame.height, frame.width), 255, np.uint8)
    return frame.alpha


def _is_odd(picture: Frame | Clip) -> bool:
    return bool(picture.width % 2 or picture.height % 2)


def _is_grey(frame: Frame) -> bool:
    if frame.palette is not None:
        return bool((frame.palette == frame.palette[:, :1]).all())
    return frame.format is Format.GREY
