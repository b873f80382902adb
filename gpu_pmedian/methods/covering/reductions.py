"""Makes a covering problem smaller without changing its optimum."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gpu_pmedian.base.arrays import Array, Bools, Floats, Ints
from gpu_pmedian.base.jit import kernel
from gpu_pmedian.methods.covering.incidence import Incidence, starts
from gpu_pmedian.methods.covering.problem import Problem
from gpu_pmedian.methods.rules.rules import Rules

WORD = 64
"""A line is compared with this many others at once, because each takes one bit of a uint64."""

WORTH_REPEATING = 0.95
"""Dropping columns can let rows be dropped, and the reverse. So the reductions are repeated for as long as a round
leaves less than this share of the matrix's entries."""


@dataclass(frozen=True)
class Reduced:
    """What is left of a problem, and where each of its columns and rows went. Those that vanished are at -1."""

    problem: Problem
    stand_in: Ints  # a column that does as well
    place: Ints  # a row that is covered only if this one is


def reduce(problem: Problem) -> Reduced:
    """Drop dominated columns and the rows that a hard row implies, and merge equal rows.

    A column is dominated if another covers all its rows and has the same coefficient in every constraint of the rules.
    Under a spacing, that takes all of its constraints to be stated.
    """
    stand_in, place = np.arange(len(problem.names)), np.arange(len(problem.rows))
    while True:
        before = len(problem.rows.item)
        kept, position = _fewer_columns(problem)
        problem, stand_in = problem.among(kept), np.r_[position, -1][stand_in]
        problem, position = _fewer_rows(problem)
        place = np.r_[position, -1][place]
        if len(problem.rows.item) >= WORTH_REPEATING * before:
            return Reduced(problem, stand_in, place)


def _fewer_columns(problem: Problem) -> tuple[Ints, Ints]:
    """Return the columns that stay, and for each column the position among those of its stand-in.

    Columns with the same coefficients in the rules are of one *kind*. A lower limit may need more sites of a kind than
    are useful for covering. Each kind therefore keeps enough columns to meet its limits alone, so that a plan with a
    dropped column always has a spare one to put in its place.
    """
    assert not len(problem.rules.kept), "A task has its kept sites as ceilings, so that none can be dropped here."
    columns, nothing = problem.columns, np.zeros(len(problem.names), bool)
    if not problem.rules.is_constrained:
        return _survivors(_compare(columns, nothing, drop_larger=False), columns.sizes > 0)
    if problem.rules.is_lazy:  # Even two columns in the same constraints may clash with different others.
        useful = (columns.sizes > 0) | problem.rules.constraints.binding[: len(problem.rules.constraints)].any()
        return _survivors(np.full(len(useful), -1), useful)
    kind, needed = _kinds(problem.rules)
    # With its kind as one more item, a column is a subset only of columns of the same kind.
    item = np.insert(columns.item, columns.start[1:], columns.width + kind)
    labelled = Incidence(starts(columns.sizes + 1), item, columns.width + len(kind))
    rival = _compare(labelled, nothing, drop_larger=False)
    useful = (rival < 0) & (columns.sizes > 0)
    order = np.lexsort((-columns.sizes, ~useful, kind))
    spare = order[np.arange(len(order)) - np.searchsorted(kind[order], kind[order]) < needed[order]]
    rival[spare], useful[spare] = -1, True
    return _survivors(rival, useful)


def _kinds(rules: Rules) -> tuple[Ints, Floats]:
    """Return each column's kind, and how many columns of that kind would alone meet all their lower limits.

    Kinds are told apart by sums of random 128-bit marks, one for each pair of a constraint and a coefficient.
    """
    own = rules.constraints
    pair = np.unique(own.owner + 1j * own.coefficient, return_inverse=True)[1]
    marks, sums = (
        np.random.default_rng(0).integers(0, 2**64, (len(pair), 2), np.uint64),
        np.zeros((rules.size, 2), "u8"),
    )
    np.add.at(sums, own.candidate, marks[pair])
    if rules.apart is not None:  # A barred column can stand in for no other.
        sums[rules.apart.barred, 0] += np.uint64(1)
    needed = np.zeros(rules.size)
    np.maximum.at(needed, own.candidate, np.ceil(own.least[own.owner] / own.coefficient))
    return np.unique(sums, axis=0, return_inverse=True)[1].ravel(), needed


def _fewer_rows(problem: Problem) -> tuple[Problem, Ints]:
    rows, hard = problem.rows, np.isinf(problem.weight)
    rival = _compare(rows, hard, drop_larger=True) if hard.any() else np.full(len(rows), -1)
    if not hard.all():
        rival = np.where(rival < 0, _earlier_twins(rows, np.flatnonzero(~hard & (rival < 0))), rival)
    kept, place = _survivors(rival, rows.sizes > 0)
    weight = np.bincount(place + 1, problem.weight, len(kept) + 1).astype(np.float64)
    return replace(problem, rows=rows.take(kept), weight=weight[1:], lost=problem.lost + weight[0]), place


def _survivors(rival: Ints, useful: Bools) -> tuple[Ints, Ints]:
    """Return the useful lines that nothing replaces, and for each line the position among them of its replacement.

    `rival` gives the line that replaces each line, or -1. That line may in turn be replaced by another.
    """
    kept, heir = np.flatnonzero((rival < 0) & useful), np.where(rival < 0, np.arange(len(rival)), rival)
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


def _compare(lines: Incidence, hard: Bools, *, drop_larger: bool) -> Ints:
    """Wherever one line is a subset of another, drop one of them. Return each line's replacement, or -1.

    The smaller line is dropped, unless `drop_larger` is set. Then only a `hard` line replaces a larger one.
    """
    order = np.lexsort((hard, -lines.sizes))[: np.count_nonzero(lines.sizes)]
    first, last = lines.start[order], lines.start[order + 1] - 1
    probes = np.column_stack([lines.item[first], lines.item[last]])
    rival = np.full(len(lines), -1)
    _find_subsets(lines.start, lines.item, order, probes, hard, drop_larger, np.zeros(lines.width, np.uint64), rival)
    return rival


@kernel
def _find_subsets(
    start: Array,
    item: Array,
    order: Array,
    probes: Array,
    hard: Array,
    drop_larger: bool,
    holders: Array,
    rival: Array,
) -> None:
    """Take the lines `WORD` at a time, largest first, and test whether each later line is a subset of one of them.

    `holders` has a bit, for each item, for every line of the present word that holds the item. A line's first and last
    items, its `probes`, lie far apart and so decide most tests at once.
    """
    one, word, waiting = np.uint64(1), np.empty(WORD, np.int64), len(order)
    while waiting:
        members = later = 0
        for k in range(waiting):
            line, inside = order[k], holders[probes[k, 0]] & holders[probes[k, 1]]
            if drop_larger and not hard[line]:
                inside = np.uint64(0)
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
                word[members] = line
                members += 1
            else:
                order[later], probes[later, 0], probes[later, 1] = line, probes[k, 0], probes[k, 1]
                later += 1
        for line in word[:members]:
            for own in item[start[line] : start[line + 1]]:
                holders[own] = 0
        waiting = later
