"""What the program tells the user while it runs and when it ends. It all goes to stderr."""

import logging
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from streamdither.textfile import printable

if TYPE_CHECKING:
    from tqdm import tqdm

    from streamdither.graph.graph import Graph
    from streamdither.graph.runner import Progress, Result

log = logging.getLogger(__name__)

BAR_DELAY = 0.3  # seconds; a quicker job needs no bar
FIGURES = {
    "psnr": ("PSNR", "{:.2f} dB"),
    "ssim": ("SSIM", "{:.4f}"),
    "uiqi": ("UIQI", "{:.4f}"),
    "ms_ssim": ("MS-SSIM", "{:.4f}"),
    "vmaf": ("VMAF", "{:.2f}"),
}
LOST_THINGS = {  # by a link's `unit`
    "block": "blocks",
    "row": "rows of blocks",
    "checkerboard": "slices",
    "frame": "frames",
    "packet": "packets",
    "bit": "bits",
}

_terminal_lock = threading.RLock()


def _tqdm() -> "type[tqdm[Any]]":
    """Where processes are not forked, its own lock would be reported as leaked after a fault."""
    from tqdm import tqdm

    tqdm.set_lock(_terminal_lock)
    return tqdm


class _AboveTheBar(logging.Handler):
    _last = ""

    def emit(self, record: logging.LogRecord) -> None:
        is_repeat, self._last = record.getMessage() == self._last, record.getMessage()
        if is_repeat and record.levelno == logging.WARNING:  # from nodes that share a flag
            return
        kind = "warning: " if record.levelno == logging.WARNING else ""
        with suppress(OSError):  # the terminal has closed
            _tqdm().write(f"streamdither: {kind}{printable(record.getMessage())}", file=sys.stderr)


def show_messages() -> None:
    logger = logging.getLogger("streamdither")
    logger.setLevel(logging.INFO)
    logger.addHandler(_AboveTheBar())


def hush() -> None:
    """Leave only warnings and errors."""
    logging.getLogger("streamdither").setLevel(logging.WARNING)


@contextmanager
def progress_bar(label: str, unit: str = "frame") -> Iterator["Progress"]:
    """A bar that appears with the first progress, so that an early fault stays one line."""
    bar: tqdm[Any] | None = None
    started = time.monotonic()

    def advance(done: int, expected: int | None) -> None:
        nonlocal bar
        if bar is None:
            if not done or expected == 1 or time.monotonic() - started < BAR_DELAY:
                return
            bar = _new_bar(label, unit, done, expected)
        bar.total = max(expected, done) if expected else None
        bar.update(done - bar.n)

    try:
        yield advance
    finally:
        if bar is not None:
            with suppress(OSError):
                bar.close()


@contextmanager
def kernel_count() -> Iterator[None]:
    """On a terminal, count the kernels as they compile, since no frame moves meanwhile."""
    from streamdither.scanline.cache import watching_misses

    compiled = 0

    def show() -> None:
        nonlocal compiled
        compiled += 1
        _cover_line(f"kernel {compiled}")

    try:
        with watching_misses(show):
            yield
    finally:
        if compiled:  # a shell's prompt may be too short to cover it
            _cover_line(" " * len(f"kernel {compiled}"))


def _cover_line(text: str) -> None:
    if _is_watched():
        with suppress(OSError):
            print(f"\r{text}\r", end="", file=sys.stderr, flush=True)


def _is_watched() -> bool:
    return sys.stderr.isatty() and log.isEnabledFor(logging.INFO)


def _new_bar(label: str, unit: str, done: int, expected: int | None) -> "tqdm[Any]":
    return _tqdm()(
        desc=label,
        unit=unit,
        initial=done,
        total=expected,
        dynamic_ncols=True,
        disable=not _is_watched(),
    )


def quality_line(report: dict[str, Any], frames: int) -> str:
    """The means, and for a video their 5th percentiles and the time frozen."""
    shown = {key: look for key, look in FIGURES.items() if report.get(key) is not None}
    means = "  ".join(f"{name} {form.format(report[key])}" for key, (name, form) in shown.items())
    if not means or frames < 2 or "frozen" not in report:
        return means
    tails = ", ".join(form.format(report[f"{key}_p5"]) for key, (_, form) in shown.items())
    return f"{means}  (5th percentile {tails}; frozen {report['frozen']:.2f} s)"


def show_result(result: "Result", graph: "Graph", titles: Mapping[str, str] | None = None) -> None:
    """The loss that was drawn and the quality that was measured, by whichever nodes know.

    A node goes by its name, unless `titles` has a better one.
    """
    reports = result.reports.items()
    losses = {name: _loss_line(report, _unit_of(graph, name)) for name, report in reports}
    qualities = {name: quality_line(report, result.frames) for name, report in reports}
    for lines in (losses, qualities):
        rows = [((titles or {}).get(name, name), line) for name, line in lines.items() if line]
        width = max((len(title) for title, _ in rows), default=0) + 1
        for title, line in rows:
            log.info("%s %s", f"{title}:".ljust(width), line)


def _loss_line(report: dict[str, Any], unit: str) -> str:
    if "units_lost" not in report:
        return ""
    things = LOST_THINGS.get(unit, "units")
    return f"lost {report['units_lost']} of {report['units_sent']} {things} ({report['loss']:.1%})"


def _unit_of(graph: "Graph", name: str) -> str:
    node = graph.nodes.get(name)
    if node is None or "unit" not in node.type.options():
        return ""
    return str(node.settings.get("unit") or node.type.option("unit").default)


def show_stats(result: "Result") -> None:
    """Each node's share of the time, the slowest first."""
    rows = sorted(result.node_seconds.items(), key=lambda row: -row[1])
    rows.append(("(codecs' threads and start-up)", time.process_time() - sum(dict(rows).values())))
    width = max(len(name) for name, _ in rows)
    lines = [f"{'node':{width}}   CPU s   ms a frame"]
    lines += [
        f"{name:{width}} {seconds:7.2f} {1000 * seconds / max(result.frames, 1):12.2f}"
        for name, seconds in rows
    ]
    lines.append(f"{result.frames} frames in {result.seconds:.2f} s")
    print("\n".join(lines), file=sys.stderr)
