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
from gpu_pmedian.methods.capacity.task import CapacitySearch
from gpu_pmedian.methods.covering.least import Count
from gpu_pmedian.methods.errors import NoCoverError
from gpu_pmedian.methods.rules.leaders import fewest_allowed, most_allowed
from gpu_pmedian.methods.stall import Stall
from gpu_pmedian.methods.state import Search
from gpu_pmedian.options.questions import FEWEST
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
"""Where sizes must then be tried one by one, the search without capacities or a share gets this part of the time."""

FIRST_STRIDE = 0.02
"""Until there is a plan, each size that is tried passes the last by twice as much, beginning with this share."""

CLOSE = 0.03
"""A search for a smaller budget may stall once it is within this share of its bound."""


class Sizing:
    """A plan's *size* is its number of sites, or the sum of its prices. No plan has a size below `least`.

    A first search ignores the capacities and, for a budget, the share. Often that is the whole question. Otherwise it
    gives a bound, and sizes are then tried one by one. The attributes hold the best that is known at any moment.
    """

    def __init__(
        self, prepared: Prepared, request: Request, seconds: float, report: Callable[[Progress], None]
    ) -> None:
        self._prepared, self._request, self._report = prepared, request, report
        self._goal, self._options = request.goal(prepared.data), request.options
        self._budget = None if self._options.p == FEWEST else request.rule(Budget)
        self._allowed = request.allowed(prepared.data)
        self.sites: Ints | None = None  # of the smallest plan, the kept ones included
        self.found: Search | None = None  # the search that has that plan, if sizes were tried one by one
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
        search, request, share = self.clock, self._request, self._options.share
        if request.may_stall:
            is_close = Count.is_close if self._budget is None else lambda size, least: least >= (1 - CLOSE) * size
            search.stall = Stall(lambda: (self._size, self.least), is_close, sudden=True)
        is_whole = request.capacities is None and (self._budget is None or share is None)
        with clock.cut_off(search.seconds_left, lambda: self.sites is not None):
            (self._count if self._budget is None else self._cover)(is_whole)
            if not is_whole:
                self._try_sizes()
        if self.sites is None:
            raise NoPlanYetError(
                "No plan that meets the standard was found, though there may be one. Raise --time-limit."
            )

    def settled(self, sites: Ints, trusted: bool = True) -> Request:
        """Return the request for the size of these sites, which begins from them."""
        request = replace(self._request, start=sites)
        if self._budget is None:
            return replace(request, p=len(sites))
        spent = self._budget.spent(sites)
        return request.with_rule(replace(self._budget, most=spent, lower_bound=min(self.least, spent) * trusted))

    def hand_over(self, search: Search) -> None:
        """Give the goal's search the smallest plan, which it might not find again if it began from other sites."""
        if isinstance(search, CapacitySearch) and isinstance(self.found, CapacitySearch):
            search.take(self.found.plan)
        elif self.sites is not None and self._options.share is not None:
            search.offer(np.flatnonzero(np.isin(self._allowed, np.setdiff1d(self.sites, self._request.kept))))

    def _count(self, is_whole: bool) -> None:
        """Find the fewest sites as if there were no capacities."""
        search, kept = self.clock, len(self._request.kept)
        self._prove(kept + fewest_allowed(search.task.rules))
        if self._options.share is None and self._options.max_cost in (None, math.inf) and not is_whole:
            return

        def note(count: Count) -> None:
            self._prove(kept + count.least)
            if count.sites is not None:
                self._offer(count.sites, is_whole)

        fewest = Fewest(self._goal, inner := self._inner(is_whole), self._options, note)
        try:
            fewest.run(self._request.start_among(self._allowed))
        finally:
            search.radius, search.warnings = inner.radius, inner.warnings

    def _cover(self, is_whole: bool) -> None:
        """Find the cheapest sites that bring everybody within the limit, as a coverage with opening costs."""
        assert self._budget is not None
        request, max_cost, paid = self._request, self._options.max_cost, self._budget.spent(self._request.kept)
        self._prove(paid)
        if max_cost is None or math.isinf(max_cost):
            return

        def note(search: Search) -> None:
            if search.has_plan:
                self._offer(search.best, is_whole)
                self._prove(paid + (search.bound or 0.0) * unit)

        unit = self._budget.unit or 1.0
        prices = self._budget.price / unit
        goal = Coverage(self._goal.data, (max_cost,), opening=prices.round() if self._budget.unit else prices)
        task, within = self._prepared.task(goal, request), self._inner(is_whole)
        search = Search(task, OPTIMAL_GAP / 2, seed=self._options.seed, report=note, within=within)
        goal.solve(search, self._options, request.start_among(self._allowed))

    def _inner(self, is_whole: bool) -> Search:
        """Return the clock of the first search."""
        search, part = self.clock, 1.0 if is_whole else FOR_RELAXING
        work = search.work_limit if is_whole else min(part * search.work_limit, 5 * FIRST_WORK)
        inner = Search(search.task, 0.0, part * search.seconds_left, search.seed, work_limit=work, within=search)
        inner.radius = search.radius
        return inner

    def _try_sizes(self) -> None:
        """Stride upwards to a first plan. Then try the middle of the sizes in doubt and the top of them in turn."""
        low, work, turn, stride, largest = self.least, FIRST_WORK, 0, 0.0, self._largest
        while not self.proven and not self.clock.expired:
            top = largest if self.sites is None else self._size - max(self._unit, OPTIMAL_GAP / 2 * self._size)
            if low > top + self._unit / 2 or (self.sites is not None and not self._unit and low >= top):
                low, work, stride = self.least, work * MORE_WORK, 0.0
            if self.sites is None:
                size, stride = min(low + stride, top), max(2 * stride, FIRST_STRIDE * low, self._typical_price)
            else:
                size, turn = top if turn % 2 else (low + top) / 2, turn + 1
            size = self._unit * math.floor(size / self._unit + 1e-6) if self._unit else size
            found = decide(self._prepared, self._of_size(size), self.clock, work)
            if isinstance(found, Search):
                self.found = found
                self._take(found.best if self._request.capacities else self._with_kept(found.best))
                continue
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

    def _offer(self, chosen: Ints, is_plan: bool) -> None:
        """Note the first search's sites, which are a plan only if that search answers the whole question."""
        self._start = self._with_kept(chosen)
        if is_plan:
            self._take(self._start)

    def _take(self, sites: Ints) -> None:
        if self._size_of(sites) <= self._size:
            self.sites = self._start = sites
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
