"""`streamdither experiment`: from a grid of settings to a folder of results."""

import argparse
import logging
from collections import Counter
from pathlib import Path

from streamdither.cli import console
from streamdither.cli.endpoints import add_raw_arguments, raw_settings
from streamdither.cli.workers import add_worker_arguments
from streamdither.errors import StreamditherError
from streamdither.experiment.definition import METRICS, Experiment, read_metrics, read_seeds
from streamdither.experiment.folder import Folder
from streamdither.experiment.plan import SweepPlan
from streamdither.experiment.recipe import Recipe
from streamdither.experiment.rehearsal import rehearse
from streamdither.experiment.report.worst import worst_frames
from streamdither.experiment.results import Results
from streamdither.experiment.sheets import write_sheets
from streamdither.experiment.sweep import sweep, unfinished
from streamdither.files import shipped
from streamdither.parallel.workers import open_executor

log = logging.getLogger(__name__)

MOST_CAUSES_TOLD = 5


def add_arguments(parser: argparse.ArgumentParser, _command: str) -> None:
    ours = ", ".join(shipped("experiments"))
    parser.add_argument("experiment", metavar="EXPERIMENT", help=f"a TOML file, or one of: {ours}")
    parser.add_argument(
        "clips",
        metavar="CLIP",
        nargs="*",
        type=Path,
        help="videos or images, in place of the file's",
    )
    parser.add_argument(
        "--out", metavar="DIR", type=Path, help="the folder for the results; a sweep there resumes"
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="OPTION=VALUE",
        help="give NODE.OPTION or a pipeline's flag one value in all runs; empty for its default",
    )
    parser.add_argument(
        "--grid",
        action="append",
        default=[],
        metavar="OPTION=A,B,...",
        help="try these values, in place of any that the file gives",
    )
    parser.add_argument("--seeds", metavar="N", help="use the seeds 0 to N-1")
    parser.add_argument(
        "--metrics", metavar="A,B,...", help=f"{METRICS.accepts}; in place of the file's"
    )
    add_raw_arguments(parser)
    add_worker_arguments(parser, "worker processes, of one core each (default: one for each core)")
    parser.add_argument(
        "--dry-run", action="store_true", help="try a frame of each clip, and count the runs"
    )
    parser.add_argument("--force", action="store_true", help="use a folder that holds other things")
    parser.add_argument("--quiet", action="store_true", help="print only warnings and errors")


def execute(arguments: argparse.Namespace) -> int:
    if arguments.quiet:
        console.hush()
    if not (arguments.out or arguments.dry_run):
        raise StreamditherError("name a folder for the results with --out DIR")
    plan = SweepPlan(_experiment(arguments))
    recipes = [run.recipe for run in plan.runs]
    tally = plan.experiment.synopsis()
    if arguments.out:
        folder = Folder(arguments.out, plan, force=arguments.force)
        missing = {recipe.key for recipe in unfinished(recipes, folder)}
        if finished := sum(recipe.key not in missing for recipe in recipes):
            tally += f"; {finished:,} are done"
    if excerpt := plan.experiment.excerpt():
        log.info("%s", excerpt)
    if doubt := plan.doubt():
        log.warning("%s", doubt)
    if arguments.dry_run:
        rehearse(plan)
        print(tally)
        return 0
    try:
        results = _run(plan, folder, arguments, tally)
    except BaseException as stop:
        stop.add_note(f"the finished runs are kept in {folder.path}; the same command resumes")
        raise
    return _tell(results)


def _experiment(arguments: argparse.Namespace) -> Experiment:
    experiment = Experiment.load(arguments.experiment)
    experiment.clips = arguments.clips or experiment.clips
    if arguments.seeds is not None:
        experiment.seeds = read_seeds(arguments.seeds)
    if arguments.metrics is not None:
        experiment.metrics = read_metrics(arguments.metrics)
    for flag, written in raw_settings(arguments).items():
        experiment.fix(f"source.{flag}", written)
    for option, values in map(_split, arguments.grid):
        experiment.vary(option, [value.strip() for value in values.split(",")])
    for option, value in map(_split, arguments.set):
        experiment.fix(option, value or None)
    return experiment


def _split(setting: str) -> tuple[str, str]:
    option, equals, value = setting.partition("=")
    if not equals:
        raise StreamditherError(f"{setting} has no value; write OPTION=VALUE")
    return option, value


def _run(plan: SweepPlan, folder: Folder, arguments: argparse.Namespace, tally: str) -> Results:
    from streamdither.experiment.report.page import Report

    def complete(recipes: list[Recipe], label: str) -> dict[str, str]:
        with console.progress_bar(label, "run") as progress:
            return sweep(unfinished(recipes, folder), folder, executor, progress)

    with open_executor(arguments.jobs, arguments.scheduler) as executor:
        folder.begin()
        log.info("%s", tally)
        failures = complete([run.recipe for run in plan.runs], plan.experiment.name)
        results = Results(plan, folder, failures)
        write_sheets(results)
        worst = worst_frames(results)
        stills = [view.recipe for frame in worst for view in frame.views]
        for cause in set(complete(stills, "worst frames").values()):
            log.warning("some of the worst frames cannot be shown: %s", cause)
        Report(results, worst, executor).write()
    return results


def _tell(results: Results) -> int:
    """Say what came of it, and return the exit status."""
    keys = (run.recipe.key for run in results.plan.runs)
    causes = Counter(results.failures[key] for key in keys if key in results.failures)
    for cause, runs in causes.most_common(MOST_CAUSES_TOLD):
        log.error("%d of %d runs failed: %s", runs, len(results.rows), cause)
    if caveat := results.caveat():
        log.warning("%s", caveat)
    log.info("wrote results.csv and report.html in %s", results.folder.path)
    return int(bool(causes))
