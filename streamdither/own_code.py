"""Finds the files that a user's module is made of, so that an edit to any of them is noticed."""

import ast
import hashlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

OURS = __name__.partition(".")[0]


def neighbours_imported(source: bytes, folder: Path) -> dict[str, list[Path]]:
    """The files of each module or package in `folder` that the source imports, however deeply.

    The text is read and not run, so imports inside functions count too.
    """
    found: dict[str, list[Path]] = {}
    unread = [source]
    while unread:
        for name in sorted(set(_imported_names(unread.pop())) - {OURS, *found}):
            if files := files_of(name, folder):
                found[name] = files
                unread += (file.read_bytes() for file in files)
    return found


def files_of(name: str, folder: Path) -> list[Path]:
    """Those of a top-level module or package, if it lies in the folder."""
    module = folder / f"{name}.py"
    return [module] if module.is_file() else sorted((folder / name).rglob("*.py"))


def digest_of(source: bytes, modules: dict[str, list[Path]]) -> str:
    """It follows the contents and not the folder, so that the files may move."""
    texts = [source, *(file.read_bytes() for name in sorted(modules) for file in modules[name])]
    return hashlib.sha256(b"\0".join(texts)).hexdigest()


def _imported_names(source: bytes) -> Iterator[str]:
    with suppress(SyntaxError, ValueError):  # running it will say so, with the line
        for statement in ast.walk(ast.parse(source)):
            if isinstance(statement, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in statement.names)
            elif isinstance(statement, ast.ImportFrom) and statement.module and not statement.level:
                yield statement.module.partition(".")[0]
