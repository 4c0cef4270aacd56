"""Kernels that index by what a stream or a search tells them, with every access checked."""

import os
import subprocess
import sys
from pathlib import Path

CASES = ("carriers/stream/fuzzing.py", "concealment/borders.py")


def test_parsers_and_concealment_stay_inside_their_arrays():
    """numba reads its settings once, on import, so the cases need a process of their own."""
    cases = [Path(__file__).parent / name for name in CASES]
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-x", "-p", "no:cacheprovider", *cases],
        env=os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_OPT": "0"},
        capture_output=True,
        text=True,
        timeout=300,
        check=False,
    )
    assert done.returncode == 0, done.stdout + done.stderr
