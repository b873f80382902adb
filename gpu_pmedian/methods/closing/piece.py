"""One part of a split problem, with what is known of its optimum for each number of sites."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpu_pmedian.arrays import Bools, Floats, Ints
from gpu_pmedian.methods.closing.lists import FREE, Lists
from gpu_pmedian.methods.closing.relaxation import Certificate, Point
from gpu_pmedian.methods.closing.tree import Tree


class Piece:
    """`lower[k]` and `upper[k]` enclose the optimum with k counted sites; `solutions[k]` attains the latter."""

    def __init__(self, lists: Lists, point: Point, names: Ints, plant: Callable[[Lists, Point], Tree]) -> None:
        self.lists, self.names = lists, names
        self.lower = _bounds_by_count(lists, Certificate.of(lists, point.dual))
        self.upper = np.full(len(self.lower), np.inf)
        self.solutions: dict[int, Bools] = {}
        self.trees = {FREE: plant(lists, point)}
        self._plant = plant

    @property
    def free(self) -> Tree:
        return self.trees[FREE]

    def settled(self, count: int) -> bool:
        """Whether no more can be learnt about this count."""
        tree = self.trees.get(count)
        return bool(self.upper[count] - self.lower[count] <= 1.001 * self.free.tolerance or (tree and tree.finished))

    def work_on(self, count: int, work: float, limit: float = np.inf) -> None:
        """Search with this count, or with any, until `work` has been done on it in all."""
        if count not in self.trees:
            self.trees[count] = self._plant(replace(self.lists, count=count), self.free.point)
        tree = self.trees[count]
        tree.limit, fresh = min(tree.limit, limit), tree.root is None
        tree.run(work)
        if fresh and tree.root is not None:
            self.lower = np.maximum(self.lower, _bounds_by_count(self.lists, tree.root))
        covered = slice(None) if count == FREE else slice(count, count + 1)
        self.lower[covered] = np.maximum(self.lower[covered], tree.lower)
        found = int((tree.solution & self.lists.counted).sum())
        if tree.value < self.upper[found]:
            self.upper[found], self.solutions[found] = tree.value, tree.solution


def _bounds_by_count(lists: Lists, proof: Certificate) -> Floats:
    """One set of duals bounds every count: open the counted candidates in order of reduced cost."""
    totals = np.r_[0, np.sort(proof.reduced[lists.counted]).cumsum()]
    return proof.bound + (totals - totals[(proof.chosen & lists.counted).sum()])


def share_out(tables: list[Floats], rest: Floats, total: int, slack: float) -> tuple[float, list[int]]:
    """Choose a count from each table and one from `rest`, summing to `total`, with the least sum of values.

    Return that sum and the tables' counts. Entries more than `slack` above their table's least are passed
    over, so the sum is exact only if it is within `slack` of the sum of all the least values.
    """
    best, base, steps = np.zeros(1), 0, []
    for table in tables:
        options = np.flatnonzero(table <= table.min() + slack)
        base += int(options[0])
        sums = np.full((len(options), len(best) + options[-1] - options[0]), np.inf)
        for row, count in zip(sums, options.tolist(), strict=True):
            row[count - options[0] :][: len(best)] = best + table[count]
        steps.append((options, sums.argmin(axis=0) if len(options) > 1 else None))
        best = sums.min(axis=0)
    others = total - base - np.arange(len(best))
    best = np.where((others >= 0) & (others < len(rest)), best + rest[others.clip(0, len(rest) - 1)], np.inf)
    at = int(best.argmin())
    value, counts = float(best[at]), []
    if value == np.inf:
        return value, counts
    for options, picks in reversed(steps):
        counts.append(int(options[0 if picks is None else picks[at]]))
        at -= counts[-1] - int(options[0])
    return value, counts[::-1]
