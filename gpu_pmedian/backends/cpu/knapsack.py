"""The most that one site can save: a knapsack of the demand points whose dual is above their cost there."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gpu_pmedian.backends.cpu.heap import heapify, pop
from gpu_pmedian.backends.knapsacks import MOST_CHANGES, MOST_STATES, SHARE_UNITS, ListArrays
from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.base.jit import ZERO, helper

# mypy: disable-error-code="arg-type,assignment"
# (Counts are unsigned where they index, so that Numba does not test them for wrapping round.)


class Scratch(NamedTuple):
    """Working arrays, with a row for each thread. The last three hold two generations of packings."""

    key: Floats  # for the profitable entries of a column
    item: Ints
    units: Ints  # their loads in fixed point
    profitable: Ints
    slack: Floats  # [threads, 2, states] the capacity that a packing leaves, descending
    gain: Floats  # [threads, 2, states] what it saves
    changes: Ints  # [threads, 2, states] a bit for each point in which it differs from the greedy packing


class Scales(NamedTuple):
    """Savings and loads are multiplied by these to be summed in fixed point."""

    savings: float
    load: float


def scratch(threads: int, points: int) -> Scratch:
    by_entry, by_state = (threads, points + 16), (threads, 2, 2 * MOST_STATES)
    item, units, profitable = np.empty((3, *by_entry), np.int64)
    slack, gain, changes = np.empty(by_state), np.empty(by_state), np.empty(by_state, np.int64)
    return Scratch(np.empty(by_entry), item, units, profitable, slack, gain, changes)


@helper
def bounded(lists: ListArrays, column: int, dual: Floats, price: float, scale: float) -> float:
    """Return an upper bound on a column's savings: what it would save if it could buy any capacity at this price."""
    total = 0
    for entry in range(np.uint64(lists.start[column]), np.uint64(lists.start[column + 1])):
        point = np.uint32(lists.point[entry])  # It is unsigned so that no index is tested for wrapping round.
        total += math.ceil(max(dual[point] - lists.cost[entry] - price * lists.load[point], 0.0) * scale)
    return total / scale + price * (lists.capacity[column] + lists.give)


@helper
def pack(
    lists: ListArrays, column: int, dual: Floats, scales: Scales, taken: Floats, work: Scratch, thread: int
) -> tuple[float, float, float]:
    """Pack a column's knapsack, and write the share of each entry that is packed into `taken`.

    Return an upper bound on the savings, which is usually exact, then the savings of the continuous knapsack, and then
    its price for a unit of capacity.
    """
    key, item, units, profitable = work.key[thread], work.item[thread], work.units[thread], work.profitable[thread]
    capacity, count, held, gain = lists.capacity[column] + lists.give, np.uint64(0), 0, 0
    heaviest, room = capacity if lists.whole else np.inf, int(min(capacity * scales.load, 2.0**61))
    for entry in range(np.uint64(lists.start[column]), np.uint64(lists.start[column + 1])):
        point = np.uint32(lists.point[entry])
        wanted = (dual[point] > lists.cost[entry]) & (lists.load[point] <= heaviest)
        taken[entry], profitable[count] = wanted, entry
        count += np.uint64(wanted)
    for at in range(count):
        profit, load = _profit_and_load(lists, dual, profitable[at])
        key[at], item[at], units[at] = profit / load, profitable[at], np.int64(load * scales.load)
        held, gain = held + units[at], gain + math.ceil(profit * scales.savings)
    if held <= room:
        return gain / scales.savings, gain / scales.savings, 0.0

    price, critical, left = _critical(key, item, units, np.int64(count), room)
    slack, gain, near = left / scales.load, 0, np.uint64(0)
    for entry in profitable[:count]:
        profit, load = _profit_and_load(lists, dual, entry)
        fits = (profit / load > price) | ((profit / load == price) & (entry < critical))
        taken[np.uint64(entry)], gain = fits, gain + fits * math.ceil(profit * scales.savings)
        key[near], item[near] = abs(profit - price * load), entry
        near += np.uint64((key[near] < price * slack) & (load > 0))
    greedy = gain / scales.savings
    continuous = greedy + price * slack
    if not lists.whole:
        taken[critical] = math.floor(slack / lists.load[lists.point[critical]] * SHARE_UNITS) / SHARE_UNITS
        return continuous, continuous, price
    work.slack[thread, 0, 0], work.gain[thread, 0, 0], work.changes[thread, 0, 0] = slack, greedy, 0
    return _pack_whole(lists, dual, taken, work, thread, np.int64(near), price), continuous, price


@helper
def _profit_and_load(lists: ListArrays, dual: Floats, entry: int) -> tuple[float, float]:
    point = np.uint32(lists.point[np.uint64(entry)])
    return dual[point] - lists.cost[np.uint64(entry)], lists.load[point]


@helper
def _critical(key: Floats, item: Ints, units: Ints, count: int, room: int) -> tuple[float, int, int]:
    """Find the first item that does not fit, in the order of falling keys and then rising entries, by quickselect.

    Return its key, its entry, and the room that those before it leave. The three arrays are overwritten.
    """
    while True:
        pivot, entry, own, before = key[count // 2], item[count // 2], units[count // 2], 0
        for at in range(count):
            before += units[at] * ((key[at] > pivot) | ((key[at] == pivot) & (item[at] < entry)))
        if before <= room < before + own:
            return pivot, entry, room - before
        is_earlier, kept = before > room, np.uint64(0)
        room -= 0 if is_earlier else before + own
        for at in range(count):
            is_before = (key[at] > pivot) | ((key[at] == pivot) & (item[at] < entry))
            stays = (is_before == is_earlier) & (item[at] != entry)
            key[kept], item[kept], units[kept] = key[at], item[at], units[at]
            kept += np.uint64(stays)
        count = np.int64(kept)


@helper
def _pack_whole(
    lists: ListArrays, dual: Floats, taken: Floats, work: Scratch, thread: int, count: int, price: float
) -> float:
    """Improve the greedy packing by dynamic programming, and return an upper bound on the savings.

    As in Pisinger's method, the points whose profit is nearest to the price of their load are changed first. `gain +
    price * slack` bounds every packing that can be reached from the present one, and changing a point lowers that bound
    by the point's key. So only the `count` points whose keys are below `price * slack` can help.
    """
    key, item = work.key[thread], work.item[thread]
    slack, gain, changes = work.slack[thread], work.gain[thread], work.changes[thread]
    continuous, best, best_changes = gain[0, 0] + price * slack[0, 0], gain[0, 0], 0
    heapify(key, item, count)
    size, states, old = count, 1, ZERO
    while size and continuous - key[0] > best and states <= MOST_STATES and count - size < MOST_CHANGES:
        entry, bit, new = item[0], 1 << (count - size), 1 - old
        size = pop(key, item, size)
        sign, next_loss = 1 - 2 * taken[entry], key[0] if size else np.inf
        profit, load = _profit_and_load(lists, dual, entry)
        profit, load, same, changed, kept, highest = sign * profit, sign * load, 0, 0, 0, -np.inf
        while same < states or changed < states:
            if changed == states or (same < states and slack[old, same] >= slack[old, changed] - load):
                left, saved, bits = slack[old, same], gain[old, same], changes[old, same]
                same += 1
            else:
                left, saved, bits = slack[old, changed] - load, gain[old, changed] + profit, changes[old, changed] | bit
                changed += 1
            if saved > highest:  # Otherwise a packing with more capacity left saves as much.
                highest = saved
                if left >= 0 and saved > best:
                    best, best_changes = saved, bits
                if saved + price * left - next_loss > best:
                    slack[new, kept], gain[new, kept], changes[new, kept] = left, saved, bits
                    kept += 1
        states, old = kept, new
    for change in range(count - size):
        if best_changes >> change & 1:
            taken[item[count - 1 - change]] = 1 - taken[item[count - 1 - change]]
    return max(best, continuous - key[0]) if size else best
