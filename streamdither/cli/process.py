"""Settings of the whole process, which a program may make and a library must not."""

import ctypes
import functools
import gc
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # glibc's mallopt parameters
LARGEST_REUSED_BLOCK = 32 * 2**20  # the most that glibc allows
MOST_SPARE_BYTES = 128 * 2**20


def prepare_for_frames() -> None:
    """Call this before numpy is imported."""
    # Idle BLAS threads spin at start-up, on the cores that the graph is about to need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if platform.libc_ver()[0] == "glibc":
        # Or each frame's memory would go back to the system, and be faulted in again for the next.
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(M_MMAP_THRESHOLD, LARGEST_REUSED_BLOCK)
        mallopt(M_TRIM_THRESHOLD, MOST_SPARE_BYTES)


@contextmanager
def loading() -> Iterator[None]:
    """Modules' many objects live for good, so the garbage collector is kept from visiting them."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@functools.cache  # or a batch would freeze each run's garbage
def import_numba() -> None:
    with loading():
        import_module("numba")
