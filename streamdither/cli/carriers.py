"""Which carrier's pipeline a command should run, judged from its files and flags."""

import logging
from collections.abc import Collection
from pathlib import Path

from streamdither.io.formats import RTP, SDP, UDP, format_of

log = logging.getLogger(__name__)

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
        if format_of(source) is UDP:  # it may bring any codec, so flags can ask for a watermark
            return ("stream", "pixels")
        return ("stream",) if _gives_h264(source) else ("pixels",)
    return CARRIERS


def warn_if_the_copy_would_be_lost(source: str, sink: str) -> None:
    from streamdither.carriers.watermark.finding import destroyed_carrier

    if carrier := destroyed_carrier(source, format_of(sink)):
        log.warning(
            "%s destroys the copy in the %s carrier, so `repair` will find none; write %s",
            *(sink, carrier, format_of(source).lossless_suffix),
        )


def _gives_h264(source: str) -> bool:
    from streamdither.io.read.packets import holds_lossy_h264

    return format_of(source) in (RTP, SDP, UDP) or holds_lossy_h264(Path(source))
