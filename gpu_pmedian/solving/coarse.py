"""Coarser forms of a very large problem, which are solved first: with merged demand, or with thinned candidates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpu_pmedian.base.arrays import LANES, Floats, Ints
from gpu_pmedian.base.model import Places, ProblemData
from gpu_pmedian.base.source import skips_far
from gpu_pmedian.costs.straight import StraightSource
from gpu_pmedian.goals.goal import Goal
from gpu_pmedian.solving.prepared import Lanes, Prepared
from gpu_pmedian.solving.request import Request


class Sizes(NamedTuple):
    """When a problem is coarsened, and how far."""

    many_lanes: int  # with fewer, the methods find a good plan within seconds without merging
    points_per_site: int  # a block of lanes becomes one point, or two or four if each site would have fewer than this
    many_candidates: int  # with fewer, they do so without thinning
    thinned: int  # this many are spread over the map,
    thinned_per_site: int  # or this many for each site if that is more


PLAIN, WITH_CAPACITIES = Sizes(150_000, 100, 200_000, 15_000, 40), Sizes(8000, 19, 20_000, 1500, 20)
"""The method for capacities takes far longer for each point and candidate, and is best with few points to a site."""

FEWEST_MERGED = 8
"""Merging fewer lanes than this into a point would save too little."""

USUAL_SITES = 50
"""A plan is assumed to have this many sites where their number is still to be found."""


@dataclass(frozen=True)
class Coarse:
    """A smaller problem whose best plan is nearly the best of the whole one."""

    data: ProblemData
    request: Request
    group: Ints  # [demand of the whole problem] the point of `data` that stands for each, if it has a lane
    columns: Ints | None = None  # the whole problem's candidates that are left, if not all
    moved: Floats | None = None  # [as `group`] how much shorter than its stand-in's a point's trip can be, if known

    def sites(self, coarse: Ints) -> Ints:
        """Return these candidates as those of the whole problem."""
        return coarse if self.columns is None else self.columns[coarse]

    def radius(self, coarse: Floats, coarse_lanes: Lanes, lanes: Lanes) -> Floats:
        """Give each lane of the whole problem the radius of the point that stands for it."""
        radius, points = np.zeros(len(lanes.weight)), np.flatnonzero(lanes.of_point >= 0)
        radius[lanes.of_point[points]] = coarse[coarse_lanes.of_point[self.group[points]]]
        return radius

    def bound(self, goal: Goal, coarse: float) -> float:
        """Return a bound of the whole problem, given one of this."""
        is_relaxed = self.columns is None and self.request.capacities is None and not self.request.options.seeks_least
        return goal.bound_from_merged(coarse, self.moved) if is_relaxed else 0.0


def merged(prepared: Prepared, request: Request) -> Coarse | None:
    """Give one point of each group of neighbours the weight and the load of all. Return None if the points are few."""
    whole, lanes, size = prepared.data, prepared.lanes, LANES
    count, sizes = lanes.source.shape[0], _sizes(request)
    while size >= FEWEST_MERGED and count < size * sizes.points_per_site * (request.p or USUAL_SITES):
        size //= 2
    if count < sizes.many_lanes or size < FEWEST_MERGED or not skips_far(whole.source):
        return None
    group = np.where(lanes.of_point >= 0, lanes.of_point // size, -1)
    chosen, moved = _representatives(whole, group), None

    def summed(values: Floats) -> Floats:
        return np.bincount(group + 1, values)[1:].astype(np.float64)

    access = None if whole.access_cost is None else whole.access_cost[chosen]
    demand, rows = Places(whole.demand.ids[chosen]), whole.rows[chosen]
    data = ProblemData(demand, summed(whole.weights), whole.candidates, whole.source, rows, access_cost=access)
    if request.capacities is not None:  # A merged point is too large to be placed whole.
        capacities = replace(request.capacities, load=summed(request.capacities.load), split=True)
        request = replace(request, capacities=capacities)
    elif isinstance(whole.source, StraightSource) and access is None:
        moved = whole.source.rows_apart(whole.rows, rows[group])
    return Coarse(data, request, group, moved=moved)


def thinned(prepared: Prepared, request: Request) -> Coarse | None:
    """Keep candidates that are spread over the map or near the start. Return None if the candidates are few."""
    whole, allowed = prepared.data, request.allowed(prepared.data)
    sizes = _sizes(request)
    count = max(sizes.thinned, sizes.thinned_per_site * (request.p or USUAL_SITES))
    thinning = prepared.thinning(allowed) if len(allowed) >= max(sizes.many_candidates, 4 * count) else None
    if thinning is None:
        return None
    if request.capacities is not None:  # Full sites crowd into the towns, which a plan without capacities shows.
        from gpu_pmedian.solving.capacity.tasks import first_sites

        request = replace(
            request, start=first_sites(prepared, request.goal(whole), request, request.options.time_limit)
        )
    left = np.r_[thinning.spread(count), thinning.around(request.start_among(allowed), count)]
    columns = np.union1d(allowed[left], np.r_[request.today, request.kept])
    source, places = whole.source.select(candidates=columns), Places(whole.candidates.ids[columns])
    data = ProblemData(whole.demand, whole.weights, places, source, whole.rows, access_cost=whole.access_cost)
    return Coarse(data, request.among(columns), np.arange(len(whole.weights)), columns)


def _sizes(request: Request) -> Sizes:
    return PLAIN if request.capacities is None else WITH_CAPACITIES


def _representatives(data: ProblemData, group: Ints) -> Ints:
    """Return the point of each group that is nearest to its centre of weight, or the heaviest without coordinates."""
    points, xy = np.flatnonzero(group >= 0), data.demand.xy
    group, weight = group[points], data.weights[points]
    score = -weight
    if xy is not None and np.isfinite(xy := xy[points]).all():
        total = np.maximum(np.bincount(group, weight), 1e-300)
        score = sum((axis - (np.bincount(group, weight * axis) / total)[group]) ** 2 for axis in xy.T)
    order = np.lexsort((score, group))
    return points[order[np.flatnonzero(np.diff(group[order], prepend=-1))]]
