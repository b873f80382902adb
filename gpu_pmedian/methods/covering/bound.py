"""The bound of maximal covering over very many candidates."""

from __future__ import annotations

import numpy as np

from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.methods.covering.posing import Posed, reaches
from gpu_pmedian.methods.covering.tree import relax
from gpu_pmedian.methods.proof.bounding import Bounding
from gpu_pmedian.methods.proof.pricing import PRICING_WORK, Pricing, price
from gpu_pmedian.methods.rules.constraints import NO_MULTIPLIERS
from gpu_pmedian.methods.search.core import near_tiles
from gpu_pmedian.methods.state import Search

FIRST_ROUNDS, LATER_ROUNDS = 8, 4
"""The relaxation of a core gets the first number of rounds from a cold start, and the second from known radii."""

SLOW = 0.03
"""A round that closes less than this share of the gap counts as slow."""

PATIENCE = 2, 4
"""The bound stalls after the first number of slow rounds in a row, or the second while the core's bound is ahead."""

MOST_LAZY_ROUNDS, ROUNDING_PERIOD = 100, 3
"""Under a spacing, none of the first `MOST_LAZY_ROUNDS` is slow while the core's bound is ahead. The shares are rounded
once in `ROUNDING_PERIOD` rounds, since annealing seldom moves sites that hold each other in place."""


class CoverBounding(Bounding):
    """Solves the linear relaxation of each core with the primal-dual steps of `relaxation`."""

    def __init__(self, search: Search, core: Ints) -> None:
        task = search.task
        self._reach, self._radius = np.maximum(*reaches(task)), search.radius
        self._pricing_work = PRICING_WORK * near_tiles(task.costs, self._reach)
        self.multipliers: Floats = NO_MULTIPLIERS  # of the latest round
        radius = np.zeros(len(task.weight)) if search.radius is None else np.minimum(search.radius, task.ceiling)
        super().__init__(search, core, price(task.costs, task.weight, radius, NO_MULTIPLIERS, task.rules))

    def _round(self) -> tuple[float, Pricing]:
        search, task, is_cold = self._search, self._search.task, self._radius is None
        if self.rounds or not is_cold:
            self.core = self._grown_core(self._reach, 0.0)
        self.multipliers = self._tighten(self.multipliers)
        posed = Posed(search, np.union1d(self.core, search.best), self.rules)
        root = posed.root(self._radius, self.share if self.rounds else None, self.multipliers)
        node = relax(search, root, search.cutoff, FIRST_ROUNDS if is_cold else LATER_ROUNDS, 0).node
        self.share = np.zeros(len(self.share))
        self.share[node.problem.names], self._radius = node.share, posed.radius(node)
        search.spend(self._pricing_work)
        self.multipliers = node.multipliers.reshape(2, -1)[:, : len(self.rules.constraints)].ravel()
        return node.bound, price(task.costs, task.weight, self._radius, self.multipliers, self.rules)

    def _review(self, rise: float) -> bool:
        search = self._search
        gap, search.radius = search.objective - self.best.bound, self._radius
        is_slow = rise <= SLOW * gap
        if self.rules.is_lazy:  # The bound cannot rise while new candidates slip between the constraints.
            is_slow &= self.ahead <= SLOW * gap or self.rounds > MOST_LAZY_ROUNDS
            if not search.done and self.rounds % ROUNDING_PERIOD == 0:
                self.round_shares()
        self._slow_rounds = self._slow_rounds + 1 if is_slow else 0
        return self._slow_rounds >= PATIENCE[bool(self.ahead > SLOW * gap)]
