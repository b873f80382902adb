"""What each rule costs: the best plan that a brief search finds without it."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from gpu_pmedian.base.errors import InputError, NoPlanYetError
from gpu_pmedian.base.model import Outcome, Progress, WithoutRule
from gpu_pmedian.defending.aside import aside, is_in_good_order
from gpu_pmedian.solving.guard import Guard
from gpu_pmedian.solving.rules.budget import Budget
from gpu_pmedian.solving.rules.rule import Rule
from gpu_pmedian.solving.run import Run

WORK, GAP = 3e9, 1e-4
"""The search without a rule ends at this work, which is a few seconds, or at this gap. It begins from the plan."""

MOST_SECONDS, LEAST_SECONDS = 20.0, 1.0
"""On a machine that is too slow for that work it ends after `MOST_SECONDS`. With less than `LEAST_SECONDS` of the time
limit left, it does not begin."""


def with_rule_costs(outcome: Outcome, run: Run) -> Outcome:
    """Add what could be had without each rule, the others staying."""
    for rule in run.request.site_rules:
        if rule.text and is_in_good_order(outcome) and run.seconds_left >= LEAST_SECONDS:
            outcome = aside(outcome, partial(_with_cost, outcome, run, rule), f"The search without {rule.flag}")
    return outcome


def _with_cost(outcome: Outcome, run: Run, rule: Rule, guard: Guard) -> Outcome:
    request, sites = run.asked, outcome.best.sites
    options = replace(
        request.options, gap=max(request.options.gap, GAP), time_limit=min(run.seconds_left, MOST_SECONDS)
    )
    p = request.p
    if isinstance(rule, Budget):
        if rule.lower_bound is not None:  # The budget is the answer, and no rule.
            return outcome
        p = len(sites) if request.drops_idle else p  # Without a limit on their number, all candidates would open.
        options = replace(options, budget=None, price=None)
    others = tuple(other for other in request.site_rules if other.flag != rule.flag)
    request = replace(request, p=p, options=options, site_rules=others, start=sites, work_limit=WORK)
    run.progress(Progress(f"solving without {rule.flag}", has_plan=True))
    try:
        other = Run(run.prepared, replace(request, shorten=False, advise=False, may_stall=False)).outcome()
    except (InputError, NoPlanYetError):
        return outcome
    guard.adopt(other)
    budget = next((own.most for own in other.rules if isinstance(own, Budget) and own.lower_bound is not None), None)
    is_settled = other.is_least and other.gap is not None and other.gap <= GAP
    found = WithoutRule(other.best.objective, len(other.best.sites), budget, is_settled)
    return replace(outcome, without_rules={**outcome.without_rules, rule.flag: found})
