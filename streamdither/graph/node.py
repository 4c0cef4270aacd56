"""The base of every node."""

import inspect
import re
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from streamdither.cores import spread
from streamdither.errors import StreamditherError, unknown
from streamdither.files import is_on_disk
from streamdither.frame import Clip, Format, Needs
from streamdither.graph.bands import in_bands
from streamdither.graph.options import Option, declared_options
from streamdither.textfile import fold

if TYPE_CHECKING:
    from streamdither.graph.wiring import Declaration


@dataclass(frozen=True)
class Port:
    """An input or an output."""

    name: str = "picture"
    carries: Literal["frames", "packets"] = "frames"
    formats: tuple[Format, ...] = tuple(Format)  # those that an input accepts
    repeats: bool = False  # the last input may take one connection or many


class Node:
    """A stage of a graph. A subclass declares its name, ports and options, and does the work.

    A run makes a fresh instance and calls `open`, then `run` on a thread of its own, then
    `commit` if every node succeeded, and `close` whatever happened. Most nodes define only
    `process`. The first line of a subclass's docstring is its help.
    """

    name: ClassVar[str]
    inputs: ClassVar[tuple[Port, ...]] = (Port(),)
    outputs: ClassVar[tuple[Port, ...]] = (Port(),)

    # How many items the node may take before it gives the first. Branches that bypass it get
    # that much more room in their queues; without it they would fill and stall the graph.
    holds: int = 0
    # Whether it spends its time waiting for the world, as on a pipe, and so needs no core.
    waits: bool = False
    # What the nodes after it ask for. It is set before `open`.
    output_needs: Needs = Needs()
    # Whether `process` keeps nothing between frames, so that it may work on several at once.
    independent_frames: bool = False
    # How many frames it works on at once. It is set after `open`.
    frames_at_once: int = 1
    # If a row of its output depends only on the rows this near, `process` gets bands of a frame.
    row_margin: int | None = None
    # Whether it may start afresh anywhere in a clip, so that the clip can be done in chunks.
    chunkable: ClassVar[bool] = False
    # For a source or a sink: the addresses that it stands in for, as a regular expression whose
    # named groups are its options, and the type that takes its place for an ordinary file.
    addresses: ClassVar[str | None] = None
    for_files: ClassVar[str | None] = None

    def __init__(self, /, **settings: object) -> None:
        options = {name: self.option(name) for name in settings}
        self.settings = {
            option.name: option.check(settings[name])
            for name, option in options.items()
            if settings[name] is not None
        }
        # All nodes of a run share this. Setting it ends the sources, and so the run, in good
        # order. A source that waits for its frames must watch it.
        self.ending = threading.Event()

    @classmethod
    def options(cls) -> dict[str, Option[Any]]:
        return declared_options(cls)

    @classmethod
    def option(cls, name: str) -> Option[Any]:
        options = cls.options()
        if fold(name) not in options:
            raise unknown("option", name, options)
        return options[fold(name)]

    @classmethod
    def summary(cls) -> str:
        return inspect.cleandoc(cls.__doc__ or "").partition("\n")[0]

    @classmethod
    def settings_for(cls, address: str) -> dict[str, object] | None:
        """None unless it stands in for this address. A file of that name wins."""
        found = cls.addresses and re.fullmatch(cls.addresses, address, re.IGNORECASE | re.DOTALL)
        if not found or is_on_disk(address):
            return None
        return {option: value for option, value in found.groupdict().items() if value}

    @classmethod
    def fitted(cls, name: str, nodes: "dict[str, Declaration]") -> "dict[str, Declaration]":
        """The graph as it runs when this node stands in for `name`. `nodes` must not change."""
        return nodes

    def input_needs(self) -> Needs:
        """What it asks of the nodes before it. A filter may pass its `output_needs` on."""
        return Needs()

    def open(self, *clips: Any, **_: Any) -> Clip | tuple[Clip, ...] | None:
        """Check the inputs' clips, prepare, and describe the outputs. One Clip describes all."""
        if self.outputs and not clips:
            raise NotImplementedError(f"{self.name} is a source, so it must define open()")
        return clips[0] if clips else None

    def run(self, *streams: Any, **_: Any) -> Iterator[Any]:
        """Yield the outputs. Sources define this, and so do nodes that hold items back."""

        def work(items: list[Any]) -> Any:
            if self.row_margin is None:
                return self.process(*items)
            return in_bands(self.process, items, self.row_margin)

        return spread(work, _in_step(streams), self.frames_at_once)

    def process(self, *items: Any, **_: Any) -> Any:
        """From one item of each input make the output, a tuple for several, or None for none."""
        raise NotImplementedError(f"{self.name} must define process() or run()")

    def commit(self) -> None:
        """Make the results lasting, such as by giving a temporary file its name."""

    def close(self) -> None:
        """Let go of everything. This is also called after a failed `open`."""

    def settled(self) -> dict[str, object]:
        """What it chose from the whole clip, as settings that make any part of it agree."""
        return {}

    def report(self) -> dict[str, Any]:
        """Figures on the finished run, fit for JSON."""
        return {}


def _in_step(streams: tuple[Iterator[Any], ...]) -> Iterator[list[Any]]:
    while True:
        items = [next(stream, None) for stream in streams]
        if all(item is None for item in items):
            return
        if any(item is None for item in items):
            raise StreamditherError("its inputs differ in length")
        yield items
