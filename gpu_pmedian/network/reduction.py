"""Removes the dead ends and chains that hold no origin or target: most of a road network's nodes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpu_pmedian.base.arrays import Array, Bools, Floats, Ints
from gpu_pmedian.base.jit import kernel
from gpu_pmedian.network.adjacency import Adjacency, bypass


@dataclass(frozen=True)
class ReducedGraph:
    """A directed graph with the network's costs from origins to targets."""

    nodes: int
    tail: Ints  # int32[arcs]
    head: Ints  # int32[arcs]
    cost: Floats  # [arcs] finite, and possibly 0
    origins: Ints  # int32[rows] nodes, which may repeat
    targets: Ints  # int32[candidates] nodes, which may repeat


def reduce_graph(nodes: int, tail: Ints, head: Ints, cost: Floats, origins: Ints, targets: Ints) -> ReducedGraph:
    """Bypass every other node that has, or is left with, at most two neighbours. No loop or parallel arc stays."""
    graph = Adjacency(nodes, tail, head, cost)
    removable = np.ones(nodes, np.bool_)
    removable[origins] = removable[targets] = False
    gone = np.zeros(nodes, np.bool_)
    _bypass_nodes(graph.nodes, graph.links, graph.used, removable, gone, np.empty(nodes + 2, np.int32))
    kept = np.flatnonzero(~gone)
    number = np.empty(nodes, np.int32)
    number[kept] = np.arange(len(kept))
    owner, links = graph.links_of(kept)
    arc = np.isfinite(links["out"])
    heads = number[links["other"][arc]]
    return ReducedGraph(len(kept), owner[arc], heads, links["out"][arc], number[origins], number[targets])


@kernel
def _bypass_nodes(nodes: Array, links: Array, used: Ints, removable: Bools, gone: Bools, stack: Ints) -> None:
    for first in range(len(nodes)):
        stack[0] = first
        depth = 1
        while depth:
            depth -= 1
            v = stack[depth]
            start, size = nodes[v].start, nodes[v].size
            if size > 2 or gone[v] or not removable[v]:
                continue
            gone[v] = True
            bypass(nodes, links, used, v)
            for k in range(start, start + size):
                if links[k].other < first:  # the others' turn is still to come
                    stack[depth] = links[k].other
                    depth += 1
