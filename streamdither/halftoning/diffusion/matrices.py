"""Error diffusion matrices: the published ones, and the notation that users write theirs in."""

import functools
import re
from fractions import Fraction
from typing import NamedTuple

from streamdither.halftoning.grids import GridRow, rows_of_text

MAX_REACH = 7  # pixels down, and to either side
CURRENT_PIXEL = ("x", "*")
BLANK = (".", "-", "")
DIVISOR = re.compile(r"1?/(\S+)")
ROUNDING_SLACK = Fraction(101, 100)  # weights typed as decimals seldom add up to 1 exactly

MATRICES = {
    "floyd-steinberg": """
        . X 7
        3 5 1""",
    "false-floyd-steinberg": """
        X 3
        3 2""",
    "jarvis-judice-ninke": """
        . . X 7 5
        3 5 7 5 3
        1 3 5 3 1""",
    "stucki": """
        . . X 8 4
        2 4 8 4 2
        1 2 4 2 1""",
    "atkinson": """
        . X 1 1
        1 1 1 .
        . 1 . .
        / 8""",
    "burkes": """
        . . X 8 4
        2 4 8 4 2""",
    "sierra": """
        . . X 5 3
        2 4 5 4 2
        . 2 3 2 .""",
    "two-row-sierra": """
        . . X 4 3
        1 2 3 2 1""",
    "sierra-lite": """
        . X 2
        1 1 .""",
    "one-dimensional": "X 1",
}


class MatrixTap(NamedTuple):
    """A neighbour, and the share of a pixel's error that it gets."""

    down: int
    right: int
    share: float


Matrix = tuple[MatrixTap, ...]


@functools.cache
def named_matrix(name: str) -> Matrix:
    return parse_matrix(rows_of_text(MATRICES[name]))


def parse_matrix(rows: list[GridRow]) -> Matrix:
    """Rows of weights with X at the current pixel, then perhaps a divisor such as `/ 16`."""
    last, divisor = rows[-1], None
    if len(rows) > 1 and (written := DIVISOR.fullmatch(" ".join(last.cells).strip())):
        rows, divisor = rows[:-1], last.number(written[1])
    weights = _weights(rows)
    total = sum(weights.values())
    if not total:
        raise last.fault("the matrix has no weight above zero")
    if divisor is not None and total > divisor * ROUNDING_SLACK:
        raise last.fault(
            f"the weights add up to {float(total):g}, more than the divisor {float(divisor):g},"
            " so the error would grow without end"
        )
    if divisor is None:
        # Weights such as 1/8 or 0.125 are shares already.
        divisor = Fraction(1)
    return tuple(
        MatrixTap(down, right, float(weight / max(divisor, total)))
        for (down, right), weight in weights.items()
    )


def _weights(rows: list[GridRow]) -> dict[tuple[int, int], Fraction]:
    first, width = rows[0], max(len(row.cells) for row in rows)
    marks = [column for column, cell in enumerate(first.cells) if cell in CURRENT_PIXEL]
    if len(marks) != 1:
        raise first.fault("the first row needs one X, to mark the current pixel")
    # A first row that starts at its X is aligned on the right, as articles print it.
    centre = marks[0] or width - len(first.cells)
    weights = {}
    for down, row in enumerate(rows):
        indent = 0 if down else centre - marks[0]
        if indent + len(row.cells) != width:
            raise row.fault(
                f"this row has {len(row.cells)} of {width} cells; fill the gaps with dots"
            )
        for right, cell in enumerate(row.cells, indent - centre):
            if (down, right) == (0, 0) or cell in BLANK or not (weight := row.number(cell)):
                continue
            if down == 0 and right < 0:
                raise row.fault("error cannot go to the left of X, where the pixels are done")
            if max(down, abs(right)) > MAX_REACH:
                raise row.fault(f"a weight may be at most {MAX_REACH} pixels from X")
            weights[down, right] = weight
    return weights
