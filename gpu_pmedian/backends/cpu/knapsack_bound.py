"""The climb of `backends.knapsacks`, on a team of threads. `cuda/knapsack_bound.cu` is its twin."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gpu_pmedian.backends.cpu.heap import heapify, pop, sink
from gpu_pmedian.backends.cpu.knapsack import Scales, Scratch, bounded, pack, scratch
from gpu_pmedian.backends.cpu.rule_table import violation
from gpu_pmedian.backends.cpu.volume import sum_in_runs, take_step
from gpu_pmedian.backends.knapsacks import ROUNDING, ListArrays, Relaxed, load_scale
from gpu_pmedian.backends.relaxations import CLOSED, OPEN, UNDECIDED
from gpu_pmedian.backends.rule_table import Table
from gpu_pmedian.backends.volume import Climb
from gpu_pmedian.base.arrays import Array, Bools, Floats, Ints
from gpu_pmedian.base.jit import ZERO, helper, kernel
from gpu_pmedian.base.team import NO_PHASE, claim, members, post, together

ENTRIES_PER_THREAD = 10_000
"""With fewer entries than this for each thread, their meetings would take longer than the work between them."""

BOUND, PACK, SERVE, AVERAGE = range(4)
"""These are the phases. The items of the first are all columns, and those of the others are in `_Work.listed`."""

SAVINGS_SCALE, LOAD_SCALE, WEIGHT = range(3)
"""These index `_Work.numbers`. The weight is that of the present step in the averages."""


class _Work(NamedTuple):
    numbers: Floats
    charge: Floats  # [columns] the opening cost, less what the multipliers give
    packing: Floats  # [columns, 3] what `pack` has returned
    is_packed: Bools  # [columns] at the present duals
    is_exact: Bools  # [columns] whether `Relaxed` has taken over that packing
    key: Floats  # a heap of columns
    item: Ints
    listed: Ints  # [columns]
    taken: Floats  # [entries]
    served: Floats  # [threads, points] how much of each point the chosen columns take, as each thread has added it
    totals: Floats  # [constraints + 1] the sums of the chosen columns
    knapsack: Scratch


Problem = tuple[ListArrays, Table, Floats, Relaxed, _Work]
"""The third member holds the duals at which the bound is evaluated: those of the points, and then any multipliers."""


def climb_knapsacks(
    lists: ListArrays, rules: Table, climb: Climb, steps: int, out: Relaxed, threads: int
) -> tuple[float, int]:
    columns, entries = len(lists.capacity), len(lists.cost)
    threads = max(1, min(threads, entries // ENTRIES_PER_THREAD))
    work = _Work(
        numbers=np.array([1.0, load_scale(lists), 0.0]),
        charge=np.empty(columns),
        packing=np.empty((columns, 3)),
        is_packed=np.empty(columns, bool),
        is_exact=np.empty(columns, bool),
        key=np.empty(columns),
        item=np.empty(columns, np.int64),
        listed=np.empty(columns, np.int64),
        taken=np.empty(entries),
        served=np.zeros((threads, len(lists.load) + 16)),
        totals=np.empty(len(rules.least)),
        knapsack=scratch(threads, len(lists.load)),
    )
    problem = lists, rules, climb.trial, out, work
    return together(threads, lambda board, member: _climb(board, member, problem, climb, steps))


@kernel
def _climb(board: Array, member: int, problem: Problem, climb: Climb, steps: int) -> tuple[float, int]:
    if member:
        _serve(board, member, problem)
        return 0.0, 0
    out, trial, best, made, fading, total = problem[3], climb.trial, climb.best, 0, 1.0, 0.0
    while True:
        bound = _evaluate(board, problem, climb.slope)
        if made == steps or bound >= climb.aim.target:
            break
        mix = min(take_step(climb, bound), 0.5)
        fading /= 1 - mix  # New steps count for more, so that the old ones need not be scaled down.
        total += _average(board, problem, fading * mix)
        made += 1
        for i in range(len(best) if made == steps else 0):
            trial[i] = best[i]
    for i in range(len(best)):
        best[i] = trial[i]
    if total == 0 and bound < np.inf:
        total = _average(board, problem, fading)
    for column in range(len(out.share)):
        out.share[column] /= max(total, 1e-300)
    for entry in range(len(out.use)):
        out.use[entry] /= max(total, 1e-300)
    return bound, made


@helper
def _run(board: Array, phase: int, items: int, problem: Problem) -> None:
    post(board, phase, items)
    _serve(board, ZERO, problem)


@helper
def _serve(board: Array, member: int, problem: Problem) -> None:
    lists, _, _, out, work = problem
    phase, begin, end = claim(board, member, NO_PHASE)
    while phase != NO_PHASE:
        for at in range(begin, end):
            if phase == BOUND:
                _bound(problem, at, member)
            elif phase == PACK:
                _pack(problem, work.listed[at], member)
            elif phase == SERVE:
                column, served = work.listed[at], work.served[member]
                for entry in range(np.uint64(lists.start[column]), np.uint64(lists.start[column + 1])):
                    served[np.uint32(lists.point[entry])] += work.taken[entry]
            else:
                column = work.listed[at]
                out.share[column] += work.numbers[WEIGHT]
                for entry in range(np.uint64(lists.start[column]), np.uint64(lists.start[column + 1])):
                    out.use[entry] += work.numbers[WEIGHT] * work.taken[entry]
        phase, begin, end = claim(board, member, phase)


@helper
def _bound(problem: Problem, column: int, member: int) -> None:
    """Give an undecided column an upper bound on its worth, and pack an open one."""
    lists, rules, dual, out, work = problem
    points, sides, charge = len(lists.load), len(dual) - len(lists.load), lists.opening[column]
    for entry in range(rules.start[column], rules.start[column + 1] if sides else 0):
        lower = points + rules.constraint[entry]
        charge -= rules.coefficient[entry] * (dual[lower] - dual[lower + sides // 2])
    work.charge[column] = charge
    out.chosen[column] = work.is_packed[column] = work.is_exact[column] = False
    if lists.state[column] == OPEN:
        _pack(problem, column, member)
    elif lists.state[column] != CLOSED:
        saved = bounded(lists, column, dual, out.price[column], work.numbers[SAVINGS_SCALE])
        out.worth[column] = out.continuous[column] = saved - charge


@helper
def _pack(problem: Problem, column: int, member: int) -> None:
    lists, _, dual, _, work = problem
    scales, own = Scales(work.numbers[SAVINGS_SCALE], work.numbers[LOAD_SCALE]), work.packing[column]
    own[0], own[1], own[2] = pack(lists, column, dual, scales, work.taken, work.knapsack, member)
    work.is_packed[column] = True


@helper
def _make_exact(problem: Problem, column: int, most: float) -> None:
    """Give a column the worth of its knapsack. Only rounding could lift that above `most`, its earlier bound."""
    _, _, _, out, work = problem
    if not work.is_packed[column]:
        _pack(problem, column, ZERO)
    own, charge = work.packing[column], work.charge[column]
    out.worth[column], out.continuous[column], out.price[column] = min(own[0] - charge, most), own[1] - charge, own[2]
    work.is_exact[column] = True


@helper
def _evaluate(board: Array, problem: Problem, slope: Floats) -> float:
    """Return the bound, and write its subgradient."""
    lists, rules, dual, out, work = problem
    points, sides = len(lists.load), len(dual) - len(lists.load)
    bound = size = sum_in_runs(dual[:points])
    work.numbers[SAVINGS_SCALE] = math.ldexp(1.0, min(61 - math.frexp(bound)[1], 1000))
    _run(board, BOUND, len(lists.capacity) - 1, problem)
    if not _choose_leaders(board, problem):
        return np.inf
    _run(board, SERVE, _list_leaders(problem), problem)
    for i in range(points):
        slope[i] = 1.0
    for thread in range(len(work.served)):
        served = work.served[thread]
        for i in range(points):
            slope[i], served[i] = slope[i] - served[i], 0.0
    for column in range(len(lists.capacity) - 1):
        if out.chosen[column]:
            bound, size = bound - out.worth[column], size + abs(out.worth[column]) + lists.opening[column]
    for k in range(sides // 2):
        for i, need, sign in (points + k, rules.least[k], 1.0), (points + sides // 2 + k, -rules.most[k], -1.0):
            bound, size = bound + dual[i] * need, size + dual[i] * (abs(need) + work.totals[k])
            slope[i] = need - sign * work.totals[k]
    return bound - ROUNDING * size


@helper
def _choose_leaders(board: Array, problem: Problem) -> bool:
    """Choose the leaders, and return whether they meet the count and the groups."""
    lists, rules, _, out, work = problem
    count = due = ZERO
    for k in range(len(work.totals)):
        work.totals[k], out.threshold[k] = 0.0, np.inf
    for column in range(len(lists.capacity) - 1):
        if lists.state[column] == OPEN:
            _make_exact(problem, column, np.inf)
            _add_leader(problem, column)
            count += 1
    for k in range(len(work.totals)):
        due += int(max(0.0, rules.least[k] - work.totals[k])) * rules.is_group[k]
    if due:
        count += _choose(board, problem, rules.least, due, due)
    count += _choose(board, problem, rules.most, rules.fewest_sites - count, rules.most_sites - count)
    overall = 0.0 if count < rules.most_sites else np.inf
    for k in range(len(work.totals)):
        if rules.is_group[k] and violation(rules, k, work.totals[k]) > 0:
            return False
        if work.totals[k] > rules.least[k]:
            overall = min(overall, out.threshold[k])
    for k in range(len(work.totals)):
        if work.totals[k] < rules.most[k]:
            out.threshold[k] = min(overall, out.threshold[k])
    return rules.fewest_sites <= count <= rules.most_sites


@helper
def _choose(board: Array, problem: Problem, limit: Floats, least: int, most: int) -> int:
    """Choose the undecided columns that are worth most, while their groups are below `limit`. Return how many."""
    lists, rules, _, out, work = problem
    key, item, size, count = work.key, work.item, ZERO, 0
    for column in range(len(lists.capacity) - 1):
        group = rules.group[column]
        if lists.state[column] == UNDECIDED and not out.chosen[column] and work.totals[group] < limit[group]:
            key[size], item[size] = -out.worth[column], column
            size += 1
    heapify(key, item, size)
    if members(board) > 1:
        _pack_the_likely(board, problem, limit, size, least, most)
    while size and count < most and (count < least or key[0] < 0):
        column = item[0]
        group = rules.group[column]
        if work.totals[group] >= limit[group]:
            size = pop(key, item, size)
        elif work.is_exact[column]:
            _add_leader(problem, column)
            out.threshold[group] = min(out.threshold[group], out.worth[column])
            count, size = count + 1, pop(key, item, size)
        else:
            _make_exact(problem, column, out.worth[column])
            key[0] = -out.worth[column]
            sink(key, item, size, ZERO)
    return count


@helper
def _pack_the_likely(board: Array, problem: Problem, limit: Floats, size: int, least: int, most: int) -> None:
    """Let the team pack the columns that would be chosen if their bounds were exact. The heap keeps its columns."""
    _, rules, _, _, work = problem
    left, count, listed = size, 0, ZERO
    while left and count < most and (count < least or work.key[0] < 0):
        column, left = work.item[0], pop(work.key, work.item, left)
        if work.totals[rules.group[column]] < limit[rules.group[column]]:
            work.totals[rules.group[column]] += 1
            work.listed[count], count = column, count + 1
    for column in work.listed[:count]:
        work.totals[rules.group[column]] -= 1
        work.listed[listed] = column
        listed += not work.is_packed[column]
    heapify(work.key, work.item, size)
    _run(board, PACK, listed, problem)


@helper
def _add_leader(problem: Problem, column: int) -> None:
    _, rules, _, out, work = problem
    out.chosen[column] = True
    work.totals[-1] += rules.group[column] < 0
    for entry in range(rules.start[column], rules.start[column + 1]):
        work.totals[rules.constraint[entry]] += rules.coefficient[entry]


@helper
def _average(board: Array, problem: Problem, weight: float) -> float:
    problem[4].numbers[WEIGHT] = weight
    _run(board, AVERAGE, _list_leaders(problem), problem)
    return weight


@helper
def _list_leaders(problem: Problem) -> int:
    lists, _, _, out, work = problem
    count = ZERO
    for column in range(len(lists.capacity) - 1):
        work.listed[count] = column
        count += out.chosen[column]
    return count
