"""Working memory that is used again, since touching new pages costs more than much of the work on them."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from gpu_pmedian.base.arrays import Array

ALIGNMENT = 128
"""Arrays begin at a multiple of this, so that no two threads' rows of 32 numbers share a cache line."""


class Scratch:
    """Named arrays for one thread, or one team, at a time."""

    def __init__(self) -> None:
        self._buffers: dict[str, Array] = {}

    def array(self, name: str, dtype: Any, *shape: int) -> Array:
        """Return an array with any content. It takes the place of the last one of this name."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if name not in self._buffers or len(self._buffers[name]) < size:
            raw = np.empty(size + size // 8 + ALIGNMENT, np.uint8)
            self._buffers[name] = raw[-raw.ctypes.data % ALIGNMENT :]
        return np.ndarray(shape, dtype, self._buffers[name].data)
