"""Picks the frames worth looking at, and gets them from every rival by running it again."""

import base64
from dataclasses import dataclass

import numpy as np

from streamdither.experiment.definition import CLIP
from streamdither.experiment.plan import Run
from streamdither.experiment.probes import Stills
from streamdither.experiment.recipe import Recipe
from streamdither.experiment.results import Place, Results
from streamdither.graph.wiring import Declaration

MOST_CLIPS = 3
MOST_RIVALS = 10
REFERENCE, PICTURE = range(2)  # the inputs of `measure`


@dataclass
class View:
    """One rival's picture of a frame, or the original."""

    label: str
    recipe: Recipe
    psnr: float | None = None


@dataclass
class WorstFrame:
    title: str
    frame: int
    views: list[View]  # the original, then the rivals from the best down

    def png(self, view: View, results: Results) -> bytes | None:
        record = results.folder.find(view.recipe.key)
        still = record and record.reports[Stills.name].get(str(self.frame))
        return base64.b64decode(still) if still else None


def worst_frames(results: Results) -> list[WorstFrame]:
    """From the clips on which the best rival scores least."""
    places = [clip | results.example() for clip in results.places([CLIP])]
    ranked = [(place, ranking) for place in places if (ranking := results.ranking(place))]
    ranked.sort(key=lambda pair: results.estimate("psnr", pair[0] | pair[1][0]).mean)
    return [each for pair in ranked[:MOST_CLIPS] for each in _worst_of_clip(results, *pair)]


def _worst_of_clip(results: Results, place: Place, ranking: list[Place]) -> list[WorstFrame]:
    ranks = np.unique(np.linspace(0, len(ranking) - 1, MOST_RIVALS).round().astype(int))
    runs = {
        results.label(ranking[r]) or "result": results.run_at(place | ranking[r]) for r in ranks
    }
    psnrs = {name: psnr for name, run in runs.items() if (psnr := results.series(run).get("psnr"))}
    if not psnrs:
        return []
    length = min(map(len, psnrs.values()))
    table = np.array([psnr[:length] for psnr in psnrs.values()], float)
    best = next(iter(psnrs))
    reasons = {int(table.mean(axis=0).argmin()): "the worst" + " on average" * (len(psnrs) > 1)}
    reasons.setdefault(int(table[0].argmin()), f"the worst for {best}")
    frames = tuple(map(str, sorted(reasons)))
    original = View("original", _stills(results, runs[best], REFERENCE, frames))
    recipes = {name: _stills(results, runs[name], PICTURE, frames) for name in psnrs}
    return [
        WorstFrame(
            results.label(place) + f": frame {frame}, {reason}" * (length > 1),
            frame,
            [original, *(View(name, recipes[name], psnrs[name][frame]) for name in psnrs)],
        )
        for frame, reason in reasons.items()
    ]


def _stills(results: Results, run: Run, port: int, frames: tuple[str, ...]) -> Recipe:
    feed = run.recipe.nodes[run.measure].inputs[port]
    probe = Declaration(Stills.name, Stills, (feed,), {"frames": frames})
    return Recipe.of(run.recipe.nodes | {probe.name: probe}, [probe.name], results.plan.inputs)
