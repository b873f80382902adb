"""The leaders: the sites of the greatest total worth that the count, the kept sites and the groups allow.

This is the problem that a Lagrangian bound has to solve. Each group first gets its best members, as many as it must
have. All others then compete for the places that are left, as far as their group may have more. Since the groups do
not overlap, that greedy choice is optimal, and the best way to force any other candidate in is a single exchange.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpu_pmedian.backends.relaxations import CLOSED, OPEN, UNDECIDED
from gpu_pmedian.base.arrays import Bools, Floats, Ints
from gpu_pmedian.methods.rules.constraints import ANY, NO_MULTIPLIERS
from gpu_pmedian.methods.rules.rules import Rules

SMALLEST_CHARGE, HALVINGS = 1e-12, 14
"""The charge for a budget is sought down to `SMALLEST_CHARGE` times one that nothing is worth. `HALVINGS` of that
range find it to within 0.2%."""


@dataclass(frozen=True)
class Leaders:
    """Vectors by group have one more entry at the end, for the candidates that are in no group."""

    rules: Rules
    worth: Floats
    state: Ints | None  # what was decided beforehand, if anything
    sites: Ints

    @classmethod
    def of(cls, rules: Rules, worth: Floats, state: Ints | None = None) -> Leaders:
        """`state` may declare candidates OPEN or CLOSED, and must then have the kept ones OPEN."""
        state = rules.state if state is None and len(rules.kept) else state
        if state is None and rules.counted is None and not len(rules.constraints):
            return cls(rules, worth, None, _best(worth, rules.least, rules.most))
        status = np.zeros(rules.size, np.int8) if state is None else state.copy()
        if len(rules.constraints):
            _meet_groups(rules, worth, status)
        if rules.counted is not None:
            alone = ~rules.counted & (status == UNDECIDED)
            status[alone] = np.where(worth[alone] > 0, OPEN, CLOSED)
        held, free = np.flatnonzero(status == OPEN), np.flatnonzero(status == UNDECIDED)
        count = len(held) if rules.counted is None else int(np.count_nonzero(rules.counted[held]))
        others = free[_best(worth[free], rules.least - count, rules.most - count)]
        return cls(rules, worth, state, np.concatenate([held, others]))

    @property
    def possible(self) -> bool:
        """Whether the leaders meet the count and the groups. If they do not, no sites do."""
        if not self.rules.least <= self._count <= self.rules.most:
            return False
        if not len(self.rules.constraints):
            return True
        least, most = self._limits
        return bool(((least <= self._group_counts) & (self._group_counts <= most)).all())

    @cached_property
    def chosen(self) -> Bools:
        return self.rules.mask(self.sites)

    def thresholds(self, rules: Rules | None = None) -> float | Floats:
        """Return the worth that each candidate must pass to join the leaders, or one number if all have the same.

        For leaders among a part of the candidates, pass the `rules` of all to get the thresholds of all.
        """
        rules = rules or self.rules
        return self._entering[0][rules.group] if len(rules.constraints) else float(self._entering[0][-1])

    def opening_penalties(self) -> Floats:
        """Return by how much the leaders' total worth falls if a candidate has to be among them."""
        penalties = self.thresholds() - self.worth
        if self.rules.counted is not None:
            penalties = np.where(self.rules.counted, penalties, -self.worth)
        penalties[self.sites] = 0
        return penalties

    def closing_penalties(self) -> Floats:
        """Return by how much the leaders' total worth falls if a candidate must not be among them."""
        rules, (least, most) = self.rules, self._limits
        rivals = self._movable(np.flatnonzero(~self.chosen))
        best = -self._least_by_group(rivals, -self.worth[rivals])
        anywhere = best[self._group_counts < most].max(initial=0.0 if self._count > rules.least else -np.inf)
        replacement = np.where(self._group_counts > least, np.maximum(best, anywhere), best)
        penalties = self.worth - (replacement[rules.group] if len(rules.constraints) else replacement[-1])
        if rules.counted is not None:
            penalties = np.where(rules.counted, penalties, self.worth)
        return np.where(self.chosen, penalties, 0.0)

    def shadow_prices(self) -> tuple[float, Floats]:
        """Return multipliers for the count and the groups' sides, at which these sites would lead without limits."""
        by_group, overall = self._entering
        price = overall if np.isfinite(overall) else 0.0
        surplus = np.where(np.isfinite(by_group), by_group - price, 0.0)[:-1] * self.rules.constraints.is_group
        return price, np.concatenate([np.maximum(-surplus, 0), np.maximum(surplus, 0)])

    @cached_property
    def _entering(self) -> tuple[Floats, float]:
        """The threshold of each group, and that of the count alone.

        A newcomer replaces the weakest leader of its own group. If its group may grow, it can instead replace the
        weakest leader of a group that may shrink, or nobody if there may be more sites.
        """
        (least, most), counts, movable = self._limits, self._group_counts, self._movable(self.sites)
        weakest = self._least_by_group(movable, self.worth[movable])
        overall = float(weakest[counts > least].min(initial=0.0 if self._count < self.rules.most else np.inf))
        by_group = np.where(counts < most, np.minimum(weakest, overall), weakest)
        return np.where(counts < least, -np.inf, by_group), overall

    @property
    def _count(self) -> int:
        counted = self.rules.counted
        return len(self.sites) if counted is None else int(np.count_nonzero(counted[self.sites]))

    @cached_property
    def _limits(self) -> tuple[Floats, Floats]:
        own = self.rules.constraints
        return np.append(np.where(own.is_group, own.least, 0), 0), np.append(np.where(own.is_group, own.most, ANY), ANY)

    @cached_property
    def _group_counts(self) -> Ints:
        if not len(self.rules.constraints):
            return np.array([len(self.sites)])
        return np.roll(np.bincount(self.rules.group[self.sites] + 1, minlength=len(self.rules.constraints) + 1), -1)

    def _movable(self, candidates: Ints) -> Ints:
        """Return those of these candidates that can take part in an exchange."""
        if self.state is not None:
            candidates = candidates[self.state[candidates] == UNDECIDED]
        return candidates if self.rules.counted is None else candidates[self.rules.counted[candidates]]

    def _least_by_group(self, candidates: Ints, values: Floats) -> Floats:
        if not len(self.rules.constraints):
            return np.array([values.min(initial=np.inf)])
        least = np.full(len(self.rules.constraints) + 1, np.inf)
        np.minimum.at(least, self.rules.group[candidates], values)
        return least


def budget_multipliers(rules: Rules, worth: Floats, state: Ints | None = None) -> Floats:
    """Return multipliers that charge just enough for a budget to hold the leaders to it, or none if they keep to it."""
    own, number = rules.constraints, rules.constraints.budget
    if number is None:
        return NO_MULTIPLIERS
    side = (np.arange(2 * len(own)) == len(own) + number).astype(np.float64)
    price = -own.rewards(side, rules.size)

    def overspends(charge: float) -> bool:
        return bool(price[Leaders.of(rules, worth - charge * price, state).sites].sum() > own.most[number])

    if not overspends(0.0):
        return NO_MULTIPLIERS
    high = 2 * float(np.abs(worth).max()) / float(price[price > 0].min())
    low = high * SMALLEST_CHARGE
    for _ in range(HALVINGS):
        middle = (low * high) ** 0.5
        low, high = (middle, high) if overspends(middle) else (low, middle)
    return high * side


def fewest_allowed(rules: Rules) -> int:
    """Return a number of sites that every plan has at least."""
    return len(Leaders.of(rules, np.full(rules.size, -1.0)).sites) if rules.is_constrained else rules.least


def most_allowed(rules: Rules) -> int:
    """Return a number of sites that no plan exceeds."""
    most, own = min(rules.most, rules.size), rules.constraints
    if not rules.is_capped or rules.count is not None:
        return most
    most = min(most, len(Leaders.of(rules, np.ones(rules.size)).sites))
    for number in np.flatnonzero(own.priced[len(own) :] & (np.bincount(own.owner, minlength=len(own)) > most // 2)):
        sums = np.sort(own.coefficient[own.owner == number]).cumsum()
        most = min(most, rules.size - int(np.count_nonzero(sums > own.most[number] * (1 + 1e-9))))
    return most if rules.apart is None else min(most, rules.size - sum(len(cell) - 1 for cell in rules.apart.cells()))


def _best(worth: Floats, least: int, most: int) -> Ints:
    """Return the positions of the greatest worths: all that are positive, as far as the limits allow."""
    count = most
    if least < most:
        positive = np.flatnonzero(worth > 0)
        if least <= len(positive) <= most:
            return positive
        count = least if len(positive) < least else most
    if not 0 < count < len(worth):
        return np.arange(len(worth) if count > 0 else 0)
    # NumPy's partition is slow where many worths tie, as here. A sample rules most out, and the rest are sorted.
    floor = np.sort(worth[:: math.isqrt(len(worth) // count)])[-count]
    best = np.flatnonzero(~(worth <= floor))
    if len(best) > count:
        floor = np.sort(worth[best])[-count]
        best = best[~(worth[best] <= floor)][:count]
    return np.concatenate([best, np.flatnonzero(worth == floor)[: count - len(best)]])


def _meet_groups(rules: Rules, worth: Floats, status: Ints) -> None:
    """Open the members that each group must have, and close those for which it has no place."""
    own = rules.constraints
    is_limited = own.is_group & own.binding.reshape(2, -1).any(axis=0)
    entries = np.flatnonzero(is_limited[own.owner] & (status[own.candidate] != CLOSED))
    members, group = own.candidate[entries], own.owner[entries]
    members = members[np.lexsort((-worth[members], status[members] != OPEN, group))]
    rank, free = np.arange(len(group)) - np.searchsorted(group, group), status[members] == UNDECIDED
    status[members[free & (rank < own.least[group])]] = OPEN
    status[members[free & (rank >= own.most[group])]] = CLOSED
