"""Which carrier's pipeline a command should run, judged from its files and flags."""

from collections.abc import Collection
from pathlib import Path

from streamdither.io.formats import RTP, format_of

CARRIERS = ("pixels", "spread", "stream")


def likely_carriers(command: str, source: str, sink: str) -> Collection[str]:
    """The carriers that fit, the likeliest first. The flags that were given decide among them."""
    output = format_of(sink)
    if command == "protect":
        if output.codec == "h264":
            return ("stream",)
        return ("spread",) if output.codec == "jpeg" else CARRIERS
    if command == "damage":
        return ("stream", "pixels") if output.packets and _gives_h264(source) else ("pixels",)
    if command == "repair":
        return ("stream",) if _gives_h264(source) else ("pixels",)
    return CARRIERS


def _gives_h264(source: str) -> bool:
    from streamdither.io.read.packets import holds_lossy_h264

    return format_of(source) is RTP or holds_lossy_h264(Path(source))
