"""Anneals a few neighbouring sites while the others stay. A whole map seldom cools well everywhere at once."""

from __future__ import annotations

from contextlib import closing
from dataclasses import replace

import numpy as np

from gpu_pmedian.base.arrays import Ints
from gpu_pmedian.methods.covering.annealing import Annealer, Order
from gpu_pmedian.methods.covering.problem import Problem
from gpu_pmedian.methods.covering.reductions import reduce
from gpu_pmedian.methods.state import Search

FEWEST_FREED, MOST_FREED = 10, 30
"""A region has from `FEWEST_FREED` to `MOST_FREED` sites. The number is drawn anew each time, so that regions
differ."""
WORK_PER_SITE = 3_000_000
"""A region's annealing gets this much work for each of its sites."""
MOST_HOPS = 8
"""The search for a region's sites spreads at most this many steps, since the centre may be connected to too few."""


def rework(search: Search, problem: Problem, columns: Ints) -> tuple[list[Ints], float]:
    """Anneal the region around a random one of these columns.

    Return the resulting plans, in the task's numbering of the candidates, and the work done.
    """
    count = int(search.rng.integers(FEWEST_FREED, MOST_FREED + 1))
    freed = _neighbours(problem, columns, int(search.rng.choice(columns)), count)
    staying = np.setdiff1d(columns, freed)
    open_rows = problem.columns.counts(staying) == 0
    touched = open_rows & (problem.columns.counts(freed) > 0)
    near = np.union1d(np.flatnonzero(problem.columns.sums(touched.astype(np.float64))), freed)
    rows = np.flatnonzero(open_rows)
    part = replace(problem, rules=problem.rules.given(staying)).among(near)
    reduced = reduce(replace(part, rows=part.rows.take(rows), weight=part.weight[rows]))
    part, work = reduced.problem, WORK_PER_SITE * len(freed)
    if not len(part.rows):
        return [], work
    start = np.unique(reduced.stand_in[np.searchsorted(near, freed)])
    with closing(Annealer(search)) as annealer:
        annealer.start([Order(part, part.seated(start[start >= 0], part.rules.most), work)])
        plans = annealer.take()
    return [np.r_[problem.names[staying], plan] for plan in plans], work + 20 * problem.size


def _neighbours(problem: Problem, columns: Ints, centre: int, count: int) -> Ints:
    """Return `count` of these columns that are near the centre.

    Nearness is measured by a flow that spreads from the centre through the rows that columns share.
    """
    flow = np.zeros(len(problem.names))
    flow[centre] = 1
    for _ in range(MOST_HOPS):
        enough = np.count_nonzero(flow[columns]) >= count
        flow = problem.columns.sums(problem.rows.sums(flow) / problem.rows.sizes) / np.maximum(problem.columns.sizes, 1)
        if enough:
            break
    return columns[np.argsort(-flow[columns], kind="stable")[:count]]
