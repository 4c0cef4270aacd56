"""The commands that take IN to OUT through a file in `pipelines/`."""

import argparse
import logging
from pathlib import Path

from streamdither.cli import console
from streamdither.cli.batch import is_batch, run_batch
from streamdither.cli.carriers import CARRIERS, likely_carriers, warn_if_the_copy_would_be_lost
from streamdither.cli.endpoints import add_link_arguments, add_raw_arguments, attach
from streamdither.cli.flags import add_flags, given_flags
from streamdither.cli.job import add_job_arguments, run_job
from streamdither.cli.workers import add_worker_arguments
from streamdither.errors import StreamditherError
from streamdither.files import shipped
from streamdither.graph.graph import Graph
from streamdither.graph.runner import Progress, Result
from streamdither.io.nodes import Source
from streamdither.textfile import fold

log = logging.getLogger(__name__)

BATCH_COMMANDS = ("dither", "undither")
SENDING_COMMANDS = ("simulate", "protect")
LINK_COMMANDS = ("protect", "damage", "repair")
# With the stream carrier, `simulate` sends two streams, and its nodes' names do not tell which.
TWO_STREAMS = {
    "plain-channel": "plain H.264 at the same rate",
    "channel": "protected H.264",
    "damaged": "plain H.264, damaged",
    "repaired": "protected H.264, repaired",
}


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    takes_many = command in BATCH_COMMANDS
    parser.add_argument(
        "inputs",
        metavar="IN",
        nargs="+" if takes_many else 1,
        help="a video, an image, a folder of images, - for Y4M on standard input,"
        " `camera`, `pattern` or a stream's URL",
    )
    parser.add_argument(
        "output",
        metavar="OUT",
        help="a file, whose extension picks the format, - for Y4M, `window`, rtp:// or udp://"
        + "; a folder, for several inputs" * takes_many,
    )
    if command in SENDING_COMMANDS:
        parser.add_argument(
            "--carrier",
            type=fold,
            choices=CARRIERS,
            help="where the copy rides (default pixels, unless OUT or a flag needs another)",
        )
    graphs = {carrier: Graph.load(file) for carrier, file in _pipelines(command).items()}
    add_flags(parser, command, graphs)
    if takes_many:
        many = parser.add_argument_group("for many files, or a long one")
        many.add_argument("--extension", help="the format of the files written into a folder")
        add_worker_arguments(many, "cut a long video at its keyframes, and use this many processes")
    add_raw_arguments(parser, taken={flag for graph in graphs.values() for flag in graph.flags})
    if command in LINK_COMMANDS:
        add_link_arguments(parser)
    add_job_arguments(parser)


def execute(arguments: argparse.Namespace) -> int:
    def run(graph: Graph, progress: Progress) -> Result:
        takes_workers = arguments.command in BATCH_COMMANDS
        if not takes_workers or (arguments.jobs is None and arguments.scheduler is None):
            return graph.run(progress)
        from streamdither.parallel.chunks import run_in_chunks

        return run_in_chunks(graph, progress, jobs=arguments.jobs, scheduler=arguments.scheduler)

    def convert(source: str, sink: str) -> None:
        graph = _graph_for(arguments, source, sink)
        attach(graph, source, sink, arguments)
        if arguments.command == "damage" and graph.node("source").type is Source:
            warn_if_the_copy_would_be_lost(source, sink)
        result = run_job(graph, arguments, Path(sink).name, run)
        console.show_result(result, graph, TWO_STREAMS if "plain-channel" in graph.nodes else None)

    if arguments.command in BATCH_COMMANDS and is_batch(arguments.inputs, arguments.output):
        if arguments.report:
            raise StreamditherError("--report describes one run; give one input and one output")
        return run_batch(arguments.inputs, Path(arguments.output), arguments.extension, convert)
    extension = getattr(arguments, "extension", None)
    if extension and not arguments.output.lower().endswith(extension.lower()):
        log.warning("--extension applies only to a folder; the name of OUT picks its format")
    convert(arguments.inputs[0], arguments.output)
    return 0


def _pipelines(command: str) -> dict[str, Path]:
    """The command's files by carrier: `protect.toml`, then `protect-stream.toml` and its like."""
    files = shipped("pipelines")
    names = {carrier: f"{command}-{carrier}" for carrier in CARRIERS} | {CARRIERS[0]: command}
    return {carrier: files[name] for carrier, name in names.items() if name in files}


def _graph_for(arguments: argparse.Namespace, source: str, sink: str) -> Graph:
    """The likeliest pipeline that takes all the flags given, with those flags set."""
    chosen = getattr(arguments, "carrier", None)
    files, flags = _pipelines(arguments.command), given_flags(arguments)
    carriers = [chosen] if chosen else likely_carriers(arguments.command, source, sink)
    faults = []
    for carrier in (carrier for carrier in carriers if carrier in files):
        graph = Graph.load(files[carrier])
        try:
            for flag, value in flags.items():
                if flag not in graph.flags:
                    raise StreamditherError(f"--{flag} does not apply to the {carrier} carrier")
                graph.set(flag, value)
        except StreamditherError as fault:
            faults.append((len(flags.keys() - graph.flags.keys()), fault))
        else:
            return graph
    raise min(faults, key=lambda pair: pair[0])[1]
