"""The node that measures a picture against its reference."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

from streamdither.errors import StreamditherError
from streamdither.frame import Clip, Frame
from streamdither.graph.node import Node, Port
from streamdither.graph.options import flag, several

# Each metric, and the keys that it adds to the report.
FIGURES = {
    "psnr": ("psnr", "psnr_all", "psnr_damaged"),
    "ssim": ("ssim",),
    "uiqi": ("uiqi",),
    "flicker": ("flicker",),
}
PSNR_CAP = 60.0  # dB; the most that a frame counts for, so that perfect ones cannot carry a mean


@dataclass
class _Mean:
    """A running mean in which no value counts for more than `cap`, unless every value does."""

    cap: float
    total: float = 0.0
    count: int = 0
    least: float = math.inf

    def add(self, value: float) -> None:
        self.total += min(value, self.cap)
        self.count += 1
        self.least = min(self.least, value)

    @property
    def value(self) -> float | None:
        return max(self.total / self.count, self.least) if self.count else None


class Measure(Node):
    """Measure a picture against its reference, and report the means over the frames.

    A figure is None where no frame has it, as with `psnr_damaged` on an intact clip.
    """

    name = "measure"
    inputs = (Port("reference"), Port("picture"))
    outputs = ()

    metrics = several(("psnr", "ssim"), "what to measure", among=FIGURES)
    per_frame = flag(False, "report each frame's figures too")

    def open(self, reference: Clip, picture: Clip) -> None:
        from streamdither.metrics.scoring import Scorer

        _check_sizes(reference, picture)
        self._scorer = Scorer(self.metrics)
        self._means = {
            key: _Mean(PSNR_CAP if metric == "psnr" else math.inf)
            for metric, keys in FIGURES.items()
            if metric in self.metrics
            for key in keys
        }
        self._series: dict[str, list[float | None]] = {key: [] for key in self._means}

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
                    f" but the {long} goes on; cut them to one length"
                )
            yield None

    def process(self, reference: Frame, picture: Frame) -> None:
        _check_sizes(reference, picture)
        figures = self._scorer.score(reference, picture)
        for key, value in figures.items():
            self._means[key].add(value)
        if self.per_frame:
            for key, series in self._series.items():
                series.append(figures.get(key))

    def report(self) -> dict[str, Any]:
        means = {key: mean.value for key, mean in self._means.items()}
        return {**means, "per_frame": self._series} if self.per_frame else means


def _check_sizes(reference: Clip | Frame, picture: Clip | Frame) -> None:
    if (reference.width, reference.height) != (picture.width, picture.height):
        raise StreamditherError(
            f"the reference is {reference.width}x{reference.height} but the picture is"
            f" {picture.width}x{picture.height}; scale them to one size"
        )
