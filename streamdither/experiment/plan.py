"""Spells an experiment out as its runs."""

from collections import Counter
from copy import deepcopy
from dataclasses import dataclass
from itertools import product
from pathlib import Path

from streamdither.channel.nodes import LossyLink
from streamdither.errors import StreamditherError
from streamdither.experiment.axes import GridAxis, Level, refuse_absurd
from streamdither.experiment.definition import (
    CLIP,
    FEATURES,
    SEED,
    VARIANT,
    Experiment,
    Variant,
    seed_targets,
)
from streamdither.experiment.probes import Features
from streamdither.experiment.recipe import InputHashes, Recipe, plugins_of
from streamdither.graph.graph import Graph
from streamdither.graph.wiring import Declaration, wire
from streamdither.textfile import printable


@dataclass(frozen=True)
class Run:
    levels: dict[str, Level]  # by axis: the clip, any variant, the grid's options and the seed
    recipe: Recipe
    measure: str  # the node whose figures are the result

    def describe(self) -> str:
        return ", ".join(f"{axis} {level.label}" for axis, level in self.levels.items())


class SweepPlan:
    """Every run of an experiment, in the order of the results. Making one checks them all."""

    def __init__(self, experiment: Experiment) -> None:
        refuse_absurd(experiment.count())
        self.experiment = experiment
        self.inputs = InputHashes()
        self.axes = {CLIP: _clip_axis(experiment.clips)}
        if experiment.variants[0].name:
            variants = (Level(each, printable(each.name), None) for each in experiment.variants)
            self.axes[VARIANT] = GridAxis(tuple(variants))
        self.axes |= experiment.grid
        self.axes[SEED] = GridAxis(tuple(Level(seed, str(seed), seed) for seed in experiment.seeds))
        for variant in experiment.variants:
            _check_pipeline(variant.graph)
        points = product(*(axis.levels for axis in self.axes.values()))
        self.runs = [self._run_at(dict(zip(self.axes, point, strict=True))) for point in points]
        self._refuse_idle_axes()
        self._refuse_ignored_axes()
        nodes = {
            fingerprint: run.recipe.nodes[name]
            for run in self.runs
            for name, fingerprint in run.recipe.fingerprints.items()
        }
        used = (plugin for node in nodes.values() for plugin in plugins_of(node))
        self.plugins = list(dict.fromkeys(used))

    def _variant_at(self, levels: dict[str, Level]) -> Variant:
        variant = levels[VARIANT].setting if VARIANT in levels else self.experiment.variants[0]
        assert isinstance(variant, Variant)
        return variant

    def _run_at(self, levels: dict[str, Level]) -> Run:
        variant = self._variant_at(levels)
        graph = deepcopy(variant.graph)
        graph.set("source.path", levels[CLIP].setting)
        for option in self.experiment.grid:
            graph.set(option, levels[option].setting)
        for node, seed in seed_targets(graph):
            graph.set(f"{node.name}.{seed.name}", levels[SEED].setting)
        measure = graph.nodes[variant.measure]
        metrics = tuple(metric for metric in self.experiment.metrics if metric != FEATURES)
        measure.settings["metrics"] = metrics
        for node in graph.nodes.values():
            if "per-frame" in node.type.options():
                node.settings["per-frame"] = True
        ends = [measure.name]
        if FEATURES in self.experiment.metrics:
            graph.nodes[Features.name] = Declaration(Features.name, Features, measure.inputs, {})
            ends.append(Features.name)
        return Run(levels, Recipe.of(graph.nodes, ends, self.inputs), measure.name)

    def _refuse_idle_axes(self) -> None:
        """Equal runs under different labels would pass for a finding, or for certainty."""
        for name in (*self.experiment.grid, SEED):
            first = self.axes[name].levels[0]
            at_first = {run.recipe.key for run in self.runs if run.levels[name] is first}
            if len(self.axes[name].levels) > 1 and all(
                run.recipe.key in at_first for run in self.runs
            ):
                raise StreamditherError(
                    f"{name} changes nothing that is measured; give it a single value"
                )

    def _refuse_ignored_axes(self) -> None:
        """A trace overrides `loss`, and the rows would bear a loss that they never met."""
        for run in self.runs:
            graph, links = self._variant_at(run.levels).graph, _links_of(run)
            for axis in self.experiment.grid:
                for node, option in graph.targets(axis):
                    if node.name in links and (why := links[node.name].ignored().get(option.name)):
                        raise StreamditherError(
                            f"{axis} would label the rows and change nothing, since {why};"
                            f" `--set {axis}=` takes it out of the grid"
                        )

    def _depends_on_its_seed(self, run: Run) -> bool:
        links = _links_of(run)
        return any(
            node.name not in links or links[node.name].is_random()
            for node, _ in seed_targets(self._variant_at(run.levels).graph)
            if node.name in run.recipe.nodes
        )

    def doubt(self) -> str | None:
        """A notice, if equal runs would pass for certainty."""
        if len(self.experiment.seeds) == 1 or any(map(self._depends_on_its_seed, self.runs)):
            return None
        return (
            "every seed meets the same losses, so the intervals mean nothing;"
            " `--seeds 1` gives the same figures sooner"
        )


def _links_of(run: Run) -> dict[str, LossyLink]:
    return {
        name: node.type(**node.settings)
        for name, node in run.recipe.nodes.items()
        if issubclass(node.type, LossyLink)
    }


def _check_pipeline(graph: Graph) -> None:
    wire(graph.nodes)
    for node in graph.nodes.values():
        if node.settings.get("save-trace"):
            raise StreamditherError(
                f"{node.name}: every run would write the same save-trace file; leave it out"
            )


def _clip_axis(clips: list[Path]) -> GridAxis:
    if not clips:
        raise StreamditherError("there is nothing to run it on; name some clips or images after it")
    for clip in clips:
        if not (clip.is_file() or clip.is_dir()):
            raise StreamditherError(f"{clip} does not exist, or is neither a file nor a folder")
    for path, times in Counter(clip.resolve() for clip in clips).items():
        if times > 1:
            raise StreamditherError(f"{path} is listed twice")
    names = Counter(clip.name for clip in clips)
    labels = (clip.name if names[clip.name] == 1 and clip.name else str(clip) for clip in clips)
    pairs = zip(clips, labels, strict=True)
    return GridAxis(
        tuple(Level(clip, printable(label), None) for clip, label in pairs), is_file=True
    )
