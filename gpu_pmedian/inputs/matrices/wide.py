"""A matrix with a row for each demand point and a column for each candidate."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np
import pyarrow as pa

from gpu_pmedian.base.arrays import Array, Floats
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.memory import drop_pages
from gpu_pmedian.inputs import ids, limits
from gpu_pmedian.inputs.matrices.matrix_file import MatrixFile, allocate, refuse_bad_costs, spool
from gpu_pmedian.inputs.tables import columns, names
from gpu_pmedian.inputs.tables.numbers import is_text
from gpu_pmedian.inputs.tables.table import Table, concatenate

log = logging.getLogger("gpu_pmedian")

_FIRST_COLUMN = "To be clear, name the column of ids with --origin-column, or add one called id."


def read_wide(
    first: Table, rest: Iterator[Table], origin_column: str | None, weight_column: str | None, demand_ids: Array | None
) -> MatrixFile:
    """Read the batches of a wide matrix. `demand_ids` help to tell which column holds the ids."""
    headless = _is_headless(first)
    if headless:
        first = _header_as_data(first)
        rest = (replace(batch, header=first.header) for batch in rest)
    label, weight, sites, warnings = _roles(first, origin_column, weight_column, demand_ids, headless)
    unnamed = [column for column, title in enumerate(first.header) if not title and column > sites[0]]
    labels, weights, numbers = [], [], []
    with spool() as blocks:
        for batch in chain([first], rest):
            _refuse_values(batch, [column for column in unnamed if column != label])
            blocks.add(_costs(batch, sites))
            labels.append(np.empty(0, object) if label is None else batch.ids(label))
            weights.append(np.empty(0) if weight is None else columns.read_weights(batch, weight))
            numbers.append(batch.rows)
            warnings += batch.warnings
            limits.check_count(sum(map(len, numbers)), limits.POINTS, "or more rows", first.name)
        costs, done = allocate(sum(map(len, numbers)), len(sites), first.name), 0
        for block in blocks:
            costs[done : done + len(block)] = block
            done += len(block)
            drop_pages(costs)
    site_ids = ids.id_array(first.header[column] for column in sites)
    if twice := ids.repeated(site_ids):
        raise InputError(f"{first.name} has several columns called {ids.listing(twice)}; give each its own name.")
    log.info(
        "%s: wide matrix of %s rows and %s candidates (%s); %s%s.",
        *(first.name, f"{done:,}", f"{len(sites):,}", ids.listing(site_ids, 3)),
        "rows have no ids" if label is None else f"ids from {first.titles([label])}",
        "" if weight is None else f", weights from {first.titles([weight])}",
    )
    return MatrixFile(
        first.name,
        costs,
        None if label is None else _checked_ids(np.concatenate(labels), np.concatenate(numbers), first.name),
        None if headless else site_ids,
        None if weight is None else np.concatenate(weights),
        tuple(dict.fromkeys(warnings)),
    )


def _costs(batch: Table, sites: list[int]) -> Floats:
    costs = batch.block(sites)
    refuse_bad_costs(costs, lambda row, column, reason: batch.fault(row, sites[column], reason))
    return costs


def _refuse_values(batch: Table, unnamed: list[int]) -> None:
    for column in unnamed:
        if batch.count_distinct(column, empty=False):
            raise InputError(f"{batch.name}: column {column + 1} has values but no name; name it in the header.")


def _checked_ids(labels: Array, rows: Array, name: str) -> Array:
    if (labels == "").any():
        raise InputError(f"{name}, row {rows[(labels == '').argmax()]} has no id; name its demand point.")
    if twice := ids.repeated(labels):
        first, second = rows[labels == twice[0]][:2]
        raise InputError(
            f"{name}, rows {first} and {second} are both for {twice[0]!r}. Keep one or, if there is a row "
            "for each pair, name the columns with --origin-column, --site-column and --cost-column."
        )
    return labels


def _is_headless(table: Table) -> bool:
    """Whether the first row is costs already, as NumPy and MATLAB write them, and not numeric ids."""
    header = table.header
    if table.header_row is None or not header[0] or any(map(is_text, header)):
        return False
    if len(header) == len(table) + 1 and header[0] == "0" and _has_zero_diagonal(table):
        return True
    start = int(header[0]) if header[0] in ("0", "1") else 0
    return header != [str(start + column) for column in range(len(header))]


def _has_zero_diagonal(table: Table) -> bool:
    return all(table.columns[row + 1][row].as_py().strip() == "0" for row in range(len(table)))


def _header_as_data(table: Table) -> Table:
    top = replace(table, columns=[pa.array([cell]) for cell in table.header], rows=np.array([table.header_row]))
    warning = f"{table.name} starts with numbers, so it was read as costs alone, without a header or ids."
    return replace(
        concatenate([top, table]), header=list(ids.numbered(len(table.header))), warnings=(*table.warnings, warning)
    )


def _roles(
    table: Table, origin_column: str | None, weight_column: str | None, demand_ids: Array | None, headless: bool
) -> tuple[int | None, int | None, list[int], list[str]]:
    """Return the column of ids, that of weights, those of costs, and warnings."""
    if headless:
        return None, None, list(range(len(table.header))), []
    used = [column for column, title in enumerate(table.header) if title or table.sample(column)]
    label = None if origin_column is None else table.find(origin_column, "--origin-column")
    warnings: list[str] = []
    if label is not None:
        others = [column for column in used if column < table.index_columns or _only_text(table, column)]
        labels = [label, *others]
    else:
        labels, warnings = _label_columns(table, used, demand_ids)
        label = columns.id_column(table, set(range(len(table.header))) - set(labels), demand_ids)
        label = labels[0] if label is None and labels else label
    weight = columns.named_weight_column(table, weight_column, labels)
    aside = {*labels, *_position_columns(table)}
    aside |= {column for column in used if column == weight or names.is_weight(table.header[column])}
    sites = [column for column in used if column not in aside and table.header[column]]
    if not sites:
        raise InputError(f"{table.name} has no columns of costs; it needs one for each candidate, after the ids.")
    counting = [column for column in sites if names.is_likely_weight(table.header[column])]
    if 0 < len(counting) < min(3, len(sites)):
        warnings.append(
            f"{table.name}: {table.titles(counting)} was read as a candidate. If it holds weights, name it with "
            "--weight-column."
        )
    return label, weight, sites, warnings


def _position_columns(table: Table) -> list[int]:
    """The demand's own coordinates are no costs. Candidates may well be called X and Y, or North and East."""
    spelt = [title.lower() if len(title) > 1 else title for title in table.header]
    for pair in (("lon", "lat"), ("lng", "lat"), ("longitude", "latitude"), ("x", "y")):
        if set(pair) <= set(spelt) and len(spelt) > 3 and "z" not in spelt:
            return [spelt.index(title) for title in pair]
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
    if not names.is_label(title) or _alike(title, table.header[last]):
        return False
    return names.is_id(title) if names.is_label(table.header[last]) or column else True


def _unmarked_ids(table: Table, used: list[int], demand_ids: Array | None) -> tuple[list[int], list[str]]:
    """Decide whether a first column of numbers, whose name does not tell, holds ids or costs."""
    column, title = used[0], table.header[used[0]]
    if _alike(title, table.header[used[1]]) or names.is_weight(title) or table.count_distinct(column) < len(table):
        return [], []
    cells = table.sample(column)
    matched = demand_ids is not None and (ids.find_ids(ids.id_array(cells), demand_ids)[0] >= 0).all()
    if matched or any(re.match(r"0\d", cell) or is_text(cell) for cell in cells):
        return [column], []
    if len(used) > 2 and all(_alike(table.header[used[1]], table.header[other]) for other in used[2:20]):
        whole = all(cell.isdigit() for cell in cells)
        read_as = "ids" if whole else "a candidate's costs"
        return [column][:whole], [f"{table.name}: the first column, {title!r}, was read as {read_as}. {_FIRST_COLUMN}"]
    if table.header_row is None or not all(cell.isdigit() for cell in cells):
        return [], []
    raise InputError(f"{table.name}: the first column, {title!r}, may hold ids or costs. {_FIRST_COLUMN}")


def _alike(title: str, other: str) -> bool:
    """Whether two names belong to one series, as `Site 1` and `Site 12` do, or `A` and `B`."""

    def stem(name: str) -> str:
        return re.sub(r"[\d.]+|(?<![^\W_])[^\W_]$", "#", name.casefold())

    return stem(title) == stem(other)
