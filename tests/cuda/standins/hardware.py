"""The imaginary GPU behind the stand-ins: its memory, its counters, and kernels that run on the CPU."""

import ctypes
import os
import re
import subprocess
import tempfile
import threading
import weakref
from collections import Counter
from functools import cache
from pathlib import Path

import numpy as np

SANITIZE = "GPU_PMEDIAN_TEST_SANITIZE"
"""Set in the environment to build the kernels with AddressSanitizer and UndefinedBehaviorSanitizer."""


class Chunk:
    """One allocation from the driver, and the stretches of it that arrays hold."""

    def __init__(self, size):
        self.size, self.held = size, {}

    def gaps(self):
        """Yield each idle stretch as (size, offset)."""
        end = 0
        for offset, size in [*sorted(self.held.copy().items()), (self.size, 0)]:
            yield offset - end, end
            end = offset + size


class Memory:
    """Device memory with a cap, and a pool that behaves like CuPy's.

    An array takes the smallest idle stretch that it fits. A chunk can go back to the driver, and so to RAPIDS or to a
    larger array, only when all of it is idle.
    """

    def __init__(self, capacity):
        self.capacity, self.used, self.peak = capacity, 0, 0
        self._chunks, self._outside = [], 0

    @property
    def free(self):
        return self.capacity - self._outside - self.pool_bytes

    @property
    def pool_bytes(self):
        return sum(chunk.size for chunk in self._chunks)

    def release(self):
        self._chunks = [chunk for chunk in self._chunks if chunk.held]

    def take(self, owner, size, pool):
        """Charge `size` bytes for as long as `owner` lives. Return whether they were to be had."""
        size = -(-size // 512) * 512
        if size == 0:
            return True
        place = self._from_pool(size) if pool else (None, 0) if size <= self.free else None
        if place is None:
            return False
        chunk, offset = place
        if pool:
            chunk.held[offset] = size
        else:
            self._outside += size
        self.used += size
        self.peak = max(self.peak, self.used)
        weakref.finalize(owner, self._give_back, chunk, offset, size)
        return True

    def _from_pool(self, size):
        fitting = [(gap, chunk, offset) for chunk in self._chunks for gap, offset in chunk.gaps() if gap >= size]
        if fitting:
            return min(fitting, key=lambda found: found[0])[1:]
        if size > self.free:
            self.release()
        if size > self.free:
            return None
        self._chunks.append(Chunk(size))
        return self._chunks[-1], 0

    def _give_back(self, chunk, offset, size):
        self.used -= size
        if chunk is None:
            self._outside -= size
        else:
            del chunk.held[offset]


class Gpu:
    def reset(self, capacity=1 << 30, backwards=False):
        self.memory = Memory(capacity)
        self.backwards = backwards  # the order in which warps, and the threads of each, run
        self.bytes_in = self.bytes_out = self.pinned_bytes_in = 0
        self.launches = Counter()
        self.pinned = weakref.WeakValueDictionary()
        self.allocator, self.pool_limit = "pool", 0

    @property
    def bytes_moved(self):
        return self.bytes_in + self.bytes_out


gpu = Gpu()
gpu.reset()
_one_launch = threading.Lock()


@cache
def build(code):
    """Compile unmodified CUDA source for the CPU."""
    names = re.findall(r"^KERNEL (\w+)", code, re.MULTILINE)
    text = "\n".join(['#include "warps.h"', code, *(f"EXPORT({name})" for name in names)])
    flags = ["-O2", "-std=c++17", "-ffp-contract=off", "-fcf-protection=none", "-Wall", "-Werror", "-shared", "-fPIC"]
    if os.environ.get(SANITIZE):  # the stacks are the fibers' own, and the kernels keep no arrays there
        flags += ["-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all", "--param=asan-stack=0"]
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "kernels.so")
        command = ["g++", *flags, f"-I{Path(__file__).parent}", "-x", "c++", "-", "-o", library]
        result = subprocess.run(command, input=text, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr
        return ctypes.CDLL(str(library))


class Kernel:
    """One kernel. Arguments are NumPy arrays for pointers and NumPy scalars, of exactly the declared types."""

    def __init__(self, code, name):
        self.name, self._launch = name, build(code)[f"launch_{name}"]
        parameters = build(code)[f"parameters_{name}"]
        parameters.restype = ctypes.c_char_p
        self._parameters = parameters().decode().split()

    def __call__(self, grid, threads, arguments):
        if not (0 < grid < 2**31 and 0 < threads <= 128 and threads % 32 == 0):
            raise ValueError(f"{self.name} cannot run as {grid} blocks of {threads} threads")
        given = ["*" * isinstance(value, np.ndarray) + value.dtype.str[1:] for value in arguments]
        if given != self._parameters:
            raise TypeError(f"{self.name} takes {self._parameters}, not {given}")
        cells = np.zeros(len(arguments), np.uint64)
        for k, value in enumerate(arguments):
            if isinstance(value, np.ndarray):
                cells[k] = value.ctypes.data if value.size else 0
            else:
                cells[k : k + 1].view(value.dtype)[0] = value
        addresses = cells.ctypes.data + 8 * np.arange(len(cells))
        gpu.launches[self.name] += 1
        with _one_launch:
            split = self._launch(grid, threads, ctypes.c_void_p(addresses.ctypes.data), gpu.backwards)
        if split:
            raise RuntimeError(f"The threads of a warp parted in {self.name}")
