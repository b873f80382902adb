"""The problem with capacities, its plans, and what is known about it so far."""

from __future__ import annotations

import math
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpu_pmedian.base import clock
from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.methods.state import Search, Task

NOWHERE = 1 << 40
"""This stands for the site of demand that is left out. It is so large that it sorts after every candidate."""

GIVE = 1e-13
"""A sum of loads may exceed a capacity by this share of the whole load, because rounding alone can do that."""

LEAST_GAP = 1e-9
"""No search aims at a smaller gap than this, because the bound allows for rounding in sums and in loads."""


@dataclass(frozen=True, kw_only=True)
class CapacityTask(Task):
    """Each lane is one demand point. Existing sites are among the candidates, as the rules' kept sites."""

    load: Floats  # [points] for the lanes that are not padding
    capacity: Floats  # [candidates]
    split: bool = False
    left_out: float = math.inf  # what a unit of weight pays for having no site

    def __post_init__(self) -> None:
        """If the number of sites is free, require at least one, and at least as many as it takes to hold the load."""
        if self.any_count:
            held = np.cumsum(np.sort(self.capacity + self.give)[::-1])
            needed = int(np.searchsorted(held, self.load.sum() - self.give)) + 1 if math.isinf(self.left_out) else 1
            least = max(self.rules.least, min(needed, self.rules.size, self.rules.most))
            object.__setattr__(self, "rules", replace(self.rules, least=least))

    @property
    def points(self) -> int:
        return len(self.load)

    @cached_property
    def leaving(self) -> Floats:
        """What each point pays for having no site."""
        forbidden = math.isinf(self.left_out)
        return np.full(self.points, np.inf) if forbidden else self.left_out * self.weight[: self.points]

    @cached_property
    def give(self) -> float:
        return GIVE * float(self.load.sum())

    @cached_property
    def prices(self) -> Floats:
        return self.rules.prices(np.arange(len(self.capacity)))

    def radius(self, amount: Floats) -> Floats:
        """Return for each lane a radius that includes every trip which adds at most `amount` to the objective."""
        radius, weight = np.zeros(len(self.weight)), self.weight[: self.points]
        with np.errstate(over="ignore"):
            radius[: self.points] = np.divide(amount, weight, out=np.full(self.points, np.inf), where=weight > 0)
            radius[: self.points] = radius[: self.points] * (1 + 1e-12) + np.finfo(np.float32).tiny
        return radius


@dataclass(frozen=True)
class Plan:
    """Sites, and a row for each share of a demand point."""

    sites: Ints  # candidates
    point: Ints  # [rows]
    site: Ints  # [rows] a candidate, or NOWHERE
    share: Floats  # [rows] those of a point add up to 1
    paid: Floats  # [rows] what the share adds to the objective
    objective: float  # with the opening costs

    def priced(self, task: CapacityTask) -> Plan:
        """Return the same sites and allocation with the costs of another task, which has the same points."""
        paid = task.leaving[self.point] * self.share
        for site in self.sites:
            rows = np.flatnonzero(self.site == site)
            costs = task.weight * task.costs.nearest(np.array([site]), task.ceiling).first
            paid[rows] = costs[self.point[rows]] * self.share[rows]
        return replace(self, paid=paid, objective=float(paid.sum() + task.prices[self.sites].sum()))


class CapacitySearch(Search):
    """A search that also remembers who goes where."""

    task: CapacityTask
    plan: Plan | None = None
    may_give_up = False  # the quick way to a plan has been tried, so the time limit holds even without one
    least_gap = LEAST_GAP

    def cut_off(self) -> AbstractContextManager[None]:
        return clock.cut_off(self.seconds_left, lambda: self.has_plan or self.may_give_up)

    def take(self, plan: Plan | None) -> None:
        """Keep a plan if it meets the rules and is the best so far."""
        if plan is not None and plan.objective < self.objective and self.task.rules.allows(plan.sites):
            self.plan = plan
            self.offer(plan.sites, plan.objective)

    @property
    def cutoff(self) -> float:
        return min(super().cutoff, self.task.feasible_below)

    @property
    def impossible(self) -> bool:
        """Whether it is proven that there is no plan."""
        return self.plan is None and self.bound is not None and self.bound >= self.task.feasible_below

    @property
    def done(self) -> bool:
        return super().done or self.impossible
