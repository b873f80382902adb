"""What follows from decisions about sites and entries, and what the bound rules out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpu_pmedian.base.arrays import Bools, Floats, Ints
from gpu_pmedian.base.jit import helper, kernel
from gpu_pmedian.methods.capacity.lists import Lists
from gpu_pmedian.methods.capacity.relaxation import Relaxed
from gpu_pmedian.methods.capacity.task import CLOSED, FREE, OPEN


@dataclass(frozen=True)
class Rest:
    """What is still to be decided. Points and columns keep their numbers."""

    lists: Lists
    entries: Ints  # where its entries are in the lists that it came from
    placed: Ints  # [points] the column of a point that has only one left, else -1
    paid: float  # by those points
    cheapest: Floats  # [points] the least that each of the others can pay


def rest_of(lists: Lists, state: Ints, alive: Bools) -> Rest | None:
    """Draw the consequences, in `state` and `alive` too. Return None if there is no plan."""
    points, most = len(lists.load), np.count_nonzero(alive)
    rest = lists._replace(
        start=np.zeros_like(lists.start),
        point=np.empty(most, np.int32),
        cost=np.empty(most),
        room=lists.room.copy(),
        state=state,
    )
    entries, placed, cheapest = np.empty(most, np.int64), np.full(points, -1), np.full(points, np.inf)
    paid = _propagate(lists, rest, alive, (entries, placed, np.empty(points, np.int64)), cheapest)
    if paid == np.inf:
        return None
    count = rest.start[-1]
    rest = rest._replace(point=rest.point[:count], cost=rest.cost[:count])
    return Rest(rest, entries[:count], placed, paid, cheapest)


@kernel
def _propagate(lists: Lists, rest: Lists, alive: Bools, vectors: tuple[Ints, Ints, Ints], cheapest: Floats) -> float:
    entries, placed, choices = vectors
    paid, changed = 0.0, True
    while changed:
        if not _fill_quota(rest):
            return np.inf
        for i in range(len(choices)):
            choices[i], cheapest[i] = 0, np.inf
        count = 0
        for column in range(len(lists.room)):
            for entry in range(lists.start[column], lists.start[column + 1]):
                i = lists.point[entry]
                if alive[entry] and placed[i] < 0:
                    if rest.state[column] == CLOSED or (lists.whole and lists.load[i] > rest.room[column] + lists.give):
                        alive[entry] = False
                    else:
                        choices[i], cheapest[i] = choices[i] + 1, min(cheapest[i], lists.cost[entry])
                        entries[count], rest.point[count], rest.cost[count] = entry, i, lists.cost[entry]
                        count += 1
            rest.start[column + 1] = count
        changed = False
        for column in range(len(lists.room)):
            for entry in range(rest.start[column], rest.start[column + 1]):
                i = rest.point[entry]
                if choices[i] == 1:
                    placed[i], rest.state[column], paid, changed = column, OPEN, paid + rest.cost[entry], True
                    rest.room[column] -= lists.load[i]
            if rest.room[column] + lists.give < 0:
                return np.inf
        for i in range(len(choices)):
            if choices[i] == 0 and placed[i] < 0:
                return np.inf
    return paid


@helper
def _fill_quota(lists: Lists) -> bool:
    """Decide the free columns if their number leaves no choice. Return whether the quota can be met."""
    opened = free = marked = 0
    for column in range(len(lists.room) - 1):
        opened, free = opened + (lists.state[column] == OPEN), free + (lists.state[column] == FREE)
    full, short = opened == lists.quota.most, opened + free == lists.quota.least
    for column in range(len(lists.room) - 1):
        if lists.state[column] == FREE and (full or short):
            lists.state[column] = CLOSED if full else OPEN
        marked += lists.marked[column] and lists.state[column] != CLOSED
    return opened <= lists.quota.most and opened + free >= lists.quota.least and marked >= lists.quota.marked


@kernel
def rule_out(lists: Lists, entries: Ints, dual: Floats, out: Relaxed, gap: float, alive: Bools) -> None:
    """Decide, in `lists.state` and `alive[entries]`, whatever would lift the bound by more than `gap` otherwise.

    A share of a point may be as small as it likes, so entries are ruled out only where points go whole.
    """
    nowhere, count, reserve = len(lists.room) - 1, 0, -np.inf
    for column in range(nowhere):
        count += out.chosen[column]
        if lists.state[column] == FREE and not out.chosen[column]:
            reserve = max(reserve, out.worth[column])
    if count > lists.quota.least:
        reserve = max(reserve, 0.0)
    for column in range(nowhere + 1):
        worth, entering = out.worth[column], 0.0
        if lists.state[column] == FREE and out.chosen[column]:
            if worth - reserve > gap:
                lists.state[column] = OPEN
        elif lists.state[column] == FREE:
            entering = max(0.0, out.weakest[1 if lists.marked[column] else 0] - worth)
            if entering > gap:
                lists.state[column] = CLOSED
        for entry in range(lists.start[column], lists.start[column + 1] if lists.whole else 0):
            i = lists.point[entry]
            profit = dual[i] - lists.cost[entry]
            crowding = worth - out.continuous[column] + out.price[column] * lists.load[i] - profit
            if entering + max(0.0, -profit, crowding) > gap:
                alive[entries[entry]] = False
