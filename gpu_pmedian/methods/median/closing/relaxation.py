"""The linear relaxation of `Lists`, which the backend solves by primal-dual steps.

A *group* is `LANES` relaxations that are solved together, and each node of a search tree takes one *lane* of it. The
bound is evaluated after each *period*, which is a fixed number of steps.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from gpu_pmedian.backends.relaxations import HUGE, NO_NEED, Group, HostLists
from gpu_pmedian.base.arrays import LANES, Array, Floats, Ints
from gpu_pmedian.methods.median.closing.batches import Budget
from gpu_pmedian.methods.median.closing.lists import FREE, Lists
from gpu_pmedian.methods.median.closing.point import Point
from gpu_pmedian.methods.proof.pricing import Pricing
from gpu_pmedian.methods.proof.tree import Steps
from gpu_pmedian.methods.rules.constraints import Constraints

DUAL_STEP = 0.03
"""A dual's longest step starts at this share of its row's step scale."""
LEAST_STEP = 0.015
"""A dual's longest step is at least this share of the dual itself, or a large dual would barely move."""
STEP_PER_GAP = 0.15
"""The dual steps shrink with the gap. One step of all the rows of a site changes the site's savings by at most this
share of the gap."""
GAP_PER_WAY = 3.0
"""The gap that sizes a node's steps is at most this many times the distance from its bound to the cutoff, so that the
steps shorten as the node nears the cutoff."""
SHORTEST_STEP = 0.005
"""However small the gap is, a dual's step is at least this share of its longest step."""
MARGIN = 0.12
"""A candidate takes part in the steps if it is nearly worth opening. The margin is this share of what one step can
change a site's savings by."""
BALL_STEP = 0.25
"""The dual of a required ball takes steps as long as this share of the steps of all the rows of a site together."""
FINE_GAP = 3e-7
"""If the gap is below this share of the sum of the duals, float32 cannot resolve it, and the steps use float64."""
LARGE_ENTRIES = 10_000
"""A problem with at least this many entries gets at least two groups in each batch, so that threads have work."""
ROOT_PACES = np.geomspace(2, 1 / 8, LANES)
"""A single relaxation would leave the other lanes idle. So it runs in every lane, with its steps multiplied by these
factors, and continues from the best lane."""
ROOT_PERIODS, ROOT_STEPS = 2, 70
"""One round of a single relaxation has `ROOT_PERIODS` periods of `ROOT_STEPS` steps."""


class Ball(NamedTuple):
    """A row's first entries: the candidates nearest to a demand point."""

    row: int
    size: int


@dataclass(frozen=True)
class Node:
    """A node's decisions, with the present values of its relaxation. Duals are in the relaxation's own unit."""

    decided: Array  # int8[candidates], see `backends.relaxations`
    share: Array
    dual: Array
    shift: float
    multipliers: Array  # of the binding sides of the rules' constraints
    required: dict[Ball, float] = field(default_factory=dict)  # the balls that need a site, with their duals
    bound: float = -np.inf
    rise: float = 0.0  # how far the bound rose in the last period
    idle: int = 0  # branchings in a row that have not raised the bound

    @property
    def nbytes(self) -> int:
        arrays = self.decided.nbytes + self.share.nbytes + self.dual.nbytes + self.multipliers.nbytes
        return arrays + 100 * len(self.required) + 1000

    def detached(self) -> Node:
        """Return the node with arrays of its own, since views would keep its whole group in memory."""
        return replace(
            self, **{name: getattr(self, name).copy() for name in ("decided", "share", "dual", "multipliers")}
        )


class _Sides(NamedTuple):
    """The binding sides of the rules' constraints, as the first sets of every group."""

    number: Ints  # among all sides
    sizes: list[int]
    member: Array
    coefficient: Floats
    need: Array  # in the type of the steps, and rounded down so that no plan is cut off

    @classmethod
    def of(cls, constraints: Constraints, dtype: Any) -> _Sides:
        binding, side = constraints.binding, np.concatenate([constraints.owner, len(constraints) + constraints.owner])
        number, kept = np.flatnonzero(binding), binding[side]
        member = np.tile(constraints.candidate, 2)[kept].astype(np.uint32)
        coefficient = np.concatenate([constraints.coefficient, -constraints.coefficient])[kept]
        need = constraints.needs[number].astype(dtype)
        need = np.where(need > constraints.needs[number], np.nextafter(need, dtype(-np.inf)), need)
        return cls(number, np.bincount(side, minlength=len(binding))[number].tolist(), member, coefficient, need)


class Relaxation:
    """Keeps one problem's lists on the backend, and relaxes nodes of it.

    `gap` is the distance from the problem's bound to its best solution. The smaller it is, the less the duals have to
    move. Their steps then shrink, which lets the steps of the shares grow.
    """

    def __init__(self, budget: Budget, lists: Lists, point: Point, gap: float) -> None:
        self.lists, self._sigma = lists, point.sigma
        dual, sites = np.clip(point.dual, 0, lists.cap), max(float(point.share.sum()), 1.0)
        per_site = max(float(point.sigma.sum()), 1e-300) / sites
        self._unit = unit = math.ldexp(1.0, math.frexp(per_site)[1])
        self._dtype = np.float32 if gap >= FINE_GAP * float(dual.sum()) else np.float64
        self._gap, self._per_site = gap, per_site
        self._steps = self._narrow(np.maximum(point.sigma / unit, 1 / HUGE))
        self._typical_step = float(np.sort(self._steps)[len(self._steps) // 2])
        self._ball_factor = max(1.0, BALL_STEP * len(dual) / sites)
        self._kept = budget.routines.keep(
            HostLists(
                start=lists.start.astype(np.uint32),
                candidate=lists.candidate,
                cost=lists.cost / unit,
                cap=lists.cap / unit,
                price=lists.price / unit,
                counted=(lists.counted & (lists.count != FREE)).astype(self._dtype),
                sigma=self._steps,
                typical_sigma=self._typical_step,
                offset=lists.offset / unit,
            )
        )
        undecided = np.zeros(len(lists.price), np.int8)
        shift = 0.0 if lists.count == FREE else float(np.clip(point.shift / unit, -HUGE, HUGE))
        self._sides = _Sides.of(lists.rules.constraints, self._dtype)
        multipliers = (
            point.multipliers[self._sides.number] if len(point.multipliers) else np.zeros(len(self._sides.need))
        )
        share = point.share.astype(self._dtype)
        self.start = Node(undecided, share, self._narrow(dual / unit), shift, self._narrow(multipliers / unit))

    @property
    def least_groups(self) -> int:
        """The fewest groups of this problem that a batch should have.

        A small problem needs only one, because it is usually one of many pieces in the same batch.
        """
        return 2 if len(self.lists.cost) >= LARGE_ENTRIES else 1

    def members(self, ball: Ball) -> Array:
        first = int(self.lists.start[ball.row])
        return self.lists.candidate[first : first + ball.size]

    def point(self, node: Node) -> Point:
        dual = np.minimum(node.dual.astype(np.float64) * self._unit, self.lists.cap)
        multipliers = np.zeros(2 * len(self.lists.rules.constraints))
        multipliers[self._sides.number] = node.multipliers.astype(np.float64) * self._unit
        return Point(dual, self._sigma, node.share.astype(np.float64), node.shift * self._unit, multipliers)

    def relax(self, nodes: Sequence[Node], periods: int, steps: int, cutoff: float = np.inf) -> Steps[list[Node]]:
        """Run the nodes' relaxations for some periods, and return the new nodes.

        Their decisions and bounds hold for the solutions up to the cutoff. Their arrays are views of a whole group's.
        """
        parts = [nodes[first : first + LANES] for first in range(0, len(nodes), LANES)]
        places = [_places(part) for part in parts]
        groups = [self._group(part, place, periods, steps, cutoff) for part, place in zip(parts, places, strict=True)]
        yield groups
        return [
            node
            for group, part, place in zip(groups, parts, places, strict=True)
            for node in self._read(group, dict(enumerate(part)), place)
        ]

    def relax_alone(self, node: Node) -> Steps[Node]:
        """Run one node in every lane, each at another pace, and return the lane that promises most."""
        place = _places([node])
        group = self._group([node], place, ROOT_PERIODS, ROOT_STEPS, np.inf)
        group.pace[:] *= ROOT_PACES
        yield [group]
        bounds = self._best_bounds(group)
        return self._read(group, {int((2 * bounds[-1] - bounds[-2]).argmax()): node}, place)[0]

    def _group(self, nodes: Sequence[Node], place: dict[Ball, int], periods: int, steps: int, cutoff: float) -> Group:
        def by_lane(values: Sequence[Any], dtype: Any = self._dtype) -> Array:
            lanes = np.empty((LANES, *np.shape(values[0])), dtype)
            for lane, value in enumerate(values):
                lanes[lane] = value
            lanes[len(values) :] = values[0]  # Spare lanes repeat the first.
            return lanes

        gaps = by_lane([min(self._gap, GAP_PER_WAY * (cutoff - node.bound)) for node in nodes], np.float64)
        pace = np.maximum(np.minimum(STEP_PER_GAP * gaps, self._per_site) / self._per_site, SHORTEST_STEP)
        sides, members = self._sides, [self.members(ball) for ball in place]
        first_ball, sets = len(sides.need), len(sides.need) + len(place)
        need, set_dual = np.full((len(nodes), sets), NO_NEED, self._dtype), np.zeros((len(nodes), sets), self._dtype)
        for lane, node in enumerate(nodes):
            if first_ball:
                need[lane, :first_ball], set_dual[lane, :first_ball] = sides.need, node.multipliers
            for ball, dual in node.required.items():
                need[lane, first_ball + place[ball]], set_dual[lane, first_ball + place[ball]] = 1, dual
        set_member = np.concatenate([sides.member, *members])
        set_steps: Array = np.array(
            [*[self._typical_step] * first_ball, *(self._steps[ball.row] for ball in place)], self._dtype
        )
        return Group(
            lists=self._kept,
            count=self.lists.count,
            periods=periods,
            steps=steps,
            cutoff=cutoff / self._unit,
            margin=MARGIN * float(pace.max()) * self._per_site / self._unit,
            set_start=np.array([0, *accumulate([*sides.sizes, *map(len, members)])], np.uint32),
            set_member=set_member,
            set_coefficient=np.concatenate([sides.coefficient, np.ones(len(set_member) - len(sides.member))]),
            set_sigma=self._narrow(self._ball_factor * set_steps),
            need=by_lane(list(need)),
            pace=pace.astype(self._dtype),
            decided=by_lane([node.decided for node in nodes], np.int8),
            share=by_lane([node.share for node in nodes]),
            dual=by_lane([node.dual for node in nodes]),
            set_dual=by_lane(list(set_dual)),
            shift=by_lane([node.shift for node in nodes]),
            bounds=np.full((periods + 1, LANES), -np.inf),
        )

    def _best_bounds(self, group: Group) -> Floats:
        """Return each lane's best bound up to each period. Periods that were not taken prove nothing."""
        return np.maximum.accumulate(np.where(np.isfinite(group.bounds), group.bounds, -HUGE * HUGE)) * self._unit

    def _read(self, group: Group, nodes: dict[int, Node], place: dict[Ball, int]) -> list[Node]:
        """Return what has become of the nodes in these lanes."""
        (before, best), first_ball = self._best_bounds(group)[-2:].tolist(), len(self._sides.need)
        return [
            Node(
                decided=group.decided[lane],
                share=group.share[lane],
                dual=group.dual[lane],
                shift=float(group.shift[lane]),
                multipliers=group.set_dual[lane, :first_ball],
                required={ball: group.set_dual.item(lane, first_ball + place[ball]) for ball in node.required},
                bound=max(node.bound, best[lane]),
                rise=best[lane] - before[lane],
                idle=node.idle,
            )
            for lane, node in nodes.items()
        ]

    def _narrow(self, values: Array) -> Array:
        return np.minimum(values, HUGE).astype(self._dtype)


def _places(nodes: Sequence[Node]) -> dict[Ball, int]:
    """Number the balls that any of these nodes requires."""
    return {ball: at for at, ball in enumerate({ball: None for node in nodes for ball in node.required})}


def site_price(lists: Lists, point: Point) -> float:
    """Return about what a site must save to be worth opening."""
    return abs(point.shift + float(lists.price @ point.share) / max(float(point.share.sum()), 1.0))


def rescaled(lists: Lists, point: Point) -> Point:
    """Fit each dual's step to the size that it has reached, and to the price of a site.

    Where weights are skewed or few candidates are in reach, a dual's size has little to do with its row's costs.
    """
    price = site_price(lists, point)
    fair_share = np.minimum(price * point.share.sum() / len(lists.cap), lists.cap)
    most = np.maximum(price, point.dual) if price > 0 else np.inf
    sigma = np.maximum(np.minimum(point.sigma, DUAL_STEP * most), LEAST_STEP * np.maximum(fair_share, point.dual))
    return replace(point, sigma=sigma)


def solve_relaxation(
    budget: Budget, lists: Lists, point: Point, gap: float, enough: Callable[[list[float]], bool]
) -> Steps[tuple[Point, Pricing]]:
    """Improve the point until `enough(the best bound after each round)`. Return it and the best pricing."""
    best = lists.pricing(point)
    bounds = [best.bound]
    if len(lists.cap) == 0 or len(lists.price) == 0 or best.bound == np.inf or enough(bounds):
        return point, best
    relaxation = Relaxation(budget, lists, point, gap)
    node = relaxation.start
    while True:
        node = replace((yield from relaxation.relax_alone(node)), bound=-np.inf)
        point = relaxation.point(node)
        best = max(best, lists.pricing(point), key=lambda proof: proof.bound)
        bounds.append(best.bound)
        if budget.stopped() or enough(bounds):
            return point, best
