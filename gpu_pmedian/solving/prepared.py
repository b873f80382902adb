"""A problem with its demand in tile order and its costs computed, ready for any number of solves."""

from __future__ import annotations

import time
from dataclasses import dataclass, field, replace

import numpy as np

from gpu_pmedian.backends.verify import Claim
from gpu_pmedian.base.arrays import LANES, Array, Floats, Ints
from gpu_pmedian.base.limits import widened
from gpu_pmedian.base.model import ProblemData
from gpu_pmedian.base.source import Source
from gpu_pmedian.costs.thinning import Thinning
from gpu_pmedian.costs.transformed import Transform, TransformedSource
from gpu_pmedian.goals.goal import Goal
from gpu_pmedian.goals.task import make_task
from gpu_pmedian.methods.search.core import MANY_CANDIDATES
from gpu_pmedian.methods.state import Task
from gpu_pmedian.options.resources import Resources
from gpu_pmedian.solving.request import Request
from gpu_pmedian.storage.local import OpenCosts
from gpu_pmedian.storage.on_demand import OnDemand
from gpu_pmedian.storage.store import open_costs

LITTLE_BYTES = 1 << 30

FEW_PAIRS = 3000
"""With at most this many pairs of candidates that are too near each other, the spacing is stated in full from the
start. More constraints would slow every bound, so they are then added only where they are violated."""


@dataclass(frozen=True)
class Lanes:
    """The demand that has a weight or fills sites, in tile order. Vectors have one entry per lane, padding included."""

    of_point: Ints  # [demand] each point's lane; -1 if it has none
    source: Source  # the plain costs from each lane
    weight: Floats
    access: Floats  # the longest counted way to the road among a lane's points

    @classmethod
    def of(cls, data: ProblemData, *, by_access: bool = False, apart: Ints | None = None) -> Lanes:
        """Give the points on one node the same lane; with `by_access`, only if their ways to it are equal too.

        If points are to be kept `apart`, exactly those get lanes, and each has its own.
        """
        points = np.flatnonzero(data.weights > 0) if apart is None else apart
        access = np.zeros(len(points)) if data.access_cost is None else data.access_cost[points]
        key = data.rows[points] + 1j * access if by_access and access.any() else data.rows[points]
        key = key if apart is None else apart
        _, first, group = np.unique(key, return_index=True, return_inverse=True)
        rows = data.rows[points[first]]
        whole = np.array_equal(rows, np.arange(data.source.shape[0]))
        order = (data.source if whole else data.source.select(rows=rows)).order()
        of_point, longest = np.full(len(data.weights), -1), np.zeros(len(rows))
        of_point[points] = np.argsort(order)[group]
        np.maximum.at(longest, of_point[points], access)
        weight = np.bincount(of_point[points], data.weights[points])
        return cls(of_point, data.source.select(rows=rows[order]), padded(weight), padded(longest))

    @property
    def points(self) -> Ints:
        """The demand points that have a lane, in the order of their lanes."""
        points = np.flatnonzero(self.of_point >= 0)
        return points[np.argsort(self.of_point[points], kind="stable")]


@dataclass
class Prepared:
    """A problem with one set of tiles at a time: the plain costs, or a transform of them."""

    data: ProblemData
    resources: Resources
    lanes: Lanes
    seconds: float = 0.0  # spent on costs
    max_cost: float | None = None
    transform: Transform | None = None
    source: Source = field(init=False)  # what the tiles hold
    limit: Floats | None = None  # costs above it are infinite
    backend: str = "cpu"
    unchecked: list[Claim] | None = None  # if this is a list, runs leave the check of a GPU's result to its owner
    _store: OpenCosts | None = None
    _thinned: tuple[Ints, Thinning | None] | None = None

    @property
    def store(self) -> OpenCosts:
        assert self._store is not None
        return self._store

    @property
    def dearest(self) -> float:
        """No finite cost in the tiles exceeds this."""
        bound = self.source.cost_bound
        return bound if self.limit is None or self.max_cost is None else min(bound, self.max_cost)

    def hold(self, transform: Transform | None, max_cost: float | None) -> None:
        """Compute these costs, or as many as the memory holds, unless they are the ones that are held."""
        if self._store is not None and (transform, max_cost) == (self.transform, self.max_cost):
            return
        began, lanes = time.perf_counter(), self.lanes
        self.close()
        self.transform, self.max_cost, self.source, self.limit = transform, max_cost, lanes.source, None
        if transform is not None:  # the transform itself applies max_cost
            self.source = TransformedSource(lanes.source, transform, lanes.access[: lanes.source.shape[0]])
        elif max_cost is not None:
            self.limit = np.where(lanes.weight > 0, widened(max_cost, lanes.source.rounding) - lanes.access, 0)
            self.limit[np.flatnonzero(lanes.weight[: lanes.source.shape[0]] == 0)] = lanes.source.cost_bound
        self._store = open_costs(self.source, self.resources, self.limit)
        self.backend = self._store.backend
        self.seconds += time.perf_counter() - began

    def task(self, goal: Goal, request: Request) -> Task:
        """Put a request to the methods, as if there were no capacities."""
        max_cost = request.options.max_cost
        self.hold(goal.transform(max_cost), max_cost)
        rules, allowed, kept = request.rules(goal), request.allowed(self.data), request.kept
        task = make_task(
            self.store,
            self.lanes.weight,
            rules=rules.given(kept).among(allowed).stated(FEW_PAIRS),
            kept=kept,
            allowed=allowed,
            dearest=self.dearest,
            integral=self.source.integral,
            unserved=goal.ceiling(max_cost),
        )
        return replace(task, thinning=self.thinning(allowed))

    def thinning(self, allowed: Ints) -> Thinning | None:
        """Return what thins these candidates, if they are many. It is kept, since ordering millions takes a second."""
        xy = self.data.candidates.xy
        if xy is None or len(allowed) < MANY_CANDIDATES:
            return None
        if self._thinned is None or not np.array_equal(self._thinned[0], allowed):
            source, is_placed = self.lanes.source.select(candidates=allowed), np.isfinite(xy[allowed]).all()
            self._thinned = allowed, Thinning(source, xy[allowed]) if is_placed else None
        return self._thinned[1]

    def keep_little(self) -> None:
        """Say that the costs will be passed over only a few times, so that keeping gigabytes of them would not pay."""
        if isinstance(self.store.costs, OnDemand):
            self.store.costs.most_kept = LITTLE_BYTES

    def close(self) -> None:
        store, self._store = self._store, None
        if store is not None:
            store.close()


def prepare(goal: Goal, resources: Resources, max_cost: float | None = None, apart: Ints | None = None) -> Prepared:
    """Order the demand, and compute the costs that this goal needs. See `Lanes.of` for `apart`."""
    began, transform = time.perf_counter(), goal.transform(max_cost)
    prepared = Prepared(goal.data, resources, Lanes.of(goal.data, by_access=transform is not None, apart=apart))
    prepared.seconds = time.perf_counter() - began
    prepared.hold(transform, max_cost)
    return prepared


def padded(vector: Array) -> Floats:
    """Fill the last block with zeros."""
    return np.pad(vector.astype(np.float64), (0, -len(vector) % LANES))
