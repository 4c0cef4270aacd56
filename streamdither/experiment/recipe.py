"""The graph of one run, with a fingerprint for each node, so that runs can share their equals."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Self

from streamdither.concealment.choice import ConcealingNode, known_methods
from streamdither.errors import blaming
from streamdither.graph.wiring import Declaration
from streamdither.io.formats import RAW_YUV, format_of
from streamdither.io.raw_layout import RawLayout
from streamdither.plugins import PluginCode, code_of


class InputHashes:
    """The files that runs read. A run is known by their contents, so they may move."""

    def __init__(self) -> None:
        self.hashes: dict[Path, str] = {}

    def hash_of(self, path: Path) -> str:
        if path not in self.hashes:
            with blaming(str(path)):
                self.hashes[path] = _hash_folder(path) if path.is_dir() else _hash_file(path)
        return self.hashes[path]


@dataclass(frozen=True)
class Recipe:
    """Nodes, each after those that feed it. Equal fingerprints mean equal output."""

    nodes: dict[str, Declaration]
    fingerprints: dict[str, str]

    @classmethod
    def of(cls, declared: dict[str, Declaration], ends: Iterable[str], inputs: InputHashes) -> Self:
        """The nodes named `ends` and all that feeds them, from a graph that has no cycle."""
        recipe = cls({}, {})
        for name in ends:
            recipe._include(name, declared, inputs)
        return recipe

    @cached_property
    def key(self) -> str:
        """Names count here, since records are stored under the nodes' names.

        It starts with a letter, or a spreadsheet would take some keys for numbers.
        """
        return "r" + _digest(list(self.fingerprints.items()))

    def _include(self, name: str, declared: dict[str, Declaration], inputs: InputHashes) -> None:
        if name in self.nodes:
            return
        node = declared[name]
        feeds = [reference.partition(".") for reference in node.inputs]
        for feeder, _, _ in feeds:
            self._include(feeder, declared, inputs)
        settings, meaning = dict(node.settings), node.values()
        for option, path in node.files_read().items():
            settings[option], meaning[option] = str(path), inputs.hash_of(path)
            if format_of(path) is RAW_YUV:  # its name is its header
                meaning[f"({option}'s layout)"] = RawLayout.named_by(path)
        if plugins := plugins_of(node):
            meaning["(code)"] = [plugin.sha256 for plugin in plugins]
        self.nodes[name] = replace(node, settings=settings)
        fed_by = [(self.fingerprints[feeder], port) for feeder, _, port in feeds]
        self.fingerprints[name] = _digest((node.type.name, sorted(meaning.items()), fed_by))


def plugins_of(node: Declaration) -> list[PluginCode]:
    """Those that the node runs. The others must not count, or an edit would redo the baselines."""
    plugins = code_of(node.type)
    if issubclass(node.type, ConcealingNode):
        method = known_methods().get(str(node.settings.get(node.type.chooser)))
        plugins += code_of(method) if method else []
    return plugins


def merge(recipes: Iterable[Recipe]) -> tuple[dict[str, Declaration], dict[str, str]]:
    """One branching graph in which equal nodes appear once, and its names by fingerprint."""
    merged: dict[str, Declaration] = {}
    names: dict[str, str] = {}
    for recipe in recipes:
        for name, node in recipe.nodes.items():
            if (fingerprint := recipe.fingerprints[name]) in names:
                continue
            unique = names[fingerprint] = f"{name} {len(merged)}" if name in merged else name
            feeds = (reference.partition(".") for reference in node.inputs)
            inputs = (
                names[recipe.fingerprints[feeder]] + dot + port for feeder, dot, port in feeds
            )
            merged[unique] = replace(node, name=unique, inputs=tuple(inputs))
    return merged, names


def _digest(meaning: object) -> str:
    return hashlib.sha256(ascii(meaning).encode()).hexdigest()[:16]


def _hash_file(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _hash_folder(path: Path) -> str:
    listing = [(file.name, _hash_file(file)) for file in sorted(path.iterdir()) if file.is_file()]
    return hashlib.sha256(ascii(listing).encode()).hexdigest()
