"""What `--dry-run` tries: the first frame of each clip, through each variant."""

from collections import defaultdict
from contextlib import suppress

from streamdither.errors import StreamditherError
from streamdither.experiment.definition import CLIP, VARIANT
from streamdither.experiment.plan import Run, SweepPlan
from streamdither.parallel.one_core import run_on_one_core
from streamdither.plugins import fault_in_plugin


class _FarEnoughError(Exception):
    """A frame has come through."""


def rehearse(plan: SweepPlan) -> None:
    """Refuse a clip on which a variant's first, middle and last runs all fail."""
    groups: dict[str, list[Run]] = defaultdict(list)
    for run in plan.runs:
        labels = (run.levels[axis].label for axis in (CLIP, VARIANT) if axis in run.levels)
        groups[", ".join(labels)].append(run)
    for names, runs in groups.items():
        causes = (_fault_of(runs[index]) for index in (0, len(runs) // 2, -1))
        if (first := next(causes)) and all(causes):
            raise StreamditherError(f"the runs on {names} would fail: {first}")


def _fault_of(run: Run) -> str | None:
    def stop_after_a_frame(done: int, _: int | None) -> None:
        if done > 1:  # the second is taken once the first is measured
            raise _FarEnoughError

    try:
        with suppress(_FarEnoughError):
            run_on_one_core(run.recipe.nodes, stop_after_a_frame)
    except Exception as error:
        if not (fault := fault_in_plugin(error)) and not isinstance(error, StreamditherError):
            raise
        return fault or str(error)
    return None
