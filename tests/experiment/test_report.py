"""The report, as a browser shows it."""

import io
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

from streamdither.metrics.psnr import psnr

pytest.importorskip("matplotlib")

CLIP_NAME = '<img src=x onerror=alert(1)> $a_b$ & "c".mp4'
RIVAL_NAME = "_</option><script>document.title='run'</script>"
VARIANTS = f"""
pipeline = "link.toml"
seeds = 3
metrics = ["psnr"]

[set]
source.format = "grey"

[grid]
loss = ["0%", "20%", "40%"]

[[variant]]
name = "dark"

[[variant]]
name = "{RIVAL_NAME}"
set = {{ fill = "previous" }}
"""


@pytest.fixture(scope="module")
def out(tmp_path_factory, fills, glimpse, command):
    folder = tmp_path_factory.mktemp("report")
    shutil.copy(fills.with_name("link.toml"), folder)
    (folder / "names.toml").write_text(VARIANTS)
    clip = shutil.copy(glimpse, folder / CLIP_NAME)
    done = command("experiment", folder / "names.toml", clip, "--out", folder / "out", "--jobs", 1)
    assert done.returncode == 0, done.stderr
    return folder / "out"


@pytest.fixture(scope="module")
def page(out, chromium, tmp_path_factory):
    alone = shutil.copy(out / "report.html", tmp_path_factory.mktemp("alone"))
    chromium.get(Path(alone).as_uri())
    return chromium


def find(within, selector):
    return within.find_elements("css selector", selector)


def test_the_page_needs_nothing_else(page):
    images = page.execute_script("return [...document.images].map(i => [i.src, i.naturalWidth])")
    assert len(images) >= 9
    assert all(source.startswith("data:") and width for source, width in images)
    assert page.get_log("browser") == []


def test_names_stay_text(page):
    assert page.title == "names"
    assert len(find(page, "script")) == 1
    assert find(page, ".comparison h3")[0].text.startswith(CLIP_NAME)
    assert RIVAL_NAME in [cell.text for cell in find(page, "#tables th")]


def test_the_winners_are_those_of_the_figures(page, out, sheet):
    rows = [[cell.text for cell in find(row, "th, td")] for row in find(page, "#winners tbody tr")]
    assert [row[1] for row in rows] == ["a tie", RIVAL_NAME, RIVAL_NAME]
    runs = [row for row in sheet(out / "results.csv") if row["loss"] == "0.4"]
    dark, previous = np.reshape([float(run["psnr"]) for run in runs], (2, 3)).mean(axis=1)
    assert rows[2][2].startswith(f"{previous:.2f} ±")
    assert rows[2][4].startswith(f"{previous - dark:.2f} ±")


def test_the_slider_wipes_from_one_picture_to_the_other(page):
    from selenium.webdriver import Keys

    comparison = find(page, ".comparison")[0]
    (stage,), (slider,) = find(comparison, ".stage"), find(comparison, "input")

    def share_of_black(key):
        slider.send_keys(key)
        page.execute_script("arguments[0].scrollIntoView()", stage)
        shown = Image.open(io.BytesIO(stage.screenshot_as_png)).convert("L")
        return (np.asarray(shown) < 10).mean()

    find(comparison, "select.right option")[0].click()  # the original, against black fill
    assert share_of_black(Keys.HOME) < 0.01
    assert share_of_black(Keys.END) > 0.1
    find(comparison, ".thumbnails img")[0].click()
    assert share_of_black(Keys.END) < 0.01


def test_the_frame_shown_is_a_rivals_worst(out, sheet):
    frames = sheet(out / "frames.csv")
    shown = [row for row in frames if (row["loss"], row["seed"]) == ("0.2", "0")]
    dark, previous = np.reshape([float(row["psnr"]) for row in shown], (2, -1))
    original, _, still = (np.array(Image.open(f)) for f in sorted(out.glob("frames/1-*.png")))
    assert psnr(original, still) == pytest.approx(dark[(dark + previous).argmin()])


def test_plots_come_as_svg_and_png(out):
    names = {"psnr", "psnr_p5", "psnr_damaged", "over-time"}
    for kind in ("svg", "png"):
        assert {file.stem for file in out.glob(f"plots/*.{kind}")} == names
    texts = set(ElementTree.parse(out / "plots" / "over-time.svg").getroot().itertext())
    assert {CLIP_NAME, RIVAL_NAME, "dark"} <= texts
    assert Image.open(out / "plots" / "psnr.png").width > 1000
