"""Range coding of the copy."""

import numpy as np
import pytest

from streamdither.carriers.stream.tiles import read_piece, write_pieces
from streamdither.concealment.coded.copy import CODED, MISSING, STILL, Copy
from tests.carriers.stream.link import texture
from tests.concealment.coded.test_coded_kernels import SEQUENCE, copy_of, picture


@pytest.mark.parametrize("step", [4, 24, 255])
@pytest.mark.parametrize("extreme", [False, True])
@pytest.mark.parametrize("phase", [0, 7])
def test_each_piece_decodes_alone(step, extreme, phase):
    random = np.random.default_rng(step)
    harsh = [255 * (texture(*plane.shape, 1) > 128).astype(np.uint8) for plane in picture()]
    sent = copy_of(tuple(harsh) if extreme else picture(), 4, step, 12, phase)
    sent.tiles[random.random(sent.tiles.shape) < 0.3] = STILL
    pieces = write_pieces(sent, 0, room=60)
    assert len(pieces) > 1
    assert sum(piece.tiles for piece in pieces) == sent.tiles.size
    for piece in pieces:
        assert len(piece.coded) <= 60
        got = Copy.empty(SEQUENCE, *piece.dither)
        read_piece(got, piece)
        known = got.tiles != MISSING
        assert known.sum() == piece.tiles
        assert np.array_equal(got.tiles[known], sent.tiles[known])
        rows, columns = np.nonzero(got.tiles == CODED)
        for index in [(slice(1, 3), rows, columns), (0, 2 * rows + 1, 2 * columns)]:
            assert np.array_equal(got.levels[index], sent.levels[index])
