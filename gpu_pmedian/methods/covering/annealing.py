"""Looks for the p sites that cover most weight, by simulated annealing.

Each step removes one site and draws a column to replace it. The backend runs the chains, on the GPU or on spare
threads, while the caller goes on with other work. No result depends on when or where a chain runs.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpu_pmedian.backends.covers import HOTTEST, NOISE, TOTAL, Chain, Coolings
from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.methods.covering.problem import EMPTY, Problem
from gpu_pmedian.methods.state import Search

HARD = 20
"""Annealing needs finite weights, so a hard row weighs this many times as much as the heaviest soft row."""

CHAINS = 2
"""Each problem gets this many independent chains. It is fixed, so that the result does not depend on the threads."""

STAGES = 200
"""A chain has this many stages, and the temperature is adjusted after each."""

FIRST_RATE, LAST_RATE = 0.3, 0.03
"""The *rate* is the share of the steps that lose weight. The temperature is steered so that the rate falls from
`FIRST_RATE` to `LAST_RATE`, which works for weights of any size. A last stage has no noise at all."""

RATES = np.append(np.geomspace(FIRST_RATE, LAST_RATE, STAGES), 0.0)


class Order(NamedTuple):
    """A problem to be annealed from the slots `start`, with this much work for all its chains together."""

    problem: Problem
    start: Ints
    work: float


class Annealer:
    """Takes orders, and returns their plans in the same order. Close it, so that no chain is left running."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._waiting: deque[tuple[Order, Coolings, int]] = deque()  # each with the number of its first chain
        self._gumbel = np.zeros(0)

    def __len__(self) -> int:
        return len(self._waiting)

    def start(self, orders: Sequence[Order]) -> None:
        """Start the chains of all these orders as one batch."""
        search, chains = self._search, [chain for order in orders for chain in self._chains(order)]
        if chains:
            routines, memory = search.task.costs.routines(), search.task.host_bytes // 2
            batch = routines.cool(chains, memory, lambda: search.seconds_left == 0)
            self._waiting += [(order, batch, CHAINS * at) for at, order in enumerate(orders)]

    def take(self) -> list[Ints]:
        """Return the best plan that each chain of the oldest order has met, as the task numbers the candidates."""
        order, batch, first = self._waiting[0]
        plans = [batch.result(number) for number in range(first, first + CHAINS)]
        self._waiting.popleft()
        self._search.spend(order.work)
        return [order.problem.names[slots[slots != EMPTY]] for slots in plans]

    def close(self) -> None:
        while self._waiting:
            self._waiting.pop()[1].close()

    def _chains(self, order: Order) -> list[Chain]:
        (problem, start, work), rng = order, self._search.rng
        if len(self._gumbel) < NOISE + len(problem.names):
            self._gumbel = np.clip(rng.gumbel(size=NOISE + 2 * len(problem.names)), -4, 16)
        weight, columns, rows = whole_weights(problem), problem.columns, problem.rows
        matrix = columns.start, columns.item, rows.start, rows.item, weight.astype(np.int32)
        begin = problem.rules.table, problem.totals(start), start.astype(np.int64), self._gumbel
        cooling = min(float(np.median(weight)), HOTTEST), RATES, int(work / CHAINS / STAGES)
        return [Chain(*matrix, *begin, seed, *cooling) for seed in rng.integers(1, 2**63, CHAINS).tolist()]


def whole_weights(problem: Problem) -> Floats:
    """Return weights that are whole numbers with a sum of about `TOTAL`."""
    soft = np.isfinite(problem.weight)
    weight = np.where(soft, problem.weight, HARD * problem.weight[soft].max(initial=0) or 1.0)
    return np.maximum(np.round(weight * (TOTAL / weight.sum())), 1)
