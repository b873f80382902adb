"""One solve on prepared costs: from a request to the methods' task, and from their result to an outcome."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

import numpy as np

from gpu_pmedian.backends.verify import verify
from gpu_pmedian.base.arrays import Ints
from gpu_pmedian.base.errors import CostsLostError, RunError
from gpu_pmedian.base.model import Assignment, Outcome, ProblemData, Progress, relative_gap
from gpu_pmedian.goals import mean
from gpu_pmedian.methods.catalogue import BY_NAME
from gpu_pmedian.methods.proof.cover import NoCoverError, serve_everybody
from gpu_pmedian.methods.search.warm import resize
from gpu_pmedian.methods.state import ROUNDING, Search
from gpu_pmedian.options.solving import PROVING
from gpu_pmedian.solving.infeasible import explain_unreached, too_few_sites
from gpu_pmedian.solving.prepared import Prepared, assign, held_to
from gpu_pmedian.solving.request import Request, check


def run(prepared: Prepared, request: Request, progress: Callable[[Progress], None] | None = None) -> Outcome:
    """Solve. After Ctrl-C, or when the costs are lost, return the best solution if there is one."""
    began, data = time.perf_counter(), prepared.data
    check(data, request)
    options, allowed = request.options, request.allowed(data)
    task = mean.make_task(
        prepared.store,
        prepared.source,
        prepared.weight,
        p=request.p,
        kept=request.kept,
        allowed=allowed,
        max_cost=prepared.max_cost,
    )
    access = mean.constant(data)
    report = None if progress is None else lambda search: progress(_progress(search, access))
    search = Search(task, options.gap, options.time_limit, options.seed, report)
    interrupted, failure = False, None
    try:
        _search(search, request, allowed)
    except NoCoverError as error:
        raise explain_unreached(prepared, task) or too_few_sites(
            prepared, request.p, len(request.kept), error
        ) from None
    except (KeyboardInterrupt, CostsLostError) as error:
        if search.objective >= task.feasible_below:
            raise
        interrupted, failure = isinstance(error, KeyboardInterrupt), str(error) or None
    if prepared.store.backend != "cpu":
        if failure is None:
            _verify(prepared, search, np.r_[allowed[search.best], request.kept])
        else:
            search.bound = None  # a GPU's bound counts only once the CPU has checked it
    best = assign(data, _all_sites(allowed[search.best], request, allowed), task.threads)
    bound = _reported_bound(search, best, access, prepared) if options.method in PROVING else None
    best = held_to(prepared.max_cost, data, best)
    bound = None if bound is None else min(bound, best.objective)
    if search.seconds_left == 0 and not search.proven:
        search.warnings.append(
            f"The time limit of {options.time_limit:g} s ended the search; raise --time-limit to go on."
        )
    existing = assign(data, request.kept, task.threads) if len(request.kept) else None
    seconds = stage_seconds(data, prepared.seconds, time.perf_counter() - began)
    warnings = (*data.warnings, *search.warnings, *unassigned_warning(best))
    return Outcome(
        data=data,
        best=best,
        lower_bound=bound,
        method=options.method,
        backend=prepared.store.backend,
        seed=options.seed,
        seconds=seconds,
        warnings=warnings,
        existing=existing,
        max_cost=prepared.max_cost,
        interrupted=interrupted,
        failure=failure,
    )


def stage_seconds(data: ProblemData, distances: float, solve: float) -> dict[str, float]:
    """Return the result's `seconds`."""
    seconds = {"read": 0.0, "network": 0.0, **data.seconds, "distances": distances, "solve": solve}
    return {**seconds, "total": sum(seconds.values())}


def unassigned_warning(assignment: Assignment) -> list[str]:
    count = int((assignment.slot < 0).sum())
    return [f"{count:,} demand points without weight cannot reach any of the sites and have none."] if count else []


def _search(search: Search, request: Request, allowed: Ints) -> None:
    task = search.task
    if task.p in (0, len(allowed)):
        search.prove(search.offer(np.arange(task.p), None if task.p else float((task.weight * task.ceiling).sum())))
        if search.objective >= task.feasible_below:
            raise NoCoverError(task.p + 1)
        return
    if request.start is not None and len(start := np.flatnonzero(np.isin(allowed, request.start))):
        search.offer(resize(search, start))
    BY_NAME[request.options.method](search, **(request.options.settings or {}))
    if search.objective >= task.feasible_below:
        serve_everybody(search)
        search.warnings.append(
            f"Method {request.options.method} left some demand unserved; "
            "these sites come from a covering model and swaps."
        )


def _all_sites(chosen: Ints, request: Request, allowed: Ints) -> Ints:
    """Add the existing sites. One that the method chose again, for want of a useful candidate, frees a place."""
    sites = np.union1d(chosen, request.kept)
    return np.r_[sites, np.setdiff1d(allowed, sites)[: request.p - len(sites)]]


def _verify(prepared: Prepared, search: Search, sites: Ints) -> None:
    costs, sites = prepared.store.costs, np.unique(sites)
    near = costs.nearest(sites, search.task.ceiling)
    radius = np.minimum(near.second, 2 * near.first + search.objective / prepared.weight.sum())
    verify(costs, prepared.source, prepared.limit, prepared.weight, search.task.ceiling, sites, radius)


def _reported_bound(search: Search, best: Assignment, access: float, prepared: Prepared) -> float:
    """Return the bound for the objective that was computed afresh, having checked that the two can agree."""
    claimed, bound = search.objective + access, (search.bound or 0.0) + access
    tolerance = 1e-9 if prepared.store.backend == "cpu" else 1e-5
    if not math.isfinite(best.objective) or max(bound - best.objective, best.objective - claimed) > tolerance * claimed:
        raise RunError(
            f"The search found {claimed!r} with a bound of {bound!r}, but its sites score {best.objective!r} when "
            "checked. No result is given; please report this with the input."
        )
    if not search.task.integral and relative_gap(claimed, bound) <= ROUNDING:
        return best.objective
    return min(bound, best.objective)


def _progress(search: Search, access: float) -> Progress:
    if search.objective >= search.task.feasible_below:
        return Progress(search.stage)
    objective = search.objective + access
    gap = None if search.bound is None else relative_gap(objective, search.bound + access)
    return Progress(search.stage, objective / float(search.task.weight.sum()), gap)
