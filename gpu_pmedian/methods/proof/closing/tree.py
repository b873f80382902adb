"""Branch and bound over `Lists`, which can be paused and resumed."""

from __future__ import annotations

import heapq
import itertools
import logging
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from gpu_pmedian.base.arrays import Bools, Ints
from gpu_pmedian.base.threads import share
from gpu_pmedian.methods.proof.closing import cutting
from gpu_pmedian.methods.proof.closing.dive import dive
from gpu_pmedian.methods.proof.closing.lists import Lists
from gpu_pmedian.methods.proof.closing.node import Node
from gpu_pmedian.methods.proof.closing.relaxation import Certificate, Point, cheapest, relax
from gpu_pmedian.methods.proof.closing.rounding import improve, round_shares
from gpu_pmedian.methods.proof.radius import SET_BYTES
from gpu_pmedian.methods.state import Search

log = logging.getLogger("gpu_pmedian")

CHILD_PERIODS = 2
"""Periods that a child gets at birth, for its place in the queue."""
STALL = 0.1
"""A relaxation ends when its last periods closed less than this share of the way to the cutoff."""
MIX_CANDIDATES = 16
"""Solutions that differ in no more candidates than this are not worth mixing."""
FIRST_REVIEW = 10_000_000
"""The work after which a tree first asks whether SCIP would do better."""
OVERHEAD = 5_000
"""What Python spends on a period, in entries."""


@dataclass(frozen=True)
class Budget:
    """What a tree may use."""

    search: Search  # for its clock, seed and threads
    node_bytes: int

    def stopped(self) -> bool:
        return self.search.done


class Tree:
    """Finds the optimum to within `tolerance`, or shows that it is above `limit`."""

    def __init__(self, lists: Lists, point: Point, tolerance: float, budget: Budget) -> None:
        self.lists, self.point, self.tolerance, self.limit = lists, point, tolerance, np.inf
        self.solution: Bools = cheapest(lists, 0.5 - point.share)
        self.value = lists.value(self.solution)
        self.root = Certificate.of(lists, np.minimum(point.dual, lists.cap))  # the best bound without branching
        self.work = self.nodes = 0  # work is counted in entries, not seconds, so that every run takes the same path
        self._budget = budget
        self._dived = 0  # the work that went into dives
        self._mixes = True
        self._recent: deque[Bools] = deque(maxlen=4)  # what the last dives found
        self._floor = np.inf  # the least bound of what was discarded
        self._order = itertools.count()
        self._open: list[tuple[float, int, Node]] = []
        self._stack = [Node.root(lists, point)]
        self._cutting: cutting.Cutting | None = None
        self._review = FIRST_REVIEW // 2, -np.inf  # the work at the next review, and the bound at the last

    @property
    def cutoff(self) -> float:
        return min(self.limit, self.value - self.tolerance)

    @property
    def lower(self) -> float:
        return min(self.value, max(self._own_bound, self._cutting.bound if self._cutting else -np.inf))

    @property
    def _own_bound(self) -> float:
        waiting = [node.bound for node in self._stack] + [bound for bound, _, _ in self._open[:1]]
        return min([self._floor, *waiting])

    @property
    def finished(self) -> bool:
        return self.lower >= self.cutoff or not (self._stack or self._open)

    @property
    def _gap(self) -> float:
        return self.cutoff + self.tolerance - self.root.bound

    def offer(self, solution: Bools, moves: int = 0) -> Bools:
        """Keep a solution if it meets the count and, after some moves, is the best so far. Return it so moved."""
        if self.lists.allows(solution):
            solution = improve(self.lists, solution, moves)
            if (value := self.lists.value(solution)) < self.value:
                self.solution, self.value = solution, value
        return solution

    def run(self, work: float) -> None:
        """Search until this much work has been done in all, and at least one node."""
        while not self.finished and not self._budget.stopped():
            # The node stays listed while it is worked on, so that `lower` holds if Ctrl-C comes now.
            children = self._expand(self._stack[-1] if self._stack else self._open[0][2])
            if self._stack:
                self._stack.pop()
            else:
                heapq.heappop(self._open)
            for child in sorted(children, key=lambda child: -child.bound):
                if len(self._open) * child.lists.nbytes < self._budget.node_bytes:
                    heapq.heappush(self._open, (child.bound, next(self._order), child))
                else:  # out of room: depth first
                    self._stack.append(child)
            if self.work >= self._review[0] and not self.finished:
                self._consider_cuts()
            if self.work >= work:
                break

    def _consider_cuts(self) -> None:
        """Each time the work has doubled, give SCIP a turn if this tree looks set to take longer than it would.

        A tree's bound rises by about the same amount with each doubling.
        """
        own = self._own_bound
        rise, self._review = own - self._review[1], (2 * self.work, own)
        if self._cutting and self._cutting.bound < own:  # it has had a turn, and is behind
            return
        budget = self._budget
        trunk = Node.root(self.lists, self.point).fix(self.root, self.cutoff)
        entries = 0 if trunk is None else len(trunk.lists.cost)
        expected = cutting.WORK_PER_ENTRY * entries
        foreseen = self.work * 2 ** min((self.cutoff - own) / max(rise, 1e-300), 30.0)
        fits = 0 < entries <= min(cutting.MOST_ENTRIES, 2 * budget.node_bytes // SET_BYTES)
        if trunk is None or not fits or self.work < expected / 4 or foreseen < 3 * expected:
            return
        with suppress(TimeoutError):
            self._cutting = self._cutting or cutting.Cutting(trunk, self.cutoff, self.value, budget.search.seconds_left)
            found = self._cutting.run(self.cutoff + self.tolerance / 4, self.tolerance)
            if found is not None:
                self._offer_from(found)
            log.debug("SCIP on %d entries: %.2f to %.2f", entries, self.lower, self.value)

    def _expand(self, node: Node) -> list[Node]:
        if self._discard(node):
            return []
        self.nodes += 1
        node, proof, work = self._relax(node, 20 if node.depth else 60)
        self.work += work
        if node.depth == 0:
            self.root, self.point = proof, node.point
        if node.bound <= self.cutoff:
            self._offer_from(node.solution(round_shares(node.lists, node.point.share)))
        if self._discard(node):
            return []
        self._floor = min(self._floor, self.cutoff)  # for what fixing removes
        fixed = node.fix(proof, self.cutoff)
        if fixed is None:
            return []
        if len(fixed.lists.cap) == 0:
            self._offer_from(fixed.solution(cheapest(fixed.lists, fixed.lists.price)))
            return []
        if node.depth == 0:  # a first look is cheap: most trees are not looked at again
            return [replace(fixed, depth=1)]
        if self._dived <= self.work // 8:
            self._dive(fixed)
        return [] if self._discard(fixed) else self._branch(fixed)

    def _dive(self, node: Node) -> None:
        """Dive, then look for the best mix of the last few dives: each tends to go wrong in other places."""
        rng = np.random.default_rng([self._budget.search.seed, self.nodes])
        names, work = dive(node, self._gap, rng, self._budget.stopped)
        self._dived += work + 20 * OVERHEAD
        found = self._offer_from(names, 30)
        if not self._mixes or not self.lists.allows(found):
            return
        self._recent.append(found)
        votes = np.sum([self.solution, *self._recent], axis=0)
        mix = Node.root(self.lists, self.point).decide(votes > len(self._recent), votes == 0)
        if mix is not None and len(mix.names) > MIX_CANDIDATES and len(mix.lists.cap):
            tree = Tree(mix.lists, mix.point, self.tolerance, replace(self._budget, node_bytes=1 << 26))
            tree._mixes = False
            tree.offer(self.solution[mix.names])
            tree.run(min(self.work // 16, FIRST_REVIEW // 4) + 100 * OVERHEAD)
            self._dived += tree.work
            self._offer_from(mix.solution(tree.solution))

    def _branch(self, node: Node) -> list[Node]:
        """Split the node, bound its children quickly, and return those that survive."""
        children = node.split(*node.ball(), 4 * (self.cutoff - node.bound + self.tolerance))
        work = [0] * len(children)

        def bound(_: None, at: int, end: int) -> None:
            children[at], _proof, work[at] = self._relax(children[at], CHILD_PERIODS)

        large = bool(children) and len(children[0].lists.cap) > 400
        share(self._budget.search.task.threads if large else 1, len(children), bound, lambda: None, 1)
        self.work += sum(work)
        return [child for child in children if not self._discard(child)]

    def _relax(self, node: Node, periods: int) -> tuple[Node, Certificate, int]:
        patience, used = 2 if node.depth else 4, [0]

        def enough(history: list[float]) -> bool:
            used[0] += len(node.lists.cost) + OVERHEAD
            room = self.cutoff - max(history[-1], node.bound)
            if room < 0 or len(history) > periods or len(node.lists.cap) == 0 or self._budget.stopped():
                return True
            return len(history) > patience and history[-1] - history[-1 - patience] < STALL * room

        point, proof = relax(node.lists, node.point, enough, self._gap)
        return replace(node, point=point, bound=max(node.bound, proof.bound)), proof, used[0]

    def _discard(self, node: Node) -> bool:
        if node.bound > self.cutoff:
            self._floor = min(self._floor, node.bound)
        return node.bound > self.cutoff

    def _offer_from(self, names: Ints, moves: int = 0) -> Bools:
        solution = np.zeros(len(self.solution), bool)
        solution[names] = True
        return self.offer(solution, 30 if self.lists.value(solution) < self.value else moves)
