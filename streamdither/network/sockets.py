"""UDP sockets for the addresses that users write."""

import ipaddress
import logging
import socket
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

from streamdither.errors import StreamditherError

log = logging.getLogger(__name__)

SOCKET_BUFFER = 2**22  # bytes; a keyframe comes in one burst


def open_socket(url: str, scheme: str) -> tuple[socket.socket, Any]:
    """A UDP socket fit for `SCHEME://HOST:PORT`, and that address in the socket's own terms."""
    try:
        parts = urlsplit(url)
        extras = parts.path.strip("/") or parts.username or (parts.query and scheme == "rtp")
        if parts.scheme != scheme or not parts.hostname or parts.port is None or extras:
            raise ValueError
        found = socket.getaddrinfo(parts.hostname, parts.port, type=socket.SOCK_DGRAM)
    except ValueError:
        raise StreamditherError(
            f"{url} cannot be used; write {scheme}://HOST:PORT, as in {scheme}://127.0.0.1:5004"
        ) from None
    except socket.gaierror:
        raise StreamditherError(f"cannot find the host of {url}; check its name") from None
    if parts.query not in ("", "pkt_size=1316"):  # FFmpeg's users write that, and it is our size
        log.warning("ignoring ?%s, since FFmpeg's options do not apply here", parts.query)
    # IPv4 first, so that `localhost` at one end meets 127.0.0.1 at the other.
    family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return socket.socket(family, socket.SOCK_DGRAM), address


def is_multicast(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_multicast
    return False


def listen(url: str, scheme: str) -> tuple[socket.socket, str]:
    """The bound socket, and its URL with the port that it got if 0 was asked for."""
    bound, address = open_socket(url, scheme)
    try:
        if is_multicast(address[0]):
            raise OSError(0, "multicast is not supported")
        bound.bind(address)
    except OSError as error:
        bound.close()
        raise StreamditherError(
            f"cannot listen on {url}: {error.strerror}; give a free port and an address of"
            " this machine, such as 127.0.0.1"
        ) from None
    with suppress(OSError):
        bound.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, SOCKET_BUFFER)
    host = urlsplit(url).netloc.rpartition(":")[0]
    return bound, f"{scheme}://{host}:{bound.getsockname()[1]}"


class DatagramSender:
    """Its socket is unconnected, so nobody need be listening."""

    def __init__(self, url: str, scheme: str) -> None:
        self._socket, self.address = open_socket(url, scheme)
        self.url = url
        if not self.address[1]:
            self.close()
            raise StreamditherError(f"cannot send to {url}; give the port that the receiver has")
        self.counts = {"packets": 0, "bytes": 0, "lost": 0}

    def send(self, datagram: bytes) -> None:
        """A radio that drops out takes its route with it, and may come back."""
        self.counts["packets"] += 1
        try:
            self.counts["bytes"] += self._socket.sendto(datagram, self.address)
        except OSError as error:
            if not self.counts["lost"]:
                log.warning("cannot send to %s (%s); going on", self.url, error.strerror or error)
            self.counts["lost"] += 1

    def check_outcome(self) -> None:
        lost, packets = self.counts["lost"], self.counts["packets"]
        if lost == packets > 0:
            raise StreamditherError(f"not one packet could be sent to {self.url}")
        if lost:
            log.warning("%d of %d packets could not be sent", lost, packets)

    def close(self) -> None:
        self._socket.close()
