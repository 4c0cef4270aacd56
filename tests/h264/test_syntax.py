import io
from fractions import Fraction

import av
import numpy as np
import pytest

from streamdither.errors import StreamditherError
from streamdither.frame import Clip, Colour, Format
from streamdither.h264 import sei, units
from streamdither.h264.bits import BitReader, BitWriter, MalformedError
from streamdither.h264.decoder import ChainDecoder, colour_of
from streamdither.h264.encoder import Encoder
from streamdither.h264.headers import read_sequence, read_slice_header
from streamdither.h264.pictures import GapCounter, group_pictures

UUID = bytes(range(16))
SCENE = np.random.default_rng(0).integers(20, 236, (40, 60), np.uint8).repeat(4, 0).repeat(4, 1)


def moving(number, width=100, height=60):
    luma = SCENE[number:, 2 * number :][:height, :width]
    return tuple(plane.copy() for plane in (luma, luma[::2, ::2], luma[1::2, ::2]))


def ours(count=8, **clip):
    encoder = Encoder(Clip(100, 60, Format.YUV420, **clip), 400_000, 100, 300, 1000)
    return [encoder.encode(moving(number)) for number in range(count)]


def by_x264(settings, pixels="yuv420p", count=12):
    encoder = av.CodecContext.create("libx264", "w")
    encoder.width, encoder.height, encoder.pix_fmt = 100, 60, pixels
    encoder.framerate, encoder.time_base = Fraction(30000, 1001), Fraction(1001, 30000)
    encoder.options = {"x264-params": settings}
    packets = []
    for number in range(count):
        frame = av.VideoFrame.from_ndarray(moving(number)[0], "gray").reformat(format=pixels)
        frame.pts = number
        packets += encoder.encode(frame)
    return [units.split_annex_b(bytes(packet)) for packet in packets + encoder.encode(None)]


def test_exp_golomb_codes_are_the_standards():
    written = BitWriter().unsigned(0).unsigned(3).signed(-2).bits(5, 3).signed(1).finished()
    assert written == int("1 00100 00101 101 010 1 000000".replace(" ", ""), 2).to_bytes(3, "big")
    reader = BitReader(written)
    fields = reader.unsigned(), reader.unsigned(), reader.signed(), reader.bits(3), reader.signed()
    assert fields == (0, 3, -2, 5, 1)


@pytest.mark.parametrize("data", [b"", bytes(9), b"\0\1", bytes(5) + b"\xff" * 6])
def test_a_code_that_is_cut_short_or_absurd_is_refused(data):
    with pytest.raises(MalformedError):
        BitReader(data).unsigned()


def test_user_data_survives_framing_whatever_its_bytes():
    random = np.random.default_rng(0)
    for length in (*range(30), 238, 239, 240, 494, 1000):
        data = bytes(random.choice([0, 0, 0, 1, 2, 3, 255], length).tolist())
        unit = sei.user_data_unit(UUID, data)
        assert not any(bytes([0, 0, third]) in unit for third in range(3))
        assert units.split_annex_b(units.join_annex_b([unit, unit])) == [unit, unit]
        assert units.split_prefixed(units.join_prefixed([unit, unit], 2), 2) == [unit, unit]
        assert sei.user_data(unit, UUID) == data
        assert sei.user_data(unit, bytes(16)) is None


def test_a_file_is_read_in_chunks_without_splitting_units():
    sent = [b"\x41" * length for length in (2**18 - 6, 1, 2**19, 7)]
    assert list(units.read_annex_b(io.BytesIO(b"junk" + units.join_annex_b(sent)))) == sent


@pytest.mark.parametrize(
    ("settings", "pixels"),
    [
        ("cqm=jvt:sar=13/7:colorprim=bt709:chromaloc=1:overscan=show", "yuv420p"),
        ("interlaced=1", "yuv420p"),
        ("bframes=0", "yuv444p"),
        ("bframes=0", "yuv422p"),
        ("bframes=0:ref=1", "yuv420p10le"),
    ],
)
def test_other_encoders_parameter_sets_are_read(settings, pixels):
    sequence = read_sequence(by_x264(settings, pixels, 1)[0][0])
    assert (sequence.width, sequence.height, sequence.rate) == (100, 60, Fraction(30000, 1001))
    assert not sequence.is_simple_chain


def test_a_size_beyond_every_level_is_refused_on_both_sides():
    fields = BitWriter().bits(66, 8).bits(0, 16).unsigned(0).unsigned(0).unsigned(2).unsigned(1)
    huge = fields.bits(0, 1).unsigned(999).unsigned(999).bits(0b1100, 4).finished()
    with pytest.raises(MalformedError, match="larger"):
        read_sequence(b"\x67" + units.escape(huge))
    with pytest.raises(StreamditherError, match="scale it"):
        Encoder(Clip(16000, 16000, Format.YUV420), 10**6, 10, 1200, 1000)


@pytest.mark.parametrize("settings", ["slices=3", "interlaced=1:slices=2", "keyint=1:slices=2"])
def test_units_are_grouped_as_the_encoder_made_them(settings):
    pictures = by_x264(settings)
    assert list(group_pictures(unit for picture in pictures for unit in picture)) == pictures


def test_pictures_are_told_apart_when_their_first_slices_are_lost():
    pictures = by_x264("bframes=0:slices=3", count=4)
    damaged = [pictures[0], pictures[1][:1], pictures[2][1:2], pictures[3][2:]]
    assert list(group_pictures(unit for picture in damaged for unit in picture)) == damaged


def test_lost_pictures_are_counted_across_wraps_and_keyframes():
    pictures, gaps = by_x264("bframes=0:keyint=22:scenecut=0", count=28), GapCounter()
    arrived = [n for n in range(28) if n not in (3, 14, 15, 16, 22, 23)]
    missing = [gaps.missing_before(pictures[n]) for n in arrived]
    assert np.cumsum(np.add(missing, 1)).tolist() == [n + 1 for n in arrived]


def test_our_streams_are_simple_chains_of_small_slices_with_their_colours_tagged():
    colour = Colour("bt709", full_range=True)
    first = ours(1, colour=colour)[0]
    sequence = read_sequence(first[0])
    assert sequence.is_simple_chain
    starts = [read_slice_header(unit, sequence).first_macroblock for unit in first[2:]]
    assert starts[0] == 0 and starts == sorted(set(starts)) and len(starts) > 2
    decoded = ChainDecoder(sequence, first[:2]).decode(first[2:])
    assert colour_of(decoded.frame, Colour()) == colour


@pytest.mark.parametrize(("code", "matrix"), [(4, "bt601"), (7, "bt709"), (2, "bt2020")])
def test_a_rare_matrix_is_read_as_its_neighbour_and_only_an_unstated_one_is_assumed(code, matrix):
    frame = av.VideoFrame(16, 16, "yuv420p")
    frame.colorspace = code
    assert colour_of(frame, untagged=Colour("bt2020")).matrix == matrix


def test_a_decoder_restarted_from_a_picture_goes_on_as_if_it_had_decoded_it():
    pictures = ours(20)
    sequence = read_sequence(pictures[0][0])
    clean, restarted = (ChainDecoder(sequence, pictures[0][:2]) for _ in range(2))
    expected = [clean.decode(picture).planes for picture in pictures]
    for start in (3, 15, 16):
        restarted.restart_from(expected[start], start % 16)
        for number in range(start + 1, start + 4):
            got = restarted.decode(pictures[number]).planes
            assert all(map(np.array_equal, got, expected[number]))


def test_motion_points_to_where_each_macroblock_was():
    pictures = ours(3)
    decoder = ChainDecoder(read_sequence(pictures[0][0]), ())
    key, _, predicted = (decoder.decode(picture) for picture in pictures)
    assert np.isnan(key.motion).all()
    assert np.nanmedian(predicted.motion, axis=(0, 1)).tolist() == [1, 2]
