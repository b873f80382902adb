"""Branch and bound with the knapsack bound. It branches on who goes where, or on sites if points may be split."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from gpu_pmedian.backends.knapsacks import ROUNDING, Relaxed
from gpu_pmedian.backends.relaxations import CLOSED, OPEN, UNDECIDED
from gpu_pmedian.base.arrays import Array, Bools, Floats, Ints
from gpu_pmedian.methods.capacity.allocation import by_flow, favourites, locate_allocate, locate_allocate_whole
from gpu_pmedian.methods.capacity.fixing import Rest, rest_of, rule_out
from gpu_pmedian.methods.capacity.lists import CapacityLists, columns_of, part
from gpu_pmedian.methods.capacity.model import AssignmentModel
from gpu_pmedian.methods.capacity.relaxation import ENTRY_WORK, Ascent, relax
from gpu_pmedian.methods.capacity.sifting import FEW_POINTS
from gpu_pmedian.methods.capacity.task import CapacitySearch, Plan
from gpu_pmedian.methods.proof.model import SiteModel
from gpu_pmedian.methods.proof.tree import Tree
from gpu_pmedian.methods.rules.rules import Rules

STEPS = 40
"""A *climb* at a node is this many steps of the volume algorithm."""
PACE, MEMORY = 0.3, 0.15
"""At every node the volume algorithm starts again with this `PACE` and this `MEMORY`. `Volume` explains both."""
MOST_CLIMBS = 6
"""A node climbs and fixes at most this many times before it is branched on."""
PROMISING = 0.25
"""A node climbs again only if its last climb gained at least this share of the gap that is left."""
NODE_WORK = 800_000
"""Python spends this much work on each climb of a node."""
DECIDED = 0.08
"""If every site's share is this close to 0 or 1, the relaxation is nearly a plan, so one is tried at once."""
SWINGS = 2
"""The repair of a node's allocation lowers its penalties and searches again this many times."""
ROUND_EVERY = 8
"""A plan is tried at one node in this many, whatever the shares are, since a try costs as much as several nodes."""
WIDE_GAP, REMOTE = 0.03, 10
"""A limit on trips leaves gaps wider than `WIDE_GAP`, because remote points are reached by fractions of sites. What
those pay for that then counts `REMOTE` times when a site is chosen to branch on."""


class Keeper(Protocol):
    """Holds the best plan."""

    @property
    def cutoff(self) -> float: ...

    @property
    def done(self) -> bool: ...

    def take(self, plan: Plan | None) -> None: ...


@dataclass(frozen=True)
class _Node:
    bound: float
    state: Ints
    alive: Array  # a bit for each entry
    dual: Floats
    multipliers: Floats
    flowed: bool = False  # its sites are all decided, and their flow has been found

    @property
    def nbytes(self) -> int:
        return self.state.nbytes + self.alive.nbytes + self.dual.nbytes + self.multipliers.nbytes + 1000


class CapacityTree(Tree[_Node]):
    """A tree over lists that must contain every plan below the cutoff.

    Given a `keeper` of its own, it is a short search for the plans of a neighbourhood. It then branches on sites first
    if each serves many points, and it does not ask SCIP.
    """

    plunges = True

    patience = 5
    """SCIP's root is slow with capacities: it took 28 s on the problem SJC4b, which this tree proves in one."""

    def __init__(
        self, search: CapacitySearch, lists: CapacityLists, start: Ascent, keeper: Keeper | None = None
    ) -> None:
        super().__init__(search, search.task.host_bytes // 2)
        self.lists, self._start, self._keeper, self._exact = lists, start, keeper or search, keeper is None
        large = len(lists.load) > FEW_POINTS * min(lists.rules.most, len(lists.capacity))
        self._sites_first = not lists.whole or (large and not self._exact)
        alive = np.packbits(np.ones(len(lists.cost), bool))
        self._root = _Node(0.0, lists.state.copy(), alive, start.dual, start.multipliers)  # Fixing will narrow it.
        self._frontier.add(self._root)
        self._discard(self.cutoff)

    @property
    def cutoff(self) -> float:
        return self._keeper.cutoff

    @property
    def stopped(self) -> bool:
        return self._keeper.done

    def _children(self, node: _Node) -> list[_Node]:
        children = self._expand(node)
        self._discard(self.cutoff)  # Fixing and pruning have both gone by this cutoff.
        return children

    def _expand(self, node: _Node) -> list[_Node]:
        """Return the children, the more promising last."""
        keeper, state, bound, flowed = self._keeper, node.state.copy(), node.bound, node.flowed
        alive = np.unpackbits(node.alive, count=len(self.lists.cost)).view(bool)
        ascent = replace(self._start, dual=node.dual, multipliers=node.multipliers, pace=PACE, memory=MEMORY)
        for climb in range(MOST_CLIMBS):
            self._spend(NODE_WORK + ENTRY_WORK * len(alive))
            if (rest := rest_of(self.lists, state, alive)) is None:
                return []
            if not flowed and not (state == UNDECIDED).any():
                if not self._follow_flow(state, alive, ascent):
                    return []
                flowed = True
            before, (value, relaxed) = bound, self._climb(rest, ascent, bound)
            if (bound := max(bound, value)) >= keeper.cutoff:
                return []
            # Once every point has its site the leaders are the best sites, unless priced rules leave them in doubt.
            leaf = not len(rest.entries) and not (self.lists.rules.is_priced and (state == UNDECIDED).any())
            if leaf or (climb == 0 and self.nodes % ROUND_EVERY == 1) or _is_decided(relaxed.share):
                self._try_plan(rest, relaxed)
            if leaf:
                self._discard(bound)
            if leaf or bound >= keeper.cutoff:
                return []
            rule_out(rest, ascent.dual, relaxed, keeper.cutoff - value, alive)
            if bound - before < PROMISING * (keeper.cutoff - bound):
                break
        assert rest is not None
        node = _Node(bound, state, np.packbits(alive), ascent.dual, ascent.multipliers, flowed)
        self._root = node if self.nodes == 1 else self._root
        return self._branch(node, alive, rest, relaxed)

    def _climb(self, rest: Rest, ascent: Ascent, bound: float) -> tuple[float, Relaxed]:
        cutoff, waiting = self._keeper.cutoff, rest.placed < 0
        ascent.dual, ascent.work = np.where(waiting, np.maximum(ascent.dual, rest.cheapest), 0), 0
        reach = min(max(0.5 * (cutoff - bound), 1e-5 * cutoff), 0.01 * float(ascent.dual.sum()))
        steps, paid, lists = STEPS if len(rest.entries) else 0, rest.paid * (1 - ROUNDING), rest.lists
        if lists.rules.is_priced and not (lists.state == UNDECIDED).any():
            lists = replace(lists, rules=Rules(lists.rules.size))  # They are met, and multipliers could only do harm.
        value, relaxed = ascent.climb(lists, np.where(waiting, np.inf, 0), steps, cutoff - paid, reach)
        self._spend(ascent.work)
        return value + paid, relaxed

    def _follow_flow(self, state: Ints, alive: Bools, ascent: Ascent) -> bool:
        """With all sites decided, a flow gives the best duals for split points. Return whether more is to be done."""
        lists = replace(self.lists, state=state)
        if lists.whole:
            start = np.append(0, alive.cumsum())[lists.start]
            lists = replace(lists, start=start, point=lists.point[alive], cost=lists.cost[alive])
        columns = np.flatnonzero(state[:-1] == OPEN)
        if (flow := by_flow(lists, columns)) is None:
            return False
        bound = relax(lists, dual := flow.dual)[0]
        if not lists.whole:
            self._keeper.take(flow.plan(lists))
            self._discard(bound)
        elif bound > relax(lists, ascent.dual)[0]:
            ascent.dual, ascent.direction = dual, None
        return lists.whole

    def _try_plan(self, rest: Rest, relaxed: Relaxed) -> None:
        """Make a plan of the sites that were open most, and of who went there most."""
        keeper, lists = self._keeper, self.lists
        if (columns := rest.lists.rounded(relaxed.share - 0.5)) is None:
            return
        slots = np.append(columns, len(lists.capacity) - 1)
        self._spend(4 * NODE_WORK + 20 * ENTRY_WORK * len(lists.cost))
        if not lists.whole or (self._sites_first and len(rest.entries)):
            keeper.take(locate_allocate(lists, by_flow(lists, columns), keeper.cutoff, SWINGS, self._search))
            return
        slot_of = np.full(len(lists.capacity) + 1, -1)
        slot_of[slots] = np.arange(len(slots))
        slot = np.maximum(slot_of[rest.placed], favourites(rest.lists, relaxed.use, columns))
        keeper.take(locate_allocate_whole(lists, columns, slot, relaxed.price[slots], SWINGS, self._search))

    def _branch(self, node: _Node, alive: Bools, rest: Rest, relaxed: Relaxed) -> list[_Node]:
        """Closing a site does little while its neighbour can stand in, so whole points are decided first."""
        lists, share, column = rest.lists, relaxed.share, columns_of(rest.lists)
        live = alive[rest.entries] & (node.state[column] != CLOSED)
        if lists.whole and live.any() and not (self._sites_first and (node.state == UNDECIDED).any()):
            return self._part_choices(node, alive, rest, np.where(live, relaxed.use, -1))
        if not (node.state == UNDECIDED).any():  # Fixing has decided all that was left.
            return [node]
        served = np.bincount(column, relaxed.use * node.dual[lists.point], len(share)) / np.maximum(share, 1e-9)
        if node.bound < (1 - WIDE_GAP) * self.cutoff:
            served += REMOTE * _remoteness(lists, node.dual, relaxed)
        site = int(np.where(node.state == UNDECIDED, np.abs(np.minimum(share, 1 - share)) * served, -1).argmax())
        closed, opened = node.state.copy(), node.state.copy()
        closed[site], opened[site] = CLOSED, OPEN
        return [replace(node, state=closed), replace(node, state=opened)]

    def _part_choices(self, node: _Node, alive: Bools, rest: Rest, use: Floats) -> list[_Node]:
        """Branch on a heavy point that the relaxation divides among sites.

        One child keeps only the point's nearer choices, and the other only its further ones.
        """
        lists, points = rest.lists, len(self.lists.load)
        main = np.zeros(points)
        np.maximum.at(main, lists.point, use)
        choices = np.bincount(lists.point[use >= 0], minlength=points)
        if choices.max() < 2:
            return [node]
        total = np.bincount(lists.point, np.maximum(use, 0), points)
        total[lists.point[lists.start[-2] :]] = 1  # The rest of such a point is left out.
        torn = np.minimum(np.maximum(total - main, 0), np.maximum(main, 0.5)) + 1e-3
        size = lists.load / max(lists.load.mean(), 1e-300) + node.dual / max(node.dual.mean(), 1e-300) + 1e-3
        point = int(np.where(choices > 1, torn * size, -1).argmax())
        own = np.flatnonzero((lists.point == point) & (use >= 0))
        own = own[np.argsort(lists.cost[own], kind="stable")]
        nearer = np.cumsum(use[own])[:-1]
        cut = int(np.abs(nearer - total[point] / 2).argmin())
        children = []
        for dropped in own[: cut + 1], own[cut + 1 :]:
            left = alive.copy()
            left[rest.entries[dropped]] = False
            children.append(replace(node, alive=np.packbits(left)))
        return children if nearer[cut] >= total[point] / 2 else children[::-1]

    def _root_lists(self) -> CapacityLists:
        lists, column = replace(self.lists, state=self._root.state), columns_of(self.lists)
        alive = np.unpackbits(self._root.alive, count=len(column)).view(bool) & (lists.state[column] != CLOSED)
        return part(lists, np.flatnonzero(lists.state != CLOSED), np.flatnonzero(alive), column[alive])

    def _model_entries(self) -> int:
        return len(self._root_lists().cost) if self._exact else 0

    def _new_model(self) -> SiteModel:
        return AssignmentModel(self._root_lists(), self.cutoff + self.tolerance, self._search.seconds_left)

    def _offer_from(self, model: SiteModel) -> None:
        assert isinstance(model, AssignmentModel)
        self._keeper.take(model.plan(self._search))


def _remoteness(lists: CapacityLists, dual: Floats, relaxed: Relaxed) -> Floats:
    """Return what each site's points pay beyond any trip and any price of capacity, only to have a site in reach."""
    dearest = np.zeros(len(lists.load))
    np.maximum.at(dearest, lists.point, lists.cost)
    surplus = np.maximum(dual - dearest - relaxed.price.max() * lists.load, 0)[lists.point]
    return np.bincount(columns_of(lists), relaxed.use * surplus, len(relaxed.share)) / np.maximum(relaxed.share, 1e-9)


def _is_decided(share: Floats) -> bool:
    return bool(np.minimum(share, 1 - share).max() < DECIDED)
