"""Does the runs that a folder lacks."""

import logging
from collections.abc import Iterable

from streamdither.experiment.batches import batches_of
from streamdither.experiment.folder import Folder
from streamdither.experiment.recipe import Recipe
from streamdither.graph.runner import Progress
from streamdither.parallel.executor import Executor


def unfinished(recipes: Iterable[Recipe], folder: Folder) -> list[Recipe]:
    """Those that the folder has no record for, each once."""
    by_key = {recipe.key: recipe for recipe in recipes}
    return [recipe for key, recipe in by_key.items() if folder.find(key) is None]


def sweep(
    recipes: list[Recipe], folder: Folder, executor: Executor, progress: Progress
) -> dict[str, str]:
    """Run the recipes and keep their records. Return the causes of failure, by key."""
    failures: dict[str, str] = {}
    done = 0

    def underway(runs: int) -> None:
        progress(done + runs, len(recipes))

    for batch in batches_of(recipes, executor.workers):
        executor.submit(batch)
    for batch, outcome in executor.outcomes(underway, logging.WARNING):
        if outcome.error is None:
            for recipe, record in zip(batch.recipes, outcome.value, strict=True):
                folder.keep(recipe.key, record)
        elif batch.size == 1:
            failures[batch.recipes[0].key] = outcome.error
        else:
            # One bad run stops the graph that it shares. Halving finds it and frees the others.
            for half in batch.halves():
                executor.submit(half)
            continue
        done += batch.size
    return failures
