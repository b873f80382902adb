"""A problem with capacities on the host: for each of some candidates, a list of the demand points near it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gpu_pmedian.backends.knapsacks import ListArrays
from gpu_pmedian.backends.relaxations import OPEN
from gpu_pmedian.backends.routines import Routines
from gpu_pmedian.base.arrays import LANES, Array, Floats, Ints
from gpu_pmedian.base.jit import kernel
from gpu_pmedian.methods.capacity.task import NOWHERE, CapacityTask
from gpu_pmedian.methods.rules.rounding import rounded
from gpu_pmedian.methods.rules.rules import Rules
from gpu_pmedian.methods.search.core import TILE_BYTES

ENTRY_BYTES = 96
"""An entry takes at most this much memory, with the copies and vectors that the methods keep beside it."""


@dataclass(frozen=True)
class CapacityLists:
    """For each *column*, which is a candidate, the demand points that may go there. Each such pair is an *entry*.

    The last column is NOWHERE. It is always open, does not count as a site, and lists the points that may be left out.

    The p-median's `Lists` hold the same costs by demand point. Here they are by candidate, which is the order that a
    knapsack needs, and they need no sorting.
    """

    start: Ints  # int64[columns + 1]: column j owns the entries from start[j] up to start[j + 1]
    point: Ints  # int32[entries]
    cost: Floats  # [entries] weight times cost
    load: Floats  # [points]
    capacity: Floats  # [columns]
    opening: Floats  # [columns]
    state: Ints  # int8[columns] CLOSED, UNDECIDED or OPEN
    whole: bool  # each point goes whole to one site
    give: float  # see `task.GIVE`
    candidate: Ints  # int64[columns] ascending
    rules: Rules  # for the columns before the last
    routines: Routines  # of the backend that has the costs

    @property
    def arrays(self) -> ListArrays:
        vectors = self.start, self.point, self.cost, self.load, self.capacity, self.opening, self.state
        return ListArrays(*vectors, self.whole, self.give)

    def all_open(self) -> CapacityLists:
        """Return the lists without their rules, and with every column open."""
        return replace(self, state=np.full(len(self.state), OPEN, np.int8), rules=Rules(self.rules.size))

    def rounded(self, score: Floats) -> Ints | None:
        """Return columns with a high total score that the rules and the state allow, or None if none are found."""
        return rounded(self.rules, score[: self.rules.size], self.state[:-1])


def near_lists(task: CapacityTask, candidates: Ints, amount: Floats, rules: Rules | None = None) -> CapacityLists:
    """List, for these ascending candidates, every trip with which a point pays up to its `amount`."""
    radius, start, batches = task.radius(amount), np.zeros(len(candidates) + 2, np.int64), {}
    step = max(1, task.core_bytes // (3 * TILE_BYTES * (len(radius) // LANES)))  # So many candidates always fit.
    for first in range(0, len(candidates), step):
        tiles = task.costs.restrict(candidates[first : first + step], radius).to_host()
        batches[first] = tiles.start, tiles.candidate, tiles.cost, task.weight
        _gather(*batches[first], start[first + 1 :], np.empty(0, np.int32), np.empty(0))
    leavers = np.flatnonzero(np.isfinite(task.leaving))
    start[-1] = len(leavers)
    np.cumsum(start, out=start)
    point, cost = np.empty(start[-1], np.int32), np.empty(start[-1])
    for first, arrays in batches.items():
        _gather(*arrays, start[first:].copy(), point, cost)
    point[start[-2] :], cost[start[-2] :] = leavers, task.leaving[leavers]
    rules = (rules or task.rules).among(candidates)
    ample = 2 * float(task.load.sum()) + 1
    return CapacityLists(
        start=start,
        point=point,
        cost=cost,
        load=task.load,
        candidate=np.append(candidates, NOWHERE).astype(np.int64),
        capacity=np.append(np.minimum(task.capacity[candidates], ample), ample),
        opening=np.append(task.prices[candidates], 0.0),
        state=np.append(rules.state, OPEN).astype(np.int8),
        rules=rules,
        whole=not task.split,
        give=task.give,
        routines=task.costs.routines(),
    )


def spans(start: Ints, owners: Ints) -> tuple[Ints, Ints]:
    """Return the positions from `start[k]` up to `start[k + 1]` for each k in `owners`, one run after the other.

    Also return, for each position, the index of its owner in `owners`.
    """
    sizes = start[owners + 1] - start[owners]
    place = np.repeat(np.arange(len(owners)), sizes)
    return np.arange(len(place)) + (start[owners] - sizes.cumsum() + sizes)[place], place


def offsets(owner: Ints, count: int) -> Ints:
    """Return where each of `count` owners begins, were the items sorted by owner."""
    start = np.zeros(count + 1, np.int64)
    np.cumsum(np.bincount(owner, minlength=count), out=start[1:])
    return start


def columns_of(lists: CapacityLists) -> Ints:
    """Return each entry's column."""
    return np.repeat(np.arange(len(lists.capacity), dtype=np.int32), np.diff(lists.start))


def part(lists: CapacityLists, columns: Ints, entries: Ints, column: Ints) -> CapacityLists:
    """Return the lists of these columns and entries. Both must ascend, and the columns must include NOWHERE.

    `column` gives the column of each of the entries.
    """
    return replace(
        lists,
        start=offsets(np.searchsorted(columns, column), len(columns)),
        point=lists.point[entries],
        cost=lists.cost[entries],
        rules=lists.rules.among(columns[:-1]),
        **{name: getattr(lists, name)[columns] for name in ("candidate", "capacity", "opening", "state")},
    )


@kernel
def _gather(first: Array, candidate: Array, tiles: Array, weight: Array, at: Array, point: Array, cost: Array) -> None:
    """Copy each finite cost to the position `at[column]`, and advance that. If `point` is empty, only count."""
    for block in range(len(first) - 1):
        for tile in range(first[block], first[block + 1]):
            entry = at[candidate[tile]]
            for lane in range(LANES):
                if tiles[tile, lane] < np.inf:
                    if len(point):
                        point[entry] = block * LANES + lane
                        cost[entry] = weight[block * LANES + lane] * tiles[tile, lane]
                    entry += 1
            at[candidate[tile]] = entry
