"""Make media/demo.gif: the stages of `simulate` on the sample, encoded by `gif`."""

import argparse
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

MEDIA = Path(__file__).parents[2] / "media"


def run(*arguments: object) -> None:
    subprocess.run([sys.executable, "-m", "streamdither", *map(str, arguments)], check=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", nargs="?", default=str(MEDIA / "bunny.mp4"))
    parser.add_argument("--out", type=Path, default=MEDIA, help="the folder to write in")
    parser.add_argument("--width", type=int, default=640)
    given = parser.parse_args()
    with TemporaryDirectory() as folder:
        stages = Path(folder, "stages.y4m")
        flags = "--loss", "10%", "--levels", 4, "--duration", 1.2
        run("simulate", given.clip, stages, *flags)
        flags = "--width", given.width, "--max-size", "2M", "--force"
        run("gif", stages, given.out / "demo.gif", *flags)


if __name__ == "__main__":
    main()
