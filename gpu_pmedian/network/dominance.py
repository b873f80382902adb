"""Finds the nodes at which a site cannot give a smaller sum of trips than at a neighbour.

Take a node v at which no trip starts, with neighbours a and b. Every trip to v ends with the arc from a or the one
from b; say that the weights A and B take these. Moving a site from v to a saves at least `A cost(a, v) - B cost(v, a)`,
and moving it to b at least `B cost(b, v) - A cost(v, b)`. If `cost(a, v) cost(b, v) >= cost(v, a) cost(v, b)`, then
one of the two is not negative, whatever A and B are. On a two-way road that is Hakimi's theorem (1964). If trips can
enter v from a alone, as on a dead end or a one-way street, a is nearer for everybody.

So v is left out if the neighbours to which its site would move are candidates, and is bypassed by arcs that keep
all costs. That may give its neighbours their turn. Each step keeps the optimum, and so all of them do.
"""

from __future__ import annotations

import numpy as np

from gpu_pmedian.base.arrays import Array, Bools, Ints
from gpu_pmedian.base.jit import helper, kernel
from gpu_pmedian.network.adjacency import Adjacency, bypass
from gpu_pmedian.network.reduction import ReducedGraph

TIE = 1 + 1e-12
"""The products are equal if each direction has its own constant speed. Rounding must not decide that."""


def undominated(graph: ReducedGraph) -> Ints:
    """Return ascending positions in `graph.targets` among which some p sites are best, for any p and any weights.

    Where they are fewer than p, all of them together are best. The graph may have loops and parallel arcs.
    """
    adjacency = Adjacency(graph.nodes, graph.tail, graph.head, graph.cost)
    origin, gone = np.zeros(graph.nodes, np.bool_), np.zeros(graph.nodes, np.bool_)
    origin[graph.origins] = True
    position = np.full(graph.nodes, len(graph.targets), np.int32)
    np.minimum.at(position, graph.targets, np.arange(len(graph.targets), dtype=np.int32))  # one candidate to a node
    candidate, stack = position < len(graph.targets), np.empty(graph.nodes + 2, np.int32)
    _bypass_dominated(adjacency.nodes, adjacency.links, adjacency.used, origin, candidate, gone, stack)
    return np.sort(position[candidate & ~gone])


@helper
def _is_dominated(links: Array, start: int, size: int, candidate: Bools) -> bool:
    """Whether the node with these links, at most two, is no better than its neighbours."""
    entrances = 0
    for k in range(start, start + size):
        if links[k].back < np.inf:
            if not candidate[links[k].other]:
                return False
            entrances += 1
    return entrances < 2 or links[start].back * links[start + 1].back * TIE >= links[start].out * links[start + 1].out


@kernel
def _bypass_dominated(
    nodes: Array, links: Array, used: Ints, origin: Bools, candidate: Bools, gone: Bools, stack: Ints
) -> None:
    for first in range(len(nodes)):
        stack[0] = first
        depth = 1
        while depth:
            depth -= 1
            v = stack[depth]
            start, size = nodes[v].start, nodes[v].size
            if size > 2 or gone[v] or origin[v] or (candidate[v] and not _is_dominated(links, start, size, candidate)):
                continue
            gone[v] = True
            bypass(nodes, links, used, v)
            for k in range(start, start + size):
                if links[k].other < first:  # the others' turn is still to come
                    stack[depth] = links[k].other
                    depth += 1
