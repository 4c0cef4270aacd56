"""Make media/loss-sweep.png: the first plot of the `loss-sweep` experiment on the sample."""

import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

MEDIA = Path(__file__).parents[2] / "media"


def main() -> None:
    with TemporaryDirectory() as folder:
        sweep = ["experiment", "loss-sweep", str(MEDIA / "bunny.mp4"), "--out", folder]
        subprocess.run([sys.executable, "-m", "streamdither", *sweep], check=True)
        shutil.copyfile(Path(folder) / "plots" / "psnr.png", MEDIA / "loss-sweep.png")


if __name__ == "__main__":
    main()
