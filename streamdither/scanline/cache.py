"""Compiled kernels on disk.

This stands in for numba's `cache=True`, which raises in a read-only install, misses edits to a
callee in another file, ignores NUMBA_BOUNDSCHECK, and keeps an index that processes race for.
It rests on numba's private names. Where those have changed, kernels compile in every run, which is
slow but never stale.
"""

import functools
import hashlib
import inspect
import logging
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba

from streamdither.errors import StreamditherError
from streamdither.files import PACKAGE, PendingFile

log = logging.getLogger(__name__)

OWN_IMPORT = re.compile(r"^from streamdither\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
CHECKSUM_BYTES = 32

_watchers: list[Callable[[], object]] = []


@contextmanager
def watching_misses(watcher: Callable[[], object]) -> Iterator[None]:
    """Call it, on whichever thread, before each kernel that has to be compiled."""
    _watchers.append(watcher)
    try:
        yield
    finally:
        _watchers.remove(watcher)


def attach_cache(dispatcher: Any) -> None:
    if _fits_dispatchers():
        with suppress(OSError, UnicodeDecodeError):  # a source that cannot be read
            dispatcher._cache = KernelCache(dispatcher.py_func)


class KernelCache:
    """One file for each kernel and signature, valid while it and its sources are unchanged."""

    def __init__(self, function: Callable[..., Any]) -> None:
        sources = frozenset(_files_defining(function))
        # Taken now, since an edit or an upgrade may come between the import and the first call.
        on_disk = all(source.is_file() for source in sources)
        self._source_digest = _digest_of_sources(sources).encode() if on_disk else b""
        self._name = re.sub(r"[<>]", "", f"{function.__module__}.{function.__qualname__}")

    @property
    def cache_path(self) -> Path | None:
        return kernel_folder() if self._source_digest else None

    def load_overload(self, signature: object, context: Any) -> Any:
        with _trying_numba(), suppress(OSError):
            from numba.core.compiler import CompileResult
            from numba.core.runtime import rtsys

            # Stored code needs numba's runtime, but not the compiler that `context.refresh` loads.
            rtsys.initialize(context)
            if file := self._file(signature, context.codegen()):
                stored = file.read_bytes()
                if stored[:CHECKSUM_BYTES] == self._checksum(code := stored[CHECKSUM_BYTES:]):
                    return CompileResult._rebuild(context, *pickle.loads(code))
        _say_once(logging.INFO, "compiling kernels; later runs will reuse them")
        for watcher in _watchers:
            watcher()
        return None

    def save_overload(self, signature: object, compiled: Any) -> None:
        # A full disk costs the next run a compilation, and must not cost this one its result.
        with _trying_numba(), suppress(OSError, StreamditherError):
            from numba.core.serialize import dumps

            file = self._file(signature, compiled.codegen)
            if file and not compiled.library.has_dynamic_globals:
                code = dumps(compiled._reduce())
                with PendingFile(file, force=True) as temporary:
                    temporary.write_bytes(self._checksum(code) + code)

    def flush(self) -> None:
        """Forget every signature, as a dispatcher's `recompile` asks."""
        if folder := self.cache_path:
            for file in folder.glob(f"{self._name}.*.kernel"):
                file.unlink(missing_ok=True)

    def _checksum(self, code: bytes) -> bytes:
        return hashlib.sha256(self._source_digest + code).digest()

    def _file(self, signature: object, codegen: Any) -> Path | None:
        if (folder := self.cache_path) is None:
            return None
        toolchain = (sys.version_info[:2], numba.__version__, numba.config.BOUNDSCHECK)
        if level := os.environ.get("NUMBA_OPT"):  # unoptimised code must not serve other runs
            signature = signature, level
        variant = _digest(repr((signature, codegen.magic_tuple(), toolchain)).encode())
        return folder / f"{self._name}.{variant}.kernel"


@functools.cache
def _fits_dispatchers() -> bool:
    """Whether a dispatcher still keeps its cache where we put ours, and calls it as we expect."""
    with _trying_numba():
        theirs = type(numba.njit(lambda: None)._cache)
        for name in ("load_overload", "save_overload", "flush"):
            arguments = inspect.signature(getattr(theirs, name)).parameters
            inspect.signature(getattr(KernelCache, name)).bind(*arguments)
        return True
    return False


@contextmanager
def _trying_numba() -> Iterator[None]:
    try:
        yield
    except Exception:
        log.debug("the kernel cache failed", exc_info=True)
        _say_once(
            logging.WARNING,
            f"kernels cannot be kept with numba {numba.__version__}, so every run compiles them;"
            " upgrade streamdither, or install an older numba",
        )


@functools.cache
def _say_once(level: int, message: str) -> None:
    log.log(level, message)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _files_defining(function: Callable[..., Any]) -> Iterator[Path]:
    """The function's file, and those of the kernels that a factory handed it."""
    yield Path(function.__code__.co_filename)
    for cell in function.__closure__ or ():
        callee = getattr(cell.cell_contents, "py_func", cell.cell_contents)
        if inspect.isfunction(callee):
            yield from _files_defining(callee)


@functools.cache
def _digest_of_sources(sources: frozenset[Path]) -> str:
    """Covers the files and all of ours that they import, as callees and constants are baked in."""
    found, waiting = set(), list(sources)
    while waiting:
        if (path := waiting.pop()) not in found and path != Path(__file__):
            found.add(path)
            waiting += _read_module(path)[1]
    return _digest("".join(sorted(_read_module(path)[0] for path in found)).encode())


@functools.cache
def _read_module(path: Path) -> tuple[str, list[Path]]:
    """A module's digest, and the files of ours that it imports."""
    text = path.read_text(encoding="utf-8")
    imported = []
    for module, names in OWN_IMPORT.findall(text):
        home = PACKAGE.joinpath(*module.split("."))
        if home.is_dir():
            imported += [home / f"{name}.py" for name in re.findall(r"\w+", names)]
        else:
            imported.append(home.with_suffix(".py"))
    return _digest(text.encode()), [file for file in imported if file.is_file()]


@functools.cache
def kernel_folder() -> Path | None:
    """Where compiled kernels are kept, if anywhere."""
    for folder in _candidate_folders():
        with suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # What we load from here runs as code, so no other user may have put it there.
            if not hasattr(os, "getuid") or folder.lstat().st_uid == os.getuid():
                tempfile.TemporaryFile(dir=folder).close()
                return folder
    return None


def _candidate_folders() -> Iterator[Path]:
    install = f"streamdither-{_digest(os.fsencode(PACKAGE))}"
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR, install)
    yield PACKAGE / "__pycache__" / "kernels"
    with suppress(RuntimeError):  # no home folder
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", install)
    with suppress(OSError):  # no temporary folder
        yield Path(tempfile.gettempdir(), f"{install}-{getattr(os, 'getuid', int)()}")
