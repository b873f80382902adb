"""Who goes to which site. That is all that differs between a run with capacities and one without."""

from __future__ import annotations

import numpy as np

from gpu_pmedian.base.arrays import Ints
from gpu_pmedian.base.model import Assignment
from gpu_pmedian.goals.goal import Goal
from gpu_pmedian.methods.state import Search, Task
from gpu_pmedian.solving.idle import without_idle
from gpu_pmedian.solving.prepared import Prepared
from gpu_pmedian.solving.request import Request
from gpu_pmedian.solving.scoring import assign
from gpu_pmedian.solving.shortening import Shortening


class Allocation:
    """Everybody goes to the nearest site. `capacity.allocation` has the other kind."""

    for_the_goal = 0.95
    """A goal with ties may take this share of the time. The rest is kept for shortening the trips."""

    unassigned = "cannot reach any of the sites and have none"
    """This completes the warning "Some demand points without weight ..."."""

    def __init__(self, goal: Goal, request: Request, threads: int) -> None:
        self.goal, self.request, self.threads = goal, request, threads
        self._allowed = request.allowed(goal.data)
        self._shortening: Shortening | None = None

    @property
    def apart(self) -> Ints | None:
        """The demand points that each need a lane of their own, or None if those on one node can share a lane."""
        return None

    def check(self) -> None:
        """Raise `InputError` if it is plain, before any tile is computed, that there is no plan."""

    def start(self, prepared: Prepared, seconds: float) -> Ints:
        """Return the task's candidates from which the search begins. There may be none."""
        return self.request.start_among(self._allowed)

    def task(self, prepared: Prepared) -> Task:
        return prepared.task(self.goal, self.request)

    def require_plan(self, search: Search) -> None:
        """Raise the error that explains why a finished search has no plan, if it has none."""

    def sites(self, chosen: Ints) -> Ints:
        """Return all the sites of a plan, given the task's candidates that it chooses.

        For want of a useful candidate, a method may choose an existing site again. Any other then takes its place.
        """
        allowed, kept = self._allowed, self.request.kept
        sites = np.union1d(allowed[chosen], kept)
        return np.r_[sites, allowed[~np.isin(allowed, sites)][: len(chosen) + len(kept) - len(sites)]]

    def drop_idle(self, search: Search, seconds: float) -> None:
        """Take the sites that add nothing out of the search's plan."""
        search.sites = np.flatnonzero(np.isin(self._allowed, self._needed(search.best)))

    def _needed(self, chosen: Ints) -> Ints:
        return without_idle(self.goal, self.request, self.sites(chosen), self.threads)

    def shorten(self, prepared: Prepared, search: Search, seconds: float) -> None:
        """Look for a plan that is as good for the goal, and has a shorter mean trip."""
        if 0 < len(search.best) < len(self._allowed):
            search.enter("shortening")
            self._shortening = Shortening(prepared, self.goal, self.request, search, seconds)
            self._shortening.run()

    def assignment(self, prepared: Prepared, search: Search) -> Assignment:
        """Return the best plan, shortened as far as that has come, with trips that are computed afresh."""
        chosen = search.best if self._shortening is None else self._shortening.sites
        return assign(self.goal, self._needed(chosen), self.threads)
