"""Finds the best allocation to given sites where points may be split, which is a minimum-cost flow.

There are far fewer sites than points, so the shortest paths run from site to site, and an arc is a point that could
move. No library is used, because this is the search's inner loop: it must take fractional loads, and start from any
prices.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpu_pmedian.base import clock
from gpu_pmedian.base.arrays import Bools, Floats, Ints
from gpu_pmedian.base.jit import ZERO, helper, kernel
from gpu_pmedian.methods.capacity.lists import CapacityLists, offsets, spans

BALANCED, OVERFULL, UNFINISHED = range(3)
"""The load fits, or it cannot fit, or more paths are needed to tell."""
WORK_PER_CALL = 200_000_000
"""The clock is looked at after the number of paths that would take this much work if each visited every choice."""


class Choices(NamedTuple):
    """For each point, the open sites that it can use. A *slot* is a position among the open sites, or NOWHERE last."""

    start: Ints  # [points + 1]
    point: Ints  # [choices]
    slot: Ints  # [choices]
    cost: Floats  # [choices]
    load: Floats  # [points]
    capacity: Floats  # [slots]
    give: float


class _Network(NamedTuple):
    """The nodes are the slots and then a sink, into which each slot passes at most its capacity."""

    flow: Floats  # [choices]
    unit: Floats  # [choices] the cost of a unit of load
    following: Ints  # [choices] the next with a flow in the same slot; -1 at the end, UNLISTED outside
    head: Ints  # [nodes] the first choice with a flow
    passed: Floats  # [nodes] the load that is passed to the sink
    excess: Floats  # [nodes]
    price: Floats  # [nodes]


class _Paths(NamedTuple):
    distance: Floats  # [nodes] infinite between searches
    reached: Ints  # [nodes] those with a distance, the settled ones first
    settled: Bools
    parent: Ints
    leaving: Ints  # [nodes] the choice that is given up on the way there, or -1 at the sink's arcs
    entering: Ints


UNLISTED = -2
"""In `_Network.following`, this marks a choice that is in no slot's list."""


def choices_at(lists: CapacityLists, columns: Ints) -> Choices | None:
    """Return each point's choices among these columns, or None if some point has none."""
    columns = np.append(columns, len(lists.capacity) - 1)
    entries, slot = spans(lists.start, columns)
    point = lists.point[entries].astype(np.int64)
    start, order = offsets(point, len(lists.load)), np.argsort(point, kind="stable")
    if (start[1:] == start[:-1]).any():
        return None
    cost = lists.cost[entries[order]]
    return Choices(start, point[order], slot[order], cost, lists.load, lists.capacity[columns], lists.give)


def priced(choices: Choices, price: Floats) -> tuple[Floats, Floats]:
    """Return the least that each point pays with capacity at these prices, and how much more each choice costs."""
    full = choices.cost + price[choices.slot] * choices.load[choices.point]
    least = np.minimum.reduceat(full, choices.start[:-1])
    return least, full - least[choices.point]


def first_best(choices: Choices, score: Floats) -> Ints:
    """Return each point's choice with the least score."""
    best = np.flatnonzero(score == np.minimum.reduceat(score, choices.start[:-1])[choices.point])
    return best[np.searchsorted(best, choices.start[:-1])]


def transport(choices: Choices, price: Floats) -> tuple[Floats, Floats] | None:
    """Return each choice's share of its point and the best prices of capacity, or None if the load does not fit."""
    nodes, load = len(choices.capacity) + 1, choices.load[choices.point]
    chosen = first_best(choices, priced(choices, price)[1])
    flow, held = np.zeros(len(load)), np.bincount(choices.slot[chosen], choices.load, nodes - 1)
    flow[chosen] = choices.load
    passed = np.where(price > 0, choices.capacity, np.minimum(held, choices.capacity))
    network = _Network(
        flow=flow,
        unit=choices.cost / np.where(load > 0, load, 1),
        following=np.full(len(load), UNLISTED),
        head=np.full(nodes, -1),
        passed=np.append(passed, 0.0),
        excess=np.append(held - passed, (passed - held).sum()),
        price=np.append(price, 0.0),
    )
    reached, parent, leaving, entering = np.empty((4, nodes), np.int64)
    paths = _Paths(np.full(nodes, np.inf), reached, np.zeros(nodes, bool), parent, leaving, entering)
    while (state := _balance(choices, network, paths, max(1, WORK_PER_CALL // len(load)))) == UNFINISHED:
        clock.check()
    if state == OVERFULL:
        return None
    flow[flow < 1e-14 * load] = 0  # Such tiny flows are rounding errors.
    flow[chosen[choices.load == 0]] = 1
    share = flow / np.add.reduceat(flow, choices.start[:-1])[choices.point]
    return share, np.maximum(network.price[:-1] - network.price[-1], 0)


@kernel
def _balance(choices: Choices, network: _Network, paths: _Paths, most_paths: int) -> int:
    """Send excess load along at most this many shortest paths. A further call goes on where this one stopped.

    The slots' excess goes first. The sink's then goes to the slots whose prices were too high.
    """
    for choice in range(len(network.flow)):
        if network.flow[choice] > 0:
            _enlist(choices, network, choice)
    sink = len(choices.capacity)
    for source in range(sink + 1):
        while network.excess[source] > choices.give / 2:
            if (most_paths := most_paths - 1) < 0:
                return UNFINISHED
            end = _shortest_path(choices, network, paths, source)
            if end < 0:
                return BALANCED if source == sink else OVERFULL
            _augment(choices, network, paths, source, end)
    return BALANCED


@helper
def _enlist(choices: Choices, network: _Network, choice: int) -> None:
    if network.following[choice] == UNLISTED:
        network.following[choice] = network.head[choices.slot[choice]]
        network.head[choices.slot[choice]] = choice


@helper
def _shortest_path(choices: Choices, network: _Network, paths: _Paths, source: int) -> int:
    """Return the nearest node that can take more load, or -1, by Dijkstra's algorithm.

    The prices are raised so that the path to that node has no reduced cost.
    """
    distance, reached, price, sink = paths.distance, paths.reached, network.price, len(choices.capacity)
    distance[source], reached[0], done, count, end = 0.0, source, 0, ZERO + 1, -1
    while done < count and end < 0:
        nearest = done
        for at in range(done + 1, count):
            ahead = distance[reached[nearest]] - distance[reached[at]]
            if ahead > 0 or (ahead == 0 and reached[at] == sink):
                nearest = at
        node = reached[nearest]
        reached[nearest], reached[done], paths.settled[node] = reached[done], node, True
        done += 1
        if node != source and (node == sink or network.excess[node] < 0):
            end = node
        elif node == sink:
            for slot in range(sink):
                if network.passed[slot] > 0:
                    count = _reach(paths, count, (node, slot, -1, -1), price[slot] - price[sink])
        else:
            if network.passed[node] < choices.capacity[node]:
                count = _reach(paths, count, (node, sink, -1, -1), price[sink] - price[node])
            count = _scan(choices, network, paths, node, count)
    farthest = distance[reached[done - 1]]
    for at in range(count):
        node = reached[at]
        price[node] += max(0.0, farthest - distance[node])
        distance[node], paths.settled[node] = np.inf, False
    return end


@helper
def _scan(choices: Choices, network: _Network, paths: _Paths, node: int, count: int) -> int:
    """Try moving each of a slot's points, and drop from its list those that have left."""
    before, choice = -1, network.head[node]
    while choice >= 0:
        after = network.following[choice]
        if network.flow[choice] > 0:
            i, now, before = choices.point[choice], network.unit[choice] + network.price[node], choice
            for other in range(choices.start[i], choices.start[i + 1]):
                slot = choices.slot[other]
                length = network.unit[other] + network.price[slot] - now
                if paths.distance[node] + length < paths.distance[slot] and slot != node:
                    count = _reach(paths, count, (node, slot, choice, other), length)
        else:
            network.following[choice] = UNLISTED
            if before < 0:
                network.head[node] = after
            else:
                network.following[before] = after
        choice = after
    return count


@helper
def _reach(paths: _Paths, count: int, arc: tuple[int, int, int, int], length: float) -> int:
    tail, head, leaving, entering = arc
    distance = paths.distance[tail] + max(length, 0.0)
    if not paths.settled[head] and distance < paths.distance[head]:
        if paths.distance[head] == np.inf:
            paths.reached[count] = head
            count += 1
        paths.distance[head], paths.parent[head] = distance, tail
        paths.leaving[head], paths.entering[head] = leaving, entering
    return count


@helper
def _augment(choices: Choices, network: _Network, paths: _Paths, source: int, end: int) -> None:
    sink = len(choices.capacity)
    amount, node = network.excess[source] if end == sink else min(network.excess[source], -network.excess[end]), end
    while node != source:
        parent = paths.parent[node]
        if node == sink:
            amount = min(amount, choices.capacity[parent] - network.passed[parent])
        else:
            amount = min(amount, network.passed[node] if parent == sink else network.flow[paths.leaving[node]])
        node = parent
    network.excess[source] -= amount
    network.excess[end] += amount
    node = end
    while node != source:
        parent = paths.parent[node]
        if node == sink:
            fills = amount == choices.capacity[parent] - network.passed[parent]
            network.passed[parent] = choices.capacity[parent] if fills else network.passed[parent] + amount
        elif parent == sink:
            network.passed[node] -= amount
        else:
            network.flow[paths.leaving[node]] -= amount
            network.flow[paths.entering[node]] += amount
            _enlist(choices, network, paths.entering[node])
        node = parent
