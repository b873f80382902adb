"""Which columns of a table of places hold ids, coordinates and weights."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np

from gpu_pmedian.base.arrays import Array, Floats
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs import ids
from gpu_pmedian.inputs.tables import names
from gpu_pmedian.inputs.tables.table import SAMPLE, Table

NO_WEIGHT = "none"
"""The weight column to name when every point counts once."""


def coordinate_columns(table: Table, prefer_degrees: bool) -> tuple[int, int, bool] | None:
    """Return the columns of x and y, and whether they are named as longitude and latitude."""
    plain = _pair_of(table, [names.axis(title) for title in table.header], prefer_degrees)
    return plain or _pair_of(table, [names.glued_axis(title) for title in table.header], prefer_degrees)


def _pair_of(table: Table, axes: list[tuple[str, str] | None], prefer_degrees: bool) -> tuple[int, int, bool] | None:
    kinds = [("lon", "lat"), ("x", "y")]
    for across, up in kinds if prefer_degrees else kinds[::-1]:
        pairs = [
            (x, y, first[1])
            for x, first in enumerate(axes)
            if first is not None and first[0] == across
            for y, second in enumerate(axes)
            if second == (up, first[1])
        ]
        pairs = [pair for pair in pairs if not pair[2]] or pairs
        if len({pair[2] for pair in pairs}) == 1:  # several words for one position, such as x and Rechtswert
            orders = [sum(names.axis_order(table.header[column]) for column in pair[:2]) for pair in pairs]
            pairs = [pair for pair, order in zip(pairs, orders, strict=True) if order == min(orders)]
        if len(pairs) > 1:
            columns = sorted({column for pair in pairs for column in pair[:2]})
            raise InputError(
                f"{table.name} has several pairs of coordinates ({table.titles(columns)}); "
                f"let just one pair be called {across} and {up}."
            )
        if pairs:
            return pairs[0][0], pairs[0][1], across == "lon"
    return None


def shape_column(table: Table) -> int | None:
    """Return the column of shapes written as WKT."""
    for column in range(len(table.header)):
        if any(re.match(r"(?i)(multi)?(point|polygon)\s*[zm]*\s*\(", cell) for cell in table.sample(column)[:1]):
            return column
    return None


def id_column(table: Table, taken: Collection[int], known: Array | None = None) -> int | None:
    """Return the column of ids: the one that best matches `known` ids, or else the likeliest."""
    ranked = _ranked_ids(table, taken)
    likely = [column for _, column in ranked]
    if known is not None and likely:
        return likely[0] if len(likely) == 1 else _best_match(table, likely, known)
    named = (column for rank, column in ranked if rank == 0 or table.count_distinct(column) == len(table))
    return next(named, next((column for rank, column in ranked if rank <= 2), None))


def _best_match(table: Table, columns: list[int], known: Array) -> int:
    """Return the first of the columns with most `known` ids among its first cells."""
    samples = [table.ids(column)[:SAMPLE] for column in columns]
    if set(known).issuperset(samples[0]):
        return columns[0]
    keys = {ids.loosely(cell) for sample in samples for cell in sample}
    known = known[np.array([ids.loosely(name) in keys for name in known], bool)]  # of perhaps millions
    return columns[int(np.argmax([np.count_nonzero(ids.find_ids(sample, known)[0] >= 0) for sample in samples]))]


def possible_ids(table: Table) -> Array:
    """Return the values of the columns that may be the ids."""
    return np.concatenate([np.empty(0, object), *(table.ids(column) for _, column in _ranked_ids(table, ())[:3])])


def _ranked_ids(table: Table, taken: Collection[int]) -> list[tuple[int, int]]:
    free = [column for column in range(len(table.header)) if column not in taken and table.sample(column)]
    return sorted((rank, column) for column in free if (rank := _id_rank(table, column, free[0])) is not None)


def _id_rank(table: Table, column: int, first: int) -> int | None:
    title = table.header[column]
    if names.key(title) == "id":
        return 0
    if names.key(title) in ("", "fid", "ogc_fid", "objectid", "index"):  # made by the software, not by the author
        return 5
    if names.is_id(title):
        return 1
    if names.is_label(title):
        return 2
    if table.holds_text(column):
        return 3
    coded = all(re.fullmatch(r"\d+|0\d+\.\d+", cell) for cell in table.sample(column))
    other = names.mentions_people(title) or names.is_count(title) or names.axis(title)
    return 4 if column == first == 0 and coded and not other else None


def named_weight_column(table: Table, wanted: str | None, taken: Collection[int] = ()) -> int | None:
    """Return the column that the user names, or the one called population, demand or weight."""
    if wanted is not None:
        unweighted = str(wanted).lower() == NO_WEIGHT and wanted not in table.header
        return None if unweighted else table.find(wanted, "--weight-column")
    named = [column for column, title in enumerate(table.header) if names.is_weight(title) and column not in taken]
    named = [column for column in named if not table.holds_text(column)] or named
    if len(named) > 1:
        raise InputError(f"{table.name} has several weights ({table.titles(named)}); choose one with --weight-column.")
    return named[0] if named else None


def number_columns(table: Table, taken: Collection[int]) -> list[int]:
    """Return the columns of numbers that are neither ids nor coordinates."""
    free = [column for column in range(len(table.header)) if column not in taken and table.header[column]]
    free = [at for at in free if names.mentions_people(table.header[at]) or not names.axis(table.header[at])]
    return [column for column in free if _id_rank(table, column, -1) is None and table.holds_numbers(column)]


def read_weights(table: Table, column: int) -> Floats:
    """Return a column of weights, all finite and none negative."""
    weights = table.numbers(column)
    for wrong, fault in (
        (~(np.abs(weights) < 1e100), "is not a weight; write a number, or 0 where nobody lives"),
        (weights < 0, "is a negative weight; write 0 if it stands for no data"),
    ):
        if wrong.any():
            raise table.fault(int(wrong.argmax()), column, fault)
    return weights + 0.0  # a writable copy, without negative zeros
