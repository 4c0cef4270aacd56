"""x264, set up for a packet network: small slices, one reference, and no delay."""

import av
import numpy as np

from streamdither.errors import StreamditherError
from streamdither.frame import Clip, Plane
from streamdither.h264.headers import (
    MACROBLOCK,
    MOST_MACROBLOCKS,
    MOST_MACROBLOCKS_ACROSS,
    PADDING_IDENTIFIERS,
)
from streamdither.h264.units import SEI, kind, split_annex_b

MATRICES = {"bt601": "smpte170m", "bt709": "bt709", "bt2020": "bt2020nc"}
# The slowest preset that keeps up on one core, by the most pixels in a frame.
PRESETS = ((480 * 270, "slower"), (960 * 540, "medium"), (1280 * 720, "faster"))
FASTEST_PRESET = "veryfast"
PEAK = 1.5  # times the mean bit rate
BUFFER = 7  # frames at the mean bit rate, which bounds a keyframe
LEAST_BUFFER = 24  # kilobits; in much less, x264 starts with a flat picture and underspends


class Encoder:
    """Turns each 4:2:0 picture into its NAL units at once. Odd sizes grow by a pixel."""

    def __init__(
        self, clip: Clip, bitrate: int, keyint: int, slice_size: int, slice_macroblocks: int
    ) -> None:
        columns, rows = (-(-side // MACROBLOCK) for side in (clip.width, clip.height))
        if max(columns, rows) > MOST_MACROBLOCKS_ACROSS or columns * rows > MOST_MACROBLOCKS:
            raise StreamditherError(
                f"H.264 cannot hold {clip.width}x{clip.height}; scale it to 8192x4320 or less"
            )
        kilobits = max(round(bitrate / 1000), 1)
        aspect = clip.pixel_aspect.limit_denominator(1000)
        settings = {
            "bitrate": kilobits,
            "vbv-maxrate": round(PEAK * kilobits),
            "vbv-bufsize": max(round(BUFFER * kilobits / clip.rate), LEAST_BUFFER),
            "ratetol": 0.1,  # so that even a short clip meets its rate
            "qcomp": 0.1,  # nearly the same bits for every frame, as a link carries them
            "qpmin": 8,  # below this, one macroblock of noise can outgrow a packet
            "keyint": keyint,
            "scenecut": 0,  # receivers number the frames by the keyframes' fixed rhythm
            "ref": 1,
            "weightp": 0,  # it would refer to the one reference twice
            "slice-max-size": slice_size,
            "slice-max-mbs": slice_macroblocks,
            "sliced-threads": 0,
            "psy": 0,  # spend bits on fidelity, which later frames and repairs build on
            "aq-mode": 0,
            "colormatrix": MATRICES[clip.colour.matrix],
            "fullrange": "on" if clip.colour.full_range else "off",
            "sar": f"{aspect.numerator}/{aspect.denominator}",
            "sps-id": PADDING_IDENTIFIERS.get((clip.width % 2, clip.height % 2), 0),
        }
        pixels = clip.width * clip.height
        self._context = av.CodecContext.create("libx264", "w")
        self._context.width = clip.width + clip.width % 2
        self._context.height = clip.height + clip.height % 2
        self._context.pix_fmt = "yuv420p"
        self._context.framerate = clip.rate
        self._context.time_base = 1 / clip.rate
        self._context.thread_count = 1  # the output would depend on it
        self._context.options = {
            "preset": next((name for most, name in PRESETS if pixels <= most), FASTEST_PRESET),
            "tune": "zerolatency",
            "x264-params": ":".join(f"{name}={value}" for name, value in settings.items()),
        }
        self._count = 0

    def encode(self, planes: tuple[Plane, ...]) -> list[bytes]:
        luma, *chroma = planes
        if luma.shape != (self._context.height, self._context.width):
            luma = np.pad(luma, [(0, length % 2) for length in luma.shape], mode="edge")
        samples = np.concatenate([luma, *chroma], axis=None).reshape(-1, self._context.width)
        frame = av.VideoFrame.from_numpy_buffer(samples, format="yuv420p")
        frame.pts, self._count = self._count, self._count + 1
        coded = b"".join(map(bytes, self._context.encode(frame)))
        # x264's one SEI unit lists its options, and is larger than a small packet.
        return [unit for unit in split_annex_b(coded) if kind(unit) != SEI]
