"""Runs a method of concealment on H.264 that carries nothing of ours.

FFmpeg's own decoder sees every packet, and its pictures stand for as long as they are exact. In a
chain of P frames each picture from a loss to the next whole keyframe is decoded again, from the
concealed one before it. In any other stream the lost macroblocks are concealed after decoding.
"""

import logging
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import av
import numpy as np

from streamdither.concealment.coded.copy import grey_planes
from streamdither.concealment.coded.guided import CodedPicture
from streamdither.concealment.loop import LoopConcealer
from streamdither.concealment.method import unknown_vectors
from streamdither.concealment.vectors import searched_motion
from streamdither.frame import Mask, Motion, Packets, Plane
from streamdither.h264.alone import decode_alone
from streamdither.h264.decoder import Decoded, is_420, motion_of, planes_of
from streamdither.h264.headers import Sequence, SliceHeader
from streamdither.h264.parameter_sets import ParameterSets
from streamdither.h264.pictures import HeaderReader

log = logging.getLogger(__name__)

AFTER_DECODING = (
    "this H.264 has B-frames or several references, so it is concealed after decoding:"
    " later frames predict from FFmpeg's concealment, and a frame lost whole repeats the last"
)
UNSUPPORTED = "this H.264 is not 8-bit 4:2:0 progressive video, so FFmpeg conceals its losses"
LONGEST_GUESS = 8  # pictures lost whole in a row, after which the last one holds
MOST_WAITING = 64  # pictures that a decoder has not given back; it has dropped any older ones


@dataclass(frozen=True)
class Arrival:
    """The slices of one picture, with what is needed to decode them again."""

    slices: list[bytes]
    header: SliceHeader
    sequence: Sequence
    parameter_sets: list[bytes]

    def decoded_from(self, reference: tuple[Plane, ...]) -> tuple[Decoded, Mask] | None:
        return decode_alone(self.slices, self.header, self.sequence, self.parameter_sets, reference)


@dataclass(frozen=True, eq=False)
class Shown:
    """An uncropped picture."""

    planes: tuple[Plane, ...]
    motion: Callable[[], Motion | None]  # seldom wanted, and dear to find
    is_exact: bool


class Mender:
    """Is told of each picture's packets, and then asked for each picture in the order shown."""

    def __init__(self, concealer: Callable[[], LoopConcealer], counts: Counter[str]) -> None:
        self._new_concealer, self._counts = concealer, counts
        self._headers, self._parameter_sets = HeaderReader(), ParameterSets()
        self._waiting: dict[int, Arrival | None] = {}  # by tag; None if no slice came
        self._tag = self._number = 0
        self._said: set[str] = set()
        self._start(None)

    def _start(self, sequence: Sequence | None) -> None:
        self._sequence, self._concealer = sequence, self._new_concealer()
        self._shown: Shown | None = None
        self._reference: Shown | None = None  # the last that arrived, and may be predicted from
        self._next_frame_num: int | None = None
        self._model: av.VideoFrame | None = None  # whose colours a made-up frame has
        self._guesses = 0

    def note(self, packets: Packets, *, is_new: bool) -> int | None:
        """Returns the tag, which the decoder must hand on as the frame's `pts`.

        The rest of a picture that came in parts has none, since no frame is asked for it.
        """
        self._parameter_sets.note(packets.units)
        headers = [(unit, self._headers.read(unit)) for unit in packets.units]
        if not is_new:
            return None
        slices = {unit: header for unit, header in headers if header}
        arrival, sequence = None, self._headers.sequence
        if slices and sequence:
            first = next(iter(slices.values()))
            arrival = Arrival(list(slices), first, sequence, self._parameter_sets.units)
        self._tag += 1
        self._waiting[self._tag] = arrival
        self._waiting.pop(self._tag - MOST_WAITING, None)
        return self._tag

    def mended(self, frame: av.VideoFrame | None) -> av.VideoFrame | None:
        """For the oldest packets not yet shown, of which the decoder made this or nothing."""
        sequence = self._headers.sequence
        if sequence and sequence.is_chain and self._waiting:
            tag = next(iter(self._waiting))
            arrival = self._waiting.pop(tag)
            if arrival is None:
                return self.guessed()
            if arrival.sequence.is_chain:
                own = frame if frame and frame.pts == tag else None
                return self._in_loop(arrival, own) or frame
        elif frame and (arrival := self._waiting.pop(frame.pts or 0, None)):
            return self._after_decoding(arrival, frame)
        return frame

    def guessed(self) -> av.VideoFrame | None:
        """For a picture of which nothing came. None if the last should be shown again."""
        sequence, shown = self._sequence, self._shown
        if not (sequence and sequence.is_chain and shown) or self._guesses == LONGEST_GUESS:
            return None
        self._guesses += 1
        everything = np.ones((sequence.rows, sequence.columns), np.bool_)
        return self._frame_of(self._conceal(shown.planes, everything, None, shown), sequence)

    def _in_loop(self, arrival: Arrival, frame: av.VideoFrame | None) -> av.VideoFrame | None:
        header, sequence = arrival.header, arrival.sequence
        if sequence != self._sequence:
            self._start(sequence)
        follows = header.frame_num == self._next_frame_num
        reference = self._reference if follows else self._shown
        is_sound = header.is_key or bool(follows and reference and reference.is_exact)
        if frame and is_sound and not frame.is_corrupt and _fits(frame, sequence):
            self._model, shown = frame, self._show(_exact(frame, sequence))
        else:
            before = reference.planes if reference else grey_planes(*sequence.coded_shape)
            found = arrival.decoded_from(before)
            if found is None:
                return self.guessed()
            (decoded, lost), frame = found, None
            shown = self._conceal(decoded.planes, lost, decoded.motion, reference)
            shown = self._shown = replace(shown, is_exact=is_sound and not lost.any())
            self._model = decoded.frame
        if header.is_reference:
            self._reference = shown
        elif reference and not follows:
            self._reference = replace(reference, is_exact=False)
        modulus = sequence.frame_num_modulus
        self._next_frame_num, self._guesses = (header.frame_num + header.is_reference) % modulus, 0
        return frame or self._frame_of(shown, sequence)

    def _after_decoding(self, arrival: Arrival, frame: av.VideoFrame) -> av.VideoFrame:
        sequence = arrival.sequence
        if not (sequence.has_plain_pixels and _fits(frame, sequence)):
            self._say(UNSUPPORTED)
            return frame
        self._say(AFTER_DECODING)
        if sequence != self._sequence:
            self._start(sequence)
        planes, before, self._model = sequence.uncropped(planes_of(frame)), self._shown, frame
        found = frame.is_corrupt and arrival.decoded_from(grey_planes(*sequence.coded_shape))
        lost = found[1] if found else np.zeros((sequence.rows, sequence.columns), np.bool_)
        # The stream's own vectors may point at any picture, so those to the last are searched for.
        earlier = before.planes[0] if before else None

        def motion() -> Motion | None:
            return None if earlier is None else searched_motion(planes[0], earlier, lost)

        if not lost.any():
            self._show(Shown(planes, motion, is_exact=False))
            return frame
        return self._frame_of(self._conceal(planes, lost, motion(), before), sequence)

    def _conceal(
        self, planes: tuple[Plane, ...], lost: Mask, motion: Motion | None, before: Shown | None
    ) -> Shown:
        hints = unknown_vectors(lost.shape)
        if before and (earlier := before.motion()) is not None:
            hints[0] = earlier
        if motion is not None:
            hints[1, ~lost] = motion[~lost]
        previous = before.planes if before else grey_planes(*planes[0].shape)
        picture = CodedPicture(self._number, planes, previous, lost, hints, is_first=not before)
        self._counts["concealed"] += bool(lost.any())
        return self._show(Shown(self._concealer.conceal(picture), lambda: hints[1], is_exact=False))

    def _show(self, shown: Shown) -> Shown:
        self._concealer.remember(self._number, shown.planes)
        self._shown, self._number = shown, self._number + 1
        return shown

    def _frame_of(self, shown: Shown, sequence: Sequence) -> av.VideoFrame:
        assert self._model, "something was decoded before anything is shown"
        samples = np.concatenate(sequence.cropped(shown.planes), axis=None)
        frame = av.VideoFrame.from_ndarray(
            samples.reshape(-1, sequence.width), self._model.format.name
        )
        for name in ("colorspace", "color_range", "color_primaries", "color_trc"):
            setattr(frame, name, getattr(self._model, name))
        return frame

    def _say(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            log.warning(message)


def _fits(frame: av.VideoFrame, sequence: Sequence) -> bool:
    return is_420(frame, (sequence.height, sequence.width))


def _exact(frame: av.VideoFrame, sequence: Sequence) -> Shown:
    motion = partial(motion_of, frame, sequence.rows, sequence.columns)
    return Shown(sequence.uncropped(planes_of(frame)), motion, is_exact=True)
