"""What is left of the task after fixing, as `Lists`. Its solutions and bounds are passed back to the search."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from gpu_pmedian.base.arrays import LANES, Bools, Ints
from gpu_pmedian.methods.median.bound import MedianBounding
from gpu_pmedian.methods.median.closing.batches import Budget, counted
from gpu_pmedian.methods.median.closing.dive import WHOLE, dive
from gpu_pmedian.methods.median.closing.lists import Lists
from gpu_pmedian.methods.median.closing.point import Point
from gpu_pmedian.methods.median.closing.relaxation import DUAL_STEP, Relaxation, rescaled, solve_relaxation
from gpu_pmedian.methods.median.closing.rounding import improve, round_shares
from gpu_pmedian.methods.median.closing.subproblem import Subproblem
from gpu_pmedian.methods.median.closing.tree import MIXED, POLISH_MOVES, mix
from gpu_pmedian.methods.median.fixing import Survivors
from gpu_pmedian.methods.proof.tree import Steps
from gpu_pmedian.methods.state import Search

log = logging.getLogger("gpu_pmedian")

STALL = 0.03
"""Tightening ends when a round closes less than this share of the way to the cutoff."""
OUTGROWN, MOST_RESCALINGS = 4.0, 12
"""If a round calls for some dual's step to grow more than `OUTGROWN` times, it says nothing about how far the bound can
rise. It is then repeated with the new steps, fewer than `MOST_RESCALINGS` times in all."""
DIVE_BELOW = 0.3
"""Diving waits until a round closes less than this share of the gap, because the shares are still changing before
that."""


class ReducedProblem:
    """Every solution that beats the cutoff and the survivors' floor is a solution of `part`.

    It costs no more there, so a bound of the part is valid. It may cost less, because a trip beyond a row's radius is
    charged only up to that radius.
    """

    def __init__(self, search: Search, bounding: MedianBounding, survivors: Survivors) -> None:
        names, radius = survivors.candidates, survivors.radius
        task, priced = search.task, bounding.best
        tiles = task.costs.restrict(names, radius)
        self.search, self.budget = search, Budget(search, tiles.routines(), task.host_bytes // 3)
        # Pruning cannot be undone, so the tolerance must still be small enough once the objective has fallen.
        self.tolerance = search.tolerance_at(max(search.bound or 0.0, search.objective / 2))
        self._floor = survivors.floor  # no solution that fixing removed is better
        rules = priced.leaders.rules.among(names)  # with the constraints that the bound has added
        lists, least = Lists.from_tiles(tiles.to_host(), task.weight, radius, rules, task.threads)
        sigma, (shift, multipliers) = DUAL_STEP * task.weight * bounding.step_scale, priced.leaders.shadow_prices()
        if len(priced.multipliers):
            multipliers += priced.multipliers
        multipliers = lists.rules.constraints.padded(multipliers)  # A range of counts has become a constraint.
        point = Point(task.weight * priced.dual - least, sigma, bounding.share[names], shift, multipliers)
        nothing = np.zeros(len(names), bool)
        whole = Subproblem(lists, point, names, names[:0])
        self.part = whole.decide(nothing, nothing) or whole  # without the rows that have no entries
        self.underestimated: Ints | None = None  # sites that looked better here than they are

    @property
    def goes_on(self) -> bool:
        return not self.search.done and self.underestimated is None and self.tolerance <= self.search.tolerance

    @property
    def gap(self) -> float:
        return self.search.objective - (self.search.bound or 0.0)

    def prove(self, bound: float) -> None:
        """Record a bound of the part."""
        self.search.prove(min(bound, self._floor))

    def offer(self, is_open: Bools | None, moves: int = 0) -> None:
        """Hand a solution of the part to the search, after some moves."""
        if is_open is None or not self.part.lists.allows(is_open):
            return
        is_open = improve(self.part.lists, is_open, moves)
        if (value := self.part.lists.value(is_open)) < self.search.objective:
            sites = self.part.solution(is_open)
            self.search.offer(sites)
            # An underestimate matters only if the part now holds a value that no bound can pass.
            if value < self.search.objective - self.search.tolerance / 10:
                self.underestimated = sites

    def incumbent(self) -> Bools:
        """The best solution, as far as its sites are still here."""
        return np.isin(self.part.names, self.search.best)

    def tighten(self) -> Steps[None]:
        """Solve the relaxation, round it and fix, for as long as the bound rises. Dive once it slows."""
        search, reached, dived, rescalings = self.search, -np.inf, False, 0

        def enough(bounds: list[float]) -> bool:
            self.prove(bounds[-1])
            return search.done or len(bounds) > 1

        while len(self.part.lists.cap) and self.goes_on:
            self.part = self.part.tightened()
            lists, start = self.part.lists, rescaled(self.part.lists, self.part.point)
            point, proof = yield from solve_relaxation(self.budget, lists, start, self.gap, enough)
            if (rescaled(lists, point).sigma > OUTGROWN * start.sigma).any() and (
                rescalings := rescalings + 1
            ) < MOST_RESCALINGS:
                self.part = replace(self.part, point=point)
                continue
            rise, reached = proof.bound - reached, max(reached, proof.bound)
            self.part = replace(self.part, point=point)
            if not search.done:
                self.offer(round_shares(lists, point.share))
            log.debug("%d candidates left, objective %.2f, bound %.2f", len(lists.price), search.objective, proof.bound)
            if not search.done and not dived and rise < DIVE_BELOW * self.gap:
                dived = True
                yield from self._dive()
            if search.done:
                return
            self._floor = min(self._floor, search.cutoff)
            self.part = self.part.fix(proof, search.cutoff) or self.part
            if rise < STALL * (search.cutoff - proof.bound):
                return

    def _dive(self) -> Steps[None]:
        """Dive where the shares are fractional, and mix what the dives find."""
        lists, point = self.part.lists, self.part.point
        undecided = Subproblem.whole(lists, point).decide(point.share > 1 - WHOLE, np.zeros(len(lists.price), bool))
        if undecided is None or len(undecided.lists.cap) == 0:
            return
        relaxation = Relaxation(self.budget, undecided.lists, undecided.point, self.gap)
        found, work = yield from counted(dive(self.budget, relaxation, [relaxation.start] * LANES, self.search.rng))
        solutions = [np.isin(np.arange(len(lists.price)), undecided.solution(own)) for own in found[:MIXED]]
        if lists.allows(self.incumbent()):
            solutions = sorted([*solutions, self.incumbent()], key=lists.value)
        if not solutions:
            return
        self.offer((yield from mix(self.budget, lists, point, solutions, self.tolerance, work / 2)), POLISH_MOVES)
        log.debug("mixed: %.2f", self.search.objective)
