"""A node's options. Each is declared once; files, flags, help and docs all derive from that."""

import logging
import os
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any, Generic, Self, TypeVar, overload

from streamdither.errors import StreamditherError, unknown
from streamdither.frame import Rgb
from streamdither.limits import check_frame_size
from streamdither.textfile import fold

__all__ = ["choice", "flag", "integer", "number", "path", "share", "text"]

log = logging.getLogger(__name__)

Value = TypeVar("Value", covariant=True)
Default = TypeVar("Default")

TRUTHS = {"true": True, "yes": True, "on": True, "1": True}
TRUTHS |= {"false": False, "no": False, "off": False, "0": False}
HUGE = 1e30
LONG_EXPONENT = re.compile(r"e[-+]?[\d_]{3}", re.IGNORECASE)
RATE_PREFIXES = {"": 1, "k": 10**3, "m": 10**6}


@dataclass
class Option(Generic[Value]):
    """A class attribute of a node that reads, on an instance, as the checked value."""

    default: Value
    help: str
    accepts: str  # for people: "1 to 16", "a file"
    parse: Callable[[Any], Value]  # takes text or a Python value; raises StreamditherError
    # How a pipeline file's folder bears on the value, for those that can name a file.
    locate: Callable[[str, Path], str] | None = None
    choices: tuple[str, ...] = ()
    name: str = ""
    is_share: bool = False

    def __set_name__(self, owner: type, attribute: str) -> None:
        self.name = fold(attribute)

    @overload
    def __get__(self, node: None, owner: type) -> Self: ...
    @overload
    def __get__(self, node: object, owner: type) -> Value: ...
    def __get__(self, node: Any, owner: type) -> Any:
        return self if node is None else node.settings.get(self.name, self.default)

    def check(self, value: object) -> Value:
        """The value in its proper type. None is the default."""
        try:
            return self.default if value is None else self.parse(value)
        except StreamditherError as error:
            raise StreamditherError(f"{self.name}: {error}") from None

    def located(self, value: object, folder: Path) -> object:
        """A file's name is relative to the folder of the file that holds it."""
        return self.locate(value, folder) if self.locate and isinstance(value, str) else value


def declared_options(owner: type) -> dict[str, Option[Any]]:
    """Those of a class and its bases, by name."""
    members = (value for base in reversed(owner.__mro__) for value in vars(base).values())
    return {value.name: value for value in members if isinstance(value, Option)}


def integer(
    default: Default, help: str, *, least: int = 0, most: int | None = None
) -> Option[int | Default]:
    def parse(value: object) -> int:
        exact = _within(_fraction(value), least, most, value)
        if exact.denominator != 1:
            raise StreamditherError(f"{value} is not a whole number")
        return int(exact)

    return Option(default, help, f"a whole number, {_span(least, most)}", parse)


def number(
    default: Default, help: str, *, least: float = 0, most: float | None = None
) -> Option[float | Default]:
    def parse(value: object) -> float:
        return float(_within(_fraction(value), least, most, value))

    return Option(default, help, f"a number, {_span(least, most)}", parse)


def ratio(
    default: Default, help: str, *, least: float = 0, most: float | None = None
) -> Option[Fraction | Default]:
    """An exact number, such as the frame rate 30000/1001."""

    def parse(value: object) -> Fraction:
        return _within(_fraction(value), least, most, value)

    return Option(default, help, f"a number or a ratio, {_span(least, most)}", parse)


def share(default: Default, help: str, *, most: float = 1) -> Option[float | Default]:
    """A part of a whole: `10%` or `0.1`."""

    def parse(value: object) -> float:
        written = str(value).strip()
        part = float(_fraction(written[:-1]) / 100 if written.endswith("%") else _fraction(value))
        if not written.endswith("%") and part > most and 1 <= part <= 100 * most:
            raise StreamditherError(
                f"{written} is ambiguous; write {written}% or a fraction from 0 to {most:g}"
            )
        if not 0 <= part <= most:
            raise StreamditherError(f"{written} is out of range; give 0% to {most:.0%}")
        if written == "1" and default != 1:
            log.warning("a bare 1 means 100%; write 1% for one in a hundred")
        return part

    return Option(default, help, f"a share, 0% to {most:.0%}", parse, is_share=True)


def seconds(default: Default, help: str) -> Option[Fraction | Default]:
    def parse(value: object) -> Fraction:
        if (written := str(value).strip()).endswith("ms"):
            return _within(_fraction(written.removesuffix("ms")), 0, None, value) / 1000
        elapsed = Fraction(0)
        for part in written.removesuffix("s").split(":", 2):
            elapsed = 60 * elapsed + _within(_fraction(part), 0, None, value)
        return elapsed

    return Option(default, help, "seconds, or [hh:]mm:ss", parse)


def bitrate(default: Default, help: str, *, least: int = 10_000) -> Option[int | Default]:
    def parse(value: object) -> int:
        written = re.fullmatch(r"(?s)(.*?)\s*([km]?)(bps|bits?(/s)?)?", str(value).strip().lower())
        assert written, "every part of the pattern is optional"
        bits = _fraction(written[1]) * RATE_PREFIXES[written[2]]
        if not least <= bits <= 10**9:
            raise StreamditherError(
                f"{value} is out of range; give {least // 1000}k to 1000M bits a second, as in 800k"
            )
        return round(bits)

    return Option(default, help, "bits a second, such as 800k or 2M", parse)


def file_size(default: Default, help: str) -> Option[int | Default]:
    """Bytes. `k` and `M` are powers of 1000, which fit whichever a site means; `MiB` is of 1024."""

    def parse(value: object) -> int:
        written = re.fullmatch(r"(?s)(.*?)\s*(?:([kmg])(i)?)?b?", str(value).strip().lower())
        assert written, "every part of the pattern is optional"
        unit = (1024 if written[3] else 1000) ** " kmg".index(written[2] or " ")
        if (size := int(_fraction(written[1] or value) * unit)) < 1:
            raise StreamditherError(f"{value} is out of range; give bytes, as in 500k or 2M")
        return size

    return Option(default, help, "bytes, such as 500k or 2M", parse)


def frame_size(help: str) -> Option[str | None]:
    """It stays text, as a user would write it; `sides` gives the numbers."""
    return Option(None, help, "WIDTHxHEIGHT", lambda value: "{}x{}".format(*sides(value)))


def sides(value: object) -> tuple[int, int]:
    written = "x".join(map(str, value)) if isinstance(value, tuple | list) else str(value)
    if not (found := re.fullmatch(r"\s*(\d{1,9})\s*[xX\u00d7]\s*(\d{1,9})\s*", written)):
        raise StreamditherError(f"{value!r} is not a size; write WIDTHxHEIGHT, as in 640x480")
    check_frame_size(int(found[1]), int(found[2]))
    return int(found[1]), int(found[2])


def flag(default: bool, help: str) -> Option[bool]:
    def parse(value: object) -> bool:
        if (word := fold(str(value))) not in TRUTHS:
            raise StreamditherError(f"{value!r} is neither true nor false")
        return TRUTHS[word]

    return Option(default, help, "true or false", parse)


def choice(default: Default, help: str, *, among: Iterable[str]) -> Option[str | Default]:
    names = tuple(among)
    return Option(default, help, ", ".join(names), lambda value: _pick(value, names), choices=names)


def several(
    default: tuple[str, ...], help: str, *, among: Iterable[str] = ()
) -> Option[tuple[str, ...]]:
    """A list, or text with commas. Without `among`, any words will do."""
    names = tuple(among)

    def parse(value: object) -> tuple[str, ...]:
        words = value if isinstance(value, list | tuple) else str(value).split(",")
        return tuple(_pick(word, names) if names else str(word).strip() for word in words)

    return Option(default, help, f"any of {', '.join(names)}" if names else "a list", parse)


def colour(help: str) -> Option[Rgb | None]:
    def parse(value: object) -> Rgb:
        from PIL import ImageColor

        is_triple = isinstance(value, list | tuple)
        written = f"rgb({str(value)[1:-1]})" if is_triple else str(value).strip()
        for spelling in (written, f"#{written}"):
            try:
                red, green, blue = (min(part, 255) for part in ImageColor.getrgb(spelling)[:3])
            except ValueError:
                continue
            return red, green, blue
        raise StreamditherError(f"{value!r} is not a colour; write one like white or ff8800")

    return Option(None, help, "a colour's name, or hex", parse)


def text(default: Default, help: str) -> Option[str | Default]:
    return Option(default, help, "text", _text)


def path(help: str) -> Option[str | None]:
    """A file's name. It stays text, since `-` and URLs would not survive being a Path."""

    def locate(name: str, folder: Path) -> str:
        return name if name == "-" or "://" in name else str(folder / name)

    return Option(None, help, "a file", _text, locate)


def file_if_there(name: str, folder: Path) -> str:
    """The `locate` of an option whose text may be a file's name or something else."""
    return str(folder / name) if os.path.isfile(folder / name) else name  # noqa: PTH113


def _text(value: object) -> str:
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if not isinstance(value, str) or not value or "\0" in value:
        raise StreamditherError(f"expected some text, not {value!r}")
    return value


def _pick(value: object, names: tuple[str, ...]) -> str:
    name = fold(str(value))
    for spelling in name, name.replace("gray", "grey"), name.replace("grey", "gray"):
        if spelling in names:
            return spelling
    raise unknown("value", value, names)


def _fraction(value: object) -> Fraction:
    written = str(value).strip()
    try:
        # Fraction would work out the billion digits of 1e999999999.
        if all(abs(float(part)) < HUGE for part in written.split("/")) and not LONG_EXPONENT.search(
            written
        ):
            return Fraction(written)
    except (ValueError, ZeroDivisionError):
        pass
    mend = "; write decimals with a point" if re.fullmatch(r"-?\d+,\d+", written) else ""
    raise StreamditherError(f"{value!r} is not a usable number{mend}")


def _within(exact: Fraction, least: float, most: float | None, given: object) -> Fraction:
    if float(exact) < least or (most is not None and float(exact) > most):
        raise StreamditherError(f"{given} is out of range; give {_span(least, most)}")
    return exact


def _span(least: float, most: float | None) -> str:
    return f"{least:.10g} or more" if most is None else f"{least:.10g} to {most:.10g}"
