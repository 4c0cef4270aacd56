"""The figures of a sweep as arrays over its axes, and the part each axis plays in the report."""

import math
from collections.abc import Iterable
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamdither.experiment.definition import CLIP, SEED, VARIANT
from streamdither.experiment.estimates import Estimate
from streamdither.experiment.figures import COMMON, FROZEN, QUALITY, figures_of, series_of
from streamdither.experiment.folder import Folder
from streamdither.experiment.plan import Run, SweepPlan
from streamdither.io.nodes import DEPTH, DEPTH_LOST

Place = dict[str, int]  # some axes, each with the index of one of its levels


class Results:
    def __init__(self, plan: SweepPlan, folder: Folder, failures: dict[str, str]) -> None:
        self.plan, self.folder, self.failures = plan, folder, failures
        self.axes = plan.axes
        self._shape = tuple(len(axis.levels) for axis in self.axes.values())
        self.is_seeded = self._shape[-1] > 1
        self.rows: list[dict[str, float]] = []  # for each run; empty if it failed
        for run in plan.runs:
            record = folder.find(run.recipe.key)
            self.rows.append(figures_of(record, run.measure) if record else {})
        found = dict.fromkeys(name for row in self.rows for name in row)
        self.columns = list(dict.fromkeys([*COMMON, *found]))
        self._arrays = {
            name: np.reshape([row.get(name, math.nan) for row in self.rows], self._shape)
            for name in found
        }
        # A clip on which every run failed would otherwise leave no mean to show.
        finished = np.reshape([bool(row) for row in self.rows], (self._shape[0], -1))
        self.clips: list[int] = np.flatnonzero(finished.any(axis=1)).tolist()
        self._cast_axes()

    def _cast_axes(self) -> None:
        """`against` runs along the plots, `rivals` are compared, and the rest are `conditions`."""
        asked = self.plan.experiment.report
        varied = [n for n, axis in self.axes.items() if n not in (CLIP, SEED) and axis.levels[1:]]
        numeric = [name for name in varied if self.axes[name].is_numeric]

        def choose(part: str, likely: list[str]) -> str | None:
            return asked[part] if asked.get(part) in varied else next(iter(likely), None)

        self.against = choose("against", [n for n in numeric if n != asked.get("rivals")])
        others = [name for name in reversed(varied) if name != self.against]
        others.sort(key=lambda name: (name != VARIANT, name in numeric))
        self.rivals = choose("rivals", others) or self.against
        self.conditions = [name for name in varied if name not in (self.against, self.rivals)]

    def has(self, figure: str) -> bool:
        return figure in self._arrays

    def qualities(self) -> list[str]:
        """The figures of quality worth showing. In grey, the PSNR of all planes is that of luma."""
        is_grey = all(row.get("psnr_all") == row.get("psnr") for row in self.rows)
        return [name for name in QUALITY if self.has(name) and not (is_grey and name == "psnr_all")]

    def caveat(self) -> str | None:
        return DEPTH_LOST if self.has(f"source.{DEPTH}") else None

    def has_video(self) -> bool:
        """In single pictures, a percentile is the mean, and nothing freezes."""
        return any(row.get("frames", 0) > 1 for row in self.rows)

    def has_freezes(self) -> bool:
        return any(row.get(FROZEN) for row in self.rows)

    def places(self, names: Iterable[str | None]) -> list[Place]:
        """Every combination of these axes' levels. With no axes there is one, which is empty."""
        indices = {
            name: self.clips if name == CLIP else range(len(self.axes[name].levels))
            for name in names
            if name
        }
        return [dict(zip(indices, point, strict=True)) for point in product(*indices.values())]

    def label(self, place: Place) -> str:
        """Numbers and truths come with their axis's name, and names speak for themselves."""
        parts = []
        for name, index in place.items():
            level = self.axes[name].levels[index]
            is_name = level.number is None and level.label not in ("true", "false")
            caption = self.axes[name].caption(index)
            parts.append(caption if is_name else f"{name} {caption}")
        return ", ".join(parts)

    def samples(self, figure: str, place: Place) -> NDArray[np.float64]:
        """One value for each seed: the mean over the clips, unless `place` names one.

        It is NaN where a clip lacks the figure, so that failing on a hard clip cannot win.
        """
        clips = [place[CLIP]] if CLIP in place else self.clips
        middle = (place.get(name, 0) for name in list(self.axes)[1:-1])
        index: tuple[Any, ...] = (clips, *middle)
        return np.asarray(self._arrays[figure][index].mean(axis=0), np.float64)

    def estimate(self, figure: str, place: Place) -> Estimate:
        return Estimate.of(self.samples(figure, place))

    def ranking(self, place: Place) -> list[Place]:
        """The rivals that finished there, from the highest PSNR down."""
        scored = [(self.estimate("psnr", place | r), r) for r in self.places([self.rivals])]
        known = [pair for pair in scored if pair[0].is_known]
        return [rival for _, rival in sorted(known, key=lambda pair: -pair[0].mean)]

    def example(self) -> Place:
        """Where single runs are shown: halfway along the plots, in the first of the rest."""
        place = dict.fromkeys(self.conditions, 0)
        if self.against and self.against != self.rivals:
            place[self.against] = len(self.axes[self.against].levels) // 2
        return place | ({SEED: 0} if self.is_seeded else {})

    def run_at(self, place: Place) -> Run:
        index = np.ravel_multi_index([place.get(name, 0) for name in self.axes], self._shape)
        return self.plan.runs[int(index)]

    def report_of(self, run: Run, node: str) -> dict[str, Any]:
        record = self.folder.find(run.recipe.key)
        return record.reports[node] if record else {}

    def series(self, run: Run) -> dict[str, list[float | None]]:
        """Each figure frame by frame. It is read when asked for, since all would not fit."""
        record = self.folder.find(run.recipe.key)
        return series_of(record, run.measure) if record else {}
