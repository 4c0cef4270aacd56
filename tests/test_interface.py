"""Pins what users' programs depend on. In interface.txt, names may be added and never removed."""

import inspect
import subprocess
import sys
from pathlib import Path

import streamdither
from streamdither.cli.flags import spelled
from streamdither.cli.main import COMMANDS, parser_for
from streamdither.files import shipped
from streamdither.graph.registry import all_nodes

TESTS = Path(__file__).parent
METHODS = {
    "Graph": ("load", "add", "set", "run"),
    "Node": ("open", "process", "run", "commit", "report", "close"),
    "options": streamdither.options.__all__,
}


def parameters(function):
    return ", ".join(inspect.signature(function).parameters)


def interface():
    for name in streamdither.__all__:
        member = getattr(streamdither, name)
        has_parameters = name not in (*METHODS, "Format", "Planes", "StreamditherError")
        yield f"python {name}" + (f"({parameters(member)})" if has_parameters else "")
        for method in METHODS.get(name, ()):
            yield f"python {name}.{method}({parameters(getattr(member, method))})"
    yield from (f"python Format.{format.name} = {format}" for format in streamdither.Format)
    for command in COMMANDS:
        for action in parser_for(command)._actions:
            yield f"command {command} {' '.join(action.option_strings) or action.metavar}"
    for name, node in all_nodes().items():
        ports = ([port.name for port in side] for side in (node.inputs, node.outputs))
        yield f"node {name}: " + " -> ".join(", ".join(side) or "none" for side in ports)
        for option in node.options().values():
            yield f"option {name}.{option.name} = {spelled(option.default)}"
            yield from (f"choice {name}.{option.name} {choice}" for choice in option.choices)
    for name in shipped("pipelines"):
        graph = streamdither.Graph.load(name)
        yield f"pipeline {name}: {', '.join(graph.nodes)}"
    yield from (f"experiment {name}" for name in shipped("experiments"))


def test_the_public_interface_is_the_pinned_one():
    assert set(interface()) == set((TESTS / "interface.txt").read_text().splitlines())


def test_the_node_reference_is_current():
    script = TESTS.parent / "scripts" / "figures" / "node_reference.py"
    printed = subprocess.run([sys.executable, script], capture_output=True, text=True).stdout
    assert printed == (TESTS.parent / "docs" / "nodes.md").read_text()
