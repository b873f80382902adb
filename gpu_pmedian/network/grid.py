"""The grid rule: on each level, each cell keeps one node as its candidate."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gpu_pmedian.base.arrays import Array, Floats, Ints


def grid_candidates(xy: Floats, ends: Ints, rank: Ints, size: float, levels: int, *, nested: bool) -> list[Ints]:
    """Return the ascending candidate nodes of levels 0 to `levels` - 1, given the distinct segments and their ranks."""
    degree = np.zeros(len(xy), dtype=np.int32)
    node_rank = np.full(len(xy), np.iinfo(rank.dtype).max, dtype=rank.dtype)
    for side in ends.T:
        degree += np.bincount(side, minlength=len(xy))
        np.minimum.at(node_rank, side, rank)
    column, row = (np.floor(axis / size).astype(np.int64) for axis in xy.T)
    cell, cells = pd.factorize((column - column.min()) * (np.ptp(row) + 1) + (row - row.min()))
    del column, row

    def preferences() -> Iterator[Array]:
        """Yield the rule's criteria, least first, each for the nodes that the earlier ones left."""
        yield -degree[left]
        yield node_rank[left]
        yield np.linalg.norm(xy[left] % size - size / 2, axis=1).round(6)
        # Position settles what the rule leaves open, so that the order of the file does not.
        yield xy[left, 0]
        yield xy[left, 1]
        yield left

    found: list[Ints] = []
    left = np.empty(0, dtype=np.int64)
    for level in range(levels):
        # The order of preference is the same on every level, so a node that lost once can be forgotten.
        left = np.concatenate([left, np.flatnonzero(node_rank == level)])
        for key in preferences():
            least = np.full(len(cells), key.max(initial=0), dtype=key.dtype)
            np.minimum.at(least, cell[left], key)
            left = left[key == least[cell[left]]]
        found.append(np.union1d(left, found[-1]) if nested and found else np.sort(left))
    return found
