"""Scores every set of p sites, where there are so few that this is the quickest proof."""

from __future__ import annotations

import itertools
import math

import numpy as np

from gpu_pmedian.base.arrays import LANES
from gpu_pmedian.methods.state import Search, Task

MOST_TILES = 1_000_000
"""About a hundredth of a second."""


def is_tiny(task: Task) -> bool:
    rows, count = task.costs.shape
    return min(task.p, count - task.p) < 20 and math.comb(count, task.p) * task.p * (rows // LANES + 4) <= MOST_TILES


def enumerate_all(search: Search) -> None:
    """Offer the optimum and prove it."""
    task = search.task
    sets = itertools.chain.from_iterable(itertools.combinations(range(task.costs.shape[1]), task.p))
    solutions = np.fromiter(sets, np.int64).reshape(-1, task.p)
    values = task.costs.evaluate(task.weight, task.ceiling, solutions)
    best = int(values.argmin())
    search.offer(solutions[best], float(values[best]))
    if values[best] < task.feasible_below:
        search.prove(float(values[best]) * (1 - 1e-12))
