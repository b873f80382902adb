"""Among the plans that cover as much, looks for one with a shorter mean trip."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.base.limits import widened
from gpu_pmedian.base.model import Assignment, Capacities
from gpu_pmedian.goals.goal import Goal
from gpu_pmedian.goals.mean import Mean
from gpu_pmedian.methods.capacity.task import CapacitySearch, Plan
from gpu_pmedian.options.resources import Resources
from gpu_pmedian.solving.capacity.tasks import capacity_task
from gpu_pmedian.solving.prepared import padded
from gpu_pmedian.solving.request import Request
from gpu_pmedian.storage.store import open_costs


def shortened(
    goal: Goal, request: Request, capacities: Capacities, best: Assignment, resources: Resources, seconds: float
) -> tuple[Ints, Ints, Ints, Floats] | None:
    """Return sites, and the point, slot and share of each row that has one.

    Those who have a site keep one, and nobody's cover falls. Sites that cost something to open stay where they are,
    and so do those whose number was free.
    """
    data, shares, options = goal.data, best.shares, request.options
    assert shares is not None
    rows = np.flatnonzero((shares.slot >= 0) & (data.weights[shares.point] > 0))
    if not len(rows):
        return None
    rows = rows[data.source.select(rows=data.rows[shares.point[rows]]).order()]
    point, share, trips = shares.point[rows], shares.share[rows], shares.cost[rows]
    access = 0.0 if data.access_cost is None else data.access_cost[point]
    source, weight = data.source.select(rows=data.rows[point]), data.weights[point] * share
    longest = np.inf if options.max_cost is None else widened(options.max_cost, source.rounding)
    limit = np.minimum(np.minimum(goal.slack(trips), longest) - access, source.cost_bound)
    if goal.opening is not None or request.p is None:
        request = Request(len(best.sites), replace(options, close=None), best.sites, work_limit=request.work_limit)
    store = open_costs(source, resources, padded(np.nextafter(limit, np.inf)))
    try:
        by_lane = replace(capacities, load=capacities.load[point] * share)
        task = capacity_task(
            store, padded(weight), by_lane, Mean(data), request, dearest=source.cost_bound, integral=False
        )
        search = CapacitySearch(task, options.gap, seconds, options.seed, work_limit=request.work_limit)
        lanes, paid = np.arange(len(rows)), weight * np.maximum(trips - access, 0)
        search.take(Plan(best.sites, lanes, best.sites[shares.slot[rows]], np.ones(len(rows)), paid, float(paid.sum())))
        Mean(data).solve(search, options, best.sites)
    finally:
        store.close()
    plan = search.plan
    assert plan is not None
    return search.best, point[plan.point], np.searchsorted(search.best, plan.site), share[plan.point] * plan.share
