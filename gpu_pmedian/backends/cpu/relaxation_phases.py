"""The phases of a relaxation. Each function works on one stretch of rows or one part of the candidates.

Rows pass their savings on to candidates through *slots*. A candidate has a slot for each stretch that it reaches into,
so no two threads add to the same sum. Whoever reads a slot sets it to 0 again.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpu_pmedian.backends.relaxations import HUGE, MOMENTUM, MOST_BOOST, NO_NEED, REACH, WINDOW, HostLists
from gpu_pmedian.base.arrays import LANES, Array
from gpu_pmedian.base.jit import ZERO, helper
from gpu_pmedian.base.simd import load, minimum, store
from gpu_pmedian.base.simd_lanes import filled, if_less, lane_max, lane_min, maximum, widen

PACE, SHIFT = range(2)
GAP = 0
GAINED, MAGNITUDE = range(2)
EXCESS, SLOPE, LONGEST, TALLIES = range(4)
"""These index the rows of `State.lanes`, `State.gap`, each part's `State.terms`, and each part's `Core.tallies`."""


class Slots(NamedTuple):
    """How a problem is divided."""

    rows: int
    size: int
    stretch: int  # its length
    part: int  # its length
    number: Array  # uint32[stretches + 1, candidates] a candidate's slot in each stretch that it reaches into
    first: Array  # uint32[candidates + 1] a candidate's slots follow each other, from this one on


class Given(NamedTuple):
    """The numbers and arrays of a `Group`."""

    sites: int
    steps: int
    cutoff: float
    margin: float
    set_start: Array
    set_member: Array
    set_coefficient: Array
    set_sigma: Array
    need: Array
    decided: Array
    share: Array
    dual: Array
    set_dual: Array
    bounds: Array


class State(NamedTuple):
    """A group, with the lanes innermost. The sets' duals follow the rows'."""

    dual: Array  # [rows + sets, LANES]
    need: Array  # [sets, LANES]
    share: Array  # [candidates, LANES]
    decided: Array  # [candidates, LANES]
    lanes: Array  # [2, LANES]
    reduced: Array  # float64[candidates, LANES] price less savings
    saved: Array  # float64[slots, LANES]
    is_saved: Array  # [slots] whether anything has been added to the slot
    paid: Array  # float64[stretches, LANES] the sum of the duals
    terms: Array  # float64[parts, 2, LANES]
    gap: Array  # float64[1, LANES] from the bound to the cutoff


class Core(NamedTuple):
    """What a period works on. The lists of each stretch and part begin where they would if they were whole."""

    progress: Array  # float64[2] the period, and how much of a reflected step is kept
    inside: Array  # [candidates]
    name: Array  # uint32[candidates] those that are inside
    size: Array  # [parts] how many they are
    entries: Array  # [stretches + 1] how many each has
    begin: Array  # [stretches + 1] where they begin
    moving: Array  # [stretches + 1] how many rows each has whose duals can move
    row: Array  # uint32[rows + sets] those rows, from the place of each stretch's first row on
    end: Array  # uint32[rows + sets] where each row's entries end
    candidate: Array  # uint32
    slot: Array  # uint32
    cost: Array  # for the member of a set, its coefficient
    top: Array  # [rows + sets] the most that the dual may become
    first_dual: Array  # [rows + sets, LANES] the anchor
    step: Array  # [rows + sets, LANES] the duals' steps
    saved: Array  # [slots, LANES]
    tallies: Array  # [parts, TALLIES, LANES]
    first_share: Array  # this and the rest are [candidates, LANES], in the order of `name`
    reduced: Array
    first_reduced: Array
    fresh: Array  # the reduced costs of the latest duals
    tau: Array  # the shares' steps


@helper
def _rows_of(slots: Slots, state: State, stretch: int) -> tuple[int, int]:
    if stretch == len(slots.number) - 1:
        return slots.rows, len(state.dual)
    return stretch * slots.stretch, min((stretch + 1) * slots.stretch, slots.rows)


@helper
def _candidates_of(slots: Slots, part: int) -> tuple[int, int]:
    return part * slots.part, min((part + 1) * slots.part, slots.size)


@helper
def _exchange(given: Array, own: Array, first: int, last: int, inwards: bool) -> None:
    """Copy some of `given[LANES, n]` to `own[n, LANES]` or back, a square at a time."""
    for corner in range(first, last, LANES):
        for lane in range(LANES):
            line = given[lane]
            if inwards:
                for k in range(np.uint64(corner), np.uint64(min(corner + LANES, last))):
                    own[k, lane] = line[k]
            else:
                for k in range(np.uint64(corner), np.uint64(min(corner + LANES, last))):
                    line[k] = own[k, lane]


@helper
def exchange_rows(slots: Slots, given: Given, state: State, stretch: int, inwards: bool) -> None:
    first, last = _rows_of(slots, state, stretch)
    if stretch < len(slots.number) - 1:
        _exchange(given.dual, state.dual, first, last, inwards)
    else:
        _exchange(given.set_dual, state.dual[first:], ZERO, last - first, inwards)
        _exchange(given.need, state.need, ZERO, (last - first) * inwards, inwards)


@helper
def exchange_candidates(slots: Slots, given: Given, state: State, core: Core, part: int, inwards: bool) -> None:
    first, last = _candidates_of(slots, part)
    _exchange(given.share, state.share, first, last, inwards)
    _exchange(given.decided, state.decided, first, last, inwards)
    for j in range(first, last):
        core.inside[j] = False
    for slot in range(slots.first[first], slots.first[last]):
        state.is_saved[slot] = False


@helper
def price_rows(lists: HostLists, slots: Slots, given: Given, state: State, stretch: int) -> None:
    """Add what the rows save at every candidate to its slots, in float64."""
    (first, last), number, saved = _rows_of(slots, state, stretch), slots.number[stretch], state.saved
    paid = filled(saved, 0.0)
    for row in range(first, last):
        dual = widen(load(state.dual, row))
        if row >= slots.rows:
            for entry in range(given.set_start[row - slots.rows], given.set_start[row - slots.rows + 1]):
                slot = _opened(state, number[given.set_member[entry]])
                store(saved, slot, load(saved, slot) + dual * given.set_coefficient[entry])
            continue
        dual = minimum(dual, lists.cap[row])
        paid, largest = paid + dual, lane_max(dual)
        for entry in range(lists.start[row], lists.start[row + 1]):
            if lists.cost[entry] >= largest:
                break
            slot = _opened(state, number[lists.candidate[entry]])
            store(saved, slot, load(saved, slot) + maximum(dual - lists.cost[entry], 0.0))
    store(state.paid, stretch, paid)


@helper
def _opened(state: State, slot: int) -> int:
    """Most slots are never added to, so each is cleared only when it first is."""
    if not state.is_saved[slot]:
        state.is_saved[slot] = True
        store(state.saved, slot, 0.0)
    return slot


@helper
def price_candidates(lists: HostLists, slots: Slots, state: State, part: int) -> None:
    """Take each candidate's reduced cost, and what it adds to the Lagrangian value."""
    (first, last), shift = _candidates_of(slots, part), widen(load(state.lanes, SHIFT))
    gained = magnitude = filled(state.reduced, 0.0)
    for j in range(first, last):
        reduced = filled(state.reduced, lists.price[j])
        for slot in range(slots.first[j], slots.first[j + 1]):
            if state.is_saved[slot]:
                reduced, state.is_saved[slot] = reduced - load(state.saved, slot), False
        store(state.reduced, j, reduced)
        net, decided = reduced + shift * lists.counted[j], widen(load(state.decided, j))
        term = if_less(0.0, decided, net, if_less(decided, 0.0, 0.0, minimum(net, 0.0)))
        gained, magnitude = gained + term, magnitude + maximum(term, 0.0 - term)
    store(state.terms, 2 * part + GAINED, gained)
    store(state.terms, 2 * part + MAGNITUDE, magnitude)


@helper
def decide(lists: HostLists, slots: Slots, given: Given, state: State, core: Core, part: int) -> None:
    """Decide the candidates that the bound settles. Let those that some lane uses or nearly would join the core."""
    (first, last), size = _candidates_of(slots, part), 0
    shift, gap = widen(load(state.lanes, SHIFT)), load(state.gap, GAP)
    for j in range(first, last):
        net, decided = load(state.reduced, j) + shift * lists.counted[j], widen(load(state.decided, j))
        settled = if_less(gap, net, -1.0, if_less(gap, 0.0 - net, 1.0, 0.0))
        decided = if_less(0.0, decided * decided, decided, settled)
        store(state.decided, j, decided)
        store(state.share, j, if_less(0.0, decided * decided, maximum(decided, 0.0), widen(load(state.share, j))))
        is_near = lane_min(if_less(decided, 0.0, np.inf, net)) < given.margin
        if not core.inside[j] and (is_near or lane_max(load(state.share, j)) > 0):
            core.inside[j] = True
            for slot in range(slots.first[j], slots.first[j + 1]):
                store(core.saved, slot, 0.0)
        core.name[first + size] = j
        size += core.inside[j]
    core.size[part] = size


@helper
def choose_entries(lists: HostLists, slots: Slots, given: Given, state: State, core: Core, stretch: int) -> None:
    """Anchor the duals, give each its step for the period, and list the core's entries that it can reach.

    The slots get each row's step times the undecided shares that it feels, from which the shares' steps follow.
    """
    (first, last), number, pace = _rows_of(slots, state, stretch), slots.number[stretch], load(state.lanes, PACE)
    core.begin[stretch] = at = np.int64(lists.start[first]) + stretch  # Each stretch may write one entry too many.
    moving = 0
    for row in range(first, last):
        dual, is_set, own = load(state.dual, row), row >= slots.rows, row - slots.rows
        if is_set:
            step = if_less(NO_NEED, load(state.need, own), pace * given.set_sigma[own], 0.0)
        else:
            step = pace * lists.sigma[row]
        if core.progress[0] > 1:
            way = dual - load(core.first_dual, row)
            step = maximum(minimum(MOMENTUM * maximum(way, 0.0 - way), MOST_BOOST * step), step)
        store(core.step, row, step)
        store(core.first_dual, row, dual)
        top, begin = HUGE, at
        if is_set:
            for entry in range(given.set_start[own], given.set_start[own + 1]):
                core.candidate[at], core.cost[at] = given.set_member[entry], given.set_coefficient[entry]
                at += core.inside[given.set_member[entry]]
        else:
            top = min(np.float64(lane_max(dual + REACH * step)), lists.cap[row], HUGE)
            for entry in range(lists.start[row], lists.start[row + 1]):
                if lists.cost[entry] >= top:
                    break
                core.candidate[np.uint64(at)], core.cost[np.uint64(at)] = lists.candidate[entry], lists.cost[entry]
                at += core.inside[lists.candidate[entry]]
        core.end[row], core.top[row] = at, top
        if not is_set and at == begin and lane_min(dual) == core.top[row] == lane_max(dual):
            continue  # Steps would change nothing. Where most sites are decided, most rows are like this.
        core.row[first + moving] = row
        moving += 1
        felt, window = filled(core.tau, 0.0), dual + WINDOW * step
        for entry in range(begin, at):
            decided, cost = load(state.decided, core.candidate[entry]), core.cost[entry]
            free = 1.0 - decided * decided
            felt = felt + (free * abs(cost) if is_set else if_less(cost, window, free, 0.0))
        felt = felt * step
        for entry in range(begin, at):
            core.slot[entry] = slot = number[core.candidate[entry]]
            cost = core.cost[entry]
            load_on_it = felt * abs(cost) if is_set else if_less(cost, window, felt, 0.0)
            store(core.saved, slot, load(core.saved, slot) + load_on_it)
    core.entries[stretch], core.moving[stretch] = at - core.begin[stretch], moving


@helper
def size_share_steps(lists: HostLists, slots: Slots, state: State, core: Core, part: int) -> None:
    """Anchor the shares. Each one's step is 1 over the sum of its slots."""
    least = load(state.lanes, PACE) * lists.typical_sigma
    for k in range(part * slots.part, part * slots.part + core.size[part]):
        j, total = core.name[k], filled(core.tau, 0.0)
        for slot in range(slots.first[j], slots.first[j + 1]):
            total = total + load(core.saved, slot)
            store(core.saved, slot, 0.0)
        decided = load(state.decided, j)
        store(core.tau, k, (1.0 - decided * decided) / maximum(total, least))
        store(core.first_share, k, load(state.share, j))
        store(core.reduced, k, maximum(minimum(load(state.reduced, j), HUGE), -HUGE))
        store(core.first_reduced, k, load(core.reduced, k))


@helper
def move_duals(slots: Slots, given: Given, state: State, core: Core, stretch: int) -> None:
    """Each dual takes an exact proximal step, which one walk along its sorted entries finds.

    The step is then reflected, and a share of the way from the anchor to there is kept.
    """
    first, begin, keep = _rows_of(slots, state, stretch)[0], np.uint32(core.begin[stretch]), core.progress[1]
    saved = core.saved
    for row in core.row[first : first + core.moving[stretch]]:
        before, step, end = load(state.dual, row), load(core.step, row), core.end[row]
        if first < slots.rows:
            dual = before + step
            for entry in range(begin, end):
                share = load(state.share, core.candidate[entry])
                dual = minimum(maximum(dual - step * share, core.cost[entry]), dual)
            dual = maximum(minimum(dual, core.top[row]), 0.0)
            for entry in range(begin, end):
                store(saved, core.slot[entry], load(saved, core.slot[entry]) + maximum(dual - core.cost[entry], 0.0))
        else:
            dual = before + step * load(state.need, np.int64(row) - slots.rows)
            for entry in range(begin, end):
                dual = dual - step * (maximum(load(state.share, core.candidate[entry]), 0.0) * core.cost[entry])
            dual = maximum(minimum(dual, core.top[row]), 0.0)
            for entry in range(begin, end):
                store(saved, core.slot[entry], load(saved, core.slot[entry]) + dual * core.cost[entry])
        if keep > 0:
            anchor = load(core.first_dual, row)
            dual = anchor + keep * (dual + dual - before - anchor)
        store(state.dual, row, dual)
        begin = end


@helper
def gather(lists: HostLists, slots: Slots, core: Core, part: int) -> None:
    """Take the reduced costs at the latest duals."""
    for k in range(part * slots.part, part * slots.part + core.size[part]):
        j = core.name[k]
        fresh = filled(core.fresh, min(max(lists.price[j], -HUGE), HUGE))
        for slot in range(slots.first[j], slots.first[j + 1]):
            fresh = fresh - load(core.saved, slot)
            store(core.saved, slot, 0.0)
        store(core.fresh, k, fresh)


@helper
def tally(lists: HostLists, slots: Slots, state: State, core: Core, part: int) -> None:
    """Sum the counted shares that the present shift would give, and how fast they would fall if it rose."""
    shift, longest = load(state.lanes, SHIFT), filled(core.tau, 1 / HUGE)
    total = slope = filled(core.tau, 0.0)
    for k in range(part * slots.part, part * slots.part + core.size[part]):
        if lists.counted[core.name[k]]:
            tau, fresh = load(core.tau, k), load(core.fresh, k)
            wish = load(state.share, core.name[k]) - tau * (fresh + fresh - load(core.reduced, k) + shift)
            total = total + maximum(minimum(wish, 1.0), 0.0)
            slope = slope + if_less(0.0, wish, if_less(wish, 1.0, tau, 0.0), 0.0)
            longest = maximum(longest, tau)
    store(core.tallies, TALLIES * part + EXCESS, total)
    store(core.tallies, TALLIES * part + SLOPE, slope)
    store(core.tallies, TALLIES * part + LONGEST, longest)


@helper
def move_shares(lists: HostLists, slots: Slots, state: State, core: Core, part: int) -> None:
    """Shares follow their extrapolated and shifted reduced costs."""
    shift, keep = load(state.lanes, SHIFT), core.progress[1]
    for k in range(part * slots.part, part * slots.part + core.size[part]):
        j = core.name[k]
        before, fresh, reduced = load(state.share, j), load(core.fresh, k), load(core.reduced, k)
        share = before - load(core.tau, k) * (fresh + fresh - reduced + shift * lists.counted[j])
        share = maximum(minimum(share, 1.0), 0.0)
        if keep > 0:
            anchor = load(core.first_share, k)
            share = anchor + keep * (share + share - before - anchor)
            anchor = load(core.first_reduced, k)
            store(core.reduced, k, anchor + keep * (fresh + fresh - reduced - anchor))
        store(state.share, j, share)
