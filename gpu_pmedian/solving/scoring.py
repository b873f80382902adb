"""Scores sites with costs that are computed afresh on the CPU."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gpu_pmedian.backends.cpu.device import CpuDevice
from gpu_pmedian.backends.protocol import Costs, Nearest
from gpu_pmedian.base.arrays import Floats, Ints, block_count, tile_bytes
from gpu_pmedian.base.limits import widened
from gpu_pmedian.base.model import Assignment, Shares
from gpu_pmedian.base.source import Source, skips_far
from gpu_pmedian.goals.goal import Goal
from gpu_pmedian.storage.on_demand import OnDemand
from gpu_pmedian.storage.plan import Plan

ASSIGN_TILES = 1 << 19
"""At most this many tiles are computed at a time when demand is assigned to sites, which bounds the memory."""

ASSIGNED_LANES = 1 << 20
"""Plans that are scored together have at most this many demand points in all, which takes about 50 MB."""

ALL_TILES = 1 << 24
"""Up to this many tiles, the costs to all sites are computed. More would take seconds, so only near ones are then."""


def two_nearest_sites(source: Source, sites: Ints, threads: int) -> Nearest:
    """Return each lane's two nearest, as positions in `sites` with their costs; -1 and infinity where there is none."""
    return _two_nearest_of_each(source.select(candidates=sites), [np.arange(len(sites))], threads)[0]


def _two_nearest_of_each(source: Source, plans: Sequence[Ints], threads: int) -> list[Nearest]:
    """Compute the costs of a source that has few candidates, and find the two nearest in each of these plans."""
    device, blocks, count = CpuDevice(threads), block_count(source.shape[0]), source.shape[1]
    if skips_far(source) and blocks * count > ALL_TILES:
        plan = Plan(core=0, host=0, kept=0, batch=ASSIGN_TILES * tile_bytes(source.dtype))
        return [_with_infinities(OnDemand(source, device, None, plan, threads), sites) for sites in plans]
    parts, step = [], max(threads, ASSIGN_TILES // count)
    for first in range(0, blocks, step):
        costs = device.compute(source, first, min(step, blocks - first))
        parts.append([vars(_with_infinities(costs, sites)).values() for sites in plans])
    return [Nearest(*map(np.concatenate, zip(*own, strict=True))) for own in zip(*parts, strict=True)]


def _with_infinities(costs: Costs, sites: Ints) -> Nearest:
    """Return each lane's two nearest of these candidates."""
    near = costs.nearest(sites, np.full(costs.shape[0], np.finfo(float).max))
    second = np.where(near.second_slot >= 0, near.second, np.inf)
    return Nearest(near.slot, np.where(near.slot >= 0, near.first, np.inf), near.second_slot, second)


def nearest_sites(source: Source, sites: Ints, threads: int) -> tuple[Ints, Floats]:
    """Return each lane's position in `sites` and its cost; -1 and infinity where it reaches none."""
    near = two_nearest_sites(source, sites, threads)
    return near.slot, near.first


def assign(goal: Goal, sites: Ints, threads: int) -> Assignment:
    """Send every demand point to its nearest site."""
    return next(assign_each(goal, [sites], threads))


def assign_each(goal: Goal, plans: Sequence[Ints], threads: int) -> Iterator[Assignment]:
    """Yield `assign` for each plan. The costs to a site that several plans share are computed once for them."""
    data, step = goal.data, max(1, ASSIGNED_LANES // goal.data.source.shape[0])
    for first in range(0, len(plans), step):
        some = [np.sort(sites) for sites in plans[first : first + step]]
        used = np.unique(np.concatenate(some))
        places = [np.searchsorted(used, sites) for sites in some]
        found = _two_nearest_of_each(data.source.select(candidates=used), places, threads)
        for sites, near in zip(some, found, strict=True):
            slot, cost = near.slot[data.rows], near.first[data.rows]
            if data.access_cost is not None:
                cost += data.access_cost
            yield Assignment(sites, slot, cost, goal.objective(sites, cost))


def shared_objective(goal: Goal, sites: Ints, shares: Shares) -> float:
    """Return the objective under capacities, where each share of a demand point counts as a point of its own."""
    data = replace(goal.data, weights=goal.data.weights[shares.point] * shares.share)
    return replace(goal, data=data).objective(sites, shares.cost)


def held_to(max_cost: float | None, goal: Goal, assignment: Assignment) -> Assignment:
    """Put the trips that only rounding has carried past a limit back on it, so that no result shows one beyond."""

    def held(cost: Floats) -> Floats:
        for limit in sorted(limit for limit in (max_cost, *goal.limits) if limit is not None):
            cost = np.where(cost <= widened(limit, goal.data.source.rounding), np.minimum(cost, limit), cost)
        return cost

    sites, cost, shares = assignment.sites, held(assignment.cost), assignment.shares
    if shares is None:
        return replace(assignment, cost=cost, objective=goal.objective(sites, cost))
    shares = replace(shares, cost=held(shares.cost), nearest=held(shares.nearest))
    return replace(assignment, cost=cost, objective=shared_objective(goal, sites, shares), shares=shares)
