"""One run on prepared costs, for every question: from a request to the methods, and from them to a checked outcome."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from gpu_pmedian.base import clock
from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.base.errors import CheckError, InputError, NoPlanYetError
from gpu_pmedian.base.memory import thread_count
from gpu_pmedian.base.model import Assignment, Outcome, ProblemData, Progress, relative_gap
from gpu_pmedian.goals.catalogue import question_of
from gpu_pmedian.goals.longest import Longest
from gpu_pmedian.methods.covering.cover import CRAMPED
from gpu_pmedian.methods.errors import NoCoverError, RulesClashError
from gpu_pmedian.methods.search.local import first_solution
from gpu_pmedian.methods.stall import FEW_LANES, Stall
from gpu_pmedian.methods.state import Search
from gpu_pmedian.options.questions import FEWEST
from gpu_pmedian.options.resources import Resources
from gpu_pmedian.options.solving import PROVING, SolveOptions
from gpu_pmedian.solving.allocation import Allocation
from gpu_pmedian.solving.allocations import allocation_of, prepare_aside
from gpu_pmedian.solving.checking import check_on_cpu, checked_floor, gap_to_search_for, reported_bound
from gpu_pmedian.solving.clash import Clash, refusal
from gpu_pmedian.solving.coarse import Coarse, merged, thinned
from gpu_pmedian.solving.fewest import ShareError
from gpu_pmedian.solving.guard import Guard, guarded
from gpu_pmedian.solving.hints import hints
from gpu_pmedian.solving.prepared import Prepared
from gpu_pmedian.solving.request import Request, check
from gpu_pmedian.solving.scoring import assign, held_to
from gpu_pmedian.solving.sizing import Sizing

FOR_COARSE, COARSE_WORK, COARSE_GAP = 0.6, 6e9, 1e-3
"""A run on a coarser problem ends at this share of the time, this work or this gap. Coarsening errs by as much."""

FOR_RULES = 0.1
"""Finding any sites that meet the rules may take this share of the time. Rules that need more leave little choice."""

FOR_SIZING = 0.7
"""Finding the fewest sites or the least budget may take this share of the time. The goal's search gets the rest."""

FOR_IDLE = 2.0
"""Dropping the sites that add nothing may take this many seconds even if the time is up."""

FOR_SCALING, SCALING_WORK, SCALING_GAP = 0.3, 3e10, 1e-6
"""The least longest trip sets the scale of a steep transform. Its search ends at this share of the time, this work or
this gap."""

Report = Callable[[Progress], None]


def stage_seconds(data: ProblemData, distances: float, solve: float) -> dict[str, float]:
    """Return the result's `seconds`."""
    seconds = {"read": 0.0, "network": 0.0, **data.seconds, "distances": distances, "solve": solve}
    return {**seconds, "total": sum(seconds.values())}


def unassigned_warning(data: ProblemData, assignment: Assignment, reason: str = Allocation.unassigned) -> list[str]:
    count = int(((assignment.slot < 0) & (data.weights == 0)).sum())
    return [f"{count:,} demand points without weight {reason}."] if count else []


class Run:
    """The steps of one solve. They may settle the request's p and the goal's scale, so those attributes can change."""

    def __init__(self, prepared: Prepared, request: Request, progress: Report | None = None) -> None:
        check(prepared.data, request)
        self.prepared, self.request, self.goal = prepared, request, request.goal(prepared.data)
        self.progress = progress or (lambda _: None)
        self._options, self._allowed = request.options, request.allowed(prepared.data)
        self._began, self._on_costs = time.perf_counter(), prepared.seconds
        self._deadline = clock.now() + request.options.time_limit
        self._threads = thread_count(prepared.resources.threads)
        self._allocation = allocation_of(self.goal, request, self._threads)
        self.asked = request  # as it was before any step settled something
        self._sizing: Sizing | None = None
        self._warnings: list[str] = []
        self.radius: Floats | None = None  # [lanes] of the latest bound, from which the next step starts
        self.work = 0.0  # of the goal's search
        self._floor = 0.0  # a bound that the coarse run has proven
        self._early: Ints | None = None  # a plan from the steps before the goal's search, among the allowed candidates
        self._search: Search | None = None
        self._ending = "end"

    @property
    def seconds_left(self) -> float:
        return max(0.0, self._deadline - clock.now())

    def outcome(self) -> Outcome:
        """Solve. If Ctrl-C or an error ends the work once there is a plan, the outcome has that plan and says so."""
        with guarded() as guard:
            try:
                return guard.mark(self._steps(guard))
            finally:
                # A search reports to this run. That circle would keep the costs in memory after they are closed.
                self._search = self._sizing = None
                self._allocation = allocation_of(self.goal, self.request, self._threads)

    def _steps(self, guard: Guard) -> Outcome:
        guard.attempt(self._solve)
        search = self._search if self._search is not None and self._search.has_plan else None
        if search is None and self._early is None and self._sizing is not None and self._sizing.sites is not None:
            guard.complete(partial(self._take_sized, self._sizing))
            search = self._search if self._search is not None and self._search.has_plan else None
        has_none = search is None and self._early is None
        if guard.stop is not None and (has_none or isinstance(guard.stop, InputError)):
            raise guard.stop
        trusted = self._is_trusted(guard, search)
        if search is not None and self.request.drops_idle and guard.stop is None:
            guard.attempt(lambda: self._allocation.drop_idle(search, max(self.seconds_left, FOR_IDLE)))
        if search is not None and self._shortens and guard.stop is None:
            guard.attempt(lambda: self._shorten(search))
        outcome = guard.complete(lambda: self._checked(search, trusted))
        if outcome is None:
            assert guard.stop is not None
            raise guard.stop
        return outcome

    def _take_sized(self, sizing: Sizing) -> None:
        """Make the smallest plan the run's own, since the goal's search has none."""
        assert sizing.sites is not None
        self.request = sizing.settled(sizing.sites)
        self._allocation = allocation_of(self.goal, self.request, self._threads)
        if self.request.capacities is None:
            self._search, self._early = None, self._start
            return
        task = self._allocation.task(self.prepared)
        self._search = self.goal.new_search(task, self.prepared.lanes.access, self._options, None)
        sizing.hand_over(self._search)

    def _solve(self) -> None:
        try:
            self._check_rules()
            if self.radius is None:
                self._solve_coarsely(merged)
            if self._options.seeks_least:
                self._find_size()
            if self._needs_thinning:
                self._solve_coarsely(thinned)
            self._scale_transform()
            self._search_goal()
        except (NoCoverError, RulesClashError, ShareError) as error:
            raise refusal(self.prepared, self.request, error, self.seconds_left) from None

    def _check_rules(self) -> None:
        """Raise `RulesClashError` if the rules allow no sites at all. The methods take for granted that they do."""
        try:
            if self.request.site_rules:
                self.request.any_plan(self.prepared.data, FOR_RULES * self.seconds_left)
        except NoPlanYetError as error:
            advice = Clash(self.prepared, self.request).advice() if self.request.advise else ""
            raise NoPlanYetError(f"{error}{advice}") from None

    def _solve_coarsely(self, coarsen: Callable[[Prepared, Request], Coarse | None]) -> None:
        """If the problem is very large, take sites, radii and perhaps a bound from a run on a coarser form of it."""
        prepared, request = self.prepared, self.request
        has_choice = request.p != len(request.kept)
        coarse = coarsen(prepared, request) if has_choice and self._options.method == "auto" else None
        if coarse is None:
            return
        self.progress(Progress("solving coarsely"))
        options = replace(self._within(FOR_COARSE), gap=max(self._options.gap / 2, COARSE_GAP))
        options = options if self._sizing is None else options.of_size()
        work = min(COARSE_WORK if request.capacities is None else COARSE_WORK / 2, request.work_limit)
        rough = replace(coarse.request, options=options, work_limit=work, shorten=False, advise=False)
        resources = prepared.resources
        if resources.on_cluster:
            resources = Resources(backend="cpu", threads=resources.threads, memory=resources.memory)
        try:
            with prepare_aside(coarse.data, rough, resources) as small:
                small.keep_little()
                outcome = (run := Run(small, rough)).outcome()
        except (InputError, NoPlanYetError):  # The run on the whole problem explains what is wrong, if anything is.
            return
        work = request.work_limit - run.work
        self.request = replace(request, start=coarse.sites(outcome.best.sites), work_limit=max(work, 1))
        self._floor = max(self._floor, coarse.bound(self.goal, outcome.lower_bound or 0.0))
        if run.radius is not None and small.transform == prepared.transform:
            self.radius = coarse.radius(run.radius, small.lanes, prepared.lanes)
        if outcome.interrupted or outcome.error is not None:
            if request.capacities is None and not self._options.seeks_least:
                Search(prepared.task(self.goal, request), report=self._note_early).offer(self._start)
            raise outcome.error or KeyboardInterrupt

    def _find_size(self) -> None:
        """Find the fewest sites or the least budget, and make the request one for that size."""
        self._sizing = sizing = Sizing(self.prepared, self.request, FOR_SIZING * self.seconds_left, self.progress)
        search, work = sizing.clock, self.request.work_limit
        search.radius, search.work_limit = self.radius, FOR_SIZING * work
        sizing.run()
        if not sizing.proven:
            self._note_ending(search, sizing.what)
            self._warnings += search.warnings
        assert sizing.sites is not None
        self.radius, self.request = search.radius, replace(sizing.settled(sizing.sites), work_limit=work - search.work)

    def _scale_transform(self) -> None:
        """Tiles hold only a part of a steep transform. If trips span more, the least longest trip shows which."""
        prepared, goal, request = self.prepared, self.goal, self.request
        max_cost = math.inf if self._options.max_cost is None else self._options.max_cost
        if goal.holds(min(prepared.lanes.source.cost_bound + float(prepared.lanes.access.max()), max_cost)):
            return
        longest, task = Longest(goal.data), prepared.task(goal, request)
        trial = Search(task, self._options.gap, self.seconds_left, self._options.seed, self._note_early)
        if 0 < trial.task.p < len(self._allowed):
            trial.offer(self._start)
            with trial.cut_off():
                if self.radius is None or trial.sites is None:
                    first_solution(trial)
            sites = np.union1d(self._allowed[trial.best], request.kept)
            if goal.holds(assign(longest, sites, self._threads).objective):
                return
        del task, trial  # their costs are freed before the plain ones are computed
        options = replace(self._within(FOR_SCALING), gap=SCALING_GAP)
        search = longest.new_search(prepared.task(longest, request), prepared.lanes.access, options, self._note_early)
        search.work_limit = SCALING_WORK
        with search.cut_off():
            longest.solve(search, options, self._start)
        self.goal, self.request = goal.around(search.objective), replace(request, start=self._allowed[search.best])
        self.radius = None

    def _search_goal(self) -> None:
        goal, prepared = self.goal, self.prepared
        self._allocation = allocation = allocation_of(goal, self.request, self._threads)
        start, task = allocation.start(prepared, self.seconds_left), allocation.task(prepared)
        options = self._within(allocation.for_the_goal if self._shortens else 1.0)
        options = replace(options, gap=gap_to_search_for(prepared, options.gap))
        self._search = search = goal.new_search(task, prepared.lanes.access, options, self._report)
        search.work_limit, search.radius = self.request.work_limit, self.radius
        if self._sizing is not None:
            self._sizing.hand_over(search)
        sudden = not goal.task_is_sum or len(task.weight) <= FEW_LANES
        search.stall = Stall(self._standing, goal.is_close, sudden) if self.request.may_stall else None
        with search.cut_off():
            goal.solve(search, options, start)
        allocation.require_plan(search)
        self.radius, self.work = search.radius, search.work
        if not search.proven:
            self._note_ending(search, "the search")
        elif self._ending == "end":
            self._ending = "gap"

    def _shorten(self, search: Search) -> None:
        with clock.cut_off(self.seconds_left):
            self._allocation.shorten(self.prepared, search, self.seconds_left)

    def _note_early(self, search: Search) -> None:
        if search.has_plan:
            self._early = search.best

    def _note_ending(self, search: Search, what: str) -> None:
        """Record why a search ended without its proof. The time limit counts before a stall."""
        if search.stalled:
            self._ending = "stall" if self._ending == "end" else self._ending
            self._warnings.append(
                f"{what.capitalize()} ended by itself, since it is close and more time was unlikely to change the plan "
                f"or finish the proof; give --time-limit {2 * self._options.time_limit:g} to go on."
            )
        elif search.seconds_left == 0:
            self._ending = "memory" if CRAMPED in search.warnings else "time"
            limit = self._options.time_limit
            self._warnings.append(f"The time limit of {limit:g} s ended {what}; raise --time-limit to go on.")

    @property
    def _needs_thinning(self) -> bool:
        """Whether neither an earlier step nor the goal's method does what a run on thinned candidates would."""
        if self.request.capacities is not None:
            return self.request.start is None
        return self.radius is None and not self.goal.thins_candidates

    @property
    def _start(self) -> Ints:
        return self.request.start_among(self._allowed)

    @property
    def _shortens(self) -> bool:
        return self.goal.has_ties and self._options.method == "auto" and self.request.shorten

    def _within(self, share: float) -> SolveOptions:
        return replace(self._options, time_limit=share * self.seconds_left)

    def _standing(self) -> tuple[float, float]:
        """Return the objective and the bound of the goal's search so far."""
        search = self._search
        if search is None or not search.has_plan:
            return math.inf, 0.0
        return self.goal.from_task(search.objective), max(self.goal.from_task(search.bound or 0.0), self._floor)

    def _report(self, search: Search) -> None:
        if not search.has_plan:
            self.progress(Progress(search.stage))
            return
        objective, bound = self._standing()
        gap = None if search.bound is None and not self._floor else relative_gap(objective, bound)
        mean = objective / float(search.task.weight.sum()) if self.goal.is_plain_mean else None
        self.progress(Progress(search.stage, mean, gap, objective))

    def _is_trusted(self, guard: Guard, search: Search | None) -> bool:
        """Return whether the bounds count. A GPU's do only if it still works, and the CPU confirms its costs."""
        if self.prepared.backend == "cpu":
            return True
        if search is not None and not isinstance(guard.stop, Exception):
            guard.complete(lambda: check_on_cpu(self.prepared, search, self._allocation.sites(search.best)))
        return not isinstance(guard.stop, Exception)

    def _sized(self, best: Assignment, trusted: bool) -> tuple[Request, int | None]:
        """Return the request as the plan settles it, having checked its rules, and any bound on the fewest sites."""
        request, sizing = (
            self.request if self._sizing is None else self._sizing.settled(best.sites, trusted),
            self._sizing,
        )
        if request.site_rules and not request.rules(self.goal).allows(best.sites):
            raise CheckError(
                "The plan breaks a rule when checked. No result is given; please report this with the input."
            )
        if sizing is None or self._options.p != FEWEST:
            return request, None
        return request, int(sizing.least) if trusted else len(request.kept)

    def _checked(self, search: Search | None, trusted: bool) -> Outcome:
        """Score the plan afresh on the CPU, and hold the search's claims against that."""
        prepared, goal, request, options = self.prepared, self.goal, self.request, self._options
        data, bound = prepared.data, 0.0
        if search is None:
            assert self._early is not None
            best = assign(goal, self._allocation.sites(self._early), self._threads)
        else:
            best = self._allocation.assignment(prepared, search)
            if trusted and options.method in PROVING:
                bound = max(reported_bound(prepared, goal, search, best), checked_floor(self._floor, best.objective))
        best = held_to(options.max_cost, goal, best)
        warnings = [*data.warnings, *(self._search.warnings if self._search else ()), *self._warnings]
        warnings += unassigned_warning(data, best, self._allocation.unassigned)
        any_count = request.p is None and options.p != FEWEST
        if (
            goal.leaves_out
            and any_count
            and goal.opening is not None
            and best.objective > data.weights.sum()
            and not len(request.today)
        ):
            warnings.append("No site covers as much as it costs to open. This is the one that loses least.")
        warnings += hints(goal, request, best) if request.advise else []
        request, least = self._sized(best, trusted)
        solving = time.perf_counter() - self._began - (prepared.seconds - self._on_costs)
        return Outcome(
            data=data,
            question=question_of(options),
            best=best,
            lower_bound=min(bound, best.objective) if options.method in PROVING else None,
            method=options.method,
            backend=prepared.backend,
            seed=options.seed,
            seconds=stage_seconds(data, prepared.seconds, solving),
            warnings=tuple(warnings),
            max_cost=options.max_cost,
            close=options.close,
            opening=request.opening,
            rules=request.site_rules,
            any_count=any_count,
            capacities=request.capacities,
            share=options.share,
            p_lower_bound=least,
            ending=self._ending,
        )
