"""Nodes that prepare a picture for halftoning: its geometry and its tone."""

import logging
import re
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import partial

from streamdither.errors import StreamditherError
from streamdither.frame import Box, Clip, Format, Frame, Needs
from streamdither.graph import options
from streamdither.graph.node import Node
from streamdither.limits import MAX_SIDE, check_frame_size
from streamdither.picture.aspect import is_stretched, largest_box, shape_of, size_in_square_pixels
from streamdither.picture.orientation import Orientation

log = logging.getLogger(__name__)

FRAMES_SAMPLED = 16  # for auto-contrast
BOX = re.compile(r"(\d{1,9})[x\N{MULTIPLICATION SIGN}](\d{1,9})(?:\+(\d{1,9})\+(\d{1,9}))?")


def _box_as_text(value: object) -> str:
    written = BOX.fullmatch("".join(str(value).lower().split()))
    if not written or not int(written[1]) or not int(written[2]):
        raise StreamditherError(f"{value!r} is not a box; write WxH+X+Y, as in 640x480+100+0")
    return written[0]


def _quarter_turn(value: object) -> int:
    degrees = options.integer(0, "", least=-360, most=360).parse(value)
    if degrees % 90:
        raise StreamditherError(f"{value} is not a quarter turn; give 90, 180 or 270")
    return degrees % 360


class _Filter(Node):
    """Changes each frame by itself, and the clip's samples in the same way."""

    chunkable = True
    _changes: tuple[Callable[[Frame], Frame], ...] = ()

    def input_needs(self) -> Needs:
        return self.output_needs

    def _changing(self, clip: Clip, change: Callable[[Frame], Frame]) -> Clip:
        """Add a step, whose result `clip` describes."""
        self._changes += (change,)
        self.independent_frames = True
        if (sample := clip.sample) is None:
            return clip
        return replace(clip, sample=lambda count: map(change, sample(count)))

    def _in_rgb(self, clip: Clip) -> Clip:
        from streamdither.picture.convert import convert

        return self._changing(replace(clip, format=Format.RGB), partial(convert, format=Format.RGB))

    def process(self, frame: Frame) -> Frame:
        for change in self._changes:
            frame = change(frame)
        return frame


class Scale(_Filter):
    """Crop, turn and resize the picture, in that order, and make its pixels square."""

    name = "scale"
    width = options.integer(
        None, "width in pixels; alone, it keeps the shape", least=1, most=MAX_SIDE
    )
    height = options.integer(
        None, "height in pixels; alone, it keeps the shape", least=1, most=MAX_SIDE
    )
    shrink = options.integer(None, "divide the size by this, taking exact means", least=1, most=64)
    longest = options.integer(
        None, "if no size is given, shrink until no side is longer", least=1, most=MAX_SIDE
    )
    fit = options.choice(
        "stretch",
        "given both sides: show it all between bars, fill them and cut the rest, or distort it",
        among=("contain", "cover", "stretch"),
    )
    background = options.colour(
        "the bars' colour; otherwise clear if the picture has transparency, white around an image,"
        " and black around video"
    )
    crop: options.Option[str | None] = options.Option(
        None, "keep only this part of the input", "WxH+X+Y, or WxH for the middle", _box_as_text
    )
    rotate = options.Option(0, "turn clockwise", "0, 90, 180 or 270 degrees", _quarter_turn)
    flip = options.choice(None, "mirror, after any turn", among=("horizontal", "vertical", "both"))
    resample = options.choice(
        "smooth", "how to resize; nearest keeps pixel art crisp", among=("smooth", "nearest")
    )
    square = options.flag(True, "make the pixels square even if no size is given")

    def open(self, clip: Clip) -> Clip:
        if self.shrink and (self.width or self.height):
            raise StreamditherError("give either shrink or a width and height, not both")
        if self.fit != "stretch" and not (self.width and self.height):
            raise StreamditherError(f"fit {self.fit} needs both a width and a height")
        if self.crop:
            clip = self._cropped(clip, _box_in(clip, self.crop))
        if (turn := Orientation.of(self.rotate, self.flip)) != Orientation():
            # The last chroma sample of an odd side covers one pixel, and must not come first.
            if clip.format is Format.YUV420 and (clip.width % 2 or clip.height % 2):
                clip = self._in_rgb(clip)
            clip = self._changing(turn.describe(clip), turn.apply)
        if self._changes:
            clip = replace(clip, within_bars=None)
        if self.shrink:
            clip = self._shrunk(clip, self.shrink)
        elif self.square or self.width or self.height or self.longest:
            clip = self._fitted(clip)
        if self._changes and clip.halftoning:
            raise StreamditherError("scaling would smear the dots; put it before the halftone")
        return clip

    def _cropped(self, clip: Clip, box: Box) -> Clip:
        from streamdither.picture.geometry import crop

        if (box.width, box.height) == (clip.width, clip.height):
            return clip
        if clip.format is Format.YUV420 and (box.left % 2 or box.top % 2):
            clip = self._in_rgb(clip)
        clip = replace(clip, width=box.width, height=box.height, within_bars=None)
        return self._changing(clip, partial(crop, box=box))

    def _shrunk(self, clip: Clip, factor: int) -> Clip:
        from streamdither.picture.convert import shrink

        width, height = -(-clip.width // factor), -(-clip.height // factor)
        if (width, height) == (clip.width, clip.height):
            return clip
        format = Format.RGB if clip.format is Format.INDEXED else clip.format
        clip = replace(clip, width=width, height=height, format=format, within_bars=None)
        return self._changing(clip, partial(shrink, factor=factor))

    def _fitted(self, clip: Clip) -> Clip:
        width, height = self._size_for(clip)
        shape, grid = shape_of(clip), 2 if clip.format is Format.YUV420 else 1
        if self.fit == "contain":
            box = largest_box(shape, width, height, grid)
            return self._between_bars(self._resized(clip, *box[2:]), box, width, height)
        if self.fit == "cover":
            stored_shape = Fraction(width, height) / clip.pixel_aspect
            clip = self._cropped(clip, largest_box(stored_shape, clip.width, clip.height, grid))
        elif (
            self.width
            and self.height
            and "fit" not in self.settings
            and is_stretched(shape, width, height)
        ):
            log.info("this size changes the picture's shape; --fit contain or --fit cover keeps it")
        return self._resized(clip, width, height)

    def _size_for(self, clip: Clip) -> tuple[int, int]:
        step = 2 if self.output_needs.even_size else 1
        size = size_in_square_pixels(clip, self.width, self.height, step)
        if self.longest and not (self.width or self.height) and max(size) > self.longest:
            longest = max(self.longest // step, 1) * step
            width, height = (longest, None) if size[0] >= size[1] else (None, longest)
            size = size_in_square_pixels(clip, width, height, step)
            log.info("scaled to %dx%d; --width chooses another size", *size)
        check_frame_size(*size)
        return size

    def _resized(self, clip: Clip, width: int, height: int) -> Clip:
        from streamdither.picture.convert import resize
        from streamdither.picture.geometry import resize_by_nearest

        dpi = clip.dpi and clip.dpi * max(float(clip.pixel_aspect), 1)
        clip = replace(clip, pixel_aspect=Fraction(1), dpi=dpi)
        if (width, height) == (clip.width, clip.height):
            return clip
        smooth = self.resample == "smooth"
        # Only RGB and grey are weighted by their alpha, which keeps unseen colours out.
        bleeds = clip.format is Format.YUV420 and clip.has_alpha
        if smooth and (clip.format is Format.INDEXED or bleeds):
            clip = self._in_rgb(clip)
        change = partial(resize if smooth else resize_by_nearest, width=width, height=height)
        return self._changing(replace(clip, width=width, height=height, within_bars=None), change)

    def _between_bars(self, clip: Clip, box: Box, width: int, height: int) -> Clip:
        from streamdither.picture.background import BLACK, WHITE, between_bars

        if (width, height) == (clip.width, clip.height):
            return clip
        colour = self.background or (WHITE if clip.still else BLACK)
        if clip.format is Format.INDEXED or (clip.format is Format.GREY and len(set(colour)) > 1):
            clip = self._in_rgb(clip)
        opacity = 255 if self.background else 0
        change = partial(between_bars, box=box, size=(width, height), colour=colour, alpha=opacity)
        return self._changing(replace(clip, width=width, height=height, within_bars=box), change)


def _box_in(clip: Clip, written: str) -> Box:
    width, height, *corner = map(int, re.findall(r"\d+", written))
    left, top = corner or ((clip.width - width) // 2, (clip.height - height) // 2)
    if min(left, top) < 0 or left + width > clip.width or top + height > clip.height:
        raise StreamditherError(
            f"crop: {written} reaches outside the picture, which is {clip.width}x{clip.height}"
        )
    return Box(left, top, width, height)


class Adjust(_Filter):
    """Change brightness, contrast, gamma and sharpness."""

    name = "adjust"
    brightness = options.number(0.0, "added to every tone, where white is 1", least=-1, most=1)
    contrast = options.number(1.0, "multiplies each tone's distance from mid-grey", most=10)
    gamma = options.number(
        1.0, "above 1 lightens the mid-tones, below 1 darkens", least=0.1, most=10
    )
    auto_contrast = options.flag(False, "first stretch the tones to reach from black to white")
    sharpen = options.number(0.0, "how much to sharpen; try 1 for a small panel", most=10)

    def open(self, clip: Clip) -> Clip:
        self._box = clip.within_bars
        if self.sharpen:
            from streamdither.picture.tone import sharpen

            clip = self._in_rgb(clip) if clip.format is Format.INDEXED else clip
            sharpening = partial(self._within_bars, partial(sharpen, amount=self.sharpen))
            clip = self._changing(replace(clip, halftoning=None), sharpening)
        if (self.brightness, self.contrast, self.gamma) == (0, 1, 1) and not self.auto_contrast:
            return clip
        halftoning = clip.halftoning if clip.format is Format.INDEXED else None
        bending = partial(self._within_bars, self._curve_for(clip))
        clip = self._changing(replace(clip, halftoning=halftoning), bending)
        self.independent_frames = bool(clip.sample or not self.auto_contrast)
        return clip

    def _curve_for(self, clip: Clip) -> Callable[[Frame], Frame]:
        from streamdither.picture.geometry import crop
        from streamdither.picture.tone import ToneCurve, ToneRange

        curve = partial(ToneCurve, self.brightness, self.contrast, self.gamma)
        if not self.auto_contrast:
            return curve().apply
        if clip.sample:  # one curve for the whole clip, so that nothing pumps
            frames = clip.sample(1 if clip.still else FRAMES_SAMPLED)
            box = self._box or Box(0, 0, clip.width, clip.height)
            return curve(*ToneRange(crop(frame, box) for frame in frames).points()).apply
        so_far = ToneRange()

        def following(frame: Frame) -> Frame:
            so_far.follow(frame)
            return curve(*so_far.points()).apply(frame)

        return following

    def _within_bars(self, change: Callable[[Frame], Frame], frame: Frame) -> Frame:
        """Bars keep the colour that was asked for."""
        from streamdither.picture.geometry import crop, paste

        if self._box is None:
            return change(frame)
        return paste(change(crop(frame, self._box)), frame, self._box)
