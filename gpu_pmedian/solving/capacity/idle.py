"""Like `solving.idle`, with capacities: a site adds nothing if the others can take over its people at no loss."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gpu_pmedian.methods.capacity.solve import solve
from gpu_pmedian.methods.capacity.task import CapacitySearch, Plan
from gpu_pmedian.methods.deciding import deciding
from gpu_pmedian.methods.rules.rules import Rules
from gpu_pmedian.methods.state import Search
from gpu_pmedian.solving.idle import may_close, spare_slots
from gpu_pmedian.solving.request import Request

WORK = 3e8
"""Allocating the people without one site may take this much work. A site stays if that does not settle it."""


def drop_idle(search: CapacitySearch, request: Request, has_ties: bool, seconds: float) -> None:
    """Replace the search's plan by one that is as good and has fewer sites, if there is one."""
    task, within = search.task, Search(search.task, time_limit=seconds, seed=search.seed)
    for site in (sites := search.best)[spare_slots(request, sites)]:
        plan = search.plan
        assert plan is not None
        if not may_close(task.rules, plan.sites, site):
            continue
        others = np.setdiff1d(plan.sites, site)
        if site not in plan.site:
            _replace(search, replace(plan, sites=others, objective=plan.objective - task.prices[site]))
        elif has_ties and not within.expired:
            rules = Rules(task.rules.size, len(others), len(others), task.rules.opening, kept=others)
            trial = deciding(replace(task, rules=rules), plan.objective * (1 + 1e-12), within, WORK)
            assert isinstance(trial, CapacitySearch)
            solve(trial, others)
            if trial.plan is not None and trial.objective <= trial.target:
                _replace(search, trial.plan)


def _replace(search: CapacitySearch, plan: Plan) -> None:
    search.plan, search.sites, search.objective = plan, np.sort(plan.sites), plan.objective
