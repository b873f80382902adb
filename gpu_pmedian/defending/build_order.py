"""`--build-order`: which of a plan's new sites to build first, and the objective after each."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpu_pmedian.base.arrays import LANES, Array, Floats, Ints, block_count
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.limits import widened
from gpu_pmedian.base.memory import thread_count
from gpu_pmedian.base.model import EXACT_ORDER, Assignment, BuildOrder, Outcome, ProblemData, Progress
from gpu_pmedian.base.threads import share
from gpu_pmedian.defending.aside import aside, is_in_good_order
from gpu_pmedian.defending.ordering import Stages, best_order
from gpu_pmedian.goals.catalogue import goal_behind
from gpu_pmedian.goals.goal import Goal
from gpu_pmedian.solving.guard import Guard
from gpu_pmedian.solving.run import Report
from gpu_pmedian.solving.scoring import held_to

MOST_TRIPS = 20_000_000
"""At most this many trips are held at a time, which is 160 MB. Many sites are ordered on a sample of that size."""

FINITE = float(np.finfo(float).max)
"""Without `--max-cost`, a site serves all whose trip to it is no longer than this."""

WITHOUT_ORDER = "The run was cut short, so there is no build order."


def with_build_order(outcome: Outcome, progress: Report) -> Outcome:
    """Add the order, or else a warning that there is none."""

    def ordered(_: Guard) -> Outcome:
        progress(Progress("ordering the sites", has_plan=True))
        return replace(outcome, build_order=_build_order(outcome))

    if is_in_good_order(outcome):
        outcome = aside(outcome, ordered, "The build order")
    return outcome if outcome.build_order else replace(outcome, warnings=(*outcome.warnings, WITHOUT_ORDER))


def check_goal(goal: Goal, name: str) -> None:
    """Refuse a goal by which sites cannot be ordered."""
    if goal.parts() is None:
        raise InputError(f"--build-order is not supported with --goal {name}; leave it out.")


def _build_order(outcome: Outcome) -> BuildOrder:
    data, goal, today, threads = outcome.data, goal_behind(outcome), outcome.existing, thread_count(outcome.threads)
    kept = np.zeros(0, np.int64) if today is None else today.sites
    new, parts = np.setdiff1d(outcome.best.sites, kept), goal.parts()
    if not len(new):
        return BuildOrder(new, np.zeros(0))
    assert parts is not None
    counted = np.flatnonzero(data.weights > 0)
    now = np.full(len(data.weights), np.inf) if today is None else today.cost
    limit = math.inf if goal.leaves_out else FINITE
    if outcome.max_cost is not None:
        limit = min(widened(outcome.max_cost, data.source.rounding), FINITE)

    lacking = counted[now[counted] > limit]
    serves = np.zeros((len(new), 0), np.uint8)
    if len(lacking):
        serves = np.array([np.packbits(own <= limit) for own in _each_sites_trips(data, lacking, new, threads)])
    points, weights = _sample(outcome, math.inf if len(new) <= EXACT_ORDER else MOST_TRIPS // len(new))
    opening = np.zeros(len(new)) if goal.opening is None else goal.opening[new]
    trips, everybody = _trips(data, points, new, threads), np.bitwise_or.reduce(serves, axis=0)
    order = new[best_order(Stages(trips, now[points], weights, opening, parts, serves, everybody))]
    del trips

    goal, now, objectives = replace(goal, data=_of_points(data, counted)), now[counted], []
    for step, own in enumerate(_each_sites_trips(data, counted, order[:-1], threads), 1):
        stage = Assignment(np.r_[kept, order[:step]], counted, np.minimum(now, own, out=now), math.nan)
        objectives.append(math.inf if now.max() > limit else held_to(outcome.max_cost, goal, stage).objective)
    return BuildOrder(order, np.array([*objectives, outcome.best.objective]))


def _of_points(data: ProblemData, points: Ints) -> ProblemData:
    """Return as much of the problem of these demand points as a goal needs in order to score their trips."""
    access = None if data.access_cost is None else data.access_cost[points]
    return replace(data, weights=data.weights[points], access_cost=access)


def _sample(outcome: Outcome, size: float) -> tuple[Ints, Floats]:
    """Return about this many demand points, and the weights that they stand for.

    The people of each site are lined up by their trips and cut into runs. The heaviest point stands for its run, and
    the furthest is a run of its own, since it decides the longest trip.
    """
    weights, best = outcome.data.weights, outcome.best
    points = np.flatnonzero(weights > 0)
    if len(points) <= size:
        return points, weights[points]
    points = points[np.lexsort((-best.cost[points], best.slot[points]))]
    slot, length = best.slot[points], math.ceil(len(points) / size)
    place = np.arange(len(points)) - np.searchsorted(slot, slot)
    begins = (place == 0) | ((place - 1) % length == 0)
    first = np.flatnonzero(begins)
    heaviest = np.lexsort((-weights[points], begins.cumsum()))[first]
    return points[heaviest], np.add.reduceat(weights[points], first)


def _trips(data: ProblemData, points: Ints, sites: Ints, threads: int) -> Array:
    """Return the trips `[site, point]`."""
    rows, of_point = np.unique(data.rows[points], return_inverse=True)
    source = data.source.select(rows=rows, candidates=sites)
    cost = np.empty((block_count(len(rows)), len(sites), LANES), source.dtype)
    low = np.empty(cost.shape[:2], source.dtype)
    share(threads, len(cost), lambda _, begin, end: source.fill(begin, cost[begin:end], low[begin:end]), lambda: None)
    trips = np.empty((len(sites), len(points)))
    for site, own in enumerate(trips):
        own[:] = cost[:, site].reshape(-1)[of_point]
    if data.access_cost is not None:
        trips += data.access_cost[points]
    return trips


def _each_sites_trips(data: ProblemData, points: Ints, sites: Ints, threads: int) -> Iterator[Floats]:
    step = max(1, MOST_TRIPS // len(points))
    for first in range(0, len(sites), step):
        yield from _trips(data, points, sites[first : first + step], threads)
