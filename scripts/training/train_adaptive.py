"""Fit the `adaptive` method's filters: least squares, one filter for each class of each table."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from PIL import Image

from examples import Example, draw_example
from streamdither.frame import Plane
from streamdither.inverse.halftone import KnownDither
from streamdither.inverse.learned import structure
from streamdither.inverse.learned.adaptive import (
    BEFORE,
    MID_GREY,
    ORDERED_PASSES,
    SIDE,
    TAPS,
    WEIGHT_BITS,
    FilterTable,
    filtered,
    table_name,
    unmasked,
)
from streamdither.inverse.learned.network_inputs import Floats
from streamdither.inverse.learned.structure import CLASSES, REACH

CROP = 64
FEW_LEVELS, MANY_LEVELS = (3, 4, 4, 5, 6), (8, 12, 16, 16, 32, 32, 32)
DITHERS = (
    *(
        (family, (2,))
        for family in ("floyd-steinberg", "serpentine", "wide", "atkinson", "unknown")
    ),
    *(("bayer", levels) for levels in ((2,), FEW_LEVELS, MANY_LEVELS)),
    *(("floyd-steinberg", levels) for levels in (FEW_LEVELS, MANY_LEVELS)),
    ("palette", (2,)),
    ("ordered", (2,)),
)
ENERGY_QUANTILES = (0.3, 0.55, 0.73, 0.86, 0.95)
ROUGHNESS_QUANTILES = (0.25, 0.6, 0.87)
PRIOR_PIXELS = 60  # a rare class leans on the filter of all classes as if on this many examples
CENTRE = BEFORE * SIDE + BEFORE
INNER = np.s_[REACH:-REACH, REACH:-REACH]


def as_bytes(plane: Floats) -> Plane:
    return np.ascontiguousarray(np.rint(255 * plane), np.uint8)


def halftone_of(example: Example, family: str) -> KnownDither:
    step = 255 * float(example.steps.mean(dtype=np.float64))
    return KnownDither(as_bytes(example.dots), family, round(step, 3), example.thresholds)


def measured(plane: Plane) -> Floats:
    work = structure.workspace(CROP, CROP)
    structure.measure(np.resize(plane, work.shape[1]), CROP, plane.size, work)
    return work


def class_limits(planes: list[Plane], steps: list[float]) -> Floats:
    energies, roughnesses = [], []
    for plane, step in zip(planes[:400], steps, strict=False):
        work = measured(plane)[:, : plane.size].reshape(-1, CROP, CROP)
        energies.append(work[structure.ENERGY][INNER] / step**2)
        roughnesses.append(work[structure.ROUGHNESS][INNER] / step)
    limits = np.quantile(energies, ENERGY_QUANTILES), np.quantile(roughnesses, ROUGHNESS_QUANTILES)
    return np.concatenate(limits).astype(np.float32)


def classes_of(plane: Plane, limits: Floats) -> NDArray[np.uint16]:
    classes = np.empty(plane.size, np.int32)
    structure.classify(measured(plane), limits, 0, plane.size, classes)
    return classes.reshape(plane.shape)[INNER].astype(np.uint16)


def solve(moments: NDArray[np.float64], keeps_tone: bool) -> NDArray[np.int16]:
    """The best filter, given the sums of products of the taps and, last, the truth."""
    products, targets = moments[:TAPS, :TAPS] + np.eye(TAPS), moments[:TAPS, TAPS]
    weights, slack = np.linalg.solve(products, np.stack([targets, np.ones(TAPS)], axis=1)).T
    if keeps_tone:  # by a Lagrange multiplier, the weights sum to one
        weights = weights + slack * (1 - weights.sum()) / slack.sum()
    whole = np.rint(weights * 2**WEIGHT_BITS).astype(np.int16)
    whole[CENTRE] += round(weights.sum() * 2**WEIGHT_BITS) - whole.sum()
    return whole


def fit_table(
    planes: list[Plane], steps: list[float], truths: list[Plane], keeps_tone: bool
) -> FilterTable:
    table = FilterTable(np.empty((CLASSES, SIDE, SIDE), np.int16), class_limits(planes, steps))
    classes = np.stack(
        [classes_of(p, table.limits_for(s)) for p, s in zip(planes, steps, strict=True)]
    )
    squares = sliding_window_view(np.stack(planes), (SIDE, SIDE), axis=(1, 2)).swapaxes(3, 4)
    squares = squares[:, REACH - BEFORE :, REACH - BEFORE :]
    wanted = np.stack([truth[INNER] for truth in truths])
    ends = np.cumsum(np.bincount(classes.ravel(), minlength=CLASSES))
    moments = []
    for members in np.split(classes.argsort(axis=None, kind="stable"), ends[:-1]):
        places = np.unravel_index(members, classes.shape)
        samples = np.column_stack([squares[places].reshape(-1, TAPS), wanted[places]])
        centred = samples - np.float64(MID_GREY)
        moments.append(centred.T @ centred)
    prior = PRIOR_PIXELS * np.sum(moments, axis=0) / classes.size
    for number, own in enumerate(moments):
        table.filters[number] = solve(own + prior, keeps_tone).reshape(SIDE, SIDE)
    return table


def train_adaptive(photographs: list[Image.Image], crops: int, seed: int) -> dict[str, NDArray]:
    arrays = {}
    # Embedded copies have many levels, and as means of squares are sharper than photographs.
    thumbnails = [photograph.reduce(4) for photograph in photographs]
    for index, (family, depths) in enumerate(DITHERS):
        random = np.random.default_rng([seed, index])
        sources = photographs + thumbnails if depths == MANY_LEVELS else photographs
        examples = [
            draw_example(sources, family, random.choice(depths), CROP, random) for _ in range(crops)
        ]
        halftones = [halftone_of(example, family) for example in examples]
        truths = [as_bytes(example.truth) for example in examples]
        steps = [halftone.step for halftone in halftones]
        has_mask = halftones[0].mask is not None
        guesses: list[Plane | None] = [None] * crops
        for number in range(ORDERED_PASSES if has_mask else 1):
            planes = [
                unmasked(halftone, guess) if has_mask else halftone.dots
                for halftone, guess in zip(halftones, guesses, strict=True)
            ]
            # Atkinson's matrix drops a quarter of the error, which the filters may make up for.
            table = fit_table(planes, steps, truths, keeps_tone=family != "atkinson")
            guesses = [
                filtered(plane, table, step) for plane, step in zip(planes, steps, strict=True)
            ]
            name = table_name(halftones[0], number)
            arrays |= {f"{name}.filters": table.filters, f"{name}.limits": table.limits}
            error = np.mean(np.square(np.array(guesses, np.float32) - np.array(truths)))
            print(f"{name}: {10 * np.log10(255**2 / error):.2f} dB", flush=True)
    return arrays
