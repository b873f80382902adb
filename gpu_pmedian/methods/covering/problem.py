"""A covering problem as plain arrays."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpu_pmedian.base.arrays import Bools, Floats, Ints
from gpu_pmedian.methods.covering.incidence import Incidence
from gpu_pmedian.methods.state import Task

EMPTY = -1
"""A slot without a site."""


@dataclass(frozen=True)
class Sites:
    """How many sites there may be."""

    p: int
    reserved: int = 0  # so many of the p are for marked candidates
    counted: bool = False  # the value of a solution is its number of sites, and not the weight that it leaves out

    @classmethod
    def of(cls, task: Task) -> Sites:
        return cls(task.p, task.least_marked)

    def allow(self, marked: Bools) -> bool:
        """Whether there is room for sites with these marks."""
        return len(marked) <= self.p and int((~marked).sum()) <= self.p - self.reserved


@dataclass(frozen=True)
class Problem:
    """A column is a candidate. A row costs its weight unless one of its columns is open."""

    rows: Incidence
    weight: Floats  # infinite for a *hard* row, which must be covered
    names: Ints  # each column's number among the task's candidates
    marked: Bools
    lost: float = 0.0  # the weight of the rows that have no column left

    @cached_property
    def columns(self) -> Incidence:
        return self.rows.turned()

    @property
    def size(self) -> int:
        """What a pass over it takes."""
        return len(self.rows.item) + len(self.rows) + len(self.names)

    def among(self, columns: Ints) -> Problem:
        """Return the problem of these ascending columns."""
        if len(columns) == len(self.names):
            return self
        rows = self.columns.take(columns).turned()
        return replace(self, rows=rows, names=self.names[columns], marked=self.marked[columns])

    def requiring(self, columns: Ints) -> Problem:
        """Return the problem in which one of these ascending columns must open."""
        row = Incidence(np.array([0, len(columns)]), columns.astype(np.int32), len(self.names))
        return replace(self, rows=Incidence.stacked([self.rows, row]), weight=np.r_[self.weight, np.inf])

    def left_out(self, columns: Ints) -> float:
        """Return the weight that these columns do not cover."""
        return self.lost + float(self.weight[self.columns.counts(columns) == 0].sum())


def marks(task: Task) -> Bools:
    return np.zeros(task.costs.shape[1], bool) if task.marked is None else task.marked


def conforming(task: Task, sites: Ints) -> Ints:
    """Return these p sites, with the last ones replaced as far as more of them must be marked."""
    slots = seated(sites, marks(task), Sites.of(task))
    return filled(slots[slots != EMPTY], marks(task), Sites.of(task))


def filled(sites: Ints, marked: Bools, room: Sites) -> Ints:
    """Return p distinct candidates: these, for which there is room, the marked ones that are due, and any others."""
    sites = np.unique(sites)
    due = max(0, room.reserved - int(marked[sites].sum()))
    sites = np.r_[sites, np.setdiff1d(np.flatnonzero(marked), sites)[:due]]
    return np.r_[sites, np.setdiff1d(np.arange(min(room.p, len(marked))), sites)[: room.p - len(sites)]]


def seated(columns: Ints, marked: Bools, room: Sites) -> Ints:
    """Put distinct columns in p slots, in their order and as far as there is room. The reserved slots come first."""
    slots = np.full(room.p, EMPTY)
    first = columns[marked[columns]][: room.reserved]
    rest = columns[~np.isin(columns, first)][: room.p - room.reserved]
    slots[: len(first)], slots[room.reserved : room.reserved + len(rest)] = first, rest
    return slots
