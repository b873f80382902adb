"""Finds p sites that bring everybody within a limit, or proves that there are none.

Only a few demand points decide the answer. A point is therefore *taken in*, as a row of the covering problem, only once
a cover of the earlier points has left it out (Contardo, Iori and Kramer, 2019). If the points that are taken in cannot
be covered, neither can all.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from gpu_pmedian.base.arrays import LANES, Floats, Ints
from gpu_pmedian.base.errors import NoPlanYetError
from gpu_pmedian.methods.covering.problem import EMPTY, Problem, at_most, counting
from gpu_pmedian.methods.covering.reach import Watched
from gpu_pmedian.methods.covering.reductions import Reduced, reduce
from gpu_pmedian.methods.covering.relaxation import Node
from gpu_pmedian.methods.covering.tree import CoverTree
from gpu_pmedian.methods.covering.weighting import find_cover, greedy_cover
from gpu_pmedian.methods.errors import NoCoverError
from gpu_pmedian.methods.rules.rounding import completed
from gpu_pmedian.methods.search.core import Core, round_robin, thinned
from gpu_pmedian.methods.state import Search, Task

ANY_TRIP = 1e300
"""Every finite trip is within this limit."""

FEW_TILES = 30_000
"""With at most this many tiles within reach, the problem is small, and all points are taken in at once."""

LEAST_ADDED = 24
"""Points are taken in p at a time, or this many if p is smaller, since each addition starts a new round."""

BYTES_PER_ENTRY = 48
"""A near candidate of a point takes this much memory, with its working copies."""
SHED_TO = 0.7
"""When the memory runs out, points are dropped until they take this share of it."""
MOST_SHEDDINGS = 20
"""After points have been dropped this often in one attempt, it ends with a warning. The points that would decide the
question are then assumed not to fit in memory."""
CRAMPED = "The memory budget could not hold all the demand points that the covering search needed; raise --memory."

BEYOND_REACH = 1.15
"""Thinned candidates have their costs out to this many times the reach, which shows who is left out furthest."""

THINNING_GROWTH, ROUNDS_WORTH = 3, 100
"""Each turn on thinned candidates spreads the first number times as many as the last. The turns end once they have
taken the work of the second number of rounds with all candidates, since a search among those is then affordable."""

WORK_PER_ENTRY, WORK_PER_LANE = 30, 100
"""Reducing the problem takes the first for each near candidate of a point, and finding all trips the second a lane."""

FIRST_WORK = 100
"""At effort 0, the local search may do the work of this many passes over the matrix."""
GROWTH = 3
"""Each further effort has this many times the work of the last, so the earlier ones cost little in comparison."""
BRANCHING_EFFORT = 2
"""The tree branches only from this effort on. Before that, only its root's relaxation gives a bound."""
BRANCHING_SHARES = 1.5, 10.0
"""The tree gets this many times the work of the local search: the first value while it looks unlikely to finish, and
the second while it looks likely to. A unit of its work takes about a third of the time."""


@dataclass(frozen=True)
class Answer:
    """The outcome of a question: sites that cover everybody, or a proof that p sites cannot, or neither."""

    sites: Ints | None = None  # p distinct candidates, or fewer where the rules allow that
    needed: int = 0  # a cover has at least this many sites
    beyond: float = 0.0  # what `needed` says holds for every limit below this
    cramped: bool = False  # memory was short
    futile: bool = False  # no cover has only the thinned candidates, which proves nothing about the others

    def or_raise(self, p: int) -> Ints:
        """Return the sites. Without any, raise `NoCoverError` if that is proven, and else `NoPlanYetError`."""
        if self.sites is not None:
            return self.sites
        if self.needed > p:
            raise NoCoverError(self.needed)
        raise NoPlanYetError(
            "The time limit came before any sites were found that serve everybody, and before a proof that none do. "
            + (CRAMPED if self.cramped else "Raise --time-limit, p or --max-cost.")
        )


@dataclass
class _Round:
    """The problem of the points that are taken in, for one limit and one p, and what has been tried on it."""

    asked: tuple[float, int]
    reduced: Reduced
    lanes: Ints  # the demand point of each row
    beyond: float
    needed: int
    tree: CoverTree | None = None
    cover: Ints | None = None  # a cover that the tree has found

    def cutoff(self) -> float:
        """Any cover of p sites will do, and once there is one the tree has nothing left to look for."""
        return math.nextafter(self.asked[1], math.inf) if self.cover is None else -math.inf

    def offer(self, sites: Ints) -> None:
        self.cover = sites


class Covering:
    """Answers whether p sites can serve everybody within a limit, for any p and any limit up to `reach`.

    The points that were taken in, and their penalties in the local search, carry over from one question to the next. A
    trip is a cost plus its lane's `access`. The search supplies the clock and the random numbers and counts the work.
    No solution or bound is recorded in it, only a warning if memory is short.
    """

    def __init__(self, search: Search, task: Task, access: Floats | None = None) -> None:
        self._search, self._task = search, task
        self._access = np.zeros(len(task.weight)) if access is None else access
        unserved = task.weight * task.ceiling >= task.feasible_below
        self._today = np.where(task.weight > 0, np.where(unserved, np.inf, task.ceiling + self._access), 0.0)
        self._rules = task.rules
        self._watched, self._penalty = Watched(task), np.ones(len(task.weight), np.int64)
        self._core: Core | None = None  # the thinned candidates, while only those are used
        self._decisive: Ints = np.empty(0, np.int64)  # the lanes that the last reduction left
        self._round: _Round | None = None
        self._sites: Ints = np.empty(0, np.int64)  # where the local search stands
        self._crowded_at = math.inf  # down to this limit the points are too many to take in at once
        self._sheddings = 0
        self.reach = ANY_TRIP

    def trips(self, sites: Ints) -> Floats:
        """Return each lane's trip with these sites and the existing ones: infinite if it has none, 0 without weight."""
        return self._nearest(sites, None)[0]

    def narrow(self, reach: float, sites: Ints) -> None:
        """Promise that no later question has a limit beyond `reach`, and continue the local search from these sites."""
        self.reach, self._sites = min(reach, self.reach), sites
        self._watched.forget_beyond(self._access, self.reach)

    def thin(self, growth: float = 1) -> bool:
        """Use only thinned candidates from now on, if there are so many that this pays. Return whether it does.

        They are densest around the sites at which the local search stands. The answers then prove nothing.
        """
        task = self._task
        radius = np.where(self._today > 0, np.minimum(task.ceiling, BEYOND_REACH * self.reach), 0)
        candidates = thinned(task, self._sites, radius, growth)
        if candidates is not None:
            self._use(Core.of(task.costs, candidates, radius))
        return candidates is not None

    def widen(self) -> None:
        """Use all candidates again."""
        if self._core is not None:
            self._use(None)

    @property
    def round_work(self) -> float:
        """The work of starting a round with the points that are taken in."""
        return WORK_PER_ENTRY * self._watched.entries

    def _use(self, core: Core | None) -> None:
        self._core, self._round, self._crowded_at = core, None, math.inf
        self._watched = Watched(self._task if core is None else core.task(self._task))
        if len(self._decisive):
            self._take_in(self._decisive)

    def any_cover(self, sites: Ints) -> Ints:
        """Return these sites with as many others as serve everybody. Raises `NoCoverError` if there are none.

        Unless the rules have upper limits, this succeeds however little time is left.
        """
        count = self._rules.size
        if self.thin():
            sites = self._cover_greedily(sites)
            self.widen()
        if np.isinf(self.trips(sites)).any():
            sites = self._cover_greedily(sites)
        if np.isinf(self.trips(sites)).any():
            raise NoCoverError(count + 1)
        plan = completed(self._rules, sites)
        if plan is None:  # A greedy cover knows nothing of upper limits.
            most = self._task.most
            plan = self.decide(most).or_raise(most)
        self._sites = plan
        return plan

    def _cover_greedily(self, sites: Ints) -> Ints:
        """Add sites until everybody is served whom the candidates in use can serve."""
        names, nobody = self._names, np.full(len(self._today), -1)
        waiting = np.isinf(self.trips(sites)) & np.isfinite(self._nearest(names, self._core)[0])
        while waiting.any():
            fresh = self._worst(np.flatnonzero(waiting), self._today, nobody, max(len(sites), LEAST_ADDED))
            self._take_in(fresh)
            rows = self._watched.within(self._access, ANY_TRIP)[0]
            added = names[greedy_cover(rows.take(np.flatnonzero(np.isin(self._watched.lanes, fresh))))]
            sites, waiting = np.r_[sites, added], waiting & np.isinf(self._nearest(added, self._core)[0])
        return sites

    def decide(self, p: int, limit: float = ANY_TRIP) -> Answer:
        """Make attempts with growing effort, until there is an answer or the search has expired."""
        effort = 0
        while True:
            answer = self.attempt(p, limit, effort)
            if answer.sites is not None or answer.needed > p or self._search.expired:
                return replace(answer, cramped=CRAMPED in self._search.warnings)
            effort += 1

    def attempt(self, p: int, limit: float, effort: int) -> Answer:
        """Try to answer with a limited amount of work, which grows with the effort."""
        answer = self._attempt(p, limit, effort)
        return answer if self._core is None else Answer(answer.sites, futile=answer.needed > p)

    def _attempt(self, p: int, limit: float, effort: int) -> Answer:
        if limit < self._crowded_at:
            self._take_in_all_if_few(limit)
        last_shedding = self._sheddings + MOST_SHEDDINGS
        while True:
            now = self._round if self._round is not None and self._round.asked == (limit, p) else self._pose(p, limit)
            sites = None if now.needed > p else self._solve(now, p, effort)
            if sites is None:
                return Answer(None, now.needed, now.beyond)
            trips, slot = self._nearest(sites, self._core)
            left_out = np.flatnonzero(trips > limit)
            if not len(left_out):
                return Answer(sites, now.needed, now.beyond)
            if self._sheddings >= last_shedding and CRAMPED not in self._search.warnings:
                self._search.warnings.append(CRAMPED)
            if self._search.expired or self._sheddings >= last_shedding:
                return Answer(None, now.needed, now.beyond)
            self._take_in(self._worst(left_out, trips, slot, max(p, LEAST_ADDED)))

    @property
    def _names(self) -> Ints:
        """The candidates in use."""
        return np.arange(self._rules.size) if self._core is None else self._core.candidates

    def _positions(self, sites: Ints) -> Ints:
        """Return the positions, among the candidates in use, of those sites that are among them."""
        return sites if self._core is None else np.flatnonzero(np.isin(self._core.candidates, sites))

    def _nearest(self, sites: Ints, core: Core | None) -> tuple[Floats, Ints]:
        """Return each lane's trip and its site's slot. Trips that the core does not hold count as infinite."""
        costs, sites = (self._task.costs, sites) if core is None else (core.costs, self._positions(sites))
        if not len(sites):
            return self._today, np.full(len(self._today), -1)
        near = costs.nearest(sites, self._task.ceiling)
        self._search.spend(WORK_PER_LANE * len(self._today))
        return np.where(near.slot >= 0, near.first + self._access, self._today), near.slot

    def _worst(self, lanes: Ints, trips: Floats, slot: Ints, count: int) -> Ints:
        """Choose `count` of these lanes to take in, spread over the map.

        The furthest point of each site comes first, then a second one from another block, and so on.
        """
        lanes = self._search.rng.permutation(lanes)
        lanes = lanes[round_robin(-trips[lanes], lanes // LANES)[: max(count, len(np.unique(lanes // LANES)))]]
        group = np.where(slot[lanes] >= 0, slot[lanes], len(slot) + lanes)
        group = self._search.rng.permutation(group.max() + 1)[group]
        return lanes[round_robin(-trips[lanes], group)[:count]]

    def _take_in_all_if_few(self, limit: float) -> None:
        lanes = np.setdiff1d(np.flatnonzero(self._today > 0), self._watched.lanes)
        radius = np.where(self._today > 0, np.minimum(self._task.ceiling, self.reach), 0)
        self._crowded_at = 0.9 * limit
        if len(lanes) and self._core is None and self._task.costs.tile_counts(radius).sum() <= FEW_TILES:
            self._take_in(lanes)

    def _take_in(self, lanes: Ints) -> None:
        """Add these lanes to the problem.

        If memory is short, earlier points are dropped, first those that others imply. A proof for any subset of the
        points is still a proof for all.
        """
        most = self._task.host_bytes // BYTES_PER_ENTRY
        if self._watched.entries > most:
            self._watched.shed(lanes[:0] if self._round is None else self._round.lanes, int(SHED_TO * most))
            self._sheddings += 1
        margin = 1 + 1e-12  # This allows for rounding when a cost and its access are added.
        self._watched.add(lanes, np.minimum(margin * self.reach - self._access, self._task.ceiling))
        self._round = None

    def _pose(self, p: int, limit: float) -> _Round:
        """Start a round, with the reduced covering problem of the points that have been taken in."""
        rows, _, beyond = self._watched.within(self._access, limit)
        today = self._today[self._watched.lanes]
        pressing = np.flatnonzero(today > limit)
        hopeless = pressing[rows.sizes[pressing] == 0]
        beyond = np.minimum(np.minimum(beyond, today), np.inf if self.reach == ANY_TRIP else max(self.reach, limit))
        names, count = self._names, self._rules.size
        rules = counting(at_most(self._rules if self._core is None else self._rules.among(names), p))
        reduced = reduce(Problem(rows.take(pressing), np.full(len(pressing), np.inf), names, rules))
        self._search.spend(self.round_work)
        lanes = np.zeros(len(reduced.problem.rows) + 1, np.int64)
        largest_first = np.argsort(-rows.sizes[pressing], kind="stable")
        lanes[reduced.place[largest_first]] = self._watched.lanes[pressing[largest_first]]
        until = beyond[hopeless].max() if len(hopeless) else beyond[pressing].min(initial=np.inf)
        needed = count + 1 if len(hopeless) else min(1, len(pressing))
        self._round, self._decisive = _Round((limit, p), reduced, lanes[:-1], float(until), needed), lanes[:-1]
        return self._round

    def _solve(self, now: _Round, p: int, effort: int) -> Ints | None:
        """Return p sites that cover the points of this round, or None."""
        problem = now.reduced.problem
        work = FIRST_WORK * GROWTH**effort * (problem.size + 1000)
        if self._walk(now, p, work):
            return self._sites
        if now.tree is None:
            now.tree = CoverTree(self._search, Node.root(problem), now.cutoff, now.offer, exact=True)
        if effort >= BRANCHING_EFFORT:
            now.tree.run(BRANCHING_SHARES[now.tree.promising] * work)
        if now.cover is not None:
            self._sites, self._round = self._filled(now.cover, p), None
            return self._sites
        for_any_p = not now.tree.nodes and not problem.rules.is_constrained
        now.needed = max(now.needed, math.ceil(min(now.tree.bound, self._rules.size + 1 if for_any_p else p + 1)))
        return None

    def _walk(self, now: _Round, p: int, work: float) -> bool:
        """Continue the local search for this much work. Return whether it covered all rows."""
        problem, columns = now.reduced.problem, now.reduced.stand_in[self._positions(self._sites)]
        slots = problem.seated(self._search.rng.permutation(np.unique(columns[columns >= 0])), p)
        penalty = self._penalty[now.lanes]
        found = find_cover(self._search, problem, slots, penalty, work)
        self._penalty[now.lanes] = penalty
        self._sites = self._filled(problem.names[slots[slots != EMPTY]], p)
        return found

    def _filled(self, sites: Ints, p: int) -> Ints:
        """Return these sites with others, p in all, if the rules allow that. Under upper limits fewer may do."""
        rules = self._rules
        plan = completed(replace(rules, most=min(p, rules.most)) if rules.is_capped else rules.with_count(p), sites)
        return sites if plan is None else plan
