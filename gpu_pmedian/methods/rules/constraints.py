"""Linear constraints over the candidates, and their Lagrange multipliers."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpu_pmedian.base.arrays import Array, Bools, Floats, Ints

ANY = 1 << 40
"""No plan reaches this upper limit. It is finite, so that a multiplier of 0 times it is 0."""

NO_MULTIPLIERS: Floats = np.zeros(0)
"""This empty vector stands for multipliers that are all 0."""


@dataclass(frozen=True)
class Constraints:
    """Constraint k holds the sum of its open candidates' coefficients between `least[k]` and `most[k]`.

    A *group* is a constraint that only counts its members, and shares no member with another group. The bounds meet
    the groups exactly, and *price* all other constraints with multipliers.

    Each constraint has two *sides*. A vector over the sides has all the lower limits first, and then the upper ones.
    """

    owner: Ints  # [entries] the constraint that an entry belongs to, ascending
    candidate: Ints  # [entries]
    coefficient: Floats  # [entries] positive
    least: Floats  # [constraints]
    most: Floats  # [constraints]
    is_group: Bools  # [constraints]

    def __len__(self) -> int:
        return len(self.least)

    def joined(self, others: Constraints) -> Constraints:
        """Return these constraints followed by the others. A group that overlaps an earlier one becomes priced."""
        overlaps = np.isin(others.candidate, self.candidate[self.is_group[self.owner]])
        is_group = others.is_group & (np.bincount(others.owner, overlaps, len(others)) == 0)
        return Constraints(
            np.r_[self.owner, len(self) + others.owner],
            np.r_[self.candidate, others.candidate],
            np.r_[self.coefficient, others.coefficient],
            np.r_[self.least, others.least],
            np.r_[self.most, others.most],
            np.r_[self.is_group, is_group],
        )

    def renumbered(self, number: Ints) -> Constraints:
        """Give each candidate a new number, and drop those whose number is -1. The constraints keep their own."""
        candidate = number[self.candidate]
        kept = candidate >= 0
        return replace(self, owner=self.owner[kept], candidate=candidate[kept], coefficient=self.coefficient[kept])

    def only(self, wanted: Bools) -> Constraints:
        """Return the marked constraints, in their order."""
        kept, number = wanted[self.owner], np.cumsum(wanted) - 1
        entries = number[self.owner[kept]], self.candidate[kept], self.coefficient[kept]
        return Constraints(*entries, self.least[wanted], self.most[wanted], self.is_group[wanted])

    def padded(self, multipliers: Floats) -> Floats:
        """Return the multipliers of the first of these constraints, with zeros for those that were added since."""
        return np.pad(multipliers.reshape(2, -1), ((0, 0), (0, len(self) - len(multipliers) // 2))).ravel()

    def given(self, is_open: Bools) -> Constraints:
        """Return the limits that are left for the further sites, once these candidates are open."""
        totals = self.totals(is_open)
        return replace(self, least=self.least - totals, most=self.most - totals)

    def totals(self, is_open: Array) -> Floats:
        """Return each constraint's sum. `is_open` has a truth value or a share for every candidate."""
        return np.bincount(self.owner, self.coefficient * is_open[self.candidate], len(self)).astype(np.float64)

    def shortfalls(self, is_open: Array) -> Floats:
        """Return by how much each side is violated, which is negative where it has slack."""
        totals = self.totals(is_open)
        return np.concatenate([self.least - totals, totals - self.most])

    @cached_property
    def needs(self) -> Floats:
        """The right-hand sides, when each side is written as `sum >= need`. An upper side has negated coefficients."""
        return np.concatenate([self.least, -self.most])

    @cached_property
    def binding(self) -> Bools:
        """The sides that some set of candidates would violate."""
        return np.concatenate([self.least > 0, self.most < np.bincount(self.owner, self.coefficient, len(self))])

    @cached_property
    def priced(self) -> Bools:
        """The binding sides that need a multiplier, because they belong to no group."""
        return self.binding & ~np.tile(self.is_group, 2)

    @cached_property
    def budget(self) -> int | None:
        """The first constraint that limits a sum of prices from above, if one binds."""
        is_weighted = np.bincount(self.owner, self.coefficient != 1, len(self)) > 0
        return next(iter(np.flatnonzero(is_weighted & self.binding[len(self) :]).tolist()), None)

    def affordable(self, ranked: Ints, size: int) -> Ints:
        """Return the first of these candidates, as many as the budget pays for."""
        assert self.budget is not None
        own = self.owner == self.budget
        price = np.bincount(self.candidate[own], self.coefficient[own], size)
        return ranked[price[ranked].cumsum() <= self.most[self.budget]]

    def rewards(self, multipliers: Floats, size: int) -> Floats:
        """Return what the multipliers of the sides add to the worth of each of `size` candidates."""
        net = multipliers[: len(self)] - multipliers[len(self) :]
        return np.bincount(self.candidate, self.coefficient * net[self.owner], size).astype(np.float64)


_NOTHING = np.zeros(0, np.int64)
NO_CONSTRAINTS = Constraints(_NOTHING, _NOTHING, np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0, bool))
