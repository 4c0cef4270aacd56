"""Keeps the parameter sets that are in force, as a decoder does."""

from collections.abc import Iterable
from contextlib import suppress

from streamdither.h264.bits import BitReader, MalformedError
from streamdither.h264.units import PARAMETER_SETS, SPS, kind, unescape

PROFILE_AND_LEVEL_BITS = 24


class ParameterSets:
    """The latest of each identifier."""

    def __init__(self) -> None:
        self._units: dict[tuple[int, int], bytes] = {}

    @property
    def units(self) -> list[bytes]:
        return [self._units[key] for key in sorted(self._units)]

    def note(self, units: Iterable[bytes]) -> None:
        for unit in units:
            if kind(unit) in PARAMETER_SETS:
                with suppress(MalformedError):
                    reader = BitReader(unescape(unit[1:16]))
                    reader.bits(PROFILE_AND_LEVEL_BITS if kind(unit) == SPS else 0)
                    self._units[kind(unit), reader.unsigned(255)] = unit


def are_complete(units: Iterable[bytes]) -> bool:
    """No slice decodes without both an SPS and a PPS."""
    return set(PARAMETER_SETS) <= set(map(kind, units))
