"""Takes nodes out one by one, and adds the shortcuts that keep all costs (Geisberger, Sanders, Schultes, Delling).

Instead of a priority queue there are rounds. Each walks, in memory order, through the nodes whose last known
priority is among the best, works it out afresh, and contracts those that still qualify and have no neighbour
contracted in the same round. The search that rates a node also finds its shortcuts, so it runs only once or twice
for most nodes, and there are no more levels than rounds.
"""

from __future__ import annotations

import numpy as np

from gpu_pmedian.base.arrays import Array, Ints
from gpu_pmedian.base.jit import helper, kernel
from gpu_pmedian.network.adjacency import Adjacency, add_link, detach

DUE_SHARE = 0.3
"""The share of the remaining nodes that a round looks at."""

WITNESS_LINKS, LINKS_PER_NEIGHBOUR = 1000, 20
"""Links that a search around a node may follow. Giving up costs a needless shortcut, never a wrong one."""

TIE = 1 + 1e-14
"""Paths that differ only by the order of their sums are equally long."""

LEVEL_WEIGHT, SHORTCUT_WEIGHT = 0.3, 0.05
"""Terms of the priority: the first keeps the hierarchy flat, the second keeps street grids sparse."""

NODES_PER_CALL = 1 << 15
"""It bounds the wait after Ctrl-C."""

_STATE = np.dtype([("priority", np.float32), ("level", np.int32), ("round", np.int32)], align=True)
_LABEL = np.dtype([("cost", np.float64), ("wanted", np.float64)], align=True)
_ENTRY = np.dtype([("cost", np.float64), ("node", np.int32)], align=True)
_SHORTCUT = np.dtype([("cost", np.float64), ("tail", np.int32), ("head", np.int32), ("hops", np.float32)], align=True)
_GONE = -1  # in place of the last round in which a neighbour was contracted


def contract(graph: Adjacency) -> Ints:
    """Contract every node, and return its level. Each is left with its links to nodes of higher levels."""
    count = len(graph.nodes)
    remaining = np.arange(count, dtype=np.int32)
    _, every = graph.links_of(remaining)
    symmetric = np.array_equal(every["out"], every["back"])
    del every
    state, label = np.zeros(count, _STATE), np.empty(count, _LABEL)
    state["priority"] = graph.nodes["size"] - 2  # a guess, which keeps hubs out of the first rounds
    label["cost"], label["wanted"] = np.inf, -1
    turn = 0
    while len(remaining):
        turn += 1
        priority, rank = state["priority"][remaining], int(DUE_SHARE * len(remaining))
        limit = float(np.partition(priority, rank)[rank])
        due = remaining[priority <= limit]
        widest = int(graph.nodes["size"][due].max())
        reach = WITNESS_LINKS + LINKS_PER_NEIGHBOUR * widest + 1
        scratch = (label, np.empty(reach, _ENTRY), np.empty(reach, np.int32), np.empty(widest**2, _SHORTCUT))
        while len(due):
            part = due[:NODES_PER_CALL]
            done = _contract_due(graph.nodes, graph.links, graph.used, state, *scratch, part, limit, turn, symmetric)
            if done < len(part):
                graph.grow()
            due = due[done:]
        remaining = remaining[state["round"][remaining] != _GONE]
    return state["level"].copy()


@helper
def _push(heap: Array, size: int, cost: float, node: int) -> None:
    while size > 0 and heap[(size - 1) >> 1].cost > cost:
        heap[size] = heap[(size - 1) >> 1]
        size = (size - 1) >> 1
    heap[size].cost, heap[size].node = cost, node


@helper
def _drop_first(heap: Array, last: int) -> None:
    at, child = 0, 1
    while child < last:
        child += heap[child + 1].cost < heap[child].cost
        if heap[child].cost >= heap[last].cost:
            break
        heap[at] = heap[child]
        at, child = child, 2 * child + 1
    heap[at] = heap[last]


@helper
def _strike_by_last_arc(nodes: Array, links: Array, label: Array, v: int) -> None:
    """After a search that gave up, look one arc back from each neighbour of v that it missed."""
    for near in range(nodes[v].start, nodes[v].start + nodes[v].size):
        missed = links[near].other
        if label[missed].wanted >= 0:
            for k in range(nodes[missed].start, nodes[missed].start + nodes[missed].size):
                if label[links[k].other].cost + links[k].back <= label[missed].wanted:
                    label[missed].wanted = -1.0
                    break


@helper
def _strike_witnessed(
    nodes: Array, links: Array, label: Array, heap: Array, seen: Ints, v: int, source: int, bound: float
) -> None:
    """Search from `source` around v. Each neighbour of v reached within its `wanted` cost has that set to -1."""
    heap[0].cost, heap[0].node, seen[0] = 0.0, source, source
    label[source].cost, label[v].cost = 0.0, -1.0
    size, visited, budget = 1, 1, WITNESS_LINKS + LINKS_PER_NEIGHBOUR * nodes[v].size
    while size and heap[0].cost <= bound:
        cost, node = heap[0].cost, heap[0].node
        size -= 1
        _drop_first(heap, size)
        if cost > label[node].cost:
            continue
        budget -= nodes[node].size
        if budget < 0:
            break
        for k in range(nodes[node].start, nodes[node].start + nodes[node].size):
            further, other = cost + links[k].out, links[k].other
            if further <= bound and further < label[other].cost:
                label[other].cost, seen[visited] = further, other
                _push(heap, size, further, other)
                size, visited = size + 1, visited + 1
                if further <= label[other].wanted:
                    label[other].wanted = bound = -1.0
                    for near in range(nodes[v].start, nodes[v].start + nodes[v].size):
                        if label[links[near].other].wanted > bound:
                            bound = label[links[near].other].wanted
    label[v].cost = np.inf
    if budget < 0:
        _strike_by_last_arc(nodes, links, label, v)
    for k in range(visited):
        label[seen[k]].cost = np.inf


@helper
def _find_shortcuts(
    nodes: Array, links: Array, label: Array, heap: Array, seen: Ints, shortcuts: Array, v: int, symmetric: bool
) -> int:
    """List the arcs that must replace v, and return their number. In a symmetric graph one direction will do."""
    begin, end, count = nodes[v].start, nodes[v].start + nodes[v].size, 0
    for i in range(begin, end):
        first, bound = i + 1 if symmetric else begin, -1.0
        for k in range(first, end):
            wanted = (links[i].back + links[k].out) * TIE
            if k != i and wanted < np.inf:
                label[links[k].other].wanted = wanted
                if wanted > bound:
                    bound = wanted
        if bound < 0:
            continue
        _strike_witnessed(nodes, links, label, heap, seen, v, links[i].other, bound)
        for k in range(first, end):
            if label[links[k].other].wanted >= 0:
                label[links[k].other].wanted = -1.0
                new = shortcuts[count]
                new.tail, new.head = links[i].other, links[k].other
                new.cost, new.hops = links[i].back + links[k].out, links[i].hops + links[k].hops
                count += 1
    return count


@helper
def _growth(nodes: Array, links: Array, shortcuts: Array, count: int, v: int, symmetric: bool) -> float:
    """Arcs added for each one removed, plus the same ratio of the original arcs that they stand for."""
    arcs = hops = 1e-9
    for k in range(nodes[v].start, nodes[v].start + nodes[v].size):
        ways = 2 if links[k].out < np.inf and links[k].back < np.inf else 1
        arcs += ways
        hops += ways * links[k].hops
    new_hops = 0.0
    for k in range(count):
        new_hops += shortcuts[k].hops
    return (2 if symmetric else 1) * (2 * count / arcs + new_hops / hops + SHORTCUT_WEIGHT * count)


@kernel
def _contract_due(
    nodes: Array,
    links: Array,
    used: Ints,
    state: Array,
    label: Array,
    heap: Array,
    seen: Ints,
    shortcuts: Array,
    due: Ints,
    limit: float,
    turn: int,
    symmetric: bool,
) -> int:
    """Return how many of the nodes were dealt with before the pool ran short."""
    for position in range(len(due)):
        v = due[position]
        if state[v].round == turn:
            continue
        count = _find_shortcuts(nodes, links, label, heap, seen, shortcuts, v, symmetric)
        state[v].priority = _growth(nodes, links, shortcuts, count, v, symmetric) + LEVEL_WEIGHT * state[v].level
        if state[v].priority > limit:
            continue
        begin, end, room = nodes[v].start, nodes[v].start + nodes[v].size, 0
        for k in range(begin, end):
            room += 4 * (nodes[links[k].other].size + nodes[v].size)
        if used[0] + room > len(links):
            return position
        detach(nodes, links, v)
        state[v].round = _GONE
        for k in range(count):
            new = shortcuts[k]
            back = new.cost if symmetric else np.inf
            add_link(nodes, links, used, new.tail, new.head, new.cost, back, np.float64(new.hops))
            add_link(nodes, links, used, new.head, new.tail, back, new.cost, np.float64(new.hops))
        for k in range(begin, end):
            near = state[links[k].other]
            near.round = turn
            if near.level <= state[v].level:
                near.level = state[v].level + 1
            if nodes[links[k].other].size <= 3:  # cheap to rate again, and likely to have improved
                near.priority = LEVEL_WEIGHT * near.level
    return len(due)
