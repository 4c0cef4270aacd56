"""Print docs/nodes.md, from the nodes' own declarations."""

from collections.abc import Iterator

from streamdither.cli.flags import spelled
from streamdither.cli.nodes_help import ports_in_words
from streamdither.graph.registry import all_nodes


def lines() -> Iterator[str]:
    yield "# Nodes\n"
    yield "`scripts/figures/node_reference.py` writes this page."
    yield "`streamdither nodes NAME` prints the same."
    for name, node in all_nodes().items():
        yield f"\n## {name}\n\n{node.summary()}\n"
        yield f"Inputs: {ports_in_words(node.inputs)}. Outputs: {ports_in_words(node.outputs)}.\n"
        yield "| Option | Default | Takes | Meaning |\n|---|---|---|---|"
        for option in node.options().values():
            default = "" if option.default in (None, ()) else f"`{spelled(option.default)}`"
            cells = (f"`{option.name}`", default, option.accepts, option.help)
            yield "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


if __name__ == "__main__":
    print("\n".join(lines()))
