"""What a command's help says beside its flags' own words: their order, and examples."""

import argparse

# Flags that most uses of a command need. The others are grouped by the node that they set.
COMMON_FLAGS = {
    "dither": ("method", "colors", "palette", "levels", "width", "height"),
    "gif": ("width", "fps", "max-size", "quality", "start", "duration"),
    "undither": ("method", "strength", "save-mask"),
    "simulate": ("loss", "burst", "conceal", "view"),
    "protect": ("bitrate", "width", "fps"),
    "damage": ("loss", "burst", "seed"),
    "repair": ("conceal",),
    "preview": ("size", "fps", "loss"),
}
COMMON_TITLE = "common flags"
NODE_TITLES = {
    "source": "reading",
    "camera": "reading",
    "retime": "timing",
    "scale": "size and shape",
    "adjust": "tones",
    "halftone": "the dots",
    "embed": "the watermark",
    "extract": "the watermark",
    "encode": "H.264, its copy and its FEC",
    "channel": "the channel",
    "packet-loss": "the channel",
    "inverse-halftone": "undithering",
    "decode": "undithering",
    "sink": "writing",
    "gif": "writing",
    "window": "the window",
}

EXAMPLES = {
    "dither": (
        "photo.jpg dots.png",
        "clip.mp4 clip.gif --width 320 --colors 16",
        "photo.jpg panel.bin --width 800 --height 480 --fit contain --palette e-paper-6",
    ),
    "gif": (
        "clip.mp4 clip.gif",
        "clip.mp4 small.gif --width 480 --max-size 2M",
        "clip.mp4 loop.webp --duration 2 --bounce",
    ),
    "undither": ("dots.png smooth.png --save-mask found.png", "clip.gif smooth.mp4"),
    "simulate": (
        "clip.mp4 stages.mp4 --loss 10%",
        "clip.mp4 fades.mp4 --carrier stream --loss 10% --fade 60ms",
    ),
    "protect": (
        "clip.mp4 sent.mp4 --bitrate 1M",
        "clip.mp4 marked.mkv --carrier pixels",
        "camera rtp://127.0.0.1:5004 --sdp link.sdp",
    ),
    "damage": ("sent.mp4 received.mp4 --loss 10% --burst 2", "sent.mp4 cut.mp4 --outage 100ms"),
    "repair": ("received.mp4 repaired.mp4", "rtp://127.0.0.1:5004 window"),
    "preview": ("camera", "pattern --carrier stream", "clip.mp4 --pipeline dither"),
    "compare": ("photo.jpg smooth.png", "clip.mp4 repaired.mp4 --metrics psnr,vmaf --json"),
    "run": (
        "halftone-link clip.mp4 link.mp4",
        "dither photo.jpg bayer.png --set halftone.method=bayer-8",
    ),
    "experiment": (
        "loss-sweep clip.mp4 --out sweep",
        "rate-distortion clip.mp4 --out curves --dry-run",
    ),
    "nodes": ("", "halftone"),
    "warm-up": ("", "--jobs 4"),
    "completion": ("bash > ~/.streamdither.bash", "zsh > ~/.zfunc/_streamdither"),
}


class HelpFormatter(argparse.RawDescriptionHelpFormatter):
    """Its usage line names the arguments, and leaves the flags to the groups below."""

    def add_usage(self, usage, actions, groups, prefix=None):  # type: ignore[no-untyped-def]
        arguments = [action for action in actions if not action.option_strings]
        flags = argparse.Action([], "", nargs="?", metavar="FLAGS")
        super().add_usage(usage, [*arguments, flags], [], prefix)


def examples_of(command: str) -> str:
    lines = (f"  streamdither {command} {words}".rstrip() for words in EXAMPLES[command])
    return "\n".join(["examples:", *lines])
