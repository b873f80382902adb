"""Parts of the set of all plans, and the search of one. Lawler (1972) ranks solutions by splitting around each."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gpu_pmedian.base.arrays import Ints
from gpu_pmedian.methods.deciding import Deciding
from gpu_pmedian.methods.rules.leaders import Leaders
from gpu_pmedian.methods.state import Search, Task
from gpu_pmedian.storage.subset import Subset

Plan = frozenset[int]
"""Positions in `ProblemData.candidates`, without the sites that are open whatever is chosen."""

FAR_ABOVE = 1e3
"""While the objective is more than this many times the target, the tolerance ignores the target, because their
difference would lose it to rounding."""


@dataclass(frozen=True)
class Part:
    """The plans that have all the `forced` sites and none of the `barred`."""

    forced: Plan = frozenset()
    barred: Plan = frozenset()
    larger: bool = False  # and at least one site more, where `forced` alone is a plan

    def has(self, plan: Plan) -> bool:
        return self.forced <= plan and self.barred.isdisjoint(plan) and not (self.larger and plan == self.forced)

    def without(self, plan: Plan, any_count: bool) -> Iterator[Part]:
        """Yield parts that have each of this one's other plans once."""
        rest = self
        for site in sorted(plan - self.forced):
            yield replace(rest, barred=self.barred | {site})
            rest = Part(rest.forced | {site}, self.barred)
        if any_count:
            yield replace(rest, larger=True)

    def task(self, whole: Task, columns: Ints, usable: Ints) -> tuple[Task, Ints] | None:
        """Return the task of choosing the further sites, and its candidates; or None if the rules allow no plan.

        `whole` has the candidates `columns`, of which the `usable` may be chosen. Forced sites become ceilings, as
        existing ones do, and their opening costs are left out.
        """
        forced = np.searchsorted(columns, sorted(self.forced))
        free = np.searchsorted(columns, np.setdiff1d(usable, list(self.forced | self.barred)))
        rules = whole.rules.given(forced).among(free)
        rules = replace(rules, least=max(rules.least, int(self.larger)))
        if not Leaders.of(rules, np.zeros(len(free))).possible:
            return None
        ceiling = whole.costs.nearest(forced, whole.ceiling).first if len(forced) else whole.ceiling
        task = replace(whole, costs=Subset(whole.costs, free), ceiling=ceiling, rules=rules, thinning=None)
        return task, columns[free]


class Capped(Deciding):
    """A search for the optimum, which ends early if that lies above `target`."""

    @property
    def tolerance(self) -> float:
        return super().tolerance if self.objective < FAR_ABOVE * self.target else self.tolerance_at(self.objective)

    @property
    def proven(self) -> bool:
        return self.refuted or Search.proven.__get__(self)
