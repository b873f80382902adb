"""Branches on the number of sites in an area.

The relaxation gives a town whose load fills 3.2 sites just 3.2 of them, and that is most of its gap. Closing any one
candidate there only moves its share next door. So one branch gives the town at most 3 sites, and the other at least 4.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.methods.capacity.bound import KnapsackBounding
from gpu_pmedian.methods.capacity.lists import near_lists
from gpu_pmedian.methods.capacity.task import CapacitySearch
from gpu_pmedian.methods.proof.tree import Tree
from gpu_pmedian.methods.rules.constraints import ANY
from gpu_pmedian.methods.search.catchments import catchments
from gpu_pmedian.network.welding import connect

USED = 0.01
"""Areas form around the candidates whose share in the relaxation is above this."""
ALIKE = 0.4
"""Two candidates in use belong to one area if they compete for the same points. That is assumed when the cosine between
their vectors of savings is above this."""
WHOLE = 0.04
"""A number of sites that is this near to a whole one is not branched on."""
MOST_ROUNDS, SLOW = 5, 0.03
"""A node is bounded for at most `MOST_ROUNDS` rounds, since each prices all candidates. It stops sooner after a round
that closes less than the share `SLOW` of the root's gap."""
NEW_STEPS, KNOWN_STEPS = 80, 50
"""A round has the first number of steps under a new branching, and the second under one whose effect is known."""
EXPECTED = 0.75
"""A child that has gained this share of what the same branching gained last time is not bounded further."""
FADING = 0.9
"""Such an early stop understates the gain, so the one that is remembered falls only to this share each time."""
WIDE = 0.004
"""While the gap is above this, nodes are bounded as if points could be split. That is quicker, and with large sites it
lowers the bound by far less than the gap."""
AMPLE = 0.04
"""Trying a branching takes two bounds. So below the root, no new one is tried while a known one promises to close this
share of the root's gap."""
ELSEWHERE, LOCAL_CANDIDATES = 0.1, 150
"""A branching mostly changes the duals in its own area. So a child's steps elsewhere are only `ELSEWHERE` times as
long, and the area's best `LOCAL_CANDIDATES` candidates join its core."""
NODE_BYTES_PER_POINT = 16
"""A waiting node is assumed to take this much memory for each demand point."""

_Decision = tuple[int, int, int]
"""A decision is an area, a count and a side. Side 0 allows at most that many sites, and side 1 needs more."""


@dataclass(frozen=True)
class _Node:
    least: Floats  # [areas] the limits on their numbers of sites
    most: Floats
    bound: float
    dual: Floats
    core: Ints
    share: Floats  # [core]

    @property
    def nbytes(self) -> int:
        return NODE_BYTES_PER_POINT * len(self.dual)


class CountingTree(Tree[_Node]):
    """Each node is bounded over all candidates, with the areas as groups of its rules.

    The tree is `stuck` once the node with the least bound has a whole number of sites in every area.
    """

    def __init__(self, search: CapacitySearch, root: KnapsackBounding) -> None:
        super().__init__(search, math.inf)
        self._root, self._gap = root, search.objective - root.best.bound
        self._gains: dict[tuple[int, int], list[float]] = {}  # what both children gained, by area and count
        self._moves: dict[_Decision, tuple[Floats, Ints]] = {}  # its last change of the duals, and the core in use
        self._home, self._area = _areas(search, root)
        areas = int(self._area.max()) + 1
        limits = np.zeros(areas), np.full(areas, float(ANY))
        self._frontier.add(_Node(*limits, root.best.bound, root.best.dual, root.core, root.share[root.core]))
        self.stuck = False

    @property
    def cutoff(self) -> float:
        return self._search.cutoff

    @property
    def stopped(self) -> bool:
        return self.stuck or super().stopped

    def guide(self) -> KnapsackBounding:
        """Return the bounding of the node with the least bound, from which to make a plan."""
        return self._bounding(self._frontier.lowest(1)[0])

    def _bounding(self, node: _Node) -> KnapsackBounding:
        rules = self._root.rules.limiting_groups(np.arange(len(self._area)), self._area, node.least, node.most)
        return self._root.under(rules, node.dual, node.core, node.share)

    def _children(self, node: _Node) -> list[_Node]:
        """Branch on the most promising area. Untried areas are tried first, until one is known to gain much."""
        count = np.bincount(self._area[node.core], node.share, len(node.least)).clip(node.least, node.most)
        torn = [(int(area), math.floor(count[area])) for area in np.flatnonzero(np.abs(count - count.round()) > WHOLE)]
        if not torn or (len(self._frontier) + len(self._moves)) * node.nbytes > self._search.task.host_bytes // 2:
            self.stuck = True
            return [node]
        ample, tried, before = AMPLE * self._gap if self.nodes > 1 else math.inf, {}, self._search.work
        for split in torn:
            if split not in self._gains and max(map(self._promise, torn)) < ample and not self._search.done:
                tried[split] = self._halves(node, *split)
        best = max(torn, key=self._promise)
        children = tried.get(best) or self._halves(node, *best)
        self.work += self._search.work - before + 1
        return children

    def _promise(self, split: tuple[int, int]) -> float:
        gains = self._gains.get(split, [0.0])
        return min(gains) + 0.1 * max(gains)

    def _halves(self, node: _Node, area: int, count: int) -> list[_Node]:
        least, most = node.least.copy(), node.most.copy()
        least[area], most[area] = count + 1, count
        halves, known = [replace(node, most=most), replace(node, least=least)], self._gains.get((area, count))
        children = [self._child(half, (area, count, side)) for side, half in enumerate(halves)]
        self._climb(children, [math.inf if known is None else node.bound + EXPECTED * known[side] for side in (0, 1)])
        for side, (half, child) in enumerate(zip(halves, children, strict=True)):
            self._moves[area, count, side] = child.best.dual - node.dual, child.core[child.share[child.core] > USED]
            bound = max(node.bound, child.best.bound)
            halves[side] = _Node(half.least, half.most, bound, child.best.dual, child.core, child.share[child.core])
        gains = [min(half.bound - node.bound, self._gap) for half in halves]
        self._gains[area, count] = gains if known is None else list(np.maximum(gains, FADING * np.array(known)))
        return halves

    def _child(self, node: _Node, decision: _Decision) -> KnapsackBounding:
        """Return the bounding of a node whose limits have just changed.

        Areas far apart hardly affect each other, so it starts with the change of the duals that this decision made last
        time, and with the candidates that it used.
        """
        area = decision[0]
        local = np.flatnonzero(self._area == area)
        move, used = self._moves.get(decision, (0.0, local[:0]))
        leading = local[np.argsort(-self._root.best.worth[local], kind="stable")[:LOCAL_CANDIDATES]]
        core = np.union1d(node.core, used if len(used) else leading)
        share = np.zeros(len(core))
        share[np.searchsorted(core, node.core)] = node.share
        child = self._bounding(replace(node, dual=np.maximum(node.dual + move, 0), core=core, share=share))
        child.volume.focus = np.where(self._home == area, 1.0, ELSEWHERE)
        return child

    def _climb(self, children: list[KnapsackBounding], enough: list[float]) -> None:
        """Bound the children in turns, each until it slows or has reached what is `enough` for it."""
        search, climbing = self._search, dict(enumerate(children))
        steps = NEW_STEPS if math.isinf(enough[0]) else KNOWN_STEPS
        split = search.objective - (search.bound or 0.0) > WIDE * search.objective
        while climbing and not search.done:
            for side, child in list(climbing.items()):
                before = child.best.bound
                child.steps, child.split = steps, split
                child.advance()
                is_slow = max(child.best.bound - before, child.ahead) < SLOW * self._gap
                if is_slow or child.rounds >= MOST_ROUNDS or child.best.bound >= min(search.cutoff, enough[side]):
                    del climbing[side]


def _areas(search: CapacitySearch, root: KnapsackBounding) -> tuple[Ints, Ints]:
    """Return the area of each point and of each candidate.

    An area forms around candidates that the relaxation uses and that compete for the same points.
    """
    from scipy.sparse import csr_array

    task, dual, used = search.task, root.best.dual, np.flatnonzero(root.share > USED)
    lists = near_lists(task, used, dual)
    end = lists.start[-2]
    point, shape = lists.point[:end], (len(used), task.points)
    saved = csr_array((np.maximum(dual[point] - lists.cost[:end], 0), point, lists.start[:-1]), shape)
    common = (saved @ saved.T).tocoo()
    size = np.sqrt(common.diagonal())
    alike = common.data > ALIKE * size[common.row] * size[common.col]
    group = np.unique(connect(len(used), common.row[alike], common.col[alike]), return_inverse=True)[1]
    label, radius = np.zeros(len(task.weight), np.int64), task.radius(1.2 * dual + 0.2 * root.volume.floor)
    label[: task.points] = (csr_array((root.share[used], (group, np.arange(len(used))))) @ saved).argmax(axis=0)
    area = catchments(task.costs, task.weight, np.where(task.weight > 0, np.minimum(radius, task.ceiling), 0), label)
    area[used] = group
    return label[: task.points], area
