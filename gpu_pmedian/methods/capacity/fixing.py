"""Propagates decisions about sites and entries, and fixes those that the bound rules out."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gpu_pmedian.backends.knapsacks import ListArrays, Relaxed
from gpu_pmedian.backends.relaxations import CLOSED, OPEN, UNDECIDED
from gpu_pmedian.backends.rule_table import Table
from gpu_pmedian.base.arrays import Bools, Floats, Ints
from gpu_pmedian.base.jit import helper, kernel
from gpu_pmedian.methods.capacity.lists import CapacityLists


@dataclass(frozen=True)
class Rest:
    """The part of a problem that is still undecided. Points and columns keep their numbers."""

    lists: CapacityLists
    entries: Ints  # where its entries are in the lists that it came from
    placed: Ints  # [points] the column of a point that has only one left, else -1
    paid: float  # what the placed points pay
    cheapest: Floats  # [points] the least that each of the others can pay


def rest_of(lists: CapacityLists, state: Ints, alive: Bools) -> Rest | None:
    """Propagate the decisions so far, and return what is left, or None if no plan agrees with them.

    `state` has the decisions about columns, and `alive` marks the entries that may still be used. Both are updated.
    """
    points, most = len(lists.load), np.count_nonzero(alive)
    rest = replace(
        lists,
        start=np.zeros_like(lists.start),
        point=np.empty(most, np.int32),
        cost=np.empty(most),
        capacity=lists.capacity.copy(),
        state=state,
    )
    entries, placed, cheapest = np.empty(most, np.int64), np.full(points, -1), np.full(points, np.inf)
    vectors, rules = (entries, placed, np.empty(points, np.int64)), lists.rules
    paid = _propagate(lists.arrays, rest.arrays, rules.least, rules.most, alive, vectors, cheapest)
    if paid == np.inf or (rules.is_constrained and not rules.may_allow(state[:-1] == OPEN, state[:-1] == CLOSED)):
        return None
    count = rest.start[-1]
    rest = replace(rest, point=rest.point[:count], cost=rest.cost[:count])
    return Rest(rest, entries[:count], placed, paid, cheapest)


@kernel
def _propagate(
    lists: ListArrays,
    rest: ListArrays,
    least: int,
    most: int,
    alive: Bools,
    vectors: tuple[Ints, Ints, Ints],
    cheapest: Floats,
) -> float:
    entries, placed, choices = vectors
    paid, changed = 0.0, True
    while changed:
        if not _meet_count(rest, least, most):
            return np.inf
        for i in range(len(choices)):
            choices[i], cheapest[i] = 0, np.inf
        count = 0
        for column in range(len(lists.capacity)):
            for entry in range(lists.start[column], lists.start[column + 1]):
                i = lists.point[entry]
                if alive[entry] and placed[i] < 0:
                    if rest.state[column] == CLOSED or (
                        lists.whole and lists.load[i] > rest.capacity[column] + lists.give
                    ):
                        alive[entry] = False
                    else:
                        choices[i], cheapest[i] = choices[i] + 1, min(cheapest[i], lists.cost[entry])
                        entries[count], rest.point[count], rest.cost[count] = entry, i, lists.cost[entry]
                        count += 1
            rest.start[column + 1] = count
        changed = False
        for column in range(len(lists.capacity)):
            for entry in range(rest.start[column], rest.start[column + 1]):
                i = rest.point[entry]
                if choices[i] == 1:
                    placed[i], rest.state[column], paid, changed = column, OPEN, paid + rest.cost[entry], True
                    rest.capacity[column] -= lists.load[i]
            if rest.capacity[column] + lists.give < 0:
                return np.inf
        for i in range(len(choices)):
            if choices[i] == 0 and placed[i] < 0:
                return np.inf
    return paid


@helper
def _meet_count(lists: ListArrays, least: int, most: int) -> bool:
    """Decide all columns if the number of sites leaves no choice. Return whether that number can be met."""
    opened = free = 0
    for column in range(len(lists.capacity) - 1):
        opened, free = opened + (lists.state[column] == OPEN), free + (lists.state[column] == UNDECIDED)
    for column in range(len(lists.capacity) - 1 if opened == most or opened + free == least else 0):
        if lists.state[column] == UNDECIDED:
            lists.state[column] = CLOSED if opened == most else OPEN
    return opened <= most and opened + free >= least


def rule_out(rest: Rest, dual: Floats, out: Relaxed, gap: float, alive: Bools) -> None:
    """Fix every column and entry whose other choice would lift the bound by more than `gap`.

    This changes the rest's state and `alive`. Entries are ruled out only where points go whole, because a split point
    could send an arbitrarily small share along one.
    """
    _rule_out(rest.lists.arrays, rest.lists.rules.table, rest.entries, dual, out, gap, alive)


@kernel
def _rule_out(
    lists: ListArrays, table: Table, entries: Ints, dual: Floats, out: Relaxed, gap: float, alive: Bools
) -> None:
    nowhere, count, reserve = len(lists.capacity) - 1, 0, -np.inf
    for column in range(nowhere):
        count += out.chosen[column]
        if lists.state[column] == UNDECIDED and not out.chosen[column]:
            reserve = max(reserve, out.worth[column])
    if count > table.fewest_sites:
        reserve = max(reserve, 0.0)
    for column in range(nowhere + 1):
        worth, entering = out.worth[column], 0.0
        if lists.state[column] == UNDECIDED and out.chosen[column]:
            if worth - reserve > gap:
                lists.state[column] = OPEN
        elif lists.state[column] == UNDECIDED:
            entering = max(0.0, out.threshold[table.group[column]] - worth)
            if entering > gap:
                lists.state[column] = CLOSED
        for entry in range(lists.start[column], lists.start[column + 1] if lists.whole else 0):
            i = lists.point[entry]
            profit = dual[i] - lists.cost[entry]
            crowding = worth - out.continuous[column] + out.price[column] * lists.load[i] - profit
            if entering + max(0.0, -profit, crowding) > gap:
                alive[entries[entry]] = False
