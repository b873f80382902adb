"""The state of the volume algorithm, as kernels see it. `methods.proof.volume` explains the algorithm."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpu_pmedian.base.arrays import Floats

RUNS = 256
"""A sum over the duals is taken within up to this many runs of them, one for each thread of a CUDA block, and then over
the runs in their order."""

BEST, PACE, IDLE, AGE = range(4)
"""These index `Climb.progress`, which holds the best bound, the pace, the steps since the bound rose, and all steps."""

LONGEST_PACE, BRAKE = 2.0, 0.67
"""The pace never exceeds `LONGEST_PACE`, beyond which subgradient steps diverge. It is multiplied by `BRAKE` when
several steps in a row fail to raise the bound."""


class Tuning(NamedTuple):
    """How boldly the pace changes. Knapsacks give noisier subgradients than plain savings, and need other values."""

    patience: int  # after this many steps without a better bound, the pace shrinks
    growth: float  # a step that improves the bound and agrees with the direction multiplies the pace by this
    warm_up: int  # for this many first steps, a new subgradient weighs at least as much as each earlier one


class Aim(NamedTuple):
    """The gain that a step aims at.

    At a pace of 1, a step would reach `target` if the bound were linear. The gain is kept between the two limits.
    """

    target: float
    least_gain: float = -np.inf
    most_gain: float = np.inf


class Climb(NamedTuple):
    """A run of steps. Each vector has the demand's duals first, and then the multipliers of the rules."""

    trial: Floats  # where the caller is to evaluate the bound next
    slope: Floats  # the caller writes the subgradient there
    best: Floats  # where the bound was highest
    top: Floats  # the most that each may become
    scale: Floats  # each moves in proportion to this
    metric: Floats  # the scale times what a unit of it adds to the bound
    direction: Floats
    progress: Floats
    memory: float
    aim: Aim
    tuning: Tuning
