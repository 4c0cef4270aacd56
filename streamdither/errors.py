"""The one exception for users' mistakes, and help in wording it."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

MOST_NAMES_LISTED = 12


class StreamditherError(ValueError):
    """A fault that the user can mend. Its message is one line that names the cause."""


def unknown(kind: str, name: object, known: Iterable[str]) -> StreamditherError:
    """The error for a name that does not exist, with the nearest one that does."""
    names = list(known)
    if nearest := get_close_matches(str(name).lower(), names, n=1):
        mend = f"did you mean {nearest[0]!r}?"
    elif names:
        more = ", ..." if len(names) > MOST_NAMES_LISTED else ""
        mend = f"choose from {', '.join(names[:MOST_NAMES_LISTED])}{more}"
    else:
        mend = "there are none"
    return StreamditherError(f"unknown {kind} {name!r}; {mend}")


@contextmanager
def blaming(culprit: str) -> Iterator[None]:
    """Start the message of a user's or the system's fault with the node or file it arose in."""
    try:
        yield
    except StreamditherError as error:
        raise StreamditherError(f"{culprit}: {error}") from error
    except OSError as error:
        raise StreamditherError(f"{culprit}: {error.strerror or error}") from error


@contextmanager
def explaining(failure: str) -> Iterator[None]:
    """Turn FFmpeg's and the system's errors into one line that starts with `failure`."""
    try:
        yield
    except Exception as error:
        if not hasattr(error, "strerror"):  # both have it, and PyAV need not be imported to ask
            raise
        raise StreamditherError(f"{failure}: {error.strerror or error}") from error
