"""Set covering: the fewest sites that serve everybody."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from gpu_pmedian.base.arrays import Ints
from gpu_pmedian.methods.covering.cover import ANY_TRIP, ROUNDS_WORTH, THINNING_GROWTH, Covering
from gpu_pmedian.methods.rules.leaders import fewest_allowed
from gpu_pmedian.methods.state import Search

LEAPS = 20
"""While covers are found at the least effort, the next attempt skips ahead by the distance to the bound divided by
this. That saves trying every number of sites on the way."""

CLOSE = 0.05
"""A search for fewer sites may stall once it is within one site of its bound, or within this share of it."""


class Count:
    """The smallest cover that has been found, and a lower bound on the size of any cover."""

    def __init__(self, report: Callable[[Count], None]) -> None:
        self.sites: Ints | None = None
        self.least = 0
        self._report = report

    def offer(self, sites: Ints) -> None:
        if self.sites is None or len(sites) < len(self.sites):
            self.sites = np.sort(sites)
            self._report(self)

    def prove(self, least: int) -> None:
        if least > self.least:
            self.least = least
            self._report(self)

    @property
    def best(self) -> Ints:
        assert self.sites is not None
        return self.sites

    @property
    def proven(self) -> bool:
        return self.sites is not None and self.least >= len(self.sites)

    @property
    def standing(self) -> tuple[float, float]:
        """The sites of the smallest cover, and the bound."""
        return math.inf if self.sites is None else len(self.sites), self.least

    @staticmethod
    def is_close(sites: float, least: float) -> bool:
        return sites - least <= max(1, CLOSE * least)


def fewest_sites(search: Search, covering: Covering, count: Count, start: Ints, prove: bool = True) -> None:
    """Extend `start` to a cover, and find smaller ones until none can exist, or without `prove` until that is hard.

    Raises `NoCoverError` if not even all candidates together serve everybody. The results go to `count`, and not to the
    search.
    """
    needs_none = search.task.rules.allows(start[:0]) and np.isfinite(covering.trips(start[:0])).all()
    count.offer(start[:0] if needs_none else covering.any_cover(start))
    count.prove(max(int(not needs_none), fewest_allowed(search.task.rules)))
    first, turn = search.work, 0
    while not count.proven and not search.expired and covering.thin(THINNING_GROWTH**turn):
        _lower(search, covering, count, turn + 1)
        covering.widen()
        if not prove:
            return
        _bound_roughly(covering, count)
        if search.work - first > ROUNDS_WORTH * covering.round_work:
            break
        turn += 1
    _lower(search, covering, count, math.inf if prove else 1)


def _bound_roughly(covering: Covering, count: Count) -> None:
    """Ask for far too few sites. The relaxation that refutes this shows how many the points taken in need."""
    answer = covering.attempt(max(count.least, len(count.best) * 3 // 4), ANY_TRIP, 0)
    count.prove(answer.needed)
    if answer.sites is not None:
        count.offer(answer.sites)
    covering.narrow(ANY_TRIP, count.best)


def _lower(search: Search, covering: Covering, count: Count, most_effort: float) -> None:
    effort = 0
    while not count.proven and not search.expired:
        p = len(count.best) - 1 - (0 if effort else (len(count.best) - count.least) // LEAPS)
        answer = covering.attempt(p, ANY_TRIP, effort)
        count.prove(answer.needed)
        if answer.sites is not None:
            count.offer(answer.sites)
        elif effort >= most_effort or answer.futile:
            return
        else:
            effort += 1
