"""Costs from 32 origins at once, a vector lane for each, over a contraction hierarchy.

This is PHAST (Delling, Goldberg, Nowatzyk and Werneck), restricted to the ancestors of the targets (RPHAST;
Delling, Goldberg and Werneck). The downward pass is planned once: it goes through one neighbourhood after the
other, and a node's costs keep their *slot* only until the last node below has read them. So the working set stays
in the cache, and the tiles are all that goes to memory.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpu_pmedian.base import simd
from gpu_pmedian.base.arrays import LANES, Array, Ints, empty_tiles
from gpu_pmedian.base.jit import helper, kernel
from gpu_pmedian.network.hierarchy import Hierarchy

WINDOW = 1024
"""Steps that may change places in a plan. More of them need more slots."""


class Plan(NamedTuple):
    """The downward pass for some targets, as a *step* per node. Unsigned indices spare Numba a sign test."""

    step: Ints  # [nodes] each node's step; one past the last for nodes that no target needs
    node: Ints  # [steps]
    arc_start: Ints  # [steps + 1] where the step's arcs begin
    arc_slot: Ints  # [arcs] the slot of the arc's tail
    arc_cost: Array  # [arcs]
    slot: Ints  # [steps] where the step's result is kept
    candidate: Ints  # [steps] a candidate at the step's node, or -1
    twin: Ints  # [candidates] the next candidate at the same node, or -1
    arc_step: Ints  # [arcs] the step of the arc's tail
    target_step: Ints  # [candidates]
    slots: int


def neighbourhood_ranks(hierarchy: Hierarchy) -> Ints:
    """Number the nodes depth first, each hanging from its lowest upper neighbour: close ranks are close nodes."""
    rank = np.empty(hierarchy.nodes, np.int32)
    _rank_tree(hierarchy.down_start, hierarchy.down_tail, np.empty_like(rank), np.ones_like(rank), rank)
    return rank


def plan_sweep(hierarchy: Hierarchy, rank: Ints, targets: Ints) -> Plan:
    """Plan the downward pass to `targets`, given the `neighbourhood_ranks`."""
    start, tail = hierarchy.down_start, hierarchy.down_tail
    by_rank = rank[targets].argsort().astype(np.int32)
    roots = targets[by_rank]
    nodes = _like_with_like(hierarchy, Ancestry(start, tail).above(roots), targets)
    step = np.full(hierarchy.nodes, len(nodes), np.uint32)
    step[nodes] = np.arange(len(nodes))
    size = start[nodes + 1] - start[nodes]
    arc_end = size.cumsum()
    arcs = np.arange(size.sum()) + (start[nodes + 1] - arc_end).repeat(size)
    arc_step, arc_end = step[tail[arcs]], arc_end.astype(np.uint32)
    slot = np.empty(len(nodes), np.uint32)
    slots = _assign_slots(arc_end, arc_step, np.bincount(arc_step, minlength=len(nodes)), np.empty_like(slot), slot)
    candidate, twin = np.full(len(nodes), -1, np.int32), np.full(len(targets), -1, np.int32)
    leads = np.diff(roots, prepend=-1) != 0
    candidate[step[roots[leads]]] = by_rank[leads]
    twin[by_rank[:-1][~leads[1:]]] = by_rank[~leads]
    return Plan(
        step=step,
        node=nodes,
        arc_start=np.r_[np.uint32(0), arc_end],
        arc_slot=slot[arc_step],
        arc_cost=hierarchy.down_cost[arcs],
        slot=slot,
        candidate=candidate,
        twin=twin,
        arc_step=arc_step,
        target_step=step[targets],
        slots=slots,
    )


def _like_with_like(hierarchy: Hierarchy, nodes: Ints, targets: Ints) -> Ints:
    """Within each window, go by level and group the steps that branch alike, so that the processor can predict them."""
    level = hierarchy.level_start.searchsorted(nodes, "right")
    arcs = np.minimum(hierarchy.down_start[nodes + 1] - hierarchy.down_start[nodes], 127)
    wanted = np.zeros(hierarchy.nodes, np.bool_)
    wanted[targets] = True
    stage = np.arange(len(nodes)) // WINDOW * (hierarchy.levels + 1) + level
    return nodes[(256 * stage + 2 * arcs + wanted[nodes]).argsort(kind="stable")]


def sweep(hierarchy: Hierarchy, plan: Plan, origins: Ints, cost: Array, low: Array) -> None:
    """Write the tiles of these origins, 32 to a block, as `Source.fill` does."""
    ancestry = Ancestry(hierarchy.up_start, hierarchy.up_head)
    row, seed = np.zeros(hierarchy.nodes, np.uint32), np.zeros(len(plan.slot) + 1, np.uint32)
    work, climbed = empty_tiles(plan.slots, cost.dtype), empty_tiles(0, cost.dtype)
    up = (hierarchy.up_start, hierarchy.up_head, hierarchy.up_cost)
    down = (plan.step, plan.arc_start[1:], plan.arc_slot, plan.arc_cost, plan.slot, plan.candidate, plan.twin)
    lanes = np.arange(LANES)
    for block in range(len(cost)):
        own = origins[block * LANES : (block + 1) * LANES]
        nodes = ancestry.above(own)
        if len(climbed) <= len(nodes):
            climbed = empty_tiles(2 * len(nodes) + 1, cost.dtype)
        _sweep_block(*up, own, lanes, nodes, row, climbed, seed, *down, work, cost[block], low[block])


class Ancestry:
    """Finds what lies above some nodes, and keeps its buffers between searches."""

    def __init__(self, start: Ints, upper: Ints) -> None:
        count = len(start) - 1
        self._arrays = (start, upper, np.zeros(count, np.bool_), np.empty(count, np.int32), np.empty(count, np.int32))
        self._found = np.empty(count, np.int32)

    def above(self, roots: Ints) -> Ints:
        """Return the roots and their ancestors, each after its own ancestors. The next search overwrites them."""
        return self._found[: _list_ancestors(*self._arrays, roots, self._found)]


@kernel
def _list_ancestors(start: Ints, upper: Ints, seen: Array, path: Ints, arc: Ints, roots: Ints, found: Ints) -> int:
    count = 0
    for k in range(len(roots)):
        depth = -1 if seen[roots[k]] else 0
        path[0], arc[0], seen[roots[k]] = roots[k], start[roots[k]], True
        while depth >= 0:
            if arc[depth] == start[path[depth] + 1]:
                found[count] = path[depth]
                count, depth = count + 1, depth - 1
                continue
            node = upper[arc[depth]]
            arc[depth] += 1
            if not seen[node]:
                depth += 1
                path[depth], arc[depth], seen[node] = node, start[node], True
    for k in range(count):
        seen[found[k]] = False
    return count


@kernel
def _rank_tree(start: Ints, upper: Ints, parent: Ints, size: Ints, rank: Ints) -> None:
    for v in range(len(rank) - 1, -1, -1):
        parent[v] = -1
        for k in range(start[v], start[v + 1]):
            if upper[k] > parent[v]:
                parent[v] = upper[k]
        if parent[v] >= 0:
            rank[v] = size[parent[v]]  # for now, counted from the parent's
            size[parent[v]] += size[v]
    taken = 0
    for v in range(len(rank)):
        if parent[v] >= 0:
            rank[v] += rank[parent[v]]
        else:
            rank[v] = taken
            taken += size[v]


@kernel
def _assign_slots(arc_end: Ints, arc_step: Ints, readers: Ints, free: Ints, slot: Ints) -> int:
    """Give each step the slot that was freed last, and return how many slots that takes."""
    slots = spare = begin = 0
    for step in range(len(slot)):
        for k in range(begin, arc_end[step]):
            readers[arc_step[k]] -= 1
            if readers[arc_step[k]] == 0:
                free[spare] = slot[arc_step[k]]
                spare += 1
        begin = arc_end[step]
        if spare == 0:
            free[0] = slots
            slots, spare = slots + 1, 1
        slot[step] = free[spare - 1]
        if readers[step]:
            spare -= 1
    return slots


@helper
def climb(
    up_start: Ints, up_head: Ints, up_cost: Array, origins: Ints, lanes: Ints, nodes: Ints,
    row: Ints, climbed: Array, seed: Ints, step_of: Ints,
) -> None:  # fmt: skip
    """Go up through `nodes`, the ancestors of the origins. Each origin starts in its lane, which it may share.

    A node's upward costs are `climbed[row[node]]`, and `seed[step]` names that row. Row 0 is infinite and stands
    for all other nodes, which saves a branch. So `nodes` may lack some ancestors, and paths through those are lost.
    """
    simd.store(climbed, 0, np.inf)
    for k in range(len(nodes)):
        row[nodes[k]] = seed[step_of[nodes[k]]] = k + 1
        simd.store(climbed, k + 1, np.inf)
    for k in range(len(origins)):
        climbed[row[origins[k]], lanes[k]] = 0
    for k in range(len(nodes) - 1, -1, -1):
        here = simd.load(climbed, k + 1)
        for up in range(np.uint64(up_start[nodes[k]]), np.uint64(up_start[nodes[k] + 1])):
            simd.lower(climbed, row[np.uint32(up_head[up])], here + up_cost[up])
    simd.store(climbed, 0, np.inf)


@helper
def forget_climb(nodes: Ints, row: Ints, seed: Ints, step_of: Ints) -> None:
    """Point all nodes and steps at row 0 again."""
    for k in range(len(nodes)):
        row[nodes[k]] = seed[step_of[nodes[k]]] = 0


@kernel
def _sweep_block(
    up_start: Ints,
    up_head: Ints,
    up_cost: Array,
    origins: Ints,
    lanes: Ints,
    nodes: Ints,
    row: Ints,
    climbed: Array,
    seed: Ints,
    step_of: Ints,
    arc_end: Ints,
    arc_slot: Ints,
    arc_cost: Array,
    slot: Ints,
    candidate: Ints,
    twin: Ints,
    work: Array,
    cost: Array,
    low: Array,
) -> None:
    """Go up through `nodes`, and then down by the plan."""
    climb(up_start, up_head, up_cost, origins, lanes, nodes, row, climbed, seed, step_of)
    arc = np.uint64(0)
    for step in range(len(slot)):
        best = simd.load(climbed, seed[step])
        while arc < arc_end[step]:
            best = simd.minimum(simd.load(work, arc_slot[arc]) + arc_cost[arc], best)
            arc += np.uint64(1)
        simd.store(work, slot[step], best)
        j = candidate[step]
        while j >= 0:
            low[j] = simd.put_tile(cost, j, best)
            j = twin[j]
    simd.finish_tiles()
    forget_climb(nodes, row, seed, step_of)
