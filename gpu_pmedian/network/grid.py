"""The grid rule: on each level, each cell keeps one node as its candidate."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gpu_pmedian.base.arrays import Array, Floats, Ints

NO_LEVEL = np.iinfo(np.int8).max


def node_levels(nodes: int, ends: Ints, rank: Ints) -> Ints:
    """Return the least rank of each node's segments."""
    level = np.full(nodes, NO_LEVEL, dtype=rank.dtype)
    for side in ends.T:
        np.minimum.at(level, side, rank)
    return level


def _numbered(keys: Ints) -> tuple[Ints, int]:
    """Return numbers for these keys, which are not negative, and a bound on them that is no larger than their count."""
    if (bound := int(keys.max()) + 1) <= len(keys):
        return keys, bound
    distinct, numbers = np.unique(keys, return_inverse=True)
    return numbers, len(distinct)


def grid_candidates(
    xy: Floats,
    ends: Ints,
    rank: Ints,
    size: float,
    levels: int,
    *,
    nested: bool,
    node_level: Ints | None = None,
    island: Ints | None = None,
) -> list[Ints]:
    """Return the ascending candidate nodes of levels 0 to `levels` - 1, given the distinct segments and their ranks.

    `node_level` replaces `node_levels` as the first level of each node. Each `island` has cells of its own.
    """
    degree = np.zeros(len(xy), dtype=np.int32)
    for side in ends.T:
        degree += np.bincount(side, minlength=len(xy))
    node_rank = node_levels(len(xy), ends, rank)
    node_level = node_rank if node_level is None else node_level
    column, row = (np.floor(axis / size).astype(np.int64) for axis in xy.T)
    cell, cells = _numbered((column - column.min()) * (np.ptp(row) + 1) + (row - row.min()))
    if island is not None:
        cell, cells = _numbered(island.astype(np.int64) * cells + cell)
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
        left = np.concatenate([left, np.flatnonzero(node_level == level)])
        for key in preferences():
            least = np.full(cells, key.max(initial=0), dtype=key.dtype)
            np.minimum.at(least, cell[left], key)
            left = left[key == least[cell[left]]]
        found.append(np.union1d(left, found[-1]) if nested and found else np.sort(left))
    return found
