"""Scores sites that are given: those of `evaluate`, and the existing ones that a plan is compared with."""

from __future__ import annotations

import math
import time
from dataclasses import replace

import numpy as np

from gpu_pmedian.base.arrays import Ints
from gpu_pmedian.base.errors import InputError, NoPlanYetError
from gpu_pmedian.base.memory import thread_count
from gpu_pmedian.base.model import Assignment, Outcome, Places, ProblemData
from gpu_pmedian.goals.catalogue import goal_of, question_of
from gpu_pmedian.options.resources import Resources
from gpu_pmedian.solving.allocations import allocation_of, prepare_aside
from gpu_pmedian.solving.guard import Guard, guarded
from gpu_pmedian.solving.hints import minutes_hint
from gpu_pmedian.solving.infeasible import name_islands, name_points
from gpu_pmedian.solving.request import Request
from gpu_pmedian.solving.run import Run, stage_seconds, unassigned_warning
from gpu_pmedian.solving.scoring import assign, held_to

TODAY_WORK, TODAY_GAP = 3e9, 1e-4
"""Allocating to the existing sites within their capacities ends at this work or gap. It serves only for comparison."""


def score(data: ProblemData, request: Request, today: Request, threads: int | None) -> Outcome:
    """Return the outcome of the request's existing sites, beside those of `today` if that has any."""
    outcome = _score(data, request, threads)
    with guarded() as guard:
        closed = len(np.setdiff1d(today.today, request.today))
        return guard.mark(with_today(replace(outcome, close=closed or None), today, threads, guard))


def objective_of(data: ProblemData, request: Request, sites: Ints, threads: int | None, guard: Guard) -> float:
    """Return the objective of these sites under a request, or infinity if they cannot serve all whom it must."""
    request, max_cost = replace(request, existing=sites), request.options.max_cost
    if request.capacities is not None:
        try:
            outcome = _allocate(data, request, threads)
        except (InputError, NoPlanYetError):
            return math.inf
        guard.adopt(outcome)
        return outcome.best.objective
    goal = goal_of(question_of(request.options), data, request.opening)
    given = held_to(max_cost, goal, assign(goal, sites, thread_count(threads)))
    longest = float(goal.counted(given.cost)[1].max())
    return math.inf if max_cost is not None and (longest > max_cost or math.isinf(longest)) else given.objective


def _score(data: ProblemData, request: Request, threads: int | None) -> Outcome:
    """Return the outcome of the request's existing sites alone."""
    if request.capacities is not None:
        return replace(_allocate(data, request, threads), rules=request.site_rules)
    request.goal(data).transform(None)  # leeway needs it, so values that it refuses are refused now, as in a solve
    began, given = time.perf_counter(), _to_nearest(data, request, threads)
    stranded = (given.slot < 0) & (data.weights > 0)
    if stranded.any() and not request.goal(data).leaves_out:
        raise InputError(
            f"None of the given sites can be reached from {name_points(data, stranded)}. "
            f"Add a site that they reach, or set their weight to 0.{name_islands(data)}"
        )
    hint = minutes_hint(data, request.options, given)
    return Outcome(
        data=data,
        question=question_of(request.options),
        best=given,
        opening=request.opening,
        rules=request.site_rules,
        method="evaluate",
        seconds=stage_seconds(data, time.perf_counter() - began, 0.0),
        warnings=(*data.warnings, *unassigned_warning(data, given), *filter(None, [hint])),
    )


def with_today(outcome: Outcome, request: Request, threads: int | None, guard: Guard) -> Outcome:
    """Add the trips to the existing sites. If those cannot hold the load, today's trips are those to the nearest."""
    data, options = outcome.data, request.options

    def within_capacities() -> Assignment | None:
        hurried = outcome.interrupted or guard.stop is not None
        seconds, gap = 0.0 if hurried else options.time_limit / 10, max(options.gap, TODAY_GAP)
        brief = options.of_size(max_cost=None, time_limit=seconds, gap=gap)
        asked = replace(request, options=brief, work_limit=TODAY_WORK)
        try:
            today = _allocate(data, asked, threads)
        except (InputError, NoPlanYetError):
            return None
        guard.adopt(today)
        return today.best

    if not len(request.today):
        return outcome
    today = None if request.capacities is None else guard.complete(within_capacities)
    return replace(outcome, existing=today or guard.complete(lambda: _to_nearest(data, request, threads)))


def _to_nearest(data: ProblemData, request: Request, threads: int | None) -> Assignment:
    goal = goal_of(question_of(request.options), data, request.opening)
    return held_to(None, goal, assign(goal, request.today, thread_count(threads)))


def _allocate(data: ProblemData, request: Request, threads: int | None) -> Outcome:
    """Find the best allocation within the capacities, by a run in which the given sites are the only candidates."""
    sites, capacities = request.today, request.capacities
    assert capacities is not None
    few = replace(data, candidates=Places(data.candidates.ids[sites]), source=data.source.select(candidates=sites))
    given = Request(
        len(sites),
        replace(request.options, close=None),
        np.arange(len(sites)),
        opening=None if request.opening is None else request.opening[sites],
        capacities=replace(capacities, capacity=capacities.capacity[sites]),
        work_limit=request.work_limit,
    )
    allocation_of(given.goal(few), given, thread_count(threads)).check()
    with prepare_aside(few, given, Resources(backend="cpu", threads=threads)) as prepared:
        outcome = Run(prepared, given).outcome()
    best = replace(outcome.best, sites=sites)
    return replace(outcome, data=data, best=best, method="evaluate", opening=request.opening, capacities=capacities)
