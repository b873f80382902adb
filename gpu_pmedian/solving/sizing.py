"""Finds the fewest sites, or the least budget, that meet a standard. The goal's best plan of that size comes later."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpu_pmedian.base import clock
from gpu_pmedian.base.arrays import Ints
from gpu_pmedian.base.errors import NoPlanYetError
from gpu_pmedian.base.model import OPTIMAL_GAP, Progress
from gpu_pmedian.goals.coverage import Coverage
from gpu_pmedian.methods.capacity.task import CapacitySearch, Plan
from gpu_pmedian.methods.covering.least import Count
from gpu_pmedian.methods.errors import NoCoverError
from gpu_pmedian.methods.rules.leaders import fewest_allowed, most_allowed
from gpu_pmedian.methods.stall import Stall
from gpu_pmedian.methods.state import Search
from gpu_pmedian.options.questions import FEWEST
from gpu_pmedian.solving.allocations import allocation_of
from gpu_pmedian.solving.deciding import decide
from gpu_pmedian.solving.fewest import Fewest
from gpu_pmedian.solving.prepared import Prepared
from gpu_pmedian.solving.request import Request
from gpu_pmedian.solving.rules.budget import Budget
from gpu_pmedian.solving.rules.implied import SiteCount
from gpu_pmedian.solving.rules.rule import figure

FIRST_WORK, MORE_WORK = 2e9, 4
"""At first one size may take `FIRST_WORK`, so that a hard one does not starve the others. Once all that are left have
been tried, they are tried again with `MORE_WORK` times as much."""

FOR_RELAXING = 0.4
"""A search that answers only a part of the question gets this part of the time."""

FIRST_STRIDE = 0.02
"""Until there is a plan, each size that is tried passes the last by twice as much, beginning with this share."""

NARROW = 0.99
"""Once the sizes that are left are all above this share of the largest, every other try is of the largest. Refuting
that ends the search, which bisection alone would take many steps to do."""

CLOSE = 0.03
"""A search for a smaller budget may stall once it is within this share of its bound."""


class Sizing:
    """A plan's *size* is its number of sites, or the sum of its prices. No plan has a size below `least`.

    Three searches take turns, as far as they apply and are needed. `_count` finds the fewest sites as if there were no
    capacities. `_try_sizes` asks for a plan of one size at a time. `_cheapen` minimises the size itself, which it can
    do only for a standard that everybody must meet. The attributes hold the best that is known at any moment.
    """

    def __init__(
        self, prepared: Prepared, request: Request, seconds: float, report: Callable[[Progress], None]
    ) -> None:
        self._prepared, self._request, self._report = prepared, request, report
        self._goal, self._options = request.goal(prepared.data), request.options
        self._budget = None if self._options.p == FEWEST else request.rule(Budget)
        self._allowed = request.allowed(prepared.data)
        self.sites: Ints | None = None  # of the smallest plan, the kept ones included
        self._plan: Plan | None = None  # with capacities, who goes where in that plan
        self.least = 0.0
        self.clock = Search(prepared.task(self._goal, request), time_limit=seconds, seed=self._options.seed)
        self._start = request.start

    @property
    def what(self) -> str:
        return "the search for fewer sites" if self._budget is None else "the search for a smaller budget"

    @property
    def proven(self) -> bool:
        return self.least >= self._size * (1 - OPTIMAL_GAP * (self._budget is not None))

    def run(self) -> None:
        """Raises `NoCoverError` or `ShareError` if no size will do, and `NoPlanYetError` if time ran out first."""
        search = self.clock
        if self._request.may_stall:
            is_close = Count.is_close if self._budget is None else lambda size, least: least >= (1 - CLOSE) * size
            search.stall = Stall(lambda: (self._size, self.least), is_close, sudden=True)
        with clock.cut_off(search.seconds_left, lambda: self.sites is not None):
            self._take_turns()
        if self.sites is None:
            raise NoPlanYetError("No plan was found, though there may be one. Raise --time-limit.")

    def _take_turns(self) -> None:
        share, lanes = self._options.share, self._prepared.lanes
        is_limited = self._options.max_cost not in (None, math.inf)
        # A coverage would hold a point that has a load and no weight to the limit on trips, from which it is exempt.
        may_cheapen = bool(lanes.weight[: lanes.source.shape[0]].all())
        self._prove(self._size_of(self._request.kept))
        if self._budget is None:
            self._count(is_whole := self._request.capacities is None, is_limited or share is not None)
        elif is_limited and may_cheapen:
            self._cheapen(is_whole := share is None)
        else:
            is_whole = False
        if self._budget is not None and share is not None and self._request.capacities is None:
            self._cover_share()
        if not is_whole:
            self._try_sizes(until_in_doubt=may_cheapen and share is None)
            if not (self.proven or self.clock.expired):
                self._cheapen(True)

    def settled(self, sites: Ints, trusted: bool = True) -> Request:
        """Return the request for the size of these sites, which begins from them."""
        request = replace(self._request, start=sites)
        if self._budget is None:
            return replace(request, p=len(sites))
        spent = self._budget.spent(sites)
        return request.with_rule(replace(self._budget, most=spent, lower_bound=min(self.least, spent) * trusted))

    def hand_over(self, search: Search) -> None:
        """Give the goal's search the smallest plan, which it might not find again if it began from other sites."""
        if isinstance(search, CapacitySearch) and self._plan is not None:
            search.take(self._plan.priced(search.task))
        elif self.sites is not None and self._options.share is not None:
            search.offer(np.flatnonzero(np.isin(self._allowed, np.setdiff1d(self.sites, self._request.kept))))

    def _count(self, is_whole: bool, has_standard: bool) -> None:
        """Find the fewest sites as if there were no capacities."""
        search, kept = self.clock, len(self._request.kept)
        self._prove(kept + fewest_allowed(search.task.rules))
        if not has_standard and not is_whole:
            return

        def note(count: Count) -> None:
            self._prove(kept + count.least)
            if count.sites is not None:
                self._start = self._with_kept(count.sites)
                self._take(self._start if is_whole else None)

        fewest = Fewest(self._goal, inner := self._inner(is_whole), self._options, note)
        try:
            fewest.run(self._request.start_among(self._allowed))
        finally:
            search.radius, search.warnings = inner.radius, inner.warnings

    def _cover_share(self) -> None:
        """Take few sites that cover the share as a first plan, whatever their prices, so that there soon is one."""

        def note(count: Count) -> None:
            self._take(None if count.sites is None else self._with_kept(count.sites))

        brief = Search(self._prepared.task(self._goal, self._request), work_limit=FIRST_WORK / 10, within=self.clock)
        Fewest(self._goal, brief, self._options, note).run(np.zeros(0, np.int64))

    def _cheapen(self, is_whole: bool) -> None:
        """Solve the coverage in which everybody must be within reach, and a site's opening cost is its size.

        Unless that is the whole question, it gives only a bound and sites to begin from.
        """
        request, data, unit = replace(self._request, start=self._start), self._goal.data, self._unit or 1.0
        max_cost = math.inf if self._options.max_cost is None else self._options.max_cost
        request = replace(request, options=replace(self._options, max_cost=max_cost))
        prices = np.ones(len(data.candidates.ids)) if self._budget is None else self._budget.price / unit
        prices[request.kept] = 0
        within, paid = min(max_cost, self._goal.longest_possible), self._size_of(request.kept)
        goal = Coverage(data, (within,), opening=prices.round() if self._unit else prices)

        def note(search: Search) -> None:
            if search.has_plan:
                self._prove(min(paid + (search.bound or 0.0) * unit, self._size))
                self._take_from(search, is_whole)

        inner = self._inner(is_whole)
        allocation = allocation_of(goal, request, inner.task.threads)
        start, task = allocation.start(self._prepared, inner.seconds_left), allocation.task(self._prepared)
        task = replace(task, integral=bool(self._unit))  # Every trip costs nothing, however the people are split.
        kind = Search if request.capacities is None else CapacitySearch
        search = kind(task, OPTIMAL_GAP / 2, seed=self._options.seed, report=note, within=inner)
        self.hand_over(search)
        goal.solve(search, self._options, start)
        if isinstance(search, CapacitySearch) and search.impossible:
            raise NoCoverError(task.rules.size + 1, fills=True)

    def _inner(self, is_whole: bool) -> Search:
        """Return the clock of the first search."""
        search, part = self.clock, 1.0 if is_whole else FOR_RELAXING
        work = search.work_limit if is_whole else min(part * search.work_limit, 5 * FIRST_WORK)
        inner = Search(search.task, 0.0, part * search.seconds_left, search.seed, work_limit=work, within=search)
        inner.radius = search.radius
        return inner

    def _try_sizes(self, until_in_doubt: bool) -> None:
        """Stride upwards to a first plan. Then bisect the sizes that are left."""
        low, work, turn, stride, largest = self.least, FIRST_WORK, 0, 0.0, self._largest
        while not self.proven and not self.clock.expired:
            top = largest if self.sites is None else self._size - max(self._unit, OPTIMAL_GAP / 2 * self._size)
            if low > top + self._unit / 2 or (self.sites is not None and not self._unit and low >= top):
                low, work, stride = self.least, work * MORE_WORK, 0.0
            if self.sites is None:
                size, stride = min(low + stride, top), max(2 * stride, FIRST_STRIDE * low, self._typical_price)
            else:
                size, turn = top if turn % 2 and low > NARROW * top else (low + top) / 2, turn + 1
            size = self._unit * math.floor(size / self._unit + 1e-6) if self._unit else size
            found = decide(self._prepared, self._of_size(size), self.clock, work)
            if isinstance(found, Search):
                self._take_from(found)
                continue
            if found is None and until_in_doubt and self.sites is not None:
                return
            if found is False and size >= largest - self._unit / 2:
                raise NoCoverError(len(self._allowed) + 1, fills=self._request.capacities is not None)
            low = size + self._unit if self._unit else math.nextafter(size, math.inf)
            if found is False:
                self._prove(low)

    def _of_size(self, size: float) -> Request:
        """Return the request for a plan of at most this size."""
        request = replace(self._request, start=self._start)
        if self._budget is not None:
            return request.with_rule(replace(self._budget, most=size))
        if self.clock.task.rules.is_capped:  # A further site may break a rule, so fewer must be allowed too.
            return request.with_rule(SiteCount(int(size), 1, int(size)))
        return replace(request, p=int(size))

    @property
    def _largest(self) -> float:
        if self._budget is None:
            return len(self._request.kept) + min(most_allowed(self.clock.task.rules), len(self._free))
        return self._budget.spent(np.union1d(self._allowed, self._request.kept))

    @property
    def _free(self) -> Ints:
        return np.setdiff1d(self._allowed, self._request.kept)

    @property
    def _unit(self) -> float:
        return 1.0 if self._budget is None else self._budget.unit

    @property
    def _typical_price(self) -> float:
        return 1.0 if self._budget is None else float(self._budget.price.mean())

    @property
    def _size(self) -> float:
        return math.inf if self.sites is None else self._size_of(self.sites)

    def _size_of(self, sites: Ints) -> float:
        return len(sites) if self._budget is None else self._budget.spent(sites)

    def _with_kept(self, chosen: Ints) -> Ints:
        return np.union1d(self._allowed[chosen], self._request.kept)

    def _take_from(self, search: Search, is_plan: bool = True) -> None:
        plan = search.plan if isinstance(search, CapacitySearch) else None
        self._start = self._with_kept(search.best) if plan is None else search.best
        self._take(self._start if is_plan else None, plan)

    def _take(self, sites: Ints | None, plan: Plan | None = None) -> None:
        if sites is not None and self._size_of(sites) < self._size:
            self.sites, self._plan = sites, plan
            self._tell()

    def _prove(self, least: float) -> None:
        least = float(figure(self._unit * math.ceil(least / self._unit - 1e-6))) if self._unit else least
        if least > self.least:
            self.least = least
            self._tell()

    def _tell(self) -> None:
        stage, most = "counting sites" if self._budget is None else "lowering the budget", self._size
        sizes = f"{self.least:,.10g}" + f" to {most:,.10g}" * math.isfinite(most)
        self._report(Progress(f"{stage}: {sizes}", has_plan=math.isfinite(most)))
