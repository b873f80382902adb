"""Compiling, launching and copying: every call into CuPy's lower layers is here."""

from __future__ import annotations

import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.resources import files
from typing import Any

import cupy
import numpy as np

from gpu_pmedian.backends.cuda.declarations import declarations, job_members
from gpu_pmedian.base.arrays import LANES, Array
from gpu_pmedian.base.errors import RunError

DeviceArray = Any
"""A C-contiguous `cupy.ndarray`."""

THREADS = 128
"""Threads in a CUDA block, as `KERNEL` in lanes.cuh declares."""

OPTIONS = ("--std=c++17", "--fmad=false")
"""A fused multiply-add would round differently from the CPU."""

_C_NAMES = {"float32": "float", "float64": "double"}


def program(file: str, dtype: Any) -> str:
    """Return the whole source of a .cu file, for costs of this type. It may `#include "others.cuh"` of this folder."""
    return "\n".join(
        (f"typedef {_C_NAMES[np.dtype(dtype).name]} Cost;", *map(_text, ("lanes.cuh", "blocks.cuh", file)))
    )


def kernel_files() -> list[str]:
    return sorted(file.name for file in files(__package__).iterdir() if file.name.endswith(".cu"))


def _text(file: str) -> str:
    text = files(__package__).joinpath(file).read_text("utf-8")
    return re.sub(r'^#include "(.+)"', lambda found: _text(found[1]), text, flags=re.MULTILINE)


class Kernels:
    """The kernels of one .cu file.

    CuPy checks no argument, and a wrong one is read as garbage. So each is checked here against the kernel's
    declaration, from which plain numbers also get their width.
    """

    def __init__(self, code: str) -> None:
        self._module = cupy.RawModule(code=code, options=OPTIONS)
        self._parameters, self.members = declarations(code), job_members(code)
        self._functions: dict[str, Any] = {}
        self._compiling = threading.Lock()

    def compile(self) -> None:
        """Compile now what the first launch would. A launch from another thread waits for it."""
        with self._compiling:
            self._module.compile()

    def on_blocks(self, name: str, blocks: int, threads: int, *arguments: Any) -> None:
        """Launch this many blocks, each of `threads` threads."""
        passed: list[Any] = []
        for (dtype, is_array), value in zip(self._parameters[name], arguments, strict=True):
            if is_array and not (isinstance(value, cupy.ndarray) and value.dtype == dtype and value.flags.c_contiguous):
                raise TypeError(f"Argument {len(passed)} of {name} must be a contiguous {dtype} array on the device.")
            passed.append(value if is_array else dtype.type(value))
        if name not in self._functions:
            self.compile()
            self._functions[name] = self._module.get_function(name)
        if blocks:  # CuPy would make one of none
            self._functions[name]((int(blocks),), (int(threads),), tuple(passed))

    def on_threads(self, name: str, threads: int, *arguments: Any) -> None:
        """Launch at least this many threads; the kernel sends the surplus home."""
        self.on_blocks(name, -(-int(threads) // THREADS), THREADS, *arguments)

    def on_warps(self, name: str, warps: int, *arguments: Any) -> None:
        self.on_threads(name, int(warps) * LANES, *arguments)


@cache
def _kernels(file: str, dtype: str) -> Kernels:
    return Kernels(program(file, dtype))


def kernels(file: str, dtype: Any) -> Kernels:
    """Return a file's kernels for costs of this type. CuPy compiles them at first use, and caches them on disk."""
    return _kernels(file, np.dtype(dtype).name)


def upload(values: Any, dtype: Any = np.float64) -> DeviceArray:
    """Copy to the device. Unlike `cupy.asarray` this pins no second copy in host memory."""
    host = np.ascontiguousarray(values, dtype)
    array = cupy.empty(host.shape, host.dtype)
    if host.size:
        copy_into(array, host)
    return array


def copy_into(array: DeviceArray, host: Array) -> None:
    """Copy to the device, and return only once `host` may be freed or written again.

    CuPy's `set` merely queues the copy, and keeps no reference to its source. CUDA does not promise to have read even
    pageable memory by the time that call returns.
    """
    host = np.ascontiguousarray(host)  # or `set` would read from a copy of its own, which it drops at once
    array.set(host)
    cupy.cuda.get_current_stream().synchronize()


def download(array: DeviceArray) -> Array:
    """Copy to the host, once the kernels before have finished."""
    return array.get()


def synchronize() -> None:
    cupy.cuda.runtime.deviceSynchronize()


def release_unused() -> None:
    """Hand CuPy's idle memory back to the driver, from which cuGraph and cuDF take theirs."""
    cupy.get_default_memory_pool().free_all_blocks()


def device_memory() -> int:
    """Return the free bytes of the device, within any limit on CuPy's pool (`CUPY_GPU_MEMORY_LIMIT`)."""
    release_unused()
    free, pool = cupy.cuda.runtime.memGetInfo()[0], cupy.get_default_memory_pool()
    return max(0, min(free, pool.get_limit() - pool.total_bytes())) if pool.get_limit() else free


@contextmanager
def explained() -> Iterator[None]:
    """Turn the device's failures into sentences. Also a decorator."""
    try:
        yield
    except MemoryError as error:
        # RMM, if the caller has made it CuPy's allocator, raises no class of its own.
        if not isinstance(error, cupy.cuda.memory.OutOfMemoryError) and "bad_alloc" not in str(error):
            raise
        raise RunError(
            f"The GPU ran out of memory ({first_line(error)}). "
            "Close other programs that use it, or run with --backend cpu."
        ) from error
    except (cupy.cuda.runtime.CUDARuntimeError, cupy.cuda.driver.CUDADriverError) as error:
        raise RunError(
            f"The GPU failed ({first_line(error)}). Run `gpu-pmedian doctor` to test it, or use --backend cpu."
        ) from error


def first_line(error: BaseException) -> str:
    """Return the start of an error's message, fit to stand inside a sentence."""
    return next((line.strip().rstrip(".") for line in str(error).splitlines() if line.strip()), type(error).__name__)
