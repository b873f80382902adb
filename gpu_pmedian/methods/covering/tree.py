"""Branch and bound for covering. It branches on a pair of rows: one site covers both, or none does (Ryan and Foster).

Neighbouring candidates are so alike that closing one changes nothing. This rule closes all the candidates that two rows
share at once.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpu_pmedian.base.arrays import Array, Ints
from gpu_pmedian.base.jit import kernel
from gpu_pmedian.methods.covering.model import CoverModel
from gpu_pmedian.methods.covering.problem import EMPTY, Problem
from gpu_pmedian.methods.covering.relaxation import Node, Relaxation
from gpu_pmedian.methods.proof.model import SiteModel
from gpu_pmedian.methods.proof.tree import Tree
from gpu_pmedian.methods.state import Search

ROOT_ROUNDS = 60
"""The root's relaxation gets at most this many rounds."""
NODE_ROUNDS = 6
"""Any other node gets at most this many rounds. It starts from its parent's solution, and so needs fewer."""
ROOT_SLOW = 0.003
"""The root's relaxation ends once a round closes less than this share of the distance to the cutoff."""
NODE_SLOW = 0.15
"""Any other node's relaxation ends once a round closes less than this share of the distance to the cutoff."""

ROUNDS_PER_TIGHTENING = 6
"""A node may add violated constraints once for every so many rounds that it is allowed, so a root does most."""

WHOLE = 0.02
"""A share that is this near to 0 or 1 is not worth branching on."""

CHEAP = 1e-3
"""When rows are chosen for branching, this share of the highest price is added to every row's price. Rows without a
price can then be chosen too, and they are what decides once the bound has stopped rising."""

FEW_NODES, MANY_NODES = 8, 10_000_000
"""A tree is promising if it looks set to finish within `MANY_NODES` nodes. That is not judged before it has
`FEW_NODES`."""

NODE_WORK = 1_000_000
"""Python spends this much work on each node."""


class CoverTree(Tree[Node]):
    """A tree over a covering problem. Making one solves its root's relaxation.

    It passes the solutions that it finds to `offer`, in the task's numbering of the candidates. A tree that is `exact`
    is meant to give a proof, and may ask SCIP. The others only look for solutions.
    """

    def __init__(
        self, search: Search, root: Node, cutoff: Callable[[], float], offer: Callable[[Ints], object], *, exact: bool
    ) -> None:
        super().__init__(search, search.task.host_bytes // 2)
        self._cutoff, self._offer = cutoff, offer
        self._keep(roots := self._visit(root, ROOT_ROUNDS, ROOT_SLOW))
        self._root = roots[0].problem if roots and exact else None
        self._first_bound = self.bound

    @property
    def cutoff(self) -> float:
        return self._cutoff()

    @property
    def promising(self) -> bool:
        """Whether the tree looks set to finish, assuming that its bound rises with the logarithm of its nodes."""
        if self.nodes < FEW_NODES or self.finished:
            return True
        risen, gap = self.bound - self._first_bound, self.cutoff - self._first_bound
        return bool(risen * math.log(MANY_NODES) >= gap * math.log(self.nodes))

    def _children(self, node: Node) -> list[Node]:
        shared, scale = _split(node)
        if not len(shared):
            self._open_all(node.problem)
            return []
        halves = node.among(np.setdiff1d(np.arange(len(node.share)), shared)), node.requiring(shared, scale)
        return [child for half in halves for child in self._visit(half, NODE_ROUNDS, NODE_SLOW)]

    def _visit(self, node: Node, rounds: int, slow: float) -> list[Node]:
        """Reduce a node, bound it and round it. Return what is left of it, if it has any solution."""
        self._spend(NODE_WORK + 20 * node.problem.size)
        node, cutoff = node.reduced(), self.cutoff
        nobody = np.zeros(len(node.share), bool)
        if math.isinf(node.problem.lost) or not node.problem.rules.may_allow(nobody, nobody):
            return []
        if not len(node.share):
            self._open_all(node.problem)
            return []
        relaxation = relax_and_tighten(self._search, node, cutoff, rounds, slow)
        self.work += relaxation.work
        if relaxation.node.bound >= cutoff:
            return [relaxation.node]
        self._round_shares(relaxation.node)
        node = relaxation.fixed(cutoff)
        if len(node.share) < len(relaxation.node.share):
            self._discard(cutoff)
        return [replace(node, problem=replace(node.problem))]  # The copy lacks the transpose, which saves memory.

    def _round_shares(self, node: Node) -> None:
        problem, cutoff = node.problem, self.cutoff
        p = math.ceil(cutoff) - 1 if problem.counts_sites else problem.rules.most
        slots = problem.seated(np.argsort(-node.share, kind="stable")[: np.count_nonzero(node.share)], p)
        if problem.value(columns := slots[slots != EMPTY]) < cutoff:
            self._offer(problem.names[columns])

    def _open_all(self, problem: Problem) -> None:
        """Finish a node in which all columns must open, and which therefore has only one solution."""
        if (value := problem.value(np.arange(len(problem.names)))) < self.cutoff:
            self._offer(problem.names)
        self._discard(value)

    @property
    def tolerance(self) -> float:
        return 0.0 if self._root is not None and self._root.counts_sites else super().tolerance

    def _model_entries(self) -> int:
        return 0 if self._root is None else self._root.size

    def _new_model(self) -> SiteModel:
        assert self._root is not None
        return CoverModel(self._root, self.cutoff + self.tolerance, self._search.seconds_left)

    def _offer_from(self, model: SiteModel) -> None:
        assert self._root is not None and model.sites is not None
        if self._root.value(model.sites) < self.cutoff + self.tolerance:
            self._offer(self._root.names[model.sites])


def relax(search: Search, node: Node, cutoff: float, rounds: int, slow: float) -> Relaxation:
    """Raise a node's bound until it reaches the cutoff or slows down.

    At a root or from a cold start, progress is judged over the last three rounds, and otherwise over the last one.
    """
    relaxation = Relaxation(node)
    history = [-math.inf] * 2 * (node.rounds == 0 or rounds > NODE_ROUNDS) + [-math.inf, relaxation.own_bound]
    span = len(history) - 1
    for _ in range(rounds if len(node.share) else 0):
        gain, gap = history[-1] - history[-1 - span], cutoff - history[-1]
        if relaxation.node.bound >= cutoff or gain < slow * span * gap or search.expired:
            break
        relaxation.advance(search.task.costs.routines())
        history.append(relaxation.own_bound)
    search.spend(relaxation.work)
    return relaxation


def relax_and_tighten(search: Search, node: Node, cutoff: float, rounds: int, slow: float) -> Relaxation:
    """Like `relax`, and then add the constraints of a spacing that the shares violate, for as long as that helps."""
    relaxation = relax(search, node, cutoff, rounds, slow)
    for _ in range(rounds // ROUNDS_PER_TIGHTENING if node.problem.rules.is_lazy else 0):
        node, before = relaxation.node, relaxation
        if node.bound >= cutoff or search.expired:
            break
        rules, multipliers = node.problem.rules.tightened(node.share, node.multipliers)
        if rules is node.problem.rules:
            break
        node = replace(node, problem=replace(node.problem, rules=rules), multipliers=multipliers)
        relaxation = relax(search, node, cutoff, NODE_ROUNDS, slow)
        relaxation.work += before.work
    return relaxation


def _split(node: Node) -> tuple[Ints, float]:
    """Return the columns to branch on, none if all must open, and a scale for the row that requires one of them."""
    rows = node.problem.rows
    support = np.flatnonzero(node.share)
    columns, share = node.problem.columns.take(support), node.share[support]
    by_row = columns.transposed()
    dear = node.price + CHEAP * (node.price.max(initial=0) or 1.0)
    if not node.problem.counts_sites:  # The bound gains most where many sites are in doubt at once.
        dear = np.sqrt(dear) * by_row.sums(share * (1 - share)) ** 3
    whole = np.where(np.isinf(node.problem.weight), np.minimum(by_row.sums(share), 1), 1)
    one, other = _best_pair((columns.start, columns.item, by_row.start, by_row.item), share, dear, whole)
    if one >= 0:
        return np.intersect1d(rows[one], rows[other]), float(node.scale[one] + node.scale[other])
    forced = rows.item[rows.start[:-1][(rows.sizes == 1) & np.isinf(node.problem.weight)]]
    free = np.setdiff1d(np.arange(len(node.share)), forced)
    chosen = free[np.argsort(np.abs(node.share[free] - 0.6), kind="stable")[:1]]
    return chosen, float(node.scale.max(initial=1.0))


@kernel
def _best_pair(matrix: tuple[Array, ...], share: Array, price: Array, whole: Array) -> tuple[int, int]:
    """Return two rows with high prices whose common columns are about half open in all, or -1 twice.

    Shares that have not converged may cover a hard row less than once. `whole` says what counts as once for each row.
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
