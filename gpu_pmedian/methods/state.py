"""The state that every method works on: the task, the best solution, the bound and the clock."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpu_pmedian.backends.protocol import Costs, Nearest
from gpu_pmedian.base import clock
from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.base.model import relative_gap
from gpu_pmedian.costs.thinning import Thinning
from gpu_pmedian.methods.rules.leaders import most_allowed
from gpu_pmedian.methods.rules.rules import Rules
from gpu_pmedian.methods.stall import Stall

ROUNDING = 1e-11
"""No search aims at a smaller relative gap than this, because float64 sums cannot resolve one."""


@dataclass(frozen=True)
class Task:
    """Choose sites within the rules to minimise `sum_i weight[i] * min(ceiling[i], cost to the nearest site)`.

    A demand point's ceiling is its cost to the nearest existing site. If none is in reach, the ceiling is a penalty so
    large that paying it lifts the objective above `feasible_below`. Vectors over the demand are padded to whole blocks.
    An entry of such a vector is a *lane*, and the padding lanes have weight 0 and ceiling 0.
    """

    costs: Costs
    weight: Floats
    ceiling: Floats
    rules: Rules  # for the new sites; methods other than auto and swap heed only their number
    feasible_below: float  # a solution serves everybody exactly when its objective is below this
    integral: bool = False  # every feasible objective is a whole number
    core_bytes: int = 1 << 30  # the memory for all the copies that a method makes with `costs.restrict`
    host_bytes: int = 1 << 31  # the memory for a method's other data on the host, such as a SCIP model
    threads: int = 1
    thinning: Thinning | None = None  # of these very candidates, if they have coordinates

    @property
    def any_count(self) -> bool:
        """Whether the number of sites is for the method to choose."""
        return self.rules.count is None and self.rules.size > 0

    @property
    def p(self) -> int:
        """The number of sites. Where that is free, this is 1, or 0 if there is no candidate."""
        return min(1, self.rules.size) if self.rules.count is None else self.rules.count

    @cached_property
    def most(self) -> int:
        """No plan has more sites than this."""
        return self.p if self.rules.count is not None else most_allowed(self.rules)

    def with_count(self, p: int) -> Task:
        """Return the same task with exactly this many sites."""
        return replace(self, rules=self.rules.with_count(p))

    def per_weight(self, amount: float) -> Floats:
        """Return the trip with which each demand point alone would add this much to the objective."""
        with np.errstate(over="ignore"):
            return np.divide(amount, self.weight, out=np.full(len(self.weight), np.inf), where=self.weight > 0)


class Search:
    """The best solution and the best bound that are known so far, with the clock and the random numbers.

    Methods record each improvement here at once, so that an interruption loses nothing.

    Effort is counted in *work* and not in seconds, so that every run takes the same path. A unit of work is about one
    visit to one cost by a kernel, which takes roughly a nanosecond. A search that runs `within` another also uses up
    the other's work and time.
    """

    least_gap = ROUNDING

    def __init__(
        self,
        task: Task,
        gap: float = 1e-6,
        time_limit: float = math.inf,
        seed: int = 0,
        report: Callable[[Search], None] | None = None,
        *,
        work_limit: float = math.inf,
        within: Search | None = None,
    ) -> None:
        self.task = task
        self.gap = max(gap, self.least_gap)
        self.seed = seed
        self.rng = np.random.default_rng(seed)
        self.sites: Ints | None = None
        self.objective = math.inf
        self.bound: float | None = None
        self.ceiling = task.ceiling  # lowered as solutions improve; it changes no objective below twice the best
        self.radius: Floats | None = None  # [lanes] from which a bound starts; a method leaves its best ones here
        self.on_pricing: Callable[[Floats, Floats], None] | None = None  # gets radii, and each candidate's worth
        self.stall: Stall | None = None  # ends the search early, if its owner wants that
        self.stage = "search"
        self.warnings: list[str] = []
        self.work = 0.0
        self._deadline = clock.now() + min(time_limit, math.inf if within is None else within.seconds_left)
        self.work_limit, self._within = work_limit, within
        self._report = report
        self._ceiling_at = math.inf
        self._near: tuple[Ints, Nearest] | None = None  # the last value of `near`, and the sites that it belongs to

    def offer(self, sites: Ints, objective: float | None = None) -> float:
        """Keep these distinct sites if they are the best so far.

        Return their objective, or infinity if the rules do not allow them.
        """
        task = self.task
        if not task.rules.allows(sites):
            return math.inf
        if objective is None:
            trips = (
                task.costs.evaluate(task.weight, task.ceiling, sites[None])[0]
                if len(sites)
                else (task.weight * task.ceiling).sum()
            )
            objective = float(trips) + float(task.rules.prices(sites).sum())
        if objective < self.objective:
            self.sites, self.objective = np.sort(sites), objective
            if 0 < objective < self._ceiling_at:
                # A penalty of this size still rules a solution out, and leaves fixed-point sums their precision.
                self._ceiling_at = objective / 2
                self.ceiling = np.minimum(task.ceiling, task.per_weight(2 * objective))
            self._tell()
        return objective

    def prove(self, bound: float) -> None:
        """Record that no solution has an objective below `bound`."""
        if self.task.integral and math.isfinite(bound):
            bound = float(math.ceil(bound))
        if self.bound is None or bound > self.bound:
            self.bound = max(bound, 0.0)
            self._tell()

    def spend(self, work: float) -> None:
        """Count work that has been done."""
        self.work += work
        if self.stall is not None:
            self.stall.note(self.work)
        if self._within is not None:
            self._within.spend(work)

    def cut_off(self) -> AbstractContextManager[None]:
        """Return a block that ends at this search's time limit even within a long step, once there is a plan."""
        return clock.cut_off(self.seconds_left, lambda: self.has_plan)

    def enter(self, stage: str) -> None:
        """Name the stage for the progress line."""
        self.stage = stage
        self._tell()

    @property
    def best(self) -> Ints:
        """The best sites, once there are some."""
        assert self.sites is not None
        return self.sites

    @property
    def near(self) -> Nearest:
        """Each demand point's two nearest of the best sites."""
        if self._near is None or self._near[0] is not self.sites:
            self._near = self.best, self.task.costs.nearest(self.best, self.ceiling)
        return self._near[1]

    def remember(self, sites: Ints, near: Nearest) -> None:
        """Keep `near` if it belongs to the best sites in their order, which saves a later pass over the costs."""
        if self.sites is not None and np.array_equal(sites, self.sites) and near.holds_under(self.ceiling):
            self._near = self.sites, near

    @property
    def size(self) -> int:
        """About how many sites a good solution has, and at least 1."""
        return max(len(self.sites), 1) if self.task.any_count and self.sites is not None else self.task.p

    @property
    def tolerance(self) -> float:
        """How far below the best objective a bound may stay and still end the search."""
        return self.tolerance_at(self.objective)

    def tolerance_at(self, objective: float) -> float:
        """Return the tolerance that there would be with this objective."""
        allowed = 0.9 * self.gap * objective
        return math.floor(allowed) + 0.99 if self.task.integral and math.isfinite(allowed) else allowed

    @property
    def cutoff(self) -> float:
        """The value at which a bound ends the search. Solutions above it need not be looked at."""
        return self.objective - self.tolerance if math.isfinite(self.objective) else math.inf

    @property
    def seconds_left(self) -> float:
        return max(0.0, self._deadline - clock.now())

    @property
    def has_plan(self) -> bool:
        """Whether the best sites serve everybody who must be served."""
        return self.objective < self.task.feasible_below

    @property
    def stalled(self) -> bool:
        return self.stall is not None and self.stall.reached

    @property
    def expired(self) -> bool:
        """Whether the time or the work that the search may take is used up."""
        if self.work >= self.work_limit or self.stalled or self.seconds_left == 0:
            return True
        return self._within is not None and self._within.expired

    @property
    def proven(self) -> bool:
        """Whether the bound is within the wanted gap of the best solution."""
        if self.bound is None or self.sites is None:
            return False
        # The margin covers the rounding by which the objective, computed afresh, may differ.
        return relative_gap(self.objective, self.bound) <= 0.95 * self.gap

    @property
    def done(self) -> bool:
        return self.proven or self.expired

    def _tell(self) -> None:
        if self._report is not None:
            self._report(self)
