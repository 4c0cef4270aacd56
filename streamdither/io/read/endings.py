"""Tells from its structure that a file was cut off, however little of it is missing."""

from io import SEEK_END, BytesIO
from pathlib import Path
from typing import BinaryIO

from streamdither.io.read import y4m

GIF_ENDING = b"\0;"  # the end of an image's data, then the trailer
GIF_TAIL = 64  # some programs append a little after it
# Plain, Blu-ray, and with error correction: a packet's size, and the place of its sync byte.
TS_LAYOUTS = ((188, 0), (192, 4), (204, 0))
MEDIA_BOXES = (b"mdat", b"moof", b"moov")  # phones append trailers that only look like boxes
MATROSKA_SEGMENT = b"\x18\x53\x80\x67"
MATROSKA_HEAD = 256  # bytes within which the segment starts
RIFF_HEADER, CHUNK_HEADER = 12, 8
UNKNOWN_RIFF_SIZE = 0xFFFFFFFF  # left by a writer that could not seek


def ends_abruptly(path: Path, format: str, first_packet_size: int) -> bool:
    size = path.stat().st_size
    with path.open("rb") as file:
        if format == "yuv4mpegpipe":
            header = file.readline(y4m.LONGEST_HEADER)
            mark = file.readline(y4m.LONGEST_HEADER)
            return bool((size - len(header)) % (len(mark) + first_packet_size))
        if format.startswith("mov,"):
            return _mp4_end(file) > size
        if format.startswith("matroska"):
            return _matroska_end(file) > size
        if format == "avi":
            return _avi_end(file) > size
        if format == "gif":
            file.seek(max(size - GIF_TAIL, 0))
            return GIF_ENDING not in file.read()
        return format == "mpegts" and not any(_ends_in_step(file, *each) for each in TS_LAYOUTS)


def whole_part_of_webp(path: Path) -> BytesIO | None:
    """The whole chunks of a cut-off WebP, as a file: libwebp reads no frame of one that is not."""
    with path.open("rb") as file:
        header, size = file.read(RIFF_HEADER), path.stat().st_size
        if header[8:] != b"WEBP" or CHUNK_HEADER + _little(header[4:8]) <= size:
            return None
        end = RIFF_HEADER
        while (following := _chunk_end(file, end)) <= size:
            end = following
        file.seek(CHUNK_HEADER)
        body = file.read(end - CHUNK_HEADER)
    return BytesIO(b"RIFF" + len(body).to_bytes(4, "little") + body)


def _ends_in_step(file: BinaryIO, packet_size: int, sync_at: int) -> bool:
    """The file's size cannot tell: every third disk block ends at a multiple of 192."""
    file.seek(max(file.seek(0, SEEK_END) - 2 * packet_size, 0))
    return file.read()[sync_at::packet_size] == b"\x47\x47"


def _mp4_end(file: BinaryIO) -> int:
    """Where the last box of media says that it ends."""
    start = end = 0
    while len(header := file.read(16)) >= CHUNK_HEADER:
        length = int.from_bytes(header[:4])
        length = int.from_bytes(header[8:]) if length == 1 else length
        if length < CHUNK_HEADER:  # it runs to the end of the file, wherever that is
            break
        start += length
        end = start if header[4:8] in MEDIA_BOXES else end
        file.seek(min(start, file.seek(0, SEEK_END)))
    return end


def _matroska_end(file: BinaryIO) -> int:
    """Where the segment says that it ends, or 0 if it does not say, as when written live."""
    before, _, after = file.read(MATROSKA_HEAD).partition(MATROSKA_SEGMENT)
    if not after:
        return 0
    width = 9 - after[0].bit_length()  # the first set bit gives the number's width in bytes
    unknown = 2 ** (7 * width) - 1
    length = int.from_bytes(after[:width]) & unknown
    return 0 if length == unknown else len(before) + len(MATROSKA_SEGMENT) + width + length


def _avi_end(file: BinaryIO) -> int:
    """Where the last RIFF chunk says that it ends. A file over 1 GB has several."""
    end = 0
    while (header := file.read(CHUNK_HEADER)).startswith(b"RIFF"):
        if (length := _little(header[4:])) == UNKNOWN_RIFF_SIZE:
            break
        end = file.seek(end + CHUNK_HEADER + length)
    return end


def _chunk_end(file: BinaryIO, start: int) -> int:
    file.seek(start + 4)
    length = _little(file.read(4))
    return start + CHUNK_HEADER + length + length % 2


def _little(number: bytes) -> int:
    return int.from_bytes(number, "little")
