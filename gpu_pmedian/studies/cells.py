"""Runs a study's cells, in this process or on a cluster's workers."""

from __future__ import annotations

import time
from collections import ChainMap
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gpu_pmedian.backends.verify import Claim
from gpu_pmedian.base import interrupts
from gpu_pmedian.base.arrays import Ints
from gpu_pmedian.base.errors import CostsLostError, InputError, RunError
from gpu_pmedian.base.model import Outcome, Progress
from gpu_pmedian.goals.catalogue import goal_behind, goal_of, question_of
from gpu_pmedian.options.resources import Resources
from gpu_pmedian.outputs.record.tables import mean_cost
from gpu_pmedian.solving.checking import faults_of
from gpu_pmedian.solving.prepared import Prepared, prepare
from gpu_pmedian.solving.request import Request
from gpu_pmedian.solving.run import Run
from gpu_pmedian.storage.on_demand import OnDemand
from gpu_pmedian.studies.plan import Cell, Plan
from gpu_pmedian.studies.spread import spread

MANY_CELLS, FEW_SITES = 25, 10
"""So many cells, some with so few sites, repay the time to compute all costs."""

MOST_UNCHECKED, UNCHECKED_SECONDS = 16, 60
"""A GPU's cells are checked, and only then saved, once this many wait or the first has waited this long. That limits
what a killed study loses."""

Report = Callable[[Progress], None]
Job = tuple[Cell, Request]


@dataclass(frozen=True)
class Result:
    """What is kept of a cell."""

    cell: Cell
    status: str  # optimal, feasible or failed
    sites: tuple[str, ...] = ()  # ids
    objective: float | None = None
    lower_bound: float | None = None
    seconds: float | None = None
    message: str = ""  # why it failed, or its warnings
    refused: bool = False  # it failed because of the input
    mean_cost: float | None = None  # where it does not follow from the objective


def run(prepared: Prepared, request: Request, progress: Report | None) -> Outcome:
    """Solve, and raise whatever cut that short. Such a plan could not be compared with those of the other cells."""
    with interrupts.scope() as handler:
        outcome = Run(prepared, request, progress).outcome()
    if outcome.interrupted or handler.take():
        raise KeyboardInterrupt
    if outcome.error is not None:
        raise outcome.error
    return outcome


def run_cell(prepared: Prepared, job: Job, progress: Report | None = None) -> Result:
    """Solve one cell. Its own failure is a result; Ctrl-C and lost costs end the study, and are raised."""
    cell, request = job
    try:
        outcome = run(prepared, request, progress)
    except CostsLostError:
        raise
    except (InputError, RunError) as error:
        return Result(cell, "failed", message=str(error), refused=isinstance(error, InputError))
    except Exception as error:
        return Result(cell, "failed", message=f"Unexpected {type(error).__name__}: {error}")
    sites = tuple(map(str, prepared.data.candidates.ids[outcome.best.sites]))
    message = " ".join(outcome.warnings[len(prepared.data.warnings) :])
    is_plain_mean = goal_behind(outcome).is_plain_mean
    seconds, mean = outcome.seconds["solve"], None if is_plain_mean else mean_cost(outcome)
    figures = outcome.best.objective, outcome.lower_bound, seconds
    return Result(cell, outcome.status, sites, *figures, message, mean_cost=mean)


def run_cells(
    plan: Plan, results: Mapping[Cell, Result], resources: Resources, report: Report
) -> Generator[Result, None, None]:
    """Yield the results of the cells that are not in `results`, to which the caller adds each as it comes."""
    if all(cell in results for cell in plan.cells):
        return
    report(Progress("distances"))
    question = question_of(plan.wishes.options)
    if resources.on_cluster:
        goal = goal_of(
            question, replace(plan.data, roads=None, add_candidates=None, name_sites=None, unrestricted=None)
        )
        with closing(spread(goal, resources, plan.wishes.max_cost, run_cell, _jobs(plan, results))) as finished:
            for result in finished:
                yield result
                report(Progress(_stage(plan, results, "on the workers")))
        return
    with closing(prepare(goal_of(question, plan.data), resources, plan.wishes.max_cost)) as prepared:
        _keep_all_if_it_pays(prepared, [cell for cell in plan.cells if cell not in results])
        yield from _run_here(prepared, plan, results, report)


def _run_here(prepared: Prepared, plan: Plan, results: Mapping[Cell, Result], report: Report) -> Iterator[Result]:
    """Run the cells in this process. A GPU's results wait until a batch of them has been checked."""
    waiting: dict[Cell, Result] = {}
    claims: dict[Cell, list[Claim]] = {}
    known, began = ChainMap(waiting, results), time.perf_counter()  # type: ignore[arg-type]

    def checked() -> Iterator[Result]:
        cells = [cell for cell in waiting for _ in claims[cell]]
        found = _faults(prepared, [claim for cell in waiting for claim in claims[cell]])
        failed = {cell: Result(cell, "failed", message=str(own)) for cell, own in zip(cells, found, strict=True) if own}
        for cell in list(waiting):
            del claims[cell]
            yield failed.get(cell, waiting.pop(cell))

    try:
        for cell, request in _jobs(plan, known):
            name = _stage(plan, known, str(cell))
            report(Progress(name))
            prepared.unchecked = claims[cell] = []
            waiting[cell] = run_cell(prepared, (cell, request), partial(_report_as, name, report))
            if not claims[cell] or len(waiting) >= MOST_UNCHECKED or time.perf_counter() - began > UNCHECKED_SECONDS:
                yield from checked()
                began = time.perf_counter()
        yield from checked()
    except (KeyboardInterrupt, CostsLostError):
        yield from checked()
        raise


def _faults(prepared: Prepared, claims: list[Claim]) -> Sequence[Exception | None]:
    """If the check itself fails, so do its cells, and the study goes on."""
    try:
        return faults_of(prepared, claims) if claims else []
    except Exception as error:
        return [RunError(f"Unexpected {type(error).__name__} in the check: {error}")] * len(claims)


def _stage(plan: Plan, results: Mapping[Cell, Result], text: str) -> str:
    return f"{len(results)} of {len(plan.cells)} cells done, {text}"


def _report_as(stage: str, report: Report, now: Progress) -> None:
    report(replace(now, stage=stage))


def _keep_all_if_it_pays(prepared: Prepared, cells: list[Cell]) -> None:
    """With few sites and no limit, much of the matrix is kept anyway, and the whole is quicker to look things up in."""
    costs, unlimited = prepared.store.costs, prepared.transform is None and prepared.limit is None
    if isinstance(costs, OnDemand) and unlimited and len(cells) >= MANY_CELLS and min(c.p for c in cells) <= FEW_SITES:
        costs.keep_all()


def _jobs(plan: Plan, results: Mapping[Cell, Result]) -> Iterator[Job]:
    """Make each job only when it is asked for, so that `auto` can start from the latest results."""
    position = {str(name): index for index, name in enumerate(plan.data.candidates.ids)}
    for cell in plan.cells:
        if cell not in results:
            yield cell, plan.request(cell, _start(cell, results, position) if cell.method == "auto" else None)


def _start(cell: Cell, results: Mapping[Cell, Result], position: Mapping[str, int]) -> Ints | None:
    """Return the sites of the nearest p, on the nearest level that is no denser, that `auto` has solved."""
    solved = [
        other
        for other, result in results.items()
        if other.method == "auto" and other.level <= cell.level and result.sites
    ]
    if not solved:
        return None
    nearest = min(solved, key=lambda other: (abs(other.p - cell.p), -other.level, other.p))
    return np.array([position[site] for site in results[nearest].sites])
