"""Runs a study: reads its input, resumes what was saved, and solves the other cells."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gpu_pmedian.assemble.load import load
from gpu_pmedian.base.errors import CostsLostError, InputError, RunError
from gpu_pmedian.base.model import ALL_NODES, ProblemData
from gpu_pmedian.options.inputs import Input, RoadInput
from gpu_pmedian.options.resources import Resources
from gpu_pmedian.outputs.files import check_directory
from gpu_pmedian.solving.narrowing import Narrowing, may_narrow
from gpu_pmedian.studies import files
from gpu_pmedian.studies.cells import Report, Result, run_cells
from gpu_pmedian.studies.checkpoint import FOLDER, Checkpoint
from gpu_pmedian.studies.findings import Findings
from gpu_pmedian.studies.plan import Cell, Plan, Wishes


@dataclass(frozen=True)
class Ending:
    """How far a study got."""

    findings: Findings
    interrupted: bool
    error: Exception | None  # to be raised once the results are written


def check_out(out: Path, inputs: Sequence[Path]) -> None:
    """Refuse a folder that could not take the results, before any work is done."""
    check_directory(out, files.NAMES, inputs)
    check_directory(out / FOLDER, [])


def make_plan(given: ProblemData | Input, wishes: Wishes, resources: Resources | None = None) -> Plan:
    """Read the input, if it is still to be read. On roads the candidates are those of all wanted levels."""
    if isinstance(given, RoadInput):
        from gpu_pmedian.assemble.roads.load import load_roads  # as in `assemble.load`

        if given.level is not None:
            if wishes.levels is not None:
                raise InputError("--level and --levels both choose the levels; give only one of them.")
            wishes = replace(wishes, levels=[given.level])
        data = load_roads(given, wishes.levels or ("all" if given.candidates is None else None), resources)
    else:
        data = given if isinstance(given, ProblemData) else load(given)
    plan = Plan.of(data, wishes)
    return _narrowed(plan) if ALL_NODES in plan.levels and may_narrow(wishes.options) else plan


def _narrowed(plan: Plan) -> Plan:
    """Leave out those nodes of the level `all` that cannot be better than the rest."""
    every, existing = plan.levels[ALL_NODES], plan.request(plan.cells[0]).kept
    others = [own.candidates for level, own in plan.levels.items() if level != ALL_NODES]
    most = max(cell.p for cell in plan.cells)
    narrowing = Narrowing.of(plan.data, np.concatenate([existing, *others]), most, every.candidates)
    every = replace(every, candidates=narrowing.searched, left_out=every.count - len(narrowing.searched))
    levels = {
        level: replace(own, candidates=narrowing.positions(own.candidates))
        for level, own in {**plan.levels, ALL_NODES: every}.items()
    }
    data = replace(narrowing.problem(plan.data), levels=levels)
    return replace(
        plan, data=data, levels=levels, existing=None if plan.existing is None else narrowing.positions(existing)
    )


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


def _total_failure(results: Mapping[Cell, Result]) -> Exception | None:
    if any(result.status != "failed" for result in results.values()):
        return None
    last = results[max(results)]
    return (InputError if last.refused else RunError)(f"Every cell failed. For {last.cell}: {last.message}")
