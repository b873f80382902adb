"""Each goal as a charge for a trip, from which the price of a move is summed."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpu_pmedian.base.arrays import Floats
from gpu_pmedian.base.jit import helper, kernel
from gpu_pmedian.base.limits import widened
from gpu_pmedian.goals.coverage import Coverage
from gpu_pmedian.goals.fair import Fair
from gpu_pmedian.goals.goal import Goal
from gpu_pmedian.goals.longest import Longest

SHARE_OF_OBJECTIVE = 0.01
"""The leeway under `longest` and `fair`, whose objectives are not a sum over the sites."""

MOST_DOUBLINGS = 900
"""Where the leeway spans more, a float64 cannot hold the charges, and the fair trip is all but the longest."""


class Terms(NamedTuple):
    """A trip costs nothing up to `whole`, then `slope` for each unit beyond `start`, and at most `top`."""

    limit: float  # a longer trip is not allowed
    whole: float = 0.0
    start: float = 0.0
    slope: float = 1.0
    top: float = math.inf
    exponential: bool = False  # the charge is e to that power, less 1


@dataclass(frozen=True)
class Tariff:
    """The charges near one plan."""

    terms: Terms
    worst: bool = False  # the highest charge counts, and not the weighted sum
    flat_from: float = math.inf  # longer trips all cost the same, as far as they are allowed

    @classmethod
    def of(cls, goal: Goal, trips: Floats, max_cost: float | None) -> Tariff:
        """`trips` are the plan's, for all demand points."""
        rounding, longest = goal.data.source.rounding, float(goal.counted(trips)[1].max())
        terms = Terms(math.inf if max_cost is None else max(widened(float(max_cost), rounding), longest))
        if isinstance(goal, Coverage):
            whole, start, slope, _ = goal.curve(max_cost).terms
            return cls(Terms(terms.limit, whole, start, slope, 1.0), flat_from=max(whole, goal.end))
        if not isinstance(goal, Fair | Longest):
            return cls(terms)
        objective = goal.score(trips)
        if isinstance(goal, Fair) and SHARE_OF_OBJECTIVE * objective < MOST_DOUBLINGS * goal.doubling:
            slope = math.log(2) / goal.doubling
            return cls(terms._replace(whole=-math.inf, start=objective, slope=slope, exponential=True))
        limit = min(terms.limit, widened((1 + SHARE_OF_OBJECTIVE) * longest, rounding))
        return cls(Terms(limit, longest, longest), worst=True)

    def charges(self, trips: Floats) -> Floats:
        charges = np.empty(len(trips))
        _charge_all(trips, self.terms, charges)
        return charges

    def price(self, change: Floats, total_weight: float) -> Floats:
        """Return what the objective rises by when the charges change by so much."""
        if not self.terms.exponential:
            return change
        with np.errstate(divide="ignore"):
            return np.maximum(np.log1p(np.maximum(change / total_weight, -1)) / self.terms.slope, -self.terms.start)


@helper
def linear_charge(trip: float, terms: Terms) -> float:
    charge = 0.0 if trip <= terms.whole else min(terms.top, (trip - terms.start) * terms.slope)
    return charge if trip <= terms.limit else np.inf


@kernel
def _charge_all(trips: Floats, terms: Terms, charges: Floats) -> None:
    for i in range(len(trips)):
        charge = linear_charge(trips[i], terms)
        charges[i] = math.expm1(charge) if terms.exponential else charge
