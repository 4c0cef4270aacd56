"""`streamdither completion`: a static script, so that pressing Tab never starts Python."""

import argparse
from importlib.util import find_spec

from streamdither.errors import StreamditherError

FILE_ARGUMENTS = {"IN", "OUT", "A", "B", "CLIP", "SOURCE", "PIPELINE", "EXPERIMENT", "DIR"}


def add_arguments(parser: argparse.ArgumentParser, _command: str) -> None:
    parser.add_argument("shell", metavar="SHELL", choices=("bash", "zsh"), help="bash or zsh")


def execute(arguments: argparse.Namespace) -> None:
    if not find_spec("shtab"):
        raise StreamditherError("completion needs shtab; pip install 'streamdither[completion]'")
    import shtab

    whole = argparse.ArgumentParser("streamdither")
    commands = whole.add_subparsers()
    for name, parser in arguments.parsers().items():
        for action in parser._actions:
            if action.metavar in FILE_ARGUMENTS or str(action.metavar).startswith("FILE"):
                vars(action)["complete"] = shtab.FILE
            action.choices = action.choices or getattr(action, "suggestions", None) or None
        commands.add_parser(name, parents=[parser], help=parser.description, add_help=False)
    print(shtab.complete(whole, arguments.shell))
