"""What a user's method is given and may return, and the baselines that go by vectors."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from streamdither import Concealment, DamagedPicture, Graph, StreamditherError, plugins
from streamdither.concealment.concealer import Concealer
from streamdither.concealment.method import apply, unknown_vectors
from streamdither.concealment.methods import BoundaryMatching, MotionCopy
from streamdither.frame import Format, Frame, Region
from tests.carriers.stream.link import texture

EXAMPLE = Path(__file__).parents[2] / "examples" / "own_concealment.py"
SCENE = texture(128, 160, 0)


def view(down, across):
    return SCENE[20 + down :, 20 + across :][:70, :90].copy()


def moved_by(down, across):
    """The picture's middle is lost, and no vector is known yet."""
    lost = np.zeros((5, 6), bool)
    lost[1:4, 2:4] = True
    planes = [np.where(Region(lost).pixels((70, 90)), 0, view(down, across))]
    return DamagedPicture(planes, (1,), lost, 1, [[view(0, 0)]], *unknown_vectors(lost.shape))


def returning(result):
    return type("Mine", (Concealment,), {"name": "mine", "conceal": lambda _, d: result(d)})()


def test_a_result_is_rounded_clipped_and_kept_to_the_lost_blocks():
    damaged = moved_by(0, 0)
    for given, kept in [(7.6, 8), (-3, 0), (np.inf, 255)]:
        (plane,) = apply(returning(lambda _, tone=given: [np.full((70, 90), tone)]), damaged)
        assert np.array_equal(plane, np.where(damaged.holes(0), kept, damaged.planes[0]))


@pytest.mark.parametrize(
    "result", [None, view(0, 0), [], [np.zeros((70, 91))], [np.full((70, 90), np.nan)]]
)
def test_anything_but_a_picture_is_refused_by_name(result):
    with pytest.raises(StreamditherError, match=r"^mine "):
        apply(returning(lambda _: result), moved_by(0, 0))


def test_a_method_cannot_spoil_the_earlier_pictures():
    with pytest.raises(ValueError, match="read-only"):
        apply(returning(lambda damaged: damaged.previous[0].fill(0)), moved_by(0, 0))


def test_a_method_cannot_spoil_the_copy_that_its_rivals_share():
    def scribble(damaged):
        damaged.copy.planes[0].fill(0)
        return damaged.enlarged_copy()

    picture = Frame(
        (view(0, 0)[:64, :64].copy(),), Format.GREY, damage=Region(np.eye(4, dtype=bool))
    )
    copy = Frame((np.full((16, 16), 99, np.uint8),), Format.GREY)
    shown = Concealer(lambda: returning(scribble)).conceal(picture, copy)
    assert shown.planes[0][0, 0] == 0 and (copy.planes[0] == 99).all()


def test_in_rgb_with_a_grey_copy_a_whole_picture_method_changes_just_what_it_touches():
    class Mine(Concealment):
        name, whole_picture, uses_motion = "mine", True, False

        def conceal(self, damaged):
            luma, blue, red = damaged.planes
            luma[:16, :16] = blue[:8, :8] = red[:8, :8] = 255  # the hole
            luma[20, 30] = blue[15, 23] = 255
            return luma, blue, red

    rgb = np.random.default_rng(0).integers(60, 120, (31, 47, 3), np.uint8)
    lost = np.array([[True, False, False], [False, False, False]])
    picture = Frame((rgb,), Format.RGB, damage=Region(lost))
    copy = Frame((np.full((8, 12), 99, np.uint8),), Format.GREY)
    shown = Concealer(Mine).conceal(picture, copy).planes[0]
    touched = Region(lost).pixels(rgb.shape)
    touched[20, 30] = touched[30, 46] = True  # that corner has a chroma sample to itself
    assert np.array_equal((shown != rgb).any(axis=2), touched)


def test_prediction_follows_vectors_between_pixels_and_past_the_edges():
    damaged = moved_by(0, 0)
    assert np.array_equal(damaged.predicted((3, -2))[0][:-3, 2:], view(3, -2)[:-3, 2:])
    assert (damaged.predicted((-np.inf, -1e9))[0] == view(0, 0)[0, 0]).all()
    assert np.array_equal(damaged.predicted(np.nan)[0], view(0, 0))
    ramp = np.tile(np.arange(0, 180, 2, dtype=np.uint8), (70, 1))
    halfway = replace(damaged, earlier=[[ramp]]).predicted((0, 0.5))[0]
    assert np.array_equal(halfway[:, 3:-3], ramp[:, 3:-3] + 1)


def test_boundary_matching_picks_the_one_neighbour_that_is_right():
    damaged = moved_by(4, -3)
    damaged.motion[~damaged.lost] = (-9, 9)
    damaged.motion[:, 1] = damaged.motion[:, 4] = (4, -3)
    assert np.array_equal(apply(BoundaryMatching(), damaged)[0], view(4, -3))


def test_boundary_matching_only_copies_where_little_moves():
    damaged = moved_by(2, 0)
    damaged.motion[~damaged.lost] = 0
    damaged.motion[2, 1] = (2, 0)
    holes = damaged.holes(0)
    assert np.array_equal(apply(BoundaryMatching(), damaged)[0][holes], view(0, 0)[holes])


def test_motion_copy_carries_a_pan_on_through_lost_frames():
    concealer, everything = Concealer(MotionCopy), Region(np.ones((5, 6), bool))
    for number in range(4):
        frame = Frame((view(2 * number, number),), Format.GREY, number)
        shown = concealer.conceal(replace(frame, damage=everything if number > 1 else None))
        error = np.abs(shown.planes[0].astype(int) - frame.planes[0])
        assert error[:48, :64].mean() < 1


@pytest.mark.parametrize(
    ("pipeline", "settings"),
    [("simulate", {}), ("simulate-spread", {}), ("simulate-stream", {"parity": 0, "copy": 0})],
)
def test_the_example_conceals_with_every_carrier(pipeline, settings, media, tmp_path, monkeypatch):
    monkeypatch.setattr(plugins, "_loaded", {})
    plugins.load_plugin(EXAMPLE)

    def psnr(method):
        graph = Graph.load(pipeline)
        paths = {"source.path": media / "bunny.mp4", "sink.path": tmp_path / f"{method}.y4m"}
        for name, value in {**paths, **settings, "conceal": method, "duration": 0.2}.items():
            graph.set(name, value)
        graph.set("loss", "25%")
        return graph.run().reports["repaired"]["psnr"]

    assert psnr("mine") > psnr("none") + 5
