"""report.html: one file that needs nothing else, and the plots and stills beside it."""

import io
import logging
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import chain
from pathlib import Path

from streamdither.experiment.report import charts, tables
from streamdither.experiment.report.latex import latex
from streamdither.experiment.report.markup import Html, data_url, table, tag
from streamdither.experiment.report.tables import Table
from streamdither.experiment.report.worst import WorstFrame
from streamdither.experiment.results import Results
from streamdither.graph.runner import Progress
from streamdither.io.read.image_files import identify
from streamdither.parallel.executor import Executor
from streamdither.textfile import fold

log = logging.getLogger(__name__)

REPORT, LATEX = "report.html", "tables.tex"
NO_PLOTS = "plots need matplotlib; install streamdither with the extra `plots`, and run this again"
NOTHING_FROM_OUTSIDE = (
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"
)
LARGEST_STILL = (1280, 1280)
STILL_QUALITY = 92


@dataclass(frozen=True, eq=False)
class _PlotTask:
    """A task, since the plots would otherwise keep all cores but one idle for seconds."""

    chart: charts.Chart
    size: int = 1

    def __call__(self, _: Progress) -> dict[str, bytes]:
        from streamdither.experiment.report.plots import draw

        return draw(self.chart)


class Report:
    def __init__(self, results: Results, worst: list[WorstFrame], executor: Executor) -> None:
        self._results, self._worst, self._executor = results, worst, executor
        self._pictures: dict[str, bytes] = {}
        self._for_latex: list[Table] = []
        self._can_plot = find_spec("matplotlib") is not None

    def write(self) -> None:
        if not self._can_plot:
            log.warning(NO_PLOTS)
        page = self._page()
        self._results.folder.replace_pictures(self._pictures)
        self._results.folder.write(REPORT, f"<!doctype html>\n{page}\n".encode())
        self._results.folder.write(LATEX, latex(self._for_latex).encode())

    def _page(self) -> Html:
        results, experiment = self._results, self._results.plan.experiment
        sections: dict[str, Iterable[Html]] = {
            "Failed runs": map(table, tables.failure_table(results))
        }
        if results.clips:
            sections |= {
                "Winners": self._tables(tables.winners(results)),
                "Deltas": self._tables(tables.delta_tables(results)),
                "Features": self._plots(charts.feature_charts(results)),
                "Quality": self._plots(charts.quality_charts(results)),
                "Over time": self._plots(charts.time_charts(results)),
                "Worst frames": self._comparisons(),
                "Tables": chain(self._tables(tables.mean_tables(results)), self._breakdowns()),
            }
        sections["To repeat it"] = self._provenance()
        filled = {title: made for title, parts in sections.items() if (made := list(parts))}
        head = tag(
            "head",
            tag("meta", charset="utf-8"),
            tag("meta", http_equiv="Content-Security-Policy", content=NOTHING_FROM_OUTSIDE),
            tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
            tag("title", experiment.name),
            tag("style", _asset("report.css")),
        )
        no_plots = None if self._can_plot else f"the {NO_PLOTS}"
        notes = experiment.excerpt(), results.plan.doubt(), results.caveat(), no_plots
        body = tag(
            "body",
            tag("h1", experiment.name),
            tag("p", " ".join(experiment.description.split())),
            tag("p", experiment.synopsis(), class_="aside"),
            *(tag("p", f"{note[0].upper()}{note[1:]}.", class_="aside") for note in notes if note),
            tag("nav", *(tag("a", title, href=f"#{fold(title)}") for title in filled)),
            *(tag("section", tag("h2", t), *parts, id=fold(t)) for t, parts in filled.items()),
            tag("script", _asset("report.js")),
        )
        return tag("html", head, body, lang="en")

    def _tables(self, made: Iterable[Table], situation: str = "") -> Iterator[Html]:
        for each in made:
            caption = f"{situation}: {each.caption}" if situation else each.caption
            self._for_latex.append(each._replace(caption=caption))
            yield table(each)

    def _breakdowns(self) -> Iterator[Html]:
        situations, note = tables.breakdowns(self._results)
        if situations:
            yield tag("h3", "Clip by clip")
            for label, made in situations:
                yield tag("details", tag("summary", label), *self._tables(made, label))
            yield tag("p", note)

    def _plots(self, wanted: Iterable[charts.Chart]) -> Iterator[Html]:
        if not self._can_plot:
            return
        drawings = [_PlotTask(chart) for chart in wanted]
        for drawing in drawings:
            self._executor.submit(drawing)
        outcomes = dict(self._executor.outcomes(lambda _: None))
        for drawing in drawings:
            # A cluster's workers need not have matplotlib.
            chart, files = drawing.chart, outcomes[drawing].value or drawing(lambda *_: None)
            self._pictures |= {f"plots/{chart.name}.{kind}": data for kind, data in files.items()}
            yield tag(
                "figure",
                tag("img", src=data_url(files["svg"], "image/svg+xml"), alt=chart.title),
                tag("figcaption", tag("strong", chart.title + ". "), chart.caption),
                class_="plot wide" if chart.is_wide else "plot",
            )

    def _comparisons(self) -> Iterator[Html]:
        for number, worst in enumerate(self._worst, 1):
            thumbnails, captions = [], []
            for place, view in enumerate(worst.views):
                if png := worst.png(view, self._results):
                    # A label may hold anything, so only its plainest letters go into the name.
                    name = re.sub(r"[^a-z0-9]+", "-", view.label.lower())[:40]
                    self._pictures[f"frames/{number}-{place}-{name}.png"] = png
                    captions.append(view.label + (f", {view.psnr:.2f} dB" if view.psnr else ""))
                    image = tag("img", src=data_url(_jpeg(png), "image/jpeg"), alt=captions[-1])
                    thumbnails.append(tag("figure", image, tag("figcaption", captions[-1])))
            if len(thumbnails) > 1:
                yield _comparison(worst.title, captions, thumbnails)
        if self._worst:
            yield tag("p", "These are JPEG files. The exact frames are in frames/.", class_="aside")

    def _provenance(self) -> Iterator[Html]:
        manifest = self._results.folder.manifest()
        facts = {
            name: ", ".join(map(axis.caption, range(len(axis.levels))))
            for name, axis in self._results.plan.experiment.grid.items()
        }
        facts["seeds"] = ", ".join(map(str, manifest["seeds"]))
        facts |= manifest["versions"] | {"platform": manifest["platform"]}
        caption = "Settings and versions. experiment.json has every option of every node."
        yield table(Table(caption, ("name", "value"), list(facts.items()), "words"))
        hashes = [(Path(path).name, digest) for path, digest in manifest["inputs"].items()]
        for plugin in self._results.plan.plugins:
            hashes.append((f"{plugin.name} {plugin.version or ''}".strip(), plugin.sha256))
        yield table(Table("Inputs", ("file", "SHA-256"), hashes, "words"))


def _comparison(title: str, captions: list[str], thumbnails: list[Html]) -> Html:
    """report.js puts the two chosen thumbnails on the stage, and the slider wipes between them."""

    def chooser(side: str) -> Html:
        choices = (tag("option", caption) for caption in captions)
        return tag("select", *choices, class_=side, aria_label=f"{side} picture")

    slider = tag("input", type="range", min=0, max=100, value=50, aria_label="dividing line")
    return tag(
        "div",
        tag("h3", title),
        tag(
            "div",
            tag("div", chooser("left"), chooser("right"), class_="choosers"),
            tag(
                "div", tag("img", class_="right"), tag("img", class_="left"), slider, class_="stage"
            ),
            class_="wipe",
        ),
        tag("div", *thumbnails, class_="thumbnails"),
        class_="comparison",
    )


def _jpeg(png: bytes) -> bytes:
    image, file = identify(io.BytesIO(png)), io.BytesIO()
    image.thumbnail(LARGEST_STILL)
    image.save(file, "JPEG", quality=STILL_QUALITY, subsampling=0)
    return file.getvalue()


def _asset(name: str) -> Html:
    return Html(Path(__file__).with_name(name).read_text(encoding="utf-8"))
