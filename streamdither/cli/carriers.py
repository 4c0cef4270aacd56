"""Which carrier's pipeline a command should run, judged from its files and flags."""

from collections.abc import Collection
from pathlib import Path

CARRIERS = ("pixels", "spread", "stream")
STREAM_SUFFIXES = (".h264", ".264", ".ts", ".mp4", ".m4v", ".mov")
JPEG_SUFFIXES = (".avi", ".mjpeg", ".jpg", ".jpeg")


def likely_carriers(command: str, source: str, sink: str) -> Collection[str]:
    """The carriers that fit, the likeliest first. The flags that were given decide among them."""
    suffix = Path(sink).suffix.lower()
    if command == "protect":
        if _is_rtp(sink) or suffix in STREAM_SUFFIXES:
            return ("stream",)
        return ("spread",) if suffix in JPEG_SUFFIXES else CARRIERS
    if command == "damage":
        takes_packets = _is_rtp(sink) or suffix in (*STREAM_SUFFIXES, ".mkv")
        return ("stream", "pixels") if takes_packets and _gives_h264(source) else ("pixels",)
    if command == "repair":
        return ("stream",) if _gives_h264(source) else ("pixels",)
    return CARRIERS


def _is_rtp(name: str) -> bool:
    return name.lower().startswith("rtp://")


def _gives_h264(source: str) -> bool:
    from streamdither.io.read.packets import holds_lossy_h264

    return _is_rtp(source) or holds_lossy_h264(Path(source))
