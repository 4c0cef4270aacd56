"""Kernels on planes of bytes: look-ups, weighted sums, box means and YUV to RGB."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from streamdither.frame import Plane
from streamdither.scanline.jit import kernel

Floats = NDArray[np.float32]

# A chroma sample sits in the middle of its four pixels, so each pixel is a quarter of a step
# from the nearest sample and three quarters from the next.
NEAR, FAR = np.float32(0.75), np.float32(0.25)


def look_up(plane: Plane, table: Plane) -> Plane:
    """table[sample] for each sample. The table has 256 entries."""
    result = np.empty(plane.shape, np.uint8)
    _look_up(plane.reshape(-1), table, result.reshape(-1))
    return result


def rescale(plane: Plane, gain: float, offset: float) -> Plane:
    """gain * sample + offset, rounded and clipped."""
    result = np.empty(plane.shape, np.uint8)
    _rescale(plane.reshape(-1), np.float32(gain), np.float32(offset), result.reshape(-1))
    return result


def weigh(rgb: Plane, weights: Floats) -> Plane:
    """weights . (R, G, B, 1) for each pixel, rounded and clipped."""
    result = np.empty(rgb.shape[:2], np.uint8)
    _weigh(rgb.reshape(-1), weights, result.reshape(-1))
    return result


def remix(plane: Plane, blue: Plane, red: Plane, weights: Floats) -> Plane:
    """weights . (sample, U, V, 1), for a luma or a chroma plane of 4:2:0."""
    result = np.empty(plane.shape, np.uint8)
    _remix(plane, blue, red, int(plane.shape != blue.shape), weights, result)
    return result


def box_mean(plane: Plane, factor: int) -> Plane:
    """The rounded mean of each square of `factor` pixels a side, or of what the edge leaves."""
    height, width, *channels = plane.shape
    shape = (-(-height // factor), -(-width // factor))
    result = np.empty((*shape, *channels), np.uint8)
    _box_mean_kernel(factor, *channels)(plane.reshape(height, -1), result.reshape(shape[0], -1))
    return result


def enlarged(plane: Plane, factor: int) -> Plane:
    """Each pixel as a square of `factor` a side, which keeps dots crisp."""
    return plane if factor == 1 else plane.repeat(factor, axis=1).repeat(factor, axis=0)


def rgb_of_yuv420(luma: Plane, blue: Plane, red: Plane, matrix: Floats) -> Plane:
    """matrix . (Y, U, V, 1) for each pixel, with the chroma interpolated bilinearly."""
    height, width = luma.shape
    result = np.empty((height, width, 3), np.uint8)
    lines = np.empty((3, 2 * blue.shape[1] + 2), np.float32)
    _rgb_of_yuv420(luma, blue, red, matrix, lines, result.reshape(height, -1))
    return result


@kernel(inline=True)
def _byte(value: np.float32) -> np.uint8:
    return np.uint8(np.int32(min(max(value, np.float32(0)), np.float32(255)) + np.float32(0.5)))


@kernel
def _look_up(samples: Plane, table: Plane, result: Plane) -> None:
    for at in range(samples.size):
        result[at] = table[samples[at]]


@kernel
def _rescale(samples: Plane, gain: np.float32, offset: np.float32, result: Plane) -> None:
    for at in range(samples.size):
        result[at] = _byte(gain * np.float32(samples[at]) + offset)


@kernel
def _weigh(rgb: Plane, weights: Floats, result: Plane) -> None:
    red, green, blue, offset = weights[0], weights[1], weights[2], weights[3]
    for at in range(result.size):
        result[at] = _byte(
            red * np.float32(rgb[3 * at])
            + green * np.float32(rgb[3 * at + 1])
            + blue * np.float32(rgb[3 * at + 2])
            + offset
        )


@kernel
def _remix(
    plane: Plane, blue: Plane, red: Plane, halvings: int, weights: Floats, result: Plane
) -> None:
    own, of_u, of_v, offset = weights[0], weights[1], weights[2], weights[3]
    shifts, doubled = np.empty(blue.shape[1], np.float32), np.empty(2 * blue.shape[1], np.float32)
    for y in range(plane.shape[0]):
        line, u, v, mixed = plane[y], blue[y >> halvings], red[y >> halvings], result[y]
        for x in range(u.size):
            shift = of_u * np.float32(u[x]) + of_v * np.float32(v[x]) + offset
            shifts[x] = doubled[2 * x] = doubled[2 * x + 1] = shift
        by_pixel = doubled if halvings else shifts
        for x in range(line.size):
            mixed[x] = _byte(own * np.float32(line[x]) + by_pixel[x])


@cache
def _box_mean_kernel(factor: int, channels: int = 1) -> Callable[[Plane, Plane], None]:
    """With the factor a constant, the sum across a square unrolls and the row vectorises."""

    @kernel
    def box_mean(plane: Plane, result: Plane) -> None:
        height, length = plane.shape
        whole_squares, spare_columns = divmod(length // channels, factor)
        column_sums = np.empty(length, np.int32)
        for row in range(result.shape[0]):
            top, means = row * factor, result[row]
            rows = min(factor, height - top)
            line = plane[top]
            for at in range(length):
                column_sums[at] = line[at]
            for below in range(1, rows):
                line = plane[top + below]
                for at in range(length):
                    column_sums[at] += line[at]

            # Sums stay under 2**24, so float32 holds them and its division rounds correctly.
            area = np.float32(rows * factor)
            for square in range(whole_squares):
                for channel in range(channels):
                    total = np.int32(0)
                    for column in range(factor):
                        at = (square * factor + column) * channels + channel
                        total = np.int32(total + column_sums[at])
                    means[square * channels + channel] = _byte(np.float32(total) / area)

            for channel in range(channels if spare_columns else 0):
                rest = 0
                for column in range(whole_squares * factor, length // channels):
                    rest += column_sums[column * channels + channel]
                mean = np.float32(rest) / np.float32(rows * spare_columns)
                means[whole_squares * channels + channel] = _byte(mean)

    return box_mean


@kernel(inner=True)
def _enlarge_chroma(chroma: Plane, y: int, blended: Floats, line: Floats) -> None:
    """Interpolate the chroma of pixel row `y`: between rows first, and then along the row."""
    rows, width = chroma.shape
    near = chroma[y // 2]
    far = chroma[min(max(y // 2 + 2 * (y % 2) - 1, 0), rows - 1)]
    for x in range(width):
        blended[x + 1] = NEAR * np.float32(near[x]) + FAR * np.float32(far[x])
    blended[0], blended[width + 1] = blended[1], blended[width]
    for x in range(width):
        line[2 * x] = NEAR * blended[x + 1] + FAR * blended[x]
        line[2 * x + 1] = NEAR * blended[x + 1] + FAR * blended[x + 2]


@kernel
def _rgb_of_yuv420(
    luma: Plane, blue: Plane, red: Plane, matrix: Floats, lines: Floats, result: Plane
) -> None:
    gain, v_in_red, u_in_blue = matrix[0, 0], matrix[0, 2], matrix[2, 1]
    u_in_green, v_in_green = matrix[1, 1], matrix[1, 2]
    red_offset, green_offset, blue_offset = matrix[0, 3], matrix[1, 3], matrix[2, 3]
    u, v, scratch = lines[0], lines[1], lines[2]
    for y in range(luma.shape[0]):
        _enlarge_chroma(blue, y, scratch, u)
        _enlarge_chroma(red, y, scratch, v)
        line, rgb = luma[y], result[y]
        for x in range(line.size):
            grey, u_here, v_here = gain * np.float32(line[x]), u[x], v[x]
            rgb[3 * x] = _byte(grey + v_in_red * v_here + red_offset)
            rgb[3 * x + 1] = _byte(grey + u_in_green * u_here + v_in_green * v_here + green_offset)
            rgb[3 * x + 2] = _byte(grey + u_in_blue * u_here + blue_offset)
