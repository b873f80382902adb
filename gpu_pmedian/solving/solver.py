"""Solves and scores one problem, and keeps its costs from one solve to the next."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpu_pmedian.assemble.sites import resolve_sites
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.memory import thread_count
from gpu_pmedian.base.model import Outcome, ProblemData, Progress
from gpu_pmedian.options.resources import Resources
from gpu_pmedian.options.solving import EvaluateOptions, SolveOptions
from gpu_pmedian.solving.infeasible import name_points
from gpu_pmedian.solving.prepared import Prepared, assign, prepare
from gpu_pmedian.solving.request import Request, check
from gpu_pmedian.solving.run import run, stage_seconds, unassigned_warning


class Solver:
    """What both the commands and the Python functions call."""

    def __init__(self, data: ProblemData) -> None:
        self.data = data
        self.prepared: Prepared | None = None
        self._prepared_for: object = None

    def solve(
        self, options: SolveOptions, resources: Resources, progress: Callable[[Progress], None] | None = None
    ) -> Outcome:
        """Choose sites."""
        data, kept = self.data, None
        if options.existing is not None:
            data, kept = resolve_sites(data, options.existing, existing=True)
        p = data.default_p if options.p is None else options.p
        if p is None:
            raise InputError("The number of sites is missing; give it, as in -p 10.")
        request = Request(p, options, kept)
        check(data, request)
        if progress is not None:
            progress(Progress("distances"))
        try:
            return run(self._prepare(data, resources, options.max_cost), request, progress)
        finally:
            if resources.on_cluster:  # a cluster is not held beyond the call
                self.close()

    def evaluate(self, options: EvaluateOptions) -> Outcome:
        """Score given sites."""
        data, chosen = resolve_sites(self.data, options.sites)
        began = time.perf_counter()
        given = assign(data, np.unique(chosen), thread_count(options.threads))
        stranded = (given.slot < 0) & (data.weights > 0)
        if stranded.any():
            raise InputError(
                f"None of the given sites can be reached from {name_points(data, stranded)}. "
                "Add a site that they reach, or set their weight to 0."
            )
        return Outcome(
            data=data,
            best=given,
            method="evaluate",
            seconds=stage_seconds(data, time.perf_counter() - began, 0.0),
            warnings=(*data.warnings, *unassigned_warning(given)),
        )

    def close(self) -> None:
        """Free the costs. The next solve computes them again."""
        prepared, self.prepared = self.prepared, None
        if prepared is not None:
            prepared.close()

    def _prepare(self, data: ProblemData, resources: Resources, max_cost: float | None) -> Prepared:
        """Reuse the costs if they were made for the same candidates and options, else replace them."""
        own = len(self.data.candidates.ids)
        added = b"" if data.candidates.xy is None else data.candidates.xy[own:].tobytes()
        purpose = (resources, max_cost, len(data.candidates.ids), added)
        if self.prepared is not None and self._prepared_for == purpose:
            return replace(self.prepared, data=data, seconds=0.0)
        self.close()
        self.prepared, self._prepared_for = prepare(data, resources, max_cost), purpose
        return self.prepared
