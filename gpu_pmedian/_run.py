"""One solve on prepared costs: from a request to the methods' task, and from their result to an outcome."""

from __future__ import annotations

import inspect
import math
import numbers
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

import numpy as np

from gpu_pmedian.arrays import Floats, Ints
from gpu_pmedian.costs.subset import Subset
from gpu_pmedian.errors import CostsLostError, InputError, RunError
from gpu_pmedian.infeasible import explain_unreached, too_few_sites
from gpu_pmedian.methods.cover import NoCoverError, serve_everybody
from gpu_pmedian.methods.search import ROUNDING, Search, Task
from gpu_pmedian.methods.settings import check_settings
from gpu_pmedian.methods.warm import resize
from gpu_pmedian.model import Assignment, Outcome, ProblemData, Progress, relative_gap
from gpu_pmedian.prepared import Prepared, assign

METHODS = ("auto", "greedy", "swap", "anneal", "genetic", "exact")
PROVING = ("auto", "exact")
_NONE = np.empty(0, np.int64)


@dataclass(frozen=True)
class Request:
    """What to solve and how. Arrays hold positions in `ProblemData.candidates`."""

    p: int
    method: str = "auto"
    gap: float = 1e-6
    time_limit: float = 300.0
    seed: int = 0
    settings: Mapping[str, Any] = field(default_factory=dict)
    existing: Ints | None = None  # stay open, and count towards p
    candidates: Ints | None = None  # choose among these only
    start: Ints | None = None  # any number of sites to begin from

    @property
    def kept(self) -> Ints:
        return _NONE if self.existing is None else np.unique(self.existing).astype(np.int64)


def check(data: ProblemData, request: Request) -> None:
    """Refuse a request that makes no sense, before any cost is computed."""
    for name, value, least in ("-p", request.p, 1), ("--seed", request.seed, 0):
        if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < least:
            raise InputError(f"{name} is {value!r}; give a whole number of at least {least}.")
    if not 0 <= request.gap < 1:
        raise InputError(f"--gap is {request.gap}; give a share from 0 to below 1, such as 0.001 for 0.1%.")
    if not request.time_limit >= 0:
        raise InputError(f"--time-limit is {request.time_limit}; give a number of seconds, 0 or more.")
    count = len(np.union1d(_allowed(data, request), request.kept))
    if request.p > count:
        raise InputError(f"p is {request.p:,}, but there are only {count:,} candidates; lower p or add candidates.")
    if request.p < len(request.kept):
        raise InputError(
            f"p is {request.p}, but {len(request.kept)} existing sites stay open and count towards p; "
            f"give a p of at least {len(request.kept)}."
        )
    known = list(inspect.signature(_method(request.method)).parameters)[1:]
    for name in request.settings:
        if name not in known:
            choice = f"its settings are {', '.join(known)}" if known else "it has none"
            raise InputError(f"Method {request.method} has no setting {name!r}; {choice}.")
    check_settings(request.method, request.settings)


def run(prepared: Prepared, request: Request, progress: Callable[[Progress], None] | None = None) -> Outcome:
    """Solve. After Ctrl-C, or when the costs are lost, return the best solution if there is one."""
    began, data = time.perf_counter(), prepared.data
    check(data, request)
    allowed = _allowed(data, request)
    task = _task(prepared, request, allowed)
    access = 0.0 if data.access_cost is None else float((data.weights * data.access_cost).sum())
    report = None if progress is None else lambda search: progress(_progress(search, access))
    search = Search(task, request.gap, request.time_limit, request.seed, report)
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
    bound = _reported_bound(search, best, access, prepared) if request.method in PROVING else None
    if search.seconds_left == 0 and not search.proven:
        search.warnings.append(
            f"The time limit of {request.time_limit:g} s ended the search; raise --time-limit to go on."
        )
    existing = assign(data, request.kept, task.threads) if len(request.kept) else None
    seconds = stage_seconds(data, prepared.seconds, time.perf_counter() - began)
    warnings = (*data.warnings, *search.warnings, *unassigned_warning(best))
    return Outcome(
        data, best, bound, request.method, prepared.store.backend, int(request.seed), seconds, warnings,
        existing, prepared.max_cost, interrupted, failure,
    )  # fmt: skip


def stage_seconds(data: ProblemData, distances: float, solve: float) -> dict[str, float]:
    """Return the result's `seconds`."""
    seconds = {"read": 0.0, "network": 0.0, **data.seconds, "distances": distances, "solve": solve}
    return {**seconds, "total": sum(seconds.values())}


def unassigned_warning(assignment: Assignment) -> list[str]:
    count = int((assignment.slot < 0).sum())
    return [f"{count:,} demand points without weight cannot reach any of the sites and have none."] if count else []


def _method(name: str) -> Callable[..., None]:
    if name not in METHODS:
        raise InputError(f"There is no method {name!r}; choose one of {', '.join(METHODS)}.")
    return getattr(import_module(f"gpu_pmedian.methods.{name}"), name)


def _allowed(data: ProblemData, request: Request) -> Ints:
    return np.arange(len(data.candidates.ids)) if request.candidates is None else np.unique(request.candidates)


def _task(prepared: Prepared, request: Request, allowed: Ints) -> Task:
    """Existing sites become ceilings: nobody travels further than to the nearest of them."""
    store, weight, source = prepared.store, prepared.weight, prepared.source
    longest = source.cost_bound if prepared.max_cost is None else min(source.cost_bound, prepared.max_cost)
    feasible_below = 2 * float(weight.sum()) * longest or 1.0
    ceiling: Floats = np.divide(2 * feasible_below, weight, out=np.zeros_like(weight), where=weight > 0)
    if not np.isfinite(ceiling).all() or feasible_below > 1e280:
        raise InputError("The weights and costs span too many powers of ten to be summed; rescale them.")
    if len(request.kept):
        ceiling = store.costs.nearest(request.kept, ceiling).first
    return Task(
        store.costs if len(allowed) == store.costs.shape[1] else Subset(store.costs, allowed),
        weight, ceiling, request.p - len(request.kept), feasible_below,
        source.integral and bool((weight == np.round(weight)).all()),
        store.core_bytes, store.host_bytes, store.threads,
    )  # fmt: skip


def _search(search: Search, request: Request, allowed: Ints) -> None:
    task = search.task
    if task.p in (0, len(allowed)):
        search.prove(search.offer(np.arange(task.p), None if task.p else float((task.weight * task.ceiling).sum())))
        if search.objective >= task.feasible_below:
            raise NoCoverError(task.p + 1)
        return
    if request.start is not None and len(start := np.flatnonzero(np.isin(allowed, request.start))):
        search.offer(resize(search, start))
    _method(request.method)(search, **request.settings)
    if search.objective >= task.feasible_below:
        serve_everybody(search)
        search.warnings.append(
            f"Method {request.method} left some demand unserved; these sites come from a covering model and swaps."
        )


def _all_sites(chosen: Ints, request: Request, allowed: Ints) -> Ints:
    """Add the existing sites. One that the method chose again, for want of a useful candidate, frees a place."""
    sites = np.union1d(chosen, request.kept)
    return np.r_[sites, np.setdiff1d(allowed, sites)[: request.p - len(sites)]]


def _verify(prepared: Prepared, search: Search, sites: Ints) -> None:
    from gpu_pmedian.backends.verify import verify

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
