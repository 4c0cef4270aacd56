"""Rows of numbers as people type them, for diffusion matrices and threshold masks."""

import re
from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from streamdither.errors import StreamditherError
from streamdither.textfile import read_lines

NUMBER = re.compile(r"[-+]?(\d{1,12}\.?\d{0,20}|\.\d{1,20})(e[-+]?\d{1,2})?(/0*[1-9]\d{0,11})?")
DECORATION = re.compile(r"""[])}]\s*,|[][(){}"'|]|^sep=.$""")
# A spreadsheet's #N/A or #DIV/0! is a bad cell, and must not pass for a comment.
COMMENT = re.compile(r"//|#(?!N/A|[A-Z/0]+[!?])")
LONGEST_QUOTE = 20


class GridRow(NamedTuple):
    """One line's cells, in lower case and perhaps empty, and how a message names that line."""

    place: str
    cells: list[str]

    def fault(self, message: str) -> StreamditherError:
        return StreamditherError(f"{self.place}: {message}")

    def number(self, cell: str) -> Fraction:
        if not NUMBER.fullmatch(cell):
            mend = "; write decimals with a point" if re.fullmatch(r"\d+,\d+", cell) else ""
            raise self.fault(f"{cell[:LONGEST_QUOTE]!r} is not a number{mend}")
        numerator, _, denominator = cell.partition("/")
        if (value := Fraction(numerator) / int(denominator or 1)) < 0:
            raise self.fault(f"{cell} is negative")
        return value


def rows_of_file(path: Path) -> list[GridRow]:
    if rows := _rows(
        (f"{path}, line {number}", line) for number, line in read_lines(path, COMMENT)
    ):
        return rows
    raise StreamditherError(f"{path} holds no numbers")


def rows_of_text(text: str) -> list[GridRow]:
    """A semicolon or a new line ends each row."""
    lines = re.split(r"[;\n]", text.strip())
    if rows := _rows((f"row {number}", line) for number, line in enumerate(lines, 1)):
        return rows
    raise StreamditherError(f"{text!r} holds no numbers")


def grid_as_text(rows: object) -> str:
    if not isinstance(rows, Iterable):
        raise StreamditherError(f"expected a file or rows of numbers, not {rows!r}")
    return ";".join(map(_as_text, rows)) + ";"


def _as_text(line: object) -> str:
    if isinstance(line, Iterable) and not isinstance(line, str):
        return " ".join(map(str, line))
    return str(line)


def _rows(lines: Iterable[tuple[str, str]]) -> list[GridRow]:
    rows = [GridRow(place, cells) for place, line in lines if any(cells := _cells(line))]
    # Empty columns at either side are a spreadsheet's margins.
    used = {column for row in rows for column, cell in enumerate(row.cells) if cell}
    within = slice(min(used, default=0), max(used, default=0) + 1)
    return [GridRow(place, cells[within]) for place, cells in rows]


def _cells(line: str) -> list[str]:
    line = re.sub(r" */ *", "/", " ".join(DECORATION.sub(" ", line.lower()).split()))
    # Beside another separator, a comma between digits is a decimal one and must not split.
    has_other_separator = re.search(r"[^ ,] [^ ,]|;", line)
    comma = r",(?!\d)|(?<!\d)," if has_other_separator else ","
    return re.split(rf" ?(?:;|{comma}) ?| ", line)
