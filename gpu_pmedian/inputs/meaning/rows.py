"""What describes the rows of a wide matrix: their ids and weights, and whether the last ones are totals."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from gpu_pmedian.base.arrays import Array
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs import ids
from gpu_pmedian.inputs.meaning.candidates import sort_columns
from gpu_pmedian.inputs.meaning.content import TELLING_ROWS, Column
from gpu_pmedian.inputs.meaning.pairs import Hints
from gpu_pmedian.inputs.meaning.summaries import UNHEARD_OF, find_summaries
from gpu_pmedian.inputs.meaning.weighing import DECISIVE, FAIR, STRONG, Reading, decide
from gpu_pmedian.inputs.meaning.weights import choose_weight
from gpu_pmedian.inputs.tables import columns, names
from gpu_pmedian.inputs.tables.numbers import is_text
from gpu_pmedian.inputs.tables.table import SAMPLE, Table

_FIRST_COLUMN = "To be clear, name the column of ids with --origin-column, or the candidates with --site-columns."
_LAST_ROWS, _COLUMNS, _CELLS = 4, 30, 40_000
_MANY_ROWS = 1_000_000  # no pivot table has more


@dataclass(frozen=True)
class Layout:
    """Positions of columns."""

    label: int | None
    weight: int | None
    sites: list[int]
    warnings: tuple[str, ...] = ()


def choose_layout(table: Table, hints: Hints) -> Layout:
    """Return the columns of the ids, the weights and the costs."""
    ignored = set(hints.ignored_in(table))
    used = [at for at, title in enumerate(table.header) if (title or table.sample(at)) and at not in ignored]
    if not used:
        raise InputError(f"{table.name} has no columns left; name fewer in --ignore-columns.")
    stated = _stated_sites(table, hints)
    label = None if hints.origin is None else table.find(hints.origin, "--origin-column")
    warnings: list[str] = []
    if stated:
        labels = _labels_beside(table, sorted(set(used) - set(stated)), hints)
    elif label is not None:
        labels = [column for column in used if column < table.index_columns or _only_text(table, column)]
    elif table.headless:
        labels = [column for column in used if table.holds_text(column)] or _headless_ids(table)
    else:
        labels, warnings = _label_columns(table, used, hints.demand_ids)
    if label is None and labels:
        label = columns.id_column(table, set(range(len(table.header))) - set(labels), hints.demand_ids)
        label = labels[0] if label is None else label
    labels += [] if label is None else [label]
    weight = columns.named_weight_column(table, hints.weight, {*labels, *stated, *ignored})
    if both := [column for column in (label, weight) if column in stated]:
        raise InputError(f"{table.name}: --site-columns names {table.titles(both)}, which holds no costs.")
    weighted = hints.weighted or weight is not None or hints.weight is not None
    if stated:
        return Layout(label, weight if weighted else _weight_beside(table, {*labels, *stated, *ignored}), stated)
    free = [
        at for at in used if at not in (*labels, weight) and table.header[at] and not names.is_weight(table.header[at])
    ]
    if free and (table.header_row is not None or table.header[free[-1]] != str(len(free) - 1)):  # else a bare array
        found = sort_columns(table, free, hints, label, weighted)
        free, weight, warnings = found.sites, weight if weighted else found.weight, warnings + found.warnings
    if not free:
        raise InputError(
            f"{table.name} has no columns of costs; it needs one for each candidate, after the ids (--site-columns)."
        )
    if table.headless:
        warnings.append(
            f"{table.name} starts with numbers, so it was read as costs alone, without a header or ids."
            if label is None
            else f"{table.name} starts with costs, so it was read without a header; its candidates are numbered from 0."
        )
    return Layout(label, weight, free, tuple(warnings))


def _stated_sites(table: Table, hints: Hints) -> list[int]:
    exact = {title: column for column, title in enumerate(table.header)}
    repeated = set(ids.repeated(ids.id_array(table.header))) if hints.site_columns else ()
    found = (
        exact[name] if name in exact and name not in repeated else table.find(name, "--site-columns")
        for name in hints.site_columns
    )
    return sorted(set(found))


def _labels_beside(table: Table, others: list[int], hints: Hints) -> list[int]:
    """Of the columns that are no candidates, return those that may be ids."""
    first = [at for at in others[:1] if at == 0 and not names.is_likely_weight(table.header[0])]
    first = [
        at
        for at in first
        if Column(table, at).is_unique and (Column(table, at).is_code or hints.demand_ids is not None)
    ]
    named = (
        at for at in others[:SAMPLE] if not table.header[at] or names.is_id(table.header[at]) or table.holds_text(at)
    )
    return sorted({*first, *named, *(at for at in others if at < table.index_columns)})


def _weight_beside(table: Table, taken: set[int]) -> int | None:
    likely = [at for at, title in enumerate(table.header) if at not in taken and names.is_likely_weight(title)]
    return choose_weight(table, likely).value if likely else None


def _headless_ids(table: Table) -> list[int]:
    first = Column(table, 0)
    if len(table.header) < 2 or len(table) < TELLING_ROWS or not (first.is_unique and first.is_code):
        return []
    other = Column(table, 1)
    if first.is_padded or not (other.is_whole and (other.is_code or np.ptp(other.finite) < len(table))):
        return [0]
    return []


def _label_columns(table: Table, used: list[int], demand_ids: Array | None) -> tuple[list[int], list[str]]:
    """Return the columns that describe the rows, and warnings."""
    labels: list[int] = []
    for column in used[:-1]:
        if not (column < table.index_columns or _is_label(table, column, used[-1])):
            break
        labels.append(column)
    wordy = [column for column in used[len(labels) :] if _only_text(table, column)]
    if not labels and not wordy and len(used) > 1 and table.holds_text(used[-1]):
        return used[-1:], []
    if wordy and labels:
        return labels + wordy, [f"{table.name}: {table.titles(wordy)} holds text and no costs, and was left out."]
    if labels or wordy or len(used) < 2:
        return labels or wordy, []
    return _unmarked_ids(table, used, demand_ids)


def _only_text(table: Table, column: int) -> bool:
    first = table.columns[column][0].as_py()
    if first is not None and not (isinstance(first, str) and (is_text(first) or not first.strip())):
        return False  # settles nearly every column of a very wide table at once
    return bool(table.sample(column)) and all(map(is_text, table.sample(column)))


def _is_label(table: Table, column: int, last: int) -> bool:
    title = table.header[column]
    if not title or names.key(title) == "id" or table.holds_text(column):
        return True
    if not names.is_label(title) or names.alike(title, table.header[last]):
        return False
    return names.is_id(title) if names.is_label(table.header[last]) or column else True


def _unmarked_ids(table: Table, used: list[int], demand_ids: Array | None) -> tuple[list[int], list[str]]:
    """Decide whether a first column of numbers, whose name does not tell, holds ids or costs."""
    column, cells = Column(table, used[0]), table.sample(used[0])
    if names.is_likely_weight(column.title) or not column.is_unique:
        return [], []
    titles = [table.header[at] for at in used[1:20]]
    in_series = names.alike(column.title, titles[0])
    others_in_series = not in_series and len(titles) > 1 and all(names.alike(titles[0], title) for title in titles)
    whole, enough = all(cell.isdigit() for cell in cells), len(table) >= TELLING_ROWS
    label, cost = Reading(True), Reading(False)
    label.weigh(column.found_in(demand_ids) == 1 and (enough or not in_series), 2 * DECISIVE)
    label.weigh(any(re.match(r"0\d+($|[.,])", cell) or is_text(cell) for cell in cells), 2 * DECISIVE)
    label.weigh(whole and others_in_series, STRONG)
    cost.weigh(in_series, STRONG)
    cost.weigh(not whole or (table.header_row is None and not others_in_series), FAIR)
    if enough and not in_series and table.header_row is not None:
        label.weigh(column.counts_rows or (column.is_code and not column.is_serial), FAIR)
    chosen = decide(
        [label, cost],
        lambda _: f"{table.name}: the first column, {column.title!r}, may hold ids or costs. {_FIRST_COLUMN}",
    )
    if chosen.score >= DECISIVE or not (chosen.value or others_in_series):
        return used[: chosen.value], []
    read_as = "ids" if chosen.value else "a candidate's costs"
    return used[: chosen.value], [
        f"{table.name}: the first column, {column.title!r}, was read as {read_as}. {_FIRST_COLUMN}"
    ]


def summary_columns(costs: Array, labels: Array) -> dict[int, str]:
    """Return the "sites" of a long table that sum up the others, as when a wide one was melted with its totals."""
    edge = [*range(len(labels) - 1, max(-1, len(labels) - 1 - _LAST_ROWS), -1), 0]
    named = [at for at in range(len(labels))[-_COLUMNS * _COLUMNS :] if names.is_summary(labels[at])]
    rows = min(SAMPLE, max(2 * TELLING_ROWS, _CELLS // len(labels)))
    sample = np.asarray(costs[:: max(1, len(costs) // rows)])
    found = find_summaries(sample, list(dict.fromkeys([*named, *edge]))) if len(labels) > 2 else {}
    return {at: each.kind for at, each in found.items() if at in named or each.surprise >= 2 * UNHEARD_OF}


def summary_rows(name: str, costs: Array, labels: Array, hints: Hints) -> tuple[slice, list[str]]:
    """Return the rows that are demand points, and a warning if those around them sum them up."""
    count = len(costs)
    suspects = [*range(count - 1, max(1, count - 1 - _LAST_ROWS), -1), 0] if count > 2 else []
    named = [row for row in suspects if names.is_summary(labels[row])]
    step = -(-costs.shape[1] // min(_COLUMNS, max(2, _CELLS // count)))
    found = (
        find_summaries(np.asarray(costs[:, ::step]).T, suspects) if suspects and (named or count < _MANY_ROWS) else {}
    )
    listed = set(() if hints.demand_ids is None or not found else hints.demand_ids)
    totals = {
        row
        for row, summary in found.items()
        if labels[row] not in listed and (row in named or (row > 0 and summary.surprise >= UNHEARD_OF))
    }
    end = next(row for row in range(count, -1, -1) if row - 1 not in totals)
    kept = slice(int(0 in totals), end)
    if (kept.start, end) == (0, count):
        return kept, []
    return kept, [f"{name}: the row {ids.listing(np.delete(labels, kept))} only sums up the others, and was left out."]
