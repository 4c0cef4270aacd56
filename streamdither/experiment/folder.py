"""The output folder as the state of a sweep: what it is of, and which runs have finished."""

import json
import platform
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from streamdither import __version__
from streamdither.errors import StreamditherError, blaming
from streamdither.experiment.batches import RunRecord
from streamdither.experiment.definition import Variant
from streamdither.experiment.plan import SweepPlan
from streamdither.files import PendingFile

FOLDER_VERSION = 1  # of the manifest, the runs' records and the CSV files together
MANIFEST = "experiment.json"
LIBRARIES = ("av", "numba", "numpy", "opencv-python", "opencv-python-headless", "pillow")


class Folder:
    """Each finished run is a file of its own, written whole, so a kill spoils nothing."""

    def __init__(self, path: Path, plan: SweepPlan, *, force: bool = False) -> None:
        """Check that the sweep may use the folder. Nothing is written before `begin`."""
        self.path = path
        self._plan = plan
        self._versions = _versions()
        if path.exists() and not path.is_dir():
            raise StreamditherError(f"{path} is not a folder; choose another --out")
        earlier = _read_json(path / MANIFEST)
        if not force and (objection := self._objection(earlier)):
            raise StreamditherError(f"{path} {objection}; choose another --out, or add --force")
        self._pictures: list[str] = earlier.get("pictures", [])

    def _objection(self, earlier: dict[str, Any]) -> str | None:
        if "runs" not in earlier:
            is_empty = all(file.name.startswith(".") for file in self.path.glob("*"))
            return None if is_empty else "holds other files"
        if earlier.get("version") != FOLDER_VERSION or earlier.get("versions") != self._versions:
            return "was made with other versions of streamdither or its libraries"
        dropped = set(earlier["runs"]) - {run.recipe.key for run in self._plan.runs}
        if finished := sum(self.find(key) is not None for key in dropped):
            now = self._plugins()
            for name, was in earlier.get("plugins", {}).items():
                if now.get(name, was)["sha256"] != was["sha256"]:
                    return f"holds the results of another version of {name}"
            return f"holds {finished} finished runs that this experiment would leave out"
        return None

    def begin(self) -> None:
        with blaming(str(self.path)):
            self.path.mkdir(parents=True, exist_ok=True)
            self._write_manifest()
            (self.path / "runs").mkdir(exist_ok=True)

    def find(self, key: str) -> RunRecord | None:
        """A finished run's record. One that is unreadable or from other versions is done anew."""
        stored = _read_json(self.path / "runs" / f"{key}.json")
        if stored.get("version") != FOLDER_VERSION or stored.get("versions") != self._versions:
            return None
        return RunRecord(stored["reports"], stored["seconds"])

    def keep(self, key: str, record: RunRecord) -> None:
        stored = {"version": FOLDER_VERSION, "versions": self._versions, **record._asdict()}
        self.write(f"runs/{key}.json", json.dumps(stored).encode())

    def write(self, name: str, contents: bytes) -> None:
        path = self.path / name
        with blaming(str(path)):
            path.parent.mkdir(exist_ok=True)
            with PendingFile(path, force=True) as temporary:
                temporary.write_bytes(contents)

    def replace_pictures(self, pictures: dict[str, bytes]) -> None:
        """Write the plots and stills, and remove those of ours that no longer belong."""
        for path in (*self.path.glob("plots/*"), *self.path.glob("frames/*")):
            name = path.relative_to(self.path).as_posix()
            if name in self._pictures and name not in pictures:
                path.unlink()
        self._pictures = list(pictures)
        self._write_manifest()
        for name, contents in pictures.items():
            self.write(name, contents)

    def manifest(self) -> dict[str, Any]:
        """All that is needed to repeat the experiment."""
        experiment = self._plan.experiment
        return {
            "version": FOLDER_VERSION,
            "name": experiment.name,
            "description": experiment.description,
            "versions": self._versions,
            "plugins": self._plugins(),
            "platform": f"Python {platform.python_version()} on {platform.platform()}",
            "inputs": {str(path): digest for path, digest in self._plan.inputs.hashes.items()},
            "grid": {
                name: [level.label for level in axis.levels]
                for name, axis in experiment.grid.items()
            },
            "seeds": experiment.seeds,
            "metrics": experiment.metrics,
            "variants": [_describe(variant) for variant in experiment.variants],
        }

    def _plugins(self) -> dict[str, dict[str, str | None]]:
        return {
            each.name: {"version": each.version, "sha256": each.sha256}
            for each in self._plan.plugins
        }

    def _write_manifest(self) -> None:
        keys = [run.recipe.key for run in self._plan.runs]
        contents = self.manifest() | {"pictures": self._pictures, "runs": keys}
        self.write(MANIFEST, json.dumps(contents, indent=1, default=str).encode())


def _describe(variant: Variant) -> dict[str, Any]:
    """Defaults are spelled out, since a later release may change them."""
    nodes = {
        name: {
            "type": node.type.name,
            "inputs": node.inputs,
            "options": {key: option.default for key, option in node.type.options().items()}
            | node.values(),
        }
        for name, node in variant.graph.nodes.items()
    }
    flags = variant.graph.flags
    return {"name": variant.name, "measure": variant.measure, "nodes": nodes, "flags": flags}


def _versions() -> dict[str, str]:
    versions = {"streamdither": __version__}
    for library in LIBRARIES:
        with suppress(PackageNotFoundError):
            versions[library] = version(library)
    return versions


def _read_json(path: Path) -> dict[str, Any]:
    try:
        contents = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return contents if isinstance(contents, dict) else {}
