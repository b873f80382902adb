"""The compiled loops over `Lists`, whose arrays `start`, `candidate`, `cost` and `cap` they take first.

Indices are unsigned so that Numba adds no check for negative ones.
"""

from __future__ import annotations

import numpy as np

from gpu_pmedian.base.arrays import LANES, Array
from gpu_pmedian.base.jit import kernel


@kernel
def count_finite(first: Array, tiles: Array, length: Array, begin: int, end: int) -> None:
    """Count each lane's finite costs in these blocks of tiles."""
    for block in range(begin, end):
        own = length[block * LANES :]
        for tile in range(np.uint64(first[block]), np.uint64(first[block + 1])):
            for lane in range(LANES):
                own[lane] += np.uint64(tiles[tile, lane] < np.inf)


@kernel
def write_rows(
    by_lane: Array, order: Array, names: Array, first_row: int, weight: Array,
    start: Array, candidate: Array, cost: Array, least: Array,
) -> None:  # fmt: skip
    """Write a block's rows in the given order, less each one's least cost, which goes to `least` if it has any."""
    for lane in range(LANES):
        row = first_row + lane
        if start[row] < start[row + 1]:
            least[row] = by_lane[lane, order[lane, 0]] * weight[row]
        for entry in range(start[row], start[row + 1]):
            tile = np.uint64(order[lane, entry - start[row]])
            candidate[entry], cost[entry] = names[tile], by_lane[lane, tile] * weight[row] - least[row]


@kernel
def subtract_savings(start: Array, candidate: Array, cost: Array, dual: Array, reduced: Array) -> None:
    """Take each candidate's savings off `reduced`."""
    for row in range(len(dual)):
        value = dual[row]
        for entry in range(start[row], start[row + 1]):
            if cost[entry] >= value:
                break
            reduced[candidate[entry]] -= value - cost[entry]


@kernel
def keep_entries(
    start: Array, candidate: Array, cost: Array, rows: Array, number: Array, limit: Array, penalty: Array,
    room: Array, length: Array, new_candidate: Array, new_cost: Array, begin: int, end: int,
) -> None:  # fmt: skip
    """Copy these rows' entries with `cost + penalty < limit`, renumbered, to `room[begin]` and onwards.

    Infinite penalties drop candidates.
    """
    count = np.uint64(room[begin])
    for place in range(begin, end):
        row, top, before = rows[place], limit[place], count
        for entry in range(start[row], start[row + 1]):
            if cost[entry] >= top:
                break
            new_candidate[count], new_cost[count] = number[candidate[entry]], cost[entry]
            count += np.uint64(cost[entry] + penalty[candidate[entry]] < top)
        length[place] = count - before


@kernel
def two_nearest(
    start: Array, candidate: Array, cost: Array, cap: Array, is_open: Array, site: Array, first: Array, second: Array,
    begin: int, end: int,
) -> None:  # fmt: skip
    """Find each row's nearest open candidate (-1 for the cap), its cost, and the cost without it.

    If `second` is empty, that last cost is not sought, which halves the time.
    """
    one = np.uint64(1)
    for row in range(begin, end):
        entry, last = start[row], start[row + 1]
        while entry < last and not is_open[candidate[entry]]:
            entry += one
        site[row], first[row] = (np.int64(candidate[entry]), cost[entry]) if entry < last else (-1, cap[row])
        if len(second):
            entry += one
            while entry < last and not is_open[candidate[entry]]:
                entry += one
            second[row] = cost[entry] if entry < last else cap[row]


@kernel
def score_swaps(
    start: Array, candidate: Array, cost: Array, order: Array, site: Array, first: Array, second: Array,
    loss: Array, extra: Array, least: Array, leaving: Array,
) -> None:  # fmt: skip
    """Lower each candidate's `least` to `loss[site] - extra` over the sites. `order` groups the rows by site."""
    begin = 0
    while begin < len(order):
        end, closing = begin, site[order[begin]]
        while end < len(order) and site[order[end]] == closing:
            end += 1
        for sweep in range(2 if closing >= 0 else 0):
            for place in range(begin, end):
                row = order[place]
                for entry in range(start[row], start[row + 1]):
                    j = candidate[entry]
                    if cost[entry] >= second[row]:
                        break
                    if sweep == 0:
                        extra[j] += second[row] - max(cost[entry], first[row])
                    elif extra[j] > 0:
                        if loss[closing] - extra[j] < least[j]:
                            least[j], leaving[j] = loss[closing] - extra[j], closing
                        extra[j] = 0
        begin = end


@kernel
def best_by_count(
    start: Array, candidate: Array, cost: Array, cap: Array, price: Array, counted: Array, best: Array, sets: Array
) -> None:
    """Lower `best[k]` to the least value with k counted candidates open, whose bits go to `sets[k]`."""
    for bits in range(1 << len(price)):
        value, count = 0.0, 0
        for j in range(len(price)):
            value += price[j] * (bits >> j & 1)
            count += counted[j] * (bits >> j & 1)
        for row in range(len(cap)):
            paid = cap[row]
            for entry in range(start[row], start[row + 1]):
                if bits >> np.int64(candidate[entry]) & 1:
                    paid = cost[entry]
                    break
            value += paid
        if value < best[count]:
            best[count], sets[count] = value, bits
