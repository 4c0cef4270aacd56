"""What all commands that run one graph share: the common flags, the bar and the report."""

import argparse
import json
import logging
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from streamdither.cli import console
from streamdither.cli.flags import apply_settings
from streamdither.cli.process import import_numba
from streamdither.cli.workers import whole_number
from streamdither.cores import at_most
from streamdither.errors import StreamditherError, blaming
from streamdither.files import PendingFile
from streamdither.graph.graph import THREADS, Graph
from streamdither.graph.runner import Progress, Result
from streamdither.io.nodes import DEPTH, DEPTH_LOST
from streamdither.metrics.nodes import Measure
from streamdither.parallel.warming import compiling_ahead

log = logging.getLogger(__name__)

REPORT_VERSION = 1


def add_job_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("for any run")
    group.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NODE.OPTION=VALUE",
        help="set any option of any node; `streamdither nodes` lists them",
    )
    group.add_argument("--force", action="store_true", help="replace outputs that exist; also -y")
    group.add_argument(
        "--threads",
        metavar="N",
        type=whole_number(THREADS),
        help=f"{THREADS.help} (default: one for each core)",
    )
    group.add_argument("--report", metavar="FILE.json", type=Path, help="write the run's figures")
    group.add_argument("--stats", action="store_true", help="print each node's time")
    group.add_argument("--quiet", action="store_true", help="print only warnings and errors")


def prepare(graph: Graph, arguments: argparse.Namespace) -> None:
    """Apply the common flags."""
    if arguments.quiet:
        console.hush()
    for node in graph.nodes.values():
        if arguments.force and "force" in node.type.options():
            node.settings["force"] = True
    apply_settings(graph, arguments.set)


def run_job(
    graph: Graph,
    arguments: argparse.Namespace,
    label: str,
    run: Callable[[Graph, Progress], Result] = Graph.run,
) -> Result:
    """Run a graph under a progress bar, and tell the user what came of it."""
    prepare(graph, arguments)
    import_numba()
    with ExitStack() as stack:
        stack.enter_context(at_most(arguments.threads))
        # Claimed first, so that a report that cannot be written costs no run.
        report = arguments.report and stack.enter_context(_claim_report(graph, arguments))
        with (
            console.progress_bar(label) as progress,
            compiling_ahead(graph),
            console.kernel_count(),
        ):
            result = run(graph, progress)
        if report:
            with blaming(f"cannot write {arguments.report}"):
                report.write_text(report_text(result), encoding="utf-8")
    is_measured = any(node.type is Measure for node in graph.nodes.values())
    if is_measured and any(DEPTH in report for report in result.reports.values()):
        log.warning(DEPTH_LOST)
    if arguments.stats:
        console.show_stats(result)
    return result


def report_text(result: Result) -> str:
    contents = {
        "version": REPORT_VERSION,
        "frames": result.frames,
        "seconds": result.seconds,
        "nodes": result.reports,
    }
    return json.dumps(contents, indent=2) + "\n"


def _claim_report(graph: Graph, arguments: argparse.Namespace) -> PendingFile:
    for node in graph.nodes.values():
        for name, value in node.settings.items():
            if (
                node.type.option(name).locate
                and Path(str(value)).resolve() == arguments.report.resolve()
            ):
                raise StreamditherError(
                    f"{arguments.report} is {node.name}'s {name} too; give the report another name"
                )
    return PendingFile(arguments.report, force=arguments.force)
