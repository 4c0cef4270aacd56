"""Groups runs into tasks. A task runs them as one graph, so what they share is done once."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from streamdither import __version__
from streamdither.errors import StreamditherError
from streamdither.experiment.recipe import Recipe, merge
from streamdither.graph.runner import Progress
from streamdither.limits import MAX_NODES
from streamdither.parallel.one_core import run_on_one_core

MOST_RUNS = 32  # bounds a task's memory, and the work that a stop throws away


class RunRecord(NamedTuple):
    """What the nodes of one run reported, and the processor time that each took."""

    reports: dict[str, dict[str, Any]]
    seconds: dict[str, float]


@dataclass(frozen=True, eq=False)
class Batch:
    recipes: list[Recipe]
    release: str = __version__

    @property
    def size(self) -> int:
        return len(self.recipes)

    def __call__(self, progress: Progress) -> list[RunRecord]:
        if self.release != __version__:
            raise StreamditherError(
                f"a worker has streamdither {__version__}; install {self.release} on all of them"
            )
        nodes, names = merge(self.recipes)
        result = run_on_one_core(nodes, progress)
        records = []
        for recipe in self.recipes:
            shared = {own: names[fingerprint] for own, fingerprint in recipe.fingerprints.items()}
            reports = {own: result.reports.get(name, {}) for own, name in shared.items()}
            seconds = {own: result.node_seconds[name] for own, name in shared.items()}
            records.append(RunRecord(reports, seconds))
        return records

    def halves(self) -> tuple["Batch", "Batch"]:
        middle = self.size // 2
        return Batch(self.recipes[:middle]), Batch(self.recipes[middle:])


def batches_of(recipes: list[Recipe], workers: int) -> list[Batch]:
    """Runs that share the most stay together.

    Tasks shrink toward the end, so that the last does not keep the other workers waiting.
    """
    if not recipes:
        return []
    most_nodes = max(len(recipe.nodes) for recipe in recipes)
    most = max(1, min(MOST_RUNS, MAX_NODES // most_nodes, math.ceil(len(recipes) / workers)))
    groups: list[list[Recipe]] = []
    left, enough = len(recipes), 0
    for family in _families(recipes, 0, most):
        shares_a_source = groups and _fingerprint(groups[-1][0], 0) == _fingerprint(family[0], 0)
        if shares_a_source and len(groups[-1]) + len(family) <= enough:
            groups[-1] += family
        else:
            groups.append(family)
            enough = min(max(left // (2 * workers), most // 4), most)
        left -= len(family)
    return [Batch(group) for group in groups]


def _families(recipes: list[Recipe], depth: int, most: int) -> Iterator[list[Recipe]]:
    """Divide recipes that agree on their first `depth` nodes by the next, until `most` are left."""
    branches = defaultdict(list)
    for recipe in recipes:
        branches[_fingerprint(recipe, depth)].append(recipe)
    for branch in branches.values():
        yield from [branch] if len(branch) <= most else _families(branch, depth + 1, most)


def _fingerprint(recipe: Recipe, depth: int) -> str:
    fingerprints = list(recipe.fingerprints.values())
    return fingerprints[depth] if depth < len(fingerprints) else recipe.key
