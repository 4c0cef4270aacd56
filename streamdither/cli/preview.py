"""`streamdither preview`: any source, through any pipeline, in a window."""

import argparse
from pathlib import Path

from streamdither.cli.flags import add_flags, given_flags
from streamdither.cli.job import add_job_arguments, run_job
from streamdither.errors import StreamditherError
from streamdither.files import shipped
from streamdither.graph.graph import Graph
from streamdither.io.formats import RTP, SDP, format_of
from streamdither.textfile import fold

PREVIEWS = {"pixels": "preview", "stream": "preview-stream"}
LABELS_WITHOUT_CAMERA = ("original", "dithered copy", "damaged", "repaired")


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    parser.epilog = f"In the window, h lists the keys.\n\n{parser.epilog}"
    parser.add_argument(
        "source",
        metavar="SOURCE",
        nargs="?",
        help="camera (the default), camera:NUMBER, camera:NAME, a device's path, pattern,"
        " a file, or a stream's URL",
    )
    shown = parser.add_mutually_exclusive_group()
    shown.add_argument(
        "--carrier", type=fold, choices=PREVIEWS, help="where the copy rides (default pixels)"
    )
    shown.add_argument(
        "--pipeline", metavar="P", help="show this TOML file, or one that ships, such as dither"
    )
    parser.add_argument("--list-cameras", action="store_true", help="list them and their sizes")
    add_flags(parser, command, {"preview": Graph.load(shipped("pipelines")["preview"])})
    add_job_arguments(parser)


def execute(arguments: argparse.Namespace) -> None:
    if arguments.list_cameras:
        _list_cameras()
        return
    from streamdither.live.preview import preview

    run_job(_graph_for(arguments), arguments, "preview", preview)


def _graph_for(arguments: argparse.Namespace) -> Graph:
    from streamdither.live.preview import make_live

    source, ours = arguments.source, shipped("pipelines")
    is_link = format_of(source or "") in (RTP, SDP)
    usual = "repair-stream" if is_link else PREVIEWS[arguments.carrier or "pixels"]
    graph = Graph.load(arguments.pipeline or ours[usual])
    if source is not None and source.isdecimal() and not Path(source).exists():
        source = f"camera:{source}"
    make_live(graph, source)
    has_camera = graph.nodes["source"].type.name not in ("pattern", "playback")
    if usual == "preview" and not (arguments.pipeline or has_camera):
        graph.set("sink.labels", LABELS_WITHOUT_CAMERA)

    # Another pipeline takes a flag if it has the node and the option that the flag stands for.
    targets = Graph.load(ours["preview"]).flags
    for flag, value in given_flags(arguments).items():
        (target,) = targets[flag]
        target = flag if flag in graph.flags else target
        try:
            graph.targets(target)
        except StreamditherError:
            raise StreamditherError(
                f"--{flag} does not apply to this source and pipeline"
            ) from None
        graph.set(target, value)
    return graph


def _list_cameras() -> None:
    from streamdither.live.devices import NO_CAMERA, this_system

    driver = this_system()
    if not (cameras := driver.cameras()):
        raise StreamditherError(NO_CAMERA)
    for camera in cameras:
        sizes = " ".join(driver.sizes(camera)) or "it cannot be opened now"
        print(f"camera:{camera.number}  {camera.name}: {sizes}")
