"""What every goal provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field

from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.base.model import ProblemData
from gpu_pmedian.costs.curved import Curve
from gpu_pmedian.methods.catalogue import BY_NAME
from gpu_pmedian.methods.state import Search, Task
from gpu_pmedian.options.solving import SolveOptions

Report = Callable[[Search], None]


@dataclass(frozen=True)
class Goal(ABC):
    """Scores trips, and puts itself to the methods as a `Task` on the plain costs or on a curve of them.

    A trip is a demand point's cost to its site, with the counted way to the road; it is infinite without a site.
    """

    data: ProblemData
    opening: Floats | None = field(default=None, kw_only=True)  # [candidates] what each adds to the objective

    leaves_out = False
    """Whether somebody with a weight may be left without a site."""

    has_ties = False
    """Whether many plans are equally good, so that the mean trip decides among them. See `slack`."""

    understates = False
    """Whether the task may score a plan lower than `score` does."""

    @abstractmethod
    def score(self, trips: Floats) -> float:
        """Return the objective of these trips of all demand points, without opening costs."""

    def objective(self, sites: Ints, trips: Floats) -> float:
        return self.score(trips) + (0.0 if self.opening is None else float(self.opening[sites].sum()))

    def from_task(self, value: float) -> float:
        """Return the objective that belongs to a value of the task. It rises with the value."""
        return value

    def curve(self, max_cost: float | None) -> Curve | None:
        """Return the function of the trip that the tiles hold, or None for the plain costs."""
        return None

    def ceiling(self, max_cost: float | None) -> float | None:
        """Return what a unit of weight pays in the task if it has no site, or None where that is not allowed."""
        return None

    @property
    def limits(self) -> tuple[float, ...]:
        """The trips at which the objective jumps, and to which `base.limits` applies."""
        return ()

    def slack(self, trips: Floats) -> Floats:
        """Return how long each of these trips could be, all at once, with an objective that is no worse."""
        return trips

    def new_search(self, task: Task, access: Floats, options: SolveOptions, report: Report | None) -> Search:
        """Return the state that `solve` works on. `access` is each lane's way to the road."""
        return Search(task, options.gap, options.time_limit, options.seed, report)

    def solve(self, search: Search, options: SolveOptions) -> None:
        """Offer sites and prove bounds."""
        BY_NAME[options.method](search, **(options.settings or {}))

    def counted(self, trips: Floats) -> tuple[Floats, Floats]:
        """Return the weights and the trips of the points that have a weight."""
        kept = self.data.weights > 0
        return self.data.weights[kept], trips[kept]
