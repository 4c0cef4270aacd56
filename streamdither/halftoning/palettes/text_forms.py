"""Palettes as text: lists of colours, GIMP's and JASC's files, and tables with a header."""

import csv
import re
from pathlib import Path

from streamdither.errors import StreamditherError
from streamdither.halftoning.grids import LONGEST_QUOTE
from streamdither.halftoning.palettes.swatch import Swatch
from streamdither.textfile import fold, read_lines

HEX = re.compile(r"(?:#|0x|\$)?(?:(?:ff)?([0-9a-f]{6})|([0-9a-f]{3}))")
DECIMAL = re.compile(r"[-+]?\d+(\.0*)?|\d(\.\d+)?e\+\d\d")  # the second as numpy.savetxt has it
CODE = re.compile(r"(0|[1-9]\d{0,2})(?:\.0*)?|0x[0-9a-f]{1,2}|0b[01]{1,8}")
RGB_FUNCTION = re.compile(r"rgba?\s*\(([^()]*)\)")
PART = re.compile(r"(\d{1,3}(?:\.\d{0,20})?)(%?)")
SEPARATOR = re.compile(r"""[\s,;"']+""")
COMMENT = re.compile(r"//|(^|\s);|#(\s|#|$)")  # a # that touches a word starts a colour
TABLE_COMMENT = re.compile(r"^\s*(//|#\s)")
GIMP_HEADER = re.compile(r"#|(name|columns|channels)\s*:")
PAINT_NET_TITLE = re.compile(r"(?i);\s*paint\.net")
# What a table's columns may be called.
COLUMNS = {
    "red": "r|red",
    "green": "g|green",
    "blue": "b|blue",
    "measured": "measured(-colou?r)?",
    "colour": "(hex|rgb|html|colou?r)(-?(code|value|hex|colou?r))?",
    "written": "(written|write|output)(-colou?r)?",
    "code": "code",
}
LINES_BEFORE_HEADER = 8

Line = tuple[str, str]  # how a message names it, and its text


class NotAColourError(StreamditherError):
    """The text may be in a form that is not read at all."""


def text_swatches(path: Path) -> list[Swatch]:
    """A file that names its form is no table, though "red, green, blue" may be in its notes."""
    lines = _lines(path, COMMENT)
    title = _words(lines[0][1]) if lines else []
    if title == ["jasc-pal"]:
        return _jasc(lines)
    if title == ["gimp", "palette"] or path.suffix.lower() == ".gpl":
        body = lines[1:] if title == ["gimp", "palette"] else lines
        lines = [(place, line) for place, line in body if not GIMP_HEADER.match(line.lower())]
        return [Swatch(_decimal_colour(line, place)) for place, line in lines]
    rows = _lines(path, TABLE_COMMENT)
    if rows and not PAINT_NET_TITLE.match(rows[0][1]) and (table := _table(rows)) is not None:
        return table
    swatches = []
    for place, line in lines:
        if _is_decimal(line.partition("=")[0]):
            colour, *for_device = line.split("=")
            line = "=".join([_decimal_colour(colour, place).hex(), *for_device])
        swatches += listed_swatches(line, place)
    return swatches


def listed_swatches(text: str, place: str = "", *, css_names: bool = False) -> list[Swatch]:
    """Colours with anything usual between them. `=` adds a colour to write, a code, or both."""
    text = RGB_FUNCTION.sub(lambda call: _rgb_as_hex(call, place), text.lower())
    swatches = []
    for word in _words(re.sub(r"\s*=\s*", "=", text)):
        colours, code = word.split("="), None
        if len(colours) > 1 and CODE.fullmatch(colours[-1]):
            code = _code(colours.pop(), place)
        if len(colours) > 2:
            raise StreamditherError(
                f"{place}write MEASURED=WRITTEN=CODE, or leave out one of the last two"
            )
        measured, *written = (_colour(each, place, css_names) for each in colours)
        swatches.append(Swatch(measured, written[0] if written else None, code))
    return swatches


def _lines(path: Path, comment: re.Pattern[str]) -> list[Line]:
    return [(f"{path}, line {n}: ", line) for n, line in read_lines(path, comment) if _words(line)]


def _words(text: str) -> list[str]:
    return [word for word in SEPARATOR.split(text.lower()) if word]


def _colour(word: str, place: str, css_names: bool) -> bytes:
    if written := HEX.fullmatch(word):
        return bytes.fromhex(written[1] or "".join(2 * digit for digit in written[2]))
    if css_names:
        from PIL import ImageColor

        if word in ImageColor.colormap:
            return bytes(ImageColor.getrgb(word))
    raise NotAColourError(f"{place}{word[:LONGEST_QUOTE]!r} is not a colour like #ff8000")


def _code(word: str, place: str) -> int:
    if not (written := CODE.fullmatch(word)) or (code := int(written[1] or word, 0)) > 255:
        raise StreamditherError(
            f"{place}{word[:LONGEST_QUOTE]!r} is not a code from 0 to 255; a colour starts with #"
        )
    return code


def _rgb_as_hex(call: re.Match[str], place: str) -> str:
    """CSS's rgb() and rgba(), with or without commas. The opacity is dropped."""
    words = _words(call[1].replace("/", " "))
    parts = filter(None, map(PART.fullmatch, words[:3]))
    values = [round(float(part[1]) * 255 / (100 if part[2] else 255)) for part in parts]
    if len(words) > 4 or len(values) < 3 or max(values) > 255:
        raise StreamditherError(
            f"{place}{call[0][: 2 * LONGEST_QUOTE]!r} needs three numbers to 255"
        )
    return f" #{bytes(values).hex()} "


def _is_decimal(line: str) -> bool:
    words = _words(line)
    may_be_hex = any(len(word) >= 6 and word.isdigit() for word in words)
    return len(words) == 3 and not may_be_hex and all(map(DECIMAL.fullmatch, words))


def _decimal_colour(line: str, place: str) -> bytes:
    """R, G and B. A name or an opacity may follow."""
    words = _words(line)[:3]
    if len(words) < 3 or not all(map(DECIMAL.fullmatch, words)):
        raise StreamditherError(f"{place}expected R, G and B, not {line[:LONGEST_QUOTE]!r}")
    for word in words:
        if not 0 <= float(word) <= 255:
            raise StreamditherError(f"{place}{word[:LONGEST_QUOTE]} is not from 0 to 255")
        if not float(word).is_integer():
            raise StreamditherError(f"{place}{word[:LONGEST_QUOTE]} is not a whole number")
    return bytes(int(float(word)) for word in words)


def _jasc(lines: list[Line]) -> list[Swatch]:
    """The title, a version, the count, then the colours."""
    place, count = lines[min(2, len(lines) - 1)]
    colours = lines[3:]
    if _words(count) != [str(len(colours))]:
        raise StreamditherError(
            f"{place}the count of colours is {count[:LONGEST_QUOTE]!r}, but {len(colours)} follow"
        )
    return [Swatch(_decimal_colour(line, place)) for place, line in colours]


def _table(lines: list[Line]) -> list[Swatch] | None:
    """None unless an early line names a column of colours. What stands above it is a title."""
    for number, (place, line) in enumerate(lines[:LINES_BEFORE_HEADER]):
        if _holds_a_colour(line):
            break
        delimiter = max(",;\t|", key=line.count)
        header = _cells(line, delimiter, place)
        if columns := _columns(header, place):
            rows = ((at, _cells(row, delimiter, at)) for at, row in lines[number + 1 :])
            return [_row(cells, columns, len(header), at) for at, cells in rows if cells != header]
    return None


def _holds_a_colour(line: str) -> bool:
    first = _words(line)[0].partition("=")[0]
    return bool(HEX.fullmatch(first) or RGB_FUNCTION.match(line.lower()) or _is_decimal(line))


def _cells(line: str, delimiter: str, place: str) -> list[str]:
    # Commas inside an rgb() that was not quoted must not split it.
    line = RGB_FUNCTION.sub(lambda call: call[0].replace(",", " "), line.lower())
    try:
        [cells] = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
    except csv.Error as error:
        raise StreamditherError(f"{place}{error}") from None
    return [cell.strip().strip("'") for cell in cells]


def _columns(header: list[str], place: str) -> dict[str, int]:
    """Where each column that we know is. Empty if none of them holds the colours."""
    columns: dict[str, int] = {}
    for index, title in enumerate(header):
        for name, spellings in COLUMNS.items():
            if re.fullmatch(spellings, fold(re.sub(r"\(.*\)", "", title))):
                # Beside `hex`, a column that is called `colour` holds names.
                if name != "colour" and name in columns:
                    raise StreamditherError(f"{place}two columns are called {title}")
                if name not in columns or "hex" in title:
                    columns[name] = index
    if "measured" in columns or {"red", "green", "blue"} <= columns.keys():
        return columns
    named = next((name for name in ("colour", "code") if name in columns), None)
    return {"measured": columns.pop(named), **columns} if named else {}


def _row(cells: list[str], columns: dict[str, int], width: int, place: str) -> Swatch:
    if any(cells[width:]):
        raise StreamditherError(f"{place}this row has more cells than the header's {width}")
    given = {name: cells[at] if at < len(cells) else "" for name, at in columns.items()}
    if "measured" in given:
        measured = _colour_in_cell(given["measured"], place)
    else:
        channels = [given["red"], given["green"], given["blue"]]
        if any(len(_words(channel)) != 1 for channel in channels):
            raise StreamditherError(f"{place}R, G and B must each be a whole number to 255")
        measured = _decimal_colour(" ".join(channels), place)
    written = _colour_in_cell(given["written"], place) if given.get("written") else None
    return Swatch(measured, written, _code(given["code"], place) if given.get("code") else None)


def _colour_in_cell(cell: str, place: str) -> bytes:
    if _is_decimal(cell):
        return _decimal_colour(cell, place)
    if cell.isdigit() and len(cell) < 6:
        raise StreamditherError(
            f"{place}{cell} may have lost its zeros in a spreadsheet; start hex colours with #"
        )
    word = RGB_FUNCTION.sub(lambda call: _rgb_as_hex(call, place), cell).strip()
    return _colour(word, place, css_names=True)
