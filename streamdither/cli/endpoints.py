"""Gives a command's IN and OUT to the nodes named `source` and `sink`."""

import argparse
from collections.abc import Container

from streamdither.errors import StreamditherError
from streamdither.graph.graph import Graph
from streamdither.io.nodes import Source

LINK_FLAGS = {"sdp": ("sink", "OUT is rtp://HOST:PORT"), "idle": ("source", "IN is a link")}
RAW_FLAGS = ("size", "fps", "pixel-format")


def add_link_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("for links: rtp://HOST:PORT, udp://HOST:PORT or FILE.sdp")
    group.add_argument("--sdp", metavar="FILE", help="write the description that a player needs")
    group.add_argument("--idle", metavar="SECONDS", help="stop receiving after this much silence")


def add_raw_arguments(parser: argparse.ArgumentParser, taken: Container[str] = ()) -> None:
    """Any pipeline can read raw video, so none needs to name these among its flags."""
    group = parser.add_argument_group("for raw .yuv")
    for flag in RAW_FLAGS:
        if flag not in taken:
            option = Source.option(flag)
            group.add_argument(
                f"--{flag}",
                dest=f"raw:{flag}",
                metavar=flag.rpartition("-")[2].upper(),
                help=f"{option.help} ({option.accepts})",
            )


def raw_settings(arguments: argparse.Namespace) -> dict[str, str]:
    given = {flag: getattr(arguments, f"raw:{flag}", None) for flag in RAW_FLAGS}
    return {flag: value for flag, value in given.items() if value is not None}


def attach(
    graph: Graph, source: str | None, sink: str | None, arguments: argparse.Namespace
) -> None:
    for name, address in {"source": source, "sink": sink}.items():
        if address is not None:
            graph.attach(name, address)
    for flag, (name, case) in LINK_FLAGS.items():
        if (value := getattr(arguments, flag, None)) is not None:
            if flag not in graph.node(name).type.options():
                raise StreamditherError(f"--{flag} applies only when {case}")
            graph.set(f"{name}.{flag}", value)
    for flag, value in raw_settings(arguments).items():
        if flag not in (node := graph.node("source")).type.options():
            raise StreamditherError(f"--{flag} does not apply when the source is {node.type.name}")
        graph.set(f"source.{flag}", value)
