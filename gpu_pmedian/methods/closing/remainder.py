"""What is left of the task after fixing, on the host, with the way back to the search."""

from __future__ import annotations

import os
import time
from dataclasses import replace

import numpy as np

from gpu_pmedian.arrays import Bools, Floats, Ints
from gpu_pmedian.methods.bound import Bounding
from gpu_pmedian.methods.closing.dive import dive
from gpu_pmedian.methods.closing.lists import Lists
from gpu_pmedian.methods.closing.node import Node
from gpu_pmedian.methods.closing.relaxation import DUAL_STEP, Point, relax
from gpu_pmedian.methods.closing.rounding import improve, round_shares
from gpu_pmedian.methods.closing.tree import Allowance
from gpu_pmedian.methods.search import Search


def say(*a):
    if os.environ.get("V"): print(f"     [{time.process_time():.2f}]", *a, flush=True)


class Remainder:
    """Every solution that beats the cutoff is a solution of `node`, and costs no more there.

    It may cost less, because a row's cap is its radius: travelling further is not charged.
    """

    def __init__(self, search: Search, bounding: Bounding, names: Ints, radius: Floats) -> None:
        task, priced, volume = search.task, bounding.best, bounding.volume
        self.search = search
        self.allowance = Allowance(lambda: search.done, task.host_bytes // 4, task.threads, search.seed)
        self._floor = search.cutoff  # no solution that fixing removed is better
        lists = Lists.from_tiles(task.costs.restrict(names, radius).to_host(), task.weight, radius, task.p)
        sigma = DUAL_STEP * task.weight * volume.stride
        point = Point(task.weight * priced.radius, sigma, volume.share[names], priced.threshold)
        nothing = np.zeros(len(names), bool)
        self.node = Node(lists, point, names, names[:0]).decide(nothing, nothing)
        self.undercharged: Ints | None = None  # sites that looked better here than they are

    def prove(self, bound: float) -> None:
        """Record a bound of the node."""
        self.search.prove(min(bound, self._floor))

    def offer(self, is_open: Bools, moves: int = 0) -> None:
        """Hand a solution of the node to the search, after some moves."""
        assert self.node is not None
        is_open = improve(self.node.lists, is_open, moves)
        if (value := self.node.lists.value(is_open)) < self.search.objective:
            sites = self.node.solution(is_open)
            if self.search.offer(sites) > value + 1e-12 * abs(value):
                self.undercharged = sites

    def incumbent(self) -> Bools:
        """The best solution, as far as its sites are still here."""
        assert self.node is not None
        return np.isin(self.node.names, self.search.best)

    def tighten(self) -> None:
        """Solve the relaxation, round it and fix, for as long as the bound rises."""
        search, dives = self.search, 0

        def enough(history: list[float]) -> bool:
            self.prove(history[-1])
            return search.done or len(history) > 5

        while self.node is not None and len(self.node.lists.cap) and not search.done:
            point, proof = relax(self.node.lists, self.node.point, enough)
            rise = proof.bound - self.node.bound
            self.node = node = replace(self.node, point=point, bound=max(self.node.bound, proof.bound))
            if not search.done:
                self.offer(round_shares(node.lists, point.share))
            if not search.done and dives < 2 and rise < search.objective - proof.bound:
                dives += 1
                self.offer(np.isin(node.names, dive(node, search.rng, self.allowance.stopped)[0]), 30)
            say("root", len(node.names), len(node.lists.cost), search.objective, proof.bound, ((point.share > .02) & (point.share < .98)).sum())
            if search.done:
                return
            self._floor = min(self._floor, search.cutoff)
            self.node = node.fix(proof, search.cutoff)
            if rise < 0.01 * (search.cutoff - proof.bound):
                return
