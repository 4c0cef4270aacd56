"""What the report's plots show. Drawing them is left to plots.py, which needs matplotlib."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from streamdither.experiment.definition import CLIP
from streamdither.experiment.figures import FROZEN, QUALITY, RATE, STYLES
from streamdither.experiment.probes import ORIGINAL, Features
from streamdither.experiment.results import Place, Results

MOST_PANELS = 12
MOST_CURVES = 20
FEW_CATEGORIES = 8
FEWEST_FOR_A_BAND = 3  # seeds; from two, an interval is 13 standard errors to either side
IDENTICAL = 100.0  # the PSNR that `measure` gives a picture with no error

FIRST_ORDER = {
    "mean": "Mean",
    "variance": "Variance",
    "skewness": "Skewness",
    "kurtosis": "Kurtosis",
    "energy": "Energy",
    "entropy": "Entropy",
}
SECOND_ORDER = {
    "pair_energy": "Energy",
    "pair_entropy": "Entropy",
    "pair_contrast": "Contrast",
    "pair_homogeneity": "Homogeneity",
    "pair_correlation": "Correlation",
    "mse": "MSE",
    "psnr": QUALITY["psnr"].title,
}


@dataclass
class Curve:
    label: str
    xs: Sequence[float]
    ys: Sequence[float]
    margins: Sequence[float] = ()
    is_original: bool = False


@dataclass
class Subplot:
    title: str
    x_label: str
    y_label: str
    curves: list[Curve]
    categories: list[str] = field(default_factory=list)  # if the xs stand for names
    rates: list[float] = field(default_factory=list)  # the ticks, if the xs are bit rates


@dataclass
class Chart:
    name: str  # of its files
    title: str
    caption: str
    panels: list[Subplot]

    @property
    def is_wide(self) -> bool:
        return len(self.panels) > 1 or len(self.panels[0].categories) > FEW_CATEGORIES


def quality_charts(results: Results) -> Iterator[Chart]:
    """Each figure against the numeric axis, or else for each condition in turn."""
    if not results.rivals:
        return
    caption = "The mean over the clips."
    if len(results.plan.experiment.seeds) >= FEWEST_FOR_A_BAND:
        caption += " Bands and bars are 95% confidence intervals over the seeds."
    places = results.places(results.conditions if results.against else [])
    figures = results.qualities()
    if results.has_video():
        figures += filter(results.has, ["psnr_p5", *[FROZEN] * results.has_freezes()])
    for figure in figures:
        panels = [_panel(results, figure, place) for place in places[:MOST_PANELS]]
        yield Chart(figure, STYLES[figure].title, caption + _cuts(results, places), panels)
    if len(results.clips) > 1 and results.against:
        places = [clip | places[0] for clip in results.places([CLIP])]
        panels = [_panel(results, "psnr", place) for place in places[:MOST_PANELS]]
        yield Chart("psnr-by-clip", "PSNR for each clip", _cuts(results, places), panels)


def time_charts(results: Results) -> Iterator[Chart]:
    panels, example = [], results.example()
    clips = results.places([CLIP])
    for clip in clips[:MOST_PANELS]:
        curves = []
        for rival in results.places([results.rivals])[:MOST_CURVES]:
            psnr = results.series(results.run_at(clip | example | rival)).get("psnr", [])
            curves.append(Curve(results.label(rival), range(len(psnr)), _imperfect(psnr)))
        if any(len(curve.xs) > 1 for curve in curves):
            panels.append(Subplot(results.label(clip), "frame", QUALITY["psnr"].title, curves))
    if panels:
        caption = f"Single runs{' at ' * bool(example)}{results.label(example)}."
        yield Chart("over-time", "PSNR frame by frame", caption + _cuts(results, clips), panels)


def feature_charts(results: Results) -> Iterator[Chart]:
    """Asha's figures for each clip: the statistics along the sweep, and shapes at its best."""
    if not results.has("mse"):
        return
    orders = (
        ("first-order", FIRST_ORDER, "From the histogram."),
        ("second-order", SECOND_ORDER, "From each pixel and the one on its right; then the error."),
    )
    for number, clip in enumerate(results.places([CLIP])[:MOST_PANELS], 1):
        name, example = results.label(clip), clip | results.example()
        for order, figures, caption in orders if results.against else ():
            panels = [_feature_panel(results, figure, example) for figure in figures]
            title = f"{order.capitalize()} features of {name}"
            yield Chart(f"{order}-{number}", title, caption, panels)
        for best in results.ranking(example)[:1]:
            shapes = results.report_of(results.run_at(example | best), Features.name)
            label = results.label(best) or "result"
            panels = [
                _shape_panel(shapes, "histogram", label, "grey", "share of the pixels"),
                _shape_panel(shapes, "profile", label, "column", "grey of the middle row"),
            ]
            caption = f"The first frame, where the PSNR is highest: {label}."
            yield Chart(f"greys-{number}", f"Histogram and grey profile of {name}", caption, panels)


def _panel(results: Results, figure: str, place: Place) -> Subplot:
    categories, rates = [], []
    if results.against:
        axis, points = results.axes[results.against], results.places([results.against])
        points.sort(key=lambda point: axis.levels[point[results.against or ""]].number or 0)
        xs = sorted((level.number or 0) * (100 if axis.is_share else 1) for level in axis.levels)
        x_label = results.against + " (%)" * axis.is_share
        if axis.is_bitrate:
            rates, x_label = xs, "bit rate (bit/s)"
    else:
        points = results.places(results.conditions or [CLIP])
        xs, x_label = list(range(len(points))), ", ".join(results.conditions)
        categories = [results.label(point) for point in points]
    curves = []
    for rival in _curve_places(results)[:MOST_CURVES]:
        places = [place | rival | point for point in points]
        means = [results.estimate(figure, at).mean for at in places]
        margins = [_margin(results, figure, at) for at in places]
        if rates and results.has(RATE):  # an encoder never quite meets its rate
            xs = [results.estimate(RATE, at).mean for at in places]
        shown = _imperfect(means) if figure.startswith("psnr") else means
        curves.append(Curve(results.label(rival), xs, shown, margins))
    title = STYLES[figure].title if figure in STYLES else ""
    return Subplot(results.label(place), x_label, title, curves, categories, rates)


def _margin(results: Results, figure: str, place: Place) -> float:
    seeds = sum(not math.isnan(sample) for sample in results.samples(figure, place))
    return results.estimate(figure, place).margin if seeds >= FEWEST_FOR_A_BAND else math.nan


def _feature_panel(results: Results, figure: str, place: Place) -> Subplot:
    panel = _panel(results, figure, place)
    panel.title, panel.y_label = (FIRST_ORDER | SECOND_ORDER)[figure], ""
    if results.has(ORIGINAL + figure):
        original = _panel(results, ORIGINAL + figure, place).curves[0]
        panel.curves.append(Curve("original", original.xs, original.ys, is_original=True))
    return panel


def _shape_panel(
    shapes: dict[str, list[float]], shape: str, label: str, x_label: str, y_label: str
) -> Subplot:
    ours, original = shapes.get(shape, []), shapes.get(ORIGINAL + shape, [])
    curves = [
        Curve("original", range(len(original)), original, is_original=True),
        Curve(label, range(len(ours)), ours),
    ]
    return Subplot("", x_label, y_label, curves)


def _curve_places(results: Results) -> list[Place]:
    return results.places([] if results.rivals == results.against else [results.rivals])


def _imperfect(psnrs: Sequence[float | None]) -> list[float]:
    """A picture with no error has no PSNR to plot, and its stand-in would flatten the rest."""
    return [math.nan if psnr is None or psnr >= IDENTICAL else psnr for psnr in psnrs]


def _cuts(results: Results, panels: list[Place]) -> str:
    counts = (
        (len(panels), MOST_PANELS, "panels"),
        (len(_curve_places(results)), MOST_CURVES, "rivals"),
    )
    return "".join(
        f" The first {most} of {count} {things} are drawn."
        for count, most, things in counts
        if count > most
    )
