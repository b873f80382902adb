"""Decides whether a request has a plan that meets its standard, without looking for the best one."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from gpu_pmedian.base import clock
from gpu_pmedian.base.errors import NoPlanYetError
from gpu_pmedian.base.model import ProblemData
from gpu_pmedian.goals.goal import Goal
from gpu_pmedian.goals.mean import Mean
from gpu_pmedian.methods.deciding import deciding
from gpu_pmedian.methods.errors import NoCoverError, RulesClashError
from gpu_pmedian.methods.state import Search
from gpu_pmedian.solving.allocations import allocation_of
from gpu_pmedian.solving.fewest import most_left_out
from gpu_pmedian.solving.prepared import Prepared
from gpu_pmedian.solving.request import Request


def deciding_goal(data: ProblemData, request: Request) -> Goal:
    """Return the simplest goal under which the same sites are plans as under the request's."""
    goal = replace(request, opening=None).goal(data)
    return goal if goal.leaves_out else Mean(data)


def decide(prepared: Prepared, request: Request, within: Search, work: float = math.inf) -> Search | bool | None:
    """Return a search that has such a plan, False if there is none, or None if the work or the time did not tell.

    The standard is the request's limit on trips, its capacities and its share.
    """
    options, request = request.options, replace(request, opening=None)
    goal, search = deciding_goal(prepared.data, request), None
    try:
        with clock.cut_off(within.seconds_left):
            plan = request.any_plan(prepared.data, within.seconds_left)
            request = replace(request, start=None if request.start is None or request.p else plan)
            allocation = allocation_of(goal, request, within.task.threads)
            start, task = allocation.start(prepared, within.seconds_left), allocation.task(prepared)
            share = options.share
            target = math.nextafter(task.feasible_below, 0) if share is None else most_left_out(goal, share)
            search = deciding(task, target, within, work)
            if request.capacities is None:  # Where the standard is easily met, any sites within the rules meet it.
                sites = np.flatnonzero(np.isin(request.allowed(prepared.data), np.setdiff1d(plan, request.kept)))
                if (value := Search(task).offer(sites)) <= target:
                    search.offer(sites, value)
            if not search.proven:
                goal.solve(search, options, start)
    except (NoCoverError, RulesClashError):
        return False
    except NoPlanYetError:
        return None
    if search is not None and search.objective <= search.target:
        return search
    return False if search is not None and search.proven else None
