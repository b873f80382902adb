"""Exact: SCIP alone, on the radius formulation, with lists that are deepened only where a solution needs it.

A list that is cut short charges its point too little, so every round's bound is valid, and a solution that
stays within all lists is optimal.
"""

from __future__ import annotations

import numpy as np

from gpu_pmedian.arrays import LANES, Array, Ints
from gpu_pmedian.errors import InputError
from gpu_pmedian.methods.radius import DOUBT, SET_BYTES, RadiusModel, Sets, SortedCosts
from gpu_pmedian.methods.search import Search, Task

CHUNK = 1 << 22
"""Costs that are sorted at a time."""

ENTRY_BYTES = 56
"""What an entry of a list takes while the sets are made."""

LARGE = 1 << 27
"""From this many costs on, a part is tried first, so that a refusal comes quickly."""


def exact(search: Search) -> None:
    """Offer SCIP's solutions and prove its bounds. Raises InputError if the model cannot fit in memory."""
    task = search.task
    points, count = task.costs.shape
    search.prove(0.0)
    search.offer(np.arange(task.p) * count // task.p)  # so that there is an answer at any time limit
    depth = _allowed_depth(task, np.full(points, 2 + count // task.p))
    try:
        if points * count > LARGE:
            _sets(search, depth * (np.arange(points) <= points // 16), 16)
        while not search.done:
            search.enter("SCIP")
            sites, doubt = _round(search, _sets(search, depth))
            if sites is None or search.done or (search.bound or 0.0) >= task.feasible_below:
                return
            deeper = _deepened(task, depth, sites)
            if (deeper == depth).all() and doubt <= 2 * DOUBT * search.objective:
                if search.objective - (search.bound or 0.0) <= 2 * doubt + 1e-12 * search.objective:
                    search.prove(search.objective - 1e-12 * search.objective)  # closed as far as SCIP can tell
                return
            depth = deeper
    except TimeoutError:
        return


def _round(search: Search, sets: Sets) -> tuple[Ints | None, float]:
    """Solve one model, scaled by the best objective so far. Return its solution and the doubt in its bound."""
    task = search.task
    model = RadiusModel(sets, (task.p, task.p), search.objective, search.seconds_left)
    try:
        model.solve(0.5 * search.gap * max(search.bound or 0.0, sets.base))
    finally:
        if (sites := model.solution) is not None:
            search.offer(sites)
        search.prove(min(model.bound, search.objective))
    return sites, model.doubt


def _deepened(task: Task, depth: Ints, sites: Ints) -> Ints:
    """Lengthen the lists that these sites run past the end of, and with them those that they nearly do."""
    trip = task.costs.nearest(sites, task.ceiling).first
    nearer = _allowed_depth(task, task.costs.coverage(np.arange(task.costs.shape[1]), trip))
    if (nearer <= depth).all():
        return depth
    return _allowed_depth(task, np.clip(nearer + nearer // 2 + 2, depth, 3 * depth))


def _allowed_depth(task: Task, depth: Ints) -> Ints:
    """Of any `candidates - p + 1` candidates one is open, so the last step that can be paid leads to that one."""
    return np.where(task.weight > 0, np.minimum(depth, task.costs.shape[1] - task.p), 0)


def _sets(search: Search, depth: Ints, parts: int = 1) -> Sets:
    """Return the sets of lists of these lengths, which are one of so many parts of the problem."""
    task, entries = search.task, int(depth.sum())
    _refuse_beyond_memory(task, parts, entries, "list entries", ENTRY_BYTES)
    sets = Sets.of(_sorted_costs(search, depth))
    _refuse_beyond_memory(task, parts, sets.rows, "constraints", SET_BYTES)
    return sets


def _refuse_beyond_memory(task: Task, parts: int, count: int, what: str, each: int) -> None:
    if count * each > task.host_bytes:
        raise InputError(
            f"Method exact cannot fit: {np.count_nonzero(task.weight):,} demand points and {task.costs.shape[1]:,} "
            f"candidates at p = {task.p} make a model of about {parts * count:,} {what}, which needs "
            f"{parts * count * each / 1e6:,.0f} MB, and {task.host_bytes / 1e6:,.0f} MB are free for it. "
            "Use method auto, which proves the same optimum, or a sparser level, or raise --memory."
        )


def _sorted_costs(search: Search, depth: Ints) -> SortedCosts:
    """Return each point's `depth` nearest candidates, less those at or above its ceiling."""
    task = search.task
    points, count = task.costs.shape
    step = max(1, min(CHUNK, task.host_bytes // 64) // (LANES * count)) * LANES
    length, beyond, candidates, costs = np.zeros(points, np.int64), np.zeros(points), [], []
    for first in range(0, int(np.flatnonzero(depth).max(initial=0)) + 1, step):
        if search.seconds_left == 0:
            raise TimeoutError
        part = slice(first, min(first + step, points))
        table, deepest = _table(task, part), int(depth[part].max())
        nearest = table.argpartition(deepest, axis=1)[:, : deepest + 1]
        nearest = np.take_along_axis(nearest, np.take_along_axis(table, nearest, 1).argsort(axis=1), 1)
        cost = np.take_along_axis(table, nearest, 1).astype(np.float64)
        listed = (np.arange(deepest + 1) < depth[part, None]) & np.isfinite(cost)
        length[part] = listed.sum(axis=1)
        beyond[part] = np.minimum(cost[np.arange(len(cost)), length[part]], task.ceiling[part])
        candidates.append(nearest[listed].astype(np.int32))
        costs.append(cost[listed])
    start = np.r_[0, np.cumsum(length)]
    return SortedCosts(count, start, np.concatenate(candidates), np.concatenate(costs), task.weight, beyond)


def _table(task: Task, part: slice) -> Array:
    """Return the costs of these whole blocks as points x candidates, infinite from the ceiling on."""
    points, count = task.costs.shape
    radius = np.zeros(points)
    radius[part] = task.ceiling[part]
    tiles = task.costs.restrict(np.arange(count), radius).to_host()
    start = tiles.start[part.start // LANES : part.stop // LANES + 1]
    table = np.full((len(start) - 1, LANES, count), np.inf, tiles.cost.dtype)
    for block, rows in enumerate(table):
        own = slice(start[block], start[block + 1])
        rows[:, tiles.candidate[own]] = tiles.cost[own].T
    return table.reshape(-1, count)
