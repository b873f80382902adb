"""Tells a kernel whether the rules let one candidate take the place of a site. `cuda/rule_table.cuh` is the twin."""

from __future__ import annotations

from gpu_pmedian.backends.rule_table import NOBODY, Table
from gpu_pmedian.base.arrays import Bools, Floats
from gpu_pmedian.base.jit import helper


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
    none = len(table.least)
    while old < old_end or new < new_end:
        k = min(table.constraint[old] if old < old_end else none, table.constraint[new] if new < new_end else none)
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


@helper
def clash(point: Floats, exempt: Bools, one: int, other: int) -> bool:
    """Whether two candidates may not both be open. No candidate clashes with itself."""
    x, y, z = point[one, 0] - point[other, 0], point[one, 1] - point[other, 1], point[one, 2] - point[other, 2]
    return (x * x + y * y + z * z < 1) & (one != other) & ((not exempt[one]) | (not exempt[other]))
