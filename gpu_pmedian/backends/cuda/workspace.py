"""What all the tiles on one GPU share: the limit of their working space, and the vectors that stay there."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpu_pmedian.backends.cuda.runtime import DeviceArray, upload
from gpu_pmedian.base.arrays import Array

MOST_VECTORS = 128
"""This many vectors stay on the device. That is the weights, the ceilings and the nearest sites of a batch of chains,
with room for those that the chains have left behind."""


class Workspace:
    """A vector is known by its identity, and is compared with a copy, so a caller may still change it."""

    def __init__(self, scratch: int, threads: int) -> None:
        self.scratch, self.threads = scratch, threads
        self._vectors: dict[int, tuple[Array, DeviceArray]] = {}  # the one that was used last comes last
        self._bytes = 0

    def lasting(self, vector: Array, dtype: Any) -> DeviceArray:
        """Return a vector on the device, which no kernel may write to. It is uploaded only if it is not there yet."""
        known = self._vectors.get(id(vector))
        if known is not None and known[1].dtype == dtype and np.array_equal(known[0], vector):
            self._vectors[id(vector)] = self._vectors.pop(id(vector))
            return known[1]
        self.remember(vector, array := upload(vector, dtype))
        return array

    def remember(self, vector: Array, array: DeviceArray) -> None:
        """Note that `array` holds this vector. The vectors that stay take at most a quarter of the working space."""
        self._forget(id(vector))
        self._vectors[id(vector)], self._bytes = (np.array(vector), array), self._bytes + array.nbytes
        while len(self._vectors) > MOST_VECTORS or 4 * self._bytes > self.scratch:
            self._forget(next(iter(self._vectors)))

    def _forget(self, key: int) -> DeviceArray | None:
        _, array = self._vectors.pop(key, (None, None))
        self._bytes -= 0 if array is None else array.nbytes
        return array
