"""Small animations, and the `gif` pipeline."""

import numpy as np
import pytest
from PIL import Image, ImageSequence

from streamdither import Graph


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def photo(media):
    return np.array(Image.open(media / "coffee.jpg").convert("RGB").resize((200, 130)))


@pytest.fixture(scope="session")
def pan(photo):
    return [photo[10:100, 3 * step : 3 * step + 120] for step in range(12)]


@pytest.fixture(scope="session")
def run(tmp_path_factory):
    """Run a pipeline on a file, or on pictures at ten a second. The sink's report."""

    def run(source, sink="out.gif", pipeline="gif", **flags):
        graph = Graph.load(pipeline)
        if isinstance(source, list):
            pictures, source = source, tmp_path_factory.mktemp("frames")
            for number, picture in enumerate(pictures):
                Image.fromarray(picture).save(source / f"{number:03}.png", compress_level=0)
            flags = {"fps": 10} | flags
        for flag, value in ({"source.path": source, "sink.path": sink} | flags).items():
            graph.set(flag, value)
        graph.set("sink.force", True)
        return graph.run().reports.get("sink")

    return run


@pytest.fixture(scope="session")
def shown():
    """The frames as Pillow shows them, with black behind the holes."""

    def show(name="out.gif", mode="RGB"):
        with Image.open(name) as image:
            frames = np.array([each.convert("RGBA") for each in ImageSequence.Iterator(image)], int)
        return (frames * (frames[..., 3:] > 0))[..., : len(mode)]

    return show


@pytest.fixture(scope="session")
def delays():
    def read(name="out.gif"):
        with Image.open(name) as image:
            return [
                (each.load(), each.info["duration"])[1] for each in ImageSequence.Iterator(image)
            ]

    return read
