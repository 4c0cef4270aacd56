"""A graph as its author describes it: which nodes, with which settings, fed by what."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from streamdither.errors import StreamditherError, blaming, unknown
from streamdither.files import find_file
from streamdither.graph.addresses import addressed
from streamdither.graph.node import Node
from streamdither.graph.options import Option, integer
from streamdither.graph.pipeline_file import free_name, names_in, read_pipeline
from streamdither.graph.registry import find_node, own_nodes
from streamdither.graph.runner import Progress, Result, run_steps
from streamdither.graph.wiring import Declaration, wire
from streamdither.limits import MAX_NODES
from streamdither.textfile import fold

THREADS = integer(None, "the most threads that work at once", least=1, most=1024)


@dataclass
class Graph:
    """Nodes and their connections. It holds no open files, and can be run again and again."""

    description: str = ""
    nodes: dict[str, Declaration] = field(default_factory=dict, init=False)
    flags: dict[str, tuple[str, ...]] = field(default_factory=dict, init=False)

    @classmethod
    def load(cls, pipeline: str | Path) -> Self:
        """Read a pipeline file, or one that ships with the package, by name."""
        path = find_file(pipeline, "pipelines")
        written = read_pipeline(path)
        graph = cls(written.description)
        with blaming(str(path)):
            for name, table in written.nodes.items():
                graph.add(table.pop("type"), name=name, **table)
            for flag, targets in written.flags.items():
                graph.flags[flag] = tuple(targets)
                with blaming(f"the flag --{flag}"):
                    graph.targets(flag)
        return graph

    def add(
        self,
        node: str | type[Node],
        /,
        *,
        name: str | None = None,
        inputs: str | Sequence[str] | None = None,
        **settings: object,
    ) -> str:
        """Add a node and return its name, which is its type unless that is taken.

        `inputs` name nodes, or `node.port`s. Without them it takes the node added before it.
        """
        node_type = find_node(node) if isinstance(node, str) else node
        name = fold(str(name)) if name else free_name(node_type.name, self.nodes)
        if name in self.nodes or "." in name:
            raise StreamditherError(f"the node name {name!r} is taken, or has a dot in it")
        if len(self.nodes) == MAX_NODES:
            raise StreamditherError(f"a graph can have {MAX_NODES} nodes at most")
        if inputs is None:
            inputs = list(self.nodes)[-1:] if node_type.inputs else []
        with blaming(name):
            checked = node_type(**settings).settings
            self.nodes[name] = Declaration(name, node_type, tuple(names_in(inputs)), checked)
        return name

    def set(self, option: str, value: object) -> None:
        """Set `node.option`, or whatever a flag of the pipeline stands for. None unsets it.

        The `path` of a source or a sink of ours may be any address that a node stands in for.
        """
        for node, name in self._split(option):
            written = node.stands_in_for or node.type
            is_end = not (written.inputs and written.outputs)
            if name == "path" and value is not None and is_end and written in own_nodes().values():
                self.attach(node.name, value)
            else:
                with blaming(node.name):
                    node.set(name, value)

    def attach(self, name: str, address: object) -> None:
        """Let a source or a sink give way to the type that the address calls for."""
        self.nodes[name] = addressed(self.node(name), address)

    def node(self, name: str) -> Declaration:
        if name not in self.nodes:
            raise unknown("node", name, self.nodes)
        return self.nodes[name]

    def run(self, progress: Progress | None = None, *, threads: int | None = None) -> Result:
        """Check the graph, then run it to its end. `progress` gets frames done and expected.

        At most `threads` of ours work at once; by default, one for each core.
        """
        with blaming("threads"):
            cores = None if threads is None else THREADS.parse(threads)
        return run_steps(wire(self.nodes), progress, cores)

    def targets(self, option: str) -> list[tuple[Declaration, Option[Any]]]:
        """The nodes and options that `node.option`, or a flag, stands for."""
        found = []
        for node, name in self._split(option):
            with blaming(node.name):
                found.append((node, node.type.option(name)))
        return found

    def _split(self, option: str) -> list[tuple[Declaration, str]]:
        if "." not in option and fold(option) not in self.flags:
            raise StreamditherError(f"{option!r} is not a flag of this pipeline; write NODE.OPTION")
        targets = (fold(each).partition(".") for each in self.flags.get(fold(option), (option,)))
        return [(self.node(node), name) for node, _, name in targets]
