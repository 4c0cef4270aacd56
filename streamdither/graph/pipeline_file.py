"""Reads a pipeline file, laid over the one that it extends."""

from collections.abc import Container
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

from streamdither.errors import StreamditherError, blaming, unknown
from streamdither.files import find_file
from streamdither.graph.registry import find_node
from streamdither.limits import MAX_NODES
from streamdither.textfile import check_keys, fold, read_toml

PIPELINE_VERSION = 1
PIPELINE_KEYS = ("description", "extends", "remove", "node", "flags")
LONGEST_CHAIN = 16


@dataclass
class PipelineFile:
    """Inputs are still as written, so that a node which is put in becomes the next one's input."""

    description: str = ""
    nodes: dict[str, dict[str, Any]] = field(default_factory=dict)
    flags: dict[str, list[str]] = field(default_factory=dict)

    def remove(self, name: str) -> None:
        """A node with the flags that set it, a `node.option`, or a `--flag`."""
        node, _, option = name.partition(".")
        keys = (f"{each}.{key}" for each, table in self.nodes.items() for key in table)
        known = [*self.nodes, *(f"--{flag}" for flag in self.flags)]
        known += [key for key in keys if not key.endswith(".type")]
        if name not in known:
            raise unknown("name to remove:", name, known)
        if name.startswith("--"):
            del self.flags[name[2:]]
        elif option:
            del self.nodes[node][option]
        else:
            del self.nodes[node]
            self.flags = {
                flag: left
                for flag, targets in self.flags.items()
                if (left := [each for each in targets if each.partition(".")[0] != node])
            }

    def merge(self, name: str, table: dict[str, Any], folder: Path) -> None:
        """Change the node of this name, or add one. Another type keeps only the inputs."""
        old = self.nodes.get(name, {})
        kind = table["type"] = find_node(str(table["type"])) if "type" in table else old["type"]
        for key in [key for key in table if key not in ("type", "inputs")]:
            with blaming(name):  # now, so that the file which has the mistake is named
                table[key] = kind.option(key).located(table[key], folder)
        kept = {key: old[key] for key in old if key == "inputs" or old["type"] is kind}
        self.nodes[name] = kept | table

    def move(self, name: str, before: str) -> None:
        order = [each for each in self.nodes if each != name]
        if before not in order:
            raise unknown(f"node to put {name} before:", before, order)
        order.insert(order.index(before), name)
        self.nodes = {each: self.nodes[each] for each in order}


def read_pipeline(path: Path, extended_by: tuple[Path, ...] = ()) -> PipelineFile:
    if path.resolve() in extended_by or len(extended_by) == LONGEST_CHAIN:
        raise StreamditherError(f"{path} extends itself, or lies over {LONGEST_CHAIN} files deep")
    table = read_toml(path, PIPELINE_VERSION)
    with blaming(str(path)):
        check_keys(table, PIPELINE_KEYS)
        pipeline, extends = PipelineFile(), "extends" in table
        if extends:
            with blaming("extends"):
                base = _base(table["extends"], path.parent)
                pipeline = read_pipeline(base, (*extended_by, path.resolve()))
        pipeline.description = str(table.get("description", pipeline.description))
        for name in names_in(table.get("remove", [])):
            pipeline.remove(name)
        _read_nodes(pipeline, table.get("node", [] if extends else None), path.parent, extends)
        if not isinstance(flags := table.get("flags", {}), dict):
            raise StreamditherError("start the flags with a line [flags]")
        pipeline.flags |= {fold(flag): names_in(targets) for flag, targets in flags.items()}
    return pipeline


def free_name(stem: str, taken: Container[str]) -> str:
    names = (f"{stem}-{number}" if number > 1 else stem for number in count(1))
    return next(name for name in names if name not in taken)


def names_in(value: object) -> list[str]:
    names = [value] if isinstance(value, str) else value
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise StreamditherError(f"expected a name or a list of names, not {value!r}")
    return [fold(name) for name in names]


def _base(name: object, folder: Path) -> Path:
    if not isinstance(name, str) or not name.strip():
        raise StreamditherError('name one pipeline, as in extends = "simulate"')
    return find_file(name, "pipelines", folder)


def _read_nodes(pipeline: PipelineFile, entries: object, folder: Path, extends: bool) -> None:
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise StreamditherError("start each node with a line [[node]]")
    if len(entries) > MAX_NODES:
        raise StreamditherError(f"a graph can have {MAX_NODES} nodes at most")
    stated: set[str] = set()
    for number, entry in enumerate(entries, 1):
        table = {fold(key): value for key, value in entry.items()}
        name = fold(str(table.pop("name", None) or ""))
        if "type" not in table and name not in pipeline.nodes:
            if extends and name:
                raise unknown("node", name, pipeline.nodes)
            raise StreamditherError(f"node {number} needs a type")
        name = name or free_name(find_node(str(table["type"])).name, stated)
        if name in stated:
            raise StreamditherError(f"the node name {name!r} is taken")
        stated.add(name)
        before = table.pop("before", None) if extends else None
        pipeline.merge(name, table, folder)
        if before is not None:
            pipeline.move(name, fold(str(before)))
