"""Seeded abuse of every parser. test_bounds.py runs this with numba's bounds checks on."""

import zlib
from contextlib import suppress
from dataclasses import replace

import numba
import numpy as np
import pytest

from streamdither.carriers.stream import message
from streamdither.carriers.stream.copy_picture import CopyPicture
from streamdither.carriers.stream.session import LONGEST_OUTAGE
from streamdither.carriers.stream.tiles import read_piece
from streamdither.carriers.stream.tracker import MOST_HELD
from streamdither.concealment.coded.copy import Copy, grey_planes
from streamdither.concealment.coded.correction import correct
from streamdither.errors import StreamditherError
from streamdither.h264 import headers, sei, units
from streamdither.h264.bits import MalformedError
from streamdither.h264.pictures import GapCounter, group_pictures
from tests.carriers.stream.link import as_packets, clip_of, lossy, pan, receive, receiver, send
from tests.carriers.stream.test_format import kept_pictures

FRAMES = pan(24, 72, 40)
EXTREMES = (0, 1, 2, 4, 15, 32, 255, 4096, 2**16, 2**31, 2**48)


def sent(**settings):
    return [unit for picture in send(FRAMES, 200_000, keyint=10, **settings) for unit in picture]


def flipped(data, random):
    """Headers are at the front, so that is where most flips fall."""
    data = bytearray(data)
    for _ in range(random.integers(1, 4) if data else 0):
        data[int(len(data) * random.random() ** 3)] ^= 1 << random.integers(8)
    return bytes(data)


def mangled(stream, random, rate):
    arrived = []
    for unit in stream:
        fate = random.integers(5) if random.random() < rate else None
        if fate == 0:
            arrived.append(unit[: random.integers(len(unit))])
        elif fate == 1:
            arrived.append(flipped(unit, random))
        elif fate == 2:
            arrived += [unit, stream[random.integers(len(stream))]]
        elif fate == 3:
            arrived.insert(max(len(arrived) - random.integers(30), 0), unit)
        elif fate is None:
            arrived.append(unit)
    return arrived


def survive(stream):
    """Receive it as a file would give it, and check that every frame is a sound one."""
    taker = receiver(with_copy=True)
    received = list(taker.follow(as_packets(group_pictures(stream))))
    times = [each.frame.time for each in received]
    assert times == sorted(set(times))
    preview = CopyPicture(clip_of(FRAMES))
    for each in received:
        luma, *chroma = each.frame.planes
        assert all(plane.shape == tuple(-(-n // 2) for n in luma.shape) for plane in chroma)
        if each.copy:
            preview.update(each.copy)
    return received


def test_bounds_are_checked():
    assert numba.config.BOUNDSCHECK


@pytest.mark.parametrize("seed", range(40))
def test_mangled_packets(seed):
    stream = sent(copy=0, parity=0) if seed % 8 == 7 else sent(copy=0.2)
    received = survive(mangled(stream, np.random.default_rng(seed), (0.05, 0.2, 0.6)[seed % 3]))
    assert len(FRAMES) // 2 <= len(received) <= 4 * len(FRAMES)


@pytest.mark.parametrize("seed", range(25))
def test_flipped_bits_under_a_right_checksum(seed):
    random, stream = np.random.default_rng(seed), []
    with_fixed_dither = [unit for picture in kept_pictures() for unit in picture]
    for unit in sent(copy=0.2) if seed % 4 else with_fixed_dither:
        if (data := sei.user_data(unit, message.IDENTIFIER)) and random.random() < 0.4:
            body = data[:1] + flipped(data[1:-4], random)
            unit = sei.user_data_unit(
                message.IDENTIFIER, body + zlib.crc32(body).to_bytes(4, "big")
            )
        if random.random() > 0.2:
            stream.append(unit)
    assert len(survive(stream)) <= 2 * LONGEST_OUTAGE


@pytest.mark.parametrize("seed", range(25))
def test_extreme_fields_under_a_right_checksum(seed):
    random, stream = np.random.default_rng(seed), []

    def distorted(record):
        numbers = [name for name, value in vars(record).items() if type(value) is int]
        names = [name for name in numbers if name != "frame" and random.random() < 0.15]
        return replace(record, **{name: int(random.choice(EXTREMES)) for name in names})

    for unit in sent(copy=0.2):
        if found := message.read_message(unit):
            unit = replace(found, records=tuple(map(distorted, found.records))).to_unit()
        if random.random() > 0.2:
            stream.append(unit)
    assert len(survive(stream)) <= len(FRAMES) + 16


@pytest.mark.parametrize("cell", message.CELLS)
def test_any_bytes_decode_as_a_piece(cell):
    random, sequence = np.random.default_rng(cell), headers.read_sequence(sent()[0])
    grey = grey_planes(sequence.rows * headers.MACROBLOCK, sequence.columns * headers.MACROBLOCK)
    for _ in range(300):
        steps = random.choice([message.LEAST_STEP, 5, 24, 255], 2).tolist()
        dither = cell, *steps, int(random.integers(message.PHASES))
        copy = Copy.empty(sequence, *dither)
        first, count = (int(n) for n in random.integers(0, copy.tiles.size + 2, 2))
        coded = (random.bytes(9), b"\xff" * 40, bytes(40), b"")[random.integers(4)]
        read_piece(copy, message.Piece(0, *dither, first, count, coded))
        assert np.count_nonzero(copy.tiles) in (0, count)
        assert [plane.shape for plane in correct(grey, copy)] == [plane.shape for plane in grey]


@pytest.mark.parametrize("size", [(2, 2), (16, 16), (18, 50), (130, 18)])
def test_tiny_pictures_are_concealed_within_their_bounds(size):
    for copy in (0.001, 0.3):  # the largest cells, and the smallest
        pictures = send(pan(12, *size), 100_000, parity=0, copy=copy)
        assert len(receive(lossy(pictures, 0.3, seed=1))) == 12


def test_headers_parse_or_are_refused():
    random, stream = np.random.default_rng(0), sent()
    sequence, refused = headers.read_sequence(stream[0]), 0
    for _ in range(3000):
        try:
            found = headers.read_sequence(flipped(stream[0], random)[: random.integers(40)])
            assert 0 < found.width * found.height <= headers.MOST_MACROBLOCKS * 256
        except MalformedError:
            refused += 1
        noise = random.bytes(random.integers(12))
        with suppress(MalformedError):
            header = headers.read_slice_header(b"\x65" + noise, sequence)
            assert header.first_macroblock < sequence.macroblocks
        with suppress(MalformedError):
            units.read_configuration(noise)
        with suppress(StreamditherError):
            assert message.read_message(b"\6" + noise) is None
        assert sum(map(len, units.split_prefixed(noise, 1))) <= len(noise)
        assert GapCounter().missing_before([stream[0], b"\x41" + noise]) == 0
    assert 0 < refused < 3000


def test_a_stream_that_never_starts_is_not_hoarded():
    taker = receiver()
    orphan = message.Message(100, 10, 50).to_unit()
    assert not list(taker.follow(as_packets([[orphan] + [b"\x41\x9a"] * 2 * MOST_HELD])))
    assert len(taker._tracker._held) == MOST_HELD
