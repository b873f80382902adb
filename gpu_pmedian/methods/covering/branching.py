"""Branches on pairs of rows: one site covers both, or none does (Ryan and Foster).

Neighbouring candidates are so alike that closing one changes nothing. This closes all that two rows share at once.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpu_pmedian.base.arrays import Array, Ints
from gpu_pmedian.base.jit import kernel
from gpu_pmedian.methods.covering.problem import EMPTY, Sites, seated
from gpu_pmedian.methods.covering.relaxation import Node, Relaxation
from gpu_pmedian.methods.state import Search

ROOT_ROUNDS = 60
NODE_ROUNDS = 6
ROOT_SLOW = 0.003
NODE_SLOW = 0.15
"""A relaxation ends with a round that takes its bound less than this share of the way to the cutoff."""

WHOLE = 0.02
"""A share that is this near to 0 or 1 is not worth branching on."""

CHEAP = 1e-3
"""Rows without a price count as this share of the dearest: they decide where the bound has stopped rising."""

FEW_NODES, MANY_NODES = 8, 10_000_000

NODE_WORK = 1_000_000
"""What a node costs in Python, in visits to ones of the matrix."""
BYTES_PER_ONE = 24


class Tree:
    """Looks for solutions whose value is at most `cutoff`, which its owner may lower, and passes them to `offer`.

    It takes the node with the lowest bound next while the open nodes fit in memory, and else the newest.
    """

    def __init__(self, search: Search, root: Node, room: Sites, offer: Callable[[Ints], object]) -> None:
        self._search, self._room, self._offer = search, room, offer
        self._order = itertools.count()
        self._heap: list[tuple[float, int, Node]] = []
        self._stack: list[Node] = []
        self._root: Node | None = root
        self._floor = math.inf  # no solution that was cut off is better
        self._first_bound = 0.0
        self._held = 0
        self.cutoff = math.inf
        self.work = 0.0
        self.nodes = 0

    @property
    def bound(self) -> float:
        """No solution has a lower value."""
        waiting = [*self._stack, *(entry[2] for entry in self._heap[:1]), *([self._root] if self._root else [])]
        return min([self._floor, *(node.bound for node in waiting)])

    @property
    def finished(self) -> bool:
        return not (self._root or self._heap or self._stack)

    @property
    def promising(self) -> bool:
        """Whether it may finish, were its bound to go on rising with the logarithm of the nodes."""
        if self.nodes < FEW_NODES or self.finished:
            return True
        risen, gap = self.bound - self._first_bound, self.cutoff - self._first_bound
        return bool(risen * math.log(MANY_NODES) >= gap * math.log(self.nodes))

    def run(self, work: float, stop: Callable[[], bool] = lambda: False) -> None:
        """Relax the root if that is still to do, and branch for about this much more work."""
        if self._root is not None:
            self._visit(self._root, ROOT_ROUNDS, ROOT_SLOW)
            self._root = None
            self._first_bound = self.bound
        end = self.work + work
        while self.work < end and not self.finished and self._search.seconds_left and not stop():
            node = self._stack.pop() if self._stack else heapq.heappop(self._heap)[2]
            self._held -= node.problem.size
            self.nodes += 1
            for child in self._children(node):
                self._visit(child, NODE_ROUNDS, NODE_SLOW)

    def _visit(self, node: Node, rounds: int, slow: float) -> None:
        """Bound a node, round it, and keep it unless it is settled."""
        self.work += NODE_WORK + 20 * node.problem.size
        node = node.reduced(self._room)
        if math.isinf(node.problem.lost):
            return
        if not len(node.share):
            self._settle(node)
            return
        relaxation = relax(self._search, node, self._room, self.cutoff, rounds, slow)
        self.work += relaxation.work
        if relaxation.node.bound <= self.cutoff:
            self._round(relaxation.node)
        if relaxation.node.bound > self.cutoff:
            self._floor = min(self._floor, relaxation.node.bound)
            return
        node = relaxation.fixed(self.cutoff)
        if len(node.share) < len(relaxation.rise):
            self._floor = min(self._floor, math.nextafter(self.cutoff, math.inf))
        self._keep(replace(node, problem=replace(node.problem)))  # without its transpose

    def _keep(self, node: Node) -> None:
        self._held += node.problem.size
        if self._stack or self._held * BYTES_PER_ONE > self._search.task.host_bytes // 2:
            self._stack.append(node)
        else:
            heapq.heappush(self._heap, (node.bound, next(self._order), node))

    def _round(self, node: Node) -> None:
        problem = node.problem
        slots = seated(
            np.argsort(-node.share, kind="stable")[: np.count_nonzero(node.share)], problem.marked, self._room
        )
        columns = slots[slots != EMPTY]
        if problem.left_out(columns) <= (0 if self._room.counted else self.cutoff):
            self._offer(problem.names[columns])

    def _settle(self, node: Node) -> None:
        """Close a node all of whose columns must open."""
        problem = node.problem
        left_out = problem.left_out(np.arange(len(problem.names)))
        if self._room.allow(problem.marked) and math.isfinite(left_out):
            self._offer(problem.names)
            self._floor = min(self._floor, len(problem.names) if self._room.counted else left_out)

    def _children(self, node: Node) -> list[Node]:
        if node.bound > self.cutoff:
            self._floor = min(self._floor, node.bound)
            return []
        shared, scale = _split(node, self._room)
        if not len(shared):
            self._settle(node)
            return []
        return [node.among(np.setdiff1d(np.arange(len(node.share)), shared)), node.requiring(shared, scale)]


def relax(search: Search, node: Node, room: Sites, cutoff: float, rounds: int, slow: float) -> Relaxation:
    """Raise the bound until it passes the cutoff or slows down. From a cold start, slow is over three rounds."""
    relaxation = Relaxation(node, room)
    history = [-math.inf] * 2 * (node.rounds == 0 or rounds > NODE_ROUNDS) + [-math.inf, relaxation.own_bound]
    span = len(history) - 1
    for _ in range(rounds):
        gain, gap = history[-1] - history[-1 - span], cutoff - history[-1]
        if relaxation.node.bound > cutoff or gain < slow * span * gap or not search.seconds_left:
            break
        relaxation.advance()
        history.append(relaxation.own_bound)
    return relaxation


def _split(node: Node, room: Sites) -> tuple[Ints, float]:
    """Return the columns to branch on, none if all must open, and a scale for the row that requires one of them."""
    rows = node.problem.rows
    support = np.flatnonzero(node.share)
    columns, share = node.problem.columns.take(support), node.share[support]
    turned = columns.turned()
    dear = node.price + CHEAP * (node.price.max(initial=0) or 1.0)
    if not room.counted:  # the bound gains most where many sites are in doubt at once
        dear = np.sqrt(dear) * turned.sums(share * (1 - share)) ** 3
    whole = np.where(np.isinf(node.problem.weight), np.minimum(turned.sums(share), 1), 1)
    one, other = _best_pair((columns.start, columns.item, turned.start, turned.item), share, dear, whole)
    if one >= 0:
        return np.intersect1d(rows[one], rows[other]), float(node.scale[one] + node.scale[other])
    forced = rows.item[rows.start[:-1][(rows.sizes == 1) & np.isinf(node.problem.weight)]]
    free = np.setdiff1d(np.arange(len(node.share)), forced)
    chosen = free[np.argsort(np.abs(node.share[free] - 0.6), kind="stable")[:1]]
    return chosen, float(node.scale.max(initial=1.0))


@kernel
def _best_pair(matrix: tuple[Array, ...], share: Array, price: Array, whole: Array) -> tuple[int, int]:
    """Return the two dear rows whose common columns are nearest to half open, or -1.

    Shares that have not settled may leave a hard row short of 1. `whole` has what counts as 1 for each row.
    """
    start, row, row_start, column = matrix
    common, best, one, other = np.zeros(len(price)), 0.0, -1, -1
    for a in range(len(price)):
        if price[a] / 4 <= best:
            continue
        for j in column[row_start[a] : row_start[a + 1]]:
            for b in row[start[j] : start[j + 1]]:
                common[b] += share[j]
        for j in column[row_start[a] : row_start[a + 1]]:
            for b in row[start[j] : start[j + 1]]:
                rest = min(whole[a], whole[b]) - common[b]
                score = common[b] * rest * min(price[a], price[b])
                if score > best and min(common[b], rest) > WHOLE:
                    best, one, other = score, a, b
                common[b] = 0
    return one, other
