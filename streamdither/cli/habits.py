"""Takes the spellings that people bring from FFmpeg, and from the other side of the Atlantic."""

from collections.abc import Container, Sequence
from typing import NamedTuple

SPELLINGS = {"-y": "--force", "--colours": "--colors"}
FFMPEG_FLAGS = {
    "-ss": "--start",
    "-t": "--duration",
    "-to": "--duration",
    "-r": "--fps",
    "-framerate": "--fps",
    "-s": "--width",
    "-vf": "--width",
    "-filter:v": "--width",
    "-video_size": "--size",
    "-pix_fmt": "--pixel-format",
    "-b": "--bitrate",
    "-b:v": "--bitrate",
    "-g": "--keyint",
    "-crf": "--quality",
    "-q": "--quality",
    "-q:v": "--quality",
    "-fs": "--max-size",
    "-loop": "--loop",
    "-threads": "--threads",
    "-v": "--quiet",
    "-loglevel": "--quiet",
}


class Rewritten(NamedTuple):
    words: list[str]
    inputs: list[str]  # those that -i named
    outputs: list[str]


def in_our_words(words: Sequence[str], leading: int = 0) -> Rewritten:
    """`-i IN` goes after the `leading` arguments, and `-o OUT` last, wherever they stood."""
    rest: list[str] = []
    named: dict[str, list[str]] = {"-i": [], "-o": []}
    waiting = iter(words)
    for word in waiting:
        flag, equals, value = word.partition("=")
        if word == "--":
            rest += [word, *waiting]
        elif word in named:
            name = next(waiting, None)
            (rest if name is None else named[word]).append(word if name is None else name)
        else:
            rest.append(SPELLINGS.get(flag, flag) + equals + value)
    inputs, outputs = named.values()
    return Rewritten([*rest[:leading], *inputs, *rest[leading:]], inputs, outputs)


def ffmpeg_advice(words: Sequence[str], flags: Container[str]) -> str | None:
    """For the first of FFmpeg's flags among the words, if one of `flags` does its job."""
    for word in words:
        if word == "--":
            break
        if FFMPEG_FLAGS.get(word) in flags:
            return f"{word} is FFmpeg's flag; here, use {FFMPEG_FLAGS[word]}"
    return None
