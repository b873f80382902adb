"""A stand-in for CuPy that computes nothing and holds no memory, and only counts what a GPU would be asked to do."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np

MEMORY = 24 << 30
"""That of an RTX 4090."""


@dataclass
class Counts:
    launches: int = 0
    waits: int = 0
    up: int = 0  # bytes
    down: int = 0
    warps: int = 0  # of all launches together
    most_warps: int = 0  # of one launch, since this was last set to 0

    def launch(self, threads: int) -> None:
        warps = int(threads) // 32
        self.launches, self.warps, self.most_warps = self.launches + 1, self.warps + warps, max(self.most_warps, warps)


counts = Counts()


class DryArray:
    """Has a shape and a type, and reads as zeros."""

    data, flags = SimpleNamespace(ptr=1 << 20), SimpleNamespace(c_contiguous=True)

    def __init__(self, shape: Any, dtype: Any = np.float64) -> None:
        self.shape, self.dtype = shape if isinstance(shape, tuple) else (shape,), np.dtype(dtype)
        self.nbytes = math.prod(self.shape) * self.dtype.itemsize

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> DryArray:
        rows = range(len(self))[index]
        return DryArray((len(rows), *self.shape[1:]) if isinstance(rows, range) else self.shape[1:], self.dtype)

    def view(self, dtype: Any) -> DryArray:
        return DryArray(self.nbytes // np.dtype(dtype).itemsize, dtype)

    def set(self, _: Any) -> None:
        counts.up += self.nbytes

    def get(self) -> Any:
        counts.down += self.nbytes
        _wait()
        return np.zeros(self.shape, self.dtype)


def _wait() -> None:
    counts.waits += 1


def _zeros(shape: Any, dtype: Any) -> DryArray:
    counts.launches += 1
    return DryArray(shape, dtype)


def install() -> None:
    """Make `import cupy` give the stand-in, in this process."""
    pool = SimpleNamespace(free_all_blocks=lambda: None, get_limit=lambda: 0)
    runtime = SimpleNamespace(deviceSynchronize=_wait, memGetInfo=lambda: (MEMORY, MEMORY), CUDARuntimeError=OSError)
    stream, driver = SimpleNamespace(synchronize=_wait), SimpleNamespace(CUDADriverError=OSError)
    cupy, cupyx = sys.modules["cupy"], sys.modules["cupyx"] = ModuleType("cupy"), ModuleType("cupyx")
    vars(cupyx).update(empty_pinned=np.empty)
    vars(cupy).update(
        __spec__=ModuleSpec("cupy", None),
        ndarray=DryArray,
        empty=DryArray,
        zeros=_zeros,
        RawModule=lambda **_: None,
        get_default_memory_pool=lambda: pool,
        cuda=SimpleNamespace(runtime=runtime, driver=driver, get_current_stream=lambda: stream),
    )
