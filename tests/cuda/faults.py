"""Ways to make the emulated GPU faulty."""

import ctypes
from unittest import mock

from tests.cuda.emulator.hardware import Kernel


def around_launches(wrapper):
    """Patch every launch with `wrapper(name, run, pointer)`. `pointer(k)` is the address that argument k holds."""
    run = Kernel.run

    def patched(kernel, shape, shared_bytes, arguments, backwards):
        places = (ctypes.POINTER(ctypes.c_void_p) * len(kernel.parameters)).from_address(arguments)
        wrapper(kernel.name, lambda: run(kernel, shape, shared_bytes, arguments, backwards), lambda k: places[k][0])

    return mock.patch.object(Kernel, "run", patched)
