"""The node that measures a picture against its reference."""

import math
from collections.abc import Iterator
from fractions import Fraction
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

from streamdither.errors import StreamditherError
from streamdither.frame import Clip, Frame
from streamdither.graph.node import Node, Port
from streamdither.graph.options import flag, several
from streamdither.metrics.pooling import Pooled

if TYPE_CHECKING:
    from streamdither.metrics.vmaf import Vmaf

# Each metric, and the keys that it adds to the report.
FIGURES = {
    "psnr": ("psnr", "psnr_all", "psnr_damaged"),
    "ssim": ("ssim",),
    "uiqi": ("uiqi",),
    "flicker": ("flicker",),
    "ms-ssim": ("ms_ssim",),
    "vmaf": ("vmaf",),
}
SLOW_METRICS = ("ms-ssim", "vmaf")  # measured only when they are named
PSNR_CAP = 60.0  # dB; the most that a frame counts for, so that perfect ones cannot carry a mean


def tail_of(key: str) -> tuple[str, int]:
    """The key and the percentile of the figure that the worst twentieth of the frames fall to."""
    percent = 95 if key == "flicker" else 5
    return f"{key}_p{percent}", percent


def pool_for(key: str) -> Pooled:
    return Pooled(PSNR_CAP if key in FIGURES["psnr"] else math.inf)


class Measure(Node):
    """Measure a picture against its reference, and report the means over the frames.

    A figure is None where no frame has it, as with `psnr_damaged` on an intact clip.
    """

    name = "measure"
    inputs = (Port("reference"), Port("picture"))
    outputs = ()

    metrics = several(("psnr", "ssim"), "what to measure", among=FIGURES)
    per_frame = flag(False, "report each frame's figures too")

    _vmaf: "Vmaf | None" = None

    def open(self, reference: Clip, picture: Clip) -> None:
        from streamdither.metrics.scoring import Scorer

        _check_sizes(reference, picture)
        self._scorer = Scorer(self.metrics)
        self._rates = float(reference.rate), float(picture.rate)
        keys = [key for metric in FIGURES if metric in self.metrics for key in FIGURES[metric]]
        self._pools = {key: pool_for(key) for key in keys}
        self._series: dict[str, list[float | None]] = {key: [] for key in (*keys, "frozen")}
        self._frozen = Fraction(0)
        if "vmaf" in self.metrics:
            from streamdither.metrics.vmaf import Vmaf

            self._vmaf = Vmaf(reference.width, reference.height)

    def run(self, references: Iterator[Frame], pictures: Iterator[Frame]) -> Iterator[None]:
        for done, (reference, picture) in enumerate(zip_longest(references, pictures)):
            if reference is not None and picture is not None:
                self.process(reference, picture)
            elif not self.ending.is_set():  # sources that are told to stop need not stop together
                short, long = (
                    ("reference", "picture") if reference is None else ("picture", "reference")
                )
                raise StreamditherError(
                    f"the {short} ends after {done} frame{'s' * (done != 1)}"
                    f" but the {long} goes on; {self._advice_on_lengths()}"
                )
            yield None
        for score in self._vmaf.scores() if self._vmaf else ():
            self._note("vmaf", score)

    def _advice_on_lengths(self) -> str:
        reference, picture = self._rates
        if math.isclose(reference, picture, rel_tol=0.01):
            return "cut them to one length"
        return (
            f"they have {reference:g} and {picture:g} frames a second,"
            f" so try --fps {min(self._rates):g}"
        )

    def process(self, reference: Frame, picture: Frame) -> None:
        _check_sizes(reference, picture)
        figures = self._scorer.score(reference, picture)
        for key in self._pools.keys() - {"vmaf"}:
            self._note(key, figures.get(key))
        if self._vmaf:
            self._vmaf.add(reference, picture)
        frozen = reference.duration if figures["frozen"] else 0
        self._frozen += frozen
        if self.per_frame:
            self._series["frozen"].append(float(frozen))

    def _note(self, key: str, value: float | None) -> None:
        if value is not None:
            self._pools[key].add(value)
        if self.per_frame:
            self._series[key].append(value)

    def close(self) -> None:
        if self._vmaf:
            self._vmaf.close()

    def report(self) -> dict[str, Any]:
        report: dict[str, Any] = {key: pool.mean() for key, pool in self._pools.items()}
        for key, pool in self._pools.items():
            tail, percent = tail_of(key)
            report[tail] = pool.percentile(percent)
        report["frozen"] = float(self._frozen)
        return {**report, "per_frame": self._series} if self.per_frame else report


def _check_sizes(reference: Clip | Frame, picture: Clip | Frame) -> None:
    if (reference.width, reference.height) != (picture.width, picture.height):
        raise StreamditherError(
            f"the reference is {reference.width}x{reference.height} but the picture is"
            f" {picture.width}x{picture.height}; scale them to one size"
        )
