"""Coverage: the weight that is not covered. Cover is whole up to one trip, and falls to none at a second."""

from __future__ import annotations

import numpy as np

from gpu_pmedian.base.arrays import Floats
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.limits import widened
from gpu_pmedian.costs.transformed import Ramp
from gpu_pmedian.goals.goal import Goal, Words
from gpu_pmedian.goals.parts import Parts
from gpu_pmedian.goals.penalty import SHARE_OF_SITE, Penalty, Terms
from gpu_pmedian.methods.covering.maximal import fits, maximal
from gpu_pmedian.methods.median.enumeration import is_due
from gpu_pmedian.methods.state import Search
from gpu_pmedian.options.solving import SolveOptions

CLOSE_SHARE = 0.005
"""A gap of this share of all people is small, however few are left out."""

SHORTEST_TRIP = 1e-13
"""A fading cover must tell trips apart down to this share of the longest, or it is refused."""


class Coverage(Goal):
    words = Words(
        "share covered",
        "the weight that is not covered",
        rising="people left out",
        leeway=f"{SHARE_OF_SITE:.0%} of the people that it covers",
    )
    leaves_out = True
    has_ties = True

    @property
    def start(self) -> float:
        return self.parameters[0]

    @property
    def end(self) -> float:
        """It equals `start` where the edge is sharp."""
        return self.parameters[-1]

    @property
    def within(self) -> tuple[float, float]:
        return self.start, self.end

    def missed(self, trips: Floats) -> Floats:
        """Return the part of each point that is not covered."""
        whole = trips <= widened(self.start, self.data.source.rounding)
        if self.sharp:
            return np.where(whole, 0.0, 1.0)
        with np.errstate(over="ignore"):
            return np.where(whole, 0.0, np.minimum((trips - self.start) / (self.end - self.start), 1.0))

    def covered(self, trips: Floats) -> Floats:
        return 1 - self.missed(trips)

    def score(self, trips: Floats) -> float:
        weights, trips = self.counted(trips)
        return float((weights * self.missed(trips)).sum())

    def transform(self, max_cost: float | None) -> Ramp:
        """Unless everybody must be served, a site that gives no cover is as good as none, and takes no memory."""
        self._refuse_endless_fade()
        rounding = self.data.source.rounding
        limit = widened(self.end if max_cost is None else max_cost, rounding)
        return Ramp(widened(self.start, rounding), self.start, self.end, limit)

    def ceiling(self, max_cost: float | None) -> float | None:
        return 1.0 if max_cost is None else None

    @property
    def limits(self) -> tuple[float, ...]:
        return (self.start,)

    @property
    def thins_candidates(self) -> bool:
        return self.sharp and self.opening is None

    def run_method(self, search: Search, options: SolveOptions) -> None:
        task = search.task
        plain = self.sharp and options.method == "auto" and task.rules.opening is None
        if plain and not is_due(task, task.costs.shape[1]) and fits(task):
            maximal(search)
        else:
            super().run_method(search, options)

    def is_close(self, objective: float, bound: float) -> bool:
        return super().is_close(objective, bound) or objective - bound <= CLOSE_SHARE * self.data.weights.sum()

    def slack(self, trips: Floats) -> Floats:
        whole = widened(self.start, self.data.source.rounding)
        return np.where(self.missed(trips) < 1, np.maximum(trips, whole), np.inf)

    def promised_trip(self, objective: float) -> float:
        return self.end

    def site_parts(self, trips: Floats) -> Floats:
        return self.covered(trips)

    def parts(self) -> Parts:
        return Parts(lambda weights, trips: weights * self.missed(trips))

    def penalty(self, trips: Floats, limit: float) -> Penalty:
        whole = widened(self.start, self.data.source.rounding)
        free, start, slope, _ = Ramp(whole, self.start, self.end, limit).terms
        return Penalty(Terms(limit, free, start, slope, 1.0), flat_from=max(whole, self.end))

    def _refuse_endless_fade(self) -> None:
        """Over a very long fade, the cover that a real trip loses is too small a number for the tiles to hold."""
        longest = self.longest_possible
        widest = SHORTEST_TRIP * longest / float(np.finfo(self.data.source.dtype).tiny)
        if self.start < longest and self.end - self.start > widest:
            raise InputError(
                f"--within fades until {self.end:g}, but no trip here is longer than {longest:.6g}, so the cover that "
                "a trip loses is too small to compute. Give an end near the trips' lengths, or use --goal mean."
            )
