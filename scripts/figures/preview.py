"""Take the screenshot of the preview that docs/live.md shows. It needs xdotool.

xvfb-run -s "-screen 0 1400x900x24" python scripts/figures/preview.py
"""

import argparse
import subprocess
import sys
import time
from pathlib import Path

from PIL import ImageGrab

MEDIA = Path(__file__).parents[2] / "media"


def xdotool(*words: str) -> str:
    find = ["xdotool", "search", "--sync", "--onlyvisible", "--name", "^streamdither$"]
    return subprocess.run([*find, *words], check=True, capture_output=True, text=True).stdout


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", nargs="?", default=str(MEDIA / "bunny.mp4"))
    parser.add_argument("--out", type=Path, default=MEDIA, help="the folder to write in")
    parser.add_argument("--seconds", type=float, default=3, help="to let it play first")
    given = parser.parse_args()
    line = [sys.executable, "-m", "streamdither", "preview", given.clip]
    # Few levels, so that the dots can be seen in print.
    line += ["--room", "960x640", "--set", "halftone.levels=8"]
    subprocess.run([*line, "--frames", "30"], check=True)  # compiles
    with subprocess.Popen(line) as preview:
        xdotool("mousemove", "--window", "%1", "5", "5")
        time.sleep(given.seconds)
        facts = xdotool("getwindowgeometry", "--shell").split()[1:5]
        left, top, width, height = (int(fact.partition("=")[2]) for fact in facts)
        picture = ImageGrab.grab((left, top, left + width, top + height))
        subprocess.run(["xdotool", "key", "q"], check=True)
        preview.wait()
    picture.save(given.out / "preview.jpg", quality=85, optimize=True)


if __name__ == "__main__":
    main()
