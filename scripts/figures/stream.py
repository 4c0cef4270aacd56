"""Make media/stream.jpg: the frame of `simulate` in which plain H.264 is at its worst."""

import argparse
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

import av

from streamdither.graph.graph import Graph

MEDIA = Path(__file__).parents[2] / "media"
SETTINGS = {"bitrate": "1M", "loss": "10%", "burst": 2, "damaged.per-frame": True}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", nargs="?", default=str(MEDIA / "bunny.mp4"))
    parser.add_argument("--out", type=Path, default=MEDIA, help="the folder to write in")
    given = parser.parse_args()
    with TemporaryDirectory() as folder:
        panels = Path(folder) / "panels.mkv"
        graph = Graph.load("simulate-stream")
        ends = {"source.path": given.clip, "sink.path": panels}
        for option, value in (SETTINGS | ends).items():
            graph.set(option, value)
        reports = graph.run().reports
        scores = reports["damaged"]["per_frame"]["psnr"]
        worst = scores.index(min(scores))
        with av.open(str(panels)) as container:
            frame = next(islice(container.decode(video=0), worst, None))
            frame.to_image().save(given.out / "stream.jpg", quality=85, optimize=True)
    print(f"frame {worst}; over the clip, luma PSNR in dB:")
    print({name: round(reports[name]["psnr"], 1) for name in ("damaged", "repaired")})


if __name__ == "__main__":
    main()
