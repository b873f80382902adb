"""Chains of simulated annealing for covering, a chain to a thread. `cuda/cover_annealing.cu` is their twin.

Each step removes one site and draws a column to replace it. A table holds what every column would cover in the place of
every site, so a step that puts the same site back is nearly free.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gpu_pmedian.backends.covers import FORGETTING_RATE, HOTTEST, NOISE, Chain, Coolings
from gpu_pmedian.backends.cpu.chance import uniform
from gpu_pmedian.backends.cpu.rule_table import may_swap, record_swap
from gpu_pmedian.backends.rule_table import NOBODY
from gpu_pmedian.base.arrays import Array
from gpu_pmedian.base.jit import ZERO, helper, kernel
from gpu_pmedian.base.threads import Ahead

WORK_PER_CALL = 1e8
"""A chain returns to Python after about this much work, so that the time limit is checked."""


class _State(NamedTuple):
    slots: Array
    best: Array  # the slots of the best plan so far
    covered: Array  # [2] the weight that `slots` and `best` cover
    heat: Array  # [1]
    chance: Array  # [1] the state of the random numbers
    totals: Array
    covering: Array  # [rows] how many slots cover each
    owner: Array  # [rows] the sum of those slots, which identifies the slot where there is only one
    gain: Array  # [columns] the weight of each one's rows that are uncovered
    extra: Array  # [slots, columns] the weight of each one's rows that only this slot covers
    noise: Array
    value: Array  # [columns] what each would cover in the present slot, with its noise


def cool(chains: Sequence[Chain], threads: int, stopped: Callable[[], bool]) -> Coolings:
    def run(number: int, abandoned: Callable[[], bool]) -> Array:
        chain = chains[number]
        slots, rows, columns = chain.first_slots, len(chain.weight), len(chain.start) - 1
        shapes = rows, rows, columns, (len(slots), columns), NOISE + columns, columns
        own = np.zeros(2, np.int64), np.array([chain.first_heat]), np.array([chain.seed], np.uint64)
        state = _State(slots.copy(), slots.copy(), *own, chain.totals.copy(), *(np.zeros(n, np.int32) for n in shapes))
        for first, last in chain.stages(WORK_PER_CALL):
            if not stopped() and not abandoned():
                _cool(chain, state, first, last)
        return state.best

    return Ahead(threads, len(chains), run)


@kernel
def _cool(chain: Chain, state: _State, first: int, last: int) -> None:
    """Run these stages. After each, the temperature is steered towards the wanted rate."""
    if first == 0:
        _seat(chain, state)
    for wanted in chain.rates[first:last]:
        if wanted > FORGETTING_RATE:
            _remember(state)
        heat = state.heat[0] if wanted else 0.0
        for k in range(len(state.noise)):
            state.noise[k] = chain.gumbel[k] * heat
        ratio = min(max((wanted + 1e-3) / (_steps(chain, state) + 1e-3), 0.33), 3.0)
        state.heat[0] = min(HOTTEST, state.heat[0] * math.sqrt(math.sqrt(ratio)))  # Roots round alike everywhere.


@helper
def _seat(chain: Chain, state: _State) -> None:
    for j in range(len(state.gain)):
        for i in chain.row[chain.start[j] : chain.start[j + 1]]:
            state.gain[j] += chain.weight[i]
    for slot in range(len(state.slots)):
        state.covered[0] += _swap(chain, state, slot, ZERO + NOBODY, state.slots[slot])[0]
    _remember(state)


@helper
def _remember(state: _State) -> None:
    state.covered[1] = state.covered[0]
    for k in range(len(state.slots)):
        state.best[k] = state.slots[k]


@helper
def _steps(chain: Chain, state: _State) -> float:
    """Take the steps of a stage, and return the share of them that lost weight.

    Taking the best column after adding Gumbel noise is the same as drawing one from the Boltzmann distribution.
    """
    slots, gain, value, work, steps, worse = state.slots, state.gain, state.value, chain.stage_work, 0, 0
    while work > 0 or steps < len(slots):
        slot = int(uniform(state.chance) * len(slots))
        shaken = state.noise[int(uniform(state.chance) * NOISE) :]
        own, top = state.extra[slot], np.int32(-(2**31))
        for j in range(len(value)):
            value[j] = gain[j] + own[j] + shaken[j]
            top = max(top, value[j])
        steps += 1
        work -= len(value) // 4 + 20
        if slots[slot] != NOBODY and value[slots[slot]] == top:
            continue
        chosen = 0
        while value[chosen] != top:
            chosen += 1
        if len(state.totals):
            chosen, work = _best_allowed(chain, state, slots[slot], chosen), work - len(value)
            if chosen == slots[slot]:
                continue
            record_swap(chain.rules, state.totals, slots[slot], chosen)
        change, visits = _swap(chain, state, slot, slots[slot], chosen)
        slots[slot] = chosen
        work -= visits + chosen
        worse += change < 0
        state.covered[0] += change
        if state.covered[0] > state.covered[1]:
            _remember(state)
    return worse / steps


@helper
def _best_allowed(chain: Chain, state: _State, present: int, best: int) -> int:
    """Return the first most valuable column that the rules let replace the present one. `best` is tried first."""
    chosen, value = present, state.value
    for turn in range(len(value) + 1):
        j = turn - 1 if turn else best
        if (chosen == NOBODY or value[j] > value[chosen]) and may_swap(chain.rules, state.totals, present, j):
            is_open = False
            for site in state.slots:
                is_open |= site == j
            chosen = chosen if is_open else j
        if chosen == best:
            break
    return chosen


@helper
def _swap(chain: Chain, state: _State, slot: int, old: int, new: int) -> tuple[int, int]:
    """Replace the column `old` by `new` in this slot. Return the weight gained and the work done.

    Only the rows that just one of the two columns covers are updated.
    """
    start, row, row_start = chain.start, chain.row, chain.row_start
    count, owner, gain = state.covering, state.owner, state.gain
    a, a_end = (0, 0) if old == NOBODY else (start[old], start[old + 1])
    b, b_end = (0, 0) if new == NOBODY else (start[new], start[new + 1])
    change = visits = 0
    while a < a_end or b < b_end:
        if a < a_end and b < b_end and row[a] == row[b]:
            a, b = a + 1, b + 1
            continue
        if b == b_end or (a < a_end and row[a] < row[b]):
            i, sign, a = row[a], -1, a + 1
        else:
            i, sign, b = row[b], 1, b + 1
        others, other = count[i] - (sign < 0), owner[i] - slot * (sign < 0)
        count[i] += sign
        owner[i] += sign * slot
        amount, holders = np.int32(sign * chain.weight[i]), chain.column[row_start[i] : row_start[i + 1]]
        if others == 0:
            change += int(amount)
            own = state.extra[slot]
            for j in holders:
                gain[np.uint32(j)] -= amount
                own[np.uint32(j)] += amount
        elif others == 1:
            own = state.extra[other]
            for j in holders:
                own[np.uint32(j)] -= amount
        visits += len(holders) * max(0, 2 - others) + 10
    return change, visits
