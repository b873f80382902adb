"""The public `study`. It only wires the parts together."""

from __future__ import annotations

import inspect
import logging
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from gpu_pmedian.errors import CostsLostError, InputError, RunError
from gpu_pmedian.model import ProblemData, Progress
from gpu_pmedian.outputs.files import check_directory
from gpu_pmedian.problem import Problem
from gpu_pmedian.resources import Resources
from gpu_pmedian.studies import files
from gpu_pmedian.studies.cells import Report, Result, run_cells
from gpu_pmedian.studies.checkpoint import FOLDER, Checkpoint
from gpu_pmedian.studies.findings import Findings
from gpu_pmedian.studies.plan import Cell, Numbers, Plan, Wishes


@dataclass(frozen=True)
class Ending:
    """How far a study got."""

    findings: Findings
    interrupted: bool
    error: Exception | None  # to be raised once the results are written


def study(
    problem: Any,
    demand: Any = None,
    *,
    p: Numbers | None = None,
    levels: Numbers | None = None,
    methods: str | Sequence[str] | None = None,
    exact_levels: Numbers | None = None,
    out: str | os.PathLike[str] | None = None,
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
    **road_options: Any,
) -> pd.DataFrame:
    """Solve every level x p x method, and return a row for each.

    `study(roads, demand, ...)` compares road levels, and takes the options of `Problem.from_roads`.
    `study(problem, ...)` varies only p and the method. The other arguments are the command's options; `settings`
    has keys such as `"anneal.iterations"`. With `out`, cells are saved as they finish, a later call resumes, and
    the tables, figures and report are written. The frame's `attrs` hold `conclusions` and `warnings`.
    Ctrl-C returns the cells that have finished.
    """
    wishes = Wishes.of(p, levels, methods, exact_levels, settings, max_cost, gap=gap, time_limit=time_limit, seed=seed)
    folder = None if out is None else Path(out).expanduser()
    if folder is not None:
        check_out(folder, [])
    plan = make_plan(problem, demand, road_options, wishes, existing)
    resources = Resources(backend, paths, threads, memory, workers, scheduler)
    ending = conduct(plan, resources, folder, progress or (lambda _: None))
    findings = ending.findings
    if folder is not None:
        files.save(findings, folder)
    if ending.error is not None:
        raise ending.error
    for warning in findings.warnings[len(plan.data.warnings) :]:
        logging.getLogger("gpu_pmedian").warning(warning)
    findings.results.attrs.update(conclusions=findings.conclusions, warnings=findings.warnings)
    return findings.results


def check_out(out: Path, inputs: Sequence[Path]) -> None:
    """Refuse a folder that could not take the results, before any work is done."""
    check_directory(out, files.NAMES, inputs)
    check_directory(out / FOLDER, [])


def make_plan(problem: Any, demand: Any, road_options: Mapping[str, Any], wishes: Wishes, existing: Any) -> Plan:
    """Read the input, with the union of the wanted levels as its candidates."""
    if isinstance(problem, Problem):
        if extra := [*road_options, *["demand"] * (demand is not None)]:
            raise InputError(f"study() has no argument {extra[0]!r} for a ready Problem; leave it out.")
        data = problem._data
        if "costs" in problem._cache:  # the study computes its own, and both may not fit
            problem._cache.pop("costs")[1].close()
    else:
        options = dict(road_options)
        if (level := options.pop("level", None)) is not None:
            if wishes.levels is not None:
                raise InputError("--level and --levels both choose the levels; give only one of them.")
            wishes = replace(wishes, levels=[level])
        data = _roads(problem, demand, options, wishes.levels)
    kept = None
    if existing is not None:
        from gpu_pmedian.assemble.sites import resolve_sites

        data, kept = resolve_sites(data, existing)
    return Plan.of(data, wishes, kept)


def conduct(plan: Plan, resources: Resources, out: Path | None, report: Report) -> Ending:
    """Run the cells that `out` does not have yet, saving each at once."""
    checkpoint, results = None, dict[Cell, Result]()
    if out is not None:
        check_out(out, plan.data.files)
        checkpoint = Checkpoint(out, plan)
        results = checkpoint.load()
    interrupted, error = False, None
    try:
        with closing(run_cells(plan, results, resources, report)) as finished:
            for result in finished:
                results[result.cell] = result
                if checkpoint is not None:
                    checkpoint.save(result)
    except (KeyboardInterrupt, CostsLostError) as stop:
        if not results:
            raise
        interrupted = isinstance(stop, KeyboardInterrupt)
        error = None if interrupted else CostsLostError(str(stop))  # without the frames that hold the costs
    return Ending(Findings(plan, results), interrupted, error or (None if interrupted else _total_failure(results)))


def _roads(roads: Any, demand: Any, options: Mapping[str, Any], levels: list[int] | None) -> ProblemData:
    from gpu_pmedian.assemble.roads import load_roads

    if demand is None:
        raise InputError("study() takes a Problem, or roads and demand; the demand is missing.")
    for name in options.keys() - inspect.signature(load_roads).parameters.keys():
        raise TypeError(f"study() got an unexpected keyword argument {name!r}")
    return load_roads(roads, demand, levels=levels or ("all" if options.get("candidates") is None else None), **options)


def _total_failure(results: Mapping[Cell, Result]) -> Exception | None:
    if any(result.status != "failed" for result in results.values()):
        return None
    last = results[max(results)]
    return (InputError if last.refused else RunError)(f"Every cell failed. For {last.cell}: {last.message}")
