"""Time the published inverse methods and the metrics on one 1080p plane, on one core."""

import argparse
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image

from streamdither.inverse.gaussian import gaussian
from streamdither.inverse.published.asha import asha
from streamdither.inverse.published.fast_blind import fast_blind
from streamdither.inverse.published.fourier import fourier
from streamdither.inverse.published.freitas import freitas
from streamdither.inverse.published.stenger import stenger
from streamdither.inverse.published.wavelet import wavelet
from streamdither.metrics.psnr import psnr
from streamdither.metrics.similarity import ssim, uiqi

SAMPLE = Path(__file__).parents[2] / "media" / "astronaut.jpg"
SECONDS_EACH = 1.0


def least_seconds(job: Callable[[], object]) -> float:
    job()  # compiles
    times: list[float] = []
    while sum(times) < SECONDS_EACH:
        start = time.thread_time()
        job()
        times.append(time.thread_time() - start)
    return min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("image", nargs="?", type=Path, default=SAMPLE)
    image = Image.open(parser.parse_args().image).convert("L").resize((1920, 1080))
    grey, dots = np.array(image), np.array(image.convert("1").convert("L"))

    methods = gaussian, stenger, freitas, fast_blind, asha, fourier, wavelet
    jobs = {f"`{method.__name__.replace('_', '-')}`": partial(method, dots) for method in methods}
    jobs |= {metric.__name__.upper(): partial(metric, grey, dots) for metric in (psnr, ssim, uiqi)}
    print("| 1080p, one plane | ms | frames a second |\n|---|--:|--:|")
    for name, job in jobs.items():
        seconds = least_seconds(job)
        print(f"| {name} | {seconds * 1000:.1f} | {1 / seconds:.0f} |")


if __name__ == "__main__":
    main()
