"""Raises a Lagrangian bound over very many candidates, by working on a few of them at a time."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.methods.proof.pricing import Pricing
from gpu_pmedian.methods.rules.leaders import Leaders, budget_multipliers
from gpu_pmedian.methods.rules.rounding import rounded
from gpu_pmedian.methods.rules.rules import Rules
from gpu_pmedian.methods.search.core import Core, fitting
from gpu_pmedian.methods.search.crossing import crossed
from gpu_pmedian.methods.search.descent import Layout
from gpu_pmedian.methods.search.evicting import descended
from gpu_pmedian.methods.search.local import search_radius
from gpu_pmedian.methods.state import Search, Task

MANY_SITES = 30
"""With this many sites or more, solutions are crossed, and the p-median's leaders are kept from crowding."""

IN_USE = 1e-3
"""A candidate whose share is above this always stays in the core, because the relaxation is using it."""

CORE_PER_SITE, SMALLEST_CORE = 8, 100
"""If memory allows, a core has at least `CORE_PER_SITE` candidates for each site, plus `SMALLEST_CORE`."""

ADDED, KEPT = 0.2, 1.3
"""Each core gains at most the first number times the size of the first core, and keeps the second number times."""

FORGETTING = 0.01
"""A candidate's claim to stay in the core is how near it has come to leading, less this share for each round since.
The prices would soon exploit a gap in the core, so a candidate that has once mattered is slow to leave."""

GAP_WIDTH, NEWCOMERS = 0.04, 50
"""Under a spacing, the candidates that join a core are `GAP_WIDTH` times the spacing apart. They are picked from
`NEWCOMERS` times as many as may join, which bounds the work of comparing them."""


class Bounding(ABC):
    """Works in rounds. The volume algorithm climbs on a *core* of candidates, and then all candidates are priced.

    Only that pricing proves a bound. It also shows which candidates belong in the next core. A subclass says what a
    candidate saves, and when the rounds have stalled.
    """

    def __init__(self, search: Search, core: Ints, first: Pricing) -> None:
        self._search, self.core = search, core
        self.rules: Rules = search.task.rules  # a branch of a tree has stricter ones
        self._whole_rules = self.rules  # these allow every plan of the task
        self.share = np.zeros(self.rules.size)  # how far each candidate is open in the relaxation
        self.best = self._latest = first
        self.ahead = 0.0  # by how much the last core's bound exceeded the true one
        self.rounds = self._slow_rounds = 0
        self._size, self._claim = 0, np.zeros(0)  # of the first core that was grown, and see `FORGETTING`
        search.prove(first.bound)

    def advance(self) -> bool:
        """Make a round. Return whether the bound has stalled."""
        before = self.best.bound
        on_core, self._latest = self._round()
        self._keep(self._latest)
        if self._search.on_pricing is not None and not self._latest.multipliers.any():
            self._search.on_pricing(self._latest.dual, self._latest.worth)
        self.rounds, self.ahead = self.rounds + 1, on_core - self._latest.bound
        return self._review(self.best.bound - before)

    def round_shares(self, draws: int = 0) -> None:
        """Open the candidates with the largest shares, and descend among all that have a share.

        This is repeated `draws` more times, with random noise added to the shares.
        """
        search, share, rules = self._search, self.share, self.rules
        start = rounded(rules, share - 0.5)
        start = search.best if start is None else start
        members = np.unique(np.r_[start, search.best, np.flatnonzero(share > 0.01)])
        core = Core.of(search.task.costs, members, search_radius(search, Layout.of_best(search)))
        shaken = (share[members] + 0.3 * search.rng.random(len(members)) for _ in range(draws))
        drawn = [members[own] for score in shaken if (own := rounded(rules.among(members), score - 0.65)) is not None]
        found = [core.descended(sites, search) for sites in (start, search.best, *drawn)]
        best = min(found, key=lambda layout: layout.objective)
        if rules.apart is not None:
            found.append(best := descended(core, members[best.sites], search))
        for other in found if search.size >= MANY_SITES else ():
            mixed = crossed(best, other, search.task.weight)
            if not np.array_equal(np.sort(mixed), np.sort(best.sites)) and best.rules.allows(mixed):
                best = min(best, core.descended(members[mixed], search), key=lambda layout: layout.objective)
        if best.objective < search.objective:
            search.offer(members[best.sites])

    @abstractmethod
    def _round(self) -> tuple[float, Pricing]:
        """Choose the next core and climb on it. Return the core's bound, and the pricing of all candidates."""

    @abstractmethod
    def _review(self, rise: float) -> bool:
        """Adapt the steps after a round that raised the bound by this much. Return whether it has stalled."""

    def _tighten(self, multipliers: Floats) -> Floats:
        """Add the constraints of a spacing that the shares violate. Return the multipliers for the next round.

        The first round gets a charge for the budget, without which all candidates would lead if their number is free.
        """
        if not self.rounds and not len(multipliers):
            multipliers = budget_multipliers(self.rules, self._latest.worth)
        if not self.rules.is_lazy:
            return multipliers
        assert self.rules is self._whole_rules
        fixed = len(self._search.task.rules.constraints)
        self.rules, multipliers = self.rules.tightened(self.share, multipliers, fixed)
        self._whole_rules = self.rules
        return multipliers

    def _keep(self, pricing: Pricing) -> None:
        if pricing.bound > self.best.bound:
            self.best = pricing
            if self.rules is self._whole_rules:
                self._search.prove(pricing.bound)

    def _next_core(self, task: Task, needed: Ints, radius: Floats, tiles: int) -> Ints:
        """Return the candidates that are needed or in use, and the most promising others, in about this many tiles.

        The candidates of the greatest worth crowd into the few places where the duals are too large. So the others are
        taken in turn from three rankings: by worth, the best of the last core, and a random order of all the candidates
        that would have been leaders in that core.
        """
        search, worth, core = self._search, self._latest.worth, self.core
        least = CORE_PER_SITE * max(search.size, self.rules.least) + SMALLEST_CORE
        threshold = Leaders.of(self.rules.among(core), worth[core]).thresholds(self.rules)
        rank, most = np.full(len(worth), np.inf), max(tiles // 4, least)
        leading = _first(-worth if isinstance(threshold, float) else threshold - worth, most)
        rank[leading] = np.arange(len(leading))
        promising = np.flatnonzero(worth >= threshold)
        rank[promising] = np.minimum(rank[promising], search.rng.permutation(len(promising)))
        staying = core[np.lexsort((-worth[core], rank[core]))]
        rank[staying] = np.minimum(rank[staying], 2.0 * np.arange(len(staying)))
        in_use = np.union1d(needed, np.flatnonzero(self.share > IN_USE))
        return fitting(task, in_use, _first(rank, most), radius, tiles, least)

    def _grown_core(self, radius: Floats, least_share: float = IN_USE) -> Ints:
        """Add candidates that would lead at the latest prices: half are the best, and half are drawn from the rest.

        This changes the core less than `_next_core` does, for relaxations that are slow to adapt to new candidates.
        """
        search, worth, core = self._search, self._latest.worth, self.core
        threshold = Leaders.of(self.rules.among(core), worth[core]).thresholds(self.rules)
        if not len(self._claim):
            self._size, self._claim = len(core), np.zeros(len(worth))
        lead = (worth - threshold) / (float(np.abs(worth[core]).max()) or 1.0)
        self._claim = np.maximum(self._claim - FORGETTING, 1 + np.minimum(lead, 0))
        new = np.setdiff1d(np.flatnonzero(lead > 0), core, assume_unique=True)
        new, half = new[np.argsort(-lead[new], kind="stable")], int(ADDED * self._size / 2) + 1
        if self.rules.apart is not None:  # The best crowd into the gaps between constraints, and one of a gap will do.
            new = new[: NEWCOMERS * half]
            new = new[self.rules.apart.among(new).first_come(GAP_WIDTH)]
        staying = core[np.argsort(-self._claim[core], kind="stable")[: int(KEPT * self._size)]]
        ranked = np.r_[new[:half], search.rng.permutation(new[half:])[:half], staying]
        in_use = np.union1d(search.best, np.flatnonzero(self.share > least_share))
        return fitting(search.task, in_use, ranked, radius, 0, len(ranked))


def _first(key: Floats, count: int) -> Ints:
    """Return the positions of the least keys, in their order. Of those that tie, the earlier comes first."""
    within = np.flatnonzero(key <= np.partition(key, count)[count]) if count < len(key) else np.arange(len(key))
    return within[np.argsort(key[within], kind="stable")[:count]]
