"""The values that one option takes in a grid."""

from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

from streamdither.errors import StreamditherError
from streamdither.graph import options
from streamdither.graph.options import Option
from streamdither.textfile import fold, printable

MAX_RUNS = 50_000
EVERY_CHOICE = "all"

_BOUND = options.ratio(Fraction(0), "", least=-1e18)


class Level(NamedTuple):
    """One value of an axis."""

    setting: object  # for the graph
    label: str  # for people
    number: float | None  # for plots and sums, if it is one


@dataclass(frozen=True)
class GridAxis:
    levels: tuple[Level, ...]
    is_share: bool = False
    is_bitrate: bool = False
    is_file: bool = False

    @property
    def is_numeric(self) -> bool:
        return all(level.number is not None for level in self.levels)

    def caption(self, index: int) -> str:
        """A level's label in the report, where room is short."""
        level = self.levels[index]
        if self.is_bitrate and level.number:
            return with_prefix(level.number)
        if self.is_file:
            return _shortest_name(level.label, [each.label for each in self.levels])
        return level.label


def read_axis(option: Option[Any], written: object, folder: Path) -> GridAxis:
    """From a list, one value, `"all"` of an option's choices, or `{from, to, step}`."""
    if isinstance(written, dict):
        values: list[Any] = _span({fold(key): value for key, value in written.items()})
    else:
        values = written if isinstance(written, list) else [written]
    if option.choices and [fold(str(value)) for value in values] == [EVERY_CHOICE]:
        values = [name for name in option.choices if name != "auto"]  # it is one of the others
    if not values:
        raise StreamditherError("give at least one value")
    refuse_absurd(len(values))
    levels: dict[str, Level] = {}
    for value in values:
        level = _level(option, value, folder)
        if level.label in levels:
            raise StreamditherError(f"{level.label} is listed twice")
        levels[level.label] = level
    is_bitrate, is_file = option.name == "bitrate", option.locate is not None
    return GridAxis(tuple(levels.values()), option.is_share, is_bitrate, is_file)


def refuse_absurd(runs: int) -> None:
    if runs > MAX_RUNS:
        raise StreamditherError(
            f"that makes {runs:,} runs, and the limit is {MAX_RUNS:,};"
            " take fewer values, or split the experiment"
        )


def with_prefix(number: float) -> str:
    """As in 200k and 1.5M."""
    for prefix, unit in (("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if abs(number) >= unit:
            return f"{number / unit:.10g}{prefix}"
    return f"{number:.10g}"


def _shortest_name(path: str, paths: list[str]) -> str:
    """The file's name, with as many of its folders as tell it from the others."""
    parts, others = Path(path).parts, [Path(other).parts for other in paths if other != path]
    for count in range(1, len(parts)):
        if all(other[-count:] != parts[-count:] for other in others):
            return "/".join(parts[-count:])
    return path


def _level(option: Option[Any], value: object, folder: Path) -> Level:
    setting = option.located(value, folder)
    checked = option.parse(setting)
    if isinstance(checked, bool):
        return Level(setting, str(checked).lower(), None)
    if isinstance(checked, int | float | Fraction):
        number = checked if isinstance(checked, int) else float(checked)
        label = f"{100 * number:.10g}%" if option.is_share else f"{number:.12g}"
        return Level(setting, label, number)
    words = value if isinstance(value, list) else [checked if checked in option.choices else value]
    return Level(setting, printable(",".join(map(str, words))), None)


def _span(table: dict[str, Any]) -> list[Fraction]:
    if not {"from", "to"} <= table.keys() <= {"from", "to", "step"}:
        raise StreamditherError("write a range as { from = 0, to = 10, step = 2 }")
    first, last, step = (_exact(table.get(key, 1)) for key in ("from", "to", "step"))
    if step <= 0 or last < first:
        raise StreamditherError("a range must rise: `to` at least `from`, and `step` above 0")
    if 0 < last - first < step:  # as when shares are left with the default step, which is 100%
        raise StreamditherError(
            f"a step of {float(step):g} passes `to` at once; give a smaller one, or a single value"
        )
    count = (last - first) // step + 1
    refuse_absurd(count)
    return [first + index * step for index in range(count)]


def _exact(bound: object) -> Fraction:
    written = str(bound).strip()
    return _BOUND.parse(written.removesuffix("%")) / (100 if written.endswith("%") else 1)
