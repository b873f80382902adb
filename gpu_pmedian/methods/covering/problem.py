"""A covering problem as plain arrays."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpu_pmedian.backends.rule_table import NOBODY
from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.methods.covering.incidence import Incidence
from gpu_pmedian.methods.rules.constraints import ANY
from gpu_pmedian.methods.rules.rounding import preference, rounded
from gpu_pmedian.methods.rules.rules import Rules

EMPTY = NOBODY
"""This marks a slot that holds no site. A local search keeps its sites in an array of p slots."""


@dataclass(frozen=True)
class Problem:
    """A column is a candidate. A row costs its weight unless one of its columns is open.

    In *maximal* covering the rules limit the number of sites. In *set* covering all rows are hard, the number of
    sites is free, and each costs 1. Either way a solution's value is the weight left out plus the opening costs.
    """

    rows: Incidence
    weight: Floats  # infinite for a *hard* row, which must be covered
    names: Ints  # each column's number among the task's candidates
    rules: Rules  # for the columns, as `at_most` or `counting` makes them
    lost: float = 0.0  # the weight of the rows that have no column left

    @cached_property
    def columns(self) -> Incidence:
        return self.rows.transposed()

    @property
    def size(self) -> int:
        """The work of one pass over the problem."""
        return len(self.rows.item) + len(self.rows) + len(self.names)

    @property
    def counts_sites(self) -> bool:
        """Whether this is set covering."""
        return self.rules.opening is not None

    def among(self, columns: Ints) -> Problem:
        """Return the problem of these ascending columns."""
        if len(columns) == len(self.names):
            return self
        rows = self.columns.take(columns).transposed()
        return replace(self, rows=rows, names=self.names[columns], rules=self.rules.among(columns))

    def requiring(self, columns: Ints) -> Problem:
        """Return the problem in which one of these ascending columns must open."""
        row = Incidence(np.array([0, len(columns)]), columns.astype(np.int32), len(self.names))
        return replace(self, rows=Incidence.stacked([self.rows, row]), weight=np.r_[self.weight, np.inf])

    def left_out(self, columns: Ints) -> float:
        """Return the weight that these columns do not cover."""
        return self.lost + float(self.weight[self.columns.counts(columns) == 0].sum())

    def value(self, columns: Ints) -> float:
        """Return the value of the solution with these columns, or infinity if it is not feasible."""
        return self.left_out(columns) + self.rules.cost(columns)

    def seated(self, columns: Ints, p: int) -> Ints:
        """Put these distinct columns in p slots, the earlier ones first.

        Where the rules do not allow them, other columns take their places.
        """
        own = self.rules.constraints
        if own.budget is not None and len(first := own.affordable(columns, self.rules.size)) >= own.least.max():
            columns = first  # A repair would rather drop a dear column than a late one.
        sites, slots = columns[:p], np.full(p, EMPTY)
        if self.rules.is_constrained and not self.rules.allows(sites):
            found = rounded(replace(self.rules, most=p), preference(self.rules.size, columns))
            sites = sites if found is None else found
        slots[: len(sites)] = sites
        return slots

    def totals(self, slots: Ints) -> Floats:
        """Return the `Rules.totals` of these slots, for a local search to keep up to date."""
        return self.rules.totals(slots[slots != EMPTY])


def at_most(rules: Rules, p: int) -> Rules:
    """Return a task's rules for a covering problem with up to p sites.

    A further site never covers less. So unless a constraint has an upper limit, any solution can be filled up to the
    least number of sites afterwards, and that number is left out here.
    """
    rules = replace(rules, least=min(rules.least, p) if rules.is_capped else 0, most=ANY, opening=None)
    return replace(rules.with_range_as_constraint(), most=p)


def counting(rules: Rules) -> Rules:
    """Return the rules of set covering, from those that `at_most` has made."""
    return replace(rules, most=ANY, opening=np.ones(rules.size))
