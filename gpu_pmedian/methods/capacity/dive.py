"""Finds sites by diving: open those that the relaxation favours, adjust the duals, and repeat."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gpu_pmedian.backends.knapsacks import Relaxed
from gpu_pmedian.backends.relaxations import OPEN, UNDECIDED
from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.methods.capacity.allocation import by_flow, favourites, locate_allocate, locate_allocate_whole
from gpu_pmedian.methods.capacity.lists import CapacityLists, part, spans
from gpu_pmedian.methods.capacity.relaxation import Ascent
from gpu_pmedian.methods.capacity.sifting import FEW_POINTS
from gpu_pmedian.methods.capacity.task import CapacitySearch

STEPS = 40
"""The volume algorithm takes this many steps after each round of openings."""
SURE = 0.9
"""A candidate with at least this share is opened at once."""
PORTION = 0.2
"""Besides the sure candidates, a round opens this share of the sites that are still missing."""
SPARE = 7
"""To keep the steps cheap, a dive keeps only this many candidates for each site that is still missing."""
PACE, REACH = 0.05, 0.005
"""A dive's volume algorithm starts at `PACE`. Each step aims to gain at least the share `REACH` of the sum of the
duals."""
LIKENESS = 3
"""A candidate is credited with the shares of similar ones. Their likeness, from 0 to 1, is first raised to this power,
so that only very similar ones count much."""
OVERLAP = 0.1
"""A doubtful candidate opens only if its likeness to those opened in the same round adds up to at most this."""
NOISE = 0.1
"""Random noise up to this size is added to the candidates' scores, so that dives differ."""
SWINGS = 3
"""The repair of a dive's allocation lowers its penalties and searches again this many times."""


def dive(search: CapacitySearch, lists: CapacityLists, start: Ascent, share: Floats, worth: Floats) -> Ints | None:
    """Offer a plan, or return its sites if the lists are too short to allocate the demand to them.

    `share` and `worth` have an entry for every candidate of the task.
    """
    few, relaxed, leaders = _choose(search, lists, start, share[lists.candidate[:-1]], worth[lists.candidate[:-1]])
    if leaders is None:
        return None
    columns = np.searchsorted(lists.candidate, few.candidate[leaders])
    if (flow := by_flow(lists, columns)) is None:
        return lists.candidate[np.sort(columns)]
    search.take(locate_allocate(lists, flow, search.objective, SWINGS, search))
    if lists.whole and len(lists.load) < FEW_POINTS * len(columns):  # Knapsacks know what fits whole, unlike a flow.
        slot = favourites(few, relaxed.use, leaders)
        search.take(locate_allocate_whole(lists, columns, slot, flow.price, SWINGS, search))
    return None


def _choose(
    search: CapacitySearch, lists: CapacityLists, start: Ascent, share: Floats, worth: Floats
) -> tuple[CapacityLists, Relaxed, Ints | None]:
    ascent, top = replace(start, pace=PACE), 1.1 * start.dual + start.floor
    reach, size = REACH * float(start.dual.sum()), max(search.size, lists.rules.least)
    while True:
        draw = share / search.rng.exponential(size=len(share))  # The draw lets an area of small shares keep some.
        lists = _promising(lists, top, draw, worth, SPARE * max(size - int((lists.state[:-1] == OPEN).sum()), 2))
        value, relaxed = ascent.climb(lists, top, 1 if search.done else STEPS, np.inf, reach)
        ascent.pace, share, worth = max(ascent.pace, PACE / 3), relaxed.share[:-1], relaxed.worth[:-1]
        search.spend(ascent.work)
        ascent.work, leaders = 0, lists.rounded(relaxed.share - 0.3)
        waiting = [] if leaders is None else leaders[lists.state[leaders] == UNDECIDED]
        if not len(waiting) or search.done or value == np.inf:
            return lists, relaxed, leaders
        if not _open_some(lists, _apart(lists, relaxed, len(waiting), search.rng), relaxed.share - 0.3):
            lists.state[waiting[0]] = OPEN


def _open_some(lists: CapacityLists, columns: list[int], score: Floats) -> bool:
    """Open those of these columns with which the rules can still be met. Return whether there were any."""
    for column in columns:
        lists.state[column] = OPEN
        if lists.rules.is_constrained and lists.rounded(score) is None:
            lists.state[column] = UNDECIDED
    return bool((lists.state[columns] == OPEN).any())


def _promising(lists: CapacityLists, top: Floats, share: Floats, worth: Floats, count: int) -> CapacityLists:
    """Keep the open columns, `count` undecided ones with the largest shares, and some more with the greatest worth."""
    wanted, free = lists.state == OPEN, np.flatnonzero(lists.state == UNDECIDED)
    if lists.rules.is_constrained and (allowed := lists.rounded(share - 0.3)) is not None:
        wanted[allowed] = True
    for score, most in (share, count), (worth, count // 3):
        wanted[free[np.argsort(-score[free], kind="stable")[:most]]] = True
    entries, column = spans(lists.start, columns := np.flatnonzero(wanted))
    near = lists.cost[entries] <= top[lists.point[entries]]
    return part(lists, columns, entries[near], columns[column[near]])


def _apart(lists: CapacityLists, relaxed: Relaxed, wanted: int, rng: np.random.Generator) -> list[int]:
    """Return up to `wanted` columns: the sure ones, and the best of the others that do not serve the same points.

    Close candidates divide one site's share among them, so each is credited with those that serve what it serves.
    """
    from scipy.sparse import csr_array

    columns = np.flatnonzero((lists.state == UNDECIDED) & (relaxed.share > 0))
    if not len(columns):
        return np.flatnonzero(lists.state == UNDECIDED)[:1].tolist()
    share, (entries, column) = relaxed.share[columns], spans(lists.start, columns)
    used = relaxed.use[entries] > 0
    entries, column = entries[used], column[used]
    use, point = relaxed.use[entries] / share[column], lists.point[entries]
    use /= np.sqrt(np.bincount(column, use**2))[column]
    served = csr_array((use, (column, point)), shape=(len(columns), len(lists.load)))
    alike = csr_array(served @ served.T)
    backing = np.maximum(alike.power(LIKENESS) @ share, share)
    opened: list[int] = []
    overlap, doubtful = np.zeros(len(columns)), max(1, round(PORTION * (wanted - np.count_nonzero(share >= SURE))))
    for own in np.argsort(-backing - share - NOISE * rng.random(len(columns)), kind="stable").tolist():
        if len(opened) < wanted and (share[own] >= SURE or (doubtful and overlap[own] <= OVERLAP)):
            opened.append(int(columns[own]))
            row = slice(alike.indptr[own], alike.indptr[own + 1])
            overlap[alike.indices[row]] += alike.data[row]
            doubtful -= bool(share[own] < SURE)
    return opened
