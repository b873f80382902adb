"""Maximal covering for many numbers of sites. The problem is posed and reduced once for all of them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from operator import itemgetter

import numpy as np

from gpu_pmedian.methods.covering.annealing import Annealer, Order
from gpu_pmedian.methods.covering.maximal import BYTES_PER_TILE, FIRST_WORK, annealing_order
from gpu_pmedian.methods.covering.posing import Posed, reaches
from gpu_pmedian.methods.covering.relaxation import Node
from gpu_pmedian.methods.covering.tree import relax
from gpu_pmedian.methods.rules.rounding import completed
from gpu_pmedian.methods.search.core import near_tiles
from gpu_pmedian.methods.state import Search, Task

MOST_TILES = 4e6
"""A problem is posed whole up to this many tiles in reach, which takes about ten seconds."""

COLD_ROUNDS, WARM_ROUNDS, NEAR = 8, 3, 1.1
"""A relaxation gets `WARM_ROUNDS` if it starts from a number of sites within the factor `NEAR`, else `COLD_ROUNDS`."""

COLUMNS, COLUMNS_PER_SITE = 1000, 10
"""Annealing chooses among this many columns, or so many for each site if that is more."""

KEPT_BYTES = 1 << 27
"""Earlier relaxations are kept as starts for later ones, up to this many bytes."""


class CoverSeries:
    """Solves tasks that differ in their number of sites alone. Each gets one relaxation and one cooling."""

    def __init__(self) -> None:
        self._posed: Posed | None = None
        self._nodes: dict[int, Node] = {}

    @staticmethod
    def suits(task: Task) -> bool:
        """Whether the whole problem fits, and has no rule that would make its reductions depend on the number."""
        most = min(MOST_TILES, task.host_bytes / BYTES_PER_TILE / 2)
        return not task.rules.is_constrained and near_tiles(task.costs, np.maximum(*reaches(task))) <= most

    def together(self, searches: Sequence[Search]) -> None:
        """Raise the bounds and improve the plans of these searches. The backend gets all their chains in one batch."""
        if (
            self._posed is None
        ):  # A search without a plan makes no row hard for its weight, which depends on the number.
            self._posed = Posed(Search(task := searches[0].task), np.arange(task.rules.size))
        ordered = [(own, order) for own in searches if (order := self._relaxed(own, self._posed)) is not None]
        with closing(Annealer(searches[0])) as annealer:
            annealer.start([order for _, order in ordered])
            for search, order in ordered:
                names = order.problem.names
                values = [(order.problem.left_out(np.searchsorted(names, own)), own) for own in annealer.take()]
                if (plan := completed(search.task.rules, min(values, key=itemgetter(0))[1])) is not None:
                    search.offer(plan)

    def _relaxed(self, search: Search, posed: Posed) -> Order | None:
        """Prove a bound, and return the order to anneal the search's plan among the columns that it favours."""
        p = search.task.p
        if search.done or p >= len(posed.problem.names):
            return None
        nearest = min(self._nodes, key=lambda own: abs(math.log(own / p)), default=0)
        problem = replace(posed.problem, rules=replace(posed.problem.rules, most=p))
        vars(problem)["columns"] = posed.problem.columns  # Transposing them again would take as long as the rounds.
        start = replace(self._nodes.get(nearest) or Node.root(problem), problem=problem, bound=-np.inf)
        root = relax(search, start, search.cutoff, WARM_ROUNDS if p / NEAR <= nearest <= p * NEAR else COLD_ROUNDS, 0)
        node = root.node
        search.prove(min(node.bound, search.objective))
        search.radius, self._nodes[p] = posed.radius(node), node
        if len(self._nodes) * 2 * (node.share.nbytes + node.price.nbytes) > KEPT_BYTES:
            del self._nodes[next(iter(self._nodes))]
        liked = np.argsort(root.rise - node.share * node.site_price, kind="stable")[
            : max(COLUMNS, COLUMNS_PER_SITE * p)
        ]
        return annealing_order(problem, liked, posed.columns(search.best), p, FIRST_WORK * p)
