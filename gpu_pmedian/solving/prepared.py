"""A problem with its demand in tile order and its costs computed, ready for any number of solves."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace

import numpy as np

from gpu_pmedian.backends.cpu.device import CpuDevice
from gpu_pmedian.base.arrays import LANES, Array, Floats, Ints, block_count
from gpu_pmedian.base.limits import widened
from gpu_pmedian.base.model import Assignment, ProblemData
from gpu_pmedian.base.source import Source
from gpu_pmedian.goals import mean
from gpu_pmedian.options.resources import Resources
from gpu_pmedian.storage.local import OpenCosts
from gpu_pmedian.storage.store import open_costs

ASSIGN_TILES = 1 << 19
"""Tiles computed at a time when demand is assigned to sites."""


@dataclass(frozen=True)
class Prepared:
    """Only rows with weight take part. Vectors have one entry per lane, padding included."""

    data: ProblemData
    rows: Ints  # the row of `data.source` in each lane
    source: Source  # those rows
    weight: Floats
    max_cost: float | None
    limit: Floats | None  # `max_cost` less the counted way to the road
    store: OpenCosts
    seconds: float

    def close(self) -> None:
        self.store.close()


def prepare(data: ProblemData, resources: Resources, max_cost: float | None = None) -> Prepared:
    """Compute the costs, or as many as the memory holds."""
    began = time.perf_counter()
    weight = np.bincount(data.rows, data.weights, data.source.shape[0])
    rows = np.flatnonzero(weight > 0)
    source = data.source if len(rows) == len(weight) else data.source.select(rows=rows)
    rows = rows[source.order()]
    source = data.source.select(rows=rows)
    limit = None if max_cost is None else _padded(_row_limits(data, max_cost)[rows])
    store = open_costs(source, resources, limit)
    return Prepared(data, rows, source, _padded(weight[rows]), max_cost, limit, store, time.perf_counter() - began)


def assign(data: ProblemData, sites: Ints, threads: int) -> Assignment:
    """Send every demand point to its nearest site, with costs computed afresh on the CPU."""
    sites = np.sort(sites)
    source, device = data.source.select(candidates=sites), CpuDevice(threads)
    blocks, step = block_count(source.shape[0]), max(threads, ASSIGN_TILES // len(sites))
    slots, costs = [], []
    for first in range(0, blocks, step):
        tiles = device.compute(source, first, min(step, blocks - first))
        near = tiles.nearest(np.arange(len(sites)), np.full(tiles.shape[0], np.finfo(float).max))
        slots.append(near.slot)
        costs.append(np.where(near.slot >= 0, near.first, np.inf))
    slot, cost = np.concatenate(slots)[data.rows], np.concatenate(costs)[data.rows]
    if data.access_cost is not None:
        cost += data.access_cost
    return Assignment(sites, slot, cost, mean.objective(data.weights, cost))


def held_to(limit: float | None, data: ProblemData, assignment: Assignment) -> Assignment:
    """Put the trips that only rounding has carried past a limit back on it, so that no result shows one beyond."""
    if limit is None:
        return assignment
    cost = np.where(
        assignment.cost <= widened(limit, data.source.rounding), np.minimum(assignment.cost, limit), assignment.cost
    )
    return replace(assignment, cost=cost, objective=mean.objective(data.weights, cost))


def _row_limits(data: ProblemData, max_cost: float) -> Floats:
    """Of points that share a node, the one with the longest way to it decides."""
    access = np.zeros(data.source.shape[0])
    if data.access_cost is not None:
        np.maximum.at(access, data.rows, np.where(data.weights > 0, data.access_cost, 0))
    return widened(max_cost, data.source.rounding) - access


def _padded(vector: Array) -> Floats:
    return np.pad(vector.astype(np.float64), (0, -len(vector) % LANES))
