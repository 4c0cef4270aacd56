"""Several inputs into one folder."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path

from streamdither.errors import StreamditherError
from streamdither.io.formats import BY_SUFFIX, UNKNOWN, format_of
from streamdither.io.names import images_named_by

log = logging.getLogger(__name__)


def is_batch(sources: Sequence[str], sink: str) -> bool:
    return len(sources) > 1 or sink.endswith(("/", "\\")) or Path(sink).is_dir()


def run_batch(
    sources: Sequence[str], folder: Path, extension: str | None, convert: Callable[[str, str], None]
) -> int:
    """Convert each source. One that fails is named and the rest go on; the status tells."""
    suffix = f".{extension.lstrip('.')}" if extension else None
    if suffix is None or BY_SUFFIX.get(suffix.lower(), UNKNOWN).still:
        sources = [image for source in sources for image in _images_of(source)]
    outputs = _outputs(sources, folder, suffix)
    is_new = not folder.exists()
    if folder.is_file() or (is_new and folder.suffix):
        raise StreamditherError(f"several inputs need a folder as the output, not {folder}")
    folder.mkdir(parents=True, exist_ok=True)
    written = 0
    try:
        for output, source in outputs.items():
            try:
                convert(source, str(output))
                written += 1
            except StreamditherError as error:
                log.error("%s: %s", source, error)
    except BaseException as stop:
        stop.add_note(f"kept the {written} finished files in {folder}")
        raise
    finally:
        if is_new and not any(folder.iterdir()):
            folder.rmdir()
    log.info("wrote %d of %d files to %s", written, len(sources), folder)
    return int(written < len(sources))


def _images_of(source: str) -> list[str]:
    """Each image of a folder or a pattern, which not every shell expands; or else the source."""
    path = Path(source)
    images = images_named_by(path) if path.is_dir() or not path.exists() else []
    return [str(image) for image in images] or [source]


def _outputs(sources: Sequence[str], folder: Path, suffix: str | None) -> dict[Path, str]:
    outputs: dict[Path, str] = {}
    inputs = {Path(source).resolve() for source in sources}
    for source in sources:
        output = folder / (Path(source).stem + (suffix or _fitting_suffix(Path(source))))
        if output in outputs:
            raise StreamditherError(
                f"{outputs[output]} and {source} would both be written to {output}; rename one"
            )
        if output.resolve() in inputs:
            raise StreamditherError(f"{output} is an input too; choose another folder")
        outputs[output] = source
    return outputs


def _fitting_suffix(source: Path) -> str:
    format = format_of(source)
    return format.batch or format.lossless_suffix
