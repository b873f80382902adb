"""SCIP as a tree's second opinion: its cutting planes often close at the root what branching barely dents."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gpu_pmedian.base.arrays import Ints
from gpu_pmedian.methods.proof.closing.lists import FREE
from gpu_pmedian.methods.proof.closing.node import Node
from gpu_pmedian.methods.proof.radius import RadiusModel, Sets, SortedCosts

WORK_PER_ENTRY = 10_000
"""About what SCIP's root takes, in a tree's units of work."""
MOST_ENTRIES = 200_000
"""Beyond this its linear programme is slower than any tree."""


class Cutting:
    """A node as a SCIP model that can be resumed. The solutions that the node leaves out cost at least `floor`."""

    def __init__(self, node: Node, floor: float, upper: float, seconds: float) -> None:
        lists = node.lists
        # SCIP's model takes no negative price. With a count, all counted prices can move by the same amount;
        # any other candidate that pays for opening is open in some optimal solution.
        bound = lists.counted & (lists.count != FREE)
        least = float(lists.price[bound].min()) if bound.any() else 0.0
        lists = replace(lists, price=lists.price - least * bound, offset=lists.offset + least * lists.count)
        settled = replace(node, lists=lists).decide(lists.price < 0, np.zeros(len(bound), bool))
        assert settled is not None
        self._node, lists = settled, settled.lists
        size, start = len(lists.price), lists.start.astype(np.int64)
        costs = SortedCosts(
            size, start, lists.candidate.astype(np.int64), lists.cost, np.ones(len(lists.cap)), lists.cap
        )
        sites = (0, size) if lists.count == FREE else (lists.count, lists.count)
        self._model = RadiusModel(
            Sets.of(costs), sites, upper - lists.offset, seconds, lists.price, counted=lists.counted, cuts=True
        )
        self._floor, self._nodes = floor, 0
        self.bound = -np.inf

    def run(self, cutoff: float, tolerance: float) -> Ints | None:
        """Solve the root, or six times as many nodes as before. Return the best solution's names, if any."""
        offset, self._nodes = self._node.lists.offset, max(1, 6 * self._nodes)
        self._model.solve(tolerance / 2, cutoff - offset, self._nodes)
        self.bound = max(self.bound, min(self._model.bound + offset, self._floor))
        found = self._model.solution
        return None if found is None else np.r_[self._node.opened, self._node.names[found]]
