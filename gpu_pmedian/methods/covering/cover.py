"""Finds p sites that bring everybody within a limit, or proves that there are none.

Few demand points decide the answer. So a point is taken in only once a cover of the earlier ones has left it out
(Contardo, Iori and Kramer, 2019), and a proof for those alone is a proof for all.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from gpu_pmedian.base.arrays import LANES, Bools, Floats, Ints
from gpu_pmedian.base.errors import RunError
from gpu_pmedian.methods.covering.models import BYTES_PER_ONE, CoverModel
from gpu_pmedian.methods.covering.reach import Watched
from gpu_pmedian.methods.covering.reductions import Reduced, reduce_cover
from gpu_pmedian.methods.covering.relaxation import Relaxation
from gpu_pmedian.methods.covering.weighting import EMPTY, find_cover, greedy_cover
from gpu_pmedian.methods.proof.cover import NoCoverError
from gpu_pmedian.methods.search.core import round_robin
from gpu_pmedian.methods.state import Search, Task

ANY_TRIP = 1e300
"""The limit that every finite trip is within."""

FEW_TILES = 30_000
"""With no more tiles within the limit, all points are taken in at once."""

LEAST_ADDED = 24
"""Points taken in at a time, if there are fewer sites than that."""

FIRST_WORK = 100
"""How often the first local search may visit each one of the matrix. Each further effort has `GROWTH` times as much."""
GROWTH = 3
EXACT_EFFORT = 3
"""The effort from which SCIP takes part."""
FIRST_NODES = 30

BOUND_ROUNDS = 30
SLOW = 0.05
"""The relaxation ends with a round that brings the bound less than this share of the way to a proof."""


@dataclass(frozen=True)
class Answer:
    """Sites that do it, or a proof that none do, or neither."""

    sites: Ints | None = None  # p distinct candidates
    needed: int = 0  # no fewer sites do it
    beyond: float = 0.0  # what `needed` says holds for every limit below this

    def or_raise(self, p: int) -> Ints:
        """Return the sites. Without any, raise `NoCoverError` if that is proven, and else `RunError`."""
        if self.sites is not None:
            return self.sites
        if self.needed > p:
            raise NoCoverError(self.needed)
        raise RunError(
            "The time limit came before any sites were found that serve everybody, and before a proof that none do. "
            "Raise --time-limit, p or --max-cost."
        )


@dataclass
class _Round:
    """The problem of the points that are taken in, for one limit and one p, and what has been tried on it."""

    asked: tuple[float, int]
    problem: Reduced
    beyond: float
    needed: int = 0
    relaxation: Relaxation | None = None
    model: CoverModel | None = None
    in_model: Ints = field(default_factory=lambda: np.empty(0, np.int64))


class Covering:
    """Answers for any p, and for any limit up to `reach`. Points and their weights carry over between questions.

    A trip is a cost plus its lane's `access`. The search gives the clock and the random numbers, and is told nothing.
    """

    def __init__(self, search: Search, task: Task, access: Floats | None = None) -> None:
        self._search, self._task = search, task
        self._access = np.zeros(len(task.weight)) if access is None else access
        unserved = task.weight * task.ceiling >= task.feasible_below
        self._today = np.where(task.weight > 0, np.where(unserved, np.inf, task.ceiling + self._access), 0.0)
        self._marked, self._reserved = np.zeros(task.costs.shape[1], bool), 0
        self._watched, self._penalty = Watched(task), np.ones(len(task.weight), np.int64)
        self._round: _Round | None = None
        self._sites: Ints = np.empty(0, np.int64)  # where the local search stands
        self._crowded_at = math.inf  # down to this limit the points are too many to take in at once
        self.reach = ANY_TRIP

    def trips(self, sites: Ints) -> Floats:
        """Return each lane's trip with these sites and the existing ones: infinite if it has none, 0 without weight."""
        return self._nearest(sites)[0]

    def narrow(self, reach: float, sites: Ints) -> None:
        """Promise to ask about no limit beyond this, and go on from these sites."""
        self.reach, self._sites = min(reach, self.reach), sites
        self._watched.forget_beyond(self._access, self.reach)

    def any_cover(self) -> Ints:
        """Return sites that serve everybody, however little time is left. Raises `NoCoverError` if there are none."""
        sites, count = np.empty(0, np.int64), len(self._marked)
        if np.isinf(self.trips(np.arange(count))).any():
            raise NoCoverError(count + 1)
        while len(left_out := np.flatnonzero(np.isinf(self.trips(sites)))):
            fresh = self._worst(left_out, self._today, np.full(len(self._today), -1), max(len(sites), LEAST_ADDED))
            self._take_in(fresh)
            rows = self._watched.within(self._access, ANY_TRIP)[0]
            sites = np.r_[sites, greedy_cover(rows.take(np.flatnonzero(np.isin(self._watched.lanes, fresh))))]
        self._sites = self._filled(sites, len(sites) + max(0, self._reserved - int(self._marked[sites].sum())))
        return self._sites

    def decide(self, p: int, limit: float = ANY_TRIP) -> Answer:
        """Go on until there is an answer, or no time."""
        effort = 0
        while True:
            answer = self.attempt(p, limit, effort)
            if answer.sites is not None or answer.needed > p or self._search.seconds_left == 0:
                return answer
            effort += 1

    def attempt(self, p: int, limit: float, effort: int) -> Answer:
        """Try for a fixed amount of work, which grows with the effort."""
        if limit < self._crowded_at:
            self._take_in_all_if_few(limit)
        while True:
            now = self._round if self._round is not None and self._round.asked == (limit, p) else self._pose(p, limit)
            sites = None if now.needed > p else self._solve(now, p, effort)
            if sites is None:
                return Answer(None, now.needed, now.beyond)
            trips, slot = self._nearest(sites)
            left_out = np.flatnonzero(trips > limit)
            if not len(left_out):
                return Answer(sites, now.needed, now.beyond)
            if self._search.seconds_left == 0:
                return Answer(None, now.needed, now.beyond)
            self._take_in(self._worst(left_out, trips, slot, max(p, LEAST_ADDED)))

    def _nearest(self, sites: Ints) -> tuple[Floats, Ints]:
        if not len(sites):
            return self._today, np.full(len(self._today), -1)
        near = self._task.costs.nearest(sites, self._task.ceiling)
        return np.where(near.slot >= 0, near.first + self._access, self._today), near.slot

    def _worst(self, lanes: Ints, trips: Floats, slot: Ints, count: int) -> Ints:
        """Choose the furthest point of each site, then a second from another block, and so on."""
        lanes = self._search.rng.permutation(lanes)
        lanes = lanes[round_robin(-trips[lanes], lanes // LANES)[: max(count, len(np.unique(lanes // LANES)))]]
        group = np.where(slot[lanes] >= 0, slot[lanes], len(slot) + lanes)
        group = self._search.rng.permutation(group.max() + 1)[group]
        return lanes[round_robin(-trips[lanes], group)[:count]]

    def _take_in_all_if_few(self, limit: float) -> None:
        lanes = np.setdiff1d(np.flatnonzero(self._today > 0), self._watched.lanes)
        radius = np.where(self._today > 0, np.minimum(self._task.ceiling, self.reach), 0)
        self._crowded_at = 0.9 * limit
        if len(lanes) and self._task.costs.tile_counts(radius).sum() <= FEW_TILES:
            self._take_in(lanes)

    def _take_in(self, lanes: Ints) -> None:
        margin = 1 + 1e-12  # a cost and its access are added before they are compared
        self._watched.add(lanes, np.minimum(margin * self.reach - self._access, self._task.ceiling))
        self._round = None

    def _pose(self, p: int, limit: float) -> _Round:
        rows, _, beyond = self._watched.within(self._access, limit)
        today = self._today[self._watched.lanes]
        pressing = np.flatnonzero(today > limit)
        hopeless = pressing[rows.sizes[pressing] == 0]
        beyond = np.minimum(np.minimum(beyond, today), np.inf if self.reach == ANY_TRIP else max(self.reach, limit))
        if len(hopeless):
            nothing = reduce_cover(rows.take(pressing[:0]), self._marked)
            self._round = _Round((limit, p), nothing, float(beyond[hopeless].max()), needed=len(self._marked) + 1)
            return self._round
        problem = reduce_cover(rows.take(pressing), self._marked)
        problem.row_names[:] = self._watched.lanes[pressing[problem.row_names]]
        needed = int(len(pressing) > 0)
        self._round = _Round((limit, p), problem, float(beyond[pressing].min(initial=np.inf)), needed)
        return self._round

    def _solve(self, now: _Round, p: int, effort: int) -> Ints | None:
        """Return p sites that cover the points of this round, or None."""
        work = FIRST_WORK * GROWTH**effort * (len(now.problem.rows.item) + 1000)
        if self._walk(now.problem, p, max(work, 0 if now.model is None else now.model.work)):
            return self._sites
        if now.relaxation is None:
            now.relaxation = self._relax(now.problem, p)
            now.needed = max(now.needed, math.ceil(now.relaxation.bound))
        if now.needed > p or effort < EXACT_EFFORT or self._search.seconds_left == 0:
            return None
        return self._branch(now, p, FIRST_NODES * GROWTH ** (effort - EXACT_EFFORT))

    def _walk(self, problem: Reduced, p: int, work: float) -> bool:
        marked, columns = self._marked[problem.names], problem.stand_in[self._sites]
        slots = _seated(np.unique(columns[columns >= 0]), marked, self._reserved, p, self._search.rng)
        penalty = self._penalty[problem.row_names]
        found = find_cover(self._search, problem, slots, marked, self._reserved, penalty, work)
        self._penalty[problem.row_names] = penalty
        self._sites = self._filled(problem.names[slots[slots != EMPTY]], p)
        return found

    def _relax(self, problem: Reduced, p: int) -> Relaxation:
        relaxation = Relaxation(problem.columns, np.ones(len(problem.rows)), None)
        history = [-np.inf] * 4
        while relaxation.rounds < BOUND_ROUNDS:
            relaxation.advance()
            history.append(relaxation.bound)
            if history[-1] > p or history[-1] - history[-4] < SLOW * (p - history[-1]) or not self._search.seconds_left:
                break
        return relaxation

    def _branch(self, now: _Round, p: int, nodes: int) -> Ints | None:
        if now.model is None:
            assert now.relaxation is not None
            now.in_model = now.relaxation.survivors(p)
            rows = now.problem.columns.take(now.in_model).turned()
            if not rows.sizes.all():
                now.needed = p + 1
                return None
            if len(rows.item) * BYTES_PER_ONE > self._task.host_bytes:
                return None
            now.model = CoverModel(rows, p, self._marked[now.problem.names[now.in_model]], self._reserved)
        now.model.solve(nodes, self._search.seconds_left)
        if (cover := now.model.cover) is not None:
            self._sites = self._filled(now.problem.names[now.in_model[cover]], p)
            return self._sites
        if now.model.impossible:
            now.needed = p + 1
        return None

    def _filled(self, sites: Ints, p: int) -> Ints:
        """Return p sites: these, the marked ones that are due, and any others."""
        due = self._reserved - int(self._marked[sites].sum())
        sites = np.r_[sites, np.setdiff1d(np.flatnonzero(self._marked), sites)[: max(due, 0)]]
        return np.r_[sites, np.setdiff1d(np.arange(min(p, len(self._marked))), sites)[: p - len(sites)]]


def _seated(columns: Ints, marked: Bools, reserved: int, p: int, rng: np.random.Generator) -> Ints:
    """Put the columns in p slots as far as there is room, marked ones alone in the reserved."""
    columns, slots = rng.permutation(columns), np.full(p, EMPTY)
    first = columns[marked[columns]][:reserved]
    rest = columns[~np.isin(columns, first)][: p - reserved]
    slots[: len(first)], slots[reserved : reserved + len(rest)] = first, rest
    return slots
