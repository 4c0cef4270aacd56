"""Two decoders: one that waits until it can be exact, and one that cannot wait.

The exact decoder is only ever given whole frames, in order, so it needs no repair; after a loss
it stands still until FEC has rebuilt what is missing, and then catches up. Meanwhile the
draft decoder shows what it can. It starts from the last exact picture, and each concealed
picture is fed back to it, so that later frames predict from the repair and not from the damage.
"""

from dataclasses import dataclass

import numpy as np

from streamdither.carriers.stream.assembly import Assembly, PartialPicture
from streamdither.carriers.stream.message import DELAY, LONGEST_WINDOW, Setup
from streamdither.concealment.coded.copy import grey_planes
from streamdither.concealment.coded.guided import CodedPicture
from streamdither.concealment.loop import MOST_REDRAFTED, LoopConcealer
from streamdither.concealment.method import unknown_vectors
from streamdither.frame import Mask, Motion, Plane
from streamdither.h264.decoder import ChainDecoder, Decoded


@dataclass(frozen=True, eq=False)
class OutputPicture:
    """An uncropped picture, and how it came about."""

    frame: int
    planes: tuple[Plane, ...]
    exact: bool
    decoded: Decoded | None = None
    lost: Mask | None = None  # the macroblocks that were concealed
    guessed_motion: Motion | None = None
    held: int = 0  # frames since it last changed, in an outage

    @property
    def motion(self) -> Motion | None:
        if self.guessed_motion is None and self.decoded:
            return self.decoded.motion
        return self.guessed_motion


class DualDecoder:
    """Makes the picture for each frame in turn. Without a concealer, FFmpeg conceals."""

    def __init__(self, assembly: Assembly, setup: Setup, concealer: LoopConcealer | None) -> None:
        self._assembly, self._concealer = assembly, concealer
        sequence = assembly.sequence
        self._exact_decoder = ChainDecoder(sequence, (setup.sequence, setup.picture))
        self._draft_decoder = ChainDecoder(sequence, (setup.sequence, setup.picture))
        self._draft_reference: OutputPicture | None = None  # what it would predict from
        self._grey = grey_planes(*sequence.coded_shape)
        self._exact_frame = -1  # the last that the exact decoder reached
        self._fresh: Decoded | None = None  # its picture, until that has been put to use
        self._shown: OutputPicture | None = None

    def can_be_exact(self, frame: int) -> bool:
        """Decode exactly as far as possible, up to `frame`, and say whether that reached it."""
        assembly = self._assembly
        recent = range(frame, max(self._exact_frame, frame - LONGEST_WINDOW), -1)
        keyframes = (n for n in recent if assembly.is_key(n) and assembly.is_whole(n))
        for number in range(next(keyframes, self._exact_frame + 1), frame + 1):
            if not assembly.is_whole(number):
                break
            decoded = self._exact_decoder.decode(assembly.pictures[number].units())
            if decoded is None:
                del assembly.pictures[number]  # whole by its checksums, yet not H.264
                break
            self._exact_frame, self._fresh = number, decoded
        assembly.forget_before(max(self._exact_frame, frame - LONGEST_WINDOW))
        return self._exact_frame == frame

    def show(self, frame: int) -> OutputPicture:
        """The best picture that can be made now. Frames are asked for in order."""
        self.can_be_exact(frame)
        shown = self._shown or OutputPicture(frame - 1, self._grey, exact=False)
        if self._fresh and frame - self._exact_frame <= MOST_REDRAFTED:
            shown = OutputPicture(self._exact_frame, self._fresh.planes, True, self._fresh)
            self._remember(shown)
        while shown.frame < frame:
            shown = self._draft(shown.frame + 1, shown)
            self._remember(shown)
        self._shown, self._fresh = shown, None
        return shown

    def _remember(self, shown: OutputPicture) -> None:
        if self._concealer and shown.planes is not self._grey:
            self._concealer.remember(shown.frame, shown.planes)

    def _draft(self, frame: int, previous: OutputPicture) -> OutputPicture:
        assembly = self._assembly
        picture = assembly.pictures.get(frame) or PartialPicture()
        decoded = self._decode_after(previous, frame)
        lost = picture.lost(assembly.sequence) | (decoded is None)
        planes, motion = decoded.planes if decoded else previous.planes, None
        # When the link falls silent the picture holds, as it would at the end of the stream.
        heard = any(frame + ahead in assembly.pictures for ahead in range(DELAY + 1))
        if self._concealer and heard:
            hints = self._motion_hints(frame, previous, decoded, lost)
            copy, is_first = picture.copy(assembly.sequence), previous.planes is self._grey
            coded = CodedPicture(
                frame, planes, previous.planes, lost, hints, copy, is_first, previous.held
            )
            planes, motion = self._concealer.conceal(coded), hints[1]
        held = 0 if heard else previous.held + 1
        if held:
            motion = previous.motion
        shown = OutputPicture(frame, planes, False, decoded, lost, motion, held)
        if decoded and planes is decoded.planes and not lost.any():
            self._draft_reference = shown
        return shown

    def _decode_after(self, reference: OutputPicture, frame: int) -> Decoded | None:
        """Decode what there is of a frame, as if `reference` were the one before it."""
        units = self._assembly.pictures[frame].units() if frame in self._assembly.pictures else []
        if not units:
            return None
        if self._draft_reference is not reference or reference.frame != frame - 1:
            self._draft_decoder.restart_from(reference.planes, self._assembly.frame_num(frame - 1))
        self._draft_reference = None
        return self._draft_decoder.decode(units)

    def _motion_hints(
        self, frame: int, previous: OutputPicture, decoded: Decoded | None, lost: Mask
    ) -> Motion:
        """The motion of the frames before and after, and of this frame's intact part."""
        hints = unknown_vectors(lost.shape)
        if previous.motion is not None:
            hints[0] = previous.motion
        if decoded:
            hints[1, ~lost] = decoded.motion[~lost]
        unseen = np.ones_like(lost)
        for later in range(frame + 1, frame + DELAY + 1):
            if following := self._assembly.pictures.get(later):
                intact = unseen & ~following.lost(self._assembly.sequence)
                # Vectors do not depend on the reference's pixels, so any reference will do.
                if (intact & lost).any() and (ahead := self._decode_after(previous, later)):
                    hints[2, intact] = ahead.motion[intact]
                    unseen = np.isnan(hints[2, ..., 0])
        return hints
