"""The mean trip: the sum, over demand points, of weight times the cost to the nearest site. This is the p-median."""

from __future__ import annotations

from functools import cached_property

from gpu_pmedian.base.arrays import Floats
from gpu_pmedian.goals.goal import Goal


class Mean(Goal):
    def score(self, trips: Floats) -> float:
        weights, trips = self.counted(trips)
        return float((weights * trips).sum())

    def from_task(self, value: float) -> float:
        return value + self._access

    @cached_property
    def _access(self) -> float:
        """No choice of sites changes the way to the road, so the task leaves it out."""
        return 0.0 if self.data.access_cost is None else float((self.data.weights * self.data.access_cost).sum())
