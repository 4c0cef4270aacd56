"""Brings HDR and wide-gamut pictures into the light and colours of an ordinary screen.

The transfer functions are those of ITU-R BT.2100, white is BT.2408's 203 cd/m2, and highlights
roll off along the curve of BT.2390. It acts on the brightest channel, so that hues hold.
"""

import numpy as np
from numpy.typing import NDArray

from streamdither.frame import Plane
from streamdither.picture.light import Floats, to_light
from streamdither.scanline.jit import kernel

Codes = NDArray[np.uint16]
Curve = NDArray[np.float64]

PQ, HLG = 16, 18  # transfer characteristics in ITU-T H.273
CODES = 1024
LIGHT_STEPS = 16384  # so that the darkest step is a fifth of an output level
BRIGHTEST = np.float32(LIGHT_STEPS - 1)
WHITE_NITS = 203
USUAL_PEAK_NITS = 1000
HLG_SYSTEM_GAMMA = 1.2  # on a display of the usual peak

PQ_NITS = 10_000
PQ_M1, PQ_M2 = 2610 / 16384, 2523 / 32
PQ_C1, PQ_C2, PQ_C3 = 107 / 128, 2413 / 128, 2392 / 128
HLG_A, HLG_B, HLG_C = 0.17883277, 0.28466892, 0.55991073

BT709_FROM_BT2020 = (  # ITU-R BT.2407
    (1.6605, -0.5876, -0.0728),
    (-0.1246, 1.1329, -0.0083),
    (-0.0182, -0.1006, 1.1187),
)


class ToneMap:
    """Maps 10-bit planar RGB to 8-bit sRGB."""

    def __init__(self, transfer: int, *, wide_gamut: bool, peak_nits: float | None = None) -> None:
        signal = np.linspace(0, 1, CODES)
        if transfer == PQ:
            light = _pq_nits(signal) / WHITE_NITS
            shown = _rolled_off(_pq_nits(signal), peak_nits or USUAL_PEAK_NITS)
        elif transfer == HLG:
            light = _hlg_scene_light(signal)
            shown = _rolled_off(USUAL_PEAK_NITS * light**HLG_SYSTEM_GAMMA, USUAL_PEAK_NITS)
        else:
            light = shown = to_light(signal, float)
        self._light = light.astype(np.float32)
        self._gain = ((LIGHT_STEPS - 1) * shown / np.maximum(light, 1e-12)).astype(np.float32)
        self._gamut = np.array(BT709_FROM_BT2020 if wide_gamut else np.eye(3), np.float32)
        halfway = to_light((np.arange(255) + 0.5) / 255, float)
        self._bytes = np.searchsorted(halfway, np.linspace(0, 1, LIGHT_STEPS)).astype(np.uint8)

    def __call__(self, red: Codes, green: Codes, blue: Codes) -> Plane:
        result = np.empty((*red.shape, 3), np.uint8)
        channels = red.reshape(-1), green.reshape(-1), blue.reshape(-1)
        _map(*channels, self._light, self._gain, self._gamut, self._bytes, result.reshape(-1))
        return result


def _pq_nits(signal: Curve) -> Curve:
    power = signal ** (1 / PQ_M2)
    nits: Curve = PQ_NITS * (np.maximum(power - PQ_C1, 0) / (PQ_C2 - PQ_C3 * power)) ** (1 / PQ_M1)
    return nits


def _pq_signal(nits: Curve | float) -> Curve:
    power = (np.asarray(nits, float) / PQ_NITS) ** PQ_M1
    signal: Curve = ((PQ_C1 + PQ_C2 * power) / (1 + PQ_C3 * power)) ** PQ_M2
    return signal


def _hlg_scene_light(signal: Curve) -> Curve:
    return np.where(signal <= 0.5, signal**2 / 3, (np.exp((signal - HLG_C) / HLG_A) + HLG_B) / 12)


def _rolled_off(nits: Curve, peak_nits: float) -> Curve:
    """Light as a share of white: unchanged below a knee, then along a spline up to the peak."""
    if peak_nits <= WHITE_NITS:
        return np.minimum(nits / WHITE_NITS, 1)
    peak = _pq_signal(peak_nits)
    signal, white = np.minimum(_pq_signal(nits) / peak, 1), _pq_signal(WHITE_NITS) / peak
    knee = 1.5 * white - 0.5
    t = (signal - knee) / (1 - knee)
    spline = (
        (2 * t**3 - 3 * t**2 + 1) * knee
        + (t**3 - 2 * t**2 + t) * (1 - knee)
        + (3 * t**2 - 2 * t**3) * white
    )
    return _pq_nits(np.where(signal < knee, signal, spline) * peak) / WHITE_NITS


@kernel
def _map(
    red: Codes,
    green: Codes,
    blue: Codes,
    light: Floats,
    gain: Floats,
    gamut: Floats,
    bytes_of_light: Plane,
    result: Plane,
) -> None:
    for at in range(red.size):
        r, g, b = red[at] % CODES, green[at] % CODES, blue[at] % CODES
        scale = gain[max(r, g, b)]
        wide_r, wide_g, wide_b = scale * light[r], scale * light[g], scale * light[b]
        for channel in range(3):
            mixed = (
                gamut[channel, 0] * wide_r + gamut[channel, 1] * wide_g + gamut[channel, 2] * wide_b
            )
            step = np.uint16(min(max(mixed + np.float32(0.5), np.float32(0)), BRIGHTEST))
            result[3 * at + channel] = bytes_of_light[step]
