"""The fair trip, in which a trip that is `doubling` longer counts double: Kolm and Pollak's equivalent trip."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_pmedian.base.arrays import Floats
from gpu_pmedian.base.limits import widened
from gpu_pmedian.costs.transformed import MOST_DOUBLINGS, Doubling
from gpu_pmedian.goals.goal import Goal, Words
from gpu_pmedian.goals.parts import Parts
from gpu_pmedian.goals.penalty import SHARE_OF_OBJECTIVE, Penalty, Terms

NO_LIMIT = 1e300

LONGEST_DOUBLING = 1e14
"""With a doubling of this many times the longest trip, the fair trip equals the mean trip to 14 digits. A longer one
is computed as this one, because the tiles could not hold its tiny powers."""

SHORTEST_DOUBLING = 1e-13
"""With a doubling of this share of the plan's longest trip, the fair trip equals that trip to 11 digits. A shorter one
is computed as this one, because a float64 could not count its doublings."""

PARTS_DOUBLING = 1e6
"""Parts are logarithms, which would lose the trips beside a doubling of more than this many times the longest."""

LEAST_LENGTH = 1e-290
"""No doubling is computed as shorter than this, so that its reciprocal is finite."""

PENALTY_DOUBLINGS = 900
"""Where the leeway spans more doublings, a float64 cannot hold the penalties. The fair trip is then all but
the longest trip, and is priced as that."""


@dataclass(frozen=True)
class Fair(Goal):
    shift: float = 0.0  # the tiles hold the powers of two divided by two to this power

    words = Words(
        "fair trip",
        "the fair trip",
        meaning="The fair trip is a mean in which a trip that is {doubling} longer counts double.",
    )
    understates = True

    @property
    def doubling(self) -> float:
        return min(max(self.parameters[0], LEAST_LENGTH), LONGEST_DOUBLING * (self.longest_possible or 1.0))

    def score(self, trips: Floats) -> float:
        """Trips are measured from the longest, so that nothing overflows."""
        weights, trips = self.counted(trips)
        longest = float(trips.max())
        if math.isinf(longest):
            return longest
        with np.errstate(over="ignore"):
            below = (trips - longest) / self.doubling * math.log(2)
        short = float(np.average(np.expm1(below), weights=weights))  # keeps its precision where the mean is near 1
        logarithm = math.log1p(short) if short > -0.5 else math.log(np.average(np.exp(below), weights=weights))
        return max(0.0, longest + self.doubling * logarithm / math.log(2))

    def from_task(self, value: float) -> float:
        if value <= 0:
            return 0.0
        doublings = math.log2(value) - math.log2(self.data.weights.sum()) + self.shift
        return self.doubling * float(np.logaddexp2(doublings, 0))

    def transform(self, max_cost: float | None) -> Doubling:
        limit = NO_LIMIT if max_cost is None else widened(max_cost, self.data.source.rounding)
        return Doubling(self.doubling, self.shift, limit)

    def holds(self, longest: float) -> bool:
        weights = self.data.weights[self.data.weights > 0]
        return longest / self.doubling - self.shift + math.log2(weights.sum() / weights.min()) < MOST_DOUBLINGS

    def around(self, longest: float) -> Fair:
        doubling = max(self.doubling, SHORTEST_DOUBLING * longest)
        return replace(self, parameters=(doubling,), shift=float(math.floor(longest / doubling)))

    def recorded(self) -> dict[str, Any]:
        return {"doubling": self.parameters[0]}

    def parts(self) -> Parts:
        longest, total = self.longest_possible or 1.0, self.data.weights.sum()
        doubling = min(max(self.doubling, SHORTEST_DOUBLING * longest), PARTS_DOUBLING * longest)
        return Parts(
            lambda weights, trips: np.log2(weights / total) + trips / doubling,
            np.logaddexp2,
            lambda doublings: doubling * doublings,
        )

    def penalty(self, trips: Floats, limit: float) -> Penalty:
        objective = self.score(trips)
        if SHARE_OF_OBJECTIVE * objective >= PENALTY_DOUBLINGS * self.doubling:
            return Penalty.beyond(float(self.counted(trips)[1].max()), limit, self.data.source.rounding)
        return Penalty(Terms(limit, -math.inf, objective, math.log(2) / self.doubling, exponential=True))
