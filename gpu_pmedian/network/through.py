"""Roads that serve their own people and carry no through traffic.

The *core* of a network is the largest part of it that hangs together without such roads. Every other node is there
twice: the original for trips that have yet to reach the core, and a copy for those that have left it. No arc leads
from a copy back, so a trip uses these roads at its beginning and its end only, and its cost is still a shortest path.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpu_pmedian.base.arrays import Bools, Floats, Ints
from gpu_pmedian.network.graph import components


@dataclass(frozen=True)
class Arcs:
    """A directed graph."""

    nodes: int
    tail: Ints
    head: Ints
    cost: Floats


def bar_through_traffic(graph: Arcs, restricted: Bools, island: Ints, targets: Ints) -> tuple[Arcs, Ints]:
    """Return the graph in which `restricted` arcs carry no through traffic, and the targets' nodes in it.

    Origins keep their nodes. `island` numbers each node's connected component, which has a core of its own.
    """
    tail, head, cost = graph.tail, graph.head, graph.cost
    piece = components(graph.nodes, tail[~restricted], head[~restricted], strong=True)
    sizes = np.bincount(piece)
    island_of = np.empty(len(sizes), dtype=np.int64)
    island_of[piece] = island
    order = np.lexsort((-sizes, island_of))
    local = ~np.isin(piece, order[np.unique(island_of[order], return_index=True)[1]])

    arriving = np.where(local, graph.nodes - 1 + np.cumsum(local), np.arange(graph.nodes)).astype(np.int32)
    original = local[tail] | ~(local[head] | restricted)  # on the way to the core, and within it
    copied = local[head]
    ending = np.unique(targets[local[targets]]).astype(np.int32)  # for the trips that never reach the core
    return Arcs(
        graph.nodes + int(np.count_nonzero(local)),
        np.concatenate([tail[original], arriving[tail[copied]], ending]),
        np.concatenate([head[original], arriving[head[copied]], arriving[ending]]),
        np.concatenate([cost[original], cost[copied], np.zeros(len(ending))]),
    ), arriving[targets]
