"""What every goal provides. The rest of the code asks a goal these questions, and never tests its class or name."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.base.model import ProblemData
from gpu_pmedian.costs.transformed import Transform
from gpu_pmedian.goals.parts import Parts
from gpu_pmedian.goals.penalty import SHARE_OF_OBJECTIVE, Penalty
from gpu_pmedian.methods.capacity.task import CapacitySearch, CapacityTask
from gpu_pmedian.methods.catalogue import BY_NAME
from gpu_pmedian.methods.covering.serving import serve_everybody
from gpu_pmedian.methods.errors import NoCoverError, RulesClashError
from gpu_pmedian.methods.search.warm import resize
from gpu_pmedian.methods.state import Search, Task
from gpu_pmedian.options.solving import SolveOptions

Report = Callable[[Search], None]

CLOSE = 0.03
"""A run without limits of its own may stall once its gap is at most this."""


@dataclass(frozen=True)
class Words:
    """What the summary, the report and a study call a goal's figures."""

    measure: str  # the figure that the goal is about, such as "mean trip"
    objective: str  # what the objective is, for the report's full figures
    trip: str | None = None  # the key of the result's `trips` that holds the measure; otherwise it has its own line
    achievement: str = "give{s} a {measure} of {figure}"  # completes "4 sites ..."
    meaning: str = ""  # a sentence that explains the measure; it may name trips that `Goal.recorded` has, in braces
    rising: str | None = None  # what rises when the objective does, if that is not the measure
    leeway: str = f"{SHARE_OF_OBJECTIVE:.0%} of the {{measure}}"  # the highest price of a move within the leeway


@dataclass(frozen=True)
class Goal(ABC):
    """Scores trips, and puts itself to the methods as a `Task` on plain or transformed costs.

    A trip is a demand point's cost to its site, with the counted way to the road; it is infinite without a site.
    A subclass needs `words` and `score`. Unless it minimises the sum of the plain trips, it also needs `transform`
    and `from_task`, or a method of its own. The defaults of the rest suit an objective that is itself a trip.
    """

    data: ProblemData
    parameters: tuple[float, ...] = ()  # the values of the goal's own option
    opening: Floats | None = field(default=None, kw_only=True)  # [candidates] what each adds to the objective
    sunk: float = field(default=0.0, kw_only=True)  # the opening costs of pinned sites, which `opening` leaves out

    words: ClassVar[Words]

    sums_trips = False
    """Whether the score is the sum of weight times trip."""

    task_is_sum = True
    """Whether a plan's value in the task is the weighted sum of its costs, which a Lagrangian bound needs."""

    leaves_out = False
    """Whether somebody with a weight may be left without a site."""

    has_ties = False
    """Whether many plans are equally good, so that the mean trip decides among them. See `slack`."""

    understates = False
    """Whether the task may score a plan lower than `score` does."""

    # Scoring

    @abstractmethod
    def score(self, trips: Floats) -> float:
        """Return the objective of these trips of all demand points, without opening costs."""

    def objective(self, sites: Ints, trips: Floats) -> float:
        return self.score(trips) + self.sunk + (0.0 if self.opening is None else float(self.opening[sites].sum()))

    def counted(self, trips: Floats) -> tuple[Floats, Floats]:
        """Return the weights and the trips of the points that have a weight."""
        kept = self.data.weights > 0
        return self.data.weights[kept], trips[kept]

    @cached_property
    def longest_possible(self) -> float:
        """No finite trip is longer than this."""
        access = self.data.access_cost
        return self.data.source.cost_bound + (0.0 if access is None else float(self.counted(access)[1].max()))

    @property
    def is_plain_mean(self) -> bool:
        """Whether the objective, divided by the total weight, is the mean trip."""
        return self.sums_trips and self.opening is None

    @property
    def limits(self) -> tuple[float, ...]:
        """The trips at which the objective jumps, and to which `base.limits` applies."""
        return ()

    @property
    def within(self) -> tuple[float, float] | None:
        """For a goal that covers people: cover is whole up to the first trip, and there is none beyond the second."""
        return None

    @property
    def sharp(self) -> bool:
        """Whether each demand point is either wholly covered or not at all."""
        return self.within is not None and self.within[0] == self.within[1]

    def covered(self, trips: Floats) -> Floats | None:
        """For a goal that covers people, return the part of each demand point that is covered."""
        return None

    # Solving

    def transform(self, max_cost: float | None) -> Transform | None:
        """Return the function of the trip that the tiles hold, or None for the plain costs."""
        return None

    def from_task(self, value: float) -> float:
        """Return the objective that belongs to a value of the task. It rises with the value."""
        return value + self.sunk

    def ceiling(self, max_cost: float | None) -> float | None:
        """Return what a unit of weight pays in the task if it has no site, or None where that is not allowed."""
        return None

    @property
    def thins_candidates(self) -> bool:
        """Whether the goal's method begins on thinned candidates by itself, as the covering methods do."""
        return False

    def holds(self, longest: float) -> bool:
        """Return whether the tiles hold in full every trip of a plan that could beat one with this longest trip."""
        return True

    def around(self, longest: float) -> Goal:
        """Return the same goal, with tiles that tell apart the trips near this one. It is used where `holds` fails."""
        return self

    def slack(self, trips: Floats) -> Floats:
        """Return how long each of these trips could be, all at once, with an objective that is no worse."""
        return trips

    def bound_from_merged(self, bound: float, moved: Floats | None) -> float:
        """Return a bound, given one for the problem in which some demand points carry the weights of the others.

        Where it is known, `moved` says by how much each point's trip can be shorter than its stand-in's.
        """
        return 0.0

    def is_close(self, objective: float, bound: float) -> bool:
        """Whether a planner would be content with this gap, if closing it took long."""
        return objective - bound <= CLOSE * objective

    def new_search(self, task: Task, access: Floats, options: SolveOptions, report: Report | None) -> Search:
        """Return the state that `solve` works on. `access` is each lane's way to the road."""
        if isinstance(task, CapacityTask):
            return CapacitySearch(task, options.gap, options.time_limit, options.seed, report)
        return Search(task, options.gap, options.time_limit, options.seed, report)

    def solve(self, search: Search, options: SolveOptions, start: Ints) -> None:
        """Offer plans that serve everybody and prove bounds, beginning from the task's candidates `start`, if any.

        Without capacities it raises `NoCoverError` if no plan serves everybody.
        """
        if isinstance(search, CapacitySearch):
            from gpu_pmedian.methods.capacity.solve import solve

            solve(search, start)
            return
        task = search.task
        if task.most == 0 or (task.p == task.costs.shape[1] and not task.any_count):  # there is only one plan
            if not task.rules.allows(np.arange(task.most)):
                raise RulesClashError
            search.prove(search.offer(np.arange(task.most)))
            if search.objective >= task.feasible_below:
                raise NoCoverError(task.most + 1)
            return
        if len(start):
            search.offer(start if task.any_count else resize(search, start))
        self.run_method(search, options)
        if search.objective >= task.feasible_below:
            serve_everybody(search)
            search.warnings.append(
                f"Method {options.method} left some demand unserved; these sites come from a covering model and swaps."
            )

    def run_method(self, search: Search, options: SolveOptions) -> None:
        """Run the method that suits the goal when everybody goes to the nearest site."""
        BY_NAME[options.method](search, **(options.settings or {}))

    # Reporting

    def recorded(self) -> dict[str, Any]:
        """Return the keys that the goal adds to the result record."""
        return {}

    def promised_trip(self, objective: float) -> float | None:
        """Return the trip that a result with this objective says people are within, if it names one."""
        return None

    def site_parts(self, trips: Floats) -> Floats | None:
        """Where the goal is a sum over the sites, return what a unit of weight with each trip counts for its site."""
        return None

    def parts(self) -> Parts | None:
        """Return the score as one part for each demand point. Without them there is no build order."""
        return None

    def penalty(self, trips: Floats, limit: float) -> Penalty | None:
        """Return the goal as penalties near the plan with these trips. No trip may exceed `limit`.

        Without them a result has no leeway, and the search for alternatives starts from nothing.
        """
        return None
