"""The compiled loops over `Lists`, whose arrays `start`, `candidate`, `cost` and `cap` they take first.

Indices are unsigned so that Numba adds no check for negative ones.
"""

from __future__ import annotations

import numpy as np

from gpu_pmedian.base.arrays import Array
from gpu_pmedian.base.jit import helper, kernel

ONE = np.uint64(1)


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
    new_start: Array, new_candidate: Array, new_cost: Array,
) -> None:  # fmt: skip
    """Copy these rows' entries with `cost + penalty < limit`, renumbered. Infinite penalties drop candidates."""
    count = np.uint64(0)
    for place in range(len(rows)):
        row, top = rows[place], limit[place]
        for entry in range(start[row], start[row + 1]):
            if cost[entry] >= top:
                break
            new_candidate[count], new_cost[count] = number[candidate[entry]], cost[entry]
            count += np.uint64(cost[entry] + penalty[candidate[entry]] < top)
        new_start[place + 1] = count


@kernel
def two_nearest(
    start: Array, candidate: Array, cost: Array, cap: Array, is_open: Array, site: Array, first: Array, second: Array
) -> None:
    """Find each row's nearest open candidate (-1 for the cap), its cost, and the cost without it."""
    for row in range(len(cap)):
        site[row], first[row], second[row] = -1, cap[row], cap[row]
        for entry in range(start[row], start[row + 1]):
            if is_open[candidate[entry]]:
                if site[row] >= 0:
                    second[row] = cost[entry]
                    break
                site[row], first[row] = candidate[entry], cost[entry]


@kernel
def ball_stakes(
    start: Array, candidate: Array, cost: Array, dual: Array, share: Array, whole: float, stake: Array
) -> None:
    """Rate each row's ball, which ends just before its shares come within `whole` of 1.

    The stake is what the row would lose if it were served from just beyond the ball, times the missing share.
    """
    for row in range(len(dual)):
        inside = paid = 0.0
        edge = dual[row]
        for entry in range(start[row], start[row + 1]):
            part = share[candidate[entry]]
            if inside + part > 1 - whole:
                edge = cost[entry]
                break
            inside += part
            paid += part * cost[entry]
        if inside > whole:
            stake[row] = (inside * edge - paid) * (1 - inside)


@kernel
def step_sizes(
    start: Array, candidate: Array, cost: Array, dual: Array, share: Array, sigma: Array, load: Array
) -> None:
    """Add to each candidate's `load` the steps of the rows that it reaches, times the shares that they feel."""
    for row in range(len(dual)):
        end, active = start[row], 0.0
        while end < start[row + 1] and cost[end] <= dual[row] + sigma[row]:
            active += share[candidate[end]] > 1e-9
            end += ONE
        for entry in range(start[row], end):
            load[candidate[entry]] += sigma[row] * max(active, 1.0)


@helper
def project(wish: Array, tau: Array, counted: Array, count: int, shift: float, share: Array) -> float:
    """Clip `wish - shift * tau` to [0, 1], with the shift at which the counted shares sum to `count`."""
    low, high, leap = -np.inf, np.inf, 1.0
    for _ in range(60):
        excess, slope, largest = -float(count), 0.0, 1e-300
        for j in range(len(wish)):
            step = tau[j] * counted[j]
            share[j] = max(0.0, min(1.0, wish[j] - shift * step))
            excess += share[j] * counted[j]
            slope += step * ((share[j] > 0) & (share[j] < 1))
            largest = max(largest, step)
        if count < 0 or abs(excess) < 1e-9:
            break
        if excess > 0:
            low = shift
        else:
            high = shift
        if slope == 0:
            leap *= 4
        shift += excess / slope if slope > 0 else leap * excess / largest
        if not low < shift < high:
            if not high - low < np.inf:
                break
            shift = (low + high) / 2
    return shift


@kernel
def primal_dual(
    start: Array, candidate: Array, cost: Array, cap: Array, price: Array, counted: Array, count: int,
    sigma: Array, tau: Array, steps: int, shift: float, dual: Array, share: Array, work: Array,
    mean_dual: Array, mean_share: Array,
) -> float:  # fmt: skip
    """Take steps of the primal-dual hybrid gradient method, adding the iterates to the means.

    Shares follow their extrapolated reduced costs. Each dual takes an exact proximal step, which one walk
    along its sorted list finds. `work[0]` and `work[1]` start as the reduced costs.
    """
    reduced, before, wish = work[0], work[1], work[2]
    for _ in range(steps):
        for j in range(len(price)):
            wish[j] = share[j] - tau[j] * (2 * reduced[j] - before[j])
            before[j], reduced[j] = reduced[j], price[j]
        shift = project(wish, tau, counted, count, shift, share)
        for j in range(len(price)):
            mean_share[j] += share[j] / steps
        for row in range(len(cap)):
            step = sigma[row]
            value, end, last = dual[row] + step, start[row], start[row + 1]
            while end < last and cost[end] < value:
                value = max(cost[end], value - step * share[candidate[end]])
                end += ONE
            dual[row] = value = min(value, cap[row])
            mean_dual[row] += value / steps
            for entry in range(start[row], end):
                reduced[candidate[entry]] -= value - cost[entry]
    return shift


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
