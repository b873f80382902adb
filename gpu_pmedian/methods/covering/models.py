"""What the reductions and the bound leave of a covering problem, as a SCIP model."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from gpu_pmedian.base.arrays import Bools, Floats, Ints
from gpu_pmedian.methods.covering.incidence import Incidence
from gpu_pmedian.methods.proof.scip import has_failed, new_model, optimize

BYTES_PER_ONE = 600
"""What a one of the matrix takes in Python, in SCIP and in its LP solver together."""

SCALED_TOP = 1e6
"""The dearest solution that matters costs this much in the model: SCIP's tolerances are absolute."""

DOUBT = 1e-8
"""The share of that cost by which those tolerances are taken to lift a bound."""


class _Model:
    """A variable for each candidate. Each call of `solve` goes on where the last one stopped."""

    def __init__(self, rows: Incidence, site_cost: float) -> None:
        from pyscipopt import SCIP_PARAMSETTING

        self._model, self._rows, self._nodes = new_model(), rows, 0
        self._model.setHeuristics(SCIP_PARAMSETTING.OFF)
        self._model.setSeparating(SCIP_PARAMSETTING.FAST)
        self._open = [self._model.addVar(vtype="B", obj=site_cost) for _ in range(rows.width)]

    def solve(self, nodes: int, seconds: float) -> None:
        """Search this many more nodes."""
        from pyscipopt import SCIP_STAGE

        self._nodes += nodes
        if self._model.getStage() != SCIP_STAGE.SOLVED:
            self._model.setParam("limits/totalnodes", self._nodes)
            optimize(self._model, seconds)

    @property
    def work(self) -> float:
        """An estimate of the effort so far, in visits to ones of the matrix."""
        return 3.0 * self._model.getNLPIterations() * (len(self._rows.item) + 20 * len(self._rows))

    @property
    def solution(self) -> Ints | None:
        """The open candidates of the best solution found."""
        if not self._model.getNSols():
            return None
        best = self._model.getBestSol()
        return np.flatnonzero([self._model.getSolVal(best, variable) > 0.5 for variable in self._open])

    def _dual_bound(self) -> float:
        from pyscipopt import SCIP_STAGE

        if has_failed(self._model) or self._model.getStage() not in (SCIP_STAGE.SOLVING, SCIP_STAGE.SOLVED):
            return 0.0
        return math.inf if self._model.getStatus() == "infeasible" else max(0.0, self._model.getDualbound())

    def _add(self, variables: list[Any], least: float | None = None, most: float | None = None) -> None:
        from pyscipopt import Expr, ExprCons
        from pyscipopt.scip import Term

        self._model.addCons(ExprCons(Expr({Term(own): 1.0 for own in variables}), lhs=least, rhs=most))

    def _opened(self, candidates: Ints) -> list[Any]:
        return [self._open[j] for j in candidates.tolist()]


class CoverModel(_Model):
    """Are there at most p candidates that cover every row, of which at most `p - reserved` are not `marked`?"""

    def __init__(self, rows: Incidence, p: int, marked: Bools, reserved: int) -> None:
        super().__init__(rows, 1.0)
        self._p = p
        for i in range(len(rows)):
            self._add(self._opened(rows[i]), least=1)
        if reserved:
            self._add(self._opened(np.flatnonzero(~marked)), most=p - reserved)
        self._model.setObjlimit(p + 0.5)
        self._model.setParam("limits/primal", p + 0.5)

    @property
    def cover(self) -> Ints | None:
        sites = self.solution
        return sites if sites is not None and len(sites) <= self._p else None

    @property
    def impossible(self) -> bool:
        return self._dual_bound() > self._p + 0.01


class MaximalModel(_Model):
    """Which p candidates leave out the least weight? Solutions that leave out more than `cutoff` are not sought."""

    def __init__(self, rows: Incidence, weight: Floats, p: int, cutoff: float) -> None:
        super().__init__(rows, 0.0)
        self._cutoff, self._unit = cutoff, cutoff / SCALED_TOP or 1.0
        for i, price in enumerate(np.minimum(weight / self._unit, 2 * SCALED_TOP).tolist()):
            self._add([self._model.addVar(ub=1, obj=price), *self._opened(rows[i])], least=1)
        self._add(self._open, most=p)
        self._model.setObjlimit(cutoff / self._unit + DOUBT * SCALED_TOP)

    @property
    def bound(self) -> float:
        """No solution leaves out less, SCIP's tolerances allowed for. It is at most the cutoff."""
        return min(self._cutoff, (self._dual_bound() - DOUBT * SCALED_TOP) * self._unit)
