"""Makes a covering problem smaller without changing its optimum."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpu_pmedian.base.arrays import Array, Bools, Floats, Ints
from gpu_pmedian.base.jit import kernel
from gpu_pmedian.methods.covering.incidence import Incidence

WORD = 64
"""Lines that are compared with another at once, a bit each."""

WORTH_REPEATING = 0.95
"""The reductions feed each other, and go on while a round leaves less than this share of the ones."""


@dataclass(frozen=True)
class Reduced:
    """What is left of a set covering problem."""

    columns: Incidence  # the rows of each candidate that is left
    rows: Incidence  # its transpose
    row_names: Ints  # their numbers in the whole problem
    names: Ints  # the candidates' numbers there
    stand_in: Ints  # for each candidate of the whole problem, a column here that does as well, or -1 if it is idle


def reduce_cover(rows: Incidence, marked: Bools) -> Reduced:
    """Drop candidates that another outdoes, and rows that are covered whenever another is. No row may be empty.

    A `marked` candidate gives way only to a marked one.
    """
    row_names, names, stand_in = np.arange(len(rows)), np.arange(rows.width), np.arange(rows.width)
    while True:
        before, columns = len(rows.item), rows.turned()
        kept, position = undominated(columns, marked[names])
        names, stand_in, rows = names[kept], np.r_[position, -1][stand_in], columns.take(kept).turned()
        hardest = np.flatnonzero(_compare(rows, np.zeros(len(rows), bool), drop_larger=True) < 0)
        row_names, rows = row_names[hardest], rows.take(hardest)
        if len(rows.item) >= WORTH_REPEATING * before:
            return Reduced(rows.turned(), rows, row_names, names, stand_in)


def undominated(columns: Incidence, marked: Bools) -> tuple[Ints, Ints]:
    """Return the columns that lie in no other, and for every column the position there of one that holds it, or -1."""
    holder = _compare(columns, marked, drop_larger=False)
    kept = np.flatnonzero((holder < 0) & (columns.sizes > 0))
    position = np.full(len(columns), -1)
    position[kept] = np.arange(len(kept))
    return kept, np.where(holder < 0, position, position[holder])


def merge_rows(rows: Incidence, weight: Floats) -> tuple[Incidence, Floats, Ints]:
    """Return the distinct rows that have candidates, their summed weights, and each row's place among them or -1.

    Rows are told apart by three sums of random marks: whole numbers so small that the sums are exact.
    """
    marks = np.random.default_rng(0).integers(0, 2**53 // (1 + rows.sizes.max(initial=0)), (3, rows.width))
    filled = np.flatnonzero(rows.sizes)
    keys = np.column_stack([rows.sums(own.astype(np.float64))[filled] for own in marks])
    _, first, group = np.unique(keys.view("V24").ravel(), return_index=True, return_inverse=True)
    rank = np.argsort(np.argsort(first))  # neighbours stay neighbours
    place = np.full(len(rows), -1)
    place[filled] = rank[group]
    summed = np.bincount(place[filled], weight[filled], len(first)).astype(np.float64)
    return rows.take(filled[np.sort(first)]), summed, place


def _compare(lines: Incidence, marked: Bools, *, drop_larger: bool) -> Ints:
    """Of two lines, one of which holds the other, drop one. Return for each line the one that replaces it, or -1."""
    order = np.lexsort((~marked, -lines.sizes))[: np.count_nonzero(lines.sizes)]
    first, last = lines.start[order], lines.start[order + 1] - 1
    probes = np.column_stack([lines.item[first], lines.item[last]])
    rival = np.full(len(lines), -1)
    _find_subsets(lines.start, lines.item, order, probes, marked, drop_larger, np.zeros(lines.width, np.uint64), rival)
    return rival


@kernel
def _find_subsets(
    start: Array,
    item: Array,
    order: Array,
    probes: Array,
    marked: Array,
    drop_larger: bool,
    holders: Array,
    rival: Array,
) -> None:
    """Take the lines a word at a time, largest first, and test every later one against that word.

    `holders` has, for each item, the lines of the word that hold it. A line's first and last item, its `probes`,
    lie far apart and settle most tests.
    """
    one, word, waiting = np.uint64(1), np.empty(WORD, np.int64), len(order)
    while waiting:
        members, later, marked_members = 0, 0, np.uint64(0)
        for k in range(waiting):
            line, inside = order[k], holders[probes[k, 0]] & holders[probes[k, 1]]
            if inside and marked[line]:
                inside &= marked_members
            at = start[line] if inside else 0
            while inside and at < start[line + 1]:
                inside &= holders[item[at]]
                at += 1
            if inside:
                for bit in range(members):
                    if (inside >> np.uint64(bit)) & one:
                        if not drop_larger:
                            rival[line] = word[bit]
                            break
                        rival[word[bit]] = line
                if not drop_larger:
                    continue
            if members < WORD:
                own_bit = one << np.uint64(members)
                for own in item[start[line] : start[line + 1]]:
                    holders[own] |= own_bit
                if marked[line]:
                    marked_members |= own_bit
                word[members] = line
                members += 1
            else:
                order[later], probes[later, 0], probes[later, 1] = line, probes[k, 0], probes[k, 1]
                later += 1
        for line in word[:members]:
            for own in item[start[line] : start[line + 1]]:
                holders[own] = 0
        waiting = later
