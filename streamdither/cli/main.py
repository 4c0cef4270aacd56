"""The `streamdither` program: finds the command, runs it, and turns faults into one line."""

import argparse
import gc
import logging
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from types import FrameType
from typing import NoReturn

from streamdither import __version__
from streamdither.cli.console import show_messages
from streamdither.cli.habits import parsed_with_habits
from streamdither.cli.help_text import COMMON_TITLE, HelpFormatter, examples_of
from streamdither.cli.process import loading, prepare_for_frames
from streamdither.errors import StreamditherError, unknown
from streamdither.files import discard_unfinished
from streamdither.plugins import fault_in_plugin, in_force, load_plugin

log = logging.getLogger(__name__)

FAILED, MISUSED, SIGNALLED = 1, 2, 128
# Those that ask a process to end, as a closed terminal or a limit on its time does.
ENDING_NAMES = ("SIGTERM", "SIGHUP", "SIGQUIT", "SIGXCPU", "SIGBREAK")
ENDING_SIGNALS = [getattr(signal, name) for name in ENDING_NAMES if hasattr(signal, name)]
CLEARING_UP = 2  # seconds after one of them in which further ones are ignored

# A command's module has `add_arguments(parser, command)` and `execute(arguments)`, and is
# imported only when that command is asked for.
COMMANDS = {
    "dither": ("transcode", "halftone images and video"),
    "gif": ("gif", "make a small GIF in full colour, within a size if need be"),
    "undither": ("transcode", "turn dithered images and video back into continuous tone"),
    "simulate": ("transcode", "protect, damage and repair a video, and show the result"),
    "protect": ("transcode", "embed a dithered copy in a video"),
    "damage": ("transcode", "send a video through a lossy channel"),
    "repair": ("transcode", "conceal a protected video's damage from its copy"),
    "preview": ("preview", "show a camera, or any source, through a pipeline in a window"),
    "compare": ("compare", "measure one picture or video against another"),
    "experiment": ("experiment", "sweep a pipeline's options over clips, and write a report"),
    "run": ("run", "run a pipeline file"),
    "nodes": ("nodes_help", "list the nodes, or describe one"),
    "warm-up": ("warm_up", "compile the kernels now, as for a container image or a cluster"),
    "completion": ("completion", "print a script that completes commands in a shell"),
}
WITHOUT_PLUGINS = ("warm-up", "completion")  # they run no graph of the user's, and describe none


class Terminated(BaseException):
    """A signal's number, raised in the main thread so that the run unwinds as on Ctrl-C."""


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(MISUSED, f"{self.prog}: {message}; see `{self.prog} --help`\n")


def main() -> NoReturn:
    _on_ending_signals(_terminate)
    prepare_for_frames()
    show_messages()
    try:
        with _naming_plugins():
            status = dispatch(sys.argv[1:])
        sys.stdout.flush()
    except BrokenPipeError:
        status = SIGNALLED + getattr(signal, "SIGPIPE", 13)
    except (StreamditherError, OSError) as error:
        log.error("%s", error)
        status = FAILED
    except MemoryError:
        log.error("out of memory; try a smaller picture")
        status = FAILED
    except (KeyboardInterrupt, Terminated) as stop:
        kept = getattr(stop, "__notes__", ["nothing was written, and existing files are unchanged"])
        log.error("stopped; %s", "; ".join(kept))
        status = SIGNALLED + (stop.args[0] if isinstance(stop, Terminated) else signal.SIGINT)
    if status == 0:
        gc.freeze()  # a last collection would take longer than dithering a photograph does
        sys.exit(0)
    # A thread may still be compiling or decoding, and would crash an orderly shutdown.
    discard_unfinished()
    with suppress(OSError):
        sys.stderr.flush()
    os._exit(status)


def dispatch(words: Sequence[str]) -> int:
    """Run the command that the words name, and return its exit status."""
    if words and words[0] == "help":
        words = [*words[1:2], "--help"] if words[1:2] != ["help"] else ["--help"]
    if not words or words[0].startswith("-"):
        overview = _overview()
        overview.parse_args(words)
        overview.print_help(sys.stderr)
        return MISUSED
    command = words[0]
    if command not in COMMANDS:
        log.error("%s", unknown("command", command, COMMANDS))
        return MISUSED
    # First, since a command's flags and their help take in what plug-ins define.
    if command not in WITHOUT_PLUGINS:
        early = Parser(f"streamdither {command}", add_help=False, allow_abbrev=False)
        _add_plugin_flag(early)
        for path in early.parse_known_args(words[1:])[0].plugin:
            load_plugin(path)
    with loading():
        parser = parser_for(command)
    arguments = parsed_with_habits(parser, words[1:])
    return int(arguments.execute(arguments) or 0)


def parser_for(command: str) -> argparse.ArgumentParser:
    module_name, summary = COMMANDS[command]
    module = import_module(f"streamdither.cli.{module_name}")
    # Abbreviations are off, since a new flag would break the scripts that used them.
    parser = Parser(
        f"streamdither {command}",
        description=summary,
        epilog=examples_of(command),
        formatter_class=HelpFormatter,
        allow_abbrev=False,
    )
    parser._positionals.title, parser._optionals.title = "arguments", COMMON_TITLE
    parser.set_defaults(command=command, execute=module.execute, parsers=_all_parsers)
    module.add_arguments(parser, command)
    if command not in WITHOUT_PLUGINS:
        _add_plugin_flag(parser)
    return parser


def _all_parsers() -> dict[str, argparse.ArgumentParser]:
    return {command: parser_for(command) for command in COMMANDS}


def _add_plugin_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument_group("your own code").add_argument(
        "--plugin",
        action="append",
        default=[],
        metavar="FILE.py",
        help="run this file, for the nodes and concealment methods that it defines",
    )


@contextmanager
def _naming_plugins() -> Iterator[None]:
    """A plug-in's fault is the user's to mend. Any other that is unforeseen keeps its traceback."""
    try:
        yield
    except (Exception, SystemExit) as error:
        is_help = isinstance(error, SystemExit) and not in_force()  # which must stay quick
        if not is_help and (fault := fault_in_plugin(error)):
            raise StreamditherError(fault) from None
        raise


def _overview() -> argparse.ArgumentParser:
    listing = "\n".join(f"  {name:12}{summary}" for name, (_, summary) in COMMANDS.items())
    parser = Parser(
        "streamdither",
        usage="streamdither COMMAND [ARGUMENTS]",
        description="Dither and undither video, and conceal its losses from an embedded copy."
        f"\n\ncommands:\n{listing}",
        epilog="`streamdither help COMMAND` lists a command's flags, with examples.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"streamdither {__version__}")
    return parser


def _on_ending_signals(handler: Callable[[int, FrameType | None], None]) -> None:
    for number in ENDING_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:  # as nohup leaves it
            signal.signal(number, handler)


def _terminate(number: int, _frame: FrameType | None) -> NoReturn:
    # A terminal and its shell each send one, and the second must not cut the clearing up short.
    # A later one must count, as Python drops an exception that is raised in a finaliser.
    deaf_until = time.monotonic() + CLEARING_UP

    def again(number: int, frame: FrameType | None) -> None:
        if time.monotonic() > deaf_until:
            _terminate(number, frame)

    _on_ending_signals(again)
    raise Terminated(number)
