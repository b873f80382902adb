"""A facility location problem in sparse form: for each demand row, its near candidates in order of cost."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from gpu_pmedian.backends.protocol import HostTiles
from gpu_pmedian.base.arrays import LANES, Array, Bools, Floats, Ints
from gpu_pmedian.base.threads import share
from gpu_pmedian.methods.median.closing import kernels
from gpu_pmedian.methods.median.closing.point import Point
from gpu_pmedian.methods.proof.pricing import Pricing
from gpu_pmedian.methods.rules.leaders import Leaders
from gpu_pmedian.methods.rules.rounding import rounded
from gpu_pmedian.methods.rules.rules import Rules

TILES_FOR_THREADS = 30
"""Blocks are sorted on several threads only if they average more tiles than this. Smaller ones are sorted too quickly
for a second thread to get a turn."""
ENTRIES_PER_THREAD = 100_000
"""A pass over fewer entries than this ends before another thread has woken."""
FREE = -1
"""As a count, this means that any number of candidates may open."""
ROUNDING = 1e-13
"""The bound is lowered by this share of its terms, which is above the relative error of their float64 sums."""


@dataclass(frozen=True)
class Lists:
    """Minimise `offset + the open candidates' prices + each row's cheapest open entry, or else its cap`.

    The rules have an exact number of sites or a free one, and no kept site. The costs include the weights.
    """

    start: Array  # uint64[rows + 1]
    candidate: Array  # uint32[entries]
    cost: Floats  # [entries], ascending within a row and below its cap
    cap: Floats  # [rows]
    rules: Rules  # with opening costs, which may be negative in a piece of a larger problem
    offset: float = 0.0
    threads: int = 1

    @classmethod
    def from_tiles(
        cls, tiles: HostTiles, weight: Floats, radius: Floats, rules: Rules, threads: int
    ) -> tuple[Lists, Floats]:
        """Return the problem of tiles that were restricted to `radius`, with a row per lane, and each row's least cost.

        Those are moved into the offset, so that float32 duals can resolve the rest.
        """
        blocks, start, least = len(tiles.start) - 1, np.zeros(len(weight) + 1, np.uint64), weight * radius
        threads = threads if len(tiles.low) > TILES_FOR_THREADS * blocks else 1
        _over(threads, blocks, kernels.count_finite, tiles.start, tiles.cost, start[1:])
        np.cumsum(start, out=start)
        candidate, cost = np.empty(int(start[-1]), np.uint32), np.empty(int(start[-1]))

        def sort_blocks(_: None, first: int, last: int) -> None:
            for block in range(first, last):
                own = slice(*tiles.start[block : block + 2])
                by_lane = np.ascontiguousarray(tiles.cost[own].T)
                given = by_lane, by_lane.argsort(axis=1), tiles.candidate[own], block * LANES, weight
                kernels.write_rows(*given, start, candidate, cost, least)

        share(threads, blocks, sort_blocks, lambda: None)
        rules = replace(rules.with_range_as_constraint(), opening=rules.prices(np.arange(rules.size)))
        return cls(start, candidate, cost, weight * radius - least, rules, float(least.sum()), threads), least

    @property
    def price(self) -> Floats:
        """Each candidate's opening cost."""
        assert self.rules.opening is not None
        return self.rules.opening

    @property
    def count(self) -> int:
        """How many of the counted candidates open, or FREE."""
        return FREE if self.rules.count is None else self.rules.count

    @cached_property
    def counted(self) -> Bools:
        return np.ones(self.rules.size, bool) if self.rules.counted is None else self.rules.counted

    def with_rules(self, **changes: Any) -> Lists:
        """Return the lists with some fields of their rules replaced."""
        return replace(self, rules=replace(self.rules, **changes))

    @property
    def _team(self) -> int:
        return min(self.threads, len(self.cost) // ENTRIES_PER_THREAD)

    @property
    def arrays(self) -> tuple[Array, Array, Floats]:
        return self.start, self.candidate, self.cost

    @property
    def lengths(self) -> Ints:
        return np.diff(self.start).astype(np.int64)

    @property
    def entry_rows(self) -> Ints:
        """The row of each entry."""
        return np.repeat(np.arange(len(self.cap)), self.lengths)

    def allows(self, is_open: Bools) -> bool:
        return self.rules.may_allow(is_open, ~is_open)

    def rounded(self, score: Floats) -> Bools | None:
        """Return a solution with a high total score, or None if none is found."""
        sites = rounded(self.rules, score)
        return None if sites is None else self.rules.mask(sites)

    def pricing(self, point: Point) -> Pricing:
        """Return the Lagrangian bound at a point's duals, taken in float64 over all candidates."""
        dual, own = np.clip(point.dual, 0, self.cap), self.rules.constraints
        worth = -self.reduced_costs(dual)
        if len(point.multipliers):
            worth += own.rewards(point.multipliers * own.priced, len(worth))
        return Pricing.of(
            Leaders.of(self.rules, worth), dual, point.multipliers, float(dual.sum()), ROUNDING, self.offset
        )

    def reduced_costs(self, dual: Floats) -> Floats:
        """Each candidate's price less its savings."""
        reduced = self.price.copy()
        kernels.subtract_savings(*self.arrays, dual, reduced)
        return reduced

    def serve(self, is_open: Bools, *, both: bool = True) -> tuple[Ints, Floats, Floats]:
        """Return each row's nearest open candidate (or -1), its cost, and with `both` the cost without it."""
        rows = len(self.cap)
        site, first, second = np.empty(rows, np.int64), np.empty(rows), np.empty(rows * both)
        _over(self._team, rows, kernels.two_nearest, *self.arrays, self.cap, is_open, site, first, second)
        return site, first, second

    def value(self, is_open: Bools) -> float:
        return float(self.offset + self.price[is_open].sum() + self.serve(is_open, both=False)[1].sum())

    def take(self, keep: Bools, limit: Floats, rows: Ints | None = None, penalty: Floats | None = None) -> Lists:
        """Return some candidates and rows, with the entries whose cost plus penalty is below the row's limit."""
        rows = np.arange(len(self.cap)) if rows is None else rows
        room, lengths = np.r_[0, self.lengths[rows].cumsum()], np.zeros(len(rows) + 1, np.uint64)
        candidate, cost = np.empty(room[-1], np.uint32), np.empty(room[-1])
        number = (np.cumsum(keep) - 1).astype(np.uint32)
        terms = rows, number, limit, np.where(keep, 0.0 if penalty is None else penalty, np.inf), room
        firsts = _over(self._team, len(rows), kernels.keep_entries, *self.arrays, *terms, lengths[1:], candidate, cost)
        start = lengths.cumsum()
        for array in candidate, cost:
            for first, last in pairwise([*firsts[1:], len(rows)]):
                array[start[first] : start[last]] = array[room[first] :][: start[last] - start[first]]
            array.resize(int(start[-1]), refcheck=False)  # This frees the rest without a copy.
        rules = self.rules.among(np.flatnonzero(keep))
        return Lists(start, candidate, cost, self.cap[rows], rules, self.offset, self.threads)


def _over(threads: int, count: int, kernel: Callable[..., None], *arguments: Any) -> list[int]:
    """Share out a kernel whose last two parameters are a range of its items. Return where those ranges began."""

    def work(firsts: list[int], begin: int, end: int) -> None:
        kernel(*arguments, begin, end)
        firsts.append(begin)

    return sorted(first for firsts in share(threads, count, work, list) for first in firsts)
