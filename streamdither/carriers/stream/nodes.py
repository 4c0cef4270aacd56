"""The nodes at the two ends of the `stream` carrier."""

import logging
import threading
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import starmap
from typing import Any

from streamdither.carriers.stream import budget
from streamdither.carriers.stream.message import DELAY, LONGEST_WINDOW
from streamdither.concealment.choice import BY_FFMPEG, ConcealingNode
from streamdither.concealment.methods import BUILT_IN, Guided
from streamdither.cores import items_in_lanes, usable_cores
from streamdither.frame import Clip, Format, Frame, Needs, Origin, Packets
from streamdither.graph import options
from streamdither.graph.node import Node, Port
from streamdither.h264.pictures import REORDER_DEPTH
from streamdither.inverse.methods import BLIND, METHOD_OPTIONS
from streamdither.io.packet_nodes import PACKETS

log = logging.getLogger(__name__)

NO_COPY = "this H.264 carries no copy so far, so its losses are concealed without one"
NO_INVERSE = "the method %s does not undither the copy, so the inverse changes nothing"
UNEVEN = (
    "the frames come at %.3g a second, not %.3g, so the bit rate is off; `--fps %.4g` evens them"
)
RATE_TOLERANCE = 0.1
SETTLED = 2  # seconds, after which a few odd frames no longer sway the mean
OUTCOME = "parity rebuilt {rebuilt_slices} slices; {exact} of {frames} frames are exact"
NOTHING_LEFT = "so %s had nothing to conceal; a stream sent with --parity 0 leaves it every loss"


class Encode(Node):
    """Encode H.264 for a lossy link, with a dithered copy and FEC in its SEI units."""

    name = "encode"
    inputs = (Port(formats=(Format.YUV420,)),)
    outputs = (PACKETS,)

    bitrate = options.bitrate(
        None, "the total, copy and parity included; by default it suits the size"
    )
    keyint = options.integer(
        budget.KEYINT, "frames from one keyframe to the next", least=1, most=2**20
    )
    copy = options.share(budget.COPY_SHARE, "of the bit rate, for the dithered copy", most=0.5)
    parity = options.share(budget.PARITY_SHARE, "of the bit rate, for FEC parity", most=0.7)
    window = options.integer(
        budget.WINDOW, "frames that parity reaches over", least=1, most=LONGEST_WINDOW
    )
    packet_size = options.integer(
        budget.PACKET_SIZE, "bytes in the largest NAL unit", least=600, most=9000
    )
    header_size = options.integer(
        0, "bytes that the network adds to each packet, to count them in the bit rate", most=200
    )
    per_frame = options.flag(False, "report each frame's bits too")

    def input_needs(self) -> Needs:
        return Needs(even_size=True)

    def open(self, clip: Clip) -> Clip:
        from streamdither.carriers.stream.sender import StreamSender

        self._budget = budget.BitBudget(
            bitrate=self.bitrate or budget.usual_bitrate(clip),
            rate=clip.rate.limit_denominator(budget.FINEST_RATE),
            keyint=self.keyint,
            packet_size=self.packet_size,
            copy=self.copy,
            parity=self.parity,
            window=self.window,
            header_size=self.header_size,
        )
        self._sender = StreamSender(clip, self._budget)
        # Only a file is read ahead: a pipe's next frame may be long in coming.
        self._reads_ahead = self._sender.lanes > 1 and bool(clip.origin) and usable_cores() > 1
        if self._reads_ahead:
            self.holds = items_in_lanes(self._sender.lanes, self.keyint)
        self._spent = self._sender.spent.copy()
        self._packets, self._seconds = 0, Fraction(0)
        self._frames, self._is_uneven = 0, False
        self._series: dict[str, list[int]] = {purpose: [] for purpose in self._sender.spent}
        return replace(clip, halftoning=None, fragile=None, sample=None, has_alpha=False)

    def run(self, frames: Iterator[Frame]) -> Iterator[Packets]:
        if self._reads_ahead:
            with closing(self._sender.send_ahead(frames)) as sent:
                yield from starmap(self._counted, sent)
        else:
            yield from super().run(frames)

    def process(self, frame: Frame) -> Packets:
        return self._counted(frame, self._sender.send(frame))

    def _counted(self, frame: Frame, units: list[bytes]) -> Packets:
        if self.per_frame:
            before, self._spent = self._spent, self._sender.spent.copy()
            for purpose, series in self._series.items():
                series.append(8 * (self._spent[purpose] - before[purpose]))
        self._packets += len(units)
        self._frames += 1
        self._seconds += frame.duration
        self._warn_if_uneven()
        return Packets(tuple(units), frame.number, frame.time, frame.duration)

    def _warn_if_uneven(self) -> None:
        """Every frame has the same budget: to go by their times, x264 would hold one back."""
        if self._seconds >= SETTLED and not self._is_uneven:
            real, nominal = self._frames / self._seconds, self._budget.rate
            if abs(real / nominal - 1) > RATE_TOLERANCE:
                self._is_uneven = True
                log.warning(UNEVEN, real, nominal, nominal)

    def report(self) -> dict[str, Any]:
        spent = self._sender.spent
        total = spent.total() + self._packets * self._budget.packet_cost
        totals = {f"{purpose}_bits": 8 * count for purpose, count in spent.items()} | {
            "packets": self._packets,
            "bitrate": round(8 * total / self._seconds) if self._seconds else 0,
        }
        per_frame = {f"{purpose}_bits": series for purpose, series in self._series.items()}
        return {**totals, "per_frame": per_frame} if self.per_frame else totals


class Decode(ConcealingNode):
    """Decode H.264 that has lost packets: rebuild what FEC allows, and conceal the rest."""

    name = "decode"
    inputs = (PACKETS,)
    outputs = (Port(), Port("copy"))
    holds = DELAY + REORDER_DEPTH

    chooser = "conceal"
    unused_options = (Guided.refine,)  # its network is for a copy in the pixels
    conceal = options.choice(
        "guided", "the method that repairs what parity cannot", among=("guided", BY_FFMPEG)
    )
    inverse = options.choice(
        "adaptive",
        "how the copy is undithered, for the methods that take it as a picture",
        among=[name for name in METHOD_OPTIONS if name not in ("auto", *BLIND)],
    )
    whole_copy = options.flag(
        False, "wait for every frame's copy and draw it; else that port is grey"
    )

    _rehearsal: threading.Thread | None = None

    def input_needs(self) -> Needs:
        return Needs(steady_pace=self.output_needs.steady_pace)

    def open(self, clip: Clip) -> Clip:
        from streamdither.carriers.stream.copy_picture import CopyPicture
        from streamdither.carriers.stream.receiver import StreamReceiver
        from streamdither.carriers.stream.rehearsal import rehearse
        from streamdither.carriers.stream.session import ReceiverSettings
        from streamdither.concealment.loop import LoopConcealer, undithers_in_loop
        from streamdither.io.read.packets import PacketOrigin

        method = self.chosen_method()
        concealer = partial(LoopConcealer, method, self.inverse) if method else None
        if "inverse" in self.settings and not (method and undithers_in_loop(method())):
            log.warning(NO_INVERSE, self.conceal)
        settings = ReceiverSettings(concealer, self.whole_copy)
        self._receiver = StreamReceiver(clip, settings)
        if clip.live and self.output_needs.steady_pace and self.conceal in BUILT_IN:
            self._rehearsal = threading.Thread(target=rehearse, args=[settings], daemon=True)
            self._rehearsal.start()
        if isinstance(origin := clip.origin, PacketOrigin):
            origin = Origin(origin.path, origin.start, origin.duration)
        self._clip = replace(self._receiver.clip, origin=origin)
        self._copy_picture = CopyPicture(self._clip)
        return self._receiver.orientation.describe(self._clip)

    def run(self, pictures: Iterator[Packets]) -> Iterator[tuple[Frame, Frame]]:
        turned = self._receiver.orientation.apply
        for received in self._receiver.follow(pictures):
            frame = self._fitted(received.frame)
            if frame.number == 0 and self.conceal != BY_FFMPEG and not self._receiver.protected:
                log.warning(NO_COPY)
            if received.copy:
                self._copy_picture.update(received.copy)
            copy = replace(frame, planes=self._copy_picture.planes, damage=None)
            yield turned(frame), turned(copy)
        if self._receiver.protected:
            counts = self._receiver.counts
            log.info(OUTCOME.format(**counts))
            is_chosen = self.conceal not in ("guided", BY_FFMPEG)
            if is_chosen and counts["rebuilt_slices"] and not counts["concealed"]:
                log.info(NOTHING_LEFT, self.conceal)

    def _fitted(self, frame: Frame) -> Frame:
        """Take off the pixel that evened an odd size, or fit a sender that changed its size."""
        from streamdither.picture.background import letterbox

        width, height = self._clip.width, self._clip.height
        if (frame.width, frame.height) == (width + width % 2, height + height % 2):
            return replace(frame, planes=(frame.planes[0][:height, :width], *frame.planes[1:]))
        return letterbox(replace(frame, damage=None), width, height)

    def close(self) -> None:
        if self._rehearsal:
            self._rehearsal.join()  # a thread that is compiling would crash the program's exit

    def report(self) -> dict[str, Any]:
        return {"protected": self._receiver.protected, **self._receiver.counts}
