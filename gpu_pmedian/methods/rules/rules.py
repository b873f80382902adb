"""The one type that says which sets of candidates are plans, and what it costs to open them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gpu_pmedian.backends.relaxations import OPEN
from gpu_pmedian.backends.rule_table import NOBODY, Table
from gpu_pmedian.base.arrays import Array, Bools, Floats, Ints
from gpu_pmedian.methods.rules.apart import Apart
from gpu_pmedian.methods.rules.constraints import ANY, NO_CONSTRAINTS, NO_MULTIPLIERS, Constraints
from gpu_pmedian.methods.rules.swaps import allowed_swaps, table_of

ON_THE_LIMIT = 1e-12
"""A sum of coefficients that passes its limit by less than this share is on the limit, as 0.1 + 0.2 is on 0.3."""

IDLE = 0.7
"""A clique that was added when it was violated is dropped once it has no multiplier and its sum is below this."""


@dataclass(frozen=True)
class Rules:
    """Linear constraints over `size` candidates. A new rule is one more call of `limiting` or `limiting_groups`.

    Two kinds of constraint are so common that they have fields of their own. `least` and `most` limit the number of
    sites, and `kept` lists the candidates that must open. A third, `apart`, stands for too many constraints to list.
    Every check of a plan or a swap heeds it, but a bound sees only those that `tightened` or `stated` has added.
    """

    size: int
    least: int = 0  # the fewest sites of a plan
    most: int = ANY  # the most sites of a plan
    opening: Floats | None = None  # [size] what each site adds to the objective
    constraints: Constraints = NO_CONSTRAINTS
    kept: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # the candidates that are open in every plan
    counted: Bools | None = None  # [size] only these count as sites, in rules that have no other constraint
    apart: Apart | None = None  # the distance that the sites keep from each other

    def with_count(self, count: int | None) -> Rules:
        """Return the rules with exactly this many sites, or with any number for None."""
        return replace(self, least=count or 0, most=ANY if count is None else count)

    def limiting(self, members: Ints, least: float = 0, most: float = ANY, coefficients: Floats | None = None) -> Rules:
        """Return the rules with limits on how many of these distinct candidates open, or on their coefficients' sum.

        No coefficient may be negative.
        """
        if coefficients is None:
            if least == len(members) <= most:
                return replace(self, kept=np.union1d(self.kept, members).astype(np.int64))
            return self.limiting_groups(members, np.zeros(len(members), np.int64), np.array([least]), np.array([most]))
        members, coefficients = members[coefficients > 0], coefficients[coefficients > 0]
        # The methods size their steps for coefficients near 1, and dividing by a power of two rounds nothing.
        unit = math.ldexp(1.0, math.frexp(float(coefficients.mean()))[1]) if len(members) else 1.0
        low, high = least / unit * (1 - ON_THE_LIMIT), ANY if most == ANY else most / unit * (1 + ON_THE_LIMIT)
        limits = np.array([low]), np.array([min(high, float(ANY))])
        added = Constraints(np.zeros(len(members), np.int64), members, coefficients / unit, *limits, np.array([False]))
        return replace(self, constraints=self.constraints.joined(added))

    def limiting_groups(self, members: Ints, group: Ints, least: Array, most: Array) -> Rules:
        """Return the rules in which from `least[g]` to `most[g]` of the members whose `group` is g open.

        A candidate may be listed once for each of several groups. Those groups then have to be priced.
        """
        order, is_shared = np.argsort(group, kind="stable"), np.bincount(members)[members] > 1
        limits = np.ceil(least).astype(np.float64), np.floor(np.minimum(most, ANY)).astype(np.float64)
        is_group = np.bincount(group, is_shared, len(least)) == 0
        added = Constraints(group[order], members[order], np.ones(len(members)), *limits, is_group)
        return replace(self, constraints=self.constraints.joined(added))

    def tightened(self, share: Floats, multipliers: Floats = NO_MULTIPLIERS, fixed: int = ANY) -> tuple[Rules, Floats]:
        """Return the same rules with the constraints of `apart` that these shares violate, and their multipliers.

        Constraints after the first `fixed` ones must come from earlier calls, and are dropped if they have become idle.
        The rules are `self` if nothing is violated.
        """
        own, cliques = self.constraints, self.apart.violated_cliques(share) if self.apart and self.is_lazy else []
        if not cliques:
            return self, multipliers
        sides = own.padded(multipliers).reshape(2, -1)
        needed = (np.arange(len(own)) < fixed) | sides.any(axis=0) | (own.totals(share) > IDLE)
        more = replace(self, constraints=own.only(needed)).one_of_each(cliques).constraints
        more = replace(more, is_group=more.is_group & (np.arange(len(more)) < np.count_nonzero(needed)))
        return replace(self, constraints=more), more.padded(sides[:, needed].ravel())

    def stated(self, most_pairs: int) -> Rules:
        """Return the same rules with all of `apart` among the constraints, unless more pairs than this clash."""
        if self.apart is None or not self.is_lazy or (cliques := self.apart.covering_cliques(most_pairs)) is None:
            return self
        return replace(self.one_of_each(cliques), apart=replace(self.apart, is_stated=True))

    def one_of_each(self, cliques: list[Ints]) -> Rules:
        """Return the rules in which at most one candidate of each of these sets opens."""
        if not cliques:
            return self
        group, count = np.repeat(np.arange(len(cliques)), list(map(len, cliques))), len(cliques)
        return self.limiting_groups(np.concatenate(cliques), group, np.zeros(count), np.ones(count))

    def with_range_as_constraint(self) -> Rules:
        """Return the same rules for a method that knows only an exact number of sites or a free one."""
        if self.count is not None or (self.least == 0 and self.most >= self.size):
            return self
        everybody, limits = np.arange(self.size), (np.array([self.least]), np.array([self.most]))
        return self.with_count(None).limiting_groups(everybody, np.zeros_like(everybody), *limits)

    def among(self, candidates: Ints) -> Rules:
        """Return the rules for these candidates, renumbered from 0. All others stay closed, even kept ones."""
        constraints, kept = self.constraints, self.kept
        if len(constraints) or len(kept):
            number = np.full(self.size, -1)
            number[candidates] = np.arange(len(candidates))
            constraints, kept = constraints.renumbered(number), number[kept][number[kept] >= 0]
        opening = None if self.opening is None else self.opening[candidates]
        counted = None if self.counted is None else self.counted[candidates]
        apart = self.apart and self.apart.among(candidates)
        return Rules(len(candidates), self.least, self.most, opening, constraints, kept, counted, apart)

    def given(self, sites: Ints) -> Rules:
        """Return the rules for the further sites of a plan that has these. Use `among` to leave these out."""
        count, apart = self._count_of(sites), self.apart and self.apart.given(sites)
        most = ANY if self.most == ANY else self.most - count
        return replace(
            self,
            least=max(self.least - count, 0),
            most=-1 if apart is not None and apart.barred[sites].any() else most,  # No plan has sites that clash.
            constraints=self.constraints.given(self.mask(sites)) if len(self.constraints) else self.constraints,
            kept=np.setdiff1d(self.kept, sites) if len(self.kept) else self.kept,
            apart=apart,
        )

    @property
    def count(self) -> int | None:
        """The number of sites, or None if the rules leave a choice."""
        return self.most if self.least == self.most else None

    @property
    def is_constrained(self) -> bool:
        """Whether a constraint other than the count and the kept sites can be violated."""
        return self.apart is not None or bool(len(self.constraints) and self.constraints.binding.any())

    @property
    def is_priced(self) -> bool:
        """Whether some constraint needs a multiplier. The leaders may then break the rules."""
        return self.apart is not None or bool(len(self.constraints) and self.constraints.priced.any())

    @property
    def is_lazy(self) -> bool:
        """Whether the constraints lack some of those that `apart` stands for."""
        return self.apart is not None and not self.apart.is_stated

    @property
    def is_capped(self) -> bool:
        """Whether a constraint other than the count can forbid a further site."""
        return self.apart is not None or bool(self.constraints.binding[len(self.constraints) :].any())

    @cached_property
    def state(self) -> Ints:
        """OPEN for each kept candidate, and UNDECIDED for the others."""
        return self.mask(self.kept).astype(np.int8) * np.int8(OPEN)

    @cached_property
    def group(self) -> Ints:
        """Each candidate's group, by its number among the constraints, or -1."""
        own, group = self.constraints, np.full(self.size, -1)
        grouped = own.is_group[own.owner]
        group[own.candidate[grouped]] = own.owner[grouped]
        return group

    @cached_property
    def table(self) -> Table:
        """The rules in the form that kernels take."""
        return table_of(self.constraints, self.group, self.least, self.most, self.apart)

    def totals(self, sites: Ints) -> Floats:
        """Return what `may_swap` must know of these sites, which is nothing if no constraint can be violated.

        That is each constraint's sum, followed under `apart` by each candidate's crowding.
        """
        if not self.is_constrained:
            return np.zeros(0)
        sums = self.constraints.totals(self.mask(sites))
        return sums if self.apart is None else np.r_[sums, self.apart.crowding(sites)]

    def mask(self, sites: Ints) -> Bools:
        """Return a truth value for every candidate, which is true for these."""
        is_open = np.zeros(self.size, bool)
        is_open[sites] = True
        return is_open

    def allows(self, sites: Ints) -> bool:
        """Whether these distinct candidates are a plan."""
        if not self.least <= self._count_of(sites) <= self.most:
            return False
        if len(self.kept) and not np.isin(self.kept, sites).all():
            return False
        if self.apart is not None and self.apart.breaking(sites).any():
            return False
        return not len(self.constraints) or bool((self.constraints.shortfalls(self.mask(sites)) <= 0).all())

    def allows_each(self, plans: Ints) -> Bools:
        """Like `allows`, for each row of a table of plans that all have the right number of sites."""
        own, allowed = self.constraints, np.isin(plans, self.kept).sum(axis=1) == len(self.kept)
        if self.apart is not None:
            allowed &= self.apart.allows_each(plans)
        for number in np.flatnonzero(own.binding.reshape(2, -1).any(axis=0)):
            mine = own.owner == number
            totals = np.bincount(own.candidate[mine], own.coefficient[mine], self.size)[plans].sum(axis=1)
            allowed &= (own.least[number] <= totals) & (totals <= own.most[number])
        return allowed

    def may_allow(self, opened: Bools, closed: Bools) -> bool:
        """Whether each constraint, taken alone, can be met with these candidates open and those closed.

        Once every candidate is one or the other, this says whether they are a plan.
        """
        counted = True if self.counted is None else self.counted
        if np.count_nonzero(opened & counted) > self.most or np.count_nonzero(~closed & counted) < self.least:
            return False
        own = self.constraints
        if closed[self.kept].any() or (self.apart is not None and self.apart.breaking(np.flatnonzero(opened)).any()):
            return False
        return not len(own) or bool(((own.totals(opened) <= own.most) & (own.totals(~closed) >= own.least)).all())

    def allows_swaps(self, sites: Ints, leaving: Ints, entering: Ints) -> Bools:
        """Mark the swaps of `entering[k]` for `leaving[k]` with which the plan `sites` still meets the constraints."""
        if not self.is_constrained:
            return np.ones(len(leaving), bool)
        return allowed_swaps(self.table, self.totals(sites), leaving, entering)

    def allows_opening(self, sites: Ints) -> Bools:
        """Mark the candidates that a plan can open beside the sites that it has."""
        allowed = self.allows_swaps(sites, np.full(self.size, NOBODY), np.arange(self.size))
        allowed[sites] = False
        return allowed & self._unless_counted(self._count_of(sites) < self.most)

    def allows_closing(self, sites: Ints) -> Bools:
        """Mark, among a plan's sites, those that it can do without."""
        allowed = self.allows_swaps(sites, sites, np.full(len(sites), NOBODY))
        return allowed & self._unless_counted(self._count_of(sites) > self.least)[sites]

    def prices(self, candidates: Ints) -> Floats:
        """Return the opening costs of these candidates."""
        return np.zeros(len(candidates)) if self.opening is None else self.opening[candidates]

    def cost(self, sites: Ints) -> float:
        """Return what opening these sites adds to the objective, or infinity if they are no plan."""
        return float(self.prices(sites).sum()) if self.allows(sites) else math.inf

    def worth(self, savings: Floats, multipliers: Floats = NO_MULTIPLIERS) -> Floats:
        """Return the savings less the opening costs, with the rewards and charges of the priced constraints."""
        worth = savings if self.opening is None else savings - self.opening
        if len(multipliers):
            return worth + self.constraints.rewards(multipliers * self.constraints.priced, self.size)
        return worth

    def _unless_counted(self, count_allows: bool) -> Bools:
        return np.full(self.size, count_allows) if self.counted is None else ~self.counted | count_allows

    def _count_of(self, sites: Ints) -> int:
        return len(sites) if self.counted is None else int(np.count_nonzero(self.counted[sites]))
