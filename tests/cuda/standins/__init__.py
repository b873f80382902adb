"""A machine with a GPU: the real CuPy on `tests.cuda.emulator`, and strict stand-ins for cuDF and cuGraph.

Import this before anything imports CuPy.
"""

import ctypes
import importlib.abc
import importlib.util
import os
import shutil
import sys
from contextlib import contextmanager
from unittest import mock

import numpy as np
import pytest

from gpu_pmedian.backends import startup
from tests.cuda.emulator.build import SANITIZE
from tests.cuda.emulator.driver import Driver
from tests.cuda.emulator.hardware import RUBBISH, gpu
from tests.cuda.emulator.hooks import load_cupy

LIBRARIES = ("cudf", "pylibcugraph")


def _obstacle():
    if os.environ.get("GPU_PMEDIAN_TEST_GPU"):
        return "CuPy cannot serve the real GPU and the emulated one in one process"
    if importlib.util.find_spec("cupy") is None or sys.platform != "linux":
        return "the emulated GPU needs Linux and the extra nvrtc, cuda12 or cuda13"
    return None if shutil.which("g++") else "the emulated GPU needs g++"


OBSTACLE = _obstacle()
cupy = None if OBSTACLE else load_cupy(Driver())


class _Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def __init__(self, missing):
        self._missing = missing

    def find_spec(self, name, path, target=None):
        if name in self._missing:
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)
        return importlib.util.spec_from_loader(name, self) if name in LIBRARIES else None

    def exec_module(self, module):
        sys.modules[module.__name__] = importlib.import_module(f"tests.cuda.standins.{module.__name__}")
        if module.__name__ == "cudf":
            cupy.cuda.set_allocator(rmm_allocator)  # as the real import does


def rmm_allocator(size):
    """RMM's default: every allocation comes from the driver, and a failure has no class of its own."""
    try:
        return cupy.cuda.MemoryPointer(cupy.cuda.Memory(size), 0)
    except cupy.cuda.runtime.CUDARuntimeError:
        raise MemoryError("std::bad_alloc: out_of_memory") from None


def by_rmm(values):
    """Return a copy of what RAPIDS has computed on the device, in memory that RMM took from the driver."""
    array = cupy.ndarray(values.shape, values.dtype, rmm_allocator(values.nbytes))
    on_host(array)[...] = values
    return array


def on_host(array):
    """Return a NumPy view of a contiguous device array, for a test to look at or spoil without being counted."""
    assert array.flags.c_contiguous
    memory = (ctypes.c_char * array.nbytes).from_address(array.data.ptr)
    memory.owner = array
    return np.ndarray(array.shape, array.dtype, memory)


@contextmanager
def _fresh_pool():
    """CuPy's own pool, but one that no earlier test has arrays in, and that hands out rubbish."""
    pool = cupy.cuda.MemoryPool()

    def allocate(size):
        pointer = pool.malloc(size)
        ctypes.memset(pointer.ptr, RUBBISH, size)
        return pointer

    cupy.cuda.set_allocator(rmm_allocator if os.environ.get(SANITIZE) else allocate)  # a pool hides overruns
    with mock.patch.object(cupy, "_default_memory_pool", pool):
        yield
    pool.free_all_blocks()


@contextmanager
def _rapids_standins(missing):
    def take():
        return {name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] in LIBRARIES}

    real, importer = take(), _Importer(missing)
    sys.meta_path.insert(0, importer)
    try:
        yield
    finally:
        sys.meta_path.remove(importer)
        take()
        sys.modules.update(real)


@contextmanager
def emulated_gpu(capacity=1 << 30, backwards=False, missing=()):
    """Within this, the machine has a GPU. Yields it; those of `LIBRARIES` that are in `missing` are not installed."""
    if OBSTACLE:
        pytest.skip(OBSTACLE)
    gpu.reset(capacity, backwards)
    with (
        mock.patch.object(gpu, "present", True),
        _fresh_pool(),
        _rapids_standins(missing),
        mock.patch("gpu_pmedian.backends.select.driver_version", return_value=13000),
    ):
        try:
            yield gpu
        finally:
            startup.wait()
