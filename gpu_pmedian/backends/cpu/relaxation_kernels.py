"""The relaxations of `backends.relaxations`, with a vector lane for each. `cuda/relaxations.cu` is their twin.

`relax` is the method. It shares out the phases of `relaxation_phases` among a team of threads.
"""

from __future__ import annotations

from gpu_pmedian.backends.cpu import relaxation_phases as phases
from gpu_pmedian.backends.cpu.relaxation_phases import (
    EXCESS,
    GAINED,
    GAP,
    LONGEST,
    MAGNITUDE,
    PACE,
    SHIFT,
    SLOPE,
    TALLIES,
    Core,
    Given,
    Slots,
    State,
)
from gpu_pmedian.backends.relaxations import DECAY, HUGE, ROUNDING, HostLists
from gpu_pmedian.base.arrays import Array
from gpu_pmedian.base.jit import ZERO, helper, kernel
from gpu_pmedian.base.simd import load, minimum, store
from gpu_pmedian.base.simd_lanes import filled, if_less, lane_max, lane_min, maximum, widen
from gpu_pmedian.base.team import NO_PHASE, claim, post

NEWTON_STEPS, COUNT_SLACK = 8, 0.05
"""The multiplier of the count is sought for at most `NEWTON_STEPS`, until the shares are within `COUNT_SLACK` of the
count in every lane."""

TAKE_ROWS, PRICE_ROWS, CHOOSE_ENTRIES, MOVE_DUALS, RETURN_ROWS = range(5)
"""The items of these phases are the stretches."""

TAKE_CANDIDATES, PRICE_CANDIDATES, DECIDE, SIZE_STEPS, GATHER, TALLY, MOVE_SHARES, RETURN_CANDIDATES = range(5, 13)
"""The items of these phases are the parts."""

Problem = tuple[HostLists, Slots, Given, State, Core]


@kernel
def relax(board: Array, member: int, problem: Problem) -> int:
    """Fill the group's bounds, and return the work done, in entries visited."""
    if member:
        _serve(board, member, problem)
        return 0
    lists, _, given, state, core = problem
    _run(board, TAKE_ROWS, problem)
    _run(board, TAKE_CANDIDATES, problem)
    work = 0
    for period in range(len(given.bounds)):
        if period:
            if period > 1:
                store(state.lanes, PACE, load(state.lanes, PACE) * DECAY)
            core.progress[0] = period
            _run(board, CHOOSE_ENTRIES, problem)
            _run(board, SIZE_STEPS, problem)
            for step in range(1, given.steps + 1):
                core.progress[1] = step / (step + 1) if step < given.steps else 0.0  # the last is plain, so feasible
                _run(board, MOVE_DUALS, problem)
                _run(board, GATHER, problem)
                _meet_count(board, problem)
                _run(board, MOVE_SHARES, problem)
            work += given.steps * (_total(core.entries) + 2 * len(core.end) + 8 * _total(core.size))
        _run(board, PRICE_ROWS, problem)
        _run(board, PRICE_CANDIDATES, problem)
        _take_bound(problem, period)
        _run(board, DECIDE, problem)
        work += len(lists.cost) + 4 * (len(lists.cap) + len(lists.price))
        if lane_min(load(given.bounds, period)) > given.cutoff:
            break
    _run(board, RETURN_ROWS, problem)
    _run(board, RETURN_CANDIDATES, problem)
    return work


@helper
def _run(board: Array, phase: int, problem: Problem) -> None:
    core = problem[4]
    post(board, phase, len(core.entries) if phase < TAKE_CANDIDATES else len(core.size))
    _serve(board, ZERO, problem)


@helper
def _serve(board: Array, member: int, problem: Problem) -> None:
    lists, slots, given, state, core = problem
    phase, begin, end = claim(board, member, NO_PHASE)
    while phase != NO_PHASE:
        for item in range(begin, end):
            if phase == MOVE_DUALS:
                phases.move_duals(slots, given, state, core, item)
            elif GATHER <= phase <= TALLY:
                if phase == GATHER:
                    phases.gather(lists, slots, core, item)
                if given.sites >= 0:
                    phases.tally(lists, slots, state, core, item)
            elif phase == MOVE_SHARES:
                phases.move_shares(lists, slots, state, core, item)
            elif phase == CHOOSE_ENTRIES:
                phases.choose_entries(lists, slots, given, state, core, item)
            elif phase == SIZE_STEPS:
                phases.size_share_steps(lists, slots, state, core, item)
            elif phase == PRICE_ROWS:
                phases.price_rows(lists, slots, given, state, item)
            elif phase == PRICE_CANDIDATES:
                phases.price_candidates(lists, slots, state, item)
            elif phase == DECIDE:
                phases.decide(lists, slots, given, state, core, item)
            elif phase < TAKE_CANDIDATES:
                phases.exchange_rows(slots, given, state, item, phase == TAKE_ROWS)
            else:
                phases.exchange_candidates(slots, given, state, core, item, phase == TAKE_CANDIDATES)
        phase, begin, end = claim(board, member, phase)


@helper
def _take_bound(problem: Problem, period: int) -> None:
    """Add up the Lagrangian value over all candidates."""
    lists, _, given, state, core = problem
    paid = gained = magnitude = filled(state.reduced, 0.0)
    for s in range(len(given.set_sigma)):
        term = widen(load(state.dual, len(lists.cap) + s)) * widen(load(state.need, s))
        paid, magnitude = paid + term, magnitude - 2.0 * minimum(term, 0.0)
    for stretch in range(len(core.entries) - 1):
        paid = paid + load(state.paid, stretch)
    for part in range(len(core.size)):
        gained = gained + load(state.terms, 2 * part + GAINED)
        magnitude = magnitude + load(state.terms, 2 * part + MAGNITUDE)
    credit = widen(load(state.lanes, SHIFT)) * max(given.sites, 0)
    magnitude = magnitude + paid + maximum(credit, 0.0 - credit) + abs(lists.offset)
    bound = lists.offset + paid + gained - credit - ROUNDING * magnitude
    store(given.bounds, period, bound)
    store(state.gap, GAP, maximum(0.0, given.cutoff - bound))  # in this order NaN stays NaN, and settles nothing


@helper
def _meet_count(board: Array, problem: Problem) -> None:
    """Find the shift of the reduced costs with which the counted shares sum to the count, by Newton's method."""
    _, _, given, state, core = problem
    low, high, leap = filled(core.tau, -HUGE), filled(core.tau, HUGE), 1.0
    for attempt in range(NEWTON_STEPS if given.sites >= 0 else 0):
        if attempt:
            _run(board, TALLY, problem)
        excess, slope, longest = filled(core.tau, -given.sites), filled(core.tau, 0.0), filled(core.tau, 1 / HUGE)
        for part in range(len(core.size)):
            excess = excess + load(core.tallies, TALLIES * part + EXCESS)
            slope = slope + load(core.tallies, TALLIES * part + SLOPE)
            longest = maximum(longest, load(core.tallies, TALLIES * part + LONGEST))
        shift = load(state.lanes, SHIFT)
        low, high = if_less(0.0, excess, shift, low), if_less(excess, 0.0, shift, high)
        newton, middle = shift + excess / if_less(0.0, slope, slope, longest / leap), 0.5 * (low + high)
        store(state.lanes, SHIFT, if_less(newton, low, middle, if_less(high, newton, middle, newton)))
        leap *= 4.0
        if lane_max(maximum(excess, 0.0 - excess)) < COUNT_SLACK:
            break


@helper
def _total(counts: Array) -> int:
    total = 0
    for count in counts:
        total += count
    return total


@kernel
def number_slots(lists: HostLists, length: int, number: Array, first: Array) -> None:
    """Fill `Slots.number`, which starts at 0, and `Slots.first`."""
    for row in range(len(lists.cap)):
        own = number[row // length]
        for entry in range(lists.start[row], lists.start[row + 1]):
            own[lists.candidate[entry]] = 1
    count = 0
    for j in range(len(lists.price)):
        first[j] = count
        for stretch in range(len(number)):
            reaches = number[stretch, j] == 1 or stretch == len(number) - 1
            number[stretch, j] = count
            count += reaches
    first[len(lists.price)] = count
