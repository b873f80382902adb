"""Makes the table in which kernels take the rules, and asks it about many swaps at once."""

from __future__ import annotations

import numpy as np

from gpu_pmedian.backends.cpu.rule_table import may_swap
from gpu_pmedian.backends.rule_table import Table
from gpu_pmedian.base.arrays import Bools, Floats, Ints
from gpu_pmedian.base.jit import kernel
from gpu_pmedian.methods.rules.apart import Apart
from gpu_pmedian.methods.rules.constraints import ANY, Constraints

_NO_ENTRIES = np.zeros(0, np.int64), np.zeros(0), np.zeros(1), np.full(1, float(ANY))
_ONLY_GROUP = np.ones(1, bool)
_NOT_APART = np.zeros((0, 3)), np.zeros(0, bool)


def table_of(constraints: Constraints, group: Ints, least: int, most: int, apart: Apart | None) -> Table:
    """Return the constraints by candidate."""
    rest = int(least), int(most), *(_NOT_APART if apart is None else (apart.point, apart.exempt))
    if not len(constraints):  # A tree makes a table for each node, and most problems have no constraints.
        return Table(np.zeros(len(group) + 1, np.int64), *_NO_ENTRIES, group, _ONLY_GROUP, *rest)
    order, start = np.argsort(constraints.candidate, kind="stable"), np.zeros(len(group) + 1, np.int64)
    np.cumsum(np.bincount(constraints.candidate, minlength=len(group)), out=start[1:])
    limits = np.append(constraints.least, 0.0), np.append(constraints.most, float(ANY))
    entries = constraints.owner[order].astype(np.int64), constraints.coefficient[order]
    return Table(start, *entries, *limits, group, np.append(constraints.is_group, True), *rest)


def allowed_swaps(table: Table, totals: Floats, leaving: Ints, entering: Ints) -> Bools:
    """Mark the swaps of `entering[k]` for `leaving[k]` that take the constraints' `totals` no further out of bounds."""
    allowed = np.empty(len(leaving), bool)
    _judge(table, totals, leaving.astype(np.int64), entering.astype(np.int64), allowed)
    return allowed


@kernel
def _judge(table: Table, totals: Floats, leaving: Ints, entering: Ints, allowed: Bools) -> None:
    for k in range(len(allowed)):
        allowed[k] = may_swap(table, totals, leaving[k], entering[k])
