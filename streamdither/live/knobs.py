"""The options of a graph that the preview's keys step through."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from streamdither.graph.wiring import Declaration
from streamdither.halftoning.palettes.reading import PALETTES
from streamdither.inverse.methods import METHOD_OPTIONS

Settings = Mapping[str, object]  # None restores an option's default
Nodes = dict[str, Declaration]

LOSSES = (0, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.7)


def _palette(channels: str | None, levels: int | None = None, name: str | None = None) -> Settings:
    return {"channels": channels, "levels": levels, "palette": name, "colors": None}


FREE_PALETTES = {
    "black and white": _palette(None),
    "4 greys": _palette(None, 4),
    "8 colours": _palette("rgb"),
    **{name: _palette(None, name=name) for name in PALETTES},
}
# An embedded copy is packed as even levels of the picture's own planes.
COPY_PALETTES = {
    **{f"colour, {levels} levels": _palette("planes", levels) for levels in (32, 8, 4, 2)},
    **{f"{levels} greys": _palette("grey", levels) for levels in (16, 4)},
    "black and white": _palette("grey", 2),
}


@dataclass
class Knob:
    title: str
    keys: dict[str, int]  # and the steps by which they turn it
    nodes: tuple[str, ...]
    stops: dict[str, Settings]
    position: int
    wraps: bool = True
    refused: int | None = None  # the next turn goes on from here, so that it can get past

    @property
    def stop(self) -> str:
        return list(self.stops)[self.position]

    @property
    def help(self) -> str:
        return f"{' '.join(self.keys)}: {self.title}"

    def turn(self, step: int) -> bool:
        """Whether it moved."""
        wanted = (self.position if self.refused is None else self.refused) + step
        if not (self.wraps or 0 <= wanted < len(self.stops)):
            return False
        self.position, self.refused = wanted % len(self.stops), None
        return True

    def fall_back(self, stop: str) -> None:
        if stop != self.stop:
            self.position, self.refused = list(self.stops).index(stop), self.position

    def applied_to(self, nodes: Nodes) -> Nodes:
        def turned(node: Declaration) -> Declaration:
            settings = {**node.settings, **self.stops[self.stop]}.items()
            return replace(node, settings={name: to for name, to in settings if to is not None})

        return nodes | {name: turned(nodes[name]) for name in self.nodes}


def knobs_for(nodes: Nodes) -> list[Knob]:
    """Set where the graph stands. Each turns the last node of its type, but loss turns all."""
    return list(_knobs(nodes))


def _knobs(nodes: Nodes) -> Iterator[Knob]:
    by_type = {node.type.name: node for node in nodes.values()}
    if node := by_type.get("halftone"):
        methods = _choices(node, "method", matrix=None, mask=None)
        yield _knob("halftone method", {"m": 1}, node, methods)
        palettes = COPY_PALETTES if "embed" in by_type else FREE_PALETTES
        yield _knob("palette", {"p": 1}, node, palettes)
    if node := by_type.get("inverse-halftone"):
        tunings = {name: None for names in METHOD_OPTIONS.values() for name in names}
        yield _knob("inverse method", {"i": 1}, node, _choices(node, "method", **tunings))
    if node := by_type.get("conceal"):
        yield _knob("concealment", {"c": 1}, node, _concealments(node, "method"))
    elif node := by_type.get("decode"):
        yield _knob("concealment", {"c": 1}, node, _concealments(node, "conceal"))
    if node := by_type.get("channel") or by_type.get("packet-loss"):
        losses = sorted({*LOSSES, node.type.option("loss").check(node.settings.get("loss"))})
        stops = {
            f"loss {100 * loss:g}%": {"loss": loss, "trace": None, "netem": None} for loss in losses
        }
        links = tuple(name for name, other in nodes.items() if other.type is node.type)
        yield replace(
            _knob("loss rate", {"+": 1, "=": 1, "-": -1}, node, stops), nodes=links, wraps=False
        )


def _choices(node: Declaration, option: str, **others: None) -> dict[str, Settings]:
    return {choice: {option: choice, **others} for choice in node.type.option(option).choices}


def _concealments(node: Declaration, option: str) -> dict[str, Settings]:
    """`none` comes last, since at a first press it would look like a fault."""
    return dict(sorted(_choices(node, option).items(), key=lambda stop: stop[0] == "none"))


def _knob(
    title: str, keys: dict[str, int], node: Declaration, stops: Mapping[str, Settings]
) -> Knob:
    """Settings of the user's own become the first stop, so that the keys can come back to them."""

    def meaning(settings: Settings, name: str) -> object:
        return node.type.option(name).check(settings.get(name))

    for position, stop in enumerate(stops.values()):
        if all(meaning(stop, name) == meaning(node.settings, name) for name in stop):
            return Knob(title, keys, (node.name,), dict(stops), position)
    return Knob(title, keys, (node.name,), {f"own {title}": {}, **stops}, 0)
