"""The contraction hierarchy: a graph in which some shortest path between any two nodes goes up, then down."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_pmedian.base.arrays import Array, Ints
from gpu_pmedian.network.adjacency import Adjacency
from gpu_pmedian.network.contraction import contract
from gpu_pmedian.network.reduction import ReducedGraph


@dataclass(frozen=True)
class Hierarchy:
    """Nodes are numbered from the top level down, and each is listed with its arcs to and from earlier levels.

    To get costs from an origin, relax the upward arcs from the last level to the first, then the downward arcs
    from the first to the last. No arc joins two nodes of one level, so a level can be done in parallel.
    Indices are int32.
    """

    level_start: Ints  # [levels + 1] level k has the nodes from level_start[k] up to level_start[k + 1]
    up_start: Ints  # [nodes + 1] the upward arcs out of v are those from up_start[v] up to up_start[v + 1]
    up_head: Ints
    up_cost: Array
    down_start: Ints  # [nodes + 1] likewise, the downward arcs into v
    down_tail: Ints
    down_cost: Array
    origins: Ints  # [rows] nodes, which may repeat
    targets: Ints  # [candidates] nodes, which may repeat
    cost_bound: float  # no finite cost between two nodes is larger

    @property
    def nodes(self) -> int:
        return len(self.up_start) - 1

    @property
    def levels(self) -> int:
        return len(self.level_start) - 1

    def rounded(self, dtype: np.dtype[Any]) -> Hierarchy:
        """Return the hierarchy with costs of this type."""
        return replace(self, up_cost=self.up_cost.astype(dtype), down_cost=self.down_cost.astype(dtype))

    def as_graph(self) -> ReducedGraph:
        """Return all arcs as an ordinary graph, which has the same shortest paths."""
        nodes = np.arange(self.nodes, dtype=np.int32)
        tail = np.concatenate([nodes.repeat(np.diff(self.up_start)), self.down_tail])
        head = np.concatenate([self.up_head, nodes.repeat(np.diff(self.down_start))])
        cost = np.concatenate([self.up_cost, self.down_cost], dtype=np.float64)
        return ReducedGraph(self.nodes, tail, head, cost, self.origins, self.targets)


def build_hierarchy(graph: ReducedGraph) -> Hierarchy:
    """Contract the graph. Costs are float64."""
    adjacency = Adjacency(graph.nodes, graph.tail, graph.head, graph.cost)
    height = contract(adjacency)
    order = np.argsort(-height, kind="stable")
    number = np.empty(graph.nodes, np.int32)
    number[order] = np.arange(graph.nodes)
    owner, links = adjacency.links_of(order)
    del adjacency
    other, level_start = number[links["other"]], _starts(np.bincount(height)[::-1])
    up, down = (_arcs(graph.nodes, owner, other, links[way]) for way in ("out", "back"))
    longest = _longest_path(level_start, *up) + _longest_path(level_start, *down)
    # The margin covers the rounding of float32 sums along the way.
    bound = min(longest, float(graph.cost.sum())) * (1 + 1e-4)
    return Hierarchy(level_start, *up, *down, number[graph.origins], number[graph.targets], bound)


def _starts(sizes: Ints) -> Ints:
    return np.concatenate([[0], sizes.cumsum()]).astype(np.int32)


def _arcs(nodes: int, owner: Ints, other: Ints, cost: Array) -> tuple[Ints, Ints, Array]:
    present = np.isfinite(cost)
    return _starts(np.bincount(owner[present], minlength=nodes)), other[present], cost[present]


def _longest_path(level_start: Ints, start: Ints, other: Ints, cost: Array) -> float:
    longest = np.zeros(len(start) - 1)
    owner = np.arange(len(longest), dtype=np.int32).repeat(np.diff(start))
    for begin, end in zip(start[level_start[:-1]], start[level_start[1:]], strict=True):
        np.maximum.at(longest, owner[begin:end], longest[other[begin:end]] + cost[begin:end])
    return float(longest.max(initial=0))
