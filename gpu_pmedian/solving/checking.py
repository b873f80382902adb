"""Holds what a search claims against what the CPU computes afresh."""

from __future__ import annotations

import math

import numpy as np

from gpu_pmedian.backends.select import cugraph_search
from gpu_pmedian.backends.verify import Claim, faults
from gpu_pmedian.base.arrays import Ints
from gpu_pmedian.base.errors import CheckError
from gpu_pmedian.base.limits import EXACT
from gpu_pmedian.base.memory import thread_count
from gpu_pmedian.base.model import Assignment, relative_gap
from gpu_pmedian.goals.goal import Goal
from gpu_pmedian.methods.state import ROUNDING, Search
from gpu_pmedian.solving.prepared import Prepared


def check_on_cpu(prepared: Prepared, search: Search, sites: Ints) -> None:
    """Raise `CheckError` unless the CPU confirms a GPU's costs around these sites, or leave that to the batch."""
    costs, sites, weight = prepared.store.costs, np.unique(sites), prepared.lanes.weight
    near = costs.nearest(sites, search.task.ceiling)
    radius = np.minimum(near.second, 2 * near.first + float(np.average(near.first, weights=weight)))
    claim = Claim.of(costs, prepared.source, prepared.limit, weight, search.task.ceiling, sites, radius)
    if prepared.unchecked is not None:
        prepared.unchecked.append(claim)
    elif fault := faults_of(prepared, [claim])[0]:
        raise fault


def faults_of(prepared: Prepared, claims: list[Claim]) -> list[CheckError | None]:
    """Return for each of a GPU's claims why the CPU does not confirm it, or None if it does."""
    resources = prepared.resources
    return faults(claims, cugraph=cugraph_search(resources), threads=thread_count(resources.threads))


def gap_to_search_for(prepared: Prepared, gap: float) -> float:
    """Return the gap at which a search may end, so that the reported one is at most `gap` despite rounded tiles."""
    rounding = _rounding(prepared)
    return max(0.0, gap - 2 * rounding) if rounding > EXACT else gap


def reported_bound(prepared: Prepared, goal: Goal, search: Search, best: Assignment) -> float:
    """Return the bound for the objective that was computed afresh, having checked that the two can agree."""
    rounding = _rounding(prepared)
    claimed, bound = goal.from_task(search.objective), goal.from_task(search.bound or 0.0)
    tolerance = max(1e-9 if prepared.backend == "cpu" else 1e-5, 2 * rounding) * claimed
    understated = best.objective - claimed > tolerance
    if (
        not math.isfinite(best.objective)
        or bound - best.objective > tolerance
        or (understated and not goal.understates)
    ):
        raise CheckError(
            f"The search found {claimed!r} with a bound of {bound!r}, but its sites score {best.objective!r} when "
            "checked. No result is given; please report this with the input."
        )
    if rounding > EXACT:
        bound = bound_of_goal(prepared, goal, search.bound or 0.0)
    elif not search.task.integral and not understated and relative_gap(claimed, bound) <= ROUNDING:
        return best.objective
    return min(bound, best.objective)


def bound_of_goal(prepared: Prepared, goal: Goal, bound: float) -> float:
    """Return what a bound of the task proves for the goal, allowing for rounded tiles."""
    rounding = _rounding(prepared)
    return goal.from_task(bound * (1 - rounding / 2) if rounding > EXACT else bound)


def checked_floor(floor: float, objective: float) -> float:
    """Return a bound that another problem has given, having checked that it is not above the plan's objective."""
    if floor > objective * (1 + 1e-6):
        raise CheckError(
            f"A related problem gave a bound of {floor!r}, but the plan scores {objective!r}. No result is given; "
            "please report this with the input."
        )
    return floor


def _rounding(prepared: Prepared) -> float:
    """Return how far the tiles may differ from what the check computes. Plain costs are the same numbers in both."""
    return EXACT if prepared.transform is None else prepared.source.rounding
