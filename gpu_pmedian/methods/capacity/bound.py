"""The knapsack bound over all candidates, and the plans that it suggests."""

from __future__ import annotations

import math
from copy import copy
from dataclasses import replace

import numpy as np

from gpu_pmedian.backends.knapsacks import ROUNDING, Relaxed
from gpu_pmedian.backends.protocol import fixed_point_scale
from gpu_pmedian.base.arrays import LANES, Floats, Ints
from gpu_pmedian.methods.capacity.lists import ENTRY_BYTES, CapacityLists, near_lists
from gpu_pmedian.methods.capacity.relaxation import Ascent, relax
from gpu_pmedian.methods.capacity.task import CapacitySearch, CapacityTask
from gpu_pmedian.methods.proof.bounding import Bounding
from gpu_pmedian.methods.proof.pricing import PRICING_WORK, Pricing
from gpu_pmedian.methods.rules.leaders import Leaders
from gpu_pmedian.methods.rules.rounding import rounded
from gpu_pmedian.methods.rules.rules import Rules
from gpu_pmedian.methods.search.core import near_tiles

CORE_TILES = 30_000
"""A core has about this many tiles, which limits the work of a step."""
BATCH_TILES = 100_000
"""Candidates outside the core have their knapsacks packed in batches of this many tiles, to limit memory."""
STEPS = 100
"""The volume algorithm takes this many steps on a core between passes over all candidates."""
BOX = 0.3
"""On one core a dual may grow by this share of its step scale. The core holds the costs only up to there."""
SLOW = 0.03
"""A round that closes less than this share of the gap counts as slow."""
BRANCH_PACE = 0.1
"""The volume algorithm starts again at this pace when a branch has changed the rules."""
RUNGS = (0.2, 0.4, 0.6, 0.8, 1.0)
"""Any price of capacity gives an upper bound on a candidate's savings. All candidates are bounded at these quantiles of
the leaders' prices, and the least bound counts. Each takes a pass over the costs."""


def price_all(search: CapacitySearch, rules: Rules, dual: Floats, core: Ints, relaxed: Relaxed) -> Pricing:
    """Extend the relaxation of a core to all candidates. The worths are upper bounds, and exact for the leaders.

    At any price of capacity, savings are those of the problem without capacities at lower duals, which the backend
    sums. Only the candidates that could still lead after that have their knapsacks packed.
    """
    task, worth = search.task, np.full(rules.size, np.inf)
    multipliers = relaxed.multipliers
    rewards = rules.constraints.rewards(multipliers, rules.size) if len(multipliers) else np.zeros(rules.size)
    if len(core) < len(worth):
        prices = relaxed.price[relaxed.chosen]
        for price in np.unique(np.append(np.quantile(prices, RUNGS) if len(prices) else [], 0.0)):
            worth = np.minimum(worth, _savings_at(task, dual, price) - task.prices + rewards)
    worth[core] = relaxed.worth[:-1]
    rivalling = worth > Leaders.of(rules.among(core), worth[core]).thresholds(rules)
    rivalling[core] = False
    rivals = np.flatnonzero(rivalling)
    if len(rivals):
        most = max(1, min(BATCH_TILES, task.core_bytes // (LANES * ENTRY_BYTES)))
        batch = np.cumsum(task.costs.tile_counts(task.radius(dual))[rivals]) // most
        for candidates in np.split(rivals, np.flatnonzero(np.diff(batch)) + 1):
            if search.expired:
                break
            packed = relax(near_lists(task, candidates, dual).all_open(), dual)[1]
            worth[candidates] = packed.worth[:-1] + rewards[candidates]
    return Pricing.of(Leaders.of(rules, worth), dual, multipliers, float(dual.sum()), ROUNDING)


def _savings_at(task: CapacityTask, dual: Floats, price: float) -> Floats:
    """Return an upper bound on every candidate's savings, from this price for a unit of capacity.

    A point without weight is assumed to be within reach of every candidate.
    """
    net = np.maximum(dual - price * task.load, 0)
    radius = task.radius(net)
    radius[: task.points][net == 0] = 0
    anywhere = np.isinf(radius)
    radius[anywhere] = 0
    scale = fixed_point_scale(task.weight, radius)
    capacity = np.minimum(task.capacity, task.load.sum()) + task.give
    return (
        task.costs.savings(task.weight, radius, scale) / scale + net[anywhere[: task.points]].sum() + price * capacity
    )


class KnapsackBounding(Bounding):
    """Raises the bound with capacities, in which a candidate saves only on the demand that fits into it."""

    _search: CapacitySearch
    steps = STEPS  # in each round
    split = False  # lets the points be split among sites, which is quicker and gives a slightly lower bound

    def __init__(self, search: CapacitySearch, ascent: Ascent, sites: Ints) -> None:
        task, core = search.task, np.sort(sites)
        ascent.dual = np.minimum(ascent.dual, task.leaving)
        self.volume = ascent
        super().__init__(search, core, _price(search, ascent.dual, core))
        self.share[sites] = 1
        self._frugal_task = replace(task, core_bytes=task.core_bytes // 4)  # Lists are larger than tiles.
        self._keeps_core = False
        self._pricing_work = PRICING_WORK * len(RUNGS) * near_tiles(task.costs, task.radius(ascent.dual))
        if math.isfinite(task.left_out):  # These duals are the best ones where every site fills up.
            self._keep(_price(search, task.leaving, core))

    def under(self, rules: Rules, dual: Floats, core: Ints, share: Floats) -> KnapsackBounding:
        """Return a bounding for the plans within stricter rules, which starts from this core and its shares.

        Its bounds hold only for those plans, so it does not record them in the search.
        """
        part = copy(self)
        part.rules, part.core, part.share, part._keeps_core = rules, core, np.zeros(len(self.share)), True
        part.share[core], part.volume = share, Ascent(dual, self.volume.floor, pace=BRANCH_PACE)
        part.best, part.rounds = replace(self.best, dual=dual, bound=-math.inf), 0
        return part

    def for_search(self, search: CapacitySearch) -> KnapsackBounding:
        """Return a copy from which another search of the same task can make plans."""
        other = copy(self)
        other._search = search
        return other

    @property
    def best_rules(self) -> Rules:
        """The rules to which the multipliers of the best bound belong. A spacing adds constraints as it goes."""
        return self.best.leaders.rules if self.rules.is_lazy else self.rules

    def best_ascent(self) -> Ascent:
        """Return a new ascent from the duals of the best bound."""
        return Ascent(self.best.dual, self.volume.floor, multipliers=self.best.multipliers, sites=self._search.size)

    def wide_lists(self) -> CapacityLists:
        """Return lists that reach far enough for plans to differ from the relaxation."""
        search, dual = self._search, self.best.dual
        paid = np.bincount(search.plan.point, search.plan.paid, len(dual)) if search.plan else dual
        amount = np.maximum(1.5 * dual, 1.2 * paid) + 3 * self.volume.floor
        return near_lists(search.task, self._core_for(amount, 4 * CORE_TILES), amount, self.best_rules)

    def _round(self) -> tuple[float, Pricing]:
        search, ascent = self._search, self.volume
        ascent.multipliers = self._tighten(ascent.multipliers)
        top = ascent.dual + BOX * (ascent.dual + ascent.floor)
        if not self._keeps_core:
            self.core = self._core_for(top, CORE_TILES)
        lists = near_lists(search.task, self.core, top, self.rules)
        lists = replace(lists, whole=False) if self.split else lists
        cutoff = search.objective if search.plan else 2 * search.task.feasible_below
        ascent.work, ascent.sites, self._keeps_core = 0, search.size, False
        on_core, relaxed = ascent.climb(lists, top, self.steps, cutoff, 1e-5 * abs(self._latest.bound))
        search.spend(ascent.work + self._pricing_work)
        self.share = 0.3 * self.share
        self.share[self.core] += 0.7 * relaxed.share[:-1]
        pressing = (ascent.dual >= top) & (top < search.task.leaving)
        ascent.floor = np.where(pressing, 1.5 * ascent.floor, ascent.floor)
        return on_core, price_all(search, self.rules, ascent.dual, self.core, relaxed)

    def _review(self, rise: float) -> bool:
        """The bound has stalled after three slow rounds in a row."""
        gap = min(self._search.objective - self.best.bound, 0.05 * abs(self.best.bound))
        slow = rise <= SLOW * gap and (self.ahead <= 0.2 * gap or self.rounds > 60)
        self._slow_rounds = self._slow_rounds + 1 if slow and self.rounds > 3 else 0
        if slow:
            self.volume.average_longer()
        self.volume.pace = max(self.volume.pace, 0.003)
        return self._slow_rounds >= 3

    def _core_for(self, amount: Floats, tiles: int) -> Ints:
        """Choose a core for duals up to `amount`. It has sites that the rules allow, even before there is a plan."""
        search, task = self._search, self._search.task
        needed = search.best if search.plan else task.rules.kept
        if task.rules.is_constrained and (allowed := rounded(task.rules, self._latest.worth)) is not None:
            needed = np.union1d(needed, allowed)
        return self._next_core(self._frugal_task, needed, task.radius(amount), tiles)


def _price(search: CapacitySearch, dual: Floats, core: Ints) -> Pricing:
    return price_all(search, search.task.rules, dual, core, relax(near_lists(search.task, core, dual), dual)[1])
