"""The sweep of `costs.sweep`, through only those steps of its plan that are near and that some candidates need.

First comes one sweep for 32 blocks, with a lane for each *block* that starts from all its origins at once. Rounding
never reverses an order, so the lane holds the least of the block's costs to the last bit. A node is *active* for the
block if that is below the block's reach. A path that costs less than the reach passes active nodes alone, and so
each block's own sweep, with a lane for each origin, leaves out the others.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpu_pmedian.base import simd
from gpu_pmedian.base.arrays import LANES, Array, Floats, Ints, distinct, empty_tiles
from gpu_pmedian.base.jit import helper, kernel
from gpu_pmedian.base.source import Pairs
from gpu_pmedian.costs.sweep import Ancestry, Plan, climb, forget_climb
from gpu_pmedian.network.hierarchy import Hierarchy

PAGE = 64
"""Steps that share a flag, which says whether any of them is needed."""


class _Buffers(NamedTuple):
    """Between sweeps `row`, `seed`, `mark` and `page` are 0, and `place` is -1. A mask has a bit for each block."""

    row: Ints  # [nodes] see `sweep.climb`
    seed: Ints  # [steps + 1] likewise
    work: Array  # [slots, LANES]
    active_above: Ints  # [nodes] a mask for each ancestor of the origins, in their order
    active: Ints  # [steps] masks, of which those of the needed steps are up to date
    mark: Ints  # [steps] masks of the blocks that need the step
    page: Array  # [steps / PAGE]
    needed: Ints  # [steps] the marked steps, last first
    needed_by: Ints  # [steps] their marks
    chosen: Ints  # [nodes + 1] one block's nodes or steps
    place: Ints  # [candidates] each listed candidate's tile


class NearSweep:
    """One thread's buffers for a plan. Once they are made, no sweep visits all nodes."""

    def __init__(self, hierarchy: Hierarchy, plan: Plan) -> None:
        steps, self._dtype = len(plan.slot), plan.arc_cost.dtype
        self._plan, self._up = plan, (hierarchy.up_start, hierarchy.up_head, hierarchy.up_cost)
        self._ancestry = Ancestry(hierarchy.up_start, hierarchy.up_head)
        self._climbed = empty_tiles(0, self._dtype)
        self._buffers = _Buffers(
            row=np.zeros(hierarchy.nodes, np.uint32),
            seed=np.zeros(steps + 1, np.uint32),
            work=empty_tiles(plan.slots, self._dtype),
            active_above=np.empty(hierarchy.nodes, np.uint32),
            active=np.empty(steps, np.uint32),
            mark=np.zeros(steps, np.uint32),
            page=np.zeros(steps // PAGE + 1, np.bool_),
            needed=np.empty(steps, np.uint32),
            needed_by=np.empty(steps, np.uint32),
            chosen=np.empty(hierarchy.nodes + 1, np.int32),
            place=np.full(len(plan.twin), -1, np.int32),
        )

    def near(self, origins: Ints, groups: Ints, reach: Floats, candidates: Ints) -> Ints:
        """Return a bit for each of up to 32 groups of origins that has a cost to the candidate below its reach."""
        candidates = np.ascontiguousarray(candidates, np.int32)
        self._find_active(origins, groups, reach, candidates)
        return self._buffers.active[self._plan.target_step[candidates]]

    def fill(self, origins: Ints, lanes: Ints, pairs: Pairs, reach: Floats, cost: Array, low: Array) -> None:
        """Write the tiles of up to 32 blocks. `lanes` ascend, and count on from one block to the next."""
        own, groups = self._buffers, lanes // LANES
        nodes = self._find_active(origins, groups, reach, pairs.candidate)
        needed = _mark_steps(self._plan, own, pairs.start, pairs.candidate, True)
        first = groups.searchsorted(np.arange(len(pairs.start)))
        _fill_blocks(
            *self._up, self._plan, own, self._climbed, nodes, needed,
            origins, lanes % LANES, first, pairs.start, pairs.candidate, cost, low,
        )  # fmt: skip

    def active_nodes(self, origins: Ints, groups: Ints, reach: Floats, candidates: Ints) -> Ints:
        """Return the nodes at and above the origins or the candidates that are active for any group."""
        own, above = self._buffers, self._find_active(origins, groups, reach, candidates)
        steps = own.needed[: _mark_steps(self._plan, own, np.array([0, len(candidates)]), candidates, False)]
        nodes = np.r_[above[own.active_above[: len(above)] != 0], self._plan.node[steps[own.active[steps] != 0]]]
        return distinct(nodes)

    def _find_active(self, origins: Ints, groups: Ints, reach: Floats, candidates: Ints) -> Ints:
        """Set the masks at and above the origins and the candidates. Return the origins' ancestors."""
        nodes = self._ancestry.above(origins)
        if len(self._climbed) <= len(nodes):
            self._climbed = empty_tiles(2 * len(nodes) + 1, self._dtype)
        needed = _mark_steps(self._plan, self._buffers, np.array([0, len(candidates)]), candidates, False)
        reaches = np.zeros((1, LANES), self._dtype)
        reaches[0, : len(reach)] = rounded_up(reach, self._dtype)
        _sweep_groups(*self._up, self._plan, self._buffers, self._climbed, nodes, needed, origins, groups, reaches)
        return nodes


def rounded_up(reach: Floats, dtype: np.dtype) -> Array:
    """A cost of this type is below the reach exactly when it is below the result."""
    with np.errstate(over="ignore"):
        rounded = reach.astype(dtype)
        return np.where(rounded < reach, np.nextafter(rounded, dtype.type(np.inf)), rounded)


@kernel
def _mark_steps(plan: Plan, own: _Buffers, start: Ints, candidate: Ints, only_active: bool) -> int:
    """List the steps of each block's candidates, and those that their steps read. Return their number.

    With `only_active`, a step that is not active reads nothing.
    """
    mark, page, arc_start, arc_step = own.mark, own.page, plan.arc_start, plan.arc_step
    for bit in range(len(start) - 1):
        for k in range(np.uint64(start[bit]), np.uint64(start[bit + 1])):
            target = plan.target_step[np.uint32(candidate[k])]
            mark[target] |= np.uint32(1 << bit)
            page[target // np.uint32(PAGE)] = True
    count = 0
    for number in range(len(page) - 1, -1, -1):
        if not page[number]:
            continue
        for step in range(min(len(mark), (number + 1) * PAGE) - 1, number * PAGE - 1, -1):
            bits = mark[step]
            if bits:
                own.needed[count], own.needed_by[count], mark[step] = step, bits, 0
                count += 1
                if only_active:
                    bits &= own.active[step]
                for arc in range(np.uint64(arc_start[step]), np.uint64(arc_start[step + 1])):
                    mark[arc_step[arc]] |= bits
                    page[arc_step[arc] // np.uint32(PAGE)] = True
        page[number] = False
    return count


@kernel
def _sweep_groups(
    up_start: Ints, up_head: Ints, up_cost: Array, plan: Plan, own: _Buffers, climbed: Array, nodes: Ints, needed: int,
    origins: Ints, groups: Ints, reaches: Array,
) -> None:  # fmt: skip
    """Sweep with a lane for each group of origins, and note in which lanes each node is within reach."""
    arc_start, arc_slot, arc_cost, work = plan.arc_start, plan.arc_slot, plan.arc_cost, own.work
    climb(up_start, up_head, up_cost, origins, groups, nodes, own.row, climbed, own.seed, plan.step)
    reach = simd.load(reaches, 0)
    for k in range(len(nodes)):
        own.active_above[k] = simd.below(simd.load(climbed, k + 1), reach)
    for k in range(needed - 1, -1, -1):
        step = own.needed[np.uint64(k)]
        best = simd.load(climbed, own.seed[step])
        for arc in range(np.uint64(arc_start[step]), np.uint64(arc_start[step + np.uint32(1)])):
            best = simd.minimum(simd.load(work, arc_slot[arc]) + arc_cost[arc], best)
        simd.store(work, plan.slot[step], best)
        own.active[step] = simd.below(best, reach)
    forget_climb(nodes, own.row, own.seed, plan.step)


@helper
def _choose(entries: Ints, masks: Ints, count: int, bit: int, chosen: Ints) -> int:
    """Copy the entries whose mask has this bit, without a branch on it. Return their number."""
    taken = np.uint64(0)
    for k in range(np.uint64(count)):
        chosen[taken] = entries[k]
        taken += np.uint64(masks[k] >> bit & 1)
    return np.int64(taken)  # type: ignore[return-value]


@kernel
def _fill_blocks(
    up_start: Ints, up_head: Ints, up_cost: Array, plan: Plan, own: _Buffers, climbed: Array, nodes: Ints, needed: int,
    origins: Ints, lanes: Ints, first: Ints, start: Ints, candidate: Ints, cost: Array, low: Array,
) -> None:  # fmt: skip
    """Block k has the origins from `first[k]` on. Every step that a chosen one reads is chosen, so no slot is stale."""
    arc_start, arc_slot, arc_cost, work = plan.arc_start, plan.arc_slot, plan.arc_cost, own.work
    chosen, place, seed, active = own.chosen, own.place, own.seed, own.active
    for bit in range(len(start) - 1):
        above = chosen[: _choose(nodes, own.active_above, len(nodes), bit, chosen)]
        rows = slice(first[bit], first[bit + 1])
        climb(up_start, up_head, up_cost, origins[rows], lanes[rows], above, own.row, climbed, seed, plan.step)
        for tile in range(start[bit], start[bit + 1]):
            place[np.uint32(candidate[np.uint64(tile)])] = tile
        for k in range(_choose(own.needed, own.needed_by, needed, bit, chosen) - 1, -1, -1):
            step = np.uint32(chosen[np.uint64(k)])
            best = simd.load(climbed, seed[step])  # if the step is not active, neither is its seed: it is infinite
            if active[step] >> bit & 1:
                for arc in range(np.uint64(arc_start[step]), np.uint64(arc_start[step + np.uint32(1)])):
                    best = simd.minimum(simd.load(work, arc_slot[arc]) + arc_cost[arc], best)
            simd.store(work, plan.slot[step], best)
            j = plan.candidate[step]
            while j >= 0:
                tile = place[np.uint32(j)]
                if tile >= 0:
                    low[np.uint64(tile)], place[np.uint32(j)] = simd.put_tile(cost, tile, best), -1
                j = plan.twin[np.uint32(j)]
        forget_climb(chosen[: _choose(nodes, own.active_above, len(nodes), bit, chosen)], own.row, seed, plan.step)
    simd.finish_tiles()
