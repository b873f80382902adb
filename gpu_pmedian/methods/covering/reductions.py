"""Makes a covering problem smaller without changing its optimum."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gpu_pmedian.base.arrays import Array, Bools, Ints
from gpu_pmedian.base.jit import kernel
from gpu_pmedian.methods.covering.incidence import Incidence
from gpu_pmedian.methods.covering.problem import Problem

WORD = 64
"""Lines that are compared with another at once, a bit each."""

WORTH_REPEATING = 0.95
"""The reductions feed each other, and go on while a round leaves less than this share of the ones."""


@dataclass(frozen=True)
class Reduced:
    """What is left of a problem, and where each of its columns and rows went. Those that vanished are at -1."""

    problem: Problem
    stand_in: Ints  # a column that does as well
    place: Ints  # a row that is covered only if this one is


def reduce(problem: Problem) -> Reduced:
    """Drop columns that another outdoes and rows that a hard one implies, and merge equal rows.

    A marked column gives way only to a marked one.
    """
    stand_in, place = np.arange(len(problem.names)), np.arange(len(problem.rows))
    while True:
        before = len(problem.rows.item)
        kept, position = _survivors(_compare(problem.columns, problem.marked, drop_larger=False), problem.columns)
        problem, stand_in = problem.among(kept), np.r_[position, -1][stand_in]
        problem, position = _fewer_rows(problem)
        place = np.r_[position, -1][place]
        if len(problem.rows.item) >= WORTH_REPEATING * before:
            return Reduced(problem, stand_in, place)


def _fewer_rows(problem: Problem) -> tuple[Problem, Ints]:
    rows, hard = problem.rows, np.isinf(problem.weight)
    rival = _compare(rows, hard, drop_larger=True) if hard.any() else np.full(len(rows), -1)
    if not hard.all():
        rival = np.where(rival < 0, _earlier_twins(rows, np.flatnonzero(~hard & (rival < 0))), rival)
    kept, place = _survivors(rival, rows)
    weight = np.bincount(place + 1, problem.weight, len(kept) + 1).astype(np.float64)
    return replace(problem, rows=rows.take(kept), weight=weight[1:], lost=problem.lost + weight[0]), place


def _survivors(rival: Ints, lines: Incidence) -> tuple[Ints, Ints]:
    """Return the lines that have items and no rival, and the position among them at which each line's rivals end."""
    kept, heir = np.flatnonzero((rival < 0) & (lines.sizes > 0)), np.where(rival < 0, np.arange(len(rival)), rival)
    while (rival[heir] >= 0).any():
        heir = heir[heir]
    position = np.full(len(rival), -1)
    position[kept] = np.arange(len(kept))
    return kept, position[heir]


def _earlier_twins(lines: Incidence, among: Ints) -> Ints:
    """Return for each of these lines an earlier one with the same items, or -1."""
    key = lines.sums(np.sin(np.arange(1, lines.width + 1) ** 2.0))[among]  # equal lines have equal sums
    _, first, group = np.unique(key, return_index=True, return_inverse=True)
    twin = np.full(len(lines.sizes), -1)
    twin[among] = among[first[group]]
    _confirm(lines.start, lines.item, twin)
    return twin


@kernel
def _confirm(start: Array, item: Array, twin: Array) -> None:
    for line, other in enumerate(twin):
        size = start[line + 1] - start[line]
        same = 0 <= other < line and start[other + 1] - start[other] == size
        for step in range(size if same else 0):
            same = same and item[start[line] + step] == item[start[other] + step]
        if not same:
            twin[line] = -1


def _compare(lines: Incidence, marked: Bools, *, drop_larger: bool) -> Ints:
    """Of two lines, one of which holds the other, drop one. Return for each line the one that replaces it, or -1.

    Only a marked line replaces a larger one, and only a marked line replaces a smaller one that is marked.
    """
    order = np.lexsort((marked if drop_larger else ~marked, -lines.sizes))[: np.count_nonzero(lines.sizes)]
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
            if inside and marked[line] != drop_larger:
                inside &= np.uint64(0) if drop_larger else marked_members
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
