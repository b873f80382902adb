"""The p-centre problem, which minimises the longest trip.

It is solved as a series of covering problems, each of which asks whether p sites can keep all trips within a limit.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.methods.covering.cover import ROUNDS_WORTH, THINNING_GROWTH, Covering
from gpu_pmedian.methods.search.local import first_solution
from gpu_pmedian.methods.state import Search

CLOSE = 0.004
"""Bisection ends when its two ends lie within this share of each other. From then on, the limit that is tried is just
below the best solution."""

STILL_GAINING = 0.01
"""A turn on thinned candidates that shortens the longest trip by this share is repeated with the same effort."""

ROUGH = 0.09
"""The first bound, after the first of those turns, is tried this share below the best solution."""

NEAR_BELOW = 0.985
"""Later turns bisect only down to this share of the best solution, because little more is left to gain."""

BOUND_EFFORTS = 3, 6
"""If the limit just below the best solution is still undecided at one of these efforts, the bound is raised by
bisection too. A run that ends at its time limit then has a useful gap."""


class CentreSearch(Search):
    """A search whose objective is the longest trip, where a trip is a cost plus its lane's `access`."""

    def measure(self, access: Floats) -> None:
        """Say what is added to each lane's cost to make a trip. Call this once, before anything is offered."""
        self.median = Search(self.task, self.gap, seed=self.seed, within=self)
        self.covering = Covering(self, self.task, access)
        self.task = replace(self.task, feasible_below=math.inf, integral=False)

    def offer(self, sites: Ints, objective: float | None = None) -> float:
        longest = float(self.covering.trips(sites).max()) + self.task.rules.cost(sites)
        if longest < self.objective:
            self.sites, self.objective = np.sort(sites), longest
            self.covering.narrow(longest, sites)
            self.enter(self.stage)
        return longest


def centre(search: CentreSearch) -> None:
    """Offer sites and prove bounds until they meet. Raises `NoCoverError` if no p sites serve everybody."""
    search.prove(0.0)
    task = search.task
    if search.sites is None and task.thinning is not None:  # Evenly spread sites leave nobody very far away.
        search.offer(task.thinning.spread(task.most))
    if search.sites is None or task.thinning is None:
        first_solution(search.median)
        search.offer(search.median.best)
    if search.sites is None:
        search.enter("covering")
        search.offer(search.covering.decide(task.most).or_raise(task.most))
    _begin_thinned(search)
    _halve(search, search.bound or 0.0)
    search.enter("proof")
    effort = 1
    while not search.done:
        if _attempt(search, min(search.cutoff, math.nextafter(search.objective, 0)), effort):
            continue
        if effort in BOUND_EFFORTS:
            _raise_bound(search)
        effort += 1


def _begin_thinned(search: CentreSearch) -> None:
    """Improve the solution in turns on thinned candidates, each time around its new sites and with more effort."""
    covering, turn, round_work = search.covering, 0, math.inf
    while not search.done and search.work < ROUNDS_WORTH * round_work and covering.thin(THINNING_GROWTH**turn):
        before = search.objective
        _halve(search, max(search.bound or 0.0, NEAR_BELOW * before if turn else 0.0))
        while turn and not search.done and _attempt(search, (1 - CLOSE / 4) * search.objective, turn):
            pass
        covering.narrow(search.objective, search.best)
        if search.objective < (1 - STILL_GAINING) * before:
            continue
        if turn == 0 and not search.done:
            covering.widen()
            round_work = covering.round_work
            _bound_roughly(search)
        turn += 1
    if not search.done:
        covering.widen()


def _bound_roughly(search: CentreSearch) -> None:
    """Try limits ever further below the best solution, until the relaxation refutes one."""
    share = ROUGH
    while not search.done and (search.bound or 0.0) < (limit := (1 - share) * search.objective):
        _attempt(search, limit, 0)
        share *= 1.5
        if (search.bound or 0.0) >= limit:
            break
    search.covering.narrow(search.objective, search.best)


def _attempt(search: CentreSearch, limit: float, effort: int) -> bool:
    """Try to serve everybody within this limit. Return whether that succeeded or was proven impossible."""
    answer = search.covering.attempt(p := search.task.most, limit, effort)
    if answer.sites is not None:
        search.offer(answer.sites)
    elif answer.needed > p:
        search.prove(min(answer.beyond, search.objective))
    return answer.sites is not None or answer.needed > p


def _halve(search: CentreSearch, low: float) -> None:
    """Improve the best solution by bisection on the limit, with the least effort for each limit."""
    while not search.done and search.objective - low > CLOSE * search.objective:
        limit = max(0.7 * search.objective, (low + search.objective) / 2)
        _attempt(search, limit, 0)
        if search.objective > limit:
            low = max(limit, search.bound or 0.0)


def _raise_bound(search: CentreSearch) -> None:
    """Raise the bound by bisection, up to the largest limit that the relaxation alone can refute."""
    high = search.objective
    while not search.done and high - (low := search.bound or 0.0) > CLOSE / 4 * high:
        limit = (low + high) / 2
        _attempt(search, limit, 0)
        if (search.bound or 0.0) <= limit:
            high = min(limit, search.objective)
