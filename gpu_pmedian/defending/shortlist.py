"""Where every node is a candidate, finds the few that can lie within a leeway of the mean.

A node that `network.dominance` leaves out is no better a place than one of the kept nodes around it, whatever other
sites there are. So the kept nodes are priced first, and only the roads beside the cheap ones need pricing at all.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.base.limits import SUMMED
from gpu_pmedian.base.model import Outcome
from gpu_pmedian.costs.network import NetworkSource
from gpu_pmedian.defending.moves import Moves
from gpu_pmedian.goals.catalogue import goal_behind
from gpu_pmedian.goals.mean import Mean
from gpu_pmedian.network.dominance import undominated
from gpu_pmedian.network.reduction import ReducedGraph


def shortlisted_moves(outcome: Outcome, allowance: Floats, threads: int) -> tuple[Moves, Ints] | None:
    """Return the moves to some ascending candidates, and those; or None if all must be priced."""
    data, sites, source = outcome.data, outcome.best.sites, outcome.data.source
    plain = goal_behind(outcome).is_plain_mean and outcome.max_cost is None and not outcome.rules
    if not (plain and data.every_node and isinstance(source, NetworkSource)):
        return None

    def moves_among(candidates: Ints) -> tuple[Moves, Ints]:
        columns = np.union1d(candidates, sites)
        goal = Mean(replace(data, source=source.narrowed(columns)))
        return Moves(goal, np.searchsorted(columns, sites), None, threads), columns

    graph = source.select(rows=data.rows[data.weights > 0]).graph()
    kept = undominated(graph)
    moves, columns = moves_among(kept)
    allowance = allowance + SUMMED * outcome.best.objective  # other preprocessing rounds otherwise
    if (moves.losses() <= allowance).any():  # such a site can go anywhere
        return None
    new = np.flatnonzero(~np.isnan(allowance)).tolist()
    cheap = np.concatenate([sites[new], *(columns[moves.prices(slot) <= allowance[slot]] for slot in new)])
    return moves_among(_beside(graph, kept, cheap))


def _beside(graph: ReducedGraph, kept: Ints, cheap: Ints) -> Ints:
    """Return the candidates that roads join to a cheap one without passing any of the `kept`."""
    inner, seed = np.ones(graph.nodes, bool), np.zeros(graph.nodes, bool)
    inner[graph.targets[kept]], seed[graph.targets[cheap]] = False, True
    tail, head = graph.tail, graph.head
    within = inner[tail] & inner[head]
    arcs = coo_array((np.ones(int(within.sum()), bool), (tail[within], head[within])), shape=(graph.nodes,) * 2)
    count, piece = connected_components(arcs, directed=False)
    wanted = np.zeros(count, bool)
    wanted[piece[np.r_[graph.targets[cheap], head[seed[tail]], tail[seed[head]]]]] = True
    return np.flatnonzero(wanted[piece[graph.targets]])
