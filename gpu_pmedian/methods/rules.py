"""Which sets of candidates are solutions, and what it costs to open them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from gpu_pmedian.base.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Rules:
    """See `Task` for the fields."""

    count: int | None  # None: any number
    opening: Floats | None = None
    marked: Bools | None = None
    least_marked: int = 0

    def among(self, candidates: Ints) -> Rules:
        """Return the rules for these candidates, renumbered from 0."""
        opening = None if self.opening is None else self.opening[candidates]
        return replace(self, opening=opening, marked=None if self.marked is None else self.marked[candidates])

    def prices(self, candidates: Ints) -> Floats:
        return np.zeros(len(candidates)) if self.opening is None else self.opening[candidates]

    def spare_marked(self, sites: Ints) -> float:
        """Return how many more of these sites are marked than must be."""
        return math.inf if self.marked is None else int(self.marked[sites].sum()) - self.least_marked

    def cost(self, sites: Ints) -> float:
        """Return what opening these sites adds to the objective: infinity if too few of them are marked."""
        return math.inf if self.spare_marked(sites) < 0 else float(self.prices(sites).sum())

    def net(self, savings: Floats) -> Floats:
        return savings if self.opening is None else savings - self.opening

    def leaders(self, worth: Floats) -> tuple[Ints, float]:
        """Return the solution that is worth most, and the worth that an unmarked candidate must pass to enter it."""
        due = np.empty(0, np.int64)
        if self.marked is not None and self.least_marked:
            marked = np.flatnonzero(self.marked)
            due = marked[np.argsort(-worth[marked], kind="stable")[: self.least_marked]]
            worth = worth.copy()
            worth[due] = -np.inf
        if self.count is None:
            return np.r_[due, np.flatnonzero(worth > 0)], 0.0
        first = len(worth) - (self.count - len(due))
        others = np.argpartition(worth, first)[first:] if first < len(worth) else due[:0]
        return np.r_[due, others], float(worth[others].min(initial=np.inf))
