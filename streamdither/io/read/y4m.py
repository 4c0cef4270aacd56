"""The header of YUV4MPEG2, for what FFmpeg does not read from it."""

import re
from typing import get_args

from streamdither.frame import ChromaSiting, ColourMatrix
from streamdither.limits import check_frame_size

MAGIC = b"YUV4MPEG2 "
FRAME_MARK = b"FRAME\n"
LONGEST_HEADER = 256
MATRIX_TAG = "XMATRIX="  # the format has no field for it, and readers skip X tags they do not know
SITING_TAGS: dict[ChromaSiting, str] = {
    "centre": "420jpeg",
    "left": "420mpeg2",
    "top-left": "420paldv",
}


def check_stated_size(head: bytes) -> None:
    """Refuse Y4M whose frames are past our limits, before FFmpeg opens it."""
    if head.startswith(MAGIC):
        width, height = (re.search(rf" {side}([0-9]+)", _header(head)) for side in "WH")
        if width and height:
            check_frame_size(int(width[1]), int(height[1]))


def stated_siting(head: bytes) -> ChromaSiting | None:
    """Where the chroma lies, if a file's first bytes are those of Y4M in 4:2:0."""
    if not head.startswith(MAGIC):
        return None
    fields = _header(head).split()
    layout = next((field[1:] for field in fields if field.startswith("C")), "420")
    sitings: dict[str, ChromaSiting] = {tag: siting for siting, tag in SITING_TAGS.items()}
    return "centre" if layout == "420" else sitings.get(layout)


def stated_matrix(head: bytes) -> ColourMatrix | None:
    """The matrix that a file's first bytes name, if it is Y4M."""
    if not head.startswith(MAGIC):
        return None
    fields = _header(head).split()
    names = get_args(ColourMatrix)
    return next((name for name in names if MATRIX_TAG + name[2:] in fields), None)


def _header(head: bytes) -> str:
    return head.partition(b"\n")[0].decode("latin-1")
