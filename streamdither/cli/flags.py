"""Command-line flags, derived from the options that a pipeline's `[flags]` table names."""

import argparse
from collections.abc import Iterable, Mapping
from functools import cache
from itertools import chain
from typing import Any

from streamdither.cli.help_text import COMMON_FLAGS, NODE_TITLES
from streamdither.errors import StreamditherError
from streamdither.graph.graph import Graph

PREFIX = "flag:"  # keeps a pipeline's flags apart from the command's own arguments


def add_flags(parser: argparse.ArgumentParser, command: str, graphs: Mapping[str, Graph]) -> None:
    """Add the flags of all the graphs that a command can run, under their names for them."""
    common, group_titled = COMMON_FLAGS[command], cache(parser.add_argument_group)
    for flag in dict.fromkeys(chain(common, *(graph.flags for graph in graphs.values()))):
        targets = {
            name: graph.targets(flag)[0] for name, graph in graphs.items() if flag in graph.flags
        }
        options = [option for _, option in targets.values()]
        defaults = {
            name: node.settings.get(option.name, option.default)
            for name, (node, option) in targets.items()
        }
        notes = [" | ".join(dict.fromkeys(option.accepts for option in options))]
        notes += _default_notes(defaults)
        if len(targets) < len(graphs):
            notes.append(f"only with {', '.join(targets)}")
        form: dict[str, Any] = {"metavar": flag.rpartition("-")[2].upper()}
        if isinstance(options[0].default, bool):
            form, notes = {"action": argparse.BooleanOptionalAction}, notes[1:]
        described = f"{options[0].help} ({'; '.join(notes)})".replace("%", "%%")
        kind = next(iter(targets.values()))[0].type.name
        group = parser if flag in common else group_titled(NODE_TITLES.get(kind, kind))
        action = group.add_argument(f"--{flag}", dest=PREFIX + flag, help=described, **form)
        vars(action)["suggestions"] = options[0].choices  # for completion; the option checks them


def _default_notes(defaults: dict[str, object]) -> list[str]:
    shown = {name: spelled(value) for name, value in defaults.items() if value not in (None, ())}
    if len(set(shown.values())) == 1 and len(shown) == len(defaults):
        return [f"default {shown.popitem()[1]}"]
    return [f"default {value} with {name}" for name, value in shown.items()]


def spelled(value: object) -> str:
    """An option's value as a user would type it."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, tuple):
        return ",".join(map(spelled, value))
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def given_flags(arguments: argparse.Namespace) -> dict[str, object]:
    return {
        name.removeprefix(PREFIX): value
        for name, value in vars(arguments).items()
        if name.startswith(PREFIX) and value is not None
    }


def apply_settings(graph: Graph, settings: Iterable[str]) -> None:
    """Apply each `NODE.OPTION=VALUE` of `--set`."""
    for setting in settings:
        option, equals, value = setting.partition("=")
        if not equals:
            raise StreamditherError(f"--set {setting} has no value; write NODE.OPTION=VALUE")
        graph.set(option, value)
