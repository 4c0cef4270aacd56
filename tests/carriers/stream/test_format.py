"""The stored format: its messages, and a stream kept from the version that introduced it."""

import hashlib
import zlib
from pathlib import Path

import pytest

from streamdither.carriers.stream.message import (
    IDENTIFIER,
    Entry,
    Message,
    ParityRecord,
    Piece,
    Setup,
    SliceLayout,
    read_message,
)
from streamdither.errors import StreamditherError
from streamdither.h264 import sei
from streamdither.io.read.packets import PacketReader
from tests.carriers.stream.link import plain_decode, receive, samples, without

KEPT = Path(__file__).with_name("version-1.h264")
MESSAGE = Message(
    300,
    150,
    50,
    (
        Setup(b"\x67sps", b"\x68pps"),
        SliceLayout(299, -3, 0, 1000, (Entry(200, 8, 0x7FF), Entry(1, 32, 0))),
        Piece(298, 8, 24, 12, 7, 0, 396, b"\0\0\0\1"),
        ParityRecord(900, 140, 7, bytes(50)),
    ),
)


def sealed(body):
    return sei.user_data_unit(IDENTIFIER, body + zlib.crc32(body).to_bytes(4, "big"))


def kept_pictures(path=KEPT):
    with PacketReader(path) as reader:
        return [packets.units for packets in reader]


def test_a_message_has_the_documented_bytes():
    body = bytes.fromhex(
        "01 ac02 9601 32"
        "01 09 04 67737073 68707073"
        "02 0c 01 05 00 e807 c801 3fff 01 f800"
        "05 0c 02 08 18 0c 07 00 8c03 00000001"
        "04 37 8407 8c01 07" + 50 * "00"
    )
    assert MESSAGE.to_unit() == sealed(body)
    assert read_message(sealed(body)) == MESSAGE


def test_a_piece_with_a_fixed_dither_has_one_step_and_no_phase():
    message = read_message(sealed(bytes.fromhex("01 05 06 07  03 06 02 08 18 00 09 aa")))
    assert message.records == (Piece(3, 8, 24, 24, 0, 0, 9, b"\xaa"),)


def test_no_flipped_bit_and_no_cut_goes_unnoticed():
    unit = MESSAGE.to_unit()
    for position in range(1, len(unit) - 1):
        assert read_message(unit[:position]) is None
        for bit in range(8):
            flipped = unit[:position] + bytes([unit[position] ^ 1 << bit]) + unit[position + 1 :]
            assert read_message(flipped) is None


def test_records_of_unknown_kinds_are_skipped():
    assert read_message(sealed(bytes.fromhex("01 05 06 07 63 02 aabb"))) == Message(5, 6, 7)


def test_a_later_version_asks_for_an_upgrade():
    with pytest.raises(StreamditherError, match=r"version 2.*upgrade"):
        read_message(sealed(b"\2whatever follows"))


def test_the_kept_streams_parity_still_rebuilds_its_slices():
    pictures = kept_pictures()
    received = receive(without(pictures, lambda n, _: n in (4, 11)))
    assert received[-1].exact
    assert samples(received[-1].frame).tobytes() == plain_decode(pictures)[-1].tobytes()


@pytest.mark.parametrize(
    ("name", "digest"),
    [("version-1", "dad9ac0e7e50fbbd"), ("version-1-phased", "b211afbc2b22ca2a")],
)
def test_the_kept_streams_copy_still_decodes_to_the_same_dots(name, digest):
    copies = [
        each.copy for each in receive(kept_pictures(KEPT.with_stem(name)), with_copy=True)[:-2]
    ]
    dots = b"".join(copy.tiles.tobytes() + copy.levels.astype("u1").tobytes() for copy in copies)
    assert hashlib.sha256(dots).hexdigest()[:16] == digest
