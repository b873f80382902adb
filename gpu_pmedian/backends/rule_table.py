"""The rules about which sites may open together, in the form that kernels take. `methods.rules` makes the table."""

from __future__ import annotations

from typing import NamedTuple

from gpu_pmedian.base.arrays import Bools, Floats, Ints

NOBODY = -1
"""In a swap, this stands for no candidate. A site then only opens, or only closes."""


class Table(NamedTuple):
    """The constraints by candidate. A last constraint without limits is the group numbered -1."""

    start: Ints  # [candidates + 1] candidate j owns the entries from start[j] up to start[j + 1]
    constraint: Ints  # [entries] ascending for each candidate
    coefficient: Floats  # [entries]
    least: Floats  # [constraints + 1]
    most: Floats  # [constraints + 1]
    group: Ints  # [candidates]
    is_group: Bools  # [constraints + 1]
    fewest_sites: int
    most_sites: int
    point: Floats  # [candidates, 3] in a unit in which sites must be at least 1 apart; empty without that rule
    exempt: Bools  # two of these may be nearer to each other


Limits = tuple[Table, Floats]
"""A local search keeps the table with the *totals* of its present sites. Those are each constraint's sum, and then
under a spacing how many sites each candidate is too near to. They are empty if no constraint can be violated."""
