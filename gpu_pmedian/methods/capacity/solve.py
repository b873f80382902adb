"""The method for capacities: allocate, bound, dive, and then improve and branch in turns."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from gpu_pmedian.backends.relaxations import OPEN
from gpu_pmedian.backends.rule_table import NOBODY
from gpu_pmedian.base.arrays import LANES, Floats, Ints
from gpu_pmedian.methods.capacity.allocation import Allocation, by_flow, locate_allocate
from gpu_pmedian.methods.capacity.bound import KnapsackBounding
from gpu_pmedian.methods.capacity.counting import CountingTree
from gpu_pmedian.methods.capacity.crossing import crossed, merged
from gpu_pmedian.methods.capacity.dive import dive
from gpu_pmedian.methods.capacity.filling import filled
from gpu_pmedian.methods.capacity.lists import ENTRY_BYTES, CapacityLists, near_lists
from gpu_pmedian.methods.capacity.neighbourhoods import Neighbourhoods
from gpu_pmedian.methods.capacity.relaxation import Ascent
from gpu_pmedian.methods.capacity.sifting import FEW_POINTS
from gpu_pmedian.methods.capacity.task import CapacitySearch, CapacityTask, Plan
from gpu_pmedian.methods.capacity.tree import CapacityTree

SLOW_RISE = 0.01
"""Once a round lifts the bound by less than this share, the relaxation is worth making a plan of."""
LATEST_DIVE = 8
"""A plan is made after this many rounds in any case, so that a short time limit does not end with the first one."""
FEW_PAIRS = 1_000_000
"""The first plan considers every trip to its sites if there are at most this many, and otherwise only near ones."""
MANY_POINTS = 5000
"""With more points than this, a quick plan is made before the first flow, which may outlast the time limit."""
TREE_TILES = 100_000
"""Branch and bound starts only once the costs that survive fixing fit in this many tiles."""
LEAST_WORK = 2e8
"""A turn at branching gets at least this much work, and its bound is recorded after every such amount."""
FEW_SITES = 60
"""With more sites than this to choose, branching seldom finishes, and so gets only a small share of the work."""
COUNTED_SITES, FIRST_BRANCHINGS = 100, 12
"""The numbers of sites in areas are branched on only with up to `COUNTED_SITES` sites to choose, since more leave too
many areas in doubt. The first turn has `FIRST_BRANCHINGS` branchings, and each later turn twice as many."""
BRANCHINGS_PER_DIVE = 6
"""After every so many branchings on areas, a dive makes a plan from the node with the lowest bound."""
RIVALS_FROM, LARGEST = 12, 18
"""With more than `FEW_SITES` sites, neighbourhoods stop growing at `LARGEST` sites. Once they have `RIVALS_FROM`, rival
plans are also made from scratch, and the best plan takes over their better parts."""
RIVAL_SIZE, RIVAL_WORK, RIVALS = 8, 2, 16
"""A rival plan is improved with neighbourhoods of `RIVAL_SIZE` sites. The rivals together get `RIVAL_WORK` times the
work of the best plan's own sweep, and the last `RIVALS` of them are kept for merging."""


def solve(search: CapacitySearch, start: Ints) -> None:
    """Offer plans and prove bounds until they meet. The sites `start` obey the rules, but may lack the capacity."""
    search.prove(0.0)
    sites = _with_capacity(search.task, start)
    ascent = _first_plan(search, sites)
    if search.done:
        return
    search.enter("bound")
    bounding = KnapsackBounding(search, ascent, sites)
    dived = False
    while not search.done:
        before = bounding.best.bound
        if bounding.advance():
            break
        slow = bounding.rounds > 2 and bounding.best.bound < (1 + SLOW_RISE) * before
        if not dived and not search.proven and (slow or bounding.rounds >= LATEST_DIVE):
            _dive(search, bounding)
            dived = True
    if not search.done:
        _close(search, bounding)


def _with_capacity(task: CapacityTask, sites: Ints) -> Ints:
    """Add the largest candidates, or trade the smallest sites for them, until they hold a little more than the load."""
    wanted, rules = 1.05 * float(task.load.sum()) if math.isinf(task.left_out) else 0.0, task.rules
    others = np.setdiff1d(np.arange(rules.size), sites)
    for other in others[np.argsort(-task.capacity[others], kind="stable")].tolist():
        if task.capacity[sites].sum() >= wanted and len(sites) >= rules.least:
            break
        smaller = sites[(task.capacity[sites] < task.capacity[other]) & (rules.state[sites] != OPEN)]
        leaving = np.r_[
            [NOBODY] * (len(sites) < rules.most), smaller[np.argsort(task.capacity[smaller], kind="stable")]
        ]
        if not len(leaving):
            break
        allowed = leaving[rules.allows_swaps(sites, leaving, np.full(len(leaving), other))]
        if len(allowed):
            sites = np.r_[sites[sites != allowed[0]], other]
    return np.sort(sites)


def _first_plan(search: CapacitySearch, sites: Ints) -> Ascent:
    """Allocate the demand to these sites, and return duals to start from."""
    task, points = search.task, search.task.points
    near, weight = task.costs.nearest(sites, task.ceiling), task.weight[:points]
    reached = near.slot[:points] >= 0
    first = np.where(reached, weight * near.first[:points], 0)
    second = np.where(near.second_slot[:points] >= 0, weight * near.second[:points], 2 * first)
    total = float(first.sum() + task.prices[sites].sum()) or float(second.sum()) or 1e-2 * task.feasible_below
    floor = 0.25 * total * (weight / weight.sum() + (task.load / task.load.sum() if task.load.any() else 0))
    dual = np.where(reached, first + 0.3 * np.minimum(second - first, 4 * floor), 4 * floor)
    few = len(sites) * points <= min(FEW_PAIRS, task.host_bytes // ENTRY_BYTES)
    if points > MANY_POINTS and search.plan is None:
        search.take(filled(task, sites))
        search.may_give_up = True
    lists, flow = _widening_flow(task, sites, np.full(points, np.inf) if few else np.maximum(2 * second, 8 * floor))
    search.take(locate_allocate(lists, flow, math.inf, 3, search))
    if flow is not None and len(task.rules.kept) == min(task.rules.most, task.rules.size):
        return Ascent(flow.dual, floor, pace=0.02)
    return Ascent(dual, floor)


def _widening_flow(task: CapacityTask, sites: Ints, amount: Floats) -> tuple[CapacityLists, Allocation | None]:
    """Find the best flow on the near costs, and widen those until no point's dual reaches beyond them."""
    failures = 0
    while True:
        lists = near_lists(task, sites, amount)
        flow = by_flow(lists, np.arange(len(sites)))
        if flow is None:
            if np.isinf(amount).all():
                return lists, None
            failures += 1
            amount = amount * (2 if failures < 6 else np.inf)
        elif (flow.dual > amount).any():
            amount = np.maximum(amount, 1.5 * flow.dual)
        else:
            return lists, flow


def _dive(search: CapacitySearch, bounding: KnapsackBounding) -> None:
    sites = dive(search, bounding.wide_lists(), bounding.best_ascent(), bounding.share, bounding.best.worth)
    if sites is not None and not search.proven:
        _first_plan(search, sites)


def _close(search: CapacitySearch, bounding: KnapsackBounding) -> None:
    """Let improving and branching take turns until the gap is closed.

    When the neighbourhoods stop helping, they grow, and branching gets more of the work.
    """
    task, tree, planted_at = search.task, None, math.inf
    size, work = max(5, min(8, 300 * search.size // task.points)), LEAST_WORK
    counting, branchings = None, FIRST_BRANCHINGS
    rivals: deque[Plan] = deque(maxlen=RIVALS)
    while not search.done:
        if counting is None and _may_count(search):
            counting = CountingTree(search, bounding)
        if counting is not None:
            _count(search, counting, branchings, size)
            branchings *= 2
        before, spent, few = search.objective, 0.0, search.size - len(task.rules.kept) <= FEW_SITES
        if tree is None or search.plan is None or size < search.size:
            search.enter("improving")
            _dive(search, bounding)
        if search.plan is not None and not search.done and (tree is None or size < search.size):
            spent = _improve(search, bounding, size)
            if size >= RIVALS_FROM and not few:
                spent += _learn_from_rivals(search, bounding, rivals, RIVAL_WORK * spent)
        gap = search.cutoff - bounding.best.bound
        helped = before - search.objective > 0.05 * gap
        size = size if helped else min(size + max(1, size // 2), max(search.size if few else LARGEST, size))
        if not search.done and (gap < planted_at / 2 or tree is None):
            tree, planted_at = _plant(search, bounding), gap
        if tree is not None and not search.done:
            search.enter("branching")
            work = max(LEAST_WORK, spent * (0.05 if not few else 0.5 if helped else 3)) if spent else 1.3 * work
            _branch(search, tree, work)
            if tree.finished:
                return
        for _ in range(2 if tree is None or search.size > FEW_SITES else 0):
            if not search.done:
                bounding.advance()


def _may_count(search: CapacitySearch) -> bool:
    """Whether to branch on areas. That pays where each site serves many points and few areas are in doubt."""
    task, chosen = search.task, search.size - len(search.task.rules.kept)
    large = task.points > FEW_POINTS * search.size
    return search.plan is not None and large and 1 < chosen <= COUNTED_SITES and not task.rules.is_constrained


def _count(search: CapacitySearch, counting: CountingTree, branchings: int, size: int) -> None:
    """Branch on areas, and make plans from the most promising nodes.

    Such a plan often looks worse than the best one only because that has been improved already. So the best of them is
    improved too, with neighbourhoods of this size.
    """
    rival = CapacitySearch(search.task, search.gap, seed=int(search.rng.integers(1 << 32)), within=search)
    for number in range(1, branchings + 1):
        if counting.finished or counting.stopped:
            break
        search.enter("branching")
        counting.run(1)
        search.prove(min(counting.bound, search.objective))
        if (counting.stuck or number % BRANCHINGS_PER_DIVE == 0) and not counting.finished and not search.done:
            _dive(rival, counting.guide().for_search(rival))
            search.take(rival.plan)
    if search.plan is None or rival.plan is None or rival.plan is search.plan or counting.finished or search.done:
        return
    search.take(crossed(search.task, search.plan, rival.plan))
    if rival.objective - search.objective < search.objective - (search.bound or 0.0) and not search.done:
        _improve(rival, counting.guide().for_search(rival), size)
        search.take(crossed(search.task, search.plan, rival.plan))
        search.take(rival.plan)


def _improve(search: CapacitySearch, bounding: KnapsackBounding, size: int) -> float:
    lists = bounding.wide_lists()
    neighbourhoods = Neighbourhoods(search, lists, bounding.best_ascent())
    neighbourhoods.sweep(size)
    if not search.done:
        flow = by_flow(lists, np.searchsorted(lists.candidate, search.best))
        search.take(locate_allocate(lists, flow, search.objective, 10, search))
    return neighbourhoods.work


def _learn_from_rivals(search: CapacitySearch, bounding: KnapsackBounding, rivals: deque[Plan], work: float) -> float:
    """Make other plans from scratch for about this much work, and take the parts in which they are better."""
    task, spent = search.task, 0.0
    while spent < work and search.plan is not None and not search.done:
        rival = CapacitySearch(task, search.gap, seed=int(search.rng.integers(1 << 32)), within=search)
        guide = bounding.for_search(rival)
        _dive(rival, guide)
        if rival.plan is None:
            break
        spent += _improve(rival, guide, RIVAL_SIZE)
        rivals.append(rival.plan)
        search.take(crossed(task, search.plan, rival.plan))
        if not task.split and not search.done:
            search.take(merged(search, [search.plan, *rivals]))
    return spent


def _branch(search: CapacitySearch, tree: CapacityTree, work: float) -> None:
    end = tree.work + work
    while tree.work < end and not tree.finished and not search.done:
        tree.run(LEAST_WORK)
        search.prove(min(tree.bound, search.objective))


def _plant(search: CapacitySearch, bounding: KnapsackBounding) -> CapacityTree | None:
    """Return a tree over all the candidates and trips that a better plan could use, or None if they are too many.

    A whole point that pays more than its dual lifts the bound by the difference, which rules out the longer trips.
    """
    task, best = search.task, bounding.best
    gap = search.cutoff - best.bound
    candidates = best.survivors(search.cutoff)
    amount = best.dual + (np.inf if task.split else gap)
    if not _affordable(task, candidates, amount):
        return None
    return CapacityTree(search, near_lists(task, candidates, amount, bounding.best_rules), bounding.best_ascent())


def _affordable(task: CapacityTask, candidates: Ints, amount: Floats) -> bool:
    tiles = int(task.costs.tile_counts(task.radius(amount))[candidates].sum())
    return tiles <= min(TREE_TILES, task.host_bytes // (2 * LANES * ENTRY_BYTES))
