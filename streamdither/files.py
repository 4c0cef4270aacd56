"""Output that appears whole or not at all, and the files that ship with the package."""

import os
import secrets
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

from streamdither.errors import StreamditherError, unknown
from streamdither.textfile import fold

PACKAGE = Path(__file__).parent

_unfinished: dict[Path, Path] = {}  # each temporary file, and the name that it will take
_scratch_folders: set[Path] = set()


class PendingFile:
    """Write to `temporary`, then `commit`. Until then nothing under the real name changes.

    As a context manager it commits when the block succeeds, and discards when it fails.
    """

    def __init__(self, path: Path, *, force: bool = False, source: Path | None = None) -> None:
        check_output(path, force=force, source=source)
        self.path = path
        self._target = Path(os.path.realpath(path))  # write through a link, and keep the link
        if self._target in list(_unfinished.values()):
            raise StreamditherError(f"{path} would be written twice; give one output another name")
        self.temporary = self._target.with_name(f".streamdither-{secrets.token_hex(6)}.part")
        try:
            self.temporary.touch(exist_ok=False)
        except OSError as error:
            raise StreamditherError(f"cannot write {path}: {error.strerror}") from error
        _unfinished[self.temporary] = self._target

    def commit(self) -> None:
        with suppress(OSError):
            self.temporary.chmod(self._target.stat().st_mode)
        self.temporary.replace(self._target)
        _unfinished.pop(self.temporary, None)

    def discard(self) -> None:
        """Remove what was written. After `commit` there is nothing to remove."""
        self.temporary.unlink(missing_ok=True)
        _unfinished.pop(self.temporary, None)

    def __enter__(self) -> Path:
        return self.temporary

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        try:
            if error_type is None:
                self.commit()
        finally:
            self.discard()


def check_output(path: Path, *, force: bool = False, source: Path | None = None) -> None:
    """Refuse a name whose writing would lose something."""
    if not path.parent.is_dir():
        raise StreamditherError(f"cannot write {path}: there is no folder {path.parent}")
    if not path.exists():
        return
    if source is not None and source.exists() and path.samefile(source):
        raise StreamditherError(f"{path} is the input too; choose another name for the output")
    if not path.is_file():
        raise StreamditherError(f"{path} is not an ordinary file; choose another name")
    if not force:
        raise StreamditherError(f"{path} exists; add --force to replace it")


def make_scratch_folder(inside: Path) -> Path:
    """A hidden folder for files that are not yet whole."""
    _scratch_folders.add(folder := Path(tempfile.mkdtemp(".part", ".streamdither-", inside)))
    return folder


def remove_scratch_folder(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    _scratch_folders.discard(folder)


def discard_unfinished() -> None:
    """Remove every temporary file, for a process that must exit while its threads are busy."""
    for temporary in list(_unfinished):
        with suppress(OSError):
            temporary.unlink()
    for folder in list(_scratch_folders):
        remove_scratch_folder(folder)


def shipped(folder: str) -> dict[str, Path]:
    """The TOML files of `pipelines` or `experiments`, by name, in a wheel or a checkout."""
    in_wheel = PACKAGE / "shipped" / folder
    home = in_wheel if in_wheel.is_dir() else PACKAGE.parent / folder
    return {path.stem: path for path in sorted(home.glob("*.toml"))}


def find_file(name: str | Path, folder: str, beside: Path = Path()) -> Path:
    """The user's file of that name if there is one, else the one that we ship."""
    path = beside / name
    if is_on_disk(str(path)) and path.is_file():
        return path
    if path.suffix or len(Path(name).parts) > 1:
        raise StreamditherError(f"{path} does not exist, or is not a file")
    ours = shipped(folder)
    if fold(path.name) not in ours:
        known = [f"{name}.toml"] if is_on_disk(f"{path}.toml") else ours
        raise unknown(folder.removesuffix("s"), str(name), known)
    return ours[fold(path.name)]


def is_on_disk(name: str) -> bool:
    """Whether a file or folder has this name, which may be any text that a user gave."""
    return os.path.exists(name)  # noqa: PTH110, as Path.exists raises for a name that is too long
