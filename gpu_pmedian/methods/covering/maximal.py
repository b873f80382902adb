"""Maximal covering: choose p sites that leave the least weight uncovered."""

from __future__ import annotations

import math
from contextlib import closing

import numpy as np

from gpu_pmedian.base.arrays import LANES, Ints
from gpu_pmedian.methods.covering.annealing import Annealer, Order
from gpu_pmedian.methods.covering.bound import CoverBounding
from gpu_pmedian.methods.covering.cover import ANY_TRIP, Covering
from gpu_pmedian.methods.covering.pool import Pool
from gpu_pmedian.methods.covering.posing import Posed, reaches
from gpu_pmedian.methods.covering.problem import EMPTY, Problem
from gpu_pmedian.methods.covering.reductions import reduce
from gpu_pmedian.methods.covering.regions import MOST_FREED, rework
from gpu_pmedian.methods.covering.relaxation import BYTES_PER_ONE, Node, Relaxation
from gpu_pmedian.methods.covering.tree import ROOT_SLOW, CoverTree, relax_and_tighten
from gpu_pmedian.methods.covering.whole import NearCover, WholeCover
from gpu_pmedian.methods.rules.rounding import completed
from gpu_pmedian.methods.search.core import near_tiles, thinned
from gpu_pmedian.methods.search.local import first_solution
from gpu_pmedian.methods.state import Search, Task

BYTES_PER_TILE = 14 * LANES
"""A tile whose lanes are mostly covered takes this much memory in the problem, its transpose and a working copy."""

CORE_COLUMNS, CORE_PER_SITE, SMALLEST_CORE = 3000, 15, 0.3
"""Annealing chooses among the columns that the relaxation favours. There are at most `CORE_COLUMNS`, or `CORE_PER_SITE`
for each site if that is more. Each cooling takes a random share of that number, at least `SMALLEST_CORE`, so that the
plans differ."""
ANNEALING_WORK = 2_000_000
"""One cooling gets at most this much work for each site. Many short coolings give more plans to recombine than one long
cooling does."""
MOST_ORDERS = 32
"""The coolings of later turns are ordered ahead, so that they run while the trees do. A batch has up to this many,
which gives a GPU a thousand warps. It has at most half as many as came before it, so that a proof wastes few."""

PROOF_TILES = 5e5
"""The tree takes over once the candidates that fixing leaves have this few tiles. The limit then grows each turn."""

MOST_TURNS = 12
"""The search of a core gets more turns each time, up to this many, before a new core is chosen around its plan."""

BOUND_ROUNDS = 3
"""Until it stalls, the bound over very many candidates gets this many rounds between the searches of its cores."""

LAZY_ROUNDS = 12
"""Under a spacing it always gets this many, since its constraints are found a few at a time."""

FIRST_WORK = 500_000
"""In the first turn, annealing gets this much work for each site. The other searches get shares of that."""
GROWTH = 1.5
"""Each turn has this many times the work of the last, so that easy problems end after short turns."""
MOST_WORK = 6_000_000
"""The turns stop growing at this much work for each site."""
BRANCHING_SHARES = 0.1, 5.0
"""The tree gets this many times the work of annealing: the first value while it looks unlikely to finish, and the
second while it looks likely to."""
FEW_COLUMNS = 300
"""Under constraints, a tree with at most this many columns always gets the larger share. Its bound can stand still for
long and then finish at once, and annealing soon has nothing more to find."""
FOLLOWED = 0.05
"""The search that follows the relaxation uses the columns whose share is above this."""
FRESH = 0.4
"""With this probability a new plan is the next to be reworked, in place of the best one. That gives recombination new
parts to work with."""
PATIENCE = 2
"""A pool is given up after this many turns without a better plan, since it then holds only variants of one."""
NEARLY_ALL, WALK_WORK = 0.002, 2e8
"""Once less than the share `NEARLY_ALL` of the weight is uncovered, the weighting search takes turns too, because it
does better there than annealing. It offers its plans after every `WALK_WORK` of work."""


def fits(task: Task) -> bool:
    """Whether the lists of a task fit in memory, or those of its cores if its candidates can be thinned."""
    most = task.host_bytes // BYTES_PER_TILE
    if task.thinning is not None and most >= 2 * PROOF_TILES:
        return True
    return sum(int(task.costs.tile_counts(radius).sum()) for radius in reaches(task)) <= most


def maximal(search: Search) -> None:
    """Offer solutions and prove bounds until they meet. Raises `NoCoverError` if the hard rows cannot be covered."""
    search.prove(0.0)
    task = search.task
    if search.sites is None and task.thinning is not None:
        search.offer(task.thinning.spread(task.most))
    if search.sites is None or (task.thinning is not None and not search.has_plan):
        first_solution(search)
    if search.objective >= task.feasible_below:
        search.enter("covering")
        covering = Covering(search, task)
        covering.narrow(ANY_TRIP, search.best)
        search.offer(covering.decide(task.most).or_raise(task.most))
    if search.done:
        return
    core = thinned(task, search.best, np.maximum(*reaches(task)))
    if core is None:
        _Maximal(search, np.arange(task.rules.size), math.inf).run()
    else:
        _by_cores(search, core)


def _by_cores(search: Search, core: Ints) -> None:
    """Raise the bound and search its latest core in turns, until fixing leaves few enough candidates for a proof."""
    if search.radius is None:  # A good plan comes first, since pricing all candidates takes seconds.
        _Maximal(search, core, 0.0).run(1)
        core = np.union1d(core, search.best)
    task, bounding, stalled = search.task, CoverBounding(search, core), False
    most_tiles, turns = PROOF_TILES, 1.0
    while not search.done:
        search.enter("bound")
        rounds = LAZY_ROUNDS if task.rules.is_lazy else 1 if stalled or not bounding.rounds else BOUND_ROUNDS
        for _ in range(rounds):
            stalled |= search.done or bounding.advance()
        if search.done:
            return
        floor, survivors = search.cutoff, np.union1d(bounding.best.survivors(search.cutoff), search.best)
        if stalled and near_tiles(task.costs, np.maximum(*reaches(task)), survivors) <= most_tiles:
            _Maximal(search, survivors, floor).run()
            return
        _Maximal(search, np.union1d(bounding.core, search.best), 0.0, bounding).run(int(turns))
        turns = min(GROWTH * turns, MOST_TURNS)
        if stalled:
            most_tiles = min(GROWTH * most_tiles, task.host_bytes / BYTES_PER_TILE)


def annealing_order(whole: Problem, liked: Ints, best: Ints, p: int, work: float) -> Order | None:
    """Return the order to anneal the columns `best` among those and the `liked` ones, unless that can gain nothing."""
    core = np.union1d(liked, best)
    reduced = reduce(whole.among(core))
    problem, start = reduced.problem, np.unique(reduced.stand_in[np.searchsorted(core, best)])
    return Order(problem, problem.seated(start[start >= 0], p), work) if len(problem.rows) else None


class _Maximal:
    """One solve among some candidates, in which annealing, the recombination of its plans, and branching take turns.

    No plan that has another candidate is below `floor`. The relaxation begins where that of an `earlier` bound stands.
    """

    def __init__(self, search: Search, candidates: Ints, floor: float, earlier: CoverBounding | None = None) -> None:
        self._search, self._p, self._floor = search, search.task.most, floor
        self._posed = Posed(search, candidates, None if earlier is None else earlier.rules)
        self._problem, self._columns = self._posed.problem, self._posed.columns
        known = () if earlier is None else (earlier.share, earlier.multipliers)
        self._start = self._posed.root(search.radius, *known)
        self._pool, self._elite = (Pool(len(self._problem.names), self._p) for _ in range(2))
        self._latest: Ints | None = None  # the plan to be reworked, if it is not the pool's best
        self._near: NearCover | None = None
        self._whole: WholeCover | None = None
        self._following: CoverTree | None = None
        self._annealer, self._ordered = Annealer(search), 0

    def run(self, turns: float = math.inf) -> None:
        with closing(self._annealer):
            self._take_turns(turns)

    def _take_turns(self, turns: float) -> None:
        search, p, problem = self._search, self._p, self._problem
        if problem.rules.allows(np.arange(len(problem.names))):
            self._offer(problem.names)
            self._prove(problem.lost * (1 - 1e-12))
            return
        search.enter("bound")
        self._offer(search.best)
        root = self._relax(self._start)
        work, tree, idle = float(FIRST_WORK), None, 0
        while not search.done and (turns := turns - 1) >= 0:
            before = self._pool.value
            if tree is None or not tree.nodes:
                self._offer(problem.names[self._rounded(root.node)])
            self._anneal(root, work)
            if tree is None:
                root = self._relax(root.node)
                tree = self._tree(root.node, exact=self._floor > 0)
                search.enter("branching")
                if root.node.bound <= problem.lost and not search.done:
                    self._whole = WholeCover(search, problem, self._columns(search.best))
            if not tree.finished:
                self._order(root, min(GROWTH * work, MOST_WORK), turns)
            if self._whole is not None and not search.done:
                self._offer(plan := self._whole.advance(work * p / 4))
                self._latest = plan if search.rng.random() < FRESH else self._latest
            if search.objective - problem.lost < NEARLY_ALL * self._posed.soft_weight:
                self._walk(work * p / 2)
            if p > MOST_FREED and not tree.promising:
                self._rework(work * p / 2)
            self._recombine(root.node, self._pool, work * p / 2)
            idle = idle + 1 if self._pool.value >= before else 0
            if idle >= PATIENCE:
                self._start_afresh(root.node, work * p)
            self._follow(root.node, work * p / 8)
            is_small = search.task.rules.is_constrained and len(problem.names) <= FEW_COLUMNS
            tree.run(work * p * BRANCHING_SHARES[tree.promising or is_small])
            self._prove(tree.bound)
            if tree.finished:
                return
            work = min(GROWTH * work, MOST_WORK)

    def _relax(self, node: Node) -> Relaxation:
        relaxation = relax_and_tighten(self._search, node, self._search.cutoff, 60, ROOT_SLOW)
        self._prove(relaxation.node.bound)
        if self._floor == math.inf:
            self._search.radius = self._posed.radius(relaxation.node)
        return relaxation

    def _prove(self, bound: float) -> None:
        self._search.prove(min(bound, self._floor, self._search.objective))

    def _rounded(self, node: Node) -> Ints:
        slots = node.problem.seated(np.argsort(-node.share, kind="stable"), self._p)
        return slots[slots != EMPTY]

    def _anneal(self, root: Relaxation, work: float) -> None:
        """Offer the plans of one turn's coolings."""
        self._order(root, work, 1)
        for _ in range(min(math.ceil(work / ANNEALING_WORK), len(self._annealer))):
            for plan in [] if self._search.done else self._annealer.take():
                self._offer(plan)
                self._latest = plan if self._search.rng.random() < FRESH else self._latest

    def _order(self, root: Relaxation, work: float, turns: float) -> None:
        """If a turn of this work would lack coolings, start them, and perhaps those of more of the `turns` to come."""
        each, waiting = math.ceil(work / ANNEALING_WORK), len(self._annealer)
        if waiting >= each:
            return
        count = int(min(max(each - waiting, min(self._ordered // 2, MOST_ORDERS)), each * turns - waiting))
        guide, work = root if self._whole is None else self._whole.guide, min(work, ANNEALING_WORK) * self._p
        orders, room = list[Order](), self._search.task.host_bytes // 4
        for number in range(count):
            if self._search.done or (room < 0 and waiting + number >= each):
                break
            if (order := self._cooling(guide, work)) is not None:
                orders.append(order)
                room -= BYTES_PER_ONE * order.problem.size
        self._annealer.start(orders)
        self._ordered += len(orders)

    def _cooling(self, root: Relaxation, work: float) -> Order | None:
        """Return the order to anneal the pool's best plan on a core of the columns that the relaxation favours."""
        search, p = self._search, self._p
        best = self._pool.best
        wanted = max(CORE_COLUMNS, CORE_PER_SITE * p) * SMALLEST_CORE ** search.rng.random()
        count = min(int(wanted), search.task.host_bytes // (16 * p))
        rise = root.rise
        shaken = rise * search.rng.uniform(0.3, 1.7, len(rise))
        liked = np.argsort(shaken - root.node.share * root.node.site_price, kind="stable")[:count]
        if self._whole is None:
            liked = liked[root.own_bound + rise[liked] <= search.cutoff]
        return annealing_order(self._problem, liked, best, p, work)

    def _walk(self, work: float) -> None:
        """Give the weighting search a turn."""
        search = self._search
        self._near = self._near or NearCover(search, self._problem, self._columns(search.best))
        for _ in range(math.ceil(work / WALK_WORK)):
            if search.done:
                return
            for plan in self._near.advance(min(work, WALK_WORK)):
                self._offer(plan)
        if search.rng.random() < FRESH:
            self._latest = plan

    def _rework(self, work: float) -> None:
        """Improve the latest plan region by region. It need not be the best, so that recombining has new parts."""
        columns = self._pool.best if self._latest is None else self._columns(self._latest)
        value = self._problem.left_out(columns)
        while work > 0 and len(columns) and not self._search.done:
            plans, done = rework(self._search, self._problem, columns)
            work -= done
            for plan in plans:
                if (left_out := self._offer(plan)) <= value:
                    columns, value = self._columns(plan), left_out
        self._latest = None

    def _recombine(self, root: Node, pool: Pool, work: float) -> None:
        """Search with a tree among the columns of the pool's best plans."""

        def cutoff() -> float:
            return pool.value - self._search.tolerance_at(pool.value)

        def offer(sites: Ints) -> None:
            pool.add(self._columns(sites), self._offer(sites))

        if math.isfinite(pool.value) and not self._search.done:
            tree = CoverTree(self._search, root.among(pool.leading()), cutoff, offer, exact=False)
            tree.run(work)
            pool.resize(tree.finished)

    def _start_afresh(self, root: Node, work: float) -> None:
        """Move the pool's best plan to the elite pool, recombine that, and start an empty pool.

        A pool soon holds only variants of one plan, and a new pool finds a different one.
        """
        self._elite.add(self._pool.best, self._pool.value)
        if len(self._pool.best):
            self._recombine(root, self._elite, work)
        self._pool, self._latest = Pool(len(self._problem.names), self._p), None

    def _follow(self, root: Node, work: float) -> None:
        """Search among the columns that are partly open in the relaxation.

        They show how many sites each area needs, which swaps cannot find out.
        """
        if self._following is None:
            columns = np.union1d(np.flatnonzero(root.share > FOLLOWED), self._columns(self._search.best))
            self._following = self._tree(root.among(columns), exact=False)
        self._following.run(work)

    def _tree(self, root: Node, *, exact: bool) -> CoverTree:
        return CoverTree(self._search, root, lambda: self._search.cutoff, self._offer, exact=exact)

    def _offer(self, sites: Ints) -> float:
        """Return the value of these sites, or infinity if the rules do not let them be part of a plan."""
        if (plan := completed(self._search.task.rules, sites)) is None:
            return math.inf
        value = self._problem.left_out(columns := self._columns(sites))
        self._pool.add(columns, value)
        if value < self._search.objective:
            self._search.offer(plan)
        return value
