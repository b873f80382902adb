"""Tells a search whether the rules let one candidate take the place of a site."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpu_pmedian.base.arrays import Bools, Floats, Ints
from gpu_pmedian.base.jit import helper, kernel
from gpu_pmedian.methods.rules.apart import Apart, clash
from gpu_pmedian.methods.rules.constraints import ANY, Constraints

NOBODY = -1
"""In a swap, this stands for no candidate. A site then only opens, or only closes."""


class Table(NamedTuple):
    """The constraints by candidate, for kernels. A last constraint without limits is the group numbered -1."""

    start: Ints  # [candidates + 1] candidate j owns the entries from start[j] up to start[j + 1]
    constraint: Ints  # [entries] ascending for each candidate
    coefficient: Floats  # [entries]
    least: Floats  # [constraints + 1]
    most: Floats  # [constraints + 1]
    group: Ints  # [candidates]
    is_group: Bools  # [constraints + 1]
    fewest_sites: int
    most_sites: int
    point: Floats  # as in `Apart`, and empty without that rule
    exempt: Bools

    @classmethod
    def of(cls, constraints: Constraints, group: Ints, least: int, most: int, apart: Apart | None) -> Table:
        rest = int(least), int(most), *(_NOT_APART if apart is None else (apart.point, apart.exempt))
        if not len(constraints):  # A tree makes a table for each node, and most problems have no constraints.
            return cls(np.zeros(len(group) + 1, np.int64), *_NO_ENTRIES, group, _ONLY_GROUP, *rest)
        order, start = np.argsort(constraints.candidate, kind="stable"), np.zeros(len(group) + 1, np.int64)
        np.cumsum(np.bincount(constraints.candidate, minlength=len(group)), out=start[1:])
        limits = np.append(constraints.least, 0.0), np.append(constraints.most, float(ANY))
        entries = constraints.owner[order].astype(np.int64), constraints.coefficient[order]
        return cls(start, *entries, *limits, group, np.append(constraints.is_group, True), *rest)


_NO_ENTRIES = np.zeros(0, np.int64), np.zeros(0), np.zeros(1), np.full(1, float(ANY))
_ONLY_GROUP = np.ones(1, bool)
_NOT_APART = np.zeros((0, 3)), np.zeros(0, bool)

Limits = tuple[Table, Floats]
"""A local search keeps the rules with the `Rules.totals` of its present sites."""


def allowed_swaps(table: Table, totals: Floats, leaving: Ints, entering: Ints) -> Bools:
    """Mark the swaps of `entering[k]` for `leaving[k]` that take the constraints' `totals` no further out of bounds."""
    allowed = np.empty(len(leaving), bool)
    _judge(table, totals, leaving.astype(np.int64), entering.astype(np.int64), allowed)
    return allowed


@kernel
def _judge(table: Table, totals: Floats, leaving: Ints, entering: Ints, allowed: Bools) -> None:
    for k in range(len(allowed)):
        allowed[k] = may_swap(table, totals, leaving[k], entering[k])


@helper
def may_swap(table: Table, totals: Floats, leaving: int, entering: int) -> bool:
    """Whether a swap violates the constraints no more than before. Without `totals`, none of them can bind."""
    return len(totals) == 0 or violation_change(table, totals, leaving, entering) <= 0


@helper
def violation_change(table: Table, totals: Floats, leaving: int, entering: int) -> float:
    """Return by how much a swap raises the sum of all violations. The number of sites is the caller's concern."""
    old, old_end = (0, 0) if leaving == NOBODY else (table.start[leaving], table.start[leaving + 1])
    new, new_end = (0, 0) if entering == NOBODY else (table.start[entering], table.start[entering + 1])
    change = _crowding_change(table, totals, leaving, entering) if len(table.exempt) else 0.0
    while old < old_end or new < new_end:
        k = min(table.constraint[old] if old < old_end else ANY, table.constraint[new] if new < new_end else ANY)
        total = totals[k]
        if old < old_end and table.constraint[old] == k:
            total, old = total - table.coefficient[old], old + 1
        if new < new_end and table.constraint[new] == k:
            total, new = total + table.coefficient[new], new + 1
        change += violation(table, k, total) - violation(table, k, totals[k])
    return change


@helper
def _crowding_change(table: Table, totals: Floats, leaving: int, entering: int) -> float:
    """Return how many more pairs of sites clash after a swap."""
    first, change = len(totals) - len(table.exempt), 0.0
    if leaving != NOBODY:
        change -= totals[first + leaving]
    if entering != NOBODY:
        change += totals[first + entering]
    if leaving != NOBODY and entering != NOBODY:
        change -= clash(table.point, table.exempt, leaving, entering)
    return change


@helper
def violation(table: Table, constraint: int, total: float) -> float:
    return max(0.0, table.least[constraint] - total, total - table.most[constraint])


@helper
def record_swap(table: Table, totals: Floats, leaving: int, entering: int) -> None:
    """Bring the totals, if there are any, up to date with a swap."""
    for site, sign in (leaving, -1.0), (entering, 1.0):
        if site != NOBODY and len(totals):
            for entry in range(table.start[site], table.start[site + 1]):
                totals[table.constraint[entry]] += sign * table.coefficient[entry]
            crowding = totals[len(totals) - len(table.exempt) :]
            for j in range(len(crowding)):
                crowding[j] += sign * clash(table.point, table.exempt, j, site)
