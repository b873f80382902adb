"""The longest trip of anybody with a weight. This is the p-centre."""

from __future__ import annotations

import numpy as np

from gpu_pmedian.base.arrays import Floats
from gpu_pmedian.goals.goal import Goal, Report, Words
from gpu_pmedian.goals.parts import Parts
from gpu_pmedian.goals.penalty import Penalty
from gpu_pmedian.methods.covering.centre import CentreSearch, centre
from gpu_pmedian.methods.state import Search, Task
from gpu_pmedian.options.solving import SolveOptions


class Longest(Goal):
    words = Words("longest trip", "the longest trip", trip="longest", achievement="bring{s} everybody within {figure}")
    task_is_sum = False
    has_ties = True

    @property
    def thins_candidates(self) -> bool:
        return True

    def score(self, trips: Floats) -> float:
        return float(self.counted(trips)[1].max())

    def slack(self, trips: Floats) -> Floats:
        return np.full(len(trips), trips.max())

    def bound_from_merged(self, bound: float, moved: Floats | None) -> float:
        """The merged points are some of the real ones, and their weights do not matter."""
        return bound

    def new_search(self, task: Task, access: Floats, options: SolveOptions, report: Report | None) -> Search:
        search = CentreSearch(task, options.gap, options.time_limit, options.seed, report)
        search.measure(access)
        return search

    def run_method(self, search: Search, options: SolveOptions) -> None:
        assert isinstance(search, CentreSearch)
        centre(search)

    def promised_trip(self, objective: float) -> float:
        return objective

    def parts(self) -> Parts:
        return Parts(lambda _, trips: trips, np.maximum)

    def penalty(self, trips: Floats, limit: float) -> Penalty:
        return Penalty.beyond(self.score(trips), limit, self.data.source.rounding)
