"""What is left of the task after fixing, on the host, with the way back to the search."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from gpu_pmedian.base.arrays import Bools, Floats, Ints
from gpu_pmedian.methods.proof.bound import Bounding
from gpu_pmedian.methods.proof.closing.dive import dive
from gpu_pmedian.methods.proof.closing.lists import Lists
from gpu_pmedian.methods.proof.closing.node import Node
from gpu_pmedian.methods.proof.closing.relaxation import DUAL_STEP, Point, relax
from gpu_pmedian.methods.proof.closing.rounding import improve, round_shares
from gpu_pmedian.methods.proof.closing.tree import Budget
from gpu_pmedian.methods.state import Search

log = logging.getLogger("gpu_pmedian")


class ReducedProblem:
    """Every solution that beats the cutoff is a solution of `node`, and costs no more there.

    It may cost less, because a row's cap is its radius: travelling further is not charged.
    """

    def __init__(self, search: Search, bounding: Bounding, names: Ints, radius: Floats) -> None:
        task, priced, volume = search.task, bounding.best, bounding.volume
        self.search = search
        self.budget = Budget(search, task.host_bytes // 3)
        self._floor = search.cutoff  # no solution that fixing removed is better
        lists = Lists.from_tiles(task.costs.restrict(names, radius).to_host(), task.weight, radius, task.p)
        sigma = DUAL_STEP * task.weight * volume.step_scale
        point = Point(task.weight * priced.radius, sigma, volume.share[names], priced.threshold)
        nothing = np.zeros(len(names), bool)
        whole = Node(lists, point, names, names[:0])
        self.node = whole.decide(nothing, nothing) or whole  # without the rows that have no entries
        self.underestimated: Ints | None = None  # sites that looked better here than they are

    @property
    def goes_on(self) -> bool:
        return not self.search.done and self.underestimated is None

    @property
    def gap(self) -> float:
        return self.search.objective - (self.search.bound or 0.0)

    def prove(self, bound: float) -> None:
        """Record a bound of the node."""
        self.search.prove(min(bound, self._floor))

    def offer(self, is_open: Bools, moves: int = 0) -> None:
        """Hand a solution of the node to the search, after some moves."""
        is_open = improve(self.node.lists, is_open, moves)
        if (value := self.node.lists.value(is_open)) < self.search.objective:
            sites = self.node.solution(is_open)
            self.search.offer(sites)
            # An underestimate matters only if the node now holds a value that no bound can pass.
            if value < self.search.objective - self.search.tolerance / 10:
                self.underestimated = sites

    def incumbent(self) -> Bools:
        """The best solution, as far as its sites are still here."""
        return np.isin(self.node.names, self.search.best)

    def tighten(self) -> None:
        """Solve the relaxation, round it and fix, for as long as the bound rises."""
        search, dives = self.search, 0

        def enough(history: list[float]) -> bool:
            self.prove(history[-1])
            return search.done or len(history) > 5

        while len(self.node.lists.cap) and self.goes_on:
            point, proof = relax(self.node.lists, self.node.point, enough, self.gap)
            rise = proof.bound - self.node.bound
            self.node = node = replace(self.node, point=point, bound=max(self.node.bound, proof.bound))
            if not search.done:
                self.offer(round_shares(node.lists, point.share))
            if not search.done and dives < 2 and rise < search.objective - proof.bound:
                dives += 1
                self.offer(np.isin(node.names, dive(node, self.gap, search.rng, self.budget.stopped)[0]), 30)
            log.debug("%d candidates left, objective %.2f, bound %.2f", len(node.names), search.objective, proof.bound)
            if search.done:
                return
            self._floor = min(self._floor, search.cutoff)
            self.node = node.fix(proof, search.cutoff) or node
            if rise < 0.01 * (search.cutoff - proof.bound):
                return
