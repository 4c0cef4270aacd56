"""Takes the spellings that people bring from FFmpeg, and from the other side of the Atlantic."""

import argparse
from collections.abc import Container, Sequence

SPELLINGS = {"-y": "--force", "--colours": "--colors"}
INPUT_NAMES = {"IN", "A", "SOURCE", "CLIP"}  # of the arguments that -i can give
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
CAVEATS = {
    "-to": ", which counts from --start",
    **dict.fromkeys(("-crf", "-q", "-q:v"), ", from 1 to 100, where higher is better"),
}


def parsed_with_habits(parser: argparse.ArgumentParser, words: Sequence[str]) -> argparse.Namespace:
    """`-i IN` and `-o OUT` may stand anywhere, and neither is ever taken for the other."""
    flags = parser._option_string_actions
    if advice := _ffmpeg_advice(words, flags):
        parser.error(advice)
    rest, inputs, outputs = _in_our_words(words)
    names = [str(action.metavar) for action in parser._get_positional_actions()]
    is_piped_out = "-" in rest  # which is not the stream that `-i -` names
    if inputs:
        if INPUT_NAMES.isdisjoint(names):
            parser.error("-i does not apply, since this command reads no video")
        if "B" in names and len(inputs) == 1:  # the order decides which one is judged
            parser.error("give -i for both A and B, or for neither")
        place = 0 if names[0] in INPUT_NAMES else _after_first_argument(rest, parser)
        rest[place:place] = inputs
    if len(outputs) > 1:
        parser.error("-o was given twice, but there is one output")
    if not outputs:
        arguments = parser.parse_intermixed_args(rest)
        output = getattr(arguments, "output", None)
        if output in inputs and not (output == "-" and is_piped_out):
            parser.error("OUT is missing, or is also an input")
        return arguments
    if "--out" in flags:
        return parser.parse_intermixed_args([f"--out={outputs[0]}", *rest])
    if "OUT" not in names:
        parser.error("-o does not apply, since this command writes no video")
    arguments = parser.parse_intermixed_args([*rest, *outputs])
    if arguments.output is None:  # IN is optional and was left out, so the output took its place
        arguments = parser.parse_intermixed_args(rest)
        arguments.output = outputs[0]
    return arguments


def _in_our_words(words: Sequence[str]) -> tuple[list[str], list[str], list[str]]:
    """The other words, those that -i named, and those that -o named."""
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
    return rest, named["-i"], named["-o"]


def _after_first_argument(words: Sequence[str], parser: argparse.ArgumentParser) -> int:
    place = 0
    while place < len(words) and words[place].startswith("-"):
        flag = parser._option_string_actions.get(words[place])
        place += 2 if flag and flag.nargs != 0 else 1
    return place + 1


def _ffmpeg_advice(words: Sequence[str], flags: Container[str]) -> str | None:
    """For the first of FFmpeg's flags among the words, if one of `flags` does its job."""
    for word in words:
        if word == "--":
            break
        if FFMPEG_FLAGS.get(word) in flags:
            return f"{word} is FFmpeg's flag; here, use {FFMPEG_FLAGS[word]}{CAVEATS.get(word, '')}"
    return None
