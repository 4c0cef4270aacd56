"""Palettes, matrices and masks as people write and save them."""

import struct

import numpy as np
import pytest
from PIL import Image

from streamdither import Graph, StreamditherError, halftone
from streamdither.halftoning.ordered.masks import bayer
from streamdither.halftoning.palettes.reading import load_palette, read_palette

COLOURS = [[255, 128, 0], [0, 0, 0], [17, 34, 51]]
PICTURE = np.random.default_rng(0).integers(0, 256, (30, 40), np.uint8)
RIFF = b"RIFF\x1c\0\0\0PAL data\x10\0\0\0\0\3\3\0" + b"".join(bytes([*c, 0]) for c in COLOURS)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.hex", "ff8000\n000000\n112233"),
        ("a.hex", "# café\n\n#FF8000 // orange\n  #000  # black\n0x112233,\n"),
        ("paint.txt", ";paint.net Palette File\nFFFF8000\nFF000000\nFF112233\n"),
        ("b.txt", ";paint.net Palette File\n;Notes: dull; hex\nFFFF8000\nFF000000\nFF112233\n"),
        ("b.gpl", "GIMP Palette\n#Notes: no, red, green, blue\n255 128 0\n0 0 0\n17 34 51\n"),
        ("c.gpl", "GIMP Palette\n255 128 0\tColor\n0 0 0\tBlack\n17 34 51\tNavy\n"),
        ("a.csv", "255,128,0\n0;0;0\n17\t34\t51\n"),
        (
            "a.gpl",
            "GIMP Palette\nName: Café\nColumns: 4\n#Colors: 3\n#\n255 128   0\tcrème\n"
            "  0   0   0\t#000000\n 17  34  51\tIndex 2\n",
        ),
        ("a.txt", "rgb(255, 128, 0)\nRGBA(0 0 0 / 50%);\n rgb(6.7%,13.3%,20%), // navy\n"),
        ("a.csv", 'Name,R,G,B\ncrème,255,128,0\n\n"ink, black",0,0,0\n,17,34,51\n,,,\n'),
        ("a.csv", "My inks;;\nBlue;Green;Red\n0;128;255\n0;0;0\n51;34;17\n"),
        ("a.csv", "#,Colour,Hex\n1,orange,#ff8000\n2,ink,000000\n3,navy,rgb(17,34,51)\n"),
        ("a.txt", "2.55e+02 1.280e+02 0.0e+00\n0 0 0\n1.7e+01 3.4e+01 5.1e+01\n"),
        ("a.tsv", "name\tcode\norange\t#ff8000\nink\t#000\nnavy\t#123\n"),
        ("A.PAL", "JASC-PAL\n0100\n3\n255 128 0\n0 0 0\n17 34 51 255\n"),
    ],
)
def test_text_palettes(tmp_path, name, text, encoding):
    (tmp_path / name).write_text(text, encoding, newline="\r\n")
    assert load_palette(str(tmp_path / name)).tolist() == COLOURS


def test_binary_palettes_and_images(tmp_path):
    (tmp_path / "riff.pal").write_bytes(RIFF)
    assert load_palette(str(tmp_path / "riff.pal")).tolist() == COLOURS
    (tmp_path / "raw.pal").write_bytes(bytes(range(192)))
    assert load_palette(str(tmp_path / "raw.pal")).ravel().tolist() == list(range(192))
    swatches = np.uint8([[[1, 1, 1, 0], *([*colour, 255] for colour in COLOURS)]])
    Image.fromarray(swatches).resize((32, 8), Image.Resampling.NEAREST).save(tmp_path / "a.png")
    assert load_palette(str(tmp_path / "a.png")).tolist() == COLOURS


def test_a_palette_from_an_image_of_16_bits(tmp_path):
    Image.fromarray(np.uint16([[0, 85 * 257, 65535]])).save(tmp_path / "a.png")
    assert load_palette(str(tmp_path / "a.png")).tolist() == [[0] * 3, [85] * 3, [255] * 3]


@pytest.mark.parametrize(
    ("text", "warns"),
    [("000,000,000; 255,255,255", True), ("000,111,222", False), ("#255,#128,#100", False)],
)
def test_inline_decimals_do_not_pass_for_hex_in_silence(caplog, text, warns):
    load_palette(text)
    assert ("rgb(R,G,B)" in caplog.text) == warns


def ase(*colours):
    blocks = [struct.pack(">HI4s", 0xC001, 4, b"\0\1\0\0")]  # a group opens
    for model, *values in colours:
        body = struct.pack(f">H4s4s{len(values)}fH", 2, b"\0a\0\0", model, *values, 2)
        blocks.append(struct.pack(">HI", 1, len(body)) + body)
    return b"ASEF\0\1\0\0" + struct.pack(">I", len(blocks)) + b"".join(blocks)


def act(colours, ending=b""):
    return np.uint8(colours).tobytes().ljust(768, b"\x33") + ending


@pytest.mark.parametrize(
    ("name", "contents", "colours"),
    [
        ("a.act", act(COLOURS, b"\0\3\xff\xff"), COLOURS),
        ("a.act", act([[9, 9, 9], *COLOURS], b"\0\4\0\0"), COLOURS),
        ("A.ACT", act(COLOURS), [*COLOURS, [51, 51, 51]]),
        ("a.ase", ase(*((b"RGB ", *np.divide(each, 255)) for each in COLOURS)), COLOURS),
        ("a.ase", ase((b"Gray", 0.2), (b"CMYK", 0, 1, 0.5, 0.2)), [[51, 51, 51], [204, 0, 102]]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_adobes_palettes(tmp_path, name, contents, colours):
    (tmp_path / name).write_bytes(contents)
    assert load_palette(str(tmp_path / name)).tolist() == colours


def test_swatches_in_lab(tmp_path):
    (tmp_path / "a.ase").write_bytes(ase((b"LAB ", 0.543, 81, 70), (b"LAB ", 0.5, 0, -40)))
    made = load_palette(str(tmp_path / "a.ase"))
    np.testing.assert_allclose(made, [[255, 0, 0], [77, 122, 187]], atol=5)  # Lab has 8 bits here


@pytest.mark.parametrize(
    "text",
    [
        "#191e21=#000=3\ne8e8e8 = rgb(255,255,255) = 0x10",
        "25 30 33 = 000 = 3\n232,232,232=fff=16",
        "Ink,Measured,Written,Code\nblack,#191e21,black,3\nwhite,#e8e8e8,#ffffff,16",
    ],
)
def test_a_palette_for_a_device(tmp_path, text):
    (tmp_path / "panel.txt").write_text(text)
    measured, written, codes = read_palette(str(tmp_path / "panel.txt"))
    assert measured.tolist() == [[25, 30, 33], [232, 232, 232]]
    assert (written.tolist(), codes) == ([[0, 0, 0], [255, 255, 255]], (3, 16))


@pytest.mark.parametrize(
    "palette",
    [
        "rgb(100%, 50.2%, 0%) rgb(0 0 0) #123",
        "#ff8000,#000,#123",
        "FF8000 000000 112233",
        ["#ff8000", "000", "123"],
        COLOURS,
    ],
)
def test_inline_palettes(palette):
    assert (
        halftone(PICTURE, palette=palette) == halftone(PICTURE, palette=np.uint8(COLOURS))
    ).all()


def test_palette_names_are_loosely_spelled():
    for name in ("Game Boy", "gameboy", "GAME_BOY"):
        assert load_palette(name)[0].tolist() == [15, 56, 15]
    assert [len(load_palette(name)) for name in ("PICO8", "websafe", "epaper")] == [16, 216, 7]


@pytest.mark.parametrize(
    "text",
    [
        ". X 7\n3 5 1",
        "# Floyd and Steinberg\n      X   7\n  3   5   1\n\n   (1/16)\n",
        "0,*,7\n3,5,1\n",
        ";x;7\n3;5;1",
        ",,X,7,,\n,3,5,1,,\n,/16,,,,\n,,,,,",
        "- X 7/16\n3/16 5/16 1/16",
        "[0, X, 0.4375],\n[0.1875, .3125, 0.0625]",
        "0 X 14\n6 10 2\n/ 32",
    ],
)
def test_matrix_files(tmp_path, text):
    (tmp_path / "mine.txt").write_text(text, "utf-16")
    np.testing.assert_array_equal(
        halftone(PICTURE, matrix=tmp_path / "mine.txt"), halftone(PICTURE)
    )


def test_inline_matrices_and_masks():
    expected = halftone(PICTURE, "atkinson")
    for matrix in (
        ". X 1 1; 1 1 1 .; . 1 . .; /8",
        [[0, "X", 1, 1], [1, 1, 1, 0], [0, 1, 0, 0], ["/8"]],
    ):
        np.testing.assert_array_equal(halftone(PICTURE, matrix=matrix), expected)
    for mask in ("0 2; 3 1", [[1, 3], [4, 2]], bayer(2) / 4):
        np.testing.assert_array_equal(halftone(PICTURE, mask=mask), halftone(PICTURE, "bayer-2"))


def test_an_empty_cell_keeps_its_place(tmp_path):
    (tmp_path / "m.csv").write_text("X,3,\n3,,2\n")
    assert (
        halftone(PICTURE, matrix=tmp_path / "m.csv") == halftone(PICTURE, matrix="X 3 0; 3 0 2")
    ).all()


def test_mask_files(tmp_path):
    np.savetxt(tmp_path / "mask.csv", bayer(4) + 1, delimiter=",")
    Image.fromarray(np.uint8(bayer(4) * 16)).save(tmp_path / "mask.png")
    Image.fromarray(np.uint16(bayer(4) * 4000)).save(tmp_path / "deep.png")
    for name in ("mask.csv", "mask.png", "deep.png"):
        assert (halftone(PICTURE, mask=tmp_path / name) == halftone(PICTURE, "bayer-4")).all()


def test_a_mask_with_ties_keeps_the_tone():
    lines = halftone(np.full((8, 9), 85, np.uint8), mask="0 5 5")
    assert lines.tolist() == 8 * [3 * [255, 0, 0]]


def test_a_file_is_read_again_when_it_changes(tmp_path):
    for text, method in (("X 1", "one-dimensional"), ("X 3\n3 2", "false-floyd-steinberg")):
        (tmp_path / "m").write_text(text)
        assert (halftone(PICTURE, matrix=str(tmp_path / "m")) == halftone(PICTURE, method)).all()


def test_a_pipeline_finds_its_palette_beside_it(tmp_path):
    (tmp_path / "mine.hex").write_text("ff8000\n000000\n")
    (tmp_path / "job.toml").write_text(
        '[[node]]\ntype = "source"\npath = "in.png"\n[[node]]\ntype = "halftone"\n'
        'palette = "mine.hex"\n[[node]]\ntype = "sink"\npath = "out.png"\n'
    )
    Image.fromarray(PICTURE).save(tmp_path / "in.png")
    Graph.load(tmp_path / "job.toml").run()
    assert Image.open(tmp_path / "out.png").getpalette()[:6] == [255, 128, 0, 0, 0, 0]


@pytest.mark.parametrize(
    ("option", "name", "contents", "fault"),
    [
        ("matrix", "m.txt", "# mine\n0 0 7\n3 5 1", "line 2: the first row needs one X"),
        ("matrix", "m.txt", ". X 7\n3 five 1", "line 2: 'five' is not a number"),
        ("matrix", "m.txt", ". X 7\n3 5", "line 2: this row has 2 of 3 cells"),
        ("matrix", "m.txt", "1 X 7\n3 5 1", "line 1: error cannot go to the left"),
        ("matrix", "m.txt", "X -1", "line 1: -1 is negative"),
        ("matrix", "m.txt", "X 0,5\n0,25 0,25", "line 1: .*decimals with a point"),
        ("matrix", "m.txt", "X 0\n0 0", "line 2: the matrix has no weight"),
        ("matrix", "m.txt", "X 7\n3 5\n/ 8", "line 3: the weights add up to 15"),
        ("matrix", "m.txt", "X 7\n/ 0", "line 2: the weights add up to 7"),
        ("matrix", "m.txt", "X . . . . . . . 1", "line 1: a weight may be at most 7"),
        ("matrix", "m.txt", "X 1e999999999", "line 1: .* is not a number"),
        ("matrix", "m.txt", "# nothing\n", "holds no numbers"),
        ("mask", "m.txt", "0 2\n\n3", "line 3: this row has 1 cells, and the first has 2"),
        ("mask", "m.csv", "#DIV/0!,2\n3,1", "line 1: '#div/0!' is not a number"),
        ("mask", "m.csv", "0,,2\n3,1,4", "line 1: '' is not a number"),
        ("mask", "m.txt", "0 nan", "line 1: 'nan' is not a number"),
        ("mask", "m.txt", "1 " * 1025, "line 1: a mask may have at most 1024"),
        ("mask", "m.png", "not a picture", "damaged, or not an image"),
        ("palette", "p.hex", "000000\n#ff80zz", "line 2: '#ff80zz' is not a colour"),
        ("palette", "p.hex", "000000\n", "has 1 colour"),
        ("palette", "p.hex", "", "has 0 colours"),
        ("palette", "p.hex", "000000\n" * 257, "has 257 colours"),
        ("palette", "p.gpl", "GIMP Palette\n0 0 0\n0 256 0", "line 3: 256 is not from 0 to 255"),
        ("palette", "p.gpl", "GIMP Palette\n0 0 0\n0 12 red", "line 3: expected R, G and B"),
        ("palette", "p.pal", "JASC-PAL\n0100\n3\n0 0 0\n1 1 1", "line 3: .*'3', but 2 follow"),
        ("palette", "p.json", '{"colours": []}', "line 1: .*may be lines of hex.*CSV.*[.]ase"),
        ("palette", "p.aco", b"\0\1\0\0\0\0\0\3\4", "not a text file.*[.]act"),
        ("palette", "p.txt", "rgb(0,0,0)\nrgb(0,256,0)", "line 2: .*three numbers to 255"),
        ("palette", "p.txt", "000=0\nfff", "codes for 1 of its 2"),
        ("palette", "p.txt", "000=0\nfff=555", "line 2: '555' is not a code"),
        ("palette", "p.csv", "r,g,b\n0,0,0\n1,,1", "line 3: R, G and B"),
        ("palette", "p.csv", "r,g,b\n0,0,0\n0,5,0,5,1", "line 3: .*more cells"),
        ("palette", "p.csv", "hex\nffffff\n123", "line 3: 123 may have lost its zeros"),
        ("palette", "p.act", b"\0" * 100, "768 or 772"),
        ("palette", "p.ase", ase((b"Gray", 0), (b"Gray", 1))[:-5], "cut short"),
        ("palette", "p.ase", b"\0\0\0\0\xe0\xa5", "Aseprite"),
        ("palette", "p.pal", RIFF[:-5], "cut short"),
        ("palette", "p.pal", b"\1\0\2\0\0\0\0\3\4", "not a text file"),
        *((option, "gone.txt", None, "No such file") for option in ("palette", "matrix", "mask")),
    ],
)
def test_a_bad_file_gets_one_line_with_its_name(tmp_path, option, name, contents, fault):
    if contents is not None:
        (tmp_path / name).write_bytes(
            contents if isinstance(contents, bytes) else contents.encode()
        )
    with pytest.raises(StreamditherError, match=f"{name}.*{fault}") as raised:
        halftone(PICTURE, **{option: tmp_path / name})
    assert "\n" not in str(raised.value)


def test_inline_colours_may_have_css_names():
    assert load_palette("Black, navy,bad").tolist() == [[0, 0, 0], [0, 0, 128], [187, 170, 221]]


@pytest.mark.parametrize(
    ("name", "contents"),
    [
        ("a.hex", b"#000=#111=0\nff8000=1 // orange\n255 1 2=0x3\n"),
        ("a.txt", b"rgb(1, 2, 3)\nrgba(10% 2% 3% / 1)\n2.55e+02 0 0\n"),
        ("a.csv", b'Inks\nname,r,g,b,written,code\n"a",1,2,3,#fff,1\nb,4,5,6,red,2\n'),
        ("a.gpl", b"GIMP Palette\nName: x\n#\n1 2 3 a\n4 5 6\n"),
        ("a.pal", b"JASC-PAL\n0100\n2\n1 2 3\n4 5 6\n"),
        ("b.pal", RIFF),
        ("a.act", act(COLOURS, b"\0\3\0\1")),
        ("a.ase", ase((b"RGB ", 1, 0, 0), (b"LAB ", 0.5, 9, 9), (b"CMYK", 0, 1, 0, 0.2))),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_damaged_palette_gives_colours_or_one_line(tmp_path, name, contents):
    random, read, refusals = np.random.default_rng(0), [], []
    slips = [b"", b"\xff", b"9" * 5000, *(each.encode() for each in '=",;\n#(%.-\0٣²')]
    for _ in range(150):
        at = random.integers(len(contents))
        damaged = contents[:at] + slips[random.integers(len(slips))] + contents[at + 1 :]
        (tmp_path / name).write_bytes(damaged)
        try:
            read.append(read_palette(str(tmp_path / name)))
        except StreamditherError as error:
            refusals.append(str(error))
    assert {(each.measured.shape[1], each.measured.dtype.name) for each in read} == {(3, "uint8")}
    assert refusals
    assert all(name in each and "\n" not in each and len(each) < 500 for each in refusals)
