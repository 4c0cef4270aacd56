"""The delays that animations can store."""

from fractions import Fraction

import numpy as np
import pytest

from streamdither import Format, Frame
from streamdither.io.write.pacing import APNG_CLOCK, GIF_CLOCK, WEBP_CLOCK, paced


@pytest.mark.parametrize(
    ("clock", "longest"), [(GIF_CLOCK, "655.35"), (WEBP_CLOCK, "16777.215"), (APNG_CLOCK, "65535")]
)
def test_a_delay_that_is_cut_short_gets_a_warning(caplog, clock, longest):
    longest, planes = Fraction(longest), (np.zeros((1, 1), np.uint8),)
    frames = [
        Frame(planes, Format.GREY, 0, Fraction(0), longest),
        Frame(planes, Format.GREY, 1, longest, longest + 1),
    ]
    assert [frame.duration for frame in paced(frames, clock)] == [longest, longest]
    assert caplog.text.count("cut short") == 1
