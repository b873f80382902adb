"""Solves neighbouring values of a curve side by side, so that the backend gets their relaxations in one batch."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from gpu_pmedian.base.arrays import Ints
from gpu_pmedian.base.clock import cut_off
from gpu_pmedian.base.errors import NoPlanYetError
from gpu_pmedian.base.memory import thread_count
from gpu_pmedian.base.model import Progress, relative_gap
from gpu_pmedian.goals.goal import Goal
from gpu_pmedian.methods.errors import RulesClashError
from gpu_pmedian.methods.search.core import Core, fitting
from gpu_pmedian.methods.search.descent import Layout, descend
from gpu_pmedian.methods.search.local import search_radius
from gpu_pmedian.methods.search.warm import resize
from gpu_pmedian.methods.state import Search
from gpu_pmedian.solving.checking import check_on_cpu, gap_to_search_for, reported_bound
from gpu_pmedian.solving.curve.points import Point, borrowed_radius
from gpu_pmedian.solving.curve.sharing import Neighbours, scored
from gpu_pmedian.solving.prepared import Prepared

Together = Callable[[Sequence[Search]], None]

MOST_VALUES = 8
"""A batch has at most this many values. They divide the memory among them."""

SPAN = 1.5
"""The values of a batch differ from its first by at most this factor, so that they take about as many rounds."""

POOLED_PLANS, POOLED_TILES = 8, 60_000
"""A value's first plan is improved among the sites of this many solved values, as far as they fit in so many tiles."""


def batch_around(points: list[Point], at: int, needs_radii: bool) -> list[int]:
    """Return the points that take their first turn together for this one's sake, or none if it needs a run of its own.

    They are the middles of its stretch of unsolved values and of the nearest other stretches, since the rest of a
    stretch then starts from better radii. Each has a plan, and can borrow radii if it `needs_radii`.
    """

    def is_ready(own: int) -> bool:
        point = points[own]
        has_choice = point.request.p is not None and point.request.p > len(point.request.kept)
        is_fresh = point.is_open and not point.turns and point.sites is not None
        return has_choice and is_fresh and (not needs_radii or borrowed_radius(points, own) is not None)

    ends = [-1, *(own for own, point in enumerate(points) if point.turns or not point.is_open), len(points)]
    stretches = [(low, high) for low, high in pairwise(ends) if high - low > 1]
    stretches.sort(key=lambda own: max(own[0] - at + 1, at - own[1] + 1, 0))
    middles = [(low + high) // 2 for low, high in stretches]
    if at in ends or not is_ready(middles[0]):
        return []
    sizes = points[middles[0]].size / SPAN, points[middles[0]].size * SPAN
    return [own for own in middles if sizes[0] <= points[own].size <= sizes[1] and is_ready(own)][:MOST_VALUES]


class Batch:
    """The first turn of some values, by a method that takes several searches at once."""

    def __init__(
        self,
        prepared: Prepared,
        goal: Goal,
        points: list[Point],
        members: list[int],
        report: Callable[[Point, Progress], None],
    ) -> None:
        self._prepared, self._goal, self._points, self._members, self._report = prepared, goal, points, members, report
        self._searches: list[tuple[Point, Search]] = []
        self._neighbours: Neighbours | None = None

    def solve(self, method: Together, seconds: float, work: float) -> None:
        """Give each value this much work."""
        points, count = self._points, len(self._members)
        self._neighbours = neighbours = Neighbours(self._prepared, self._goal, points, self._members[0])
        clock = Search(neighbours.task_of(points[self._members[0]]), time_limit=seconds)
        with cut_off(seconds):
            for at in self._members:
                points[at].turns += 1
            for at in self._members:
                point, task, options = points[at], neighbours.task_of(points[at]), points[at].request.options
                task = replace(task, core_bytes=task.core_bytes // count, host_bytes=task.host_bytes // count)
                gap, report = gap_to_search_for(self._prepared, options.gap), partial(self._tell, point)
                search = Search(task, gap, math.inf, options.seed, report, work_limit=work, within=clock)
                search.radius = borrowed_radius(points, at)
                with suppress(RulesClashError, NoPlanYetError):
                    if neighbours.has_choice(point):
                        self._start(search, at, neighbours)
                if search.has_plan:
                    self._searches.append((point, search))
            if self._searches:
                method([search for _, search in self._searches])

    def record(self) -> None:
        """Check what the searches have found, and give it to their points."""
        prepared, neighbours = self._prepared, self._neighbours
        if neighbours is None:
            return
        plans = [(point, neighbours.sites(point, search.best)) for point, search in self._searches]
        threads = thread_count(prepared.resources.threads)
        for (point, search), plan in zip(self._searches, scored(self._goal, plans, threads), strict=True):
            if prepared.backend != "cpu":
                check_on_cpu(prepared, search, plan.sites)
            point.prove(reported_bound(prepared, self._goal, search, plan))
            point.take(plan)
            # Where the tiles understate long trips, a run of its own may still close the gap at another scale.
            point.radius, point.has_ended = search.radius, search.proven and not self._goal.understates

    def share_bound(self) -> None:
        """Bound the other values by the first one's radii."""
        if self._neighbours is not None and (radius := self._points[self._members[0]].radius) is not None:
            self._neighbours.share_bound(radius)

    def _start(self, search: Search, at: int, neighbours: Neighbours) -> None:
        """Offer the point's plan, and those of the two nearest solved values, improved among the sites of several."""
        points, task = self._points, search.task
        solved = [own for own, point in enumerate(points) if point.radius is not None]
        nearest = [at, *sorted(solved, key=lambda own: abs(own - at))[:POOLED_PLANS]]
        plans: list[Ints] = [neighbours.chosen(sites) for own in nearest if (sites := points[own].sites) is not None]
        plans[0] = resize(search, plans[0])  # It is short if it has chosen an existing site again.
        radius = search_radius(search, Layout.offered(plans[0], search))
        needed = np.unique(np.concatenate(plans[:3]))
        pool = fitting(task, needed, np.setdiff1d(np.concatenate(plans), needed), radius, POOLED_TILES)
        core = Core.of(task.costs, pool, radius)
        inner = Search(core.task(task), within=search)
        own = inner.offer(core.positions(plans[0]))
        for sites in plans[1:3]:
            with suppress(RulesClashError, NoPlanYetError):
                layout = descend(core.costs, resize(inner, core.positions(sites)), inner)
                inner.offer(layout.sites, layout.objective)
        if inner.objective < own:
            Layout.offered(pool[inner.best], search)

    def _tell(self, point: Point, search: Search) -> None:
        objective, bound = self._goal.from_task(search.objective), self._goal.from_task(search.bound or 0.0)
        if search.has_plan:
            self._report(
                point, Progress(search.stage, None, relative_gap(objective, max(bound, point.bound)), objective)
            )
