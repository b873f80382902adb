"""Says why a problem has no solution."""

from __future__ import annotations

import numpy as np

from gpu_pmedian.base.arrays import Bools
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.model import ProblemData
from gpu_pmedian.methods.proof.cover import NoCoverError
from gpu_pmedian.methods.state import Task
from gpu_pmedian.solving.prepared import Prepared

NAMED = 10
"""Demand points named in a message."""


def name_points(data: ProblemData, marked: Bools) -> str:
    """Return, say, "2 demand points (a, b)"."""
    ids = data.demand.ids[marked]
    more = f" and {len(ids) - NAMED:,} more" if len(ids) > NAMED else ""
    return f"{len(ids):,} demand point{'s' * (len(ids) != 1)} ({', '.join(map(str, ids[:NAMED]))}{more})"


def explain_unreached(prepared: Prepared, task: Task) -> InputError | None:
    """Name the demand points that no candidate can serve, if there are any."""
    data = prepared.data
    least = task.costs.nearest(np.arange(task.costs.shape[1]), task.ceiling).first
    lanes = np.flatnonzero(task.weight * least >= task.feasible_below)
    if len(lanes) == 0:
        return None
    points = name_points(data, np.isin(data.rows, prepared.rows[lanes]) & (data.weights > 0))
    if prepared.max_cost is None:
        return InputError(
            f"There is no solution: no candidate can be reached from {points}. "
            "Add the missing costs or a candidate, or set their weight to 0."
        )
    return InputError(
        f"There is no solution: no candidate is within --max-cost {prepared.max_cost:.10g} of {points}. "
        "Raise --max-cost, add candidates near them, or set their weight to 0."
    )


def too_few_sites(prepared: Prepared, p: int, existing: int, error: NoCoverError) -> InputError:
    """Say that p is too small."""
    limited = prepared.max_cost is not None
    goal = f"bring everybody within --max-cost {prepared.max_cost:.10g}" if limited else "reach every demand point"
    kept = f", the {existing} existing included" if existing else ""
    return InputError(
        f"There is no solution: p = {p} is too small to {goal}. That takes at least {error.needed + existing} "
        f"sites{kept}. Raise p{' or --max-cost' if limited else ''}.{_islands(prepared.data)}"
    )


def _islands(data: ProblemData) -> str:
    if not data.islands:
        return ""
    more = f"; and {len(data.islands) - NAMED:,} more" * (len(data.islands) > NAMED)
    return (
        f" Each island needs a site of its own: {'; '.join(data.islands[:NAMED])}{more}. "
        "With --islands none their people use the nearest road of the main network instead."
    )
