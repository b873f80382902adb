"""The problem with capacities, its plans, and what is known about it so far."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpu_pmedian.base.arrays import Bools, Floats, Ints
from gpu_pmedian.methods.state import Search, Task

NOWHERE = 1 << 40
"""The site of demand that is left out. It sorts after every candidate."""

GIVE = 1e-13
"""The share of the whole load by which rounding may carry a sum of loads past a capacity."""

LEAST_GAP = 1e-9
"""The bound allows for rounding in sums and in loads, and so comes no closer than this."""

CLOSED, FREE, OPEN = -1, 0, 1
"""What has been decided about a candidate."""


class Quota(NamedTuple):
    """How many sites a plan has."""

    least: int
    most: int
    marked: int  # at least this many are marked

    def leaders(self, worth: Floats, state: Ints, marked: Bools) -> tuple[Ints, float]:
        """Return the sites that are worth most, and the worth that an unmarked candidate must pass to join them."""
        held, free = np.flatnonzero(state == OPEN), np.flatnonzero(state == FREE)
        free = free[np.argsort(-worth[free], kind="stable")]
        due = np.flatnonzero(marked[free])[: max(0, self.marked - int(marked[held].sum()))]
        held, free = np.concatenate([held, free[due]]), np.delete(free, due)
        count = min(max(len(held) + int((worth[free] > 0).sum()), self.least), self.most)
        others = free[: max(0, count - len(held))]
        return np.concatenate([held, others]), float(worth[others].min(initial=np.inf if count == self.most else 0))


@dataclass(frozen=True, kw_only=True)
class CapacityTask(Task):
    """Each lane is one demand point. Existing sites are candidates that are `kept`, and p counts them."""

    load: Floats  # [points] the lanes that are no padding
    capacity: Floats  # [candidates]
    kept: Bools  # [candidates]
    split: bool = False
    left_out: float = math.inf  # what a unit of weight pays for having no site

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

    @cached_property
    def marks(self) -> Bools:
        return np.zeros(len(self.capacity), bool) if self.marked is None else self.marked

    @cached_property
    def state(self) -> Ints:
        return np.where(self.kept, OPEN, FREE).astype(np.int8)

    @cached_property
    def quota(self) -> Quota:
        """Where the number of sites is free, it still takes enough of them to hold the load."""
        if not self.any_count:
            return Quota(self.p, self.p, self.least_marked)
        room = np.cumsum(np.sort(self.capacity + self.give)[::-1])
        needed = int(np.searchsorted(room, self.load.sum() - self.give)) + 1 if math.isinf(self.left_out) else 1
        return Quota(min(needed, len(room)), len(room), self.least_marked)

    def radius(self, amount: Floats) -> Floats:
        """Return, for each lane, a cost below which lies every trip that adds up to this amount to the objective."""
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


class CapacitySearch(Search):
    """A search that also remembers who goes where."""

    task: CapacityTask

    def __init__(
        self,
        task: CapacityTask,
        gap: float = 1e-6,
        time_limit: float = math.inf,
        seed: int = 0,
        report: Callable[[Search], None] | None = None,
    ) -> None:
        super().__init__(task, max(gap, LEAST_GAP), time_limit, seed, report)
        self.plan: Plan | None = None

    def take(self, plan: Plan | None) -> None:
        """Keep a plan if it is the best so far."""
        if plan is not None and plan.objective < self.objective:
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
