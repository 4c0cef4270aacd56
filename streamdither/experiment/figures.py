"""Turns what a run's nodes reported into its row of figures, and names them for people."""

from itertools import zip_longest
from typing import NamedTuple

from streamdither.experiment.batches import RunRecord
from streamdither.experiment.probes import Features
from streamdither.metrics.nodes import tail_of


class MetricStyle(NamedTuple):
    title: str
    decimals: int
    more_is_better: bool = True


QUALITY = {
    "psnr": MetricStyle("PSNR of luma (dB)", 2),
    "psnr_all": MetricStyle("PSNR of all planes (dB)", 2),
    "psnr_damaged": MetricStyle("PSNR of the damaged area (dB)", 2),
    "ssim": MetricStyle("SSIM", 4),
    "uiqi": MetricStyle("UIQI", 4),
    "flicker": MetricStyle("Flicker", 2, more_is_better=False),
    "ms_ssim": MetricStyle("MS-SSIM", 4),
    "vmaf": MetricStyle("VMAF", 2),
}
TAILS = {
    tail: style._replace(title=f"{style.title}, {percent}th percentile")
    for name, style in QUALITY.items()
    for tail, percent in [tail_of(name)]
}
FROZEN, RATE = "frozen", "bitrate_sent"
STYLES = QUALITY | TAILS | {FROZEN: MetricStyle("Time frozen (s)", 2, more_is_better=False)}
DRAWN = {"loss": "loss_drawn", "burst": "burst_drawn"}
BITS = ("video_bits", "copy_bits", "parity_bits")

# Every results.csv has these, in this order, so that those of two experiments can be stacked.
# New ones go at the end, so that a column keeps its place.
_FIRST = ("psnr", "psnr_all", "psnr_damaged", "ssim", "uiqi", "flicker")
_LATER = ("ms_ssim", "vmaf", FROZEN)
COMMON = ("frames", *_FIRST, *DRAWN.values(), *BITS, "seconds", *_LATER, *TAILS, RATE)
PER_FRAME = (*_FIRST, DRAWN["loss"], *BITS, *_LATER)


def figures_of(record: RunRecord, measure: str) -> dict[str, float]:
    """The common figures that the run has, then its nodes' other numbers as `node.name`."""
    figures: dict[str, float] = {"frames": len(record.reports[measure]["per_frame"]["psnr"])}
    judges = (measure, Features.name)
    for node, report in record.reports.items():
        for key, value in report.items():
            if isinstance(value, bool) or not isinstance(value, int | float):
                continue
            if node in judges:
                figures[key] = value
            elif key in BITS:
                figures[key] = figures.get(key, 0) + value
            elif key in DRAWN and "units_lost" in report and DRAWN[key] not in figures:
                figures[DRAWN[key]] = value
            else:
                figures[f"{node}.{key}"] = value
                if key == "bitrate":
                    figures.setdefault(RATE, value)
    times = {f"{node}.seconds": s for node, s in record.seconds.items() if node not in judges}
    return figures | {"seconds": sum(times.values())} | times


def series_of(record: RunRecord, measure: str) -> dict[str, list[float | None]]:
    """Those of `PER_FRAME` that the run has, frame by frame."""
    series = dict(record.reports[measure]["per_frame"])
    frames = len(series["psnr"])
    for report in record.reports.values():
        own = report.get("per_frame", {})
        if "units_lost" in report and "loss" in own:
            series.setdefault(DRAWN["loss"], own["loss"])
        for key in report.keys() & set(BITS):
            # A node that gives only a total, as `embed` does, spends the same on every frame.
            spent = own.get(key) or [report[key] / max(frames, 1)] * frames
            series[key] = list(map(sum, zip_longest(series.get(key, ()), spent, fillvalue=0)))
    return series
