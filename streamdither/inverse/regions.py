"""Where a picture is dithered, and the rules that make a wrong guess cost little."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from streamdither.frame import Mask, Plane, Region
from streamdither.inverse.learned.network_inputs import Floats, binomial_blur
from streamdither.picture.samples import look_up
from streamdither.scanline.jit import kernel

BLOCK = 16
# A region is a run of blocks that may be dithered, of which a fair part surely is. Grain or texture
# in a photograph can look like dither, but seldom beyond doubt and in more than patches.
POSSIBLE = 0.15 * 255
SURE = {"blind": 0.995 * 255, "blind-fast": 0.96 * 255}  # the small network is less decided
FEWEST_SURE, LEAST_SURE_SHARE = 4, 0.12
# Within a region a pixel's weight rises between these chances. The network hedges for the rest.
RAMP = 0.05, 0.3
WEIGHTS = np.interp(np.arange(256) / 255, RAMP, (0, 255)).round().astype(np.uint8)
MOST_DRIFT = 4  # of the local mean, in grey levels; the dots' own mean is no truer than that


@dataclass(frozen=True, eq=False)
class DitheredRegions:
    labels: NDArray[np.int32]  # of each block's region, from 1; 0 where there is none
    weights: Plane  # how much of the result each pixel takes, to 255

    @classmethod
    def of(cls, chances: Plane, network: str, wary: bool) -> "DitheredRegions":
        """Unless `wary`, a region needs no sure blocks."""
        means = block_means(chances)
        labels = _labelled(means >= POSSIBLE)
        if wary:
            sure = np.bincount(labels.ravel(), (means >= SURE[network]).ravel())
            fewest = min(FEWEST_SURE, max(means.size // 4, 1))
            needed = np.maximum(LEAST_SURE_SHARE * np.bincount(labels.ravel()), fewest)
            labels[(sure < needed)[labels]] = 0
        # A region's edge may reach a little way into the next block.
        near = Region(grown(labels > 0), BLOCK).pixels(chances.shape)
        return cls(labels, look_up(chances, WEIGHTS) * near)


def block_means(picture: Plane) -> Floats:
    samples = np.ascontiguousarray(np.atleast_3d(picture))
    means = np.zeros(
        (*(-(-side // BLOCK) for side in samples.shape[:2]), samples.shape[2]), np.float32
    )
    _average_blocks(samples, means)
    return means if picture.ndim == 3 else means[..., 0]


def apart(one: Plane, other: Plane) -> Plane:
    """|one - other|, without leaving bytes."""
    return np.maximum(one, other) - np.minimum(one, other)


def grown(mask: Mask, reach: int = 1) -> Mask:
    for _ in range(reach):
        padded = np.pad(mask, 1)
        tall = padded[:-2] | padded[1:-1] | padded[2:]
        mask = tall[:, :-2] | tall[:, 1:-1] | tall[:, 2:]
    return mask


def mixed(picture: Plane, other: Plane, weights: Plane) -> Plane:
    """Of RGB pictures. Exactly the picture where the weight is 0, and the other where it is 255."""
    if weights.min() == 255:
        return other
    out = np.empty(picture.shape, np.uint8)
    _mix(picture.ravel(), other.ravel(), weights.ravel(), out.ravel())
    return out


def with_mean_kept(tones: Plane, picture: Plane) -> Plane:
    """RGB tones whose local mean is held near the picture's."""
    drift = np.moveaxis(block_means(tones) - block_means(picture), 2, 0)
    drift = np.array([binomial_blur(channel) for channel in drift])
    excess = drift - drift.clip(-MOST_DRIFT, MOST_DRIFT)
    if not excess.any():
        return tones
    height, width, _ = tones.shape
    out, box = np.empty_like(tones), (0, 0, width / BLOCK, height / BLOCK)
    for number, channel in enumerate(excess):
        smooth = Image.fromarray(channel).resize((width, height), Image.Resampling.BILINEAR, box)
        out[..., number] = np.rint(tones[..., number] - np.asarray(smooth)).clip(0, 255)
    return out


@kernel
def _average_blocks(picture: Plane, means: Floats) -> None:
    _, width, channels = picture.shape
    sums = np.empty((width, channels), np.uint16)
    columns = sums.reshape(-1)
    for row in range(len(means)):
        band = picture[BLOCK * row : BLOCK * row + BLOCK]
        columns[:] = 0
        for y in range(len(band)):
            line = band[y].reshape(-1)
            for at in range(len(line)):
                columns[at] += line[at]
        for column, channel in np.ndindex(means.shape[1:]):
            block = sums[BLOCK * column : BLOCK * column + BLOCK, channel]
            means[row, column, channel] = block.sum() / (len(block) * len(band))


@kernel(fastmath=True)
def _mix(old: Plane, new: Plane, weights: Plane, out: Plane) -> None:
    for pixel in range(len(weights)):
        share = np.float32(weights[pixel]) * np.float32(1 / 255)
        for channel in range(3):
            at = 3 * pixel + channel
            tone = np.float32(old[at])
            out[at] = np.int32(tone + share * (np.float32(new[at]) - tone) + np.float32(0.5))


@kernel
def _labelled(blocks: Mask) -> NDArray[np.int32]:
    """Number the connected runs of blocks."""
    height, width = blocks.shape
    labels, waiting = np.zeros(blocks.shape, np.int32), np.empty(blocks.size, np.intp)
    label = 0
    for start in range(blocks.size):
        if blocks.flat[start] and not labels.flat[start]:
            label += 1
            labels.flat[start], waiting[0], count = label, start, 1
            while count:
                count -= 1
                y, x = divmod(waiting[count], width)
                for row, column in ((y - 1, x), (y + 1, x), (y, x - 1), (y, x + 1)):
                    inside = 0 <= row < height and 0 <= column < width
                    if inside and blocks[row, column] and not labels[row, column]:
                        labels[row, column], waiting[count] = label, row * width + column
                        count += 1
    return labels
