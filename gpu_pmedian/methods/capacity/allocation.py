"""Turns sites into a plan by location-allocation.

The demand is allocated to the sites, each site moves to the candidate that serves its demand best, and this repeats.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpu_pmedian.backends.cpu.rule_table import may_swap
from gpu_pmedian.backends.knapsacks import ListArrays
from gpu_pmedian.backends.relaxations import UNDECIDED
from gpu_pmedian.backends.rule_table import NOBODY, Limits
from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.base.jit import kernel
from gpu_pmedian.methods.capacity.flow import Choices, choices_at, first_best, priced
from gpu_pmedian.methods.capacity.lists import CapacityLists, spans
from gpu_pmedian.methods.capacity.repair import repair
from gpu_pmedian.methods.capacity.sifting import among, best_flow, nearly_best
from gpu_pmedian.methods.capacity.task import Plan
from gpu_pmedian.methods.state import Search

MOST_MOVES = 6
"""Location-allocation stops after this many rounds, since each needs a new allocation."""
FLOW_WORK = 200
"""A flow takes about this much work for each choice of a point."""
LEAST_USE = 0.2
"""A point has a favourite site only if the relaxation sends more than this share of it there."""
REPAIR_CHOICES, CHOICES_PER_POINT = 30_000, 2
"""To keep a repair quick, it looks only at the best `REPAIR_CHOICES` choices, or at `CHOICES_PER_POINT` for each point
if that is more."""


@dataclass(frozen=True)
class Allocation:
    """The share of each demand point that goes to each of some open columns."""

    columns: Ints
    choices: Choices
    share: Floats  # [choices]
    price: Floats  # [slots] the price of a unit of capacity

    @property
    def main(self) -> Ints:
        """Each point's choice with the largest share."""
        return first_best(self.choices, -self.share)

    @property
    def dual(self) -> Floats:
        return priced(self.choices, self.price)[0]

    def plan(self, lists: CapacityLists) -> Plan:
        used, choices = np.flatnonzero(self.share), self.choices
        sites, share = lists.candidate[np.append(self.columns, -1)], self.share[used]
        paid = share * choices.cost[used]
        objective = float(paid.sum() + lists.opening[self.columns].sum())
        return Plan(sites[:-1], choices.point[used], sites[choices.slot[used]], share, paid, objective)


def by_flow(lists: CapacityLists, columns: Ints) -> Allocation | None:
    """Return the best split allocation, if there is any."""
    if (choices := choices_at(lists, columns)) is None:
        return None
    found = best_flow(choices)
    return None if found is None else Allocation(columns, choices, *found)


def by_repair(
    lists: CapacityLists, columns: Ints, slot: Ints, price: Floats, swings: int, search: Search
) -> Allocation | None:
    """Return an allocation in which each point goes whole to one site, if one is found.

    Each point starts at its `slot`, or at its cheapest choice where that is -1.
    """
    if (choices := choices_at(lists, columns)) is None:
        return None
    if len(choices.cost) > (most := max(REPAIR_CHOICES, CHOICES_PER_POINT * len(slot))):
        choices = among(choices, nearly_best(choices, price, most) | (choices.slot == slot[choices.point]))
    start = first_best(choices, np.where(choices.slot == slot[choices.point], -1, priced(choices, price)[1]))
    if (chosen := repair(choices, start, price, swings, search)) is None:
        return None
    share = np.zeros(len(choices.cost))
    share[chosen] = 1
    return Allocation(columns, choices, share, price)


def favourites(lists: CapacityLists, use: Floats, columns: Ints) -> Ints:
    """Return the slot that each point used most in a relaxation, or -1 if it hardly used any."""
    entries, there = spans(lists.start, columns)
    used = np.flatnonzero(use[entries] > LEAST_USE)
    used = used[np.argsort(use[entries[used]], kind="stable")]
    slot = np.full(len(lists.load), -1)
    slot[lists.point[entries[used]]] = there[used]
    return slot


def locate_allocate(
    lists: CapacityLists, flow: Allocation | None, cutoff: float, swings: int, search: Search
) -> Plan | None:
    """Improve the sites of a split allocation by location-allocation, and return the plan.

    If points must go whole, the allocation is then repaired. That is skipped, and None returned, if even the split
    allocation is not below `cutoff`.
    """
    if flow is None:
        return None
    plan = flow.plan(lists)
    for _ in range(MOST_MOVES):
        search.spend(FLOW_WORK * len(flow.choices.cost))
        columns = _recentred(lists, flow)
        moved = None if columns is None else by_flow(lists, columns)
        if moved is None or (better := moved.plan(lists)).objective >= plan.objective:
            break
        flow, plan = moved, better
    if not lists.whole or plan.objective >= cutoff:
        return None if lists.whole else plan
    return locate_allocate_whole(lists, flow.columns, flow.choices.slot[flow.main], flow.price, swings, search)


def locate_allocate_whole(
    lists: CapacityLists, columns: Ints, slot: Ints, price: Floats, swings: int, search: Search
) -> Plan | None:
    """Alternate between `by_repair` and moving the sites. Return the last plan, or None if no repair succeeded."""
    plan = None
    for _ in range(MOST_MOVES):
        if (whole := by_repair(lists, columns, slot, price, swings, search)) is None:
            break
        plan = whole.plan(lists)
        if (moved := _recentred(lists, whole)) is None:
            break
        columns, slot = moved, whole.choices.slot[whole.main]
    return plan


def _recentred(lists: CapacityLists, allocation: Allocation) -> Ints | None:
    """Return the columns that serve each site's points most cheaply, or None if no site moves."""
    choices, main, columns = allocation.choices, allocation.main, allocation.columns
    slots, slot = len(choices.capacity), choices.slot[main]
    now = np.bincount(slot, choices.cost[main], slots)[:-1] + lists.opening[columns]
    now = np.where(lists.state[columns] == UNDECIDED, now * (1 - 1e-9), -np.inf)
    held = np.minimum(np.bincount(slot, lists.load, slots), choices.capacity)
    free = lists.state == UNDECIDED
    free[columns] = False
    best = columns.copy()
    sites = np.bincount(slot, minlength=slots), held, np.append(now, -np.inf), np.append(columns, NOBODY)
    rules = lists.rules
    limits = rules.table, rules.totals(columns)
    _best_centres(
        lists.arrays, limits, np.flatnonzero(free), slot, sites, (np.zeros(slots), np.zeros(slots, np.int64)), best
    )
    first = np.unique(best, return_index=True)[1]  # Two sites may want the same candidate.
    moved = columns.copy()
    moved[first] = best[first]
    if rules.is_constrained and not rules.allows(moved):  # Each move is allowed alone, so one is made.
        moved = np.where(np.arange(len(moved)) == (moved != columns).argmax(), moved, columns)
    return None if (moved == columns).all() else moved


@kernel
def _best_centres(
    lists: ListArrays, rules: Limits, free: Ints, slot: Ints, sites: tuple, sums: tuple[Floats, Ints], best: Ints
) -> None:
    (size, held, least, present), (cost, count) = sites, sums
    for column in free:
        for entry in range(lists.start[column], lists.start[column + 1]):
            own = slot[lists.point[entry]]
            cost[own] += lists.cost[entry]
            count[own] += 1
        for entry in range(lists.start[column], lists.start[column + 1]):
            own = slot[lists.point[entry]]
            total = cost[own] + lists.opening[column]
            fits = count[own] == size[own] and held[own] <= lists.capacity[column] + lists.give
            if fits and total < least[own] and may_swap(rules[0], rules[1], present[own], column):
                least[own], best[own] = total, column
            cost[own], count[own] = 0.0, 0
