"""Branch and bound over `Lists`, which can be paused and resumed."""

from __future__ import annotations

import heapq
import itertools
import os
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpu_pmedian.arrays import Bools
from gpu_pmedian.methods.closing.lists import Lists
from gpu_pmedian.methods.closing.node import Node
from gpu_pmedian.methods.closing.relaxation import Certificate, Point, cheapest, relax
from gpu_pmedian.methods.closing.rounding import improve, round_shares

TRIALS = int(os.environ.get("TRIALS", 4))
"""Balls whose children are tried before one is branched on."""
TRIAL_PERIODS = int(os.environ.get("TP", 2))
STALL = float(os.environ.get("STALL", 0.1))
NODE_OVERHEAD = 5_000
"""What Python spends on a period, in entries."""


class Tree:
    """Finds the optimum to within `tolerance`, or shows that it is above `limit`."""

    def __init__(self, lists: Lists, point: Point, tolerance: float, stopped: Callable[[], bool], room: int) -> None:
        self.lists, self.tolerance, self.limit = lists, tolerance, np.inf
        self.solution: Bools = cheapest(lists, 0.5 - point.share)
        self.value = lists.value(self.solution)
        self.root: Certificate | None = None
        self.point = point
        self.work = self.nodes = 0  # work is counted in entries, not seconds, so that every run takes the same path
        self._stopped, self._room = stopped, room
        self._floor = np.inf  # the least bound of what was discarded
        self._order = itertools.count()
        self._open: list[tuple[float, int, Node]] = []
        self._dive = [Node(lists, point, np.arange(len(lists.price)), np.empty(0, np.int64))]

    @property
    def cutoff(self) -> float:
        return min(self.limit, self.value - self.tolerance)

    @property
    def lower(self) -> float:
        waiting = [node.bound for node in self._dive] + [bound for bound, _, _ in self._open[:1]]
        return min(self.value, self._floor, *waiting)

    @property
    def finished(self) -> bool:
        return not self._dive and (not self._open or self._open[0][0] > self.cutoff)

    def offer(self, solution: Bools, moves: int = 0) -> None:
        """Keep a solution that meets the count if, after some moves, it is the best so far."""
        solution = improve(self.lists, solution, moves)
        if (value := self.lists.value(solution)) < self.value:
            self.solution, self.value = solution, value

    def run(self, work: float) -> None:
        """Search until this much work has been done in all, and at least one node."""
        while not self.finished and not self._stopped():
            node = self._dive[-1] if self._dive else self._open[0][2]
            children = sorted(self._expand(node), key=lambda child: -child.bound)
            if self._dive:
                self._dive.pop()
            else:
                heapq.heappop(self._open)
            self._store(children)
            if self.work >= work:
                break

    def _store(self, children: list[Node]) -> None:
        """Take the least bound next, but dive while there is no room for more nodes, and now and then."""
        for child in children:
            size = 16 * len(child.lists.cost) + 40 * len(child.lists.cap) + 2000
            plunge = child is children[-1] and child.bound < (self._lowest(children) + self.cutoff) / 2
            if plunge or len(self._open) * size > self._room:
                self._dive.append(child)
            else:
                heapq.heappush(self._open, (child.bound, next(self._order), child))

    def _lowest(self, children: list[Node]) -> float:
        return min([children[-1].bound] + [bound for bound, _, _ in self._open[:1]])

    def _expand(self, node: Node) -> list[Node]:
        self.nodes += 1
        node, proof = self._relax(node, 60 if node.depth == 0 else 20)
        if node.depth == 0:
            self.root, self.point = proof, node.point
        if node.bound <= self.cutoff:
            self._round(node)
        if self._discard(node):
            return []
        self._floor = min(self._floor, self.cutoff)
        fixed = node.fix(proof, self.cutoff)
        if fixed is None:
            return []
        if len(fixed.lists.cap) == 0:
            self._offer_from(fixed, cheapest(fixed.lists, fixed.lists.price))
            return []
        return self._branch(fixed)

    def _branch(self, node: Node) -> list[Node]:
        """Split on the ball whose children's bounds rise most."""
        best: list[Node] = []
        best_score, room = -1.0, self.cutoff - node.bound
        for row, ball in node.balls(TRIALS):
            children = [self._relax(child, TRIAL_PERIODS)[0] for child in node.split(row, ball, 4 * room + 4 * self.tolerance)]
            children = [child for child in children if not self._discard(child)]
            if len(children) < 2:
                return children
            score = float(np.prod([child.bound - node.bound + 1e-3 * room for child in children]))
            if score > best_score:
                best, best_score = children, score
        return best

    def _relax(self, node: Node, periods: int) -> tuple[Node, Certificate]:
        def enough(history: list[float]) -> bool:
            self.work += len(node.lists.cost) + NODE_OVERHEAD
            room = self.cutoff - max(history[-1], node.bound)
            if room < 0 or len(history) > periods or len(node.lists.cap) == 0 or self._stopped():
                return True
            patience = 6 if node.depth == 0 else 2
            return len(history) > patience and history[-1] - history[-1 - patience] < STALL * room

        point, proof = relax(node.lists, node.point, enough)
        return replace(node, point=point, bound=max(node.bound, proof.bound)), proof

    def _discard(self, node: Node) -> bool:
        if node.bound > self.cutoff:
            self._floor = min(self._floor, node.bound)
        return node.bound > self.cutoff

    def _round(self, node: Node) -> None:
        moves = 10 + int(np.minimum(node.point.share, 1 - node.point.share).sum())
        self._offer_from(node, round_shares(node.lists, node.point.share, moves))

    def _offer_from(self, node: Node, is_open: Bools) -> None:
        solution = np.zeros(len(self.solution), bool)
        solution[node.opened] = solution[node.names[is_open]] = True
        self.offer(solution, 20 if self.lists.value(solution) < self.value else 0)
