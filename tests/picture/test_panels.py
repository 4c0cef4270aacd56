import numpy as np
import pytest

from streamdither import Clip, Format, Frame, StreamditherError
from streamdither.frame import Box, Colour
from streamdither.picture.nodes import Adjust
from streamdither.picture.panel_nodes import Panels

FULL = Colour(full_range=True)
RANDOM = np.random.default_rng(0)


def grey(width, height):
    return Frame((RANDOM.integers(0, 256, (height, width), np.uint8),), Format.GREY)


def shown(frames, **settings):
    node = Panels(**settings)
    clip = node.open(*(Clip(f.width, f.height, f.format, colour=FULL) for f in frames))
    frame = node.process(*frames)
    assert (frame.width, frame.height) == (clip.width, clip.height)
    return frame


def test_four_pictures_make_a_grid_and_a_shrunk_one_is_enlarged_by_whole_pixels():
    frames = [grey(90, 50), grey(23, 13), grey(90, 50), grey(90, 50)]
    luma = shown(frames, labels="one,two,three,four").planes[0]
    label = len(luma) // 2 - 50
    enlarged = np.kron(frames[1].planes[0], np.ones((4, 4), np.uint8))
    np.testing.assert_array_equal(luma[label : label + 50, 90:], enlarged[:50, :90])
    np.testing.assert_array_equal(luma[-50:, :90], frames[2].planes[0])
    assert (luma[:label, :90] != luma[:label, 90:]).any()


def test_the_bars_of_one_panel_do_not_limit_an_adjustment_of_the_grid():
    barred = Clip(40, 20, Format.GREY, colour=FULL, within_bars=Box(10, 0, 20, 20))
    panels, adjust = Panels(), Adjust(brightness=1)
    adjust.open(panels.open(barred, barred))
    assert (adjust.process(panels.process(grey(40, 20), grey(40, 20))).planes[0] == 255).all()


def test_a_view_passes_one_input_on_untouched():
    frames = [grey(5, 5), grey(5, 5)]
    assert shown(frames, labels=["original", "damaged: plain"], view="Damaged") is frames[1]
    with pytest.raises(StreamditherError, match="2 inputs but 1 labels"):
        shown(frames, labels="original")
