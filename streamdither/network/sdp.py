"""The description of an RTP session (RFC 8866), with H.264's parameters (RFC 6184, 8.1)."""

import re
from base64 import b64decode, b64encode
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from streamdither.errors import StreamditherError
from streamdither.h264.units import PARAMETER_SETS, START_CODE, kind
from streamdither.network.rtp import CLOCK_RATE, PAYLOAD_TYPE
from streamdither.textfile import read_text

LONGEST_DESCRIPTION = 2**16
INTERLEAVED_MODE = "2"


class Description(NamedTuple):
    """What a receiver needs of the first H.264 stream."""

    url: str
    payload_type: int
    parameter_sets: tuple[bytes, ...]
    has_sound: bool


def session_description(address: str, port: int, parameter_sets: Sequence[bytes]) -> str:
    """The SDP that a player needs. The sequence parameter set comes first in `parameter_sets`."""
    network = f"IN {'IP6' if ':' in address else 'IP4'} {address}"
    profile_and_level = parameter_sets[0][1:4].hex()
    sets = ",".join(b64encode(unit).decode() for unit in parameter_sets)
    lines = (
        "v=0",
        f"o=- 0 0 {network}",
        "s=streamdither",
        f"c={network}",
        "t=0 0",
        f"m=video {port} RTP/AVP {PAYLOAD_TYPE}",
        f"a=rtpmap:{PAYLOAD_TYPE} H264/{CLOCK_RATE}",
        f"a=fmtp:{PAYLOAD_TYPE} packetization-mode=1;profile-level-id={profile_and_level};"
        f"sprop-parameter-sets={sets}",
    )
    return "".join(f"{line}\r\n" for line in lines)


def read_description(path: Path) -> Description:
    text = read_text(path)[:LONGEST_DESCRIPTION]
    session, *media = re.split(r"(?m)^[ \t]*m=", text)
    videos = [each for each in media if each.startswith("video")]
    for video in videos:
        if mapped := re.search(r"(?i)a=rtpmap:\s*(\d{1,3})\s+H264/", video):
            sets = _parameter_sets(path, video, mapped[1])
            has_sound = any(each.startswith("audio") for each in media)
            return Description(_url(path, session, video), int(mapped[1]), sets, has_sound)
    codecs = re.findall(r"a=rtpmap:\s*\d+\s+([\w.-]+)", "".join(videos))
    raise StreamditherError(f"{path} describes {' and '.join(codecs) or 'no video'}; send H.264")


def _url(path: Path, session: str, video: str) -> str:
    host = re.search(r"c=IN IP[46] ([\w.:-]+)", video + session)
    port = re.match(r"video (\d{1,5})(/\d+)? RTP/AVPF?\s", video)
    if not host or not port or not 0 < int(port[1]) < 2**16:
        raise StreamditherError(f"{path} gives no address and port for unencrypted RTP")
    return f"rtp://[{host[1]}]:{port[1]}" if ":" in host[1] else f"rtp://{host[1]}:{port[1]}"


def _parameter_sets(path: Path, video: str, payload_type: str) -> tuple[bytes, ...]:
    line = " ".join(re.findall(rf"a=fmtp:\s*{payload_type}\s(.*)", video))
    pairs = (each.partition("=") for each in re.split(r"[;\s]", line))
    settings = {name.lower(): value for name, _, value in pairs}
    if settings.get("packetization-mode") == INTERLEAVED_MODE:
        raise StreamditherError(f"{path} has interleaved packets; send packetization-mode 0 or 1")
    try:
        units = [b64decode(f"{each}==") for each in settings["sprop-parameter-sets"].split(",")]
    except KeyError:
        return ()
    except ValueError:
        raise StreamditherError(f"the sprop-parameter-sets of {path} are not Base64") from None
    bare = (unit.removeprefix(START_CODE) for unit in units)
    return tuple(unit for unit in bare if kind(unit) in PARAMETER_SETS)
