"""Turns a task into a maximal covering problem, and the prices of its rows into the task's radii and back.

In such a task, a cost is 0 where a candidate covers a point. Any other cost is 1, or the point's ceiling.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.methods.covering.incidence import Incidence
from gpu_pmedian.methods.covering.problem import Problem, at_most
from gpu_pmedian.methods.covering.reach import near_rows
from gpu_pmedian.methods.covering.reductions import reduce
from gpu_pmedian.methods.covering.relaxation import Node
from gpu_pmedian.methods.rules.constraints import NO_MULTIPLIERS
from gpu_pmedian.methods.rules.rules import Rules
from gpu_pmedian.methods.state import Search, Task

WORK_PER_ENTRY = 60
"""Reading and reducing the problem takes about this much work for each entry of its matrix."""


def reaches(task: Task) -> tuple[Floats, Floats]:
    """Return the radii of the lanes that are still to be covered, and of those that must be served."""
    return np.where(task.ceiling > 0, 0.5, 0.0), np.where(task.weight * task.ceiling >= task.feasible_below, 2.0, 0.0)


class Posed:
    """The reduced problem of some ascending candidates. The search must have a solution among them.

    A row that weighs more than twice that solution's objective is covered in every better one. It is made hard, since
    its weight would swamp the others. `rules` are the task's, or the same with more of their constraints stated.
    """

    def __init__(self, search: Search, candidates: Ints, rules: Rules | None = None) -> None:
        task = self._task = search.task
        rules = rules or task.rules
        parts = [Incidence(np.zeros(1, np.int64), np.empty(0, np.int32), len(candidates))]
        lanes, serving = [candidates[:0]], [np.zeros(0, bool)]
        for is_serving, radius in enumerate(reaches(task)):
            for own, rows, _ in near_rows(task, radius, candidates) if radius.any() else ():
                parts.append(rows)
                lanes.append(own)
                serving.append(np.full(len(own), bool(is_serving)))
        self._lanes, self._serving = np.concatenate(lanes), np.concatenate(serving)
        self._weight = task.weight[self._lanes]
        weight = np.where(self._serving | (self._weight > 2 * search.objective), np.inf, self._weight)
        whole = Problem(Incidence.stacked(parts), weight, candidates, at_most(rules.among(candidates), task.most))
        reduced = reduce(whole)
        search.spend(WORK_PER_ENTRY * whole.size)
        self.problem, self._place = reduced.problem, reduced.place
        smallest = np.full(len(self.problem.rows) + 1, np.inf)
        np.minimum.at(smallest, self._place, whole.rows.sizes)
        # A row that a hard one implies has more columns, and a price on it would weaken the bound.
        self._is_equal = (whole.rows.sizes == smallest[self._place]) | np.isfinite(
            np.append(self.problem.weight, 0)[self._place]
        )
        self.soft_weight = float(weight[np.isfinite(weight)].sum())
        self._stand_in = np.full(task.rules.size, -1)
        self._stand_in[candidates] = reduced.stand_in

    def columns(self, sites: Ints) -> Ints:
        """Return the columns that cover at least what these candidates do."""
        columns = np.unique(self._stand_in[sites])
        return columns[columns >= 0]

    def root(self, radius: Floats | None, share: Floats | None = None, multipliers: Floats = NO_MULTIPLIERS) -> Node:
        """Return a node that starts from the task's radii, shares and multipliers, as far as those are known."""
        node, problem = Node.root(self.problem), self.problem
        if radius is None or not len(problem.names):
            return node
        own = radius[self._lanes]
        paid = self._weight * np.where(self._serving, np.maximum(own - 1, 0), np.minimum(own, 1))
        price = np.minimum(np.bincount(self._place + 1, paid, len(problem.rows) + 1)[1:], problem.weight)
        multipliers = problem.rules.constraints.padded(multipliers)
        savings = np.sort(
            problem.columns.sums(price) + problem.rules.constraints.rewards(multipliers, problem.rules.size)
        )
        node = replace(
            node,
            price=price,
            multipliers=multipliers,
            site_price=max(0.0, float(savings[-min(self._task.most, len(savings))])),
        )
        if share is None:
            return node
        return replace(node, share=np.minimum(np.bincount(self._stand_in + 1, share, len(savings) + 1)[1:], 1))

    def radius(self, node: Node) -> Floats:
        """Return the radii that stand for a node's prices. The lanes that were merged into a row share its price."""
        rows, place = len(self.problem.rows), self._place
        held = np.bincount(place + 1, self._weight * self._is_equal, rows + 1)[1:]
        each = np.append(node.price / np.maximum(held, 1e-300), 1.0)[place]  # A row without a column pays in full.
        each *= self._is_equal
        return np.minimum(np.bincount(self._lanes, each, len(self._task.weight)), self._task.ceiling)
