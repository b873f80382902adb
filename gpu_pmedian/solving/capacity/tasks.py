"""Puts a question with capacities to the method."""

from __future__ import annotations

import math
from dataclasses import fields

import numpy as np

from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.base.model import Capacities
from gpu_pmedian.goals.goal import Goal
from gpu_pmedian.goals.task import make_task
from gpu_pmedian.methods.capacity.task import CapacityTask
from gpu_pmedian.methods.covering.serving import serve_everybody
from gpu_pmedian.methods.search.count import first_solution_of_any_size
from gpu_pmedian.methods.search.local import first_solution
from gpu_pmedian.methods.state import Search
from gpu_pmedian.solving.prepared import FEW_PAIRS, Prepared
from gpu_pmedian.solving.request import Request
from gpu_pmedian.storage.local import OpenCosts


def capacity_task(
    store: OpenCosts,
    weight: Floats,
    capacities: Capacities,
    goal: Goal,
    request: Request,
    *,
    dearest: float,
    integral: bool,
) -> CapacityTask:
    """Here `capacities.load` is by lane. Existing sites are candidates like the others, since they can fill up."""
    every, rules = np.arange(len(capacities.capacity)), request.rules(goal).stated(FEW_PAIRS)
    left_out = goal.ceiling(request.options.max_cost)
    plain = make_task(
        store,
        weight,
        rules=rules,
        kept=every[:0],
        allowed=every,
        dearest=dearest,
        integral=integral and not capacities.split,
        unserved=left_out,
    )
    return CapacityTask(
        **{own.name: getattr(plain, own.name) for own in fields(plain)},
        load=np.array(capacities.load, np.float64),
        capacity=capacities.capacity,
        split=capacities.split,
        left_out=math.inf if left_out is None else left_out,
    )


def first_sites(prepared: Prepared, goal: Goal, request: Request, seconds: float) -> Ints:
    """Return good sites as if there were no capacities. Raises `NoCoverError` if even then there is no plan."""
    allowed = request.allowed(prepared.data)
    if not len(allowed) or request.p == len(request.kept):
        return request.kept
    search = Search(prepared.task(goal, request), time_limit=seconds, seed=request.options.seed)
    if search.task.p == len(allowed) and not search.task.any_count:
        return np.union1d(allowed, request.kept)
    if request.start is not None:
        search.offer(request.start_among(allowed))
    if not search.has_plan:
        (first_solution_of_any_size if search.task.any_count else first_solution)(search)
    serve_everybody(search)
    return np.union1d(allowed[search.best], request.kept)
