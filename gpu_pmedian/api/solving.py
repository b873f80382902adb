"""The public `solve` and `evaluate`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_pmedian.api.problem import Problem
from gpu_pmedian.api.signatures import takes
from gpu_pmedian.api.solution import Solution
from gpu_pmedian.assemble.areas.restricting import unrestricted
from gpu_pmedian.base import interrupts
from gpu_pmedian.base.model import Outcome, Progress
from gpu_pmedian.inputs.places.points import Points
from gpu_pmedian.options.resources import Resources
from gpu_pmedian.options.solving import EvaluateOptions, SolveOptions


@dataclass(frozen=True)
class _OnProblem:
    problem: Problem


@dataclass(frozen=True, kw_only=True)
class _Solve(Resources, SolveOptions, _OnProblem):
    progress: Callable[[Progress], None] | None = None


@dataclass(frozen=True)
class _Evaluate(EvaluateOptions, _OnProblem):
    pass


@takes(_Solve)
def solve(call: _Solve) -> Solution:
    """Choose p sites so that the weighted sum of everybody's trip to the nearest is least, or for another `goal`.

    The arguments are the command's options. `existing` is a list of candidate ids, a file or a frame. The
    problem keeps its costs, so that solving it again with another p starts at once. Ctrl-C returns the best
    solution so far. Raises `InputError` for a request that cannot be met, saying why, and `RunError` for a
    failure that is not the input's fault. If a plan had been found by then, it is the error's `solution`.
    """
    raised: list[Exception] = []

    def progress(report: Progress) -> None:
        try:
            if call.progress is not None:
                call.progress(report)
        except Exception as error:
            raised.append(error)
            raise

    with interrupts.scope():
        outcome = call.problem._solver.solve(call.only(SolveOptions), call.only(Resources), progress)
        if raised:  # the caller's own exception is not ours to rename
            raise raised[0]
        return _solution(outcome)


@takes(_Evaluate)
def evaluate(call: _Evaluate) -> Solution:
    """Score given sites by any `goal`: a list of candidate ids, a file, a frame, or a `Solution` of any problem.

    With `existing`, the given sites are the whole plan, and are set beside those of today.
    """
    named = {name: _sites_of(getattr(call, name), call.problem) for name in ("sites", "existing")}
    with interrupts.scope():
        return _solution(call.problem._solver.evaluate(call.only(EvaluateOptions, **named)))


def _sites_of(given: Any, problem: Problem) -> Any:
    """Return a solution's sites as ids, or as places if they are no candidates of a problem that can add some."""
    if not isinstance(given, Solution):
        return given
    theirs, data = given._outcome.data, unrestricted(problem._data)
    sites = theirs.candidates.take(given._outcome.best.sites)
    if data.add_candidates is None or sites.xy is None or not np.isfinite(sites.xy).all():
        return list(sites.ids)
    position = {name: at for at, name in enumerate(data.candidates.ids)}
    found, xy = [position.get(name, -1) for name in sites.ids], data.candidates.xy
    if min(found) >= 0 and xy is not None and np.array_equal(xy[found], sites.xy):
        return list(sites.ids)
    return Points("The solution", sites.ids, sites.xy, theirs.crs, np.ones(len(found)))


def _solution(outcome: Outcome) -> Solution:
    solution = Solution(outcome)
    if outcome.error is not None:
        raise solution._failure(outcome.error) from outcome.error
    return solution
