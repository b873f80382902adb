"""Chooses between the two kinds of allocation, and prepares the costs that a request needs under its kind."""

from __future__ import annotations

from contextlib import closing

from gpu_pmedian.base.memory import thread_count
from gpu_pmedian.base.model import ProblemData
from gpu_pmedian.goals.goal import Goal
from gpu_pmedian.options.resources import Resources
from gpu_pmedian.solving.allocation import Allocation
from gpu_pmedian.solving.prepared import Prepared, prepare
from gpu_pmedian.solving.request import Request


def allocation_of(goal: Goal, request: Request, threads: int) -> Allocation:
    """Return the allocation that a request calls for."""
    if request.capacities is None:
        return Allocation(goal, request, threads)
    from gpu_pmedian.solving.capacity.allocation import CapacitatedAllocation

    return CapacitatedAllocation(goal, request, threads)


def prepare_aside(data: ProblemData, request: Request, resources: Resources) -> closing[Prepared]:
    """Return the costs of a problem that is solved beside the main one, which are freed at the end of a block."""
    goal = request.goal(data)
    apart = allocation_of(goal, request, thread_count(resources.threads)).apart
    return closing(prepare(goal, resources, request.options.max_cost, apart))
