"""Sites from the relaxation: open those that it favours, let the duals answer, and again."""

from __future__ import annotations

import numpy as np

from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.methods.capacity.allocation import by_flow, favourites, settle, settle_whole
from gpu_pmedian.methods.capacity.lists import Lists, leading, part, spans
from gpu_pmedian.methods.capacity.relaxation import Ascent, Relaxed
from gpu_pmedian.methods.capacity.sifting import FEW_POINTS
from gpu_pmedian.methods.capacity.task import FREE, OPEN, CapacitySearch

STEPS = 40
SURE = 0.9
"""A site with this share is opened at once."""
PORTION = 0.2
"""The share of the remaining sites that is opened in a round."""
SPARE = 5
"""Candidates that take part, for each site that is still to be opened."""
PACE, REACH = 0.05, 0.005
"""The first step length, and the gain that a step aims at as a share of the duals."""
SWINGS = 3


def dive(search: CapacitySearch, lists: Lists, start: Ascent, share: Floats, worth: Floats) -> Ints | None:
    """Offer a plan, or return its sites if the lists are too short for one. `share` and `worth` are by candidate."""
    few, relaxed, leaders = _choose(search, lists, start, share[lists.candidate[:-1]], worth[lists.candidate[:-1]])
    columns = np.searchsorted(lists.candidate, few.candidate[leaders])
    if (flow := by_flow(lists, columns)) is None:
        return lists.candidate[np.sort(columns)]
    search.take(settle(lists, flow, search.objective, SWINGS, search.rng))
    if lists.whole and len(lists.load) < FEW_POINTS * len(columns):  # knapsacks know what fits, and a flow does not
        slot = favourites(few, relaxed.use, leaders)
        search.take(settle_whole(lists, columns, slot, flow.price, SWINGS, search.rng))
    return None


def _choose(
    search: CapacitySearch, lists: Lists, start: Ascent, share: Floats, worth: Floats
) -> tuple[Lists, Relaxed, Ints]:
    ascent, top = Ascent(start.dual, start.floor, pace=PACE), 1.1 * start.dual + start.floor
    reach, size = REACH * float(start.dual.sum()), max(search.size, lists.quota.least)
    while True:
        lists = _promising(lists, top, share, worth, SPARE * max(size - int((lists.state[:-1] == OPEN).sum()), 2))
        value, relaxed = ascent.climb(lists, top, 1 if search.done else STEPS, np.inf, reach)
        ascent.pace, share, worth = max(ascent.pace, PACE / 3), relaxed.share[:-1], relaxed.worth[:-1]
        leaders = leading(lists, relaxed.share - 0.3)
        waiting = leaders[lists.state[leaders] == FREE]
        if not len(waiting) or search.done or value == np.inf:
            return lists, relaxed, leaders
        lists.state[_apart(lists, relaxed, waiting, search.rng)] = OPEN


def _promising(lists: Lists, top: Floats, share: Floats, worth: Floats, count: int) -> Lists:
    """Keep, of the free columns, this many by their share and as many by their worth."""
    wanted, free = (lists.state == OPEN) | lists.marked, np.flatnonzero(lists.state == FREE)
    for score in share, worth:
        wanted[free[np.argsort(-score[free], kind="stable")[:count]]] = True
    entries, column = spans(lists.start, columns := np.flatnonzero(wanted))
    near = lists.cost[entries] <= top[lists.point[entries]]
    return part(lists, columns, entries[near], columns[column[near]])


def _apart(lists: Lists, relaxed: Relaxed, waiting: Ints, rng: np.random.Generator) -> list[int]:
    """Return the sure columns, and the best of the others that do not serve the same points."""
    share, claimed = relaxed.share, np.zeros(len(lists.load))
    opened, doubtful = [], max(1, round(PORTION * np.count_nonzero(share[waiting] < SURE)))
    for column in waiting[np.argsort(-share[waiting] - 0.1 * rng.random(len(waiting)), kind="stable")].tolist():
        own = slice(lists.start[column], lists.start[column + 1])
        use = relaxed.use[own] / max(share[column], 1e-9)
        if share[column] >= SURE or (doubtful and (use * claimed[lists.point[own]]).sum() <= 0.1 * use.sum()):
            opened.append(column)
            claimed[lists.point[own]] += use
            doubtful -= share[column] < SURE
    return opened
