"""Chooses the source or the sink that an address calls for, such as a URL or a device."""

import re

from streamdither.errors import StreamditherError, blaming
from streamdither.graph.node import Node
from streamdither.graph.registry import all_nodes, find_node, own_nodes
from streamdither.graph.wiring import Declaration

FILE_OPTIONS = ("path", "force")  # these go with the file, when something else takes its place


def addressed(node: Declaration, address: object, for_files: str | None = None) -> Declaration:
    """The source or the sink for the address. Only text can be other than a file."""
    if isinstance(address, str) and (claims := _claims(address, is_source=not node.type.inputs)):
        fitting = (kind for kind in claims if _carries(kind) == _carries(node.type))
        kind = next(fitting, next(iter(claims)))
        return retyped(node, kind, **claims[kind])
    written = node.stands_in_for or node.type
    for_files = for_files or written.for_files
    return retyped(node, find_node(for_files) if for_files else written, path=address)


def retyped(node: Declaration, kind: type[Node], /, **settings: object) -> Declaration:
    """Another type in the node's place, with the settings that the node had."""
    if (was := _carries(node.type)) != _carries(kind):
        raise StreamditherError(
            f"this pipeline's {node.name} deals in {was}, but {kind.name} in {_carries(kind)};"
            " `protect` makes packets of frames, and `repair` makes frames of packets"
        )
    of_the_address = (*FILE_OPTIONS, *re.compile(node.type.addresses or "").groupindex)
    kept = {option: value for option, value in node.settings.items() if option in kind.options()}
    for option in node.settings:
        if option not in (*kept, *of_the_address):
            raise StreamditherError(
                f"`{option}` does not apply when the {node.name} is {kind.name}"
            )
    with blaming(node.name):
        checked = kind(**kept | settings).settings
    return Declaration(node.name, kind, node.inputs, checked, node.stands_in_for or node.type)


def _claims(address: str, *, is_source: bool) -> dict[type[Node], dict[str, object]]:
    # Finding plug-ins is too slow to do for every file, so they are asked only about URLs.
    kinds = (all_nodes() if "://" in address else own_nodes()).values()
    ends = (kind for kind in kinds if not (kind.inputs if is_source else kind.outputs))
    return {kind: found for kind in ends if (found := kind.settings_for(address)) is not None}


def _carries(kind: type[Node]) -> str:
    return (kind.outputs or kind.inputs)[0].carries
