"""The compiled loops over tiles. Each works on the blocks (or sites, or solutions) from `begin` to `end`.

`start`, `candidate`, `low` and `cost` are the arrays of `HostTiles`. Vectors over demand come as
`[block, lane]`. A tile whose minimum is not below the largest radius of its block is never read.
"""

from __future__ import annotations

import math

import numpy as np

from gpu_pmedian.backends.cpu.lanes import (
    copy_below,
    count_below,
    lane_dot,
    lane_max,
    lanes_below,
    lanes_within,
    lower_to,
    lowest_bit,
    prefetch,
    savings_after_closing,
    tile_savings,
)
from gpu_pmedian.base.arrays import LANES, Array
from gpu_pmedian.base.jit import helper, kernel

# mypy: disable-error-code="call-arg,var-annotated"
# (An intrinsic is called without its first parameter.)

RUN, AHEAD = 1024, 12
"""Tiles whose minima are looked at in one go, and how many tiles ahead of their use they are fetched from memory."""


@helper
def find_tiles(
    start: Array, candidate: Array, low: Array, block: int, wanted: Array, slot_of: Array, reach: float, found: Array
) -> int:
    """List the block's tiles of the wanted candidates whose minimum is below `reach`. Return their number.

    `slot_of` has each candidate's position in `wanted`, or -1. `found` gets (tile, position) rows, in the
    order of the candidates if `wanted` ascends.
    """
    first, last = start[block], start[block + 1]
    complete = last - first == len(slot_of)
    count = 0
    if len(wanted) * (4 if complete else 40) > last - first:
        if 32 * len(wanted) < len(slot_of):  # so few are wanted that the processor predicts the branch
            for at in range(np.uint64(first), np.uint64(last)):
                slot = slot_of[np.uint32(candidate[at])]
                if slot >= 0:
                    found[count, 0], found[count, 1] = at, slot
                    count += low[at] < reach
            return count
        for tile in range(first, last):
            slot = slot_of[np.uint32(candidate[np.uint64(tile)])]
            found[np.uint64(count), 0], found[np.uint64(count), 1] = tile, slot
            count += (slot >= 0) & (low[np.uint64(tile)] < reach)
        return count
    for slot in range(len(wanted)):
        tile = first + wanted[slot]
        if not complete:
            if not candidate[first] <= wanted[slot] <= candidate[last - 1]:
                continue
            tile, size = first, last - first
            while size > 1:
                half = size >> 1
                tile += half * (candidate[tile + half] <= wanted[slot])
                size -= half
            if candidate[tile] != wanted[slot]:
                continue
        found[count, 0], found[count, 1] = tile, slot
        count += low[tile] < reach
    return count


@helper
def lowest_first(low: Array, found: Array, count: int, place: int | np.int64) -> None:
    """Move the lowest of the found tiles from `place` on to `place`: it lets most others be skipped."""
    best = place
    for k in range(place + 1, count):
        if low[found[k, 0]] < low[found[best, 0]]:
            best = k
    if best < count:
        for field in range(2):
            found[place, field], found[best, field] = found[best, field], found[place, field]


@kernel
def savings(
    start: Array, candidate: Array, low: Array, cost: Array, begin: int, end: int,
    weight: Array, radius: Array, scale: float, total: Array,
) -> None:  # fmt: skip
    """Add every candidate's savings to `total`."""
    near = np.zeros(RUN + AHEAD, np.uint64)
    for block in range(begin, end):
        reach = lane_max(radius, block)
        for first in range(start[block], start[block + 1], RUN):
            count = np.uint64(0)
            for tile in range(np.uint64(first), np.uint64(min(first + RUN, start[block + 1]))):
                near[count] = tile
                count += np.uint64(low[tile] < reach)
            for k in range(count):
                prefetch(cost, near[k + np.uint64(AHEAD)])
                tile = near[k]
                saved = tile_savings(cost, tile, radius, block, weight, block)
                total[np.uint32(candidate[tile])] += math.ceil(saved * scale)


@kernel
def savings_of(
    start: Array, candidate: Array, low: Array, cost: Array, begin: int, end: int,
    wanted: Array, slot_of: Array, found: Array, weight: Array, radius: Array, scale: float, total: Array,
) -> None:  # fmt: skip
    """Add the wanted candidates' savings to `total`."""
    for block in range(begin, end):
        for k in range(find_tiles(start, candidate, low, block, wanted, slot_of, lane_max(radius, block), found)):
            total[found[k, 1]] += math.ceil(tile_savings(cost, found[k, 0], radius, block, weight, block) * scale)


@kernel
def coverage(
    start: Array, candidate: Array, low: Array, cost: Array, begin: int, end: int,
    sites: Array, slot_of: Array, found: Array, radius: Array, count: Array,
) -> None:  # fmt: skip
    """Count the sites within each demand point's radius."""
    for block in range(begin, end):
        for k in range(find_tiles(start, candidate, low, block, sites, slot_of, lane_max(radius, block), found)):
            count_below(cost, found[k, 0], radius, block, count)


@kernel
def nearest(
    start: Array, candidate: Array, low: Array, cost: Array, begin: int, end: int,
    sites: Array, slot_of: Array, found: Array, slot: Array, first: Array, second_slot: Array, second: Array,
) -> None:  # fmt: skip
    """Lower `first` and `second`, which start at the ceiling with slots of -1, to the two nearest sites."""
    for block in range(begin, end):
        reach = lane_max(second, block)
        count = find_tiles(start, candidate, low, block, sites, slot_of, reach, found)
        for k in range(count):
            if k < 3:
                lowest_first(low, found, count, k)
            tile, site = found[k, 0], found[k, 1]
            if low[tile] > reach:
                continue
            lanes = lanes_within(cost, tile, second, block)
            while lanes:
                lane = lowest_bit(lanes)
                lanes &= lanes - 1
                value = cost[tile, lane]
                if value < first[block, lane] or (value == first[block, lane] and site < slot[block, lane]):
                    second[block, lane], second_slot[block, lane] = first[block, lane], slot[block, lane]
                    first[block, lane], slot[block, lane] = value, site
                elif value < second[block, lane] or site < second_slot[block, lane]:
                    second[block, lane], second_slot[block, lane] = value, site
            reach = lane_max(second, block)


@kernel
def evaluate(
    start: Array, candidate: Array, low: Array, cost: Array, begin: int, end: int,
    solutions: Array, slot_of: Array, found: Array, weight: Array, ceiling: Array, work: Array, objective: Array,
) -> None:  # fmt: skip
    """Score whole solutions. `slot_of` is all -1 before and after."""
    for row in range(begin, end):
        sites = solutions[row]
        for site in sites:
            slot_of[site] = 0
        total = 0.0
        for block in range(len(weight)):
            reach = lower_to(ceiling, block, ceiling, block, work, 0)
            count = find_tiles(start, candidate, low, block, sites, slot_of, reach, found)
            lowest_first(low, found, count, np.int64(0))
            for k in range(count):
                if low[found[k, 0]] < reach:
                    reach = lower_to(cost, found[k, 0], work, 0, work, 0)
            total += lane_dot(work, 0, weight, block)
        objective[row] = total
        for site in sites:
            slot_of[site] = -1


@kernel
def tile_counts(start: Array, candidate: Array, low: Array, begin: int, end: int, radius: Array, count: Array) -> None:
    """Count each candidate's tiles that reach below their block's largest radius."""
    for block in range(begin, end):
        reach = lane_max(radius, block)
        if reach == 0:
            continue
        for tile in range(np.uint64(start[block]), np.uint64(start[block + 1])):
            if low[tile] < reach:
                count[np.uint32(candidate[tile])] += 1


@kernel
def restrict(
    start: Array, candidate: Array, low: Array, cost: Array, begin: int, end: int,
    wanted: Array, slot_of: Array, found: Array, radius: Array,
    place: Array, new_candidate: Array, new_low: Array, new_cost: Array,
) -> None:  # fmt: skip
    """Copy each block's tiles with a cost below the radius to row `place[block]` onwards.

    With empty outputs it only counts them, into `place`.
    """
    for block in range(begin, end):
        row = place[block]
        for k in range(find_tiles(start, candidate, low, block, wanted, slot_of, lane_max(radius, block), found)):
            if lanes_below(cost, found[k, 0], radius, block):
                if len(new_low):
                    new_candidate[row] = found[k, 1]
                    new_low[row] = copy_below(cost, found[k, 0], radius, block, new_cost, row)
                row += 1
        if len(new_low) == 0:
            place[block] = row


@kernel
def clip(start: Array, low: Array, cost: Array, begin: int, end: int, radius: Array) -> None:
    """Make the costs at or above the radius infinite, in place."""
    for block in range(begin, end):
        for tile in range(start[block], start[block + 1]):
            low[tile] = copy_below(cost, tile, radius, block, cost, tile)


@kernel
def swap_changes(
    start: Array, candidate: Array, low: Array, cost: Array, begin: int, end: int,
    wanted: Array, slot_of: Array, head: Array, following: Array, leaving: Array, found: Array,
    weight: Array, slot: Array, first: Array, second: Array, scale: float, saved: Array,
) -> None:  # fmt: skip
    """Add what each swap's entering candidate saves once its leaving site has closed.

    The swaps that enter `wanted[k]` are chained from `head[k]` through `following`.
    """
    for block in range(begin, end):
        for k in range(find_tiles(start, candidate, low, block, wanted, slot_of, lane_max(second, block), found)):
            swap = head[found[k, 1]]
            while swap >= 0:
                regained = savings_after_closing(cost, found[k, 0], weight, slot, first, second, block, leaving[swap])
                saved[swap] += math.ceil(regained * scale)
                swap = following[swap]


@kernel
def best_swaps(
    start: Array, candidate: Array, low: Array, cost: Array, begin: int, end: int,
    visit_start: Array, visit_block: Array, weight: Array, slot: Array, first: Array, second: Array,
    scale: float, loss: Array, work: Array, extra: Array, touched: Array, gain: Array, least: Array, leaving: Array,
) -> None:  # fmt: skip
    """Visit the blocks that each site serves; add to `gain`, and lower `least` to `loss[site] - extra`.

    Site p stands for the demand that no site serves. `extra` is all zero before and after.
    """
    for site in range(begin, end):
        served = site if site < len(loss) else -1
        count = 0
        for visit in range(visit_start[site], visit_start[site + 1]):
            block = visit_block[visit]
            near = far = 0.0
            for lane in range(LANES):
                mine = slot[block, lane] == served
                work[0, lane] = weight[block, lane] if mine else 0.0
                if mine:
                    near, far = max(near, first[block, lane]), max(far, second[block, lane])
            for tile in range(np.uint64(start[block]), np.uint64(start[block + 1])):
                if low[tile] < far:
                    j = np.uint32(candidate[tile])
                    regained = np.int64(tile_savings(cost, tile, second, block, work, 0) * scale)
                    if low[tile] < near:
                        gained = np.int64(tile_savings(cost, tile, first, block, work, 0) * scale)
                        gain[j] += gained
                        regained -= gained
                    touched[np.uint64(count)] = j
                    count += (extra[j] == 0) & (regained > 0)
                    extra[j] += regained
        for k in range(count):
            j = touched[k]
            net = loss[site] - extra[j]
            if net < least[j] or (net == least[j] and site < leaving[j]):
                least[j], leaving[j] = net, site
            extra[j] = 0


@kernel
def list_visits(slot: Array, place: Array, seen: Array, visit_block: Array) -> None:
    """Write the blocks that each site serves from `place[site]` on, advancing it. Slot -1 is the last site."""
    for block in range(len(slot)):
        for lane in range(LANES):
            site = slot[block, lane]
            if seen[site] != block:
                seen[site] = block
                visit_block[place[site]] = block
                place[site] += 1
