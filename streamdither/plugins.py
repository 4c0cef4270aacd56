"""Plug-in files: plain Python files that define nodes and concealment methods."""

import sys
import sysconfig
import threading
import traceback
from collections.abc import Container, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import TypeVar

from streamdither.errors import StreamditherError, blaming
from streamdither.own_code import OURS, digest_of, files_of, neighbours_imported
from streamdither.textfile import fold

Base = TypeVar("Base")

MODULE_PREFIX = "streamdither_plugin_"
LARGEST_FILE = 2**24


@dataclass(frozen=True)
class PluginFile:
    """It holds its own text, so a worker runs what was loaded, whatever is edited meanwhile."""

    path: Path
    source: bytes
    digest: str  # of the text, and of the modules beside it that it imports

    @property
    def module_name(self) -> str:
        """Each version has its own, since a cluster's workers outlive many."""
        return MODULE_PREFIX + self.digest[:16]

    def code(self) -> "PluginCode":
        return PluginCode(self.path.name, _stated_version(self.module_name), self.digest)

    def classes(self) -> list[type]:
        """Those that it defines or imports, that have a name and build on one of ours."""
        members = vars(sys.modules[self.module_name]).values()
        return [
            member
            for member in dict.fromkeys(each for each in members if isinstance(each, type))
            if isinstance(vars(member).get("name"), str)
            and not is_ours(member)
            and any(map(is_ours, member.__mro__))
        ]


@dataclass(frozen=True)
class PluginCode:
    """Which code a class came from, for results that must not outlive it."""

    name: str  # of the file or the package
    version: str | None
    sha256: str


_loaded: dict[Path, PluginFile] = {}
_of_this_task: ContextVar[tuple[PluginFile, ...] | None] = ContextVar("plugins", default=None)
_neighbours: set[str] = set()  # the modules that plug-ins import from their own folders
_folders: set[str] = set()
_running = threading.RLock()


def load_plugin(path: str | Path) -> None:
    """Run a Python file, and make its nodes and concealment methods known by their names.

    Loading it again after an edit replaces them.
    """
    file = Path(path).resolve()
    with blaming(f"cannot load the plug-in {path}"):
        if file.exists() and not (file.is_file() and file.stat().st_size <= LARGEST_FILE):
            raise StreamditherError("it is not a Python file")
        source = file.read_bytes()
        digest = digest_of(source, neighbours_imported(source, file.parent))
    plugin = PluginFile(file, source, digest)
    _run(plugin)
    if not plugin.classes():
        raise StreamditherError(
            f"the plug-in {path} defines no node and no concealment method;"
            ' give its class a line such as name = "mine"'
        )
    _loaded[file] = plugin


def in_force() -> tuple[PluginFile, ...]:
    of_task = _of_this_task.get()
    return tuple(_loaded.values()) if of_task is None else of_task


@contextmanager
def bringing(plugins: Iterable[PluginFile]) -> Iterator[None]:
    """For one task in a worker, whose other threads may be serving somebody else."""
    token = _of_this_task.set(tuple(plugins))
    try:
        for plugin in in_force():
            _run(plugin)
        yield
    finally:
        _of_this_task.reset(token)


def defined(base: type[Base], taken: Container[str] = ()) -> dict[str, type[Base]]:
    """The plug-ins' subclasses of `base`, by name. None may have a name that is `taken`."""
    found: dict[str, type[Base]] = {}
    for plugin in in_force():
        for member in plugin.classes():
            if issubclass(member, base):
                name = name_of(member)
                if name in taken or found.setdefault(name, member) is not member:
                    raise StreamditherError(
                        f"{plugin.path}: the name {name!r} is taken; give {member.__name__} another"
                    )
    return found


def code_of(member: type) -> list[PluginCode]:
    """That of the class and its bases, where they are not ours."""
    if is_ours(member):
        return []
    found = [plugin.code() for plugin in in_force() if member in plugin.classes()]
    for base in member.__mro__:
        top = base.__module__.partition(".")[0]
        if top == OURS or top in sys.stdlib_module_names:
            continue
        if plugin := next((each for each in in_force() if each.module_name == top), None):
            found.append(plugin.code())
        elif file := getattr(sys.modules.get(base.__module__), "__file__", None):
            found.append(_code_of_package(sys.modules[top], base.__module__, Path(file)))
    return list(dict.fromkeys(found))


@cache  # by the module itself, which is another after a plug-in's neighbours are imported afresh
def _code_of_package(package: ModuleType, module: str, file: Path) -> PluginCode:
    from importlib.metadata import packages_distributions, version

    name = package.__name__
    folder = file.resolve().parents[module.count(".") + (file.stem == "__init__")]
    files = {name: files_of(name, folder) or [file]}
    if folder not in (Path(sysconfig.get_path(kind)).resolve() for kind in ("purelib", "platlib")):
        files |= neighbours_imported(f"import {name}".encode(), folder)
    installed = next(map(version, packages_distributions().get(name, ())), None)
    return PluginCode(name, _stated_version(name) or installed, digest_of(b"", files))


def _stated_version(module: str) -> str | None:
    stated = getattr(sys.modules[module], "__version__", None)
    return None if stated is None else str(stated)


def name_of(member: type) -> str:
    return fold(vars(member)["name"])


def is_ours(member: type) -> bool:
    return member.__module__.partition(".")[0] == OURS


def fault_in_plugin(error: BaseException) -> str | None:
    """One line with the file and the line, if a plug-in's code led to the error or its causes."""
    from importlib.metadata import entry_points

    installed = entry_points()
    groups = (group for group in installed.groups if group.startswith(f"{OURS}."))
    entries = (entry for group in groups for entry in installed.select(group=group))
    foreign = (_neighbours | {entry.module.partition(".")[0] for entry in entries}) - {OURS}
    cause: BaseException | None = error
    while cause is not None:
        for frame, line in reversed(list(traceback.walk_tb(cause.__traceback__))):
            module = str(frame.f_globals.get("__name__")).partition(".")[0]
            if module.startswith(MODULE_PREFIX) or module in foreign:
                return f"{frame.f_code.co_filename}, line {line}: {in_one_line(cause)}"
        cause = cause.__cause__
    return None


def in_one_line(error: BaseException) -> str:
    message = " ".join(str(error).split())
    if isinstance(error, StreamditherError):
        return message
    return f"{type(error).__name__}: {message}".removesuffix(": ")


def _run(plugin: PluginFile) -> None:
    with _running:
        if plugin.module_name in sys.modules:
            return
        _offer_neighbours(plugin)
        module = sys.modules[plugin.module_name] = ModuleType(plugin.module_name)
        module.__file__ = str(plugin.path)
        try:
            exec(compile(plugin.source, plugin.path, "exec", dont_inherit=True), vars(module))
        except BaseException as error:
            del sys.modules[plugin.module_name]
            if not isinstance(error, Exception | SystemExit):
                raise
            raise StreamditherError(_fault_in_loading(plugin, error)) from None


def _fault_in_loading(plugin: PluginFile, error: BaseException) -> str:
    if isinstance(error, SyntaxError) and error.lineno:
        return f"{error.filename}, line {error.lineno}: {type(error).__name__}: {error.msg}"
    return fault_in_plugin(error) or f"{plugin.path}: {in_one_line(error)}"


def _offer_neighbours(plugin: PluginFile) -> None:
    """Let it import the modules beside it, as they are now and not as an earlier one saw them."""
    folder = plugin.path.parent
    neighbours = neighbours_imported(plugin.source, folder)
    if digest_of(plugin.source, neighbours) != plugin.digest:
        raise StreamditherError(
            f"the modules that {plugin.path} imports from its folder have changed since it was"
            " loaded, or this worker does not see them"
        )
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] in neighbours:
            homes = Path(getattr(module, "__file__", None) or "").parents
            if {str(folder), *_folders} & set(map(str, homes)):
                del sys.modules[name]
    _neighbours.update(neighbours)
    if neighbours:
        # After the libraries, which a file called `random.py` must not hide.
        earlier = (place for place, each in enumerate(sys.path) if each in _folders)
        sys.path.insert(next(earlier, len(sys.path)), str(folder))
        _folders.add(str(folder))
