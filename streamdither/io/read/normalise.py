"""Turns whatever a decoder gives into our frames, the way a player would show it."""

import struct
from fractions import Fraction

import numpy as np
from av.video.frame import VideoFrame
from av.video.reformatter import Colorspace, Interpolation, VideoReformatter

from streamdither.cores import usable_cores
from streamdither.frame import (
    MATRIX_BY_CODE,
    ChromaSiting,
    Clip,
    Colour,
    ColourMatrix,
    Format,
    Frame,
    Plane,
)
from streamdither.io.ffmpeg import BT2020_CODE, FULL, LIMITED, samples_of
from streamdither.io.read.settings import ReadSettings
from streamdither.limits import check_frame_size
from streamdither.picture.colour import usual_colour
from streamdither.picture.orientation import Orientation
from streamdither.picture.tonemap import HLG, PQ, ToneMap

SWSCALE_MATRICES = {
    "bt601": Colorspace.ITU601,
    "bt709": Colorspace.ITU709,
    "bt2020": Colorspace.BT2020,
}
PLAIN_420 = ("yuv420p", "yuvj420p", "yuva420p")
ACCURATE = Interpolation.BILINEAR | Interpolation.ACCURATE_RND | Interpolation.FULL_CHR_H_INT


class Normaliser:
    """Makes frames of one size and format, which `clip` describes, from a decoder's frames."""

    def __init__(
        self,
        first: VideoFrame,
        settings: ReadSettings,
        *,
        pixel_aspect: Fraction = Fraction(1),
        matrix: ColourMatrix | None = None,  # for a container whose word on it FFmpeg does not read
        siting: ChromaSiting = "left",
        alpha_may_be_unused: bool = False,  # the decoder makes an alpha plane for any file
        as_stored: bool = False,  # leave any turn or mirror to the caller
    ) -> None:
        self._settings = settings
        self._untagged = matrix or usual_colour(first.width, first.height).matrix
        self._alpha_may_be_unused = alpha_may_be_unused
        self._orientation = Orientation() if as_stored else orientation_of(first)
        self._tone_map = _tone_map_for(first)
        self._pixels, self._alpha = VideoReformatter(), VideoReformatter()
        model = self._upright(first)
        self.clip = settings.shape(
            Clip(
                model.width,
                model.height,
                model.format,
                colour=model.colour,
                pixel_aspect=1 / pixel_aspect if self._orientation.transposed else pixel_aspect,
                has_alpha=model.alpha is not None,
                chroma_siting="centre" if first.format.is_rgb else siting,
            )
        )

    def __call__(self, decoded: VideoFrame) -> Frame:
        """The picture alone: its number and time are for the caller to give."""
        return self._settings.conform(self._upright(decoded), self.clip)

    def _upright(self, decoded: VideoFrame) -> Frame:
        check_frame_size(decoded.width, decoded.height)
        return self._orientation.apply(self._unpack(decoded))

    def _unpack(self, decoded: VideoFrame) -> Frame:
        layout = decoded.format
        if layout.has_palette:
            return _indexed(decoded)
        channels = [component for component in layout.components if not component.is_alpha]
        alpha = self._alpha_of(decoded) if len(channels) < len(layout.components) else None
        colour = self._colour_of(decoded, grey=len(channels) == 1)

        def as_planes(format: str, *, full_range: bool = True) -> VideoFrame:
            matrix = None if layout.is_rgb else SWSCALE_MATRICES[colour.matrix]
            return self._pixels.reformat(
                decoded,
                format=format,
                src_colorspace=matrix,
                dst_colorspace=matrix,
                src_color_range=FULL if colour.full_range else LIMITED,
                dst_color_range=FULL if full_range else LIMITED,
                interpolation=ACCURATE,
                threads=usable_cores(),
            )

        if self._tone_map:
            planes = as_planes("gbrp10le").planes
            green, blue, red = (samples_of(plane, dtype=np.uint16) for plane in planes)
            return Frame((self._tone_map(red, green, blue),), Format.RGB, alpha=alpha)
        if len(channels) == 1:
            return Frame((samples_of(as_planes("gray").planes[0]),), Format.GREY, alpha=alpha)
        full_chroma = layout.chroma_width(2) == layout.chroma_height(2) == 2
        if layout.is_rgb or (full_chroma and self._settings.format is not Format.YUV420):
            return Frame((samples_of(as_planes("rgb24").planes[0], 3),), Format.RGB, alpha=alpha)
        plain = layout.name in PLAIN_420
        yuv = decoded if plain else as_planes("yuv420p", full_range=colour.full_range)
        samples = tuple(samples_of(plane) for plane in yuv.planes[:3])
        return Frame(samples, Format.YUV420, colour=colour, alpha=alpha)

    def _colour_of(self, decoded: VideoFrame, *, grey: bool) -> Colour:
        layout = decoded.format
        full_unless_tagged = grey or layout.name.startswith("yuvj")
        full = decoded.color_range == FULL or (
            full_unless_tagged and decoded.color_range != LIMITED
        )
        return Colour(MATRIX_BY_CODE.get(decoded.colorspace, self._untagged), full or layout.is_rgb)

    def _alpha_of(self, decoded: VideoFrame) -> Plane | None:
        alpha: Plane
        if decoded.format.name == "yuva420p":
            alpha = samples_of(decoded.planes[3])
        else:
            rgba = self._alpha.reformat(
                decoded, format="rgba", interpolation=ACCURATE, threads=usable_cores()
            )
            alpha = samples_of(rgba.planes[0], 4)[..., 3].copy()
        return None if self._alpha_may_be_unused and alpha.min() == 255 else alpha


def _indexed(decoded: VideoFrame) -> Frame:
    indices = samples_of(decoded.planes[0])
    argb = np.frombuffer(memoryview(decoded.planes[1]), np.uint32)
    palette = (argb[:, None] >> np.array([16, 8, 0])).astype(np.uint8)
    opacity = (argb >> 24).astype(np.uint8)
    alpha = opacity[indices] if opacity[: int(indices.max()) + 1].min() < 255 else None
    return Frame((indices,), Format.INDEXED, palette=palette, alpha=alpha)


def _tone_map_for(first: VideoFrame) -> ToneMap | None:
    wide_gamut = first.color_primaries == BT2020_CODE
    # 8-bit 4:2:0 must stay exact, since it may carry a copy. Its wide gamut travels as a tag.
    if first.color_trc not in (PQ, HLG) and (not wide_gamut or first.format.name in PLAIN_420):
        return None
    levels = first.side_data.get("CONTENT_LIGHT_LEVEL")
    peak_nits = struct.unpack_from("I", bytes(levels))[0] if levels else None
    return ToneMap(first.color_trc, wide_gamut=wide_gamut, peak_nits=peak_nits)


def orientation_of(decoded: VideoFrame) -> Orientation:
    matrix = decoded.side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return Orientation()
    # The stored pixel (p, q) is shown at (a p + c q, b p + d q).
    a, b, _, c, d = struct.unpack_from("5i", bytes(matrix))
    return Orientation(True, c < 0, b < 0) if abs(b) > abs(a) else Orientation(False, a < 0, d < 0)
