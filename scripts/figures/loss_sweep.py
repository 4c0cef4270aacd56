"""Make media/loss-sweep.png: the first plot of the `loss-sweep` experiment on the sample.

Further flags, such as `--seeds 1`, go to `experiment`.
"""

import argparse
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

MEDIA = Path(__file__).parents[2] / "media"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", nargs="?", default=str(MEDIA / "bunny.mp4"))
    parser.add_argument("--out", type=Path, default=MEDIA, help="the folder to write in")
    given, flags = parser.parse_known_args()
    with TemporaryDirectory() as folder:
        sweep = ["experiment", "loss-sweep", given.clip, "--out", folder, *flags]
        subprocess.run([sys.executable, "-m", "streamdither", *sweep], check=True)
        shutil.copyfile(Path(folder) / "plots" / "psnr.png", given.out / "loss-sweep.png")


if __name__ == "__main__":
    main()
