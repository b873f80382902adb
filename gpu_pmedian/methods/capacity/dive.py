"""Sites from the relaxation: open those that it favours, let the duals answer, and again."""

from __future__ import annotations

import numpy as np

from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.methods.capacity.allocation import by_flow, favourites, settle, settle_whole
from gpu_pmedian.methods.capacity.lists import Lists, columns_of, leading, part
from gpu_pmedian.methods.capacity.relaxation import Ascent, Relaxed
from gpu_pmedian.methods.capacity.task import FREE, OPEN, CapacitySearch

STEPS = 40
SURE = 0.9
"""A site with this share is opened at once."""
PORTION = 0.2
"""The share of the remaining sites that is opened in a round."""
SPARE = 3
"""Beside the candidates with a share, this many for each site take part."""


def dive(search: CapacitySearch, lists: Lists, start: Ascent, share: Floats, worth: Floats) -> Ints:
    """Offer a plan. `share` and `worth` are over all candidates. Return the sites that it began with."""
    names, ascent = lists.candidate[:-1], Ascent(start.dual, start.floor, pace=0.05)
    top = 1.3 * start.dual + start.floor
    wanted = (lists.state == OPEN) | lists.marked | np.append(share[names] > 1e-3, True)
    wanted[np.argsort(-worth[names], kind="stable")[: SPARE * max(search.size, lists.quota.least)]] = True
    column = columns_of(lists)
    entries, columns = np.flatnonzero(wanted[column] & (lists.cost <= top[lists.point])), np.flatnonzero(wanted)
    few = part(lists, columns, entries, column[entries])
    reach = 0.005 * float(start.dual.sum())
    while True:
        value, relaxed = ascent.climb(few, top, STEPS, 0.0 if search.done else np.inf, reach)
        ascent.pace = max(ascent.pace, 0.02)
        leaders = leading(few, relaxed.share - 0.3)
        waiting = leaders[few.state[leaders] == FREE]
        if not len(waiting) or search.done or value == np.inf:
            break
        few.state[_apart(few, relaxed, waiting, search.rng)] = OPEN
    flow = by_flow(lists, columns[leaders], np.append(relaxed.price[leaders], 0.0))
    search.take(settle(lists, flow, search.objective, 3, search.rng))
    if lists.whole and flow is not None:  # the knapsacks know what fits, and the flow does not
        slot = favourites(few, relaxed.use, leaders)
        search.take(settle_whole(lists, columns[leaders], slot, flow.price, 3, search.rng))
    return np.sort(few.candidate[leaders])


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
