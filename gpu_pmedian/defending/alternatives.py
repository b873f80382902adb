"""The next-best plans, in order.

Single moves give the first list. The plans that have not been looked at are then split into parts, and each part is
searched until its bound passes the last of the list. A rank is proven when no part's bound lies below it.
"""

from __future__ import annotations

import heapq
import itertools
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from gpu_pmedian.base import clock
from gpu_pmedian.base.arrays import LANES, Ints, tile_bytes
from gpu_pmedian.base.errors import CheckError, RunError
from gpu_pmedian.base.model import OPTIMAL_GAP, Alternative, Assignment, Outcome, Progress
from gpu_pmedian.defending.aside import is_in_good_order, with_time
from gpu_pmedian.defending.moves import Moves
from gpu_pmedian.defending.parts import Capped, Part, Plan
from gpu_pmedian.methods.errors import NoCoverError, RulesClashError
from gpu_pmedian.methods.median.bound import MedianBounding
from gpu_pmedian.methods.state import Search, Task
from gpu_pmedian.solving.checking import reported_bound
from gpu_pmedian.solving.fewest import most_left_out
from gpu_pmedian.solving.guard import guarded
from gpu_pmedian.solving.idle import without_idle
from gpu_pmedian.solving.run import Run
from gpu_pmedian.solving.scoring import assign, held_to

TIE = 1e-10
"""Objectives within this share of each other count as equal. The tiles' rounding applies if it is more."""

FEW_CANDIDATES = 100
MOST_ROUNDS = 30
"""With more than `FEW_CANDIDATES`, at most this many rounds of the bound rule candidates out for all parts at once."""


def with_alternatives(outcome: Outcome, run: Run) -> Outcome:
    """Add the alternatives. A better plan than the outcome's, which its gap allowed, takes its place."""
    outcome, began = replace(outcome, alternatives=()), time.perf_counter()
    if not is_in_good_order(outcome):
        return outcome
    ranking = _Ranking(outcome, run)

    def rank() -> None:
        with clock.cut_off(run.seconds_left):
            ranking.run(run.progress)

    def ranked() -> Outcome:
        best = ranking.best()
        return replace(
            with_time(outcome, time.perf_counter() - began),
            best=best,
            lower_bound=min(outcome.lower_bound or 0.0, best.objective),
            alternatives=ranking.alternatives(),
            warnings=(*outcome.warnings, *ranking.warnings()),
        )

    with guarded() as guard:
        guard.attempt(rank)
        return guard.mark(guard.complete(ranked) or outcome)


@dataclass(order=True)
class _Waiting:
    bound: float  # no plan of the part is better
    turn: int
    part: Part = field(compare=False)
    best: Plan | None = field(default=None, compare=False)  # once it has been searched


class _Ranking:
    """At any moment, every plan is in `_found`, or in a part that waits, or is no better than `_floor`."""

    def __init__(self, outcome: Outcome, run: Run) -> None:
        prepared, request = run.prepared, run.request
        self._outcome, self._run, self._prepared, self._goal = outcome, run, prepared, run.goal
        self._request = request if outcome.any_count else replace(request, p=len(outcome.best.sites))
        self._options, self._kept, self._wanted = request.options, request.kept, request.options.alternatives or 0
        self._tie = TIE if prepared.transform is None else max(TIE, prepared.source.rounding)
        self._plan, self._turns = self._as_plan(outcome.best.sites), itertools.count(1)
        self._found = {self._plan: outcome.best.objective}
        self._waiting = [_Waiting(outcome.lower_bound or 0.0, 0, Part(), self._plan)]
        self._floor = math.inf
        self._columns = request.allowed(prepared.data)
        self._usable = np.setdiff1d(self._columns, self._kept)
        self._worst = math.inf if outcome.share is None else most_left_out(run.goal, outcome.share)  # of the standard
        self._padded: set[Plan] = set()  # the plans found that have a site which adds nothing, and are not listed

    def run(self, progress: Callable[[Progress], None]) -> None:
        progress(Progress("alternatives"))
        self._try_moves()
        if not self._is_open:
            return
        self._whole = self._prepared.task(self._goal, self._request)
        self._rule_out_candidates()
        while self._is_open:
            proven = sum(own.proven for own in self.alternatives())
            progress(Progress(f"alternatives: {proven:,} of {self._wanted:,} proven"))
            first = self._waiting[0]
            if first.best is None:
                self._search(first.part, first.bound)
            elif first.best in self._padded or first.best in self._listed():
                parts = first.part.without(first.best, self._outcome.any_count)
                # Under a sum, a site that adds nothing to some sites adds nothing to more of them either.
                useful = (part for part in parts if not (self._goal.task_is_sum and self._is_padded(part.forced)))
                self._replace_first([_Waiting(first.bound, next(self._turns), part) for part in useful])
            else:
                self._give_up(first.bound)

    def best(self) -> Assignment:
        plan = self._listed()[0]
        return self._outcome.best if plan == self._plan else self._held(self._assign(plan))

    def alternatives(self) -> tuple[Alternative, ...]:
        best, *others = self._listed()
        return tuple(
            Alternative(self._sites(plan), max(self._found[plan], self._found[best]), self._clears(self._found[plan]))
            for plan in others
        )

    def warnings(self) -> list[str]:
        count, settled = len(self._listed()) - 1, self._clears(self._last)
        if settled and count < self._wanted:
            return [f"--alternatives is {self._wanted:,}, but the number of other plans that will do is {count:,}."]
        if not settled and self._seconds_left == 0:
            limit = f"{self._options.time_limit:g} s"
            return [f"The time limit of {limit} ended the ranking of alternatives; raise --time-limit to go on."]
        return []

    @property
    def _seconds_left(self) -> float:
        return self._run.seconds_left

    @property
    def _last(self) -> float:
        """The objective below which a further plan would enter the list."""
        listed = self._listed()
        return self._found[listed[-1]] if len(listed) > self._wanted else math.nextafter(self._worst, math.inf)

    @property
    def _is_open(self) -> bool:
        return bool(self._waiting and self._waiting[0].bound < self._last * (1 - self._tie) and self._seconds_left)

    def _clears(self, objective: float) -> bool:
        """Whether no plan that has not been found is better than this."""
        return min(self._floor, self._waiting[0].bound if self._waiting else math.inf) >= objective * (1 - self._tie)

    def _listed(self) -> list[Plan]:
        """The best plans found. The outcome's wins ties, since its trips may have been shortened."""
        plans = [plan for plan, objective in self._found.items() if objective <= self._worst or plan == self._plan]
        plans.sort(key=lambda plan: self._found[plan] * (1 - TIE * (plan == self._plan)))
        return plans[: self._wanted + 1]

    def _try_moves(self) -> None:
        sites, rules = self._outcome.best.sites, self._request.rules(self._goal)
        moves, cheapest = Moves(self._goal, sites, self._options.max_cost, self._prepared.store.threads), []
        for slot in np.flatnonzero(~np.isin(sites, self._kept)).tolist() if moves.are_priced else ():
            prices = moves.prices(slot)
            prices[~rules.allows_swaps(sites, np.full(rules.size, sites[slot]), np.arange(rules.size))] = np.inf
            some = np.argpartition(prices, min(self._wanted, len(prices) - 1))[: self._wanted]
            cheapest += [(prices[j], int(sites[slot]), int(j)) for j in some if np.isfinite(prices[j])]
        for _, leaving, entering in sorted(cheapest)[: self._wanted]:
            plan = self._plan - {leaving} | {entering}
            self._note(plan, self._assign(plan))

    def _rule_out_candidates(self) -> None:
        """Keep the candidates that a plan of the list could hold, by reduced-cost fixing, and copy their costs."""
        whole, cutoff = self._whole, self._target() * (1 + OPTIMAL_GAP)
        if len(self._usable) <= FEW_CANDIDATES or math.isinf(cutoff) or not self._plan:
            return
        search = Search(whole, 0.0, self._seconds_left, self._options.seed)
        search.offer(np.searchsorted(self._columns, sorted(self._plan)))
        if search.objective == 0:
            return
        bounding = MedianBounding(search)
        while not search.done and search.objective - bounding.best.bound > cutoff - search.objective:
            if bounding.advance() or bounding.rounds >= MOST_ROUNDS:
                break
        self._floor = self._goal.from_task(cutoff)
        left = np.union1d(bounding.best.survivors(cutoff), self._positions(frozenset().union(*self._found)))
        self._usable = np.intersect1d(self._usable, self._columns[left])
        if len(left) * len(whole.weight) // LANES * tile_bytes(self._prepared.source.dtype) <= whole.core_bytes // 2:
            rules, costs = whole.rules.among(left), whole.costs.restrict(left, whole.ceiling)
            whole = replace(whole, costs=costs, rules=rules, thinning=None)
            self._whole, self._columns = replace(whole, core_bytes=whole.core_bytes - costs.nbytes), self._columns[left]

    def _target(self) -> float:
        """Return the task's value of the last plan of a full list. It is infinite if the task has no sum to bound."""
        listed = self._listed()
        if not self._goal.task_is_sum:
            return math.inf
        return Search(self._whole).offer(self._positions(listed[-1])) if len(listed) > self._wanted else self._worst

    def _search(self, part: Part, bound: float) -> None:
        """Find the best plan of the first part, or show that it has none for the list."""
        made = part.task(self._whole, self._columns, self._usable)
        if made is None:
            return self._replace_first([])
        (task, free), paid = made, float(self._whole.rules.prices(self._positions(part.forced)).sum())
        search = self._new_search(task, self._target() - paid)
        start = min(filter(part.has, self._found), key=self._found.__getitem__, default=self._plan)
        try:
            self._goal.solve(search, self._options, np.flatnonzero(np.isin(free, self._sites(start))))
        except (NoCoverError, RulesClashError):
            return self._replace_first([])
        except RunError as error:
            if search.seconds_left or isinstance(error, CheckError):
                raise
            return self._give_up(bound)
        plan = part.forced | self._as_plan(free[search.best])
        scored = self._assign(plan)
        own = reported_bound(self._prepared, self._goal, search, replace(scored, objective=scored.objective - paid))
        self._note(plan, scored)
        self._replace_first([_Waiting(max(bound, own + paid), next(self._turns), part, plan)])

    def _note(self, plan: Plan, scored: Assignment) -> None:
        if self._is_padded(plan):
            self._padded.add(plan)
        else:
            self._found[plan] = self._held(scored).objective

    def _is_padded(self, plan: Plan) -> bool:
        sites = self._sites(plan)
        return len(without_idle(self._goal, self._request, sites, self._prepared.store.threads)) < len(sites)

    def _new_search(self, task: Task, target: float) -> Search:
        """Neighbouring plans can differ by less than the default gap, so that is closed fully."""
        gap = 0.0 if self._options.gap <= OPTIMAL_GAP else self._options.gap
        if math.isinf(target):
            options = replace(self._options, gap=gap, time_limit=self._seconds_left)
            return self._goal.new_search(task, self._prepared.lanes.access, options, None)
        search = Capped(task, gap, self._seconds_left, self._options.seed)
        search.target = target
        return search

    def _give_up(self, bound: float) -> None:
        self._floor = min(self._floor, bound)
        self._replace_first([])

    def _replace_first(self, parts: list[_Waiting]) -> None:
        """The queue changes in one step, so that Ctrl-C cannot lose a part."""
        waiting = [*self._waiting[1:], *parts]
        heapq.heapify(waiting)
        self._waiting = waiting

    def _as_plan(self, sites: Ints) -> Plan:
        return frozenset(np.setdiff1d(sites, self._kept).tolist())

    def _sites(self, plan: Plan) -> Ints:
        return np.union1d(np.fromiter(plan, np.int64), self._kept)

    def _positions(self, plan: Plan) -> Ints:
        return np.searchsorted(self._columns, sorted(plan))

    def _assign(self, plan: Plan) -> Assignment:
        return assign(self._goal, self._sites(plan), self._prepared.store.threads)

    def _held(self, assignment: Assignment) -> Assignment:
        return held_to(self._options.max_cost, self._goal, assignment)
