"""Finds the fewest sites that hold everybody to a limit, that cover a share of the people, or both."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.base.errors import NoPlanYetError, RunError
from gpu_pmedian.base.limits import ROUNDED_ONCE
from gpu_pmedian.goals.goal import Goal
from gpu_pmedian.methods.covering.cover import Covering
from gpu_pmedian.methods.covering.least import Count, fewest_sites
from gpu_pmedian.methods.deciding import deciding
from gpu_pmedian.methods.errors import NoCoverError, RulesClashError
from gpu_pmedian.methods.proof.pricing import ROUNDING, Pricing, price
from gpu_pmedian.methods.rules.constraints import NO_MULTIPLIERS
from gpu_pmedian.methods.rules.leaders import Leaders, fewest_allowed
from gpu_pmedian.methods.rules.rounding import conforming
from gpu_pmedian.methods.search.core import Core, thinned
from gpu_pmedian.methods.search.greedy import extend
from gpu_pmedian.methods.search.warm import resize
from gpu_pmedian.methods.state import Search, Task
from gpu_pmedian.options.solving import SolveOptions

SHARE_ROUNDING = 1e-12
"""A share that is missed by less than this has been reached."""

STEEPEST = 10
"""A steep fade magnifies the rounding of a trip, but only for few people. So at most this factor is allowed for."""

FIRST_WORK = 1e10
"""One value of p may take this much work, so that a hard one does not starve the others. It doubles with each such."""


class ShareError(Exception):
    """No sites that the rules allow cover the share."""


def most_left_out(goal: Goal, share: float) -> float:
    """Return the most weight that a plan which covers this share may leave out.

    Where cover fades, the rounding of a trip changes it a little, and a plan that is on the limit must still count.
    """
    assert goal.within is not None
    start, end = goal.within
    rounding = 0.0 if goal.sharp else max(goal.data.source.rounding, ROUNDED_ONCE) * min(end / (end - start), STEEPEST)
    return float(goal.data.weights.sum()) * (1 - share * (1 - SHARE_ROUNDING - rounding))


class Fewest:
    """Finds the fewest new sites. At any moment, `count` holds the best plan and the best lower bound.

    `search` keeps the clock, the work and the latest radii, and has no plan of its own.
    """

    def __init__(self, goal: Goal, search: Search, options: SolveOptions, report: Callable[[Count], None]) -> None:
        self._goal, self._task, self._options = goal, search.task, options
        self.search, self.count = search, Count(report)
        self._latest: Ints = np.zeros(0, np.int64)  # the sites to begin from while there is no plan
        self._target = math.inf  # the most weight that may be left out

    def run(self, known: Ints) -> None:
        """Begin from the `known` sites. Raises `NoCoverError` or `ShareError` if no number of sites will do."""
        task, search, share, max_cost = self._task, self.search, self._options.share, self._options.max_cost
        start = conforming(task.rules, known, search.seconds_left)
        if max_cost is not None:
            serving = self.count if share is None else Count(lambda _: None)
            fewest_sites(search, Covering(search, task), serving, start, prove=share is None)
            self.count.prove(serving.least)
            start = serving.best
        if share is None:
            return
        count = task.costs.shape[1]
        target = self._target = most_left_out(self._goal, share)
        if not task.rules.is_capped and (candidates := thinned(task, start, task.ceiling)) is not None:
            core = Core.of(task.costs, candidates, task.ceiling)
            if _value(small := core.task(task), np.arange(len(candidates))) <= target:
                start = candidates[self._greedy(small, core.positions(start), target)]
        least = 0.0 if _value(task, start) <= target else _value(task, np.arange(count))
        if least > target:
            raise ShareError
        if share == 1 and least == 0 and max_cost is None and self._goal.sharp:
            everybody = replace(task, ceiling=np.where(task.ceiling > 0, task.per_weight(2 * task.feasible_below), 0))
            fewest_sites(search, Covering(search, everybody), self.count, start)
        else:
            self._cover_share(start, target)

    def _cover_share(self, start: Ints, target: float) -> None:
        task = self._task
        needs_none = task.rules.allows(start[:0]) and _value(task, start[:0]) <= target
        start = start[:0] if needs_none else start
        self.count.prove(max(int(not needs_none), fewest_allowed(task.rules)))
        if task.rules.allows(greedy := self._greedy(task, start, target)):
            self.count.offer(greedy)
        p, self._latest = len(greedy), greedy
        while self.count.sites is None:  # Greedy additions know no upper limits, so a search must find the first plan.
            if self.count.least > task.most:
                raise ShareError
            if self.search.expired:
                return
            p = min(max(p, self.count.least), task.most)
            self._decide(p, target, math.inf if p == task.most else FIRST_WORK)
            p += 1 + p // 2
        undecided, work = set[int](), FIRST_WORK
        while not self.search.expired and not self.count.proven:
            p = self._next(undecided)
            if not self._decide(p, target, work):
                undecided.add(p)
                work *= 2

    def _next(self, undecided: set[int]) -> int:
        """Step down to the undecided values, then halve the range below them, and then try the highest again."""
        least, most = self.count.least, len(self.count.best)
        inside = [p for p in undecided if least <= p < most]
        if (above := max(inside, default=least - 1) + 1) < most:
            return most - max(1, min((most - above) // 3, most // 10))
        return (least + min(inside)) // 2 if least < min(inside) else most - 1

    def _decide(self, p: int, target: float, work: float) -> bool:
        """Look for at most p sites that meet the target. Return whether that is now settled."""
        count, task = self.count, self._task.with_count(p)
        search = deciding(task, target, self.search, math.inf if count.least == p == count.standing[0] - 1 else work)
        if task.rules.is_capped and count.least < p:  # A further site may break a rule, so fewer may do better.
            search.task = replace(task, rules=replace(task.rules, least=count.least))
        search.radius, search.on_pricing = self.search.radius, self.bound_every_count
        try:
            with suppress(RulesClashError, NoPlanYetError):  # There may be plans of fewer sites.
                search.offer(resize(Search(task, within=search), self._latest if count.sites is None else count.sites))
            self._goal.run_method(search, self._options)
        except (NoCoverError, RulesClashError):
            search.prove(math.inf)
        except RunError:
            if not search.expired:
                raise
        if search.objective <= target:
            self.count.offer(search.best)
        elif search.proven:  # at worst the optimum lies within rounding of the target, and the best plan misses it
            self.count.prove(p + 1)
        if search.radius is not None and search.radius is not self.search.radius and not self.count.proven:
            radius = self.search.radius = np.minimum(search.radius, task.ceiling)
            self.bound_every_count(radius, price(task.costs, task.weight, radius, NO_MULTIPLIERS, task.rules).worth)
        return not self.count.least <= p < self.count.standing[0]

    def bound_every_count(self, radius: Floats, worth: Floats) -> None:
        """One set of radii bounds what any number of sites leave out, since no candidate's worth depends on that."""
        task, count = self._task, self.count
        paid = float((task.weight * radius).sum())
        for p in range(count.least, 0 if count.sites is None else len(count.sites)):
            leaders = Leaders.of(task.rules.with_count(p), worth)
            if Pricing.of(leaders, radius, NO_MULTIPLIERS, paid, ROUNDING).bound <= self._target:
                return
            count.prove(p + 1)

    def _greedy(self, task: Task, sites: Ints, target: float) -> Ints:
        """Add sites until the target is met, a tenth more at a time."""
        while _value(task, sites) > target:
            larger = task.with_count(min(task.costs.shape[1], len(sites) + 1 + len(sites) // 10))
            sites = extend(Search(larger, within=self.search), sites)
        return sites


def _value(task: Task, sites: Ints) -> float:
    return float((task.weight * (task.costs.nearest(sites, task.ceiling).first if len(sites) else task.ceiling)).sum())
