"""`--scenarios`: how the plan fares under other weights, beside the best plan for those weights."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.base.errors import InputError, NoPlanYetError
from gpu_pmedian.base.model import Outcome, ProblemData, Progress, Scenario
from gpu_pmedian.defending.aside import aside, is_in_good_order
from gpu_pmedian.defending.groups import read_groups
from gpu_pmedian.options.resources import Resources
from gpu_pmedian.options.solving import SolveOptions
from gpu_pmedian.solving.asking import ask
from gpu_pmedian.solving.given import objective_of
from gpu_pmedian.solving.guard import Guard
from gpu_pmedian.solving.rules.budget import Budget
from gpu_pmedian.solving.run import Report
from gpu_pmedian.solving.solver import Solver

FLAG = "--scenarios"

TIE = 1e-12
"""The plan is a scenario's best too if another is better by less than this share, which is only rounding."""


def read_scenarios(data: ProblemData, names: Sequence[str]) -> tuple[dict[str, Floats], list[str]]:
    """Return each scenario's weights, and warnings."""
    scenarios, warnings = read_groups(data, names, FLAG)
    for name, weights in scenarios.items():
        if not weights.any():
            raise InputError(f"{FLAG}: column {name!r} has nobody in it; give a column with some weight above 0.")
    return scenarios, warnings


def with_scenarios(
    outcome: Outcome,
    problem: ProblemData,
    scenarios: dict[str, Floats],
    options: SolveOptions,
    resources: Resources,
    progress: Report,
) -> Outcome:
    """Solve each scenario as a problem of its own, since the costs that are kept depend on who has a weight.

    The `problem` has no named sites yet. A scenario that the run does not get to is listed without figures.
    """
    options = _same_rules(outcome, options)
    outcome = replace(outcome, scenarios={name: Scenario(float(own.sum())) for name, own in scenarios.items()})
    for name, weights in scenarios.items():
        if not is_in_good_order(outcome):
            break
        step = partial(_with_scenario, outcome, name, _weighted(problem, weights), options, resources, progress)
        outcome = aside(outcome, step, f"Scenario {name!r}")
    return outcome


def _same_rules(outcome: Outcome, options: SolveOptions) -> SolveOptions:
    """Where the number of sites or the budget was to be found, or had several values, the plan's own applies."""
    budget = next((rule.most for rule in outcome.rules if isinstance(rule, Budget)), None)
    size = {"p": None if outcome.any_count else len(outcome.best.sites), "budget": budget, "price": options.price}
    extras = {"alternatives": None, "group_columns": None, "build_order": False, "scenarios": None}
    return options.of_size(max_cost=outcome.max_cost, **size, **extras)


def _weighted(data: ProblemData, weights: Floats) -> ProblemData:
    whole = data.unrestricted and replace(data.unrestricted, data=_weighted(data.unrestricted.data, weights))
    return replace(data, weights=weights, unrestricted=whole)


def _with_scenario(
    outcome: Outcome,
    name: str,
    data: ProblemData,
    options: SolveOptions,
    resources: Resources,
    progress: Report,
    guard: Guard,
) -> Outcome:
    progress(Progress(f"solving scenario {name}", has_plan=True))
    plan, warnings, other = outcome.best.sites, [], None
    whole, request = ask(data, options)
    today = plan[:0] if outcome.existing is None else outcome.existing.sites
    if not (np.array_equal(whole.candidates.ids, outcome.data.candidates.ids) and np.array_equal(request.today, today)):
        raise InputError(f"{FLAG} reads the named sites again, and they have changed; give them as lists or files.")
    objective = objective_of(whole, request, plan, resources.threads, guard)
    if guard.stop is None:
        try:
            with closing(Solver(data)) as solver:
                other = solver.solve(options, resources)
        except (InputError, NoPlanYetError) as error:
            warnings.append(f"Scenario {name!r}: {error}")
    if other is not None:
        guard.adopt(other)
        if other.stopped in ("time", "stall"):
            warnings.append(f"The search for scenario {name!r} ended before its proof; raise --time-limit to go on.")
    found = _beside(outcome.scenarios[name].weight, plan, objective, other)
    return replace(outcome, scenarios={**outcome.scenarios, name: found}, warnings=(*outcome.warnings, *warnings))


def _beside(weight: float, plan: Ints, objective: float, other: Outcome | None) -> Scenario:
    if other is None:
        return Scenario(weight, objective, *((objective, None, plan) if math.isfinite(objective) else ()))
    is_plan = objective <= other.best.objective * (1 + TIE)
    best, sites = (objective, plan) if is_plan else (other.best.objective, other.best.sites)
    return Scenario(weight, objective, best, None if other.lower_bound is None else min(other.lower_bound, best), sites)
