"""Branch and bound on the knapsack bound: on who goes where, or on sites where points may be split."""

from __future__ import annotations

import heapq
import itertools
import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from gpu_pmedian.base.arrays import Array, Bools, Floats, Ints
from gpu_pmedian.methods.capacity.allocation import by_flow, favourites, settle, settle_whole
from gpu_pmedian.methods.capacity.fixing import Rest, rest_of, rule_out
from gpu_pmedian.methods.capacity.lists import Lists, columns_of, leading
from gpu_pmedian.methods.capacity.relaxation import ROUNDING, Ascent, Relaxed, relax
from gpu_pmedian.methods.capacity.sifting import FEW_POINTS
from gpu_pmedian.methods.capacity.task import CLOSED, FREE, OPEN, Plan

STEPS = 40
PACE, MEMORY = 0.3, 0.15
"""A node's climb: its steps, and how boldly it starts."""
MOST_CLIMBS = 6
PROMISING = 0.25
"""A node climbs again, after fixing, while a climb closes this share of what is left of its gap."""
NODE_WORK = 200_000
"""What a node costs beside its climbs, in entries."""
DECIDED = 0.08
"""Where every site's share is this close to 0 or 1, a plan is tried at once."""
SWINGS = 2
ROUND_EVERY = 8
"""Nodes between attempts at a plan."""


class Keeper(Protocol):
    """Holds the best plan."""

    rng: np.random.Generator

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
    flowed: bool = False  # its sites are all decided, and their flow has been found


class Tree:
    """Plunges from the node with the least bound. It can be run a piece at a time."""

    def __init__(self, lists: Lists, ascent: Ascent, keeper: Keeper, host_bytes: int | None = None) -> None:
        """Without `host_bytes` it is to be a short search for plans, in which large sites are decided first."""
        self.lists, self._floor, self._keeper = lists, ascent.floor, keeper
        self._large = len(lists.load) > FEW_POINTS * min(lists.quota.most, len(lists.room))
        self._sites_first = not lists.whole or (self._large and host_bytes is None)
        self.work = self.nodes = 0
        self._plunge = [_Node(0.0, lists.state.copy(), np.packbits(np.ones(len(lists.cost), bool)), ascent.dual)]
        self._waiting: list[tuple[float, int, _Node]] = []
        node_bytes = len(lists.cost) // 8 + len(lists.room) + 8 * len(lists.load) + 1000
        self._most_waiting = math.inf if host_bytes is None else host_bytes // node_bytes
        self._ticket = itertools.count()
        self._least_leaf = math.inf

    @property
    def exhausted(self) -> bool:
        return not self._plunge and not self._waiting

    @property
    def bound(self) -> float:
        """No plan in the lists costs less."""
        bounds = [node.bound for node in self._plunge] + [bound for bound, _, _ in self._waiting[:1]]
        return min(self._keeper.cutoff, self._least_leaf, *bounds)

    def run(self, work: float) -> None:
        end = self.work + work
        while self.work < end and not self.exhausted and not self._keeper.done:
            if not self._plunge:
                self._plunge.append(heapq.heappop(self._waiting)[2])
            children = self._expand(self._plunge[-1])
            self._plunge.pop()
            if children and len(self._waiting) < self._most_waiting:
                heapq.heappush(self._waiting, (children[0].bound, next(self._ticket), children.pop(0)))
            self._plunge.extend(children)

    def _expand(self, node: _Node) -> list[_Node]:
        """Return the children, the more promising last."""
        keeper, state, bound, flowed = self._keeper, node.state.copy(), node.bound, node.flowed
        if bound >= keeper.cutoff:
            return []
        alive = np.unpackbits(node.alive, count=len(self.lists.cost)).view(bool)
        ascent = Ascent(node.dual, self._floor, pace=PACE, memory=MEMORY)
        self.nodes += 1
        for climb in range(MOST_CLIMBS):
            self.work += NODE_WORK + len(alive)
            if (rest := rest_of(self.lists, state, alive)) is None:
                return []
            if not flowed and not (state == FREE).any():
                if not self._follow_flow(state, alive, ascent):
                    return []
                flowed = True
            before, (value, relaxed) = bound, self._climb(rest, ascent, bound)
            if (bound := max(bound, value)) >= keeper.cutoff:
                return []
            leaf = not len(rest.entries)
            if leaf or (climb == 0 and self.nodes % ROUND_EVERY == 1) or _is_decided(relaxed.share):
                self._round(rest, relaxed)
            if leaf:
                self._least_leaf = min(self._least_leaf, bound)
            if leaf or bound >= keeper.cutoff:
                return []
            rule_out(rest.lists, rest.entries, ascent.dual, relaxed, keeper.cutoff - value, alive)
            if bound - before < PROMISING * (keeper.cutoff - bound):
                break
        assert rest is not None
        return self._branch(_Node(bound, state, np.packbits(alive), ascent.dual, flowed), alive, rest, relaxed)

    def _climb(self, rest: Rest, ascent: Ascent, bound: float) -> tuple[float, Relaxed]:
        cutoff, waiting = self._keeper.cutoff, rest.placed < 0
        ascent.dual, ascent.work = np.where(waiting, np.maximum(ascent.dual, rest.cheapest), 0), 0
        reach = min(max(0.5 * (cutoff - bound), 1e-5 * cutoff), 0.01 * float(ascent.dual.sum()))
        steps, paid = STEPS if len(rest.entries) else 0, rest.paid * (1 - ROUNDING)
        value, relaxed = ascent.climb(rest.lists, np.where(waiting, np.inf, 0), steps, cutoff - paid, reach)
        self.work += ascent.work
        return value + paid, relaxed

    def _follow_flow(self, state: Ints, alive: Bools, ascent: Ascent) -> bool:
        """With all sites decided, a flow gives the best duals for split points. Return whether more is to be done."""
        lists = self.lists._replace(state=state)
        if lists.whole:
            start = np.append(0, alive.cumsum())[lists.start]
            lists = lists._replace(start=start, point=lists.point[alive], cost=lists.cost[alive])
        columns = np.flatnonzero(state[:-1] == OPEN)
        if int(lists.marked[columns].sum()) < lists.quota.marked or (flow := by_flow(lists, columns)) is None:
            return False
        bound = relax(lists, dual := flow.dual)[0]
        if not lists.whole:
            self._keeper.take(flow.plan(lists))
            self._least_leaf = min(self._least_leaf, bound)
        elif bound > relax(lists, ascent.dual)[0]:
            ascent.dual, ascent.direction = dual, None
        return lists.whole

    def _round(self, rest: Rest, relaxed: Relaxed) -> None:
        """Make a plan of the sites that were open most, and of who went there most."""
        keeper, lists = self._keeper, self.lists
        columns = leading(rest.lists, relaxed.share - 0.5)
        slots = np.append(columns, len(lists.room) - 1)
        self.work += 4 * NODE_WORK + 20 * len(lists.cost)
        if not lists.whole or (self._sites_first and len(rest.entries)):
            keeper.take(settle(lists, by_flow(lists, columns), keeper.cutoff, SWINGS, keeper.rng))
            return
        slot_of = np.full(len(lists.room) + 1, -1)
        slot_of[slots] = np.arange(len(slots))
        slot = np.maximum(slot_of[rest.placed], favourites(rest.lists, relaxed.use, columns))
        keeper.take(settle_whole(lists, columns, slot, relaxed.price[slots], SWINGS, keeper.rng))

    def _branch(self, node: _Node, alive: Bools, rest: Rest, relaxed: Relaxed) -> list[_Node]:
        """Closing a site does little while its neighbour can stand in, so whole points are decided first."""
        lists, share, column = rest.lists, relaxed.share, columns_of(rest.lists)
        live = alive[rest.entries] & (node.state[column] != CLOSED)
        if lists.whole and live.any() and not (self._sites_first and (node.state == FREE).any()):
            return self._part_choices(node, alive, rest, np.where(live, relaxed.use, -1))
        if not (node.state == FREE).any():  # fixing has decided all that was left
            return [node]
        served = np.bincount(column, relaxed.use * node.dual[lists.point], len(share)) / np.maximum(share, 1e-9)
        site = int(np.where(node.state == FREE, np.abs(np.minimum(share, 1 - share)) * served, -1).argmax())
        closed, opened = node.state.copy(), node.state.copy()
        closed[site], opened[site] = CLOSED, OPEN
        return [replace(node, state=closed), replace(node, state=opened)]

    def _part_choices(self, node: _Node, alive: Bools, rest: Rest, use: Floats) -> list[_Node]:
        """Take a heavy point that is torn between sites. It goes to one of its nearer choices, or to a further one."""
        lists, points = rest.lists, len(self.lists.load)
        main = np.zeros(points)
        np.maximum.at(main, lists.point, use)
        choices = np.bincount(lists.point[use >= 0], minlength=points)
        if choices.max() < 2:
            return [node]
        total = np.bincount(lists.point, np.maximum(use, 0), points)
        total[lists.point[lists.start[-2] :]] = 1  # the rest of it is left out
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


def _is_decided(share: Floats) -> bool:
    return bool(np.minimum(share, 1 - share).max() < DECIDED)
