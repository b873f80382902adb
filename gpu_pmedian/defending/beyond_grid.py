"""Where the default grid is coarse beside the trips, looks briefly among all road nodes for a better plan.

The look is an ordinary run on the same question, with a fixed amount of work so that it repeats. It proves nothing that
is reported, and the plan stays the grid's.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from gpu_pmedian.base import clock
from gpu_pmedian.base.arrays import Floats
from gpu_pmedian.base.errors import InputError, NoPlanYetError
from gpu_pmedian.base.model import BeyondGrid, CoarseGrid, Outcome, ProblemData, Progress
from gpu_pmedian.defending.aside import aside, is_in_good_order
from gpu_pmedian.options.resources import Resources
from gpu_pmedian.solving.allocations import prepare_aside
from gpu_pmedian.solving.asking import with_rules_for
from gpu_pmedian.solving.guard import Guard
from gpu_pmedian.solving.request import Request
from gpu_pmedian.solving.rules.budget import Budget
from gpu_pmedian.solving.run import Run

COARSE_CELLS = 4
"""A grid is coarse if the mean straight line from people to their sites is shorter than this many of its cells."""

MOST_NODES, MOST_PAIRS = 100_000, 200_000_000
"""The look is brief only up to this many road nodes, and this many pairs of a node and a place where people live."""

WORK = 1e9
"""The look's search takes this much work, which is a second or two."""

MOST_SECONDS = 20.0
"""On a machine that is too slow for that, the look ends after this long."""

SECONDS_PER_NODE = 2e-5
"""Preparing the costs to all nodes cannot be cut short, so the look begins only if this much time is left for it."""

OVERTIME = 0.04
"""The look may pass the time limit by this share of it."""

GAIN = 0.01
"""A plan is worth telling of if its objective is lower by this share."""


def with_look_beyond_grid(outcome: Outcome, run: Run) -> Outcome:
    """Note whether the default grid is coarse and, if so, what a look among all nodes finds."""
    if not _is_coarse(outcome, run.request):
        return outcome
    outcome = replace(outcome, coarse_grid=CoarseGrid())
    seconds = min(MOST_SECONDS, run.seconds_left + OVERTIME * run.request.options.time_limit)
    if not _may_look(outcome, run.request, seconds):
        return outcome
    return aside(outcome, lambda guard: _look(outcome, run, seconds, guard), "The search beyond the grid")


def _is_coarse(outcome: Outcome, request: Request) -> bool:
    data, best, grid = outcome.data, outcome.best, outcome.data.grid
    if grid is None or not grid.is_default:
        return False
    if len(best.sites) == len(request.kept) and not outcome.any_count:  # no site was chosen
        return False
    served = (data.weights > 0) & (best.slot >= 0)
    lines = grid.straight_metres(data.rows[served], best.sites[best.slot[served]])
    return bool(served.any() and np.average(lines, weights=data.weights[served]) < COARSE_CELLS * grid.metres)


def _may_look(outcome: Outcome, request: Request, seconds: float) -> bool:
    """Whether the run ended in good order, the question has a meaning at every node, and the look would be brief."""
    options, nodes = request.options, outcome.data.counts["nodes"]
    if not is_in_good_order(outcome) or options.method != "auto":
        return False
    if any(map(_differs_by_candidate, (options.capacity, options.opening_cost, options.price))):
        return False
    is_small = nodes <= MOST_NODES and nodes * outcome.data.source.shape[0] <= MOST_PAIRS
    return is_small and seconds > SECONDS_PER_NODE * nodes


def _differs_by_candidate(amount: Any) -> bool:
    """Whether an option is a column's name or an array, which says nothing of other nodes."""
    return hasattr(amount, "__len__")


def _look(outcome: Outcome, run: Run, seconds: float, guard: Guard) -> Outcome:
    """Return the outcome with what the look found."""
    assert outcome.data.grid is not None
    began = clock.now()
    run.progress(Progress("looking beyond the grid", has_plan=True))
    data = outcome.data.grid.lifted(outcome.data)
    if len(data.candidates.ids) == len(outcome.data.candidates.ids):  # the grid has left out no node
        return replace(outcome, coarse_grid=None)
    request = _request(outcome, run.asked, data)
    try:
        other = _solve(data, request, run.prepared.resources, began + seconds)
    except (InputError, NoPlanYetError, MemoryError):  # the look did not fit in the memory or the time
        return outcome
    guard.adopt(other)
    better = BeyondGrid(tuple(data.candidates.ids[other.best.sites]), other.best.objective)
    if _is_better(other, outcome):
        return replace(outcome, coarse_grid=CoarseGrid(True, better))
    return replace(outcome, coarse_grid=CoarseGrid(not (other.interrupted or other.error)))


def _request(outcome: Outcome, request: Request, data: ProblemData) -> Request:
    """Return the same request among the candidates of `data`, which begin with the grid's."""
    options, count, capacities = request.options, len(data.candidates.ids), request.capacities

    def for_all(amounts: Floats, amount: float) -> Floats:
        return np.pad(amounts, (0, count - len(amounts)), constant_values=amount)

    capacities = capacities and replace(capacities, capacity=for_all(capacities.capacity, options.capacity))
    return replace(
        with_rules_for(data, replace(request, capacities=capacities)),
        options=replace(options, gap=max(options.gap, GAIN / 10)),
        start=np.setdiff1d(outcome.best.sites, request.kept),
        opening=None if request.opening is None else for_all(request.opening, options.opening_cost),
        work_limit=WORK,
        shorten=False,
        advise=False,
    )


def _solve(data: ProblemData, request: Request, asked: Resources, deadline: float) -> Outcome:
    """Solve on this machine's CPU, since the problem is too small to gain from a GPU or a cluster."""
    with prepare_aside(data, request, Resources(backend="cpu", threads=asked.threads, memory=asked.memory)) as prepared:
        options = replace(request.options, time_limit=max(0.0, deadline - clock.now()))
        return Run(prepared, replace(request, options=options)).outcome()


def _is_better(other: Outcome, own: Outcome) -> bool:
    count, own_count = len(other.best.sites), len(own.best.sites)
    if own.p_lower_bound is not None and count != own_count:
        return count < own_count
    for rule, own_rule in zip(other.rules, own.rules, strict=False):
        if isinstance(rule, Budget) and isinstance(own_rule, Budget) and rule.most != own_rule.most:
            return rule.most < own_rule.most
    return other.best.objective <= (1 - GAIN) * own.best.objective and own.best.objective > 0
