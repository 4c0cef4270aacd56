"""Chromium, Pillow, FFmpeg and our own reader must all show the same pixels."""

import base64
import subprocess
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageSequence

from streamdither.arrays import array_of
from streamdither.io.nodes import Source

DECODE = """
const [data, done] = arguments;
(async () => {
  const bytes = Uint8Array.from(atob(data), (letter) => letter.charCodeAt(0));
  const type = data.startsWith("R0lG") ? "image/gif" : "image/webp";
  const decoder = new ImageDecoder({data: bytes, type});
  await decoder.tracks.ready;
  const frames = [];
  for (let frameIndex = 0; frameIndex < decoder.tracks.selectedTrack.frameCount; frameIndex++) {
    const {image} = await decoder.decode({frameIndex});
    const size = [image.displayWidth, image.displayHeight];
    const canvas = new OffscreenCanvas(...size).getContext("2d");
    canvas.drawImage(image, 0, 0);
    frames.push([image.duration / 1000, canvas.getImageData(0, 0, ...size).data.join()]);
  }
  return frames;
})().then(done, (error) => done(String(error)));
"""


@pytest.fixture(scope="module")
def in_chromium(chromium, tmp_path_factory):
    page = tmp_path_factory.mktemp("page") / "blank.html"
    page.touch()
    chromium.get(page.as_uri())  # ImageDecoder exists only in a secure context

    def play(name):
        frames = chromium.execute_async_script(
            DECODE, base64.b64encode(Path(name).read_bytes()).decode()
        )
        assert isinstance(frames, list), frames
        return [delay for delay, _ in frames], [pixels.split(",") for _, pixels in frames]

    return play


@pytest.fixture(scope="module")
def sprite(pan):
    """Opaque, still, with holes that open, move and close, wholly clear, and flat."""
    frames = [
        np.dstack((pan[n], np.full((90, 120), 255, np.uint8))) for n in (0, 0, 1, 1, 1, 5, 5, 5, 6)
    ]
    frames[3][20:50, 30:70] = frames[4][25:55, 40:80] = frames[6][:] = frames[8][:9] = 0
    frames[7][..., :3] = (9, 200, 90)
    return frames


def visible(pixels, like):
    frames = np.array(pixels, int).reshape(like.shape)
    return frames * (frames[..., 3:] > 0)


@pytest.mark.parametrize("starts", [0, 3])
@pytest.mark.parametrize(
    ("name", "pipeline", "flags"),
    [
        ("a.gif", "gif", {}),
        ("a.gif", "gif", {"colors": 3, "quality": 20}),
        ("a.gif", "dither", {"colors": 256}),
        ("a.webp", "dither", {"colors": 16}),
    ],
)
def test_players_agree(run, shown, in_chromium, sprite, name, pipeline, flags, starts):
    run(sprite[starts:], name, pipeline, **flags)
    in_pillow = shown(name, "RGBA")
    assert np.array_equal(in_pillow[..., 3], np.array(sprite[starts:])[..., 3])
    delays, pixels = in_chromium(name)
    assert delays == [100] * len(in_pillow)
    assert np.array_equal(visible(pixels, in_pillow), in_pillow)
    with closing(Source(path=name)) as source:
        source.open()
        assert np.array_equal(visible(list(map(array_of, source.run())), in_pillow), in_pillow)
    if name.endswith(".gif"):  # FFmpeg does not read animated WebP
        line = f"ffmpeg -v error -i {name} -fps_mode passthrough -f rawvideo -pix_fmt rgba -"
        raw = subprocess.run(line.split(), capture_output=True, check=True).stdout
        assert np.array_equal(visible(np.frombuffer(raw, np.uint8), in_pillow), in_pillow)
        disposals = {each.disposal_method for each in ImageSequence.Iterator(Image.open(name))}
        assert disposals == {1, 2}


@pytest.mark.parametrize("disposal", [0, 1, 2, 3])
@pytest.mark.parametrize("interlace", [False, True])
def test_we_read_others_gifs_as_chromium_does(in_chromium, pan, disposal, interlace):
    frames = [pan[0].copy() for _ in range(4)]
    for step, frame in enumerate(frames):
        frame[20 * step : 20 * step + 20, 10:40] = (0, 0, 255)
    palette = Image.fromarray(frames[0]).quantize(60)
    first, *rest = (Image.fromarray(each).quantize(palette=palette, dither=0) for each in frames)
    settings = {"disposal": [1, disposal, disposal, 1], "interlace": interlace, "optimize": False}
    first.save("in.gif", save_all=True, append_images=rest, duration=50, **settings)
    pixels = in_chromium("in.gif")[1]
    with closing(Source(path="in.gif")) as source:
        source.open()
        read = list(source.run())
    ours = np.array([Image.fromarray(array_of(frame)).convert("RGBA") for frame in read])
    assert np.array_equal(visible(ours, ours), visible(pixels, ours))
