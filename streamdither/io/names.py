"""The images that a name stands for: a file, a folder, a wildcard or a numbered pattern."""

import re
from contextlib import suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

from streamdither.io.formats import format_of

IMAGE_HEAD = re.compile(rb"\x89PNG|GIF8[79]a|RIFF....WEBP", re.DOTALL)
VIDEO_HEAD = re.compile(rb"\x1a\x45\xdf\xa3|....ftyp(isom|mp4.|qt  )", re.DOTALL)


@dataclass(frozen=True)
class NumberedName:
    """A name such as frame%04d.png, which gives each frame a file."""

    folder: Path
    before: str
    digits: int
    after: str

    @classmethod
    def parse(cls, path: Path) -> "NumberedName | None":
        """None for an ordinary name: one that exists, or that reads like 50%done.png."""
        found = re.fullmatch(r"(.*)%(0?[1-9])?d(?![^\W_])(.*)", path.name)
        if found is None or path.exists():
            return None
        return cls(path.parent, found[1], int(found[2] or 1), found[3])

    def path(self, number: int) -> Path:
        return self.folder / f"{self.before}{number:0{self.digits}}{self.after}"

    def existing(self) -> list[Path]:
        """The files that the pattern names, in order."""
        shape = re.compile(f"{re.escape(self.before)}([0-9]+){re.escape(self.after)}")
        found = ((shape.fullmatch(path.name), path) for path in files_in(self.folder))
        return [path for match, path in found if match and path == self.path(int(match[1]))]


def is_image(path: Path) -> bool:
    """Whether Pillow should try a file. Downloads are often misnamed, so its first bytes count."""
    if not path.is_file():
        return False
    with suppress(OSError), path.open("rb") as file:  # whoever reads it will say what is wrong
        head = file.read(12)
        if VIDEO_HEAD.match(head):
            return False
        if IMAGE_HEAD.match(head):
            return True
    return format_of(path).image == "pillow"


def images_named_by(path: Path) -> list[Path]:
    """The images in a folder, or those that match a pattern, in natural order."""
    if path.is_dir():
        files = files_in(path)
    elif numbered := NumberedName.parse(path):
        files = numbered.existing()
    else:
        files = [file for file in files_in(path.parent) if fnmatchcase(file.name, path.name)]
    return [file for file in files if format_of(file).image]


def files_in(folder: Path) -> list[Path]:
    """All but the hidden ones, with frame2 before frame10."""
    if not folder.is_dir():
        return []
    files = (path for path in folder.iterdir() if not path.name.startswith(".") and path.is_file())
    return sorted(files, key=_natural_order)


def _natural_order(path: Path) -> tuple[list[int | str], str]:
    parts = re.split(r"([0-9]+)", path.name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path.name
