"""The volume algorithm (Barahona and Anbil, 2000), which raises a Lagrangian bound.

It moves the duals along an average of the subgradients. The same weights average the relaxed solutions, which gives
each candidate a *share*: how far it is open in the linear relaxation. The *pace* is the factor on the length of a step,
and a *climb* is a run of steps.

The caller evaluates the bound, and so decides what a site saves. It does that in Python where a backend sums the
savings. Where they are knapsacks, the backend takes the whole climb. `backends.cpu.volume` has the step itself.
"""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from gpu_pmedian.backends.volume import AGE, PACE, Aim, Climb, Tuning
from gpu_pmedian.base.arrays import Floats
from gpu_pmedian.methods.rules.constraints import NO_MULTIPLIERS
from gpu_pmedian.methods.rules.rules import Rules

SHORTEST_MEMORY, MEMORY_DECAY = 0.02, 1.5
"""As progress slows, the weight of a new subgradient is divided by `MEMORY_DECAY`, so that the direction averages more
steps. It stops falling at `SHORTEST_MEMORY`."""

MULTIPLIER_STEP = 1.0
"""The step scale of a constraint's multiplier is this many times that of one site's worth, divided by the constraint's
limit."""


@dataclass
class Volume:
    """What the algorithm keeps between its climbs."""

    dual: Floats
    _: KW_ONLY
    multipliers: Floats = field(default_factory=lambda: NO_MULTIPLIERS)
    pace: float = 0.1  # the length of a step, as a share of what the aim asks for
    memory: float = 0.1  # the largest weight of a new subgradient in the direction
    direction: Floats | None = None
    age: int = 0
    sites: int = 1  # about how many a plan has, where the rules do not say

    def begin(self, rules: Rules, top: Floats, scale: Floats, metric: Floats, aim: Aim, tuning: Tuning) -> Climb:
        """Return a climb from the present duals. The three vectors are for the demand alone."""
        best = np.minimum(self.dual, top)
        if rules.is_priced:
            own = rules.constraints
            per_site = float(metric.sum()) / max(rules.least, self.sites)
            steps = own.priced * MULTIPLIER_STEP * per_site / np.maximum(np.abs(own.needs), 1)
            best = np.r_[best, self.multipliers * own.priced if len(self.multipliers) else np.zeros(len(steps))]
            top, scale, metric = np.r_[top, np.where(own.priced, np.inf, 0)], np.r_[scale, steps], np.r_[metric, steps]
        if self.direction is None or len(self.direction) != len(best):
            self.direction, self.age = np.zeros(len(best)), 0
        progress = np.array([-np.inf, self.pace, 0, self.age])
        vectors = best.copy(), np.empty(len(best)), best, top, scale, metric, self.direction
        return Climb(*vectors, progress, self.memory, Aim(*map(float, aim)), tuning)

    def end(self, climb: Climb) -> None:
        """Go on from the best duals of this climb."""
        self.dual, self.multipliers = climb.best[: len(self.dual)], climb.best[len(self.dual) :]
        self.pace, self.age = float(climb.progress[PACE]), int(climb.progress[AGE])

    def average_longer(self) -> None:
        """Average over more steps from now on."""
        self.memory = max(self.memory / MEMORY_DECAY, SHORTEST_MEMORY)
