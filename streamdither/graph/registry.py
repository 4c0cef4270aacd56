"""Finds node classes by name: ours by where they live, others' through an entry point."""

import functools
import logging
from collections.abc import Iterator
from importlib import import_module

from streamdither.errors import unknown
from streamdither.files import PACKAGE
from streamdither.graph.node import Node
from streamdither.textfile import fold

log = logging.getLogger(__name__)

ENTRY_POINT_GROUP = "streamdither.nodes"


def find_node(name: str) -> type[Node]:
    # Reading every installed package's entry points is slow, so ours are tried first.
    found = own_nodes().get(fold(name)) or all_nodes().get(fold(name))
    if found is None:
        raise unknown("node type", name, all_nodes())
    return found


@functools.cache
def all_nodes() -> dict[str, type[Node]]:
    return dict(sorted(({node.name: node for node in _plugin_nodes()} | own_nodes()).items()))


@functools.cache
def own_nodes() -> dict[str, type[Node]]:
    files = (*PACKAGE.glob("*/*nodes.py"), *PACKAGE.glob("*/*/*nodes.py"))
    modules = (".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts) for file in files)
    members = (
        member for module in sorted(modules) for member in vars(import_module(module)).values()
    )
    return {member.name: member for member in members if _is_node(member)}


def _plugin_nodes() -> Iterator[type[Node]]:
    from importlib.metadata import entry_points

    for entry in entry_points(group=ENTRY_POINT_GROUP):
        try:
            node = entry.load()
            if not _is_node(node):
                raise TypeError("it is not a subclass of Node with a name")
        except Exception as error:
            log.warning("skipping the plug-in %s: %s", entry.value, error)
        else:
            yield node


def _is_node(member: object) -> bool:
    return isinstance(member, type) and issubclass(member, Node) and "name" in vars(member)
