"""The nodes that read and write H.264 as packets, without decoding or encoding it."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from streamdither.errors import StreamditherError, explaining
from streamdither.files import PendingFile
from streamdither.frame import Clip, Packets
from streamdither.graph import options
from streamdither.graph.node import Node, Port

if TYPE_CHECKING:
    from streamdither.io.read.packets import PacketReader

PACKETS = Port("packets", "packets")


class PacketSource(Node):
    """Read the packets of an H.264 file."""

    name = "packet-source"
    inputs = ()
    outputs = (PACKETS,)

    path = options.path("the file to read")

    _reader: "PacketReader | None" = None

    def open(self) -> Clip:
        from streamdither.io.read.packets import PacketReader

        if self.path is None:
            raise StreamditherError("there is nothing to read; name an input")
        self._reader = PacketReader(Path(self.path))
        return self._reader.clip

    def run(self) -> Iterator[Packets]:
        assert self._reader
        yield from self._reader

    def close(self) -> None:
        if self._reader:
            self._reader.close()


class PacketSink(Node):
    """Write H.264 packets to .h264, or with their sound to .ts, .mp4, .mov or .mkv."""

    name = "packet-sink"
    inputs = (PACKETS,)
    outputs = ()

    path = options.path("the file to write, whose extension picks the container")
    force = options.flag(False, "replace the file if it exists")

    _pending: PendingFile | None = None

    def open(self, clip: Clip) -> None:
        from streamdither.io.write.packets import muxer_for

        if self.path is None:
            raise StreamditherError("there is nowhere to write; name an output")
        self._clip, self._muxer = clip, muxer_for(Path(self.path))
        source = clip.origin.path if clip.origin else None
        self._pending = PendingFile(Path(self.path), force=self.force, source=source)

    def run(self, pictures: Iterator[Packets]) -> Iterator[Any]:
        from streamdither.io.write.packets import write_packets

        assert self._pending
        with explaining(f"cannot write {self.path}"):
            write_packets(self._pending.temporary, self._muxer, self._clip, pictures)
        yield from ()

    def commit(self) -> None:
        assert self._pending
        self._pending.commit()

    def close(self) -> None:
        if self._pending:
            self._pending.discard()
