"""The Lagrangian bound on lists, which the volume algorithm raises. `backends.knapsacks` describes that bound."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpu_pmedian.backends.knapsacks import Relaxed
from gpu_pmedian.backends.volume import Aim, Tuning
from gpu_pmedian.base.arrays import Floats
from gpu_pmedian.methods.capacity.lists import CapacityLists
from gpu_pmedian.methods.proof.volume import Volume

TUNING = Tuning(patience=6, growth=1.15, warm_up=1 << 30)
"""Knapsacks give noisy subgradients, so the volume algorithm has other settings here than for the p-median."""
MOST_GAIN = 0.05
"""A step aims to raise the bound by at most this share of the sum of the duals' step scales. The cutoff alone is a poor
aim while it is far away."""
ENTRY_WORK = 4
"""A step takes about this much work for each entry of the lists."""
COLUMN_WORK = 40
"""In a step, a column takes about as much work as this many entries."""


@dataclass
class Ascent(Volume):
    """The volume algorithm on knapsacks."""

    floor: Floats  # each dual moves in proportion to the sum of itself and this
    work: int = 0
    focus: Floats | float = 1.0  # a factor on each dual's steps

    def climb(
        self, lists: CapacityLists, top: Floats, steps: int, cutoff: float, least_gain: float = 0.0
    ) -> tuple[float, Relaxed]:
        """Take steps until the bound reaches `cutoff`, each aiming to gain at least `least_gain`.

        No dual rises above its `top`. The bound holds for the whole problem if every trip that the lists lack would
        cost its point at least that much.
        """
        columns, entries, leavers = len(lists.capacity), len(lists.cost), slice(lists.start[-2], None)
        top = top.copy()
        top[lists.point[leavers]] = np.minimum(top[lists.point[leavers]], lists.cost[leavers])
        scale, table = (np.minimum(self.dual, top) + self.floor) * self.focus, lists.rules.table
        climb = self.begin(lists.rules, top, scale, scale, Aim(cutoff, least_gain, MOST_GAIN * scale.sum()), TUNING)
        (worth, continuous, price, share), chosen = np.zeros((4, columns)), np.zeros(columns, bool)
        threshold, multipliers = np.zeros(len(table.least)), climb.best[len(top) :]
        out = Relaxed(worth, continuous, price, chosen, threshold, share, np.zeros(entries), multipliers)
        bound, made = lists.routines.climb(lists.arrays, table, climb, steps, out)
        self.end(climb)
        self.work += (made + 1) * ENTRY_WORK * (entries + COLUMN_WORK * columns + 4 * len(top))
        return bound, out


def relax(lists: CapacityLists, dual: Floats) -> tuple[float, Relaxed]:
    """Return the bound at these duals, with no multipliers."""
    return Ascent(dual, dual).climb(lists, dual, 0, np.inf)
