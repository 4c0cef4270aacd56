"""Plays a GIF as browsers do. FFmpeg and Pillow differ from them in delays and in clearing."""

import struct
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import accumulate
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np
from PIL import Image

from streamdither.errors import StreamditherError, blaming
from streamdither.frame import Box, Clip, Format, Frame, Origin, Plane
from streamdither.io.read.pipe import Pipe
from streamdither.io.read.reader import ClipReader
from streamdither.io.read.settings import ReadSettings
from streamdither.io.timeline import TimedPicture, delay_in_browsers, nominal_rate
from streamdither.limits import check_frame_size

EXTENSION, IMAGE, TRAILER = b"!,;"
CONTROL, APPLICATION = 0xF9, 0xFF
LOOP_NAMES = (b"\x0bNETSCAPE2.0\x03\x01", b"\x0bANIMEXTS1.0\x03\x01")
HAS_COLOUR_TABLE, INTERLACED = 0x80, 0x40
CLEAR, RESTORE = 2, (3, 4)  # disposals; an early draft of the standard had 4
PIECE = 2**16  # bytes
PROBED_FRAMES = 48  # for the nominal rate


@dataclass(frozen=True)
class _StoredImage:
    """One image of the file, still compressed."""

    box: Box
    interlaced: bool
    colours: bytes
    data: bytes
    disposal: int
    delay: Fraction
    transparent: int | None

    def draw_on(self, canvas: Plane) -> None:
        """Raises ValueError if it is corrupt."""
        settings = (self.data[0], self.interlaced, -1)
        indices = Image.frombytes("L", self.box[2:], self.data[1:], "gif", settings)
        table = np.full((256, 4), 255, np.uint8)
        table[:, :3] = np.frombuffer(self.colours.ljust(768, b"\0"), np.uint8).reshape(256, 3)
        under = canvas.view(np.uint32)[..., 0][self.box.slices()]
        symbols = np.asarray(indices)[: len(under), : under.shape[1]]
        drawn = True if self.transparent is None else symbols != self.transparent
        np.copyto(under, table.view(np.uint32).take(symbols), where=drawn)


class GifReader(ClipReader[Plane]):
    """Its pictures are RGBA. A pipe is first read to its end, since any frame may bring holes."""

    def __init__(self, source: Path | Pipe, settings: ReadSettings) -> None:
        self._path = source if isinstance(source, Path) else None
        self._name, self._settings = str(self._path or "standard input"), settings
        self._plays, self._corrupt, self._is_whole = 1, 0, False
        self.rereadable = self._path is not None
        with blaming(self._name), ExitStack() as resources:
            opened = self._path.open("rb") if self._path else TemporaryFile()  # noqa: SIM115
            self._file = resources.enter_context(opened)
            if isinstance(source, Pipe):
                self._file.writelines(iter(lambda: source.read(PIECE), b""))
            self._describe()
            resources.pop_all()

    def _describe(self) -> None:
        length, seconds, delays, uncovers = 0, Fraction(0), [], False
        for image in self._images():
            if not length:  # browsers make room for the first image
                left, top, width, height = image.box
                self._size = max(self._screen[0], left + width), max(self._screen[1], top + height)
            length, seconds = length + 1, seconds + image.delay
            delays += [image.delay] * (length < PROBED_FRAMES)
            uncovers |= image.disposal in (CLEAR, *RESTORE)
        if not length:
            raise StreamditherError("it has no picture that can be decoded")
        check_frame_size(*self._size)
        holed = (shown.picture[..., 3].min() == 0 for shown in self.pictures(Fraction(0)))
        has_alpha = any(holed) if uncovers else bool(next(holed))
        self.seconds = seconds
        rate = nominal_rate([], [Fraction(0), *accumulate(delays[:-1] or delays)])
        clip = Clip(*self._size, Format.RGB, rate, length, has_alpha=has_alpha, still=length == 1)
        origin = Origin(self._path) if self._path else None
        self.clip = self._settings.shape(replace(clip, plays=self._plays, origin=origin))

    def pictures(self, start: Fraction) -> Iterator[TimedPicture[Plane]]:
        canvas, time = np.zeros((*self._size[::-1], 4), np.uint8), Fraction(0)
        self._corrupt = 0
        for image in self._images():
            picture = canvas.copy()
            try:
                check_frame_size(image.box.width, image.box.height)
                image.draw_on(picture)
            except ValueError:
                self._corrupt += 1
            yield TimedPicture(picture, time, image.delay)
            time += image.delay
            if image.disposal == CLEAR:
                canvas = picture.copy()
                canvas[image.box.slices()] = 0
            elif image.disposal not in RESTORE:
                canvas = picture

    def frame(self, picture: Plane) -> Frame:
        alpha = np.ascontiguousarray(picture[..., 3])
        frame = Frame((picture[..., :3],), Format.RGB, alpha=None if alpha.all() else alpha)
        return self._settings.conform(frame, self.clip)

    def damage(self) -> str | None:
        faults = [f"{self._corrupt} of its frames cannot be decoded"] * bool(self._corrupt)
        faults += [f"it is cut off after {float(self.seconds or 0):.2f} s"] * (not self._is_whole)
        return f"{self._name} is damaged: {', and '.join(faults)}" if faults else None

    def close(self) -> None:
        self._file.close()

    def _images(self) -> Iterator[_StoredImage]:
        self._file.seek(len(b"GIF89a"))
        with suppress(EOFError):
            *self._screen, flags = self._unpack("<2HBxx")
            shared, control = self._colour_table(flags), (0, 0, 0)
            # Stray bytes between blocks are passed over.
            while (kind := self._unpack("B")[0]) != TRAILER:
                if kind == EXTENSION:
                    [label], body = self._unpack("B"), self._sub_blocks()
                    if label == CONTROL and len(body) > 5:
                        control = struct.unpack_from("<xBHB", body)
                    elif label == APPLICATION and body.startswith(LOOP_NAMES):
                        repeats = int.from_bytes(body[14:16], "little")
                        self._plays = repeats and repeats + 1
                elif kind == IMAGE:
                    yield self._image(shared, *control)
                    control = (0, 0, 0)
            self._is_whole = True

    def _image(self, shared: bytes, control: int, ticks: int, transparent: int) -> _StoredImage:
        *place, flags = self._unpack("<4HB")
        return _StoredImage(
            Box(*place),
            interlaced=bool(flags & INTERLACED),
            colours=self._colour_table(flags) or shared,
            data=self._take(1) + self._sub_blocks(),
            disposal=control >> 2 & 7,
            delay=delay_in_browsers(Fraction(ticks, 100)),
            transparent=transparent if control & 1 else None,
        )

    def _colour_table(self, flags: int) -> bytes:
        return self._take(6 << (flags & 7)) if flags & HAS_COLOUR_TABLE else b""

    def _sub_blocks(self) -> bytes:
        """With the byte that gives each one's length."""
        parts = []
        while (length := self._take(1)) != b"\0":
            parts += [length, self._take(length[0])]
        return b"".join(parts) + length

    def _unpack(self, layout: str) -> tuple[int, ...]:
        return struct.unpack(layout, self._take(struct.calcsize(layout)))

    def _take(self, size: int) -> bytes:
        if len(taken := self._file.read(size)) < size:
            raise EOFError
        return taken
