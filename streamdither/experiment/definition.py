"""An experiment as its file describes it: pipelines, clips, a grid, seeds and metrics."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any, Self

from streamdither.channel.nodes import LossyLink
from streamdither.errors import StreamditherError, blaming, unknown
from streamdither.experiment.axes import GridAxis, read_axis, refuse_absurd
from streamdither.files import find_file
from streamdither.graph import options
from streamdither.graph.graph import Graph
from streamdither.graph.options import Option
from streamdither.graph.wiring import Declaration
from streamdither.metrics.nodes import FIGURES, SLOW_METRICS, Measure
from streamdither.textfile import check_keys, fold, read_toml

EXPERIMENT_VERSION = 1
VARIANT_KEYS = ("name", "pipeline", "measure", "set")
EXPERIMENT_KEYS = ("description", "clips", "seeds", "metrics", "grid", "variant", "report")
REPORT_KEYS = ("against", "rivals", "timed")
FEATURES = "features"
CLIP, VARIANT, SEED = "clip", "variant", "seed"  # the axes that are not options

FIRST_FRAME = Fraction(1, 1000)  # seconds; a duration that no second frame falls within
USUAL_METRICS = tuple(metric for metric in FIGURES if metric not in SLOW_METRICS)

METRICS = options.several((), "", among=(*FIGURES, FEATURES))
_SEED = options.integer(0, "", most=2**63 - 1)


@dataclass
class Variant:
    """A pipeline with its fixed settings, and the node whose figures are the result."""

    name: str
    graph: Graph
    measure: str


@dataclass
class Experiment:
    name: str
    description: str
    variants: list[Variant]
    clips: list[Path]
    seeds: list[int]
    metrics: tuple[str, ...]
    fixed: dict[str, object]  # what was set for every run, as it was written
    grid: dict[str, GridAxis] = field(default_factory=dict)
    report: dict[str, str] = field(default_factory=dict)

    @classmethod
    def load(cls, experiment: str | Path) -> Self:
        """Read an experiment file, or one that ships with the package, by name."""
        path = find_file(experiment, "experiments")
        table = read_toml(path, EXPERIMENT_VERSION)
        with blaming(str(path)):
            check_keys(table, (*EXPERIMENT_KEYS, *VARIANT_KEYS[1:]))
            loaded = cls(
                name=path.stem,
                description=str(table.get("description", "")),
                variants=_read_variants(table, path.parent),
                clips=[path.parent / name for name in _file_names(table.get("clips", []))],
                seeds=read_seeds(table.get("seeds", 1)),
                metrics=read_metrics(table.get("metrics", USUAL_METRICS)),
                fixed=dict(_settings(table, "set")),
            )
            for option, values in _settings(table, "grid"):
                if twin := loaded._same_option(option, loaded.grid):
                    raise StreamditherError(f"{twin} and {option} are the same option; keep one")
                loaded.vary(option, values, path.parent)
            loaded._read_report(dict(_settings(table, "report")))
        return loaded

    def vary(self, option: str, values: object, folder: Path = Path()) -> None:
        """Add an axis to the grid, or give other values to the one that sets this option."""
        name = self._same_option(option, self.grid) or fold(option)
        with blaming(name):
            for variant in self.variants:
                _refuse_reserved(variant.graph, name)
            _, declared = self.variants[0].graph.targets(name)[0]
            self.grid[name] = read_axis(declared, values, folder)
        self.fixed.pop(self._same_option(name, self.fixed) or name, None)

    def fix(self, option: str, value: object) -> None:
        """Give an option one value in every run. None is the node's default."""
        if axis := self._same_option(option, self.grid):
            del self.grid[axis]
        for variant in self.variants:
            _refuse_reserved(variant.graph, option)
            variant.graph.set(option, value)
            if value is None:  # a run's key tells that from an option that was never named
                for node, declared in variant.graph.targets(option):
                    node.settings[declared.name] = None
        name = self._same_option(option, self.fixed) or fold(option)
        self.fixed[name] = "its default" if value is None else value

    def count(self) -> int:
        return math.prod(size for size, _ in self._factors())

    def synopsis(self) -> str:
        """As in `2 clips x 6 values of loss x 3 seeds = 36 runs, with burst = 4`."""
        factors = " x ".join(f"{size} {things}" for size, things in self._factors() if size > 1)
        option, seconds = self._duration()
        shown = self.fixed | ({option: "the first frame"} if 0 < seconds <= FIRST_FRAME else {})
        fixed = ", ".join(f"{option} = {value}" for option, value in shown.items())
        runs = f"{factors} = {self.count():,} runs" if factors else "1 run"
        return f"{runs}, with {fixed}" if fixed else runs

    def excerpt(self) -> str | None:
        """A notice, if the runs leave out the rest of a clip."""
        option, seconds = self._duration()
        if not seconds:
            return None
        part = "the first frame" if seconds <= FIRST_FRAME else f"{float(seconds):g} s"
        return f"only {part} of each video is read; `--set {option}=` reads it all"

    def _duration(self) -> tuple[str, Fraction]:
        """The name under which it was fixed, and its seconds; 0 for the whole clip."""
        graph = self.variants[0].graph
        for option in self.fixed:
            for node, declared in graph.targets(option):
                seconds = node.settings.get(declared.name)
                if (node.name, declared.name) == ("source", "duration") and seconds:
                    return option, Fraction(str(seconds))
        return "", Fraction(0)

    def _factors(self) -> list[tuple[int, str]]:
        return [
            (len(self.clips), "clips"),
            (len(self.variants), "variants"),
            *((len(axis.levels), f"values of {name}") for name, axis in self.grid.items()),
            (len(self.seeds), "seeds"),
        ]

    def _same_option(self, option: str, names: Collection[str]) -> str | None:
        """Which of the names stands for an option, which may go by a flag's name or its own."""

        def targets(name: str) -> set[tuple[str, str]]:
            return {(node.name, each.name) for node, each in self.variants[0].graph.targets(name)}

        wanted = targets(option)
        return next((name for name in names if targets(name) & wanted), None)

    def _read_report(self, table: dict[str, Any]) -> None:
        with blaming("report"):
            check_keys(table, REPORT_KEYS)
            self.report = {key: fold(str(value)) for key, value in table.items()}
            known = {
                "against": [name for name, axis in self.grid.items() if axis.is_numeric],
                "rivals": [*self.grid, VARIANT],
                "timed": list(self.variants[0].graph.nodes),
            }
            for key, name in self.report.items():
                if name not in known[key]:
                    raise unknown(f"value for {key}:", name, known[key])


def read_metrics(written: object) -> tuple[str, ...]:
    """PSNR is always among them, since winners are chosen by it."""
    with blaming("metrics"):
        return tuple(dict.fromkeys(("psnr", *METRICS.parse(written))))


def read_seeds(written: object) -> list[int]:
    """A list of seeds, or how many to take from 0 up."""
    with blaming("seeds"):
        if not isinstance(written, list):
            count = options.integer(1, "", least=1).parse(written)
            refuse_absurd(count)
            return list(range(count))
        seeds = [_SEED.parse(seed) for seed in written]
        if not seeds or len(set(seeds)) < len(seeds):
            raise StreamditherError("give at least one, and none twice")
        return seeds


def seed_targets(graph: Graph) -> list[tuple[Declaration, Option[Any]]]:
    """What the pipeline's `seed` flag stands for, or else the seed of every lossy link."""
    if SEED in graph.flags:
        return graph.targets(SEED)
    links = (node for node in graph.nodes.values() if issubclass(node.type, LossyLink))
    return [(node, node.type.option(SEED)) for node in links]


def _read_variants(table: dict[str, Any], folder: Path) -> list[Variant]:
    if VARIANT not in table:
        return [_read_variant(table, {"name": ""}, folder)]
    entries = table[VARIANT]
    if not (entries and isinstance(entries, list) and all(isinstance(e, dict) for e in entries)):
        raise StreamditherError("start each variant with a line [[variant]]")
    variants: dict[str, Variant] = {}
    for number, entry in enumerate(entries, 1):
        with blaming(f"variant {number}"):
            own = {fold(key): value for key, value in entry.items()}
            check_keys(own, VARIANT_KEYS)
            name = str(own.get("name", "")).strip()
            if not name or name in variants:
                raise StreamditherError("give it a name of its own")
            variants[name] = _read_variant(table, own | {"name": name}, folder)
    return list(variants.values())


def _read_variant(common: dict[str, Any], own: dict[str, Any], folder: Path) -> Variant:
    table = common | own
    if not isinstance(pipeline := table.get("pipeline"), str):
        raise StreamditherError('name a pipeline, as in pipeline = "simulate"')
    beside = folder / pipeline
    graph = Graph.load(beside if beside.suffix or beside.is_file() else pipeline)
    for option, value in (*_settings(common, "set"), *_settings(own, "set")):
        _refuse_reserved(graph, option)
        _, declared = graph.targets(option)[0]
        graph.set(option, declared.located(value, folder))
    measures = [name for name, node in graph.nodes.items() if issubclass(node.type, Measure)]
    if not measures:
        raise StreamditherError(f"the pipeline {pipeline} measures nothing; add a `measure` node")
    if (measure := fold(str(table.get("measure", measures[-1])))) not in measures:
        raise unknown("measure", measure, measures)
    return Variant(own["name"], graph, measure)


def _settings(table: dict[str, Any], key: str) -> Iterator[tuple[str, Any]]:
    """The entries of a table of options. TOML reads a bare `node.option` as a nested table."""
    entries = table.get(key, {})
    if not isinstance(entries, dict):
        raise StreamditherError(f"start the {key} with a line [{key}]")
    for name, value in entries.items():
        if isinstance(value, dict) and not {"from", "to"} & set(map(fold, value)):
            yield from ((fold(f"{name}.{option}"), each) for option, each in value.items())
        else:
            yield fold(name), value


def _file_names(written: object) -> list[str]:
    with blaming("clips"):
        names = written if isinstance(written, list) else [written]
        return [str(options.text("", "").parse(name)) for name in names]


def _refuse_reserved(graph: Graph, option: str) -> None:
    for node, declared in graph.targets(option):
        if (node.name, declared.name) == ("source", "path"):
            raise StreamditherError("name the inputs under `clips`, or after the command")
        if (node, declared) in seed_targets(graph):
            raise StreamditherError("give the seeds under `seeds`, or with --seeds")
