"""Scores a clip against its reference, one pair of frames at a time."""

from collections.abc import Collection

from streamdither.frame import Colour, Format, Frame, Plane
from streamdither.metrics.flicker import flicker
from streamdither.metrics.freezes import FreezeDetector
from streamdither.metrics.multiscale import ms_ssim
from streamdither.metrics.psnr import SquaredError, squared_error, squared_error_within
from streamdither.metrics.similarity import ssim, uiqi
from streamdither.picture.convert import convert


class Scorer:
    """Gives the figures of each frame in turn. It keeps the last frame's luma, for flicker."""

    def __init__(self, metrics: Collection[str]) -> None:
        self._metrics = metrics
        self._last: tuple[Plane, Plane] | None = None
        self._freezes = FreezeDetector()

    def score(self, reference: Frame, picture: Frame) -> dict[str, float]:
        """The figures that this frame has: the first has no flicker, an intact one no damage."""
        damage = picture.damage
        reference, picture = _in_one_format(reference, picture)
        lumas = _luma(reference, reference.colour), _luma(picture, reference.colour)
        figures = {"frozen": float(self._freezes.is_frozen(*lumas))}
        if "psnr" in self._metrics:
            error = squared_error(*lumas)
            figures["psnr"] = error.psnr
            figures["psnr_all"] = _error_of_all_planes(reference, picture, error).psnr
            if damage is not None and (within := squared_error_within(*lumas, damage)).samples:
                figures["psnr_damaged"] = within.psnr
        if "ssim" in self._metrics:
            figures["ssim"] = ssim(*lumas)
        if "ms-ssim" in self._metrics:
            figures["ms_ssim"] = ms_ssim(*lumas)
        if "uiqi" in self._metrics:
            figures["uiqi"] = uiqi(*lumas)
        if "flicker" in self._metrics:
            if self._last is not None and self._last[0].shape == lumas[0].shape:
                figures["flicker"] = flicker((self._last[0], lumas[0]), (self._last[1], lumas[1]))
            self._last = lumas
        return figures


def _in_one_format(reference: Frame, picture: Frame) -> tuple[Frame, Frame]:
    """The reference sets the format, matrix and range. Palette indices first become RGB."""
    if reference.format is Format.INDEXED:
        reference = convert(reference, Format.RGB)
    return reference, convert(picture, reference.format, reference.colour)


def _luma(frame: Frame, colour: Colour) -> Plane:
    return (convert(frame, Format.GREY, colour) if frame.format is Format.RGB else frame).planes[0]


def _error_of_all_planes(reference: Frame, picture: Frame, luma: SquaredError) -> SquaredError:
    if reference.format is Format.RGB:
        return squared_error(reference.planes[0], picture.planes[0])
    errors = [luma, *map(squared_error, reference.planes[1:], picture.planes[1:])]
    return SquaredError(sum(each.squared for each in errors), sum(each.samples for each in errors))
