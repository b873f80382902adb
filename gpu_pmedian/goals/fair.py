"""The fair trip, in which a trip that is `doubling` longer counts double: Kolm and Pollak's equivalent trip."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from gpu_pmedian.base.arrays import Floats
from gpu_pmedian.base.limits import widened
from gpu_pmedian.costs.curved import MOST_DOUBLINGS, Doubling
from gpu_pmedian.goals.goal import Goal

NO_LIMIT = 1e300


@dataclass(frozen=True)
class Fair(Goal):
    doubling: float
    shift: float = 0.0  # the tiles hold powers of two less this many

    understates = True

    def score(self, trips: Floats) -> float:
        """Trips are measured from the longest, so that nothing overflows."""
        weights, trips = self.counted(trips)
        longest = float(trips.max())
        if math.isinf(longest):
            return longest
        below = (trips - longest) / self.doubling * math.log(2)
        short = float(np.average(np.expm1(below), weights=weights))  # keeps its precision where the mean is near 1
        logarithm = math.log1p(short) if short > -0.5 else math.log(np.average(np.exp(below), weights=weights))
        return max(0.0, longest + self.doubling * logarithm / math.log(2))

    def from_task(self, value: float) -> float:
        if value <= 0:
            return 0.0
        doublings = math.log2(value) - math.log2(self.data.weights.sum()) + self.shift
        return self.doubling * float(np.logaddexp2(doublings, 0))

    def curve(self, max_cost: float | None) -> Doubling:
        limit = NO_LIMIT if max_cost is None else widened(max_cost, self.data.source.rounding)
        return Doubling(self.doubling, self.shift, limit)

    def holds(self, longest: float) -> bool:
        """Whether the tiles hold in full every trip of a plan that could beat one with this longest trip."""
        weights = self.data.weights[self.data.weights > 0]
        return longest / self.doubling - self.shift + math.log2(weights.sum() / weights.min()) < MOST_DOUBLINGS

    def around(self, longest: float) -> Fair:
        """Return the same goal, with tiles that tell apart the trips near this one."""
        return replace(self, shift=float(math.floor(longest / self.doubling)))
