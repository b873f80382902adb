"""Costs along a directed network."""

from __future__ import annotations

import operator
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from gpu_pmedian.base import limits
from gpu_pmedian.base.arrays import LANES, Array, Floats, Ints, block_count, lanes_of
from gpu_pmedian.base.source import Pairs, Source
from gpu_pmedian.costs.curve import compact_order, order_by_costs
from gpu_pmedian.costs.near_sweep import NearSweep
from gpu_pmedian.costs.sweep import Plan, neighbourhood_ranks, plan_sweep, sweep
from gpu_pmedian.network.hierarchy import Hierarchy, build_hierarchy
from gpu_pmedian.network.nearest import two_nearest
from gpu_pmedian.network.reduction import ReducedGraph, reduce_graph

EXACT_IN_FLOAT32 = 2.0**24
"""Whole numbers up to this are float32 numbers."""

SAFE_IN_FLOAT32 = 1e37

Remember = Callable[..., Any]
"""Takes a function and its arguments, and returns its result, perhaps from an earlier run."""


class _Network:
    """The preprocessing that all selections share. Each stage runs once, when first needed."""

    def __init__(self, nodes: int, tail: Ints, head: Ints, cost: Floats, origins: Ints, targets: Ints) -> None:
        self._given: Any = (nodes, tail, head, cost, origins, targets)
        self._reduced: ReducedGraph | None = None
        self._hierarchy: Hierarchy | None = None
        self._ranks: Ints | None = None
        self.remember: Remember = operator.call
        self.lock = threading.RLock()
        self.integral = all(np.array_equal(part, np.floor(part)) for part in (cost[:100], cost))
        self._total = float(cost.sum())

    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.float32) if self._fits_float32(self._total) else self.hierarchy().up_cost.dtype

    def _fits_float32(self, cost: float) -> bool:
        return cost <= (EXACT_IN_FLOAT32 if self.integral else SAFE_IN_FLOAT32)

    def arcs_to_contract(self) -> int | None:
        with self.lock:
            return None if self._hierarchy is not None else len(self.graph().tail)

    def graph(self) -> ReducedGraph:
        with self.lock:
            return ReducedGraph(*self._given) if self._given else self.reduced()

    def reduced(self) -> ReducedGraph:
        with self.lock:
            if self._reduced is None:
                given = self._given
                self._reduced = self.remember(reduce_graph, *given) if given else self.hierarchy().as_graph()
                self._given = None
            return self._reduced

    def hierarchy(self) -> Hierarchy:
        with self.lock:
            if self._hierarchy is None:
                exact = self.remember(build_hierarchy, self.reduced())
                narrow = self._fits_float32(min(self._total, exact.cost_bound))
                self._hierarchy = exact.rounded(np.dtype(np.float32)) if narrow else exact
            return self._hierarchy

    def ranks(self) -> Ints:
        with self.lock:
            if self._ranks is None:
                self._ranks = neighbourhood_ranks(self.hierarchy())
            return self._ranks

    def __getstate__(self) -> dict[str, Any]:
        return {"_hierarchy": self.hierarchy(), "integral": self.integral, "_total": self._total}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(
            state, _given=None, _reduced=None, _ranks=None, remember=operator.call, lock=threading.RLock()
        )


class NetworkSource:
    """Shortest-path costs from each origin node to each target node. See `base.source.NearSource`.

    Arcs go from `tail` to `head`, and may be parallel or cost nothing. Nodes may repeat among the origins and the
    targets. Shortcuts are summed in float64 and rounded once. A pickle holds the hierarchy, and not the network.
    """

    skips_far = sharp = True

    def __init__(
        self,
        nodes: int,
        tail: Ints,
        head: Ints,
        cost: Floats,
        origins: Ints,
        targets: Ints,
        origin_xy: Floats | None = None,
    ) -> None:
        ends = [np.asarray(indices) for indices in (tail, head, origins, targets)]
        cost = np.asarray(cost, np.float64)
        # The kernels check no index, and a negative cost would give wrong answers without a sign.
        if any(len(indices) and not 0 <= indices.min() <= indices.max() < nodes for indices in ends):
            raise ValueError(f"Node numbers must lie between 0 and {nodes - 1}.")
        if not (len(tail) == len(head) == len(cost) and cost.min(initial=0) >= 0):
            raise ValueError("Each arc needs a tail, a head and a cost of 0 or more.")
        tail, head, origins, targets = (i if i.dtype.kind == "i" else i.astype(np.int64) for i in ends)
        self._network = _Network(int(nodes), tail, head, cost, origins, targets)
        self._rows: Ints = np.arange(len(origins), dtype=np.int32)
        self._candidates: Ints = np.arange(len(targets), dtype=np.int32)
        self._xy = None if origin_xy is None else np.asarray(origin_xy)
        self._plans: list[Plan] = []  # at most one; a list, so that selections of rows share it
        self._idle: list[NearSweep] = []  # buffers for that plan, which no thread is using

    @property
    def shape(self) -> tuple[int, int]:
        return len(self._rows), len(self._candidates)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self._network.dtype()

    @property
    def integral(self) -> bool:
        return self._network.integral

    @property
    def cost_bound(self) -> float:
        return self._network.hierarchy().cost_bound

    @property
    def rounding(self) -> float:
        return limits.EXACT if self.integral else limits.SUMMED

    def remembering(self, remember: Remember) -> NetworkSource:
        """Have the preprocessing go through `remember`, and return this source."""
        self._network.remember = remember
        return self

    def reduced(self) -> ReducedGraph:
        """Return a small graph with this selection's costs, for another shortest-path engine."""
        return self._selected(self._network.reduced())

    def graph(self) -> ReducedGraph:
        """Return whichever graph with this selection's costs is at hand. It may have loops and parallel arcs."""
        return self._selected(self._network.graph())

    def arcs_to_contract(self) -> int | None:
        """Return the arcs from which the hierarchy is still to be built, or None once it is."""
        return self._network.arcs_to_contract()

    def narrowed(self, candidates: Ints) -> NetworkSource:
        """Like `select`, but with preprocessing of its own, to which no other candidate adds. Rounding may differ."""
        graph, xy = self.select(candidates=candidates).graph(), None if self._xy is None else self._xy[self._rows]
        narrow = NetworkSource(graph.nodes, graph.tail, graph.head, graph.cost, graph.origins, graph.targets, xy)
        return narrow.remembering(self._network.remember)

    def _selected(self, graph: ReducedGraph) -> ReducedGraph:
        return replace(graph, origins=graph.origins[self._rows], targets=graph.targets[self._candidates])

    def hierarchy(self) -> Hierarchy:
        """Return the hierarchy, with this selection's origins and targets, and costs of `dtype`."""
        whole = self._network.hierarchy()
        return replace(whole, origins=whole.origins[self._rows], targets=whole.targets[self._candidates])

    def order(self) -> Ints:
        if self._xy is not None:
            return compact_order(self._xy[self._rows])
        return order_by_costs(self.shape, lambda pivots: self.select(candidates=pivots)._dense())

    def select(self, rows: Ints | None = None, candidates: Ints | None = None) -> NetworkSource:
        chosen = object.__new__(NetworkSource)
        vars(chosen).update(vars(self))
        if rows is not None:
            chosen._rows = self._rows[rows]
        if candidates is not None:
            chosen._candidates, chosen._plans, chosen._idle = self._candidates[candidates], [], []
        return chosen

    def fill(self, first_block: int, cost: Array, low: Array) -> None:
        hierarchy = self._network.hierarchy()
        rows = self._rows[first_block * LANES : (first_block + len(cost)) * LANES]
        sweep(hierarchy, self._plan(), hierarchy.origins[rows], cost, low)

    def near(self, blocks: Ints, reach: Floats, candidates: Ints, span: int) -> Ints:
        origins, lanes = self._origins_of(blocks)
        furthest = np.maximum.reduceat(reach, np.arange(0, len(blocks), span))
        with self._near_sweep() as sweeper:
            return sweeper.near(origins, lanes // (span * LANES), furthest, candidates)

    def fill_pairs(self, pairs: Pairs, reach: Floats, cost: Array, low: Array) -> None:
        with self._near_sweep() as sweeper:
            for begin in range(0, len(pairs.blocks), LANES):
                some, first = pairs.part(begin, begin + LANES), pairs.start[begin]
                sweeper.fill(*self._origins_of(some.blocks), some, reach[begin:][:LANES], cost[first:], low[first:])

    def near_nodes(self, pairs: Pairs, reach: Floats) -> Ints:
        """Return ascending nodes of the hierarchy through which another sweep can do the work of `fill_pairs`."""
        (origins, lanes), span = self._origins_of(pairs.blocks), block_count(len(reach))
        furthest = np.maximum.reduceat(reach, np.arange(0, len(reach), span))
        with self._near_sweep() as sweeper:
            return sweeper.active_nodes(origins, lanes // (span * LANES), furthest, pairs.candidate)

    def nearest_reach(self, blocks: Ints, candidates: Ints) -> Floats:
        hierarchy, (origins, lanes) = self._network.hierarchy(), self._origins_of(blocks)
        first, second = two_nearest(hierarchy, hierarchy.targets[self._candidates[candidates]], origins)
        furthest = np.zeros(len(blocks) * LANES)
        furthest[lanes] = np.where(np.isfinite(second), second, np.where(np.isfinite(first), first, 0))
        rounding = 2 * hierarchy.levels * limits.ROUNDED_ONCE  # the sweep rounds at each arc, up and down
        return np.nextafter(furthest.reshape(-1, LANES).max(axis=1) * (1 + rounding), np.inf)

    def _origins_of(self, blocks: Ints) -> tuple[Ints, Ints]:
        """Return the nodes of these blocks' rows, and their positions among the blocks' lanes."""
        rows = lanes_of(blocks)
        lanes = np.flatnonzero(rows < len(self._rows))
        return self._network.hierarchy().origins[self._rows[rows[lanes]]], lanes

    @contextmanager
    def _near_sweep(self) -> Iterator[NearSweep]:
        with self._network.lock:
            sweeper = self._idle.pop() if self._idle else NearSweep(self._network.hierarchy(), self._plan())
        yield sweeper
        self._idle.append(sweeper)  # not after a failure, which may have left marks in it

    def _plan(self) -> Plan:
        with self._network.lock:
            if not self._plans:
                hierarchy = self._network.hierarchy()
                self._plans.append(plan_sweep(hierarchy, self._network.ranks(), hierarchy.targets[self._candidates]))
            return self._plans[0]

    def _dense(self) -> Array:
        rows, candidates = self.shape
        cost = np.empty((block_count(rows), candidates, LANES), self.dtype)
        self.fill(0, cost, np.empty(cost.shape[:2], self.dtype))
        return cost.transpose(0, 2, 1).reshape(-1, candidates)[:rows]

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_plans": [], "_idle": []}


def warm(source: Source) -> None:
    """Do a network's preprocessing now instead of at its first use. Other sources have none."""
    if isinstance(source, NetworkSource):
        source._plan()
