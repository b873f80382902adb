"""A problem with its demand in tile order and its costs computed, ready for any number of solves."""

from __future__ import annotations

import time
from dataclasses import dataclass

import numpy as np

from gpu_pmedian.arrays import LANES, Array, Floats, Ints, block_count
from gpu_pmedian.backends.cpu.device import CpuDevice
from gpu_pmedian.costs.source import Source
from gpu_pmedian.costs.store import OpenCosts, open_costs
from gpu_pmedian.errors import InputError
from gpu_pmedian.model import Assignment, ProblemData
from gpu_pmedian.resources import Resources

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
    if max_cost is not None and not max_cost >= 0:
        raise InputError(f"--max-cost is {max_cost}; give a cost of 0 or more.")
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
    counted = data.weights > 0
    return Assignment(sites, slot, cost, float((data.weights[counted] * cost[counted]).sum()))


def _row_limits(data: ProblemData, max_cost: float) -> Floats:
    """Of points that share a node, the one with the longest way to it decides."""
    access = np.zeros(data.source.shape[0])
    if data.access_cost is not None:
        np.maximum.at(access, data.rows, np.where(data.weights > 0, data.access_cost, 0))
    return max_cost - access


def _padded(vector: Array) -> Floats:
    return np.pad(vector.astype(np.float64), (0, -len(vector) % LANES))
