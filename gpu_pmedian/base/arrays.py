"""Array type names and the tile width."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

LANES = 32
"""Demand points in a block. A *tile* is the costs from one block to one candidate."""

Array = NDArray[Any]
Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def block_count(rows: int) -> int:
    """Return how many blocks hold this many rows."""
    return -(-rows // LANES)


def lanes_of(blocks: Ints) -> Ints:
    """Return the lanes of these blocks, one block after the other."""
    return (blocks[:, None] * LANES + np.arange(LANES)).ravel()


def distinct(numbers: Ints) -> Ints:
    """Like `np.unique`, whose hash table takes ten times as long as this sort for whole numbers."""
    numbers, is_new = np.sort(numbers), np.ones(len(numbers), bool)
    is_new[1:] = numbers[1:] != numbers[:-1]
    return numbers[is_new]


def empty_tiles(count: int, dtype: Any) -> Array:
    """Return an empty array of tiles, each starting on a cache line."""
    size = count * LANES * np.dtype(dtype).itemsize
    raw = np.empty(size + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    return raw[skip : skip + size].view(dtype).reshape(count, LANES)


def tile_bytes(dtype: Any) -> int:
    """Return what a tile takes, with its minimum and its candidate's number."""
    return (LANES + 1) * np.dtype(dtype).itemsize + 4
