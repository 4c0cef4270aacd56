"""A frame in another format, or at another size."""

import threading
from dataclasses import replace

import numpy as np

from streamdither.errors import StreamditherError
from streamdither.frame import Colour, Format, Frame, Plane
from streamdither.picture.colour import (
    NEUTRAL,
    luma_range,
    rgb_from_yuv,
    yuv_from_rgb,
    yuv_from_yuv,
)
from streamdither.picture.palette import indexed
from streamdither.picture.planes import cells
from streamdither.picture.samples import box_mean, look_up, remix, rescale, rgb_of_yuv420, weigh

SCALERS_KEPT = 16  # setting one up costs more than scaling a frame

_this_thread = threading.local()


def convert(frame: Frame, format: Format, colour: Colour | None = None) -> Frame:
    """The same picture in `format`; the frame itself if nothing is to be done.

    `colour` is the matrix and range of a YUV result, or the luma weights of a grey one made
    from RGB. By default it is the frame's own. Only a frame of few colours can become indexed.
    """
    colour = colour or frame.colour
    if format is frame.format and (format is not Format.YUV420 or colour == frame.colour):
        return frame
    if format is Format.INDEXED:
        if exact := indexed(convert(frame, Format.RGB)):
            return exact
        raise StreamditherError("the picture has more than 256 colours; halftone it to a palette")
    planes: tuple[Plane, ...]
    if format is Format.YUV420:
        planes = _yuv420(frame, colour)
    else:
        planes = (_grey(frame, colour) if format is Format.GREY else _rgb(frame),)
    keeps_dots = format is Format.RGB and frame.format is not Format.YUV420
    halftoning = frame.halftoning if keeps_dots else None
    return replace(
        frame, planes=planes, format=format, colour=colour, palette=None, halftoning=halftoning
    )


def resize(frame: Frame, width: int, height: int) -> Frame:
    """Resample smoothly to any size. An indexed frame becomes RGB."""
    if (width, height) == (frame.width, frame.height):
        return frame
    frame = _premultiplied(unindexed(frame))
    sizes = [(width, height), *2 * [(-(-width // 2), -(-height // 2))]]
    planes = tuple(_resample(plane, *sizes[index]) for index, plane in enumerate(frame.planes))
    alpha = None if frame.alpha is None else _resample(frame.alpha, width, height)
    return _unpremultiplied(_resampled(frame, planes, alpha))


def shrink(frame: Frame, factor: int) -> Frame:
    """The exact mean of each square of `factor` pixels a side. Sizes round up."""
    if factor == 1:
        return frame
    frame = _premultiplied(unindexed(frame))
    planes = tuple(box_mean(plane, factor) for plane in frame.planes)
    alpha = None if frame.alpha is None else box_mean(frame.alpha, factor)
    return _unpremultiplied(_resampled(frame, planes, alpha))


def unindexed(frame: Frame) -> Frame:
    """An indexed frame as RGB, and any other as it is."""
    return convert(frame, Format.RGB) if frame.format is Format.INDEXED else frame


def yuv420_of_grey(grey: Plane, black: float, span: float) -> tuple[Plane, ...]:
    """Planes whose luma runs from `black` to `black + span`."""
    neutral = np.full(cells(grey.shape, 2), NEUTRAL, np.uint8)
    return rescale(grey, span / 255, black), neutral, neutral


def _grey(frame: Frame, colour: Colour) -> Plane:
    samples = frame.planes[0]
    if frame.format is Format.YUV420:
        black, span = luma_range(frame.colour)
        return samples if span == 255 else rescale(samples, 255 / span, -black * 255 / span)
    weights = yuv_from_rgb(Colour(colour.matrix, full_range=True))[0]
    if frame.palette is None:
        return weigh(samples, weights)
    return look_up(samples, weigh(np.resize(frame.palette, (1, 256, 3)), weights)[0])


def _rgb(frame: Frame) -> Plane:
    if frame.format is Format.YUV420:
        luma, blue, red = frame.planes
        return rgb_of_yuv420(luma, blue, red, rgb_from_yuv(frame.colour))
    samples = frame.planes[0]
    if frame.palette is not None:
        return frame.palette.take(samples, axis=0, mode="clip")
    return samples if frame.format is Format.RGB else np.dstack((samples,) * 3)


def _yuv420(frame: Frame, colour: Colour) -> tuple[Plane, ...]:
    if frame.format is Format.GREY:
        return yuv420_of_grey(frame.planes[0], *luma_range(colour))
    if frame.format is Format.YUV420:
        (luma, blue, red), change = frame.planes, yuv_from_yuv(colour, frame.colour)
        return (
            remix(luma, blue, red, change[0]),
            remix(blue, blue, red, change[1]),
            remix(red, blue, red, change[2]),
        )
    rgb, matrix = _rgb(frame), yuv_from_rgb(colour)
    halved = box_mean(rgb, 2)
    return weigh(rgb, matrix[0]), weigh(halved, matrix[1]), weigh(halved, matrix[2])


def _resampled(frame: Frame, planes: tuple[Plane, ...], alpha: Plane | None) -> Frame:
    return replace(frame, planes=planes, alpha=alpha, halftoning=None, damage=None, wanted=None)


def _premultiplied(frame: Frame) -> Frame:
    """Weighted by alpha, so that the colours of unseen pixels do not bleed into the edges."""
    if frame.alpha is None or frame.format is Format.YUV420:
        return frame
    weighted = np.atleast_3d(frame.planes[0]) * frame.alpha[..., None].astype(np.uint16)
    samples = ((weighted + 127) // 255).astype(np.uint8)
    return replace(frame, planes=(samples.reshape(frame.planes[0].shape),))


def _unpremultiplied(frame: Frame) -> Frame:
    if frame.alpha is None or frame.format is Format.YUV420:
        return frame
    alpha = np.maximum(frame.alpha[..., None], 1)
    divided = (np.atleast_3d(frame.planes[0]) * np.uint16(255) + alpha // 2) // alpha
    samples = np.minimum(divided, 255).astype(np.uint8)
    return replace(frame, planes=(samples.reshape(frame.planes[0].shape),))


def _resample(plane: Plane, width: int, height: int) -> Plane:
    from av.video.frame import VideoFrame
    from av.video.reformatter import Interpolation, VideoReformatter

    if plane.ndim == 3:  # libswscale would take RGB through YUV
        channels = (np.ascontiguousarray(plane[..., channel]) for channel in range(3))
        return np.dstack([_resample(channel, width, height) for channel in channels])
    scalers: dict[tuple[int, ...], VideoReformatter] = vars(_this_thread).setdefault("scalers", {})
    if len(scalers) > SCALERS_KEPT:
        scalers.clear()
    scaler = scalers.setdefault((*plane.shape, height, width), VideoReformatter())
    halves_or_more = plane.shape[0] >= 2 * height and plane.shape[1] >= 2 * width
    method = Interpolation.AREA if halves_or_more else Interpolation.BICUBIC
    scaled = scaler.reformat(
        VideoFrame.from_numpy_buffer(plane, "gray"),
        width,
        height,
        interpolation=method | Interpolation.ACCURATE_RND,
        threads=1,
    )
    return np.ascontiguousarray(scaled.to_ndarray(), np.uint8)
