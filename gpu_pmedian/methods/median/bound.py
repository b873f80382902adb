"""The Lagrangian bound of a sum of trips, and the solutions that it suggests.

A demand point's dual is its weight times a *radius*. A candidate saves the point `weight * max(0, radius - cost)`. Any
radii from 0 to the ceilings give a valid bound.
"""

from __future__ import annotations

import numpy as np

from gpu_pmedian.backends.cpu.volume import take_step
from gpu_pmedian.backends.volume import BEST, Aim, Tuning
from gpu_pmedian.base.arrays import LANES, Floats
from gpu_pmedian.methods.median.crowding import CrowdLimit
from gpu_pmedian.methods.proof.bounding import MANY_SITES, Bounding
from gpu_pmedian.methods.proof.pricing import PRICING_WORK, Pricing, price
from gpu_pmedian.methods.proof.volume import Volume
from gpu_pmedian.methods.rules.constraints import NO_MULTIPLIERS
from gpu_pmedian.methods.search.core import Core, near_tiles
from gpu_pmedian.methods.search.descent import Layout
from gpu_pmedian.methods.state import Search

CORE_TILES, CORE_TILES_PER_BLOCK = 60_000, 120
"""A core has `CORE_TILES` tiles, or `CORE_TILES_PER_BLOCK` for each block if that is more. It grows with the demand so
that no place has too few candidates."""
FIRST_CROWD, LARGEST_CROWD = 2, 8
"""At first a catchment may have `FIRST_CROWD` leaders. The optimum may need more, so the limit doubles with each slow
round, and is dropped once it exceeds `LARGEST_CROWD`."""
STEPS, TUNING = 60, Tuning(patience=8, growth=1.1, warm_up=1)
"""The volume algorithm takes this many steps on a core between passes over all candidates."""
WORK_PER_POINT = 40
"""A step takes about this much work for each demand point."""
BYTES_PER_WORK = 30
"""It also takes a unit of work for this many bytes of the core's tiles."""
SLOW = 0.1
"""A round that closes less than this share of the gap counts as slow."""
AHEAD, SHORTEST_PACE = 0.3, 1e-3
"""A slow round is not a stall while the core's bound exceeds the true one by the share `AHEAD` of the gap, since a
better core may still help. That exception ends once the pace is below `SHORTEST_PACE`."""
BRISK, WIDE, MOST_BRISK_ROUNDS = 0.05, 0.1, 30
"""Under a tight limit on trips the bound starts far below, and rises fast while closing little of the gap. So in the
first `MOST_BRISK_ROUNDS` rounds, a slow round is not a stall while the pace is at least `BRISK` and the gap is at least
the share `WIDE` of the objective."""
FIRST_STALL = 4
"""No round before this one counts as a stall."""
FIRST_ROUNDING, ROUNDS_AFTER_NO_GAIN = 2, 2
"""The shares are first rounded to a solution in round `FIRST_ROUNDING`. After a rounding that finds nothing better, the
next one waits for `ROUNDS_AFTER_NO_GAIN` rounds, to save work."""
WARM_PACE = 0.02
"""Radii that come from a similar problem are nearly right, so the steps start at this shorter pace."""
BOX = 0.25
"""On one core a radius may grow by this many times its step scale. The core holds the costs up to there."""


class MedianBounding(Bounding):
    """Raises the p-median's bound, with savings that the backend sums. The search must already have a solution."""

    def __init__(self, search: Search) -> None:
        task = search.task
        radius, self.step_scale = _starting_radii(search, Layout.of_best(search))
        self.volume = Volume(radius, sites=search.size)
        if search.radius is not None:
            self.volume.dual, self.volume.pace = np.minimum(search.radius, task.ceiling), WARM_PACE
        super().__init__(
            search, search.best, price(task.costs, task.weight, self.volume.dual, NO_MULTIPLIERS, task.rules)
        )
        self._pricing_work = PRICING_WORK * near_tiles(task.costs, self.volume.dual)
        search.spend(self._pricing_work)
        self._next_rounding, self._crowd = FIRST_ROUNDING, FIRST_CROWD

    def restart(self) -> None:
        """Take long steps again, to leave a stall."""
        self.volume.pace, self._slow_rounds = max(self.volume.pace, WARM_PACE), 0

    def _round(self) -> tuple[float, Pricing]:
        search, task, volume = self._search, self._search.task, self.volume
        volume.multipliers = self._tighten(volume.multipliers)
        top = np.minimum(task.ceiling, volume.dual + BOX * self.step_scale)
        tiles = max(CORE_TILES, CORE_TILES_PER_BLOCK * len(top) // LANES)
        is_steady = self.rounds and self.rules.is_lazy  # Each newcomer may need constraints of its own.
        self.core = self._grown_core(top) if is_steady else self._next_core(task, search.best, top, tiles)
        core = Core.of(task.costs, self.core, top)
        crowding = search.size >= MANY_SITES and self._crowd <= LARGEST_CROWD
        on_core = self._climb(core, CrowdLimit.of(search, core, self._crowd) if crowding else None)
        # A point that few candidates can serve needs a radius far beyond its neighbours'.
        pressing = (volume.dual >= top) & (top < task.ceiling)
        self.step_scale = np.where(pressing, 2 * self.step_scale, self.step_scale)
        search.spend(self._pricing_work)
        return on_core, price(task.costs, task.weight, volume.dual, volume.multipliers, self.rules)

    def _climb(self, core: Core, crowd: CrowdLimit | None) -> float:
        """Take some steps, with radii up to the core's. Return the core's bound, which may not hold beyond it."""
        search, weight, rules = self._search, self._search.task.weight, self.rules.among(core.candidates)
        share, points, aim = self.share[core.candidates], len(weight), Aim(search.objective * (1 + 1e-7))
        climb = self.volume.begin(rules, core.radius, self.step_scale, weight * self.step_scale, aim, TUNING)
        for _ in range(STEPS):
            radius, multipliers = climb.trial[:points].copy(), climb.trial[points:]
            pricing = price(core.costs, weight, radius, multipliers, rules, None if crowd is None else crowd.admitted)
            np.subtract(1.0, core.costs.coverage(pricing.leaders.sites, radius), out=climb.slope[:points])
            if len(multipliers):
                climb.slope[points:] = rules.constraints.shortfalls(pricing.leaders.chosen)
            mix = take_step(climb, pricing.bound)
            share *= 1 - mix
            share[pricing.leaders.sites] += mix
            search.spend(WORK_PER_POINT * points + len(share) + core.costs.nbytes / BYTES_PER_WORK)
            if climb.progress[BEST] > search.cutoff or search.expired:
                break
        self.volume.end(climb)
        self.share[:] = 0
        self.share[core.candidates] = share
        return float(climb.progress[BEST])

    def _review(self, rise: float) -> bool:
        """The bound has stalled after two slow rounds in a row. The shares are rounded here too."""
        search, pace = self._search, self.volume.pace
        gap, search.radius = search.objective - self.best.bound, self.best.dual
        slow = rise < SLOW * gap
        if slow and self.rounds > 1 and self._crowd <= LARGEST_CROWD:
            self._crowd *= 2
        # The climb is not over while the core's bound runs well ahead of the true one.
        stalled = slow and (self.ahead < AHEAD * gap or pace < SHORTEST_PACE)
        # It is not over either while it takes long steps from far below, as it does under a tight limit on trips.
        stalled &= pace < BRISK or gap < WIDE * search.objective or self.rounds > MOST_BRISK_ROUNDS
        self._slow_rounds = self._slow_rounds + 1 if stalled and self.rounds >= FIRST_STALL else 0
        if stalled:
            self.volume.average_longer()
        if not search.done and self.rounds >= self._next_rounding:
            objective = search.objective
            self.round_shares(draws=1 if search.size >= MANY_SITES else 0)
            self._next_rounding = self.rounds + (1 if search.objective < objective else ROUNDS_AFTER_NO_GAIN)
        return self._slow_rounds >= 2


def _starting_radii(search: Search, layout: Layout) -> tuple[Floats, Floats]:
    """Return radii at which all sites save about the same, as they do at the optimum, and a step scale for each."""
    task, near = search.task, layout.near
    served = np.maximum(layout.per_site(task.weight), 1e-300)
    typical = layout.objective / task.weight.sum()
    least_loss = 0.0 if task.any_count else max(float(np.quantile(layout.losses(task.weight), 0.1)), 0.0)
    worth = min(0.8 * least_loss, layout.objective / search.size) + task.rules.prices(layout.sites)
    margin = np.r_[worth / served, typical][near.slot]
    step_scale = np.r_[layout.per_site(task.weight * near.first) / served, 0][near.slot] + margin
    step_scale = np.where(task.weight > 0, np.maximum(step_scale, np.maximum(near.first / 2, 1e-3 * typical)), 0)
    detour = np.minimum(near.second - near.first, 3 * step_scale)
    most = np.maximum(layout.per_site(task.weight * detour), 1e-300)
    filled = np.r_[np.minimum(worth, most) / most, 0][near.slot]
    return np.minimum(near.first + filled * detour, task.ceiling), step_scale
