"""Where the relaxation covers everybody, its prices are all 0 and guide nothing. Set covering then guides instead."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gpu_pmedian.base.arrays import Ints
from gpu_pmedian.methods.covering.branching import relax
from gpu_pmedian.methods.covering.problem import EMPTY, Problem, Sites, seated
from gpu_pmedian.methods.covering.reductions import reduce
from gpu_pmedian.methods.covering.relaxation import Node
from gpu_pmedian.methods.covering.weighting import find_cover
from gpu_pmedian.methods.state import Search

GUIDE_ROUNDS = 10


class WholeCover:
    """Tries to cover every row of a problem, from these columns. `guide` is the relaxation of that."""

    def __init__(self, search: Search, problem: Problem, room: Sites, columns: Ints) -> None:
        hard = replace(problem, weight=np.full(len(problem.rows), np.inf), lost=0.0)
        counted, reduced = replace(room, counted=True), reduce(hard)
        self.guide = relax(search, Node.root(hard, counted), counted, len(hard.rows), GUIDE_ROUNDS, 0)
        self._search, self._problem, self._reserved = search, reduced.problem, room.reserved
        start = np.unique(reduced.stand_in[columns])
        self._slots = seated(start[start >= 0], self._problem.marked, room)
        self._penalty = np.ones(len(self._problem.rows), np.int64)

    def advance(self, work: float) -> Ints:
        """Return the names of the sites at which the search stands after this much more work."""
        find_cover(self._search, self._problem, self._slots, self._reserved, self._penalty, work)
        return self._problem.names[self._slots[self._slots != EMPTY]]
