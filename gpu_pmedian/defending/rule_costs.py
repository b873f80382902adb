"""What each rule and each area costs: the best plan that a brief search finds without it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from gpu_pmedian.assemble.areas.restricting import within
from gpu_pmedian.base.errors import InputError, NoPlanYetError
from gpu_pmedian.base.model import Areas, Outcome, ProblemData, Progress, WithoutRule
from gpu_pmedian.defending.aside import aside, is_in_good_order
from gpu_pmedian.options.resources import Resources
from gpu_pmedian.solving.allocations import prepare_aside
from gpu_pmedian.solving.asking import ask
from gpu_pmedian.solving.guard import Guard
from gpu_pmedian.solving.request import Request
from gpu_pmedian.solving.rules.budget import Budget
from gpu_pmedian.solving.rules.rule import Rule
from gpu_pmedian.solving.run import Run

WORK, GAP = 3e9, 1e-4
"""The search without a rule ends at this work, which is a few seconds, or at this gap. It begins from the plan."""

MOST_SECONDS, LEAST_SECONDS = 20.0, 1.0
"""On a machine that is too slow for that work it ends after `MOST_SECONDS`. With less than `LEAST_SECONDS` of the time
limit left, it does not begin."""

MOST_NODES, MOST_PAIRS = 200_000, 1_000_000_000
"""Without an area there are other candidates, whose costs must be computed. That is quick up to this many road nodes,
and this many pairs of a candidate and a place where people live."""

_AREAS = {"--sites-in": "sites_in", "--sites-not-in": "sites_not_in"}


def with_rule_costs(outcome: Outcome, run: Run, problem: ProblemData) -> Outcome:
    """Add what could be had without each rule, the others staying. The `problem` has no named sites yet."""
    steps = {rule.flag: partial(_without_rule, rule) for rule in run.request.site_rules if rule.text}
    for flag, name in _AREAS.items():
        if getattr(problem.areas, name) is not None and problem.counts.get("nodes", 0) <= MOST_NODES:
            steps[flag] = partial(_without_area, problem, replace(problem.areas, **{name: None}))
    for flag, step in steps.items():
        if is_in_good_order(outcome) and run.seconds_left >= LEAST_SECONDS:
            outcome = aside(outcome, partial(_with_cost, outcome, run, flag, step), f"The search without {flag}")
    return outcome


def _with_cost(
    outcome: Outcome, run: Run, flag: str, step: Callable[[Outcome, Run], Outcome | None], guard: Guard
) -> Outcome:
    run.progress(Progress(f"solving without {flag}", has_plan=True))
    try:
        other = step(outcome, run)
    except (InputError, NoPlanYetError, MemoryError):
        return outcome
    if other is None:
        return outcome
    guard.adopt(other)
    budget = next((own.most for own in other.rules if isinstance(own, Budget) and own.lower_bound is not None), None)
    is_settled = other.is_least and other.gap is not None and other.gap <= GAP
    found = WithoutRule(other.best.objective, len(other.best.sites), budget, is_settled)
    return replace(outcome, without_rules={**outcome.without_rules, flag: found})


def _without_rule(rule: Rule, outcome: Outcome, run: Run) -> Outcome | None:
    request, sites = run.asked, outcome.best.sites
    p, options = request.p, request.options
    if isinstance(rule, Budget):
        if rule.lower_bound is not None:  # The budget is the answer, and no rule.
            return None
        p = len(sites) if request.drops_idle else p  # Without a limit on their number, all candidates would open.
        options = replace(options, budget=None, price=None)
    others = tuple(other for other in request.site_rules if other.flag != rule.flag)
    request = replace(request, p=p, options=options, site_rules=others, start=sites)
    return Run(run.prepared, _brief(request, run)).outcome()


def _without_area(problem: ProblemData, areas: Areas, outcome: Outcome, run: Run) -> Outcome | None:
    """Ask the same of the problem under these other areas, on this machine's CPU."""
    data = within(problem, areas)
    if data is None or math.prod(data.source.shape) > MOST_PAIRS:
        return None
    data, request = ask(data, run.asked.options)
    chosen = set(outcome.data.candidates.ids[outcome.best.sites])
    request = replace(request, start=np.flatnonzero([name in chosen for name in data.candidates.ids]))
    asked = run.prepared.resources
    with prepare_aside(data, request, Resources(backend="cpu", threads=asked.threads, memory=asked.memory)) as prepared:
        return Run(prepared, _brief(request, run)).outcome()


def _brief(request: Request, run: Run) -> Request:
    seconds = max(0.0, min(run.seconds_left, MOST_SECONDS))
    options = replace(request.options, gap=max(request.options.gap, GAP), time_limit=seconds)
    return replace(request, options=options, work_limit=WORK, shorten=False, advise=False, may_stall=False)
