"""Processor time of each stage of `simulate`, for both watermarks and several losses.

The clip is scaled to --size first. One that was filmed at that size is the harder test.
"""

import tempfile
from pathlib import Path

from common import SAMPLE_CLIP, parser_for, print_head, print_row, size

from streamdither.graph.graph import Graph

STAGES = ("scale", "halftone", "embed", "extract", "inverse-halftone", "conceal")
# Pipeline, loss, and seconds of the clip to use.
RUNS = (
    ("simulate", "0%", 2),
    ("simulate", "10%", 2),
    ("simulate", "40%", 2),
    ("simulate-spread", "10%", 0.8),
)


def enlarge(clip: Path, out: Path, width: int, height: int) -> None:
    graph = Graph()
    graph.add("source", path=clip, duration=2, format="yuv420")
    graph.add("scale", width=width, height=height)
    graph.add("sink", path=out)
    graph.run()


def milliseconds(pipeline: str, clip: Path, loss: str, seconds: float, repeats: int) -> list[float]:
    graph = Graph.load(pipeline)
    del graph.nodes["panels"], graph.nodes["sink"]
    for option, value in {"source.path": clip, "loss": loss, "duration": seconds}.items():
        graph.set(option, value)
    results = [graph.run() for _ in range(repeats)]
    return [
        min(1000 * each.node_seconds[stage] / each.frames for each in results) for stage in STAGES
    ]


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("clip", nargs="?", type=Path, default=SAMPLE_CLIP)
    parser.add_argument("--size", type=size, default=(1920, 1080))
    parser.add_argument("--repeats", type=int, default=3, help="the first also compiles")
    given = parser.parse_args()
    print_head("ms a frame", STAGES)
    with tempfile.TemporaryDirectory() as folder:
        clip = Path(folder, "scaled.y4m")
        enlarge(given.clip, clip, *given.size)
        for pipeline, loss, seconds in RUNS:
            times = milliseconds(pipeline, clip, loss, seconds, given.repeats)
            print_row(f"`{pipeline}`, {loss} loss", times, ".1f")


if __name__ == "__main__":
    main()
