import logging
from dataclasses import replace

import numpy as np
import pytest

from streamdither.carriers.pixels.low_bits import LowBits
from streamdither.carriers.watermark import header, nodes
from streamdither.carriers.watermark.scramble import scramble
from streamdither.errors import StreamditherError
from streamdither.frame import Format, Frame, Halftoning
from streamdither.halftoning.nodes import METHODS

FORMATS = (Format.YUV420, Format.GREY, Format.RGB)


def same_planes(one, other):
    return all(np.array_equal(*pair) for pair in zip(one.planes, other.planes, strict=True))


def test_scramble_is_splitmix64():
    assert scramble(np.zeros(1, np.uint64))[0] == 0xE220A8397B1DCDAF


def test_the_header_can_name_every_method():
    assert set(METHODS) <= set(header.METHODS) and len(header.METHODS) <= 32
    for method in header.METHODS:
        described = header.Header(8, Halftoning(method, 256), True)
        assert described.to_bits() < 1 << header.HEADER_BITS
        assert header.Header.from_bits(described.to_bits()) == described


@pytest.mark.parametrize("shape", [(1, 1), (16, 16), (17, 63), (40, 130)])
def test_cells_equal_their_reference(shape):
    plane = np.random.default_rng(0).integers(0, 256, shape, np.uint8)
    cells = LowBits(shape, Format.GREY)
    bits, digests = cells.read([plane])
    padded = np.pad(plane, ((0, 16), (0, 16)))
    for block, (row, column) in enumerate(np.ndindex(cells.grid)):
        for word, (down, right) in enumerate(np.ndindex(2, 2)):
            top, left = 16 * row + 8 * down, 16 * column + 8 * right
            cell = padded[top : top + 8, left : left + 8]
            assert bits[block, word] == sum(
                int(cell[y, x] & 1) << 8 * x + y for y, x in np.ndindex(8, 8)
            )
            halves = [0, 0]
            for line in cell[: max(shape[0] - top, 0)]:
                for half, quad in enumerate((line & 254).view("<u4").tolist()):
                    hashed = (halves[half] ^ quad) * 0x9E3779B1 % 2**32
                    halves[half] = hashed ^ hashed >> 15
            assert digests[block, word] == halves[0] | halves[1] << 32
    assert np.array_equal(cells.write([plane], ~bits)[0], plane ^ 1)


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("size", [(16, 16), (33, 17), (161, 121), (176, 144)])
def test_an_intact_frame_shows_no_damage_and_gives_its_copy(link, scene, size, format):
    frames = scene(*size, 2, format)
    marked, copies = link.protect(frames)
    for original, sent, (picture, copy) in zip(
        frames, copies, link.receive(marked, whole_copy=True), strict=True
    ):
        assert all(
            np.array_equal(a >> 1, b >> 1)
            for a, b in zip(original.planes, picture.planes, strict=True)
        )
        assert not picture.damage.blocks.any()
        assert (
            copy.damage is None and copy.halftoning == sent.halftoning and same_planes(copy, sent)
        )


def test_no_copy_is_unpacked_for_an_intact_frame(link, scene):
    ((_, copy),) = link.receive(link.protect(scene(64, 64))[0])
    assert not copy.wanted.blocks.any()


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("filler", [0, 255, "noise"])
def test_damage_is_found_exactly_and_the_copy_outlives_it(link, scene, format, filler):
    (marked,), (sent,) = link.protect(scene(203, 150, 1, format))
    lost = link.losses(marked, 0.3)
    ((picture, copy),) = link.receive([link.overwrite(marked, lost, filler)])
    assert np.array_equal(picture.damage.blocks, lost)
    assert copy.damage is None and same_planes(copy, sent)
    assert copy.wanted.blocks[lost].all()


@pytest.mark.parametrize(
    "copy", [(2, 2, "planes"), (2, 3, "planes"), (1, 2, "grey"), (8, 256, "planes")]
)
def test_copies_of_other_kinds(link, scene, copy):
    (marked,), (sent,) = link.protect(scene(160, 128), copy=copy)
    ((_, got),) = link.receive([link.overwrite(marked, link.losses(marked, 0.1), 0)])
    assert same_planes(got, sent)


def test_past_the_limit_what_arrived_is_still_given(link, scene):
    (marked,), (sent,) = link.protect(scene(320, 240))
    ((_, copy),) = link.receive([link.overwrite(marked, link.losses(marked, 0.75), 0)])
    assert 0.15 < 1 - copy.damage.blocks.mean() < 0.45
    for index, (got, wanted) in enumerate(zip(copy.planes, sent.planes, strict=True)):
        arrived = ~copy.damage.pixels(got.shape, copy.subsampling(index))
        assert np.array_equal(got[arrived], wanted[arrived])


@pytest.mark.parametrize("format", FORMATS)
def test_any_change_to_the_last_pixel_is_found(link, scene, format):
    (marked,), _ = link.protect(scene(65, 49, 1, format))
    for change in range(1, 256, 3):
        plane = marked.planes[0].copy()
        plane[-1, -1] ^= change
        ((picture, _),) = link.receive([replace(marked, planes=(plane, *marked.planes[1:]))])
        assert np.argwhere(picture.damage.blocks).tolist() == [[3, 4]]


def test_a_block_in_the_wrong_place_is_damage(link, scene):
    (marked,), _ = link.protect(scene(64, 32, 1, Format.GREY))
    plane = marked.planes[0].copy()
    plane[:16, :16] = plane[16:, 32:48]
    ((picture, _),) = link.receive([replace(marked, planes=(plane,))])
    assert np.argwhere(picture.damage.blocks).tolist() == [[0, 0]]


@pytest.mark.parametrize("first", [0, 4094])
@pytest.mark.parametrize("share", [0.2, 0.9, 1])
def test_stale_blocks_are_damage_however_many_and_even_on_a_still_picture(
    link, scene, share, first
):
    (still,) = scene(160, 120)
    marked, _ = link.protect([replace(still, number=first + count) for count in range(4)])
    arrived, losses = marked[:1], [link.losses(still, share, seed) for seed in range(3)]
    for frame, lost in zip(marked[1:], losses, strict=True):
        arrived.append(link.overwrite(frame, lost, arrived[-1]))
    for (picture, _), lost in zip(link.receive(arrived)[1:], losses, strict=True):
        assert np.array_equal(picture.damage.blocks, lost)
    if share < 1:  # trimmed, so that the first frame seen is already mostly stale
        assert np.array_equal(link.receive(arrived[2:])[0][0].damage.blocks, losses[1])


def test_clips_joined_end_to_end_are_intact(link, scene):
    frames = scene(64, 48, 3)
    stills = [link.protect([replace(frame, number=0)])[0][0] for frame in frames]
    joined = link.protect(frames)[0] + stills
    assert not any(picture.damage.blocks.any() for picture, _ in link.receive(joined))


def test_a_black_clip_is_told_from_black_damage(link):
    black = Frame((np.zeros((48, 64), np.uint8),), Format.GREY)
    (marked,), _ = link.protect([black])
    lost = link.losses(black, 0.3)
    assert np.array_equal(link.receive([link.overwrite(marked, lost, 0)])[0][0].damage.blocks, lost)


def test_bit_errors_above_the_lowest_bit_spare_the_copy(link, scene):
    (marked,), (sent,) = link.protect(scene(160, 128))
    plane = marked.planes[0].copy()
    plane[21::16, 5::16] ^= 64
    ((picture, copy),) = link.receive([replace(marked, planes=(plane, *marked.planes[1:]))])
    assert picture.damage.bit_errors[1:].all() and not picture.damage.blocks[0].any()
    assert same_planes(copy, sent)


def test_lost_frames_are_all_damage_but_unmarked_ones_are_left_alone(link, scene, caplog):
    frames = scene(64, 48, 4)
    marked, _ = link.protect(frames)
    everything = link.losses(marked[0], 1)
    black, noise = (link.overwrite(marked[0], everything, filler) for filler in (16, "noise"))
    with caplog.at_level(logging.WARNING):
        received = link.receive([black, marked[1], black, noise, frames[3]])
    shares = [picture.damage and picture.damage.blocks.mean() for picture, _ in received]
    assert shares == [None, 0, 1, 1, None]
    assert "2 of 5 frames" in caplog.text


@pytest.mark.parametrize("size", [(1, 1), (16, 16), (200, 150)])
@pytest.mark.parametrize("filler", [None, 0, "noise"])
def test_video_with_no_copy_is_refused(link, scene, size, filler):
    frames = scene(*size, 2)
    if filler is not None:
        frames = [link.overwrite(frame, link.losses(frame, 1), filler) for frame in frames]
    with pytest.raises(StreamditherError, match="no embedded copy in the video"):
        link.receive(frames)
    assert all(picture.damage is None for picture, _ in link.receive(frames, required=False))


def test_a_long_video_with_no_copy_is_refused_early(link, scene, monkeypatch):
    monkeypatch.setattr(nodes, "FRAMES_TO_FIND_COPY", 3)
    with pytest.raises(StreamditherError, match="first 3 frames"):
        link.receive(scene(32, 32, 5))


@pytest.mark.parametrize("carrier", nodes.CARRIERS)
def test_a_newer_format_is_named(link, scene, monkeypatch, carrier):
    with monkeypatch.context() as future:
        future.setattr(header, "VERSION", 2)
        marked, _ = link.protect(scene(128, 96), carrier)
    with pytest.raises(StreamditherError, match=r"format version 2.*upgrade"):
        link.receive(marked)


@pytest.mark.parametrize(
    ("size", "settings", "message"),
    [
        ((15, 64), {}, "16x16 or larger"),
        ((64, 64), {"copy": (1, 2, "planes")}, "needs 384 bits a block"),
        ((96, 96), {"copy": (3, 2, "planes")}, "shrink it by 1, 2, 4 or 8"),
        ((64, 64), {"copy": (8, 2, "planes"), "carrier": "spread"}, "grey copy"),
        ((20, 20), {"carrier": "spread"}, "32x32 or larger"),
    ],
)
def test_a_copy_that_cannot_be_carried_is_refused(link, scene, size, settings, message):
    with pytest.raises(StreamditherError, match=message):
        link.protect(scene(*size), **settings)


def test_the_mark_is_as_the_format_page_says(link, scene):
    def mix(number):
        return int(scramble(np.array([number % 2**64], np.uint64))[0])

    (frame,) = scene(64, 48, 1, Format.GREY)
    (marked,), (sent,) = link.protect([replace(frame, number=4096 + 5)])
    stored, digests = (
        each.tolist() for each in LowBits((48, 64), Format.GREY).read(list(marked.planes))
    )
    tag = 1 | 2 << 3 | 0 << 6 | 31 << 7 | 2 << 15 | 5 << 20
    levels = []
    for block in sorted(range(12), key=lambda rank: mix(mix(0) + rank)):
        first, *piece = (word ^ mix(mix(0) + 4 * block + w) for w, word in enumerate(stored[block]))
        low, upper = mix(block << 32 | tag), mix(digests[block][0])
        for word, digest in zip(piece, digests[block][1:], strict=True):
            low, upper = mix(low ^ word), mix(upper ^ digest)
        assert first == tag | low & 0xFFFF << 32 | mix(low ^ upper) & 0xFFFF << 48
        levels += [word >> 5 * place & 31 for word in piece for place in range(12)]
    assert [int(255 * level / 31 + 0.5) for level in levels[:192]] == sent.planes[
        0
    ].ravel().tolist()
