"""A search that only has to find out whether a target can be reached."""

from __future__ import annotations

import math

from gpu_pmedian.methods.capacity.task import CapacitySearch, CapacityTask
from gpu_pmedian.methods.state import Search, Task


class Deciding(Search):
    """A search that ends once it is known on which side of `target` the optimum lies."""

    target = 0.0

    @property
    def refuted(self) -> bool:
        return self.bound is not None and self.bound > self.target

    @property
    def tolerance(self) -> float:
        if not math.isfinite(self.objective):
            return super().tolerance
        beyond = math.floor(self.target) + 0.01 if self.task.integral else self.target * (1 + 1e-9)
        return max(super().tolerance, self.objective - beyond)

    @property
    def proven(self) -> bool:
        return self.objective <= self.target or self.refuted or super().proven


class CapacityDeciding(Deciding, CapacitySearch):
    """The same with capacities."""


def deciding(task: Task, target: float, within: Search, work: float) -> Deciding:
    """Return the search of a task for this target, which uses up the time and the work of another."""
    kind = CapacityDeciding if isinstance(task, CapacityTask) else Deciding
    search = kind(task, 0.0, seed=within.seed, work_limit=work, within=within)
    search.target = target
    return search
