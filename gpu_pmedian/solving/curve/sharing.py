"""Passes what a run has found for one value of a curve on to the others."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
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
from gpu_pmedian.solving.scoring import assign, assign_each, held_to

NEAR = 2
"""A plan is adapted to this many values on each side. Further away that seldom beats the plan that a value has, so it
is done only for those that have none."""


class Neighbours:
    """Adapts one point's plan and radii to other numbers of sites. It is not for capacities or a curve of budgets."""

    def __init__(self, prepared: Prepared, goal: Goal, points: list[Point], at: int) -> None:
        self._prepared, self._goal, self._points, self._at = prepared, goal, points, at
        self._request = points[at].request
        self._task, self._allowed = prepared.task(goal, self._request), self._request.allowed(goal.data)

    def share_bound(self, radius: Floats) -> None:
        """Any radii bound every number of sites, and one pass over the costs prices them for all."""
        task, radius = self._task, np.minimum(radius, self._task.ceiling)
        worth = price(task.costs, task.weight, radius, NO_MULTIPLIERS, task.rules).worth
        paid = float((task.weight * radius).sum())
        for point in filter(lambda point: point.is_open and self.has_choice(point), self._points):
            leaders = Leaders.of(self.task_of(point).rules, worth)
            bound = Pricing.of(leaders, radius, NO_MULTIPLIERS, paid, ROUNDING).bound
            if 0 < bound < task.feasible_below:
                point.prove(bound_of_goal(self._prepared, self._goal, math.ceil(bound) if task.integral else bound))

    def share_plan(self, seconds: float) -> None:
        """Walk outwards in both directions, dropping the least useful sites or adding the most useful."""
        clock, at, better = Search(self._task, time_limit=seconds), self._at, list[tuple[Point, Ints]]()
        for side in self._points[:at][::-1], self._points[at + 1 :]:
            sites = self._points[at].sites
            for step, point in enumerate(side):
                is_wanted = point.is_open and (point.sites is None or step < NEAR)
                if sites is None or not is_wanted or clock.expired:
                    break
                if (sites := self._adapted(sites, point, clock)) is not None:
                    better.append((point, sites))
        offer_all(self._goal, better, self._task.threads)

    def _adapted(self, sites: Ints, point: Point, clock: Search) -> Ints | None:
        """Return these sites as a plan of this point, or None if that is no better than the one that it has."""
        if not self.has_choice(point):
            return None
        search = Search(self.task_of(point), seed=point.request.options.seed, within=clock)
        try:
            search.offer(resize(search, self.chosen(sites)))
        except (RulesClashError, NoPlanYetError):
            return None
        is_worse = self._goal.task_is_sum and self._goal.from_task(search.objective) >= point.objective
        return None if is_worse or not search.has_plan else self.sites(point, search.best)

    def has_choice(self, point: Point) -> bool:
        """Whether a point chooses some of the task's candidates, but not all. Any other needs a run of its own."""
        return 0 < self._count_of(point) < self._task.rules.size

    def task_of(self, point: Point) -> Task:
        return self._task.with_count(self._count_of(point))

    def _count_of(self, point: Point) -> int:
        assert point.request.p is not None and self._request.p is not None
        return self._task.p + point.request.p - self._request.p

    def chosen(self, sites: Ints) -> Ints:
        """Return the task's candidates that a plan with these sites chooses."""
        return replace(self._request, start=sites).start_among(self._allowed)

    def sites(self, point: Point, chosen: Ints) -> Ints:
        """Return all the sites of a point's plan that chooses these of the task's candidates."""
        return Allocation(self._goal, point.request, self._task.threads).sites(chosen)


def scored(goal: Goal, plans: Sequence[tuple[Point, Ints]], threads: int) -> Iterator[Assignment]:
    """Send everybody to the nearest site of each point's plan, with costs that are computed afresh."""
    for (point, _), plan in zip(plans, assign_each(goal, [sites for _, sites in plans], threads), strict=True):
        yield held_to(point.request.options.max_cost, goal, plan)


def offer_all(goal: Goal, plans: Sequence[tuple[Point, Ints]], threads: int) -> None:
    """Let each point take these sites if they are better than its own."""
    for (point, _), plan in zip(plans, scored(goal, plans, threads), strict=True):
        point.take(plan)


def lift_bounds(points: list[Point]) -> None:
    """Where a larger value can do all that a smaller one can, its bound holds for the smaller ones too."""
    bound = 0.0
    for point in reversed(points):
        if point.refusal is None:
            point.prove(bound)
            bound = point.bound


def lower_objectives(goal: Goal, points: list[Point], threads: int) -> None:
    """Give each value the plan of a smaller one if that is better, with further sites if it needs them."""
    best, better = None, list[tuple[Point, Ints]]()
    for point in filter(lambda point: point.refusal is None, points):
        if best is None or best.objective >= point.objective:
            best = best if point.sites is None else point
        elif (sites := _padded(goal, best, point)) is None:
            continue
        elif best.allocation is None:
            better.append((point, sites))
        elif point.request.opening is None or len(sites) == len(best.allocation.sites):
            point.take(_with_idle_sites(goal, best.allocation, sites, threads))
    offer_all(goal, better, threads)


def _padded(goal: Goal, smaller: Point, point: Point) -> Ints | None:
    """Return the sites of a smaller value within this point's rules, or None if they do not fit them."""
    assert smaller.sites is not None
    request, rules = point.request, point.request.rules(goal)
    usable = np.union1d(request.allowed(goal.data), smaller.sites)
    chosen = completed(rules.among(usable), np.searchsorted(usable, smaller.sites))
    return sites if chosen is not None and rules.allows(sites := np.sort(usable[chosen])) else None


def _with_idle_sites(goal: Goal, plan: Assignment, sites: Ints, threads: int) -> Assignment:
    """Return a plan under capacities with these sites, which include its own."""
    assert plan.shares is not None
    slot = np.append(np.searchsorted(sites, plan.sites), -1)  # Everybody stays where they are.
    nearest = np.minimum(assign(goal, sites, threads).cost[plan.shares.point], plan.shares.nearest)
    shares = replace(plan.shares, slot=slot[plan.shares.slot], nearest=nearest)
    return replace(plan, sites=sites, slot=slot[plan.slot], shares=shares)
