"""The report's tables for a paper, in which names stay text."""

import re
from collections.abc import Iterable, Sequence

from streamdither.experiment.report.tables import Best, Table
from streamdither.textfile import printable

HEAD = "% These need \\usepackage{booktabs}. Names in other scripts need XeLaTeX or LuaLaTeX.\n"
SPELLINGS = str.maketrans(
    {letter: f"\\{letter}" for letter in "#$%&_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "[": "{[}",  # at the start of a row, these two would belong to the line break before
        "*": "{*}",
        "\N{PLUS-MINUS SIGN}": r"$\pm$",
        "\N{EN DASH}": "--",
    }
)


def latex(tables: Iterable[Table]) -> str:
    return "\n".join((HEAD, *map(_table, tables)))


def _table(table: Table) -> str:
    lines = (
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{_text(table.caption)}}}",
        rf"\begin{{tabular}}{{l{'r' * (len(table.header) - 1)}}}",
        r"\toprule",
        _row(table.header),
        r"\midrule",
        *map(_row, table.rows),
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table}",
    )
    return "\n".join(lines) + "\n"


def _row(cells: Sequence[str]) -> str:
    return " & ".join(map(_text, cells)) + r" \\"


def _text(cell: str) -> str:
    text = re.sub(r"^-(?=\d)", "$-$", printable(cell).translate(SPELLINGS))
    return rf"\textbf{{{text}}}" if isinstance(cell, Best) else text
