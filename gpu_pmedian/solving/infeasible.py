"""Says why a problem has no solution, and what would give it one."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import numpy as np

from gpu_pmedian.base.arrays import Bools
from gpu_pmedian.base.errors import InputError, RunError
from gpu_pmedian.base.model import ProblemData
from gpu_pmedian.goals.goal import Goal
from gpu_pmedian.goals.longest import Longest
from gpu_pmedian.methods.covering.cover import Covering
from gpu_pmedian.methods.covering.least import Count, fewest_sites
from gpu_pmedian.methods.errors import NoCoverError, RulesClashError
from gpu_pmedian.methods.state import Search, Task
from gpu_pmedian.solving.prepared import Prepared
from gpu_pmedian.solving.request import Request
from gpu_pmedian.solving.scoring import assign, nearest_sites

REMEDY_SECONDS = 5.0
"""A refusal searches this long at most for the p that would do, and as long again for the --max-cost."""

NAMED = 10
"""A message names at most this many demand points or islands."""


def name_points(data: ProblemData, marked: Bools) -> str:
    """Return, say, "2 demand points (a, b)"."""
    ids = data.demand.ids[marked]
    more = f" and {len(ids) - NAMED:,} more" if len(ids) > NAMED else ""
    return f"{len(ids):,} demand point{'s' * (len(ids) != 1)} ({', '.join(map(str, ids[:NAMED]))}{more})"


def explain_unserved(prepared: Prepared, request: Request, needed: int, seconds: float) -> InputError:
    """Name the demand points that no candidate can serve, or else say that p is too small."""
    task = prepared.task(request.goal(prepared.data), request)
    least = task.costs.nearest(np.arange(task.costs.shape[1]), task.ceiling).first
    if (unreached := task.weight * least >= task.feasible_below).any():
        return _unreached(prepared, request, unreached)
    max_cost, existing, seconds = request.options.max_cost, len(request.kept), min(seconds / 2, REMEDY_SECONDS)
    count = _count(task, needed, seconds)
    del task  # frees its costs, before those without the limit are computed
    limit = least_limit(prepared, request, seconds) if max_cost is not None and request.advise else None
    goal = "reach every demand point" if max_cost is None else f"bring everybody within --max-cost {max_cost:.10g}"
    kept = f", the {request.staying} existing included" if request.staying else ""
    other_way = "" if limit is None else f", or --max-cost to {limit}"
    return InputError(
        f"There is no solution: p = {request.p} is too small to {goal}. That takes at least {count.least + existing} "
        f"sites{kept}. Raise p to {len(count.best) + existing}{other_way}.{name_islands(prepared.data)}"
    )


def explain_share(goal: Goal, request: Request, threads: int) -> InputError:
    """Say what share all candidates together cover, and within which trip they cover the one that was asked for."""
    data, share = goal.data, request.options.share
    assert share is not None
    every = assign(goal, np.union1d(request.allowed(data), request.kept), threads)
    (weights, trips), most = goal.counted(every.cost), 1 - every.objective / float(data.weights.sum())
    enough = float(np.quantile(trips, share, weights=weights, method="inverted_cdf"))
    other_way = f", raise --within to {_rounded(enough, ROUND_CEILING)}" if np.isfinite(enough) else ""
    return InputError(
        f"There is no solution: --share {share:g} cannot be covered even with every candidate open. "
        f"Lower --share to {_rounded(max(most, 0), ROUND_FLOOR)}{other_way}, or add candidates."
    )


def _unreached(prepared: Prepared, request: Request, unreached: Bools) -> InputError:
    data, lanes, max_cost = prepared.data, prepared.lanes, request.options.max_cost
    rows, sites = np.flatnonzero(unreached), np.union1d(request.allowed(data), request.kept)
    trips = nearest_sites(lanes.source.select(rows=rows), sites, 1)[1][: len(rows)] + lanes.access[rows]
    if max_cost is None or np.isinf(trips).any():
        points = name_points(data, np.isin(lanes.of_point, rows[np.isinf(trips)]))
        return InputError(
            f"There is no solution: no candidate can be reached from {points}. "
            f"Add the missing costs or a candidate, or set their weight to 0.{name_islands(data)}"
        )
    least = "to" if request.p is None else "to at least"
    return InputError(
        f"There is no solution: no candidate is within --max-cost {max_cost:.10g} of "
        f"{name_points(data, np.isin(lanes.of_point, rows))}. Raise --max-cost {least} "
        f"{_rounded(trips.max(), ROUND_CEILING)}, add candidates near them, or set their weight to 0."
    )


def _count(task: Task, needed: int, seconds: float) -> Count:
    task = replace(task, rules=task.rules.with_count(None))
    clock, count = Search(task, time_limit=seconds), Count(lambda _: None)
    count.prove(needed)
    fewest_sites(clock, Covering(clock, task), count, np.zeros(0, np.int64))
    return count


def least_limit(prepared: Prepared, request: Request, seconds: float) -> str | None:
    """Return the least longest trip that is found for these sites, or None if they cannot reach everybody."""
    options = request.options.of_size(max_cost=None, time_limit=seconds, gap=1e-6)
    goal, request = Longest(prepared.data), replace(request, options=options, start=None, opening=None)
    with suppress(NoCoverError, RulesClashError, RunError, InputError):
        search = goal.new_search(prepared.task(goal, request), prepared.lanes.access, options, None)
        goal.solve(search, options, request.start_among(request.allowed(prepared.data)))
        return _rounded(search.objective, ROUND_CEILING)
    return None


def _rounded(value: float, direction: str) -> str:
    """Write six digits, rounded to the side on which the value still does."""
    return f"{float(Context(prec=6, rounding=direction).create_decimal(repr(float(value)))):.10g}"


def name_islands(data: ProblemData) -> str:
    """Return the sentences on the kept islands and the barriers that end a refusal."""
    barriers, cut_off = data.areas.barriers, ""
    if barriers is not None:
        cut_off = (
            f" People whom {barriers.name} cuts off need a site on their own side, and those inside it reach none. "
            "--goal coverage counts them as not covered instead."
        )
    if not data.islands:
        return cut_off
    more = f"; and {len(data.islands) - NAMED:,} more" * (len(data.islands) > NAMED)
    return (
        f" Each island needs a site of its own: {'; '.join(data.islands[:NAMED])}{more}. "
        "With --islands none their people use the nearest road of the main network instead"
        f"{', unless a barrier lies between' * bool(cut_off)}.{cut_off}"
    )
