"""Looks for p sites that cover every row, by swaps under weights that grow on the rows that stay uncovered.

This is the vertex weighting tabu search of Zhang, Lü, Su, Li, Fang and Ma (2020).
"""

from __future__ import annotations

from typing import Any

import numpy as np

from gpu_pmedian.backends.cpu.chance import new_state, uniform
from gpu_pmedian.backends.cpu.rule_table import may_swap, record_swap
from gpu_pmedian.backends.rule_table import Limits
from gpu_pmedian.base.arrays import Array, Ints
from gpu_pmedian.base.jit import helper, kernel
from gpu_pmedian.methods.covering.incidence import Incidence
from gpu_pmedian.methods.covering.problem import EMPTY, Problem
from gpu_pmedian.methods.state import Search

WORK_PER_CALL = 30_000_000
"""The kernel returns to Python after this much work, so that the time limit is checked."""

STEP_WORK = 100
"""A step takes this much work besides its visits to the entries of the matrix."""

RISES, LEAST_PART = 1000, 100
"""A soft row's penalty starts at its weight divided by `LEAST_PART`. While the row stays uncovered, the penalty reaches
the full weight in about `RISES` rises."""
FADING, FADING_PERIOD = 50, 300
"""After every `FADING_PERIOD` steps that did not help, what a soft row's penalty has gained is cut by one part in
`FADING`. Otherwise all penalties would end at the full weights."""

NEVER = 1 << 62
"""This stands for infinity among the penalties, which are int64."""
NO_COLUMN: Any = np.int64(EMPTY)
"""This is `EMPTY` as an int64. Passing a literal would make Numba compile a function once more."""

Arrays = tuple[Array, ...]


def greedy_cover(rows: Incidence) -> Ints:
    """Return candidates that cover all rows, none of which is empty, by taking the one that covers most."""
    columns, bare, sites = rows.transposed(), np.ones(len(rows), bool), []
    gain = columns.sizes.copy()
    while bare.any():
        sites.append(int(gain.argmax()))
        covered = columns[sites[-1]][bare[columns[sites[-1]]]]
        bare[covered] = False
        gain -= rows.counts(covered)
    return np.array(sites, np.int64)


def find_cover(
    search: Search, problem: Problem, slots: Ints, penalty: Ints, work: float, soft: Arrays | None = None
) -> bool:
    """Swap the columns in `slots` until they cover all rows or the work is done. Return whether they do.

    `slots` comes from `Problem.seated`. `penalty` has the weights by which the search steers, and they grow in place.
    Where rows may stay uncovered, `soft` has the rows' true weights, the best slots so far, and the weight that those
    leave out. A penalty then never exceeds its row's true weight, and it fades over time.
    """
    matrix = problem.columns.start, problem.columns.item, problem.rows.start, problem.rows.item
    state, soft = new_state(search.rng), (penalty[:0], slots[:0], penalty[:0]) if soft is None else soft
    rules = problem.rules.table, problem.totals(slots)
    while True:
        portion = int(min(work, WORK_PER_CALL))
        left = _search(matrix, slots, rules, penalty, portion, state, soft)
        search.spend(portion - max(left, 0))
        if left >= 0:
            return problem.rules.allows(slots[slots != EMPTY])
        work -= WORK_PER_CALL
        if work <= 0 or search.expired:
            return False


@kernel
def _search(matrix: Arrays, slots: Array, rules: Limits, penalty: Array, work: int, state: Array, soft: Arrays) -> int:
    """Return the work that is left once all rows are covered, or -1.

    `owner` is the sum of the slots that cover a row, which is the slot itself where `count` is 1.
    """
    start, row, row_start, column = matrix
    rows, p = len(penalty), len(slots)
    count, owner, loss = np.zeros(rows, np.int64), np.zeros(rows, np.int64), np.zeros(p, np.int64)
    bare, place = np.arange(rows), np.arange(rows)  # the uncovered rows come first in `bare`
    cover = count, owner, loss, penalty, bare, place
    closed_at, opened_at = np.full(len(start) - 1, -2), np.full(p, -2)
    memory = closed_at, opened_at, np.zeros(p, np.int64), np.zeros(p + 1, np.int64)
    left, stuck = rows, 0
    for slot in range(p):
        if slots[slot] != EMPTY:
            left = _open(row[start[slots[slot]] : start[slots[slot] + 1]], slot, cover, left)
    for step in range(work):
        if left == 0 or work <= 0:
            break
        target = bare[int(uniform(state) * left)]
        rivals = column[row_start[target] : row_start[target + 1]]
        gain, entering, leaving, visits = _best_swap(start, row, rivals, slots, rules, cover, memory, step)
        work -= visits + p + left + STEP_WORK
        if entering >= 0:
            old = slots[leaving]
            if old != EMPTY:
                left = _close(row[start[old] : start[old + 1]], leaving, cover, left)
                closed_at[old] = step
            left = _open(row[start[entering] : start[entering + 1]], leaving, cover, left)
            slots[leaving], opened_at[leaving] = entering, step
            record_swap(rules[0], rules[1], old, entering)
        stuck += gain <= 0
        if len(soft[0]):
            _follow_weights(slots, cover, soft, left, stuck if gain <= 0 else 0)
        elif gain <= 0:
            for k in range(left):
                penalty[bare[k]] += 1
    return max(work, 0) if left == 0 else -1


@helper
def _follow_weights(slots: Array, cover: Arrays, soft: Arrays, left: int, stuck: int) -> None:
    """Remember the slots if they are the best so far, and update the penalties of soft rows.

    `stuck` is 0 if the last step helped. Otherwise it counts the steps that did not, and only then do penalties change.
    """
    (count, owner, loss, penalty, bare, _), (weight, best, least) = cover, soft
    left_out = 0
    for i in bare[:left]:
        left_out += weight[i]
        if stuck:
            penalty[i] = min(penalty[i] + weight[i] // RISES + 1, weight[i])
    if left_out < least[0]:
        least[0] = left_out
        for k in range(len(slots)):
            best[k] = slots[k]
    for i in range(len(penalty) if stuck and stuck % FADING_PERIOD == 0 else 0):
        faded = max(0, (penalty[i] - weight[i] // LEAST_PART - 1) // FADING)
        penalty[i] -= faded
        if count[i] == 1:
            loss[owner[i]] -= faded


@helper
def _best_swap(
    start: Array, row: Array, rivals: Array, slots: Array, rules: Limits, cover: Arrays, memory: Arrays, step: int
) -> tuple[int, int, int, int]:
    """Find the best swap that opens one of `rivals`. Return its gain, its column, its slot and the work done.

    Undoing the last swap is tabu.
    """
    count, owner, loss, penalty, _, _ = cover
    closed_at, opened_at, kept, touched = memory
    cheapest = _cheapest(loss, opened_at, step, slots, rules, NO_COLUMN)
    best, entering, leaving, visits = -NEVER, -1, -1, 0
    for rival in rivals:
        j: Any = np.int64(rival)
        if closed_at[j] >= step - 1:
            continue
        gain = neighbours = 0
        for signed in row[start[j] : start[j + 1]]:
            i = np.uint32(signed)
            if count[i] == 0:
                gain += penalty[i]
            elif count[i] == 1:  # its site's loss falls if j takes over
                touched[neighbours] = owner[i]
                neighbours += kept[owner[i]] == 0
                kept[owner[i]] += penalty[i]
        visits += start[j + 1] - start[j]
        slot = cheapest
        if slot >= 0 and not may_swap(rules[0], rules[1], slots[slot], j):
            slot = _cheapest(loss, opened_at, step, slots, rules, j)
        least = NEVER if slot < 0 else loss[slot]
        for near in touched[:neighbours]:
            if (
                loss[near] - kept[near] < least
                and opened_at[near] < step - 1
                and may_swap(rules[0], rules[1], slots[near], j)
            ):
                slot, least = near, loss[near] - kept[near]
            kept[near] = 0
        if slot >= 0 and (gain - least > best or (gain - least == best and closed_at[j] < closed_at[entering])):
            best, entering, leaving = gain - least, j, slot
    return best, entering, leaving, visits


@helper
def _cheapest(loss: Array, opened_at: Array, step: int, slots: Array, rules: Limits, entering: int) -> int:
    """Return the slot that costs least to close, or -1. The newest site is tabu, and the oldest wins a tie.

    If a column is `entering`, only the slots that the rules let it take are considered.
    """
    best = -1
    for slot in range(len(loss)):
        better = best < 0 or loss[slot] < loss[best] or (loss[slot] == loss[best] and opened_at[slot] < opened_at[best])
        if (
            better
            and opened_at[slot] < step - 1
            and (entering < 0 or may_swap(rules[0], rules[1], slots[slot], entering))
        ):
            best = slot
    return best


@helper
def _open(rows: Array, slot: int, cover: Arrays, left: int) -> int:
    count, owner, loss, penalty, bare, place = cover
    for i in rows:
        if count[i] == 0:
            loss[slot] += penalty[i]
            left -= 1
            bare[place[i]] = bare[left]
            place[bare[left]] = place[i]
        elif count[i] == 1:
            loss[owner[i]] -= penalty[i]
        count[i] += 1
        owner[i] += slot
    return left


@helper
def _close(rows: Array, slot: int, cover: Arrays, left: int) -> int:
    count, owner, loss, penalty, bare, place = cover
    for i in rows:
        count[i] -= 1
        owner[i] -= slot
        if count[i] == 0:
            bare[left], place[i] = i, left
            left += 1
        elif count[i] == 1:
            loss[owner[i]] += penalty[i]
    loss[slot] = 0
    return left
