"""Tells a kernel which tiles to work on: the arguments that pairs.cuh calls `PAIRS`."""

from __future__ import annotations

from typing import NamedTuple

import cupy
import numpy as np

from gpu_pmedian.backends.cuda.runtime import DeviceArray, upload
from gpu_pmedian.base.arrays import Ints


class DevicePairs(NamedTuple):
    start: DeviceArray
    listed: DeviceArray
    blocks: int
    candidates: int

    @classmethod
    def every(cls, blocks: int, candidates: int) -> DevicePairs:
        return cls(cupy.empty(0, np.int64), cupy.empty(0, np.int32), blocks, candidates)

    @classmethod
    def some(cls, start: Ints, listed: DeviceArray) -> DevicePairs:
        return cls(upload(start, np.int64), listed, len(start) - 1, 0)
