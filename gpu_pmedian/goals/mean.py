"""The mean trip: the sum, over demand points, of weight times the cost to the nearest site. This is the p-median."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from gpu_pmedian.base.arrays import Floats
from gpu_pmedian.goals.goal import Goal, Words
from gpu_pmedian.goals.parts import Parts
from gpu_pmedian.goals.penalty import SHARE_OF_SITE, Penalty, Terms

LINE_ERROR = 2e-3
"""The formula for long lines on the ellipsoid may break the triangle inequality, by less than this share of a trip."""


class Mean(Goal):
    words = Words(
        "mean trip", "the sum of weight x trip", trip="mean", leeway=f"{SHARE_OF_SITE:.0%} of its people's trips"
    )
    sums_trips = True

    def score(self, trips: Floats) -> float:
        weights, trips = self.counted(trips)
        return float((weights * trips).sum())

    def from_task(self, value: float) -> float:
        return super().from_task(value) + self._access

    def bound_from_merged(self, bound: float, moved: Floats | None) -> float:
        return 0.0 if moved is None else max(0.0, bound * (1 - LINE_ERROR) - float(self.data.weights @ moved))

    def site_parts(self, trips: Floats) -> Floats:
        return trips

    def parts(self) -> Parts:
        return Parts(np.multiply)

    def penalty(self, trips: Floats, limit: float) -> Penalty:
        return Penalty(Terms(limit))

    @cached_property
    def _access(self) -> float:
        """No choice of sites changes the way to the road, so the task leaves it out."""
        return 0.0 if self.data.access_cost is None else float((self.data.weights * self.data.access_cost).sum())
