"""The table of methods. Each lives in the module of its name, and is imported when first used."""

from collections.abc import Callable
from importlib import import_module

from streamdither.frame import Plane

#: The node's options that each method takes. Given `notch`, `auto` hands a screen to `fourier`.
METHOD_OPTIONS = {
    "auto": ("notch",),
    "blind": (),
    "blind-fast": (),
    "adaptive": (),
    "network": (),
    "gaussian": ("sigma",),
    "stenger": ("window", "noise-variance", "extra-smoothing", "sharpen"),
    "asha": ("iterations", "p", "epsilon", "time-step"),
    "freitas": ("smooth-below", "seed"),
    "fourier": ("sigma-x", "sigma-y", "notch"),
    "fast-blind": ("sigma", "threshold", "gain"),
    "wavelet": ("matrix", "shrinkage"),
}
BLIND = ("blind", "blind-fast")  # these take a whole picture, and need be told nothing of it
LEARNED = ("adaptive", "network")


def function_of(method: str) -> Callable[..., Plane]:
    """The learned methods take a KnownDither; the others take its plane of dots."""
    name = method.replace("-", "_")
    package = "learned." if method in LEARNED else "" if method == "gaussian" else "published."
    module = import_module(f"streamdither.inverse.{package}{name}")
    function: Callable[..., Plane] = getattr(module, name)
    return function
