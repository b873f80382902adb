"""Finds a whole curve as one piece of work. The values take turns, each of which is a `Run` of limited work."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from functools import cached_property, partial

from gpu_pmedian.base.arrays import Ints
from gpu_pmedian.base.errors import InputError, NoPlanYetError, NoSolutionError
from gpu_pmedian.base.model import Curve, Outcome, Progress
from gpu_pmedian.methods.auto import together
from gpu_pmedian.methods.covering.series import CoverSeries
from gpu_pmedian.options.solving import SolveOptions
from gpu_pmedian.solving.allocations import allocation_of
from gpu_pmedian.solving.curve.batch import Batch, Together, batch_around
from gpu_pmedian.solving.curve.points import Point, borrowed_radius, points_of
from gpu_pmedian.solving.curve.sharing import Neighbours, lift_bounds, lower_objectives, scored
from gpu_pmedian.solving.guard import Guard, guarded
from gpu_pmedian.solving.prepared import Prepared
from gpu_pmedian.solving.request import Request
from gpu_pmedian.solving.run import Report, Run, stage_seconds

FIRST_WORK, MORE_WORK, MOST_TURNS = 3e9, 4, 5
"""A value's first turn has `FIRST_WORK`, which is a few seconds, and each later one `MORE_WORK` times as much. A turn
begins its tree anew, so turns must grow quickly. The one after `MOST_TURNS` has no limit."""

FOR_FIRST_PLANS = 0.3
"""While other values have no plan, a turn takes at most this share of the time that is left."""

FOR_SHORTENING = 0.05
"""Where plans tie, this share of the time is kept for shortening the trips of the result's own plan."""


class CurveRun(Run):
    """Once it has an outcome, it stands for the run of the largest value that has a plan."""

    def __init__(self, prepared: Prepared, request: Request, options: SolveOptions, progress: Report | None) -> None:
        super().__init__(prepared, request, progress)
        self._flag, self._points = options.curve_flag, points_of(prepared.data, request, options)
        self._latest: Outcome | None = None  # of any value's run
        self._outcome_of_top: Outcome | None = None
        self._has_stalled = False
        # An upper limit or an opening cost can make a further site a burden. A larger budget never is one.
        has_burden = request.opening is not None or request.rules(self.goal).is_capped
        self._only_improves = self._flag == "--budget" or not has_burden

    def outcome(self) -> Outcome:
        """Solve every value. Ctrl-C, an error or the time limit keeps the curve as it stands."""
        with guarded() as guard:
            reserve = FOR_SHORTENING * self.seconds_left if self._shortens else 0.0
            while guard.stop is None and (at := self._next()) is not None:
                if self.seconds_left <= reserve and self._latest is not None:
                    break
                guard.attempt(partial(self._take_turn, at, max(0.0, self.seconds_left - reserve), guard))
            top = self._top()
            if top is None or isinstance(guard.stop, InputError):
                raise guard.stop or self._refusal()
            guard.complete(self._put_in_order)
            top = self._top() or top
            if guard.stop is None and self._shortens and self.seconds_left and top.allocation is None:
                guard.attempt(partial(self._shorten_top, top, guard))
            outcome = guard.complete(partial(self._result, top))
            if outcome is None:
                assert guard.stop is not None
                raise guard.stop
            return guard.mark(outcome)

    def _next(self) -> int | None:
        """Return the point whose turn it is. The largest value comes first, and then those without a plan.

        After that the widest gap comes first, but it counts half as much with each turn that has not closed it. A value
        whose turn has found no plan may have none, so it waits until the others have had as many turns.
        """
        points = [(at, point) for at, point in enumerate(self._points) if point.is_open]
        if not points:
            return None
        if self._latest is None and not points[-1][1].turns:
            return points[-1][0]
        lacking = [(point.turns, at) for at, point in points if point.sites is None]
        planned = [(at, point) for at, point in points if point.sites is not None]
        if lacking and all(min(lacking)[0] <= point.turns for _, point in planned):
            return min(lacking)[1]
        return max(planned, key=lambda own: self._width(own[1]) / 2 ** own[1].turns)[0]

    def _width(self, point: Point) -> float:
        """Where people are left out, a gap is a number of them, since a share of very few would mislead."""
        return point.objective - point.bound if self.goal.leaves_out else point.gap

    @property
    def _shares(self) -> bool:
        """Whether the values differ in their number of sites alone, so that plans and radii carry over."""
        return self._options.method == "auto" and self._flag != "--budget" and self.request.capacities is None

    @cached_property
    def _method_for_several(self) -> Together | None:
        """The method that gives several values their first turn at once, if the goal has one."""
        goal, top = self.goal, self._top()
        if top is None or not self._shares or not goal.task_is_sum:
            return None
        if not goal.thins_candidates:
            return together
        return CoverSeries().together if CoverSeries.suits(self.prepared.task(goal, top.request)) else None

    def _take_turn(self, at: int, seconds: float, guard: Guard) -> None:
        point, kept_back = self._points[at], self.seconds_left - seconds
        if self._latest is None:
            self._turn(at, seconds, guard)
            method = self._method_for_several if self._latest is not None and guard.stop is None else None
            if method not in (None, together) and point.is_open:  # The whole covering problem bounds it far sooner.
                self._turn_together([at], max(0.0, self.seconds_left - kept_back), guard)
        elif (method := self._method_for_several) and (members := batch_around(self._points, at, method is together)):
            self._turn_together(members, seconds, guard)
        else:
            self._turn(at, seconds, guard)

    def _turn_together(self, members: list[int], seconds: float, guard: Guard) -> None:
        method = self._method_for_several
        assert method is not None
        batch = Batch(self.prepared, self.goal, self._points, members, self._report_on)
        guard.attempt(partial(batch.solve, method, seconds, FIRST_WORK if method is together else math.inf))
        if not isinstance(guard.stop, Exception):  # After an error, a GPU's bounds could not be checked.
            guard.complete(batch.record)
        if guard.stop is None:
            guard.attempt(batch.share_bound)
            if self._only_improves:
                lift_bounds(self._points)

    def _turn(self, at: int, seconds: float, guard: Guard) -> None:
        point, is_auto = self._points[at], self._options.method == "auto"
        others = [own for own in self._points if own.is_open and own is not point]
        work = FIRST_WORK * MORE_WORK**point.turns if others and is_auto and point.turns < MOST_TURNS else math.inf
        seconds *= FOR_FIRST_PLANS if is_auto and any(own.sites is None for own in others) else 1
        point.turns += 1
        # With capacities a plan cannot be taken up again for shortening, so the largest value does that in its turns.
        shorten = point is self._points[-1] and self.request.capacities is not None
        run = self._run_of(
            point, seconds, work_limit=work, shorten=shorten, start=self._start_of(at) if is_auto else None
        )
        run.radius = borrowed_radius(self._points, at)
        try:
            self._check_allocation(run)
            outcome = run.outcome()
        except NoSolutionError as error:
            self._refuse(at, error)
            return
        except NoPlanYetError:
            point.has_ended = math.isinf(work) and not others and run.seconds_left > 0
            if self.seconds_left == 0 and self._latest is None:
                raise
            return
        self._record(point, run, outcome, guard)
        point.has_ended = outcome.ending != "time" and (outcome.ending != "end" or math.isinf(work))
        point.has_ended |= not is_auto
        if guard.stop is None and self._shares:
            neighbours = Neighbours(self.prepared, run.goal, self._points, at)
            if run.radius is not None and run.goal.task_is_sum:
                neighbours.share_bound(run.radius)
            neighbours.share_plan(self.seconds_left)
        if is_auto:
            self._put_in_order()

    def _run_of(self, point: Point, seconds: float, **changes: object) -> Run:
        options = replace(point.request.options, time_limit=seconds)
        request = replace(point.request, options=options, **changes)  # type: ignore[arg-type]
        return Run(self.prepared, request, partial(self._report_on, point))

    def _start_of(self, at: int) -> Ints | None:
        """Return the point's own sites, or else those of the nearest value that has some."""
        planned = [(abs(other - at), other) for other, point in enumerate(self._points) if point.sites is not None]
        return self._points[min(planned)[1]].sites if planned else None

    def _check_allocation(self, run: Run) -> None:
        try:
            allocation_of(run.goal, run.request, self._threads).check()
        except InputError as error:
            raise NoSolutionError(str(error)) from None

    def _refuse(self, at: int, error: InputError) -> None:
        """Where a larger value can do all that a smaller one can, the smaller ones have no solution either."""
        for point in self._points[0 if self._only_improves else at : at + 1]:
            if point.sites is None:
                point.refusal = point.refusal or error

    def _record(self, point: Point, run: Run, outcome: Outcome, guard: Guard) -> None:
        # A turn's own limits are not the user's, so its warnings about them are dropped.
        self._latest = replace(outcome, warnings=tuple(own for own in outcome.warnings if own not in run._warnings))
        self._has_stalled |= outcome.ending == "stall"
        is_best = point.take(outcome.best)
        point.prove(outcome.lower_bound or 0.0)
        point.radius = run.radius if self._has_our_costs(run) else None
        if point is self._top() and is_best:
            self._outcome_of_top = self._latest
        guard.adopt(outcome)

    def _has_our_costs(self, run: Run) -> bool:
        """A steep goal may have been given tiles of another scale, for which other radii hold."""
        return run.goal.transform(self._options.max_cost) == self.goal.transform(self._options.max_cost)

    def _put_in_order(self) -> None:
        """Make sure that more is never shown as worse, unless a rule makes it so."""
        if self._only_improves:
            lift_bounds(self._points)
        lower_objectives(self.goal, self._points, self._threads)

    def _shorten_top(self, top: Point, guard: Guard) -> None:
        run = self._run_of(top, self.seconds_left, work_limit=1, start=top.sites)
        run.radius = top.radius
        outcome = run.outcome()
        if outcome.best.objective <= top.objective:
            top.objective = math.inf
            self._record(top, run, outcome, guard)
        guard.adopt(outcome)

    def _top(self) -> Point | None:
        return next((point for point in reversed(self._points) if point.sites is not None), None)

    def _refusal(self) -> Exception:
        """Return why no value has a plan. The largest one is run once more, for the advice that the turns leave out."""
        usable = [point for point in self._points if point.refusal is None or point.turns]
        if any(point.refusal is None for point in usable):
            return NoPlanYetError("No plan was found for any value, though there may be one. Raise --time-limit.")
        try:
            self._run_of(usable[-1], self.seconds_left, advise=True).outcome()
        except InputError as error:
            return error
        except NoPlanYetError:
            pass
        return usable[-1].refusal or InputError("No value has a solution.")

    def _result(self, top: Point) -> Outcome:
        assert self._latest is not None and top.sites is not None
        outcome, curve = self._outcome_of_top, Curve(self._flag, tuple(point.result() for point in self._points))
        if outcome is None or outcome.best.sites is not top.sites:
            best = top.allocation or next(scored(self.goal, [(top, top.sites)], self._threads))
            outcome = replace(self._latest, best=best, warnings=self.prepared.data.warnings)
        self.request = self.asked = replace(top.request, advise=True)
        still_open = sum(point.is_open for point in self._points)
        ending, warnings = self._ending_with(still_open)
        solving = time.perf_counter() - self._began - (self.prepared.seconds - self._on_costs)
        return replace(
            outcome,
            curve=curve,
            lower_bound=top.result().lower_bound,
            rules=top.request.site_rules,
            seconds=stage_seconds(outcome.data, self.prepared.seconds, solving),
            warnings=(*outcome.warnings, *warnings),
            ending=ending,
        )

    def _ending_with(self, still_open: int) -> tuple[str, list[str]]:
        limit, count = self._options.time_limit, len(self._points)
        if still_open and self.seconds_left <= FOR_SHORTENING * limit:
            return "time", [
                f"The time limit of {limit:g} s ended the search with {still_open:,} of the {count:,} values still "
                "open; raise --time-limit to go on."
            ]
        if self._has_stalled:
            return "stall", [
                "The search for some values ended by itself, since it is close and more time was unlikely to change "
                f"the plan or finish the proof; give --time-limit {2 * limit:g} to go on."
            ]
        return "gap" if self._options.method == "auto" and not still_open else "end", []

    def _report_on(self, point: Point, now: Progress) -> None:
        done = sum(not own.is_open for own in self._points)
        stage = f"{done:,} of {len(self._points):,} values done, {self._flag} {point.value:,.15g}: {now.stage}"
        self.progress(replace(now, stage=stage, has_plan=now.has_plan or self._latest is not None))
