"""The mean trip: the sum, over demand points, of weight times the cost to the nearest site. This is the p-median."""

from __future__ import annotations

import numpy as np

from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.model import ProblemData
from gpu_pmedian.base.source import Source
from gpu_pmedian.methods.state import Task
from gpu_pmedian.storage.local import OpenCosts
from gpu_pmedian.storage.subset import Subset

LARGEST_SUM = 1e280
"""Leaves room in a float64 for the penalties that are multiples of it."""


def objective(weights: Floats, trips: Floats) -> float:
    """Score the trips of all demand points. One without weight may have an infinite trip."""
    counted = weights > 0
    return float((weights[counted] * trips[counted]).sum())


def constant(data: ProblemData) -> float:
    """Return the part of the objective that no choice of sites changes, and that the task leaves out."""
    return 0.0 if data.access_cost is None else float((data.weights * data.access_cost).sum())


def make_task(
    store: OpenCosts, source: Source, weight: Floats, *, p: int, kept: Ints, allowed: Ints, max_cost: float | None
) -> Task:
    """Put the question to the methods. Existing sites become ceilings: nobody goes further than to the nearest."""
    longest = source.cost_bound if max_cost is None else min(source.cost_bound, max_cost)
    feasible_below = 2 * float(weight.sum()) * longest or 1.0
    ceiling: Floats = np.divide(2 * feasible_below, weight, out=np.zeros_like(weight), where=weight > 0)
    if not np.isfinite(ceiling).all() or feasible_below > LARGEST_SUM:
        raise InputError("The weights and costs span too many powers of ten to be summed; rescale them.")
    return Task(
        costs=store.costs if len(allowed) == store.costs.shape[1] else Subset(store.costs, allowed),
        weight=weight,
        ceiling=store.costs.nearest(kept, ceiling).first if len(kept) else ceiling,
        p=p - len(kept),
        feasible_below=feasible_below,
        integral=source.integral and bool((weight == np.round(weight)).all()),
        core_bytes=store.core_bytes,
        host_bytes=store.host_bytes,
        threads=store.threads,
    )
