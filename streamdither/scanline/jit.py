"""The one numba decorator."""

import gc
import hashlib
from collections.abc import Callable
from typing import Any, TypeVar, cast, overload

import numba
from numba.core import event
from numba.extending import register_jitable

from streamdither.scanline.cache import attach_cache

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused, but infinities and NaN keep their meaning.
RELAXED_FLOATS = {"contract", "reassoc", "nsz", "arcp"}


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(
    *, inner: bool = False, inline: bool = False, fastmath: bool = False
) -> Callable[[Function], Function]: ...
def kernel(
    function: Any = None, /, *, inner: bool = False, inline: bool = False, fastmath: bool = False
) -> Any:
    """Compile a function on first use, to run without the GIL, and keep the code on disk.

    An `inner` one is for kernels alone, and compiles sooner. Python would run it interpreted.
    `inline` is for a step of a hot loop: it is `inner`, and LLVM must inline it.
    A kernel made inside another function is specialised on the values it closes over, whose
    `repr` must identify them.
    Kernels are serial, because numba's parallel ones abort when two threads call them.
    """

    def compile_lazily(function: Function) -> Function:
        if function.__closure__:
            function.__qualname__ += "_" + _closure_digest(function)
        options = {
            "error_model": "numpy",
            "fastmath": RELAXED_FLOATS if fastmath else False,
            "no_cfunc_wrapper": True,
        }
        # A dispatcher would also be compiled anew for each constant that it is called with.
        if inner or inline:
            return cast(Function, register_jitable(forceinline=inline, **options)(function))
        dispatcher = numba.njit(function, nogil=True, **options)
        if not numba.config.DISABLE_JIT:
            attach_cache(dispatcher)
        return cast(Function, dispatcher)

    return compile_lazily if function is None else compile_lazily(function)


class _CollectorPause(event.Listener):  # type: ignore[misc]
    """Compiling makes so many objects that collecting garbage meanwhile takes a tenth of the time.

    Numba compiles one function at a time, so the events of threads never mingle.
    """

    _paused_for: object = None

    def on_start(self, compilation: Any) -> None:
        module = str(compilation.data["dispatcher"].py_func.__module__)
        if gc.isenabled() and module.startswith("streamdither."):
            self._paused_for = compilation.data
            gc.disable()

    def on_end(self, compilation: Any) -> None:
        if compilation.data is self._paused_for:
            self._paused_for = None
            gc.enable()


event.register("numba:compile", _CollectorPause())


def _closure_digest(function: Callable[..., Any]) -> str:
    """Tells a factory's kernels apart, both on disk and among the linker's symbols."""
    values = (cell.cell_contents for cell in function.__closure__ or ())
    described = [getattr(value, "__qualname__", None) or repr(value) for value in values]
    return hashlib.sha256(repr(described).encode()).hexdigest()[:12]
