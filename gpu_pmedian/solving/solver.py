"""Solves and scores one problem, and keeps its costs from one solve to the next."""

from __future__ import annotations

from dataclasses import replace

from gpu_pmedian.backends.startup import start_compiling, start_cuda
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.memory import thread_count
from gpu_pmedian.base.model import Outcome, ProblemData, Progress
from gpu_pmedian.costs.network import NetworkSource
from gpu_pmedian.options.resources import Resources
from gpu_pmedian.options.solving import EvaluateOptions, SolveOptions
from gpu_pmedian.solving.allocations import allocation_of
from gpu_pmedian.solving.asking import ask, ask_curve, ask_score
from gpu_pmedian.solving.given import score, with_today
from gpu_pmedian.solving.guard import guarded
from gpu_pmedian.solving.narrowing import Narrowing, may_narrow
from gpu_pmedian.solving.prepared import Prepared, prepare
from gpu_pmedian.solving.request import Request
from gpu_pmedian.solving.run import Report, Run


class Solver:
    """The commands and the Python functions call it through `defending.solver`.

    Two things are kept between solves: the costs, and the narrowing of the candidates. Each has a key that holds all
    that it depends on. A key that said too little would give a proof about another problem.
    """

    def __init__(self, data: ProblemData) -> None:
        self.data = data
        self.prepared: Prepared | None = None
        self._prepared_key: object = None
        self._narrowed: tuple[object, Narrowing] | None = None

    def solve(self, options: SolveOptions, resources: Resources, progress: Report | None = None) -> Outcome:
        """Choose sites."""
        start_compiling(resources, roads=False)
        if self.prepared is None:
            start_cuda(resources, roads=isinstance(self.data.source, NetworkSource))
        whole, request = (ask_curve if options.curve_flag else ask)(self.data, options)
        if progress is not None:
            progress(Progress("distances"))
        data, key = whole, self._candidates_key(whole)
        may = whole.every_node and request.capacities is None and may_narrow(options)
        narrowing = self._narrow(whole, request, key) if may else None
        if narrowing is not None:
            data, key = narrowing.problem(whole), (key, narrowing.columns.tobytes())
            request = replace(request, existing=narrowing.positions(request.kept))
        with guarded() as guard:
            keeps_costs = False
            try:
                prepared = self._prepare(data, request, resources, key)
                outcome = self._run(_run_for(prepared, request, options, progress))
                keeps_costs = not (outcome.interrupted or outcome.error or outcome.ending == "memory")
            except InputError:
                keeps_costs = True
                raise
            finally:
                # Work that was cut short may have left the costs half changed. A cluster is never held beyond the call.
                if not keeps_costs or resources.on_cluster:
                    guard.complete(self.close)
            outcome = with_today(outcome, request, resources.threads, guard)
            return guard.mark(outcome if narrowing is None else narrowing.widen(whole, outcome))

    def evaluate(self, options: EvaluateOptions) -> Outcome:
        """Score given sites."""
        return score(*ask_score(self.data, options), options.threads)

    def close(self) -> None:
        """Free the costs. The next solve computes them again."""
        prepared, self.prepared = self.prepared, None
        if prepared is not None:
            prepared.close()

    def _run(self, run: Run) -> Outcome:
        """Do the work for which the costs must be open."""
        return run.outcome()

    def _candidates_key(self, data: ProblemData) -> object:
        """Return what tells apart the problems that differ by the sites that were added to the candidates.

        Coordinates would not do: a bridge and the street under it can have a node each at the same place.
        """
        if data.source is self.data.source:
            return None
        return object() if data.candidates_key is None else data.candidates_key  # a new object equals no other key

    def _narrow(self, data: ProblemData, request: Request, candidates: object) -> Narrowing:
        """Reuse the last narrowing where it is the one that would be made again."""
        assert request.p is not None
        known, key = self._narrowed, (candidates, request.kept.tobytes())
        if known is not None and known[0] == key and known[1].serves(request.p):
            return replace(known[1], seconds=0.0)
        self._narrowed = key, Narrowing.of(data, request.kept, request.p)
        return self._narrowed[1]

    def _prepare(self, data: ProblemData, request: Request, resources: Resources, candidates: object) -> Prepared:
        """Reuse the costs if they were made for the same candidates, lanes and options. Otherwise replace them."""
        goal, max_cost = request.goal(data), request.options.max_cost
        allocation = allocation_of(goal, request, thread_count(resources.threads))
        allocation.check()
        apart = allocation.apart
        key = candidates, None if apart is None else apart.tobytes(), resources, max_cost, goal.transform(max_cost)
        if self.prepared is not None and self._prepared_key == key:
            self.prepared.data, self.prepared.seconds = data, 0.0
            return self.prepared
        self.close()
        self.prepared, self._prepared_key = prepare(goal, resources, max_cost, apart), key
        return self.prepared


def _run_for(prepared: Prepared, request: Request, options: SolveOptions, progress: Report | None) -> Run:
    if not options.curve_flag:
        return Run(prepared, request, progress)
    from gpu_pmedian.solving.curve.run import CurveRun

    return CurveRun(prepared, request, options, progress)
