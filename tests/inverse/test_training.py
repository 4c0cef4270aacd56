from importlib import import_module

import numpy as np
import pytest
from PIL import Image

from streamdither import halftone
from streamdither.inverse.halftone import Halftone
from streamdither.inverse.learned import network
from streamdither.inverse.learned.adaptive import filtered
from streamdither.metrics.psnr import psnr


@pytest.fixture
def script(media, monkeypatch):
    monkeypatch.syspath_prepend(media.parent / "scripts" / "training")
    return import_module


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


def test_a_seeded_network_runs_in_the_product_as_in_training(
    script, rgb, grey, tmp_path, monkeypatch
):
    pytest.importorskip("torch")
    trainer, photographs = script("train_network"), [Image.fromarray(rgb)]
    monkeypatch.setattr(trainer, "held_out_psnr", lambda *_: 0)
    one, other = (
        trainer.train_network("bayer-network", photographs, photographs, 2, 7, tmp_path / name)
        for name in "ab"
    )
    arrays = trainer.exported(one)
    assert all(
        np.array_equal(arrays[name], array) for name, array in trainer.exported(other).items()
    )

    dots = halftone(grey[:64, :64])
    blank, planes = np.zeros(dots.shape, np.float32), dots.astype(np.float32) / 255
    tones, _ = trainer.errors_and_scales(one, [trainer.Example(blank, planes, blank + 1)], ["wide"])
    monkeypatch.setattr(network, "learned", lambda _: arrays)
    monkeypatch.setattr(network, "_layers", network._layers.__wrapped__)
    expected = np.rint(255 * tones[0].detach().numpy().clip(0, 1)).astype(np.uint8)
    assert psnr(expected, network.network(Halftone(dots, "wide"))) > 50
