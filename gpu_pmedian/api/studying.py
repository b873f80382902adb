"""The public `study`."""

import logging
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from gpu_pmedian.api.problem import Problem
from gpu_pmedian.api.signatures import takes
from gpu_pmedian.api.spelling import for_python
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.model import ProblemData, Progress
from gpu_pmedian.options.inputs import RoadInput
from gpu_pmedian.options.resources import Resources
from gpu_pmedian.options.roads import RoadOptions
from gpu_pmedian.options.solving import StudyOptions
from gpu_pmedian.studies import files
from gpu_pmedian.studies.analysis import with_level_names
from gpu_pmedian.studies.conduct import check_out, conduct, make_plan
from gpu_pmedian.studies.plan import Wishes


@dataclass(frozen=True)
class _Study(RoadOptions, Resources, StudyOptions):
    problem: Any
    demand: Any = None
    _: KW_ONLY
    progress: Callable[[Progress], None] | None = None


@takes(_Study, road_options=RoadOptions)
def study(call: _Study) -> pd.DataFrame:
    """Solve every level x p x method, and return a row for each.

    `study(roads, demand, ...)` compares road levels, and takes the options of `Problem.from_roads`.
    `study(problem, ...)` varies only p and the method. The other arguments are the command's options; `settings`
    has keys such as `"anneal.iterations"`. With `out`, cells are saved as they finish, a later call resumes, and
    the tables, figures and report are written. The frame's `attrs` hold `conclusions` and `warnings`.
    Ctrl-C returns the cells that have finished.
    """
    wishes = Wishes.of(call.only(StudyOptions))
    folder = None if call.out is None else Path(call.out).expanduser()
    if folder is not None:
        check_out(folder, [])
    plan = make_plan(_subject(call), wishes, call.only(Resources))
    ending = conduct(plan, call.only(Resources), folder, call.progress or (lambda _: None))
    findings = ending.findings
    if folder is not None:
        files.save(findings, folder)
    if ending.error is not None:
        raise ending.error
    for warning in findings.warnings[len(plan.data.warnings) :]:
        logging.getLogger("gpu_pmedian").warning(warning)
    results = with_level_names(findings.results)
    results.attrs.update(
        conclusions=list(map(for_python, findings.conclusions)), warnings=list(map(for_python, findings.warnings))
    )
    return results


def _subject(call: _Study) -> ProblemData | RoadInput:
    if not isinstance(call.problem, Problem):
        if call.demand is None:
            raise InputError("study() takes a Problem, or roads and demand; the demand is missing.")
        return call.only(RoadInput, roads=call.problem)
    if extra := [*call.only(RoadOptions).changed(), *["demand"] * (call.demand is not None)]:
        raise InputError(f"study() has no argument {extra[0]!r} for a ready Problem; leave it out.")
    call.problem._solver.close()  # the study computes its own costs, and both may not fit
    return call.problem._data
