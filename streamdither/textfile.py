"""The one reader of users' text files, however their editors saved them."""

import codecs
import re
import tomllib
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

from streamdither.errors import StreamditherError, unknown
from streamdither.limits import MAX_TEXT_BYTES

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
UNDECODED = "\N{REPLACEMENT CHARACTER}"
DOS_END_OF_FILE = "\x1a"
# Text pasted from a web page has no-break spaces, which TOML allows only inside strings.
STRING_OR_HARD_SPACE = re.compile(r"""("(?:[^"\\\n]|\\.)*+"|'[^'\n]*')|\xa0""")
COMMENT = re.compile(r"#|//")
# The joiners of Persian and Indic scripts, and the wide space.
SPELLING_MARKS = "\u200c\u200d\u3000"


class NotTextError(StreamditherError):
    """A caller may know what else the file could have been."""


def read_text(path: Path) -> str:
    """The file's text with plain line ends.

    A legacy code page cannot be told from its bytes, so those outside ASCII become UNDECODED.
    That is harmless in comments and titles, and callers refuse it where it would matter.
    """
    try:
        with path.open("rb") as file:
            data = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise StreamditherError(f"cannot read {path}: {error.strerror}") from error
    if len(data) > MAX_TEXT_BYTES:
        raise StreamditherError(f"{path} is over the {MAX_TEXT_BYTES >> 20} MB limit for text")
    text = data.decode(_encoding_of(data), errors="replace").replace("\ufeff", "")
    text = text.rstrip("\0" + DOS_END_OF_FILE)
    if "\0" in text:
        raise NotTextError(f"{path} is not a text file")
    return re.sub(r"\r+\n?", "\n", text)


def read_lines(path: Path, comment: re.Pattern[str] = COMMENT) -> Iterator[tuple[int, str]]:
    """Each line that holds something, with its number, and without its comment."""
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if content := comment.split(line, maxsplit=1)[0].strip():
            yield number, content


def read_toml(path: Path, newest_version: int) -> dict[str, Any]:
    """A versioned TOML file's table, with its top keys folded. No `version` means 1."""
    text = STRING_OR_HARD_SPACE.sub(lambda found: found[1] or " ", read_text(path))
    try:
        table = {fold(key): value for key, value in tomllib.loads(text).items()}
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        # In Shift JIS and Big5, the second byte of a letter may be a backslash.
        hint = "; it is in an unknown code page, so save it as UTF-8" * (UNDECODED in text)
        raise StreamditherError(f"{path} is not valid TOML: {error}{hint}") from error
    version = str(table.pop("version", 1)).strip().removesuffix(".0")
    if not re.fullmatch(r"[1-9][0-9]{0,8}", version):
        raise StreamditherError(f"{path} has the version {version!r}; write version = 1")
    if int(version) > newest_version:
        raise StreamditherError(
            f"{path} has format version {version}, and this release reads up to"
            f" {newest_version}; upgrade streamdither"
        )
    for key, value in table.items():
        if key != "description" and UNDECODED in repr(value):
            raise StreamditherError(
                f"{path} has letters of an unknown code page under {key!r}; save it as UTF-8"
            )
    return table


def check_keys(keys: Iterable[str], known: Collection[str]) -> None:
    for key in keys:
        if key not in known:
            raise unknown("key", key, known)


def fold(name: str) -> str:
    """A name as we spell it: `Floyd_Steinberg` is `floyd-steinberg`."""
    return re.sub(r"[\s_\N{EN DASH}]+", "-", name.strip().lower())


def printable(name: str) -> str:
    """A name with its line breaks, terminal escapes and undecodable bytes spelled out."""
    return "".join(
        letter if letter.isprintable() or letter in SPELLING_MARKS else ascii(letter)[1:-1]
        for letter in name
    )


def _encoding_of(data: bytes) -> str:
    for mark, encoding in MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of its first letter.
    if len(data) > 1 and data[:2].count(0) == 1:
        return "utf-16-le" if data[0] else "utf-16-be"
    return "utf-8"
