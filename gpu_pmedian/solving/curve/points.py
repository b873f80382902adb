"""What is known about each value of a curve, and what follows from it for the other values."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.model import OPTIMAL_GAP, Assignment, CurvePoint, ProblemData, relative_gap
from gpu_pmedian.options.solving import PROVING, SolveOptions
from gpu_pmedian.solving.checking import checked_floor
from gpu_pmedian.solving.request import Request, check
from gpu_pmedian.solving.rules.budget import Budget

BETWEEN, BESIDE = 2.5, 1.35
"""Radii are borrowed from two values on either side if the larger is at most `BETWEEN` times the smaller, or else from
one that differs by at most the factor `BESIDE`. Radii from further away are a worse start than none."""


@dataclass
class Point:
    """One value. Its objective has been computed afresh on the CPU, and its sites include the kept ones."""

    value: float
    request: Request
    sites: Ints | None = None
    objective: float = math.inf
    bound: float = 0.0
    allocation: Assignment | None = None  # only with capacities, where the sites do not say who goes where
    radius: Floats | None = None  # of its latest bound
    turns: int = 0
    has_ended: bool = False  # its method has nothing more to give
    refusal: InputError | None = None  # why it has no solution

    @property
    def size(self) -> float:
        """Its number of sites, or its budget if the curve is one of budgets."""
        options = self.request.options
        return self.value if options.budget == self.value or self.request.p is None else self.request.p

    @property
    def gap(self) -> float:
        return math.inf if self.sites is None else relative_gap(self.objective, self.bound)

    @property
    def is_open(self) -> bool:
        """Whether more work on it is wanted."""
        return self.refusal is None and not self.has_ended and self.gap > self.request.options.gap

    def take(self, plan: Assignment) -> bool:
        """Keep a plan that meets this value's rules if it is the best so far, and return whether it is."""
        if plan.objective >= self.objective:
            return False
        self.sites, self.objective, self.allocation = plan.sites, plan.objective, plan if plan.shares else None
        return True

    def prove(self, bound: float) -> None:
        self.bound = max(self.bound, bound)

    def result(self) -> CurvePoint:
        """Raises `CheckError` if a bound from another value contradicts the plan."""
        if self.sites is None:
            return CurvePoint(self.value, "unknown" if self.refusal is None else "infeasible")
        if self.request.options.method not in PROVING:
            return CurvePoint(self.value, "feasible", self.sites, self.objective)
        bound = min(checked_floor(self.bound, self.objective), self.objective)
        status = "optimal" if self.gap <= OPTIMAL_GAP else "feasible"
        return CurvePoint(self.value, status, self.sites, self.objective, bound)


def points_of(data: ProblemData, request: Request, options: SolveOptions) -> list[Point]:
    """Return the points of these options' curve, given the request for one of its values."""
    points = []
    for value in options.curve_values:
        own = replace(request, options=request.options.at(options.curve_flag, value), advise=False)
        if options.curve_flag == "--budget":
            own = own.with_rule(replace(request.rule(Budget), most=value))
        else:
            own = replace(own, p=int(value) + len(request.today) * (options.add is not None))
        points.append(Point(value, own))
        try:
            check(data, own)
            if own.p == 0:
                raise InputError("--add is 0, and there are no existing sites; add at least 1.")
        except InputError as error:
            points[-1].refusal = error
    return points


def borrowed_radius(points: list[Point], at: int) -> Floats | None:
    """Return radii from which this point's bound should start, if it or some near values have them."""
    point = points[at]
    if point.radius is not None:
        return point.radius
    sides = points[:at][::-1], points[at + 1 :]
    near = [own for side in sides if (own := next((p for p in side if p.radius is not None and p.size), None))]
    ways = [abs(math.log(own.size / point.size)) for own in near] if point.size else []
    if len(ways) == 2 and sum(ways) <= math.log(BETWEEN):
        return np.average([own.radius for own in near], axis=0, weights=ways[::-1])  # type: ignore[arg-type]
    return near[int(np.argmin(ways))].radius if ways and min(ways) <= math.log(BESIDE) else None
