"""The allocation under capacities: the method decides who goes where, since the nearest site may be full."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gpu_pmedian.base.arrays import Ints
from gpu_pmedian.base.model import Assignment
from gpu_pmedian.goals.goal import Goal
from gpu_pmedian.methods.capacity.task import NOWHERE, CapacitySearch
from gpu_pmedian.methods.errors import NoCoverError
from gpu_pmedian.methods.state import Search, Task
from gpu_pmedian.solving.allocation import Allocation
from gpu_pmedian.solving.capacity.idle import drop_idle
from gpu_pmedian.solving.capacity.placing import Placing
from gpu_pmedian.solving.capacity.shortening import shortened
from gpu_pmedian.solving.capacity.shortfall import check_capacity, no_plan_yet
from gpu_pmedian.solving.capacity.tasks import capacity_task, first_sites
from gpu_pmedian.solving.prepared import Prepared
from gpu_pmedian.solving.request import Request

SHORTENING_WORK = 3e9
"""Shortening the trips may take this much work, or as much as the goal did if that is more."""

EQUAL = 1 + 1e-12
"""A shortened plan is taken if its objective is at most this many times the plan's, which allows for rounding."""


class CapacitatedAllocation(Allocation):
    """The task has every candidate, because existing sites can fill up too."""

    for_the_goal = 0.9
    unassigned = "reach no site with spare capacity, and have none"

    def __init__(self, goal: Goal, request: Request, threads: int) -> None:
        super().__init__(goal, request, threads)
        assert request.capacities is not None
        self._capacities = request.capacities
        self._placing = Placing(goal, request.capacities, request.options.max_cost, threads)
        self._best: Assignment | None = None

    @property
    def apart(self) -> Ints:
        """Two points on one node may go to different sites. One without a weight may still fill a site."""
        return np.flatnonzero((self.goal.data.weights > 0) | ((self._capacities.load > 0) & (not self.goal.leaves_out)))

    def check(self) -> None:
        if self.goal.ceiling(self.request.options.max_cost) is None:
            check_capacity(self.goal.data, self.request, self._capacities, self.apart, self.threads)

    def start(self, prepared: Prepared, seconds: float) -> Ints:
        return first_sites(prepared, self.goal, self.request, seconds)

    def task(self, prepared: Prepared) -> Task:
        max_cost = self.request.options.max_cost
        prepared.hold(self.goal.transform(max_cost), max_cost)
        return capacity_task(
            prepared.store,
            prepared.lanes.weight,
            replace(self._capacities, load=self._capacities.load[prepared.lanes.points]),
            self.goal,
            self.request,
            dearest=prepared.dearest,
            integral=prepared.source.integral,
        )

    def require_plan(self, search: Search) -> None:
        assert isinstance(search, CapacitySearch)
        if search.plan is None:
            if search.impossible:
                raise NoCoverError(search.task.rules.size + 1, fills=True)
            raise no_plan_yet(self.request, self._capacities)

    def sites(self, chosen: Ints) -> Ints:
        return np.sort(chosen)

    def drop_idle(self, search: Search, seconds: float) -> None:
        assert isinstance(search, CapacitySearch)
        drop_idle(search, self.request, self.goal.has_ties, seconds)

    def shorten(self, prepared: Prepared, search: Search, seconds: float) -> None:
        self._best = best = self.assignment(prepared, search)
        prepared.close()  # shortening computes the plain costs, and both sets may not fit in memory
        search.enter("shortening")
        request = replace(self.request, work_limit=max(SHORTENING_WORK, search.work))
        found = shortened(self.goal, request, self._capacities, best, prepared.resources, seconds)
        if found is not None and (better := self._placing.assignment(*found)).objective <= best.objective * EQUAL:
            self._best = better

    def assignment(self, prepared: Prepared, search: Search) -> Assignment:
        if self._best is not None:
            return self._best
        assert isinstance(search, CapacitySearch) and search.plan is not None
        plan = search.plan
        sites, served = self.sites(plan.sites), plan.site != NOWHERE
        point, slot = prepared.lanes.points[plan.point[served]], np.searchsorted(sites, plan.site[served])
        return self._placing.assignment(sites, point, slot, plan.share[served])
