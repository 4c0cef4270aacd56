"""Measure every concealment from 0 to 70% loss, and draw the plot of docs/concealment.md."""

import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from common import MEDIA, files_in, parser_for, print_head, print_row
from PIL import Image

from streamdither.concealment.nodes import METHODS
from streamdither.graph.graph import Graph

LOSSES = (0, 5, 10, 20, 30, 40, 50, 60, 70)
TABLE_LOSSES = (5, 10, 20, 40, 60, 70)
NOISES = (1, 2, 4)  # standard deviations, in grey levels


def receiver(graph: Graph, methods: tuple[str, ...]) -> None:
    """Replace a simulation's outputs with one measured concealment for each method."""
    for name in ("conceal", "damaged", "repaired", "panels", "sink"):
        del graph.nodes[name]
    for method in methods:
        inputs = ["extract.picture", "inverse-halftone"]
        concealed = graph.add("conceal", inputs=inputs, method=method)
        graph.add("measure", name=method, inputs=["source", concealed], metrics="psnr")


def scores(
    graph: Graph, clip: Path, seconds: float, loss: int, methods: tuple[str, ...]
) -> list[float]:
    receiver(graph, methods)
    for option, value in {
        "source.path": clip,
        "duration": seconds,
        "loss": f"{loss}%",
        "spare": 1,
    }.items():
        graph.set(option, value)
    reports = graph.run().reports
    return [reports[method]["psnr_all"] for method in methods]


def spread_through_jpeg(clip: Path, seconds: float, methods: tuple[str, ...]) -> list[float]:
    """The marked clip's luma PSNR, then each method's PSNR after JPEG at 75 and 20% loss."""
    with tempfile.TemporaryDirectory() as folder:
        sender = Graph.load("protect-spread")
        sender.add("measure", inputs=["source", "embed"], metrics="psnr")
        marked = Path(folder, "marked.avi")
        for option, value in {
            "source.path": clip,
            "duration": seconds,
            "sink.path": marked,
            "quality": 75,
        }.items():
            sender.set(option, value)
        mark = sender.run().reports["measure"]["psnr"]

        graph = Graph.load("simulate-spread")
        for name in ("scale", "halftone", "embed"):
            del graph.nodes[name]
        graph.add("source", name="embed", path=marked)
        return [mark, *scores(graph, clip, seconds, 20, methods)]


def fixed_camera(noise: float, seconds: float) -> list[float]:
    """At 20% loss: `guided`, then the previous frame in an unmarked video."""
    photograph = Image.open(MEDIA / "coffee.jpg").resize((352, 288)).convert("YCbCr")
    luma, *chroma = photograph.split()
    scene = np.concatenate([luma, *(plane.reduce(2) for plane in chroma)], axis=None)
    frames = scene + np.random.default_rng(0).normal(0, noise, (round(30 * seconds), scene.size))
    with tempfile.TemporaryDirectory() as folder:
        clip = Path(folder, "still_cif.yuv")
        np.rint(frames).clip(0, 255).astype(np.uint8).tofile(clip)
        unmarked = Graph()
        unmarked.add("source", path=clip)
        unmarked.add("channel", loss="20%", fill="previous", spare=1)
        unmarked.add("measure", inputs=["source", "channel"], metrics="psnr")
        previous = unmarked.run().reports["measure"]["psnr_all"]
        return [*scores(Graph.load("simulate"), clip, seconds, 20, ("guided",)), previous]


def print_table(corner: str, columns: Iterable[str], rows: dict[str, list[float]]) -> None:
    print_head(corner, columns)
    for name, values in rows.items():
        print_row(name, values, ".1f")
    print()


def plot(curves: dict[str, list[float]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    for method, values in sorted(curves.items(), key=lambda curve: -curve[1][2]):
        style = {"linewidth": 2.5, "color": "black"} if method == "guided" else {"linewidth": 1.2}
        axes.plot(LOSSES, values, label=method, **style)
    axes.set(xlabel="blocks lost, %", ylabel="PSNR of all planes, dB", xlim=(0, LOSSES[-1]))
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper", frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=MEDIA, help="of .mp4 files")
    parser.add_argument("--plot", type=Path, help="write the plot to this PNG file")
    parser.add_argument("--seconds", type=float, default=1.6, help="of each clip")
    arguments = parser.parse_args()
    clips = files_in(arguments.folder, "*.mp4")

    runs = [
        [scores(Graph.load("simulate"), clip, arguments.seconds, loss, METHODS) for loss in LOSSES]
        for clip in clips
    ]
    curves = dict(zip(METHODS, np.mean(runs, axis=0).T.tolist(), strict=True))
    rows = {
        name: [curve[LOSSES.index(loss)] for loss in TABLE_LOSSES] for name, curve in curves.items()
    }
    print_table("PSNR, dB", (f"{loss}%" for loss in TABLE_LOSSES), rows)
    if arguments.plot:
        plot(curves, arguments.plot)
    methods = ("guided", "copy", "motion", "spatial")
    rows = {clip.stem: spread_through_jpeg(clip, arguments.seconds, methods) for clip in clips}
    print_table("clip", ["marked", *methods], rows)
    rows = {str(noise): fixed_camera(noise, arguments.seconds) for noise in NOISES}
    print_table("noise", ["guided", "previous, unmarked"], rows)


if __name__ == "__main__":
    main()
