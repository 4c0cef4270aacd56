"""Draws a chart as SVG and PNG. Only this module and fonts.py need matplotlib."""

import io
import logging
import math
import threading
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import get_cachedir, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from streamdither.experiment.axes import with_prefix
from streamdither.experiment.report.charts import Chart, Curve, Subplot
from streamdither.experiment.report.fonts import families_for

log = logging.getLogger(__name__)

# Okabe and Ito's colours, which colour-blind readers can tell apart. Markers do it in print.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")
MARKERS = "osD^vP*X<>h"
DASHES = ("-", "--", ":")
MOST_MARKED_POINTS = 25
CATEGORY_WIDTH = 0.6
LONGEST_LABEL = 48
LETTERS_AN_INCH, LETTERS_OF_A_SAMPLE = 13, 8  # in a legend
PNG_DPI = 200
LONG_NUMBER = 10_000  # from here up, an axis has k and M
STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "streamdither",  # the same figures give the same file
    "text.parse_math": False,  # dollar signs in names stay dollar signs
    "text.usetex": False,
}

_one_at_a_time = threading.Lock()  # matplotlib's settings are global, and Dask has threads


def draw(chart: Chart) -> dict[str, bytes]:
    """The chart's files, by their extensions."""
    with _one_at_a_time, rc_context(STYLE | _fonts(chart)), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # one for each letter that the fonts lack
        figure = _figure(chart)
        png, svg = io.BytesIO(), io.BytesIO()
        figure.savefig(png, format="png", dpi=PNG_DPI, pil_kwargs={"compress_level": 3})
        figure.set_layout_engine(None)  # laying out is most of the work, so do it once
        figure.savefig(svg, format="svg", metadata={"Date": None})
    return {"svg": svg.getvalue(), "png": png.getvalue()}


def _fonts(chart: Chart) -> dict[Any, Any]:
    families, missing = families_for(str(chart))
    if missing:
        log.warning(
            "no font here has %s, so the PNG plots show boxes; install one, such as Noto's,"
            " and empty matplotlib's cache, %s",
            min(missing),
            get_cachedir(),
        )
    return {"font.family": [*families, "sans-serif"]}  # the last is for whoever views the SVG


def _figure(chart: Chart) -> Figure:
    count = len(chart.panels)
    columns = 2 if count == 4 else 4 if count in (7, 8) or count > 9 else min(count, 3)
    rows = math.ceil(count / columns)
    width, height = (5.6, 4.2) if count == 1 else (9.6, 0.5 + rows * 7.2 / columns)
    if chart.panels[0].categories:
        width, height = 9.6 if chart.is_wide else width, height + 1
    figure = Figure(figsize=(width, height), layout="constrained")
    legend: dict[str, Any] = {}
    for number, panel in enumerate(chart.panels, 1):
        legend |= _draw_panel(figure.add_subplot(rows, columns, number), panel)
    if legend:
        labels = list(map(_short, legend))
        fitting = int(width * LETTERS_AN_INCH) // (max(map(len, labels)) + LETTERS_OF_A_SAMPLE)
        figure.legend(legend.values(), labels, loc="outside lower center", ncols=max(fitting, 1))
    return figure


def _draw_panel(axes: Axes, panel: Subplot) -> dict[str, Any]:
    """Returns what the legend needs."""
    lines = {}
    styles = iter(range(len(panel.curves)))
    for curve in panel.curves:
        if curve.is_original:
            (line,) = axes.plot(curve.xs, curve.ys, color="#777777", linestyle="--", linewidth=1)
        else:
            style = next(styles)
            if panel.categories:  # side by side, so that close rivals do not hide each other
                shift = CATEGORY_WIDTH * ((style + 0.5) / len(panel.curves) - 0.5)
                curve = replace(curve, xs=[x + shift for x in curve.xs])
            line = _draw_curve(axes, curve, style, is_joined=not panel.categories)
        if curve.label and np.isfinite(curve.ys).any():
            lines[curve.label] = line
    axes.set(title=_short(panel.title), xlabel=panel.x_label, ylabel=panel.y_label)
    _keep_to_the_means(axes, panel)
    _shorten_numbers(axes, panel)
    if panel.categories:
        labels = list(map(_short, panel.categories))
        axes.set_xticks(range(len(labels)), labels, rotation=45, ha="right", rotation_mode="anchor")
    return lines


def _shorten_numbers(axes: Axes, panel: Subplot) -> None:
    if panel.rates:
        axes.set_xscale("log")
        axes.set_xticks(panel.rates)
        axes.xaxis.set_minor_locator(NullLocator())
    elif all(isinstance(curve.xs, range) for curve in panel.curves):  # frames, greys or columns
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    for axis in (axes.xaxis, axes.yaxis):
        if np.abs(axis.get_view_interval()).max() >= LONG_NUMBER:
            axis.set_major_formatter(lambda number, _: with_prefix(number))


def _keep_to_the_means(axes: Axes, panel: Subplot) -> None:
    """Few seeds give vast intervals. Those run off the plot rather than flatten its curves."""
    means = [y for curve in panel.curves for y in curve.ys if not math.isnan(y)]
    if means and (room := (max(means) - min(means)) / 2):
        low, high = axes.get_ylim()
        axes.set_ylim(max(low, min(means) - room), min(high, max(means) + room))


def _draw_curve(axes: Axes, curve: Curve, style: int, *, is_joined: bool) -> Any:
    colour = COLOURS[style % len(COLOURS)]
    is_marked = len(curve.xs) <= MOST_MARKED_POINTS or not is_joined
    drawn = np.pad(np.isfinite(curve.ys), 1)
    lone = drawn[1:-1] & ~drawn[:-2] & ~drawn[2:]  # no line reaches these points
    (line,) = axes.plot(
        curve.xs,
        curve.ys,
        color=colour,
        linestyle=DASHES[style // len(COLOURS) % len(DASHES)] if is_joined else "none",
        linewidth=1.3,
        marker=MARKERS[style % len(MARKERS)] if is_marked or lone.any() else "none",
        markevery=None if is_marked else lone.tolist(),
        markersize=4,
    )
    if np.isfinite(curve.margins).any():
        low, high = np.subtract(curve.ys, curve.margins), np.add(curve.ys, curve.margins)
        if is_joined:
            axes.fill_between(curve.xs, low, high, color=colour, alpha=0.15, linewidth=0)
        if is_marked:
            axes.vlines(curve.xs, low, high, color=colour, linewidth=0.8)
    return line


def _short(label: str) -> str:
    half = LONGEST_LABEL // 2
    return label if len(label) <= LONGEST_LABEL else f"{label[:half]}...{label[-half:]}"
