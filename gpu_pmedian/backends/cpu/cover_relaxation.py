"""Primal-dual steps for covering, on a team of threads. `cuda/cover_relaxation.cu` is their twin."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpu_pmedian.backends.covers import NO_SHARE, SHARE_UNITS, STEPS, STRIDE, UNCOUNTED, Round
from gpu_pmedian.base.arrays import Array
from gpu_pmedian.base.jit import helper, kernel
from gpu_pmedian.base.team import NO_PHASE, claim, post, together

ENTRIES_PER_THREAD = 25_000
"""With fewer entries than this for each thread, their meetings would take longer than the steps between them."""

MOVE_SHARES, MOVE_PRICES = range(2)


class _Work(NamedTuple):
    counts: Array  # [1] the weight of the present step in the averages
    shares: Array  # the averages so far
    prices: Array
    charges: Array
    covered: Array  # int64[threads, rows] the extrapolated shares that cover each row, as each thread has added them
    sums: Array  # int64[threads, constraints + 1] the same for each constraint, and then for all columns


def relax_cover(steps: Round, threads: int) -> None:
    threads = max(1, min(threads, len(steps.row) // ENTRIES_PER_THREAD))
    point = steps.share, steps.price, steps.charge
    averages = [np.zeros(len(values)) for values in point]
    sums = (np.zeros((threads, size + 16), np.int64) for size in (len(steps.price), len(steps.charge) // 2))
    work = _Work(np.zeros(1), *averages, *sums)  # The 16 keep the threads' sums in different cache lines.
    together(threads, lambda board, member: _take_steps(board, member, steps, work))
    for values, average in zip(point, averages, strict=True):
        values[:] = average


@kernel
def _take_steps(board: Array, member: int, steps: Round, work: _Work) -> None:
    if member:
        _serve(board, member, steps, work)
        return
    for step in range(STEPS):
        work.counts[0] = (step >= UNCOUNTED) / (STEPS - UNCOUNTED)
        post(board, MOVE_SHARES, len(steps.share))
        _serve(board, member, steps, work)
        post(board, MOVE_PRICES, len(steps.price))
        _serve(board, member, steps, work)
        _move_charges(steps, work)


@helper
def _serve(board: Array, member: int, steps: Round, work: _Work) -> None:
    phase, begin, end = claim(board, member, NO_PHASE)
    while phase != NO_PHASE:
        if phase == MOVE_SHARES:
            _move_shares(steps, work, member, begin, end)
        else:
            _move_prices(steps, work, begin, end)
        phase, begin, end = claim(board, member, phase)


@helper
def _move_shares(steps: Round, work: _Work, member: int, begin: int, end: int) -> None:
    start, row, rules, share, charge = steps.start, steps.row, steps.rules, steps.share, steps.charge
    covered, sums, upper = work.covered[member], work.sums[member], len(charge) // 2
    for j in range(np.uint64(begin), np.uint64(end)):
        after = j + np.uint64(1)
        slope = _savings(row, start[j], start[after], steps.price) - charge[2 * upper]
        for at in range(rules.start[j], rules.start[after]):
            slope += rules.coefficient[at] * (charge[rules.constraint[at]] - charge[upper + rules.constraint[at]])
        moved = min(1.0, max(0.0, share[j] + steps.share_step[j] * slope))
        ahead = np.int64((2 * moved - share[j]) * SHARE_UNITS)
        share[j] += STRIDE * (moved - share[j])
        if moved == 0 and abs(share[j]) < 10 * NO_SHARE:
            share[j] = 0
        if ahead != 0:
            sums[upper] += ahead
            work.shares[j] += work.counts[0] * moved
            for at in range(np.uint64(start[j]), np.uint64(start[after])):
                covered[np.uint32(row[at])] += ahead
            for at in range(rules.start[j], rules.start[after]):
                sums[rules.constraint[at]] += np.int64(ahead * rules.coefficient[at])


@helper
def _savings(row: Array, begin: int, end: int, price: Array) -> float:
    """Sum the prices of a column's rows. Four partial sums let the processor overlap the additions."""
    a = b = c = d = 0.0
    while begin + 4 <= end:
        a += price[np.uint32(row[np.uint64(begin)])]
        b += price[np.uint32(row[np.uint64(begin + 1)])]
        c += price[np.uint32(row[np.uint64(begin + 2)])]
        d += price[np.uint32(row[np.uint64(begin + 3)])]
        begin += 4
    for at in range(begin, end):
        a += price[np.uint32(row[np.uint64(at)])]
    return (a + b) + (c + d)


@helper
def _move_prices(steps: Round, work: _Work, begin: int, end: int) -> None:
    covered, price, counts = work.covered[0], steps.price, work.counts[0]
    for thread in range(1, len(work.covered)):
        more = work.covered[thread]
        for i in range(np.uint64(begin), np.uint64(end)):
            covered[i], more[i] = covered[i] + more[i], 0
    for i in range(np.uint64(begin), np.uint64(end)):
        moved = min(steps.weight[i], max(0.0, price[i] + steps.price_step[i] * (1 - covered[i] / SHARE_UNITS)))
        price[i] += STRIDE * (moved - price[i])
        work.prices[i] += counts * moved
        covered[i] = 0


@helper
def _move_charges(steps: Round, work: _Work) -> None:
    """A constraint's sum counts for its lower side and against its upper one. The count has only an upper side."""
    charge, upper = steps.charge, len(steps.charge) // 2
    for k in range(upper + 1):
        total = 0
        for thread in range(len(work.sums)):
            total, work.sums[thread, k] = total + work.sums[thread, k], 0
        for side in range(np.int64(k == upper), 2):
            own, sign = k + side * upper, 1 - 2 * side
            moved = max(0.0, charge[own] + steps.charge_step[own] * (steps.needs[own] - sign * total / SHARE_UNITS))
            charge[own] += STRIDE * (moved - charge[own])
            work.charges[own] += work.counts[0] * moved
