"""The default method. It finds good sites, bounds the optimum, fixes candidates and branches on the rest.

The steps are numbered as in docs/method.md.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gpu_pmedian.methods.covering.serving import serve_everybody
from gpu_pmedian.methods.median import enumeration
from gpu_pmedian.methods.median.bound import MedianBounding
from gpu_pmedian.methods.median.closing.batches import charged, side_by_side
from gpu_pmedian.methods.median.closing.close import close
from gpu_pmedian.methods.median.closing.reduced import ReducedProblem
from gpu_pmedian.methods.median.fixing import Fixing, Survivors
from gpu_pmedian.methods.proof.tree import Steps
from gpu_pmedian.methods.search.count import first_solution_of_any_size
from gpu_pmedian.methods.search.local import first_solution, polish
from gpu_pmedian.methods.state import Search


def auto(search: Search) -> None:
    """Offer solutions and prove bounds until they meet."""
    together([search])


def together(searches: Sequence[Search]) -> None:
    """Run the method on several tasks that lie on one backend, which gets all their relaxations in one batch."""

    def stopped() -> bool:
        return all(search.done for search in searches)

    side_by_side(searches[0].task.costs.routines(), stopped, [charged(own.spend, _steps(own)) for own in searches])


def _steps(search: Search) -> Steps[None]:
    search.prove(0.0)
    _start(search)  # 1. search
    serve_everybody(search)  # 2. cover
    if search.done:
        return
    search.enter("bound")
    bounding = MedianBounding(search)
    fixing = Fixing(search, bounding)
    while not search.done:
        stalled = bounding.advance()  # 3. bound
        candidates = fixing.candidates()  # 4. fix
        if not search.done and enumeration.is_due(search.task, len(candidates), bounding.rounds):
            enumeration.enumerate_all(search, candidates, search.cutoff)
        if (survivors := fixing.survivors(stalled)) is not None:
            yield from _close(search, bounding, fixing, survivors)  # 5. tighten, 6. split, 7. branch


def _start(search: Search) -> None:
    """Find a first solution, or the optimum if there are so few solutions that all can be scored."""
    task = search.task
    if enumeration.is_due(task, task.costs.shape[1]):
        enumeration.enumerate_all(search, np.arange(task.costs.shape[1]))
    elif search.has_plan and search.radius is not None:  # A coarser problem has done the same.
        return
    elif task.any_count:
        first_solution_of_any_size(search)
    else:
        first_solution(search)


def _close(search: Search, bounding: MedianBounding, fixing: Fixing, survivors: Survivors) -> Steps[None]:
    """Close the gap that is left, on the candidates that survived fixing.

    Where costs have no geography, branching can take longer than enumeration, which then takes over.
    """
    search.enter("branching")
    reduced = ReducedProblem(search, bounding, survivors)
    yield from reduced.tighten()
    if close(reduced, most_work=enumeration.work_to_enumerate(search.task, len(survivors.candidates)) / 2):
        enumeration.enumerate_all(search, survivors.candidates, survivors.floor)
    elif reduced.underestimated is not None:
        fixing.widen(survivors, reduced.underestimated)
    if not search.done and survivors.floor < search.cutoff:  # Only better radii can rule out those left out.
        polish(search, search.best)
        bounding.restart()
