"""Gives a command's IN and OUT to the nodes named `source` and `sink`."""

import argparse

from streamdither.errors import StreamditherError
from streamdither.graph.graph import Graph

LINK_FLAGS = {"sdp": ("sink", "OUT"), "idle": ("source", "IN")}


def add_link_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("for rtp://HOST:PORT")
    group.add_argument("--sdp", metavar="FILE", help="write the description that a player needs")
    group.add_argument("--idle", metavar="SECONDS", help="stop receiving after this much silence")


def attach(
    graph: Graph, source: str | None, sink: str | None, arguments: argparse.Namespace
) -> None:
    for name, address in {"source": source, "sink": sink}.items():
        if address is not None:
            graph.attach(name, address)
    for flag, (name, end) in LINK_FLAGS.items():
        if (value := getattr(arguments, flag, None)) is not None:
            if flag not in graph.node(name).type.options():
                raise StreamditherError(f"--{flag} applies only when {end} is rtp://HOST:PORT")
            graph.set(f"{name}.{flag}", value)
