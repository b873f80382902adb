"""Passes what a run has found for one value of a curve on to the others."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.base.errors import NoPlanYetError
from gpu_pmedian.base.model import Assignment
from gpu_pmedian.goals.goal import Goal
from gpu_pmedian.methods.errors import RulesClashError
from gpu_pmedian.methods.proof.pricing import ROUNDING, Pricing, price
from gpu_pmedian.methods.rules.constraints import NO_MULTIPLIERS
from gpu_pmedian.methods.rules.leaders import Leaders
from gpu_pmedian.methods.rules.rounding import completed
from gpu_pmedian.methods.search.warm import resize
from gpu_pmedian.methods.state import Search, Task
from gpu_pmedian.solving.allocation import Allocation
from gpu_pmedian.solving.checking import bound_of_goal
from gpu_pmedian.solving.curve.points import Point
from gpu_pmedian.solving.prepared import Prepared
from gpu_pmedian.solving.scoring import assign, held_to

NEAR = 4
"""A plan is adapted to this many values on each side. Further away that seldom beats the plan that a value has, so it
is done only for those that have none."""


class Neighbours:
    """Adapts one point's plan and radii to other numbers of sites. It is not for capacities or a curve of budgets."""

    def __init__(self, prepared: Prepared, goal: Goal, points: list[Point], at: int) -> None:
        self._prepared, self._goal, self._points, self._at = prepared, goal, points, at
        self._request = points[at].request
        self._task = prepared.task(goal, self._request)

    def share_bound(self, radius: Floats) -> None:
        """Any radii bound every number of sites, and one pass over the costs prices them for all."""
        task, radius = self._task, np.minimum(radius, self._task.ceiling)
        worth = price(task.costs, task.weight, radius, NO_MULTIPLIERS, task.rules).worth
        paid = float((task.weight * radius).sum())
        for point in filter(lambda point: point.is_open, self._points):
            leaders = Leaders.of(self._task_of(point).rules, worth)
            bound = Pricing.of(leaders, radius, NO_MULTIPLIERS, paid, ROUNDING).bound
            if 0 < bound < task.feasible_below:
                point.prove(bound_of_goal(self._prepared, self._goal, math.ceil(bound) if task.integral else bound))

    def share_plan(self, seconds: float) -> None:
        """Walk outwards in both directions, dropping the least useful sites or adding the most useful."""
        clock, at = Search(self._task, time_limit=seconds), self._at
        for side in self._points[:at][::-1], self._points[at + 1 :]:
            sites = self._points[at].sites
            for step, point in enumerate(side):
                is_wanted = point.is_open and (point.sites is None or step < NEAR)
                if sites is None or not is_wanted or clock.expired or not self._adapt(sites, point, clock):
                    break
                sites = point.sites

    def _adapt(self, sites: Ints, point: Point, clock: Search) -> bool:
        """Offer these sites to a point, and return whether that has given it a better plan."""
        request, threads = point.request, self._task.threads
        search = Search(self._task_of(point), seed=request.options.seed, within=clock)
        try:
            start = replace(request, start=sites).start_among(request.allowed(self._goal.data))
            search.offer(resize(search, start))
        except (RulesClashError, NoPlanYetError):
            return False
        if not search.has_plan or (
            self._goal.task_is_sum and self._goal.from_task(search.objective) >= point.objective
        ):
            return False
        return point.take(
            scored(self._goal, point, Allocation(self._goal, request, threads).sites(search.best), threads)
        )

    def _task_of(self, point: Point) -> Task:
        assert point.request.p is not None and self._request.p is not None
        return self._task.with_count(self._task.p + point.request.p - self._request.p)


def scored(goal: Goal, point: Point, sites: Ints, threads: int) -> Assignment:
    """Send everybody to the nearest of these sites, with costs that are computed afresh."""
    return held_to(point.request.options.max_cost, goal, assign(goal, sites, threads))


def lift_bounds(points: list[Point]) -> None:
    """Where a larger value can do all that a smaller one can, its bound holds for the smaller ones too."""
    bound = 0.0
    for point in reversed(points):
        if point.refusal is None:
            point.prove(bound)
            bound = point.bound


def lower_objectives(goal: Goal, points: list[Point], threads: int) -> None:
    """Give each value the plan of a smaller one if that is better, with further sites if it needs them."""
    best: Point | None = None
    for point in filter(lambda point: point.refusal is None, points):
        if best is not None and best.objective < point.objective and (plan := _padded(goal, best, point, threads)):
            point.take(plan)
        if point.sites is not None and (best is None or point.objective <= best.objective):
            best = point


def _padded(goal: Goal, smaller: Point, point: Point, threads: int) -> Assignment | None:
    """Return the plan of a smaller value within this point's rules, or None if it does not fit them."""
    assert smaller.sites is not None
    request, rules = point.request, point.request.rules(goal)
    usable = np.union1d(request.allowed(goal.data), smaller.sites)
    chosen = completed(rules.among(usable), np.searchsorted(usable, smaller.sites))
    if chosen is None or not rules.allows(sites := np.sort(usable[chosen])):
        return None
    plan = smaller.allocation
    if plan is None or plan.shares is None:
        return scored(goal, point, sites, threads)
    if request.opening is not None and len(sites) > len(plan.sites):
        return None
    slot = np.append(np.searchsorted(sites, plan.sites), -1)  # Everybody stays where they are.
    nearest = np.minimum(assign(goal, sites, threads).cost[plan.shares.point], plan.shares.nearest)
    shares = replace(plan.shares, slot=slot[plan.shares.slot], nearest=nearest)
    return replace(plan, sites=sites, slot=slot[plan.slot], shares=shares)
