"""A step of the volume algorithm. `cuda/volume.cuh` is its twin."""

from __future__ import annotations

import numpy as np

from gpu_pmedian.backends.volume import AGE, BEST, BRAKE, IDLE, LONGEST_PACE, PACE, RUNS, Climb
from gpu_pmedian.base.arrays import Floats
from gpu_pmedian.base.jit import helper, kernel


@kernel
def take_step(climb: Climb, bound: float) -> float:
    """Record the bound and the subgradient at the trial duals, and set the next trial. Return this step's weight.

    The subgradient is mixed into the direction with the weight that makes the direction shortest, within limits.
    """
    trial, slope, best, top, scale, metric, direction, progress, memory, aim, tuning = climb
    old = new = both = norm = 0.0
    for i in range(len(slope)):
        is_blocked = ((slope[i] > 0) & (trial[i] >= top[i])) | ((slope[i] < 0) & (trial[i] <= 0))
        slope[i] = 0.0 if is_blocked else slope[i]
    run = _run_length(slope)
    for first in range(0, len(slope), run):
        own_old = own_new = own_both = 0.0
        for i in range(np.uint64(first), np.uint64(min(first + run, len(slope)))):
            own_old += metric[i] * direction[i] * direction[i]
            own_new += metric[i] * slope[i] * slope[i]
            own_both += metric[i] * slope[i] * direction[i]
        old, new, both = old + own_old, new + own_new, both + own_both
    mix = min(memory, max(memory / 10, (old - both) / max(old + new - 2 * both, 1e-300)))
    if progress[AGE] < tuning.warm_up:
        mix = max(mix, 1 / (progress[AGE] + 1))
    progress[AGE] += 1
    if bound > progress[BEST]:
        progress[BEST], progress[IDLE] = bound, 0
        progress[PACE] = min(LONGEST_PACE, progress[PACE] * (tuning.growth if both > 0 else 1.0))
        for i in range(len(slope)):
            best[i] = trial[i]
    else:
        progress[IDLE] += 1
        if progress[IDLE] == tuning.patience:
            progress[PACE], progress[IDLE] = progress[PACE] * BRAKE, 0
    for first in range(0, len(slope), run):
        own_norm = 0.0
        for i in range(np.uint64(first), np.uint64(min(first + run, len(slope)))):
            direction[i] += mix * (slope[i] - direction[i])
            own_norm += metric[i] * direction[i] * direction[i]
        norm += own_norm
    gain = max(min(aim.target - progress[BEST], aim.most_gain), aim.least_gain)
    length = min(progress[PACE] * gain / (norm + 1e-300), 1.0)
    for i in range(len(slope)):
        trial[i] = max(0.0, min(top[i], best[i] + length * scale[i] * direction[i]))
    return mix


@helper
def sum_in_runs(values: Floats) -> float:
    total, length = 0.0, _run_length(values)
    for first in range(0, len(values), length):
        own = 0.0
        for value in values[first : first + length]:
            own += value
        total += own
    return total


@helper
def _run_length(values: Floats) -> int:
    return max(1, (len(values) + RUNS - 1) // RUNS)
