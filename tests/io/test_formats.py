from pathlib import Path

import numpy as np
import pytest
from PIL import EpsImagePlugin, Image

from streamdither import StreamditherError, halftone
from streamdither.arrays import frame_of
from streamdither.io.formats import FORMATS, RTP, UNKNOWN, format_of

WRITTEN = [format for format in FORMATS if format.writer]
GREY = np.tile(np.arange(0, 256, 4, dtype=np.uint8), (48, 1))


def test_a_name_has_one_format():
    suffixes = [suffix for format in FORMATS for suffix in format.suffixes.split()]
    assert len(set(suffixes)) == len(suffixes)
    assert format_of("RTP://127.0.0.1:5004") is RTP
    assert format_of("rtp") is format_of(".png") is format_of(Path("-")) is UNKNOWN


@pytest.mark.parametrize("format", WRITTEN, ids=lambda format: format.suffix)
def test_every_suffix_of_a_format_gets_the_same_bytes(format, write):
    names = [f"out{suffix}" for suffix in (*format.suffixes.split(), format.suffix.upper())]
    written = set()
    for name in names:
        write(name, [frame_of(255 * (GREY > 99).astype(np.uint8))], force=True)
        written.add(Path(name).read_bytes())
    assert len(written) == 1


@pytest.mark.parametrize("suffixes", [".mjpeg .mjpg", ".jpg .jfif"])
def test_every_suffix_of_a_format_gets_the_same_carrier(suffixes, media, command):
    outputs = [Path(f"out{suffix}") for suffix in suffixes.split()]
    for output in outputs:
        assert command("protect", media / "astronaut.jpg", output).returncode == 0
    assert len({output.read_bytes() for output in outputs}) == 1


@pytest.mark.parametrize("option", ["palette", "mask"])
def test_a_misnamed_eps_file_never_reaches_ghostscript(option, monkeypatch):
    monkeypatch.setattr(EpsImagePlugin, "Ghostscript", lambda *_: pytest.fail("it was started"))
    Image.fromarray(GREY).save("misnamed.png", "EPS")
    with pytest.raises(StreamditherError, match=r"cannot read misnamed\.png"):
        halftone(GREY, **{option: "misnamed.png"})


@pytest.mark.parametrize("suffix", [".pcx", ".tga"])
def test_an_image_with_a_weak_signature_can_be_a_palette(suffix):
    Image.fromarray(np.uint8([[[9, 9, 9], [200, 210, 220]]] * 2)).save(f"two{suffix}")
    assert set(halftone(GREY, palette=f"two{suffix}").ravel()) == {9, 200, 210, 220}
