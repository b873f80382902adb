"""The public `solve` and `evaluate`. They only wire the parts together."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_pmedian._run import Request, check, run, stage_seconds, unassigned_warning
from gpu_pmedian.errors import InputError
from gpu_pmedian.infeasible import name_points
from gpu_pmedian.memory import thread_count
from gpu_pmedian.model import Outcome, ProblemData, Progress
from gpu_pmedian.prepared import Prepared, assign, prepare
from gpu_pmedian.resources import Resources
from gpu_pmedian.solution import Solution

if TYPE_CHECKING:
    from gpu_pmedian.problem import Problem

__all__ = ["Request", "evaluate", "run", "solve"]


def solve(
    problem: Problem,
    p: int | None = None,
    *,
    method: str = "auto",
    gap: float = 1e-6,
    time_limit: float = 300.0,
    seed: int = 0,
    existing: Any = None,
    max_cost: float | None = None,
    settings: Mapping[str, Any] | None = None,
    backend: str = "auto",
    paths: str = "auto",
    threads: int | None = None,
    memory: int | str | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Callable[[Progress], None] | None = None,
) -> Solution:
    """Choose p sites so that the weighted sum of everybody's trip to the nearest is least.

    The arguments are the command's options. `existing` is a list of candidate ids, a file or a frame. The
    problem keeps its costs, so that solving it again with another p starts at once. Ctrl-C returns the best
    solution so far. Raises `InputError` for a request that cannot be met, saying why.
    """
    data, kept = problem._data, None
    if existing is not None:
        from gpu_pmedian.assemble.sites import resolve_sites

        data, kept = resolve_sites(data, existing, existing=True)
    p = data.default_p if p is None else p
    if p is None:
        raise InputError("The number of sites is missing; give -p.")
    request = Request(p, method, gap, time_limit, seed, dict(settings or {}), kept)
    check(data, request)
    if progress is not None:
        progress(Progress("distances"))
    prepared = _prepared(problem, data, Resources(backend, paths, threads, memory, workers, scheduler), max_cost)
    try:
        return Solution(run(prepared, request, progress))
    finally:
        if workers or scheduler is not None:  # a cluster is not held beyond the call
            problem._cache.pop("costs")[1].close()


def evaluate(problem: Problem, sites: Any, *, threads: int | None = None) -> Solution:
    """Score given sites: a list of candidate ids, a file or a frame."""
    from gpu_pmedian.assemble.sites import resolve_sites

    data, chosen = resolve_sites(problem._data, sites)
    began = time.perf_counter()
    given = assign(data, np.unique(chosen), thread_count(threads))
    stranded = (given.slot < 0) & (data.weights > 0)
    if stranded.any():
        raise InputError(
            f"None of the given sites can be reached from {name_points(data, stranded)}. "
            "Add a site that they reach, or set their weight to 0."
        )
    seconds = stage_seconds(data, time.perf_counter() - began, 0.0)
    warnings = (*data.warnings, *unassigned_warning(given))
    return Solution(Outcome(data, given, None, "evaluate", "cpu", 0, seconds, warnings))


def _prepared(problem: Problem, data: ProblemData, resources: Resources, max_cost: float | None) -> Prepared:
    """Reuse the problem's costs if they were made for the same candidates and options, else replace them."""
    added = data.candidates.xy is not None and len(data.candidates.ids) > len(problem._data.candidates.ids)
    places = np.asarray(data.candidates.xy)[len(problem._data.candidates.ids) :].tobytes() if added else b""
    key = (resources, max_cost, len(data.candidates.ids), places)
    if "costs" in problem._cache:
        if problem._cache["costs"][0] == key:
            return replace(problem._cache["costs"][1], data=data, seconds=0.0)
        problem._cache.pop("costs")[1].close()
    prepared = prepare(data, resources, max_cost)
    problem._cache["costs"] = key, prepared
    return prepared
