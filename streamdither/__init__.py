"""Dither and undither video, and conceal its losses from an embedded dithered copy."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from streamdither.concealment.method import Concealment, DamagedPicture, Planes
    from streamdither.errors import StreamditherError
    from streamdither.frame import Clip, Format, Frame
    from streamdither.graph import options
    from streamdither.graph.graph import Graph
    from streamdither.graph.node import Node, Port
    from streamdither.halftoning.api import halftone
    from streamdither.inverse.api import inverse_halftone
    from streamdither.live.preview import preview
    from streamdither.parallel.chunks import run_in_chunks
    from streamdither.plugins import load_plugin

__version__ = "0.1.0"

__all__ = [
    "Clip",
    "Concealment",
    "DamagedPicture",
    "Format",
    "Frame",
    "Graph",
    "Node",
    "Planes",
    "Port",
    "StreamditherError",
    "halftone",
    "inverse_halftone",
    "load_plugin",
    "options",
    "preview",
    "run_in_chunks",
]

# Imported on first use, since numba and PyAV take longer to load than `--help` may.
_HOMES = {
    "Clip": "frame",
    "Concealment": "concealment.method",
    "DamagedPicture": "concealment.method",
    "Format": "frame",
    "Frame": "frame",
    "Graph": "graph.graph",
    "Node": "graph.node",
    "Planes": "concealment.method",
    "Port": "graph.node",
    "StreamditherError": "errors",
    "halftone": "halftoning.api",
    "inverse_halftone": "inverse.api",
    "load_plugin": "plugins",
    "preview": "live.preview",
    "run_in_chunks": "parallel.chunks",
}


def __getattr__(name: str) -> object:
    if name == "options":
        return import_module("streamdither.graph.options")
    if name not in _HOMES:
        raise AttributeError(f"module 'streamdither' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"streamdither.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
