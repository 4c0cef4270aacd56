"""The one table of file formats: how each is named, read and written, and what it can hold."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from streamdither.frame import Format


@dataclass(frozen=True)
class FileFormat:
    suffixes: str  # with spaces between, the usual one first; or a URL's scheme
    writer: str = ""  # module.Class in io.write, imported only when it is used
    muxer: str = ""  # FFmpeg's name for it; chunks can be joined into any that has one
    codec: Literal["", "h264", "vp9", "ffv1", "jpeg"] = ""
    pillow: str = ""  # the plugin that may open it; some others run programs on the file
    image: Literal["", "pillow", "ffmpeg"] = ""  # who reads it as a frame of a sequence
    batch: str = ""  # what a batch makes of such an input, if not the `lossless_suffix`

    still: bool = False  # meant for one picture
    exact: tuple[Format, ...] = ()  # the pixel formats whose every bit it gives back
    alpha: bool = False
    aspect: bool = False  # pixels that are not square
    dpi: bool = False  # across and down, so it can say that too
    layouts: tuple[str, ...] = ("rows",)  # those of a sink that it takes
    packed: bool = False  # bits for a device, whose order and sense can be chosen
    tracks: bool = False  # its writer sees to the sound and subtitles
    packets: bool = False  # H.264 that is already encoded
    wipes_watermark: bool = False
    longest_side: int | None = None

    @property
    def suffix(self) -> str:
        return self.suffixes.partition(" ")[0]

    @property
    def lossless_suffix(self) -> str:
        return ".png" if self.image else ".mkv"


TS_PACKET = 188  # bytes in each packet of MPEG-TS
LAYOUTS = ("rows", "pages", "planes", "grey8")
_PLAIN = (Format.GREY, Format.RGB)
_VIDEO = FileFormat("", "video.VideoWriter", tracks=True)
_LOSSY = replace(_VIDEO, wipes_watermark=True, longest_side=16_384)
_H264 = replace(_LOSSY, codec="h264", aspect=True, packets=True)
_IMAGE = FileFormat("", image="pillow", still=True)
_STILL = replace(_IMAGE, writer="stills.StillWriter")
_PNG = replace(_IMAGE, writer="png.PngWriter", pillow="PNG", exact=_PLAIN, alpha=True)
_PNG = replace(_PNG, dpi=True, layouts=("rows", "grey8"))
_PACKED = FileFormat("", still=True, packed=True, layouts=LAYOUTS)

UNKNOWN = FileFormat("")
RTP = FileFormat("rtp://", codec="h264", packets=True, wipes_watermark=True)
UDP = replace(RTP, suffixes="udp://")
SDP = FileFormat(".sdp")
Y4M = FileFormat(
    ".y4m",
    "y4m.Y4mWriter",
    "yuv4mpegpipe",
    batch=".y4m",
    exact=(Format.GREY, Format.YUV420),
    aspect=True,
)
RAW_YUV = FileFormat(".yuv", "raw.RawWriter", exact=(Format.YUV420,))
# fmt: off
FORMATS = (
    replace(_H264, suffixes=".mp4", muxer="mp4", batch=".mp4"),
    replace(_H264, suffixes=".m4v", muxer="mp4"),
    replace(_H264, suffixes=".mov", muxer="mov"),
    replace(_H264, suffixes=".ts", muxer="mpegts"),
    replace(_H264, suffixes=".h264 .264", muxer="h264"),
    replace(_VIDEO, suffixes=".mkv", muxer="matroska", codec="ffv1", exact=tuple(Format),
            alpha=True, packets=True),
    replace(_LOSSY, suffixes=".webm", muxer="webm", codec="vp9", alpha=True),
    FileFormat(".avi", "video.AviWriter", "avi", "jpeg", tracks=True),
    Y4M,
    RAW_YUV,
    RTP,
    UDP,
    SDP,
    FileFormat(".gif", "gif.GifWriter", pillow="GIF", image="pillow", batch=".gif", alpha=True,
               wipes_watermark=True),
    replace(_PNG, suffixes=".png"),
    replace(_PNG, suffixes=".apng", batch=".apng", still=False),
    replace(_STILL, suffixes=".tif .tiff", pillow="TIFF", exact=_PLAIN, alpha=True, dpi=True),
    replace(_IMAGE, suffixes=".webp", writer="webp.WebpWriter", pillow="WEBP", batch=".apng",
            alpha=True, longest_side=16_383),
    replace(_STILL, suffixes=".bmp", pillow="BMP", exact=_PLAIN, dpi=True),
    replace(_STILL, suffixes=".ppm", pillow="PPM", batch=".ppm", exact=(Format.RGB,)),
    replace(_STILL, suffixes=".pgm", pillow="PPM", batch=".pgm", exact=(Format.GREY,)),
    replace(_STILL, suffixes=".pbm", pillow="PPM", batch=".pbm"),
    replace(_STILL, suffixes=".jpg .jpeg .jpe .jfif", pillow="JPEG", codec="jpeg", dpi=True),
    FileFormat(".mjpeg .mjpg", "stills.MotionJpegWriter", codec="jpeg"),
    replace(_PACKED, suffixes=".raw .bin", writer="packed.PackedWriter"),
    replace(_PACKED, suffixes=".h", writer="packed.CArrayWriter"),
    replace(_PACKED, suffixes=".xbm", writer="packed.XbmWriter", layouts=("rows",)),
    replace(_IMAGE, suffixes=".pnm", pillow="PPM"),
    replace(_IMAGE, suffixes=".qoi", pillow="QOI"),
    replace(_IMAGE, suffixes=".jp2", pillow="JPEG2000"),
    replace(_IMAGE, suffixes=".avif", pillow="AVIF"),
    # Pillow tries its plugins in this order, and these have little or no signature.
    replace(_IMAGE, suffixes=".tga", pillow="TGA"),
    replace(_IMAGE, suffixes=".ico", pillow="ICO"),
    replace(_IMAGE, suffixes=".pcx", pillow="PCX", image="ffmpeg"),
    replace(_IMAGE, suffixes=".dpx .exr .pam .sgi", image="ffmpeg"),
)
# fmt: on
BY_SUFFIX = {suffix: format for format in FORMATS for suffix in format.suffixes.split()}


def format_of(name: str | Path) -> FileFormat:
    """By a URL's scheme or a file's suffix. `-` is a pipe of Y4M."""
    if name == "-":
        return Y4M
    scheme = "".join(str(name).lower().partition("://")[:2])
    known = BY_SUFFIX.get(scheme) if scheme.endswith("://") else None
    return known or BY_SUFFIX.get(Path(name).suffix.lower(), UNKNOWN)


def suffixes_where(test: Callable[[FileFormat], object]) -> str:
    """For a message that says what would do."""
    return " ".join(format.suffixes for format in FORMATS if test(format))
