"""Checks a graph's connections, and puts its nodes in an order in which they can be opened."""

import builtins
from dataclasses import dataclass
from functools import reduce
from graphlib import CycleError, TopologicalSorter
from operator import and_
from pathlib import Path
from typing import NamedTuple

from streamdither.errors import StreamditherError, blaming, unknown
from streamdither.files import is_on_disk
from streamdither.graph.node import Node, Port


@dataclass
class Declaration:
    """A node as its author wrote it down."""

    name: str
    type: type[Node]
    inputs: tuple[str, ...]
    settings: dict[str, object]
    stands_in_for: "builtins.type[Node] | None" = None  # what was written, if an address chose it

    def set(self, option: str, value: object) -> None:
        """None unsets it, which differs from giving the default: a node may refuse any value."""
        declared = self.type.option(option)
        if value is None:
            self.settings.pop(declared.name, None)
        else:
            self.settings[declared.name] = declared.check(value)

    def values(self) -> dict[str, object]:
        """The settings, with the default for any that is None."""
        return {
            option: self.type.option(option).default if value is None else value
            for option, value in self.settings.items()
        }

    def files_read(self) -> dict[str, Path]:
        """By option, as whole paths, since workers have other working folders."""
        return {
            option: Path(value).absolute()
            for option, value in self.settings.items()
            if isinstance(value, str) and self.type.option(option).locate and is_on_disk(value)
        }


class Outlet(NamedTuple):
    """One output of one node."""

    node: str
    port: int


@dataclass
class Step:
    """A node ready to run, and where each of its inputs comes from."""

    name: str
    node: Node
    feeds: list[tuple[Outlet, Port]]


def wire(declared: dict[str, Declaration]) -> list[Step]:
    """Every node after those that feed it."""
    if not declared:
        raise StreamditherError("the graph has no nodes")
    for node in [node for node in declared.values() if node.stands_in_for]:
        declared = node.type.fitted(node.name, declared)
    steps = {}
    for name, node in declared.items():
        with blaming(name):
            steps[name] = Step(name, node.type(**node.settings), _feeds(node, declared))
    feeders = {name: [outlet.node for outlet, _ in step.feeds] for name, step in steps.items()}
    try:
        order = list(TopologicalSorter(feeders).static_order())
    except CycleError as error:
        cycle = " -> ".join(error.args[1])
        raise StreamditherError(f"the graph has a cycle: {cycle}; change their inputs") from None
    used = {name for names in feeders.values() for name in names}
    for name, node in declared.items():
        if node.type.outputs and name not in used:
            raise StreamditherError(f"{name}: its output goes nowhere; add a sink after it")
    for name in reversed(order):
        if asked := [steps[user].node.input_needs() for user in order if name in feeders[user]]:
            steps[name].node.output_needs = reduce(and_, asked)
    return [steps[name] for name in order]


def _feeds(node: Declaration, declared: dict[str, Declaration]) -> list[tuple[Outlet, Port]]:
    ports = list(node.type.inputs)
    if ports and ports[-1].repeats:
        ports += ports[-1:] * (len(node.inputs) - len(ports))
    if len(node.inputs) != len(ports):
        wanted = ", ".join(port.name for port in ports) or "none"
        count = "1 input" if len(ports) == 1 else f"{len(ports)} inputs"
        raise StreamditherError(f"it takes {count} ({wanted}), not {len(node.inputs)}")
    return [
        (_outlet(reference, port, declared), port)
        for reference, port in zip(node.inputs, ports, strict=True)
    ]


def _outlet(reference: str, port: Port, declared: dict[str, Declaration]) -> Outlet:
    name, _, output = reference.partition(".")
    if name not in declared:
        raise unknown("input", name, declared)
    outputs = declared[name].type.outputs
    names = [each.name for each in outputs]
    if not outputs:
        raise StreamditherError(f"its input {name} has no output; set `inputs` to another node")
    if output and output not in names:
        raise unknown(f"output of {name}:", output, names)
    index = names.index(output) if output else 0
    if outputs[index].carries != port.carries:
        raise StreamditherError(
            f"it takes {port.carries}, but {reference} gives {outputs[index].carries}"
        )
    return Outlet(name, index)
