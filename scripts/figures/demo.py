"""Make media/demo.gif: the stages of `simulate` on the sample, encoded by `gif`."""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

MEDIA = Path(__file__).parents[2] / "media"


def run(*arguments: object) -> None:
    subprocess.run([sys.executable, "-m", "streamdither", *map(str, arguments)], check=True)


def main() -> None:
    with TemporaryDirectory() as folder:
        stages = Path(folder, "stages.y4m")
        flags = "--loss", "10%", "--levels", 4, "--duration", 1.2
        run("simulate", MEDIA / "bunny.mp4", stages, *flags)
        run("gif", stages, MEDIA / "demo.gif", "--width", 640, "--max-size", "2M", "--force")


if __name__ == "__main__":
    main()
