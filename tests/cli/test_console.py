import subprocess
import sys


def test_a_fault_stays_one_line_where_processes_are_spawned():
    """As on macOS, and from Python 3.14 on Linux too."""
    program = (
        "import multiprocessing; multiprocessing.set_start_method('spawn');"
        "from streamdither.cli.main import main; main()"
    )
    line = [sys.executable, "-c", program, "dither", "missing.mp4", "out.mp4"]
    [message] = subprocess.run(line, capture_output=True, text=True).stderr.splitlines()
    assert "missing.mp4" in message
