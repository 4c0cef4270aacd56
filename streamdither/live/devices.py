"""Finds cameras and opens them, through each system's FFmpeg input device."""

import errno
import re
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import av
import av.logging
from av.container import InputContainer
from av.device import enumerate_input_devices

from streamdither.errors import StreamditherError

USUAL_SIZE, USUAL_RATE = (640, 480), Fraction(30)
MOST_RAW_PIXELS = 640 * 480 * 30  # a second; USB 2 cameras give more only as Motion JPEG
V4L2_DEVICES = Path("/sys/class/video4linux")
RATE_TOLERANCE = 0.01
SIZE = r"\b([1-9]\d+)x([1-9]\d+)\b"
AVFOUNDATION_MODE = SIZE + r"@\[[\d.]+ (\d+\.?\d*)\]fps"
NO_CAMERA = "no camera was found; plug one in, or give `pattern` or a file as the source"


class Device(NamedTuple):
    number: int
    name: str
    address: str  # as the input device takes it


class Mode(NamedTuple):
    size: tuple[int, int]
    rate: Fraction


@dataclass(frozen=True)
class Driver:
    """What differs between systems."""

    format: str
    permission: str  # how the user grants access
    mode_listing: Mapping[str, str]  # options that make the device log its modes and stop
    options: Mapping[str, str] = field(default_factory=dict)

    def cameras(self) -> list[Device]:
        if self.format == "v4l2":
            return _v4l2_cameras()
        try:
            devices = enumerate_input_devices(self.format)
        except av.FFmpegError:
            return []
        form = "video={}" if self.format == "dshow" else "{}:none"
        filming = [
            device
            for device in devices
            if "video" in device.media_types and not device.description.startswith("Capture screen")
        ]
        return [
            Device(number, device.description, form.format(device.name))
            for number, device in enumerate(filming)
        ]

    def find(self, wanted: str | None) -> Device:
        """By number, path, or any part of the name. Without one, the first."""
        if wanted and wanted.startswith("/"):
            return Device(0, wanted, wanted)
        cameras = self.cameras()
        if not cameras:
            raise StreamditherError(NO_CAMERA)
        if wanted is None:
            return cameras[0]
        if wanted.isdecimal():
            matches = [camera for camera in cameras if camera.number == int(wanted)]
        else:
            matches = [camera for camera in cameras if wanted.lower() in camera.name.lower()]
        if not matches:
            listing = ", ".join(f"{camera.number} ({camera.name})" for camera in cameras)
            raise StreamditherError(f"there is no camera {wanted!r}; choose from {listing}")
        return min(matches, key=lambda camera: len(camera.name))

    def sizes(self, camera: Device) -> list[str]:
        found = re.findall(SIZE, self._listing(camera))
        return [f"{w}x{h}" for w, h in sorted({(int(w), int(h)) for w, h in found})]

    def open(
        self, camera: Device, size: tuple[int, int] | None, rate: Fraction | None
    ) -> InputContainer:
        """The nearest mode to that asked for, or to 640x480 at 30. A faster one can be thinned."""
        for mode in self._listed_mode(camera, size, rate) or self._modes(size, rate):
            try:
                return self._open(camera, mode)
            except av.FFmpegError as error:
                fault = error
        raise StreamditherError(self._explained(camera, fault, chosen=bool(size)))

    def _listing(self, camera: Device) -> str:
        """FFmpeg tells a camera's modes only in its log."""
        level = av.logging.get_level()
        av.logging.set_level(av.logging.INFO)
        try:
            with av.logging.Capture() as lines, suppress(av.FFmpegError):
                self._open(camera, self.mode_listing).close()
        finally:
            av.logging.set_level(level)
        return " ".join(text for *_, text in lines if "not supported" not in text)

    def _listed_mode(
        self, camera: Device, size: tuple[int, int] | None, rate: Fraction | None
    ) -> list[dict[str, str]]:
        """AVFoundation takes only the top rate of a listed range, and no rate to mean 29.97."""
        if self.format != "avfoundation":
            return []
        listed = re.findall(AVFOUNDATION_MODE, self._listing(camera))
        modes = [Mode((int(w), int(h)), Fraction(top)) for w, h, top in listed]
        if not modes:
            return []
        if size and all(mode.size != size for mode in modes):
            sizes = " ".join("{}x{}".format(*each) for each in sorted({m.size for m in modes}))
            raise StreamditherError(f"{camera.name} has no {size[0]}x{size[1]}; it has {sizes}")
        (width, height), wanted = size or USUAL_SIZE, rate or USUAL_RATE

        def distance(mode: Mode) -> tuple[int, bool, Fraction]:
            too_slow = mode.rate < wanted * (1 - RATE_TOLERANCE)
            off = abs(mode.size[0] - width) + abs(mode.size[1] - height)
            return off, too_slow, abs(mode.rate - wanted)

        nearest = min(modes, key=distance)
        return [_as_options(nearest.size, nearest.rate.limit_denominator(1001))]

    def _modes(self, size: tuple[int, int] | None, rate: Fraction | None) -> list[dict[str, str]]:
        full_size, full_rate = size or USUAL_SIZE, rate or USUAL_RATE
        modes = [
            _as_options(each_size, each_rate)
            for each_size in (full_size, size)
            for each_rate in (full_rate, USUAL_RATE, None)
        ]
        if self.format == "v4l2" and full_size[0] * full_size[1] * full_rate > MOST_RAW_PIXELS:
            modes.insert(0, modes[0] | {"input_format": "mjpeg"})
        return [each for place, each in enumerate(modes) if each not in modes[:place]]

    def _open(self, camera: Device, mode: Mapping[str, str]) -> InputContainer:
        # Plain `options` reach the decoder too, which then expects a size that may be refused.
        asked = {**self.options, **mode}
        return av.open(camera.address, format=self.format, container_options=asked)

    def _explained(self, camera: Device, error: av.FFmpegError, *, chosen: bool) -> str:
        if error.errno == errno.EBUSY:
            return f"{camera.name} is busy; close the program that is using it"
        if error.errno in (errno.EACCES, errno.EPERM):
            return f"you may not use {camera.name}; {self.permission}"
        if error.errno in (errno.ENOENT, errno.ENODEV, errno.ENOTTY):
            return (
                f"{camera.name} is not a camera; `streamdither preview --list-cameras` lists them"
            )
        # AVFoundation and DirectShow give one code for every cause.
        mends = ["choose a size that `streamdither preview --list-cameras` shows"] * chosen
        mends += ["close any program that is using it", self.permission]
        return f"cannot open {camera.name} ({error.strerror}); {', or '.join(mends)}"


DRIVERS = {
    "linux": Driver(
        "v4l2",
        "join the video group with `sudo usermod -aG video $USER` and log in again",
        {"list_formats": "all"},
    ),
    "darwin": Driver(
        "avfoundation",
        "allow your terminal in System Settings > Privacy & Security > Camera",
        {"video_size": "2x2"},  # it lists its modes when it refuses one
        {"pixel_format": "nv12"},
    ),
    "win32": Driver(
        "dshow",
        "allow desktop apps in Settings > Privacy & security > Camera",
        {"list_options": "true"},
        {"rtbufsize": "64M"},  # the default holds less than one raw 1080p frame
    ),
}
DEVICE_FORMATS = {driver.format for driver in DRIVERS.values()}


def this_system() -> Driver:
    return DRIVERS.get(sys.platform, DRIVERS["linux"])


def _as_options(size: tuple[int, int] | None, rate: Fraction | None) -> dict[str, str]:
    settings = {"video_size": size and "{}x{}".format(*size), "framerate": rate}
    return {name: str(value) for name, value in settings.items() if value}


def _v4l2_cameras() -> list[Device]:
    """From sysfs, since FFmpeg's list leaves out the cameras that the user may not open."""
    cameras = []
    for entry in V4L2_DEVICES.glob("video*"):
        with suppress(OSError, ValueError):
            # A USB camera's further entries hold metadata, not pictures.
            if int((entry / "index").read_text()) == 0:
                name = (entry / "name").read_text(errors="replace").strip()
                number = int(entry.name.removeprefix("video"))
                cameras.append(Device(number, name, f"/dev/{entry.name}"))
    return sorted(cameras)
