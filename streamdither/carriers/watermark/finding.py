"""Tells whether writing a file in another format would destroy a copy that is hidden in it."""

from contextlib import closing, suppress
from itertools import islice
from pathlib import Path

from streamdither.carriers.watermark.nodes import FRAMES_SAMPLED, Extract
from streamdither.errors import StreamditherError
from streamdither.io.formats import FileFormat
from streamdither.io.read.inputs import Input
from streamdither.io.read.settings import ReadSettings


def destroyed_carrier(source: str, output: FileFormat) -> str | None:
    """The carrier, if one is found in the first frames and the output cannot keep it.

    A pipe cannot be looked at beforehand, and a spread mark is found only under the default key.
    """
    if source == "-" or not (Path(source).is_file() or Path(source).is_dir() or "%" in source):
        return None
    with suppress(StreamditherError), closing(Input(source, ReadSettings())) as given:
        if given.clip.format in output.exact:
            return None
        scout = Extract()
        scout.open(given.clip)
        for frame in islice(given.frames(), FRAMES_SAMPLED):
            scout.process(frame)
        carrier: str | None = scout.report()["carrier"]
        return carrier if carrier == "pixels" or output.wipes_watermark else None
    return None
