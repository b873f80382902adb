"""Road costs by a sweep over the contraction hierarchy: a launch per level upwards, then one per level downwards."""

from __future__ import annotations

from itertools import pairwise

import cupy
import numpy as np

from gpu_pmedian.backends.cuda.runtime import DeviceArray, kernels, upload
from gpu_pmedian.base.arrays import LANES, Array, Ints
from gpu_pmedian.network.hierarchy import Hierarchy

Launch = tuple[tuple[DeviceArray, ...], int, int]
"""The arcs on the device, and a level's first node and size."""


def plan_launches(hierarchy: Hierarchy) -> list[Launch]:
    """Copy the arcs to the device. Return the launches of one sweep, which serve any origins and targets."""

    def plan(levels: list[tuple[int, int]], start: Ints, tail: Ints, cost: Array) -> list[Launch]:
        arcs = upload(start, np.int32), upload(tail, np.int32), upload(cost, cost.dtype)
        return [(arcs, first, end - first) for first, end in levels if start[end] > start[first]]

    top_down = list(pairwise(hierarchy.level_start.tolist()))
    upwards = plan(top_down[::-1], *_by_head(hierarchy.up_start, hierarchy.up_head, hierarchy.up_cost))
    return upwards + plan(top_down, hierarchy.down_start, hierarchy.down_tail, hierarchy.down_cost)


class SweepEngine:
    """See `engines.Engine`. It makes the same additions as the CPU's sweep, and so returns the same bits."""

    def __init__(self, hierarchy: Hierarchy, launches: list[Launch], scratch: int) -> None:
        self._nodes, self._dtype, self._launches = hierarchy.nodes, hierarchy.up_cost.dtype, launches
        self._kernels = kernels("sweep.cu", self._dtype)
        self._step = max(1, scratch // (self._nodes * LANES * self._dtype.itemsize))
        padding = (0, -len(hierarchy.origins) % LANES)
        self._origins = upload(np.pad(hierarchy.origins, padding, constant_values=-1), np.int32)
        self._targets = upload(hierarchy.targets, np.int32)

    def fill(self, first_block: int, blocks: int, cost: DeviceArray) -> None:
        nodes, count, run = self._nodes, len(self._targets), self._kernels.on_warps
        distance = cupy.empty(min(blocks, self._step) * nodes * LANES, self._dtype)
        for begin in range(0, blocks, self._step):
            batch, origins = min(self._step, blocks - begin), self._origins[(first_block + begin) * LANES :]
            run("start_sweep", batch * nodes, origins, batch, nodes, distance)
            for arcs, first_node, size in self._launches:
                run("sweep_level", batch * size, *arcs, first_node, size, batch, nodes, distance)
            run("gather_targets", batch * count, distance, self._targets, batch, nodes, count, cost[begin * count :])


def _by_head(start: Ints, head: Ints, cost: Array) -> tuple[Ints, Ints, Array]:
    """List arcs by the node that they enter, so that it can pull where pushing would need atomics."""
    nodes, order = len(start) - 1, np.argsort(head, kind="stable")
    tail = np.repeat(np.arange(nodes), np.diff(start))
    return np.r_[0, np.cumsum(np.bincount(head, minlength=nodes))], tail[order], cost[order]
