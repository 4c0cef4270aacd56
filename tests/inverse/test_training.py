from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from streamdither.halftoning.ordered.masks import named_mask
from streamdither.inverse.halftone import KnownDither
from streamdither.inverse.learned.adaptive import filtered
from streamdither.inverse.learned.network import network
from streamdither.inverse.learned.unet import infer
from streamdither.inverse.methods import BLIND


@pytest.fixture
def script(media, monkeypatch):
    monkeypatch.syspath_prepend(media.parent / "scripts" / "training")
    return import_module


def test_photographs_are_found_by_any_spelling_and_too_few_are_refused(script, tmp_path):
    find = script("examples").photograph_files
    with pytest.raises(SystemExit, match="fewer than two"):
        find(tmp_path)
    for name in ("a.JPG", "b.jpeg", "c.png", "d.txt"):
        (tmp_path / name).touch()
    assert [path.name for path in find(tmp_path)] == ["a.JPG", "b.jpeg", "c.png"]


def test_fitting_finds_a_filter_that_is_there_to_find(script):
    planes = list(np.random.default_rng(0).integers(256, size=(4, 64, 64), dtype=np.uint8))
    truths = [np.roll(plane, (1, -2), (0, 1)) for plane in planes]
    table = script("train_adaptive").fit_table(planes, [255] * 4, truths, keeps_tone=True)
    assert np.array_equal(filtered(planes[0], table, 255)[5:-5, 5:-5], truths[0][5:-5, 5:-5])


def test_the_detectors_fit_separates_kinds(script):
    trainer = script("train_detector")
    kinds = np.arange(21) % 7
    shares = np.zeros((21, trainer.PATTERNS), np.float32)
    shares[np.arange(21), 100 * kinds] = shares[:, 5] = 0.5
    assert np.array_equal((shares @ trainer.fit(shares, kinds)).argmax(axis=1), kinds)


@pytest.fixture(scope="module")
def recorded():
    """What scripts/training/record_outputs.py got from PyTorch."""
    with np.load(Path(__file__).with_name("pytorch_outputs.npz")) as arrays:
        return dict(arrays)


@pytest.mark.parametrize("name", ["network", "bayer-network"])
def test_an_exact_network_runs_in_the_product_as_in_training(recorded, name):
    dots, expected = recorded[f"{name}.dots"], recorded[f"{name}.tones"]
    dither = KnownDither(dots, "wide")
    if name == "bayer-network":
        dither = KnownDither(dots, "bayer", mask=named_mask("bayer-8").thresholds)
    assert np.abs(network(dither) - expected.astype(int)).max() <= 1


@pytest.mark.parametrize("name", BLIND)
def test_a_blind_network_runs_in_the_product_as_in_training(recorded, name):
    tones, chances = infer(name, recorded[f"{name}.dots"], recorded[f"{name}.history"])
    assert np.abs(tones - recorded[f"{name}.tones"].astype(int)).max() <= 1
    assert np.abs(chances - recorded[f"{name}.chances"].astype(int)).max() <= 2
