"""The CSV files: one row a run, one row a frame, one row a mean, and one row a delta."""

import csv
import math
from collections.abc import Iterable, Iterator
from itertools import zip_longest

from streamdither.errors import blaming
from streamdither.experiment.axes import Level
from streamdither.experiment.definition import CLIP, SEED
from streamdither.experiment.deltas import delta_at, figures_with_deltas
from streamdither.experiment.figures import COMMON, PER_FRAME
from streamdither.experiment.results import Results
from streamdither.files import PendingFile
from streamdither.textfile import printable

FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")  # the last four are their full-width forms

DELTAS = "bjontegaard"

Row = Iterable[str | float | None]


def write_sheets(results: Results) -> None:
    labels = (level.label for axis in results.axes.values() for level in axis.levels)
    names = (*labels, *results.axes, *results.columns, *results.failures.values())
    # Excel needs the mark to read other scripts, and some readers trip on it, so only then.
    encoding = "utf-8" if all(name.isascii() for name in names) else "utf-8-sig"
    sheets = {"results": _runs, "frames": _frames, "summary": _means}
    if any(figures_with_deltas(results)):
        sheets[DELTAS] = _deltas
    else:
        (results.folder.path / f"{DELTAS}.csv").unlink(missing_ok=True)  # an earlier sweep's
    for name, rows in sheets.items():
        path = results.folder.path / f"{name}.csv"
        with (
            blaming(str(path)),
            PendingFile(path, force=True) as temporary,
            temporary.open("w", encoding=encoding, newline="") as file,
        ):
            writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
            writer.writerows(map(_cell, row) for row in rows(results))


def _runs(results: Results) -> Iterator[Row]:
    yield "run", *results.axes, "status", *results.columns, "error"
    for run, row in zip(results.plan.runs, results.rows, strict=True):
        key, status = run.recipe.key, "ok" if row else "failed"
        figures = map(row.get, results.columns)
        yield key, *map(_value, run.levels.values()), status, *figures, results.failures.get(key)


def _frames(results: Results) -> Iterator[Row]:
    yield "run", *results.axes, "frame", *PER_FRAME
    for run in results.plan.runs:
        series = results.series(run)
        settings = [_value(level) for level in run.levels.values()]
        columns = (series.get(name, ()) for name in PER_FRAME)
        for frame, figures in enumerate(zip_longest(*columns)):
            yield run.recipe.key, *settings, frame, *figures


def _means(results: Results) -> Iterator[Row]:
    axes = [name for name in results.axes if name not in (CLIP, SEED)]
    yield *axes, "figure", "mean", "low", "high"
    for place in results.places(axes):
        settings = [_value(results.axes[name].levels[index]) for name, index in place.items()]
        for figure in filter(results.has, COMMON[1:]):
            mean, margin = results.estimate(figure, place)
            yield *settings, figure, mean, mean - margin, mean + margin


def _deltas(results: Results) -> Iterator[Row]:
    assert results.rivals
    axes = CLIP, *results.conditions, results.rivals
    anchor = results.axes[results.rivals].levels[0]
    yield *axes, "anchor", "figure", "bd_rate", "bd_quality"
    for place in results.places(axes):
        settings = [_value(results.axes[name].levels[index]) for name, index in place.items()]
        for figure in figures_with_deltas(results) if place[results.rivals] else ():
            yield *settings, _value(anchor), figure, *delta_at(results, figure, place)


def _value(level: Level) -> str | float:
    return level.label if level.number is None else level.number


def _cell(value: str | float | None) -> str | float | None:
    """An apostrophe keeps a spreadsheet from running a name as a formula."""
    if isinstance(value, str):
        return "'" * value.lstrip().startswith(FORMULA_STARTS) + printable(value)
    if isinstance(value, float):
        return None if math.isnan(value) else float(f"{value:.9g}")
    return value
