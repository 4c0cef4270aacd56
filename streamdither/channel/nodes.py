"""Lossy links, for frames and for packets."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from streamdither.channel.fading import Fades, Outage, sending_times
from streamdither.channel.models import GilbertElliott, LossModel, Replay
from streamdither.channel.traces import TraceWriter, read_trace
from streamdither.channel.units import BLOCK_UNITS, unit_of_each_block
from streamdither.errors import StreamditherError
from streamdither.frame import BLOCK, Clip, Frame, Mask, Packets, Region
from streamdither.graph import options
from streamdither.graph.node import Node, Port
from streamdither.h264.units import PARAMETER_SETS, kind

log = logging.getLogger(__name__)

FATE, NOISE, FADING = range(3)  # separate random streams, so that the fill does not move the losses
MODELS = ("trace", "netem", "fade")  # at most one may be given
SHORTEST_FADE = Fraction(1, 10_000)


def _netem_chances(value: object) -> tuple[float, ...]:
    words = value if isinstance(value, list | tuple) else re.split(r"[\s,]+", str(value).strip())
    if not 1 <= len(words) <= 4:
        raise StreamditherError('give one to four chances, as in "2% 30% 100% 0%"')
    chances = tuple(map(options.share(0.0, "").parse, words))
    return chances if len(chances) > 1 else (chances[0], 1 - chances[0])


class LossyLink(Node):
    """Draws the losses, counts them and saves them, for whatever the link carries."""

    loss = options.share(0.1, "mean share of the units that are lost")
    burst = options.number(
        None, "mean run of lost units (Gilbert-Elliott); without it losses are independent", least=1
    )
    netem = options.Option(
        None,
        "Gilbert-Elliott by netem's p, r, 1-h and 1-k, in place of loss and burst",
        'up to four shares, such as "2% 30% 100% 0%"',
        _netem_chances,
    )
    fade = options.seconds(
        None, "mean length of the fades in which all is lost, for the share `loss` of the time"
    )
    outage = options.seconds(None, "lose everything for this long, and by default nothing else")
    outage_at = options.seconds(Fraction(1), "when the outage begins")
    outage_every = options.seconds(None, "repeat the outage with this period")
    trace = options.path("replay this file of 0s and 1s, in place of loss and burst")
    trace_lost = options.choice("1", "the digit that marks a loss in the trace", among=("1", "0"))
    seed = options.integer(0, "picks the losses", most=2**63 - 1)
    save_trace = options.path("write the losses that were drawn, for replay")
    force = options.flag(False, "replace the saved trace if it exists")
    per_frame = options.flag(False, "report each frame's loss too")

    _writer: TraceWriter | None = None

    def open(self, clip: Clip) -> Clip:
        self._model, self._downtimes = self._choose_model(), self._choose_downtimes()
        for option, reason in self.ignored().items():
            log.warning("%s is ignored, since %s", option, reason)
        self._first_time: Fraction | None = None
        self._now = self._end = Fraction(0)  # of the latest frame
        self._sent = self._lost = self._bursts = 0
        self._last_was_lost = False
        self._shares: list[float] = []
        if self.save_trace:
            source = clip.origin.path if clip.origin else None
            self._writer = TraceWriter(Path(self.save_trace), force=self.force, source=source)
        return replace(clip, sample=None)

    def ignored(self) -> dict[str, str]:
        """The options that were given and have no effect, each with the reason."""
        reasons = {}
        if model := next((name for name in MODELS if name in self.settings), None):
            overridden = ("burst",) if model == "fade" else ("loss", "burst")
            reasons = dict.fromkeys(overridden, f"the {model} option decides the losses")
        if self.outage is None:
            reasons |= dict.fromkeys(("outage-at", "outage-every"), "no outage is given")
        return {option: reason for option, reason in reasons.items() if option in self.settings}

    def is_random(self) -> bool:
        """Whether the seed changes anything."""
        return not (self.trace or self._is_only_outage())

    def _is_only_outage(self) -> bool:
        return self.outage is not None and not self.settings.keys() & {"loss", "burst", *MODELS}

    def _choose_model(self) -> LossModel:
        if len(given := [name for name in MODELS if name in self.settings]) > 1:
            raise StreamditherError(
                f"{given[0]} and {given[1]} are two models of loss; give only one"
            )
        if self.trace:
            return Replay(read_trace(Path(self.trace), self.trace_lost))
        if self.netem:
            chances: tuple[Any, ...] = self.netem
            return GilbertElliott(*chances)
        if self.fade is not None or self._is_only_outage():
            return GilbertElliott.with_mean(0)
        return GilbertElliott.with_mean(self.loss, self.burst)

    def _choose_downtimes(self) -> list[Fades | Outage]:
        downtimes: list[Fades | Outage] = []
        if self.fade is not None:
            if self.fade < SHORTEST_FADE:
                raise StreamditherError("give a fade of 0.1ms or more; bursts model shorter ones")
            random = np.random.default_rng((self.seed, 0, FADING))
            downtimes.append(Fades(self.loss, float(self.fade), random))
        if self.outage is not None:
            if self.outage_every is not None and self.outage_every <= self.outage:
                raise StreamditherError("outage-every must be longer than the outage")
            period = float(self.outage_every or 0)
            downtimes.append(Outage(float(self.outage_at), float(self.outage), period))
        return downtimes

    def _draw(self, count: int, sent: Frame | Packets, sizes: Sequence[int] | None = None) -> Mask:
        """The fate of a frame's units, which are of one size unless `sizes` says otherwise."""
        lost = self._model.draw(count, np.random.default_rng((self.seed, sent.number, FATE)))
        if self._downtimes:
            weights = np.ones(count, np.int64) if sizes is None else np.array(sizes, np.int64)
            times = sending_times(weights, float(self._now), float(sent.duration))
            for downtime in self._downtimes:
                lost = lost | downtime.down_at(times)
        self._sent += count
        self._lost += int(np.count_nonzero(lost))
        in_a_row = np.append(self._last_was_lost, lost)
        self._bursts += int(np.count_nonzero(in_a_row[1:] > in_a_row[:-1]))
        self._last_was_lost = in_a_row[-1]
        if self._writer:
            self._writer.write(lost)
        self._note(np.count_nonzero(lost) / max(count, 1))
        return lost

    def _keep_time(self, time: Fraction, duration: Fraction) -> None:
        """The link's clock starts with the first frame, and never runs back."""
        if self._first_time is None:
            self._first_time = time
        self._now = max(self._now, time - self._first_time)
        self._end = max(self._end, self._now + duration)

    def _spares(self, frame_number: int, spare: int) -> bool:
        if frame_number < spare:
            self._note(0.0)
        return frame_number < spare

    def _note(self, share: float) -> None:
        if self.per_frame:
            self._shares.append(float(share))

    def commit(self) -> None:
        if self.outage and self._end <= self.outage_at:
            log.warning(
                "the clip ends before the outage at %g s; give an earlier outage-at", self.outage_at
            )
        if self._writer:
            self._writer.commit()

    def close(self) -> None:
        if self._writer:
            self._writer.close()

    def report(self) -> dict[str, Any]:
        totals = {
            "loss": self._lost / max(self._sent, 1),
            "burst": self._lost / max(self._bursts, 1),
            "units_sent": self._sent,
            "units_lost": self._lost,
        }
        return {**totals, "per_frame": {"loss": self._shares}} if self.per_frame else totals


class Channel(LossyLink):
    """Lose parts of each frame, as a raw link would."""

    name = "channel"
    unit = options.choice("block", "what is lost at a time", among=(*BLOCK_UNITS, "bit"))
    fill = options.choice("black", "what a lost block holds", among=("black", "noise", "previous"))
    spare = options.integer(0, "how many of the first frames always arrive")

    def open(self, clip: Clip) -> Clip:
        if self.unit != "bit":
            rows, columns = -(-clip.height // BLOCK), -(-clip.width // BLOCK)
            self._unit_of_block = unit_of_each_block(self.unit, rows, columns)
        self._filler: Frame | None = None
        return super().open(clip)

    def is_random(self) -> bool:
        return super().is_random() or self.fill == "noise"

    def process(self, frame: Frame) -> Frame:
        self._keep_time(frame.time, frame.duration)
        arrived = frame if self._spares(frame.number, self.spare) else self._damaged(frame)
        if self.fill == "previous":
            self._filler = arrived
        return arrived

    def _damaged(self, frame: Frame) -> Frame:
        from streamdither.channel import damage

        if self.unit == "bit":
            return damage.flip_bits(frame, self._draw(damage.bit_count(frame), frame))
        lost = self._draw(int(self._unit_of_block.max()) + 1, frame)
        if self.fill == "noise":
            random = np.random.default_rng((self.seed, frame.number, NOISE))
            filler = damage.noise_planes(frame, random)
        else:
            if self._filler is None or (self.fill == "black" and frame.palette is not None):
                self._filler = replace(frame, planes=damage.black_planes(frame))
            filler = damage.planes_for(frame, self._filler)
        return damage.overwrite(frame, Region(lost[self._unit_of_block]), filler)


class PacketLoss(LossyLink):
    """Lose packets of an H.264 stream. Parameter sets always arrive, as if sent out of band."""

    name = "packet-loss"
    inputs = outputs = (Port("packets", "packets"),)
    unit = options.choice("packet", "what is lost at a time", among=("packet", "frame", "bit"))
    spare = options.integer(1, "how many of the first frames always arrive")

    def process(self, packets: Packets) -> Packets:
        self._keep_time(packets.send_time, packets.duration)
        if self._spares(packets.number, self.spare):
            return packets
        if self.unit == "bit":
            return replace(packets, units=self._with_bit_errors(packets))
        arrives = np.array([kind(unit) in PARAMETER_SETS for unit in packets.units], bool)
        at_risk = np.flatnonzero(~arrives)
        sizes = [len(packets.units[each]) for each in at_risk] if self.unit == "packet" else [1]
        arrives[at_risk] = ~self._draw(len(sizes), packets, sizes)
        return replace(packets, units=tuple(compress(packets.units, arrives)))

    def _with_bit_errors(self, packets: Packets) -> tuple[bytes, ...]:
        """A unit keeps its first byte, its kind, so that none turns into a parameter set."""
        sizes = [0 if kind(unit) in PARAMETER_SETS else len(unit[1:]) for unit in packets.units]
        errors = np.packbits(self._draw(8 * sum(sizes), packets))
        arrived = []
        for unit, size in zip(packets.units, sizes, strict=True):
            octets = np.frombuffer(unit, np.uint8).copy()
            octets[1 : 1 + size] ^= errors[:size]
            errors = errors[size:]
            arrived.append(octets.tobytes())
        return tuple(arrived)
