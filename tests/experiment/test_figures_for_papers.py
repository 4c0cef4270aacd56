"""Plots and LaTeX tables."""

import math
import shutil
from xml.etree import ElementTree

import pytest

from streamdither.experiment.report.charts import Chart, Curve, Subplot
from streamdither.experiment.report.latex import latex
from streamdither.experiment.report.page import Report
from streamdither.experiment.report.tables import Best, Table

plots = pytest.importorskip("streamdither.experiment.report.plots")


def drawn(*curves, **facts):
    return plots.draw(Chart("a", "", "", [Subplot("", "x", "y", list(curves), **facts)]))


def texts(files):
    return set(ElementTree.fromstring(files["svg"]).itertext())


def test_rates_have_prefixes_and_the_legend_has_only_what_is_drawn():
    rates = [2e5, 1.5e6]
    curves = Curve("seen", rates, [30, 40]), Curve("unseen", rates, [math.nan] * 2)
    shown = texts(drawn(*curves, rates=rates))
    assert {"200k", "1.5M", "seen"} <= shown
    assert "unseen" not in shown


def test_frames_are_counted_in_whole_numbers():
    shown = texts(drawn(Curve("", range(20), range(100, 300, 10))))
    assert "10" in shown and "2.5" not in shown


def test_letters_come_from_any_font_that_has_them(caplog):
    """Of matplotlib's own fonts, only STIX has the first, and none the second."""
    from streamdither.experiment.report.fonts import families_for

    families, missing = families_for("\N{SCRIPT SMALL G}")
    assert (len(families), missing) == (2, set())
    files = drawn(Curve("\N{SCRIPT SMALL G}", [0, 1], [0, 1]))
    assert families[1] in files["svg"].decode()
    assert not caplog.text
    drawn(Curve("\U0003134a", [0, 1], [0, 1]))
    assert "no font here has \U0003134a" in caplog.text


@pytest.mark.parametrize("seeds", [2, 3])
def test_bands_need_three_seeds_and_files_go_by_their_names(
    experiment, fills, glimpse, tmp_path, monkeypatch, seeds
):
    charts = {}
    monkeypatch.setattr(
        Report, "_plots", lambda _, wanted: charts.update({c.name: c for c in wanted}) or ()
    )
    for folder in "ab":
        (tmp_path / folder).mkdir()
    clips = [shutil.copy(glimpse, tmp_path / folder) for folder in "ab"]
    experiment(fills, *clips, "--out", tmp_path / "out", "--seeds", seeds, "--set", "fill=black")
    panels = charts["psnr-by-clip"].panels
    assert [panel.title for panel in panels] == ["a/glimpse.mp4", "b/glimpse.mp4"]
    assert math.isnan(panels[0].curves[0].margins[1]) == (seeds == 2)


def test_names_stay_text_in_latex():
    rows = [("[a_b]", Best("-1.50 \N{PLUS-MINUS SIGN} 0.10"))]
    written = latex([Table("10% & more", (r"\input{x}", "$#~^"), rows)]).splitlines()
    assert r"\caption{10\% \& more}" in written
    assert r"\textbackslash{}input\{x\} & \$\#\textasciitilde{}\textasciicircum{} \\" in written
    assert r"{[}a\_b] & \textbf{$-$1.50 $\pm$ 0.10} \\" in written
