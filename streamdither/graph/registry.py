"""Finds node classes by name: ours by where they live, others' in plug-ins."""

import functools
import logging
from importlib import import_module

from streamdither.errors import unknown
from streamdither.files import PACKAGE
from streamdither.graph.node import Node
from streamdither.plugins import defined
from streamdither.textfile import fold

log = logging.getLogger(__name__)

ENTRY_POINT_GROUP = "streamdither.nodes"


def find_node(name: str) -> type[Node]:
    # Reading every installed package's entry points is slow, so ours are tried first.
    of_files = defined(Node, taken=own_nodes())
    found = (own_nodes() | of_files).get(fold(name)) or all_nodes().get(fold(name))
    if found is None:
        raise unknown("node type", name, all_nodes())
    return found


def all_nodes() -> dict[str, type[Node]]:
    nodes = _installed_nodes() | defined(Node, taken=own_nodes()) | own_nodes()
    return dict(sorted(nodes.items()))


@functools.cache
def own_nodes() -> dict[str, type[Node]]:
    files = (*PACKAGE.glob("*/*nodes.py"), *PACKAGE.glob("*/*/*nodes.py"))
    modules = (".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts) for file in files)
    members = (
        member for module in sorted(modules) for member in vars(import_module(module)).values()
    )
    return {member.name: member for member in members if _is_node(member)}


@functools.cache
def _installed_nodes() -> dict[str, type[Node]]:
    from importlib.metadata import entry_points

    nodes = {}
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        try:
            node = entry.load()
            if not _is_node(node):
                raise TypeError("it is not a subclass of Node with a name")
        except Exception as error:
            log.warning("skipping the plug-in %s: %s", entry.value, error)
        else:
            nodes[node.name] = node
    return nodes


def _is_node(member: object) -> bool:
    return isinstance(member, type) and issubclass(member, Node) and "name" in vars(member)
