"""What the algorithms are told. The `halftone` node has each setting's default and meaning."""

from dataclasses import dataclass


@dataclass(frozen=True)
class HalftoneSettings:
    method: str
    matrix: str | None
    mask: str | None
    levels: int
    channels: str | None
    palette: str | None
    colors: int | None
    perceptual: bool
    linear: bool
    luminance: str | None
    threshold: int
    strength: float
    serpentine: bool
    screen_size: float
    screen_angle: float
    seed: int
    dot_size: int
    steady: bool
    given: frozenset[str]  # the options that differ from their defaults
