import gc

import pytest
from numba.core.errors import TypingError
from numba.extending import overload

from streamdither.scanline.jit import kernel


def as_ours(function):
    function.__module__ = "streamdither.scanline.jit"
    return kernel(function)


@pytest.mark.parametrize("was_enabled", [True, False])
def test_the_collector_rests_while_a_kernel_compiles_and_then_is_as_it_was(was_enabled):
    seen = []

    def spy():
        raise NotImplementedError

    @overload(spy)
    def _():
        seen.append(gc.isenabled())  # and with no implementation, the compilation fails

    failing = as_ours(lambda: spy())
    (gc.enable if was_enabled else gc.disable)()
    try:
        with pytest.raises(TypingError):
            failing()
        assert gc.isenabled() == was_enabled
    finally:
        gc.enable()
    assert set(seen) == {False}
