"""Tables of distances among one set of places, whose authors leave out what goes without saying."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpu_pmedian.base.arrays import Array, Bools, Ints
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.memory import drop_pages
from gpu_pmedian.inputs import ids
from gpu_pmedian.inputs.matrices.matrix_file import MatrixFile, extended

_TILE = 512
_FEWEST_PLACES = 3
_MOSTLY = 0.8
_BY_CHANCE = 0.01


def complete_square(matrix: MatrixFile) -> MatrixFile:
    """Mirror a lone triangle, and put zeros on a diagonal that is missing."""
    rows, columns = _same_places(matrix)
    size = matrix.costs.shape
    if len(rows) < 2 or len(rows) < min(size) - 1:
        return matrix
    if _FEWEST_PLACES <= len(rows) + 1 == size[0] == size[1] and _is_triangle(matrix, rows, columns, corners=True):
        matrix = _with_corners(matrix, rows, columns)
        return _with_diagonal(_mirrored(matrix, *_same_places(matrix)), *_same_places(matrix))
    if len(rows) < min(size):
        return matrix
    if _FEWEST_PLACES <= len(rows) == max(size) and _is_triangle(matrix, rows, columns):
        matrix = _mirrored(matrix, rows, columns)
    return _with_diagonal(matrix, rows, columns)


def _same_places(matrix: MatrixFile) -> tuple[Ints, Ints]:
    """Return the row and the column of each place that is both."""
    height, width = matrix.costs.shape
    if matrix.row_ids is None or matrix.column_ids is None:
        both = np.arange(height if height == width and matrix.files else 0)
        return both, both
    position = {name: column for column, name in enumerate(matrix.column_ids)}
    columns = np.array([position.get(name, -1) for name in matrix.row_ids])
    if height == width and ((columns < 0) | (columns == np.arange(width))).all() and (columns < 0).any():
        respelt = np.array(list(map(_is_respelt, matrix.row_ids, matrix.column_ids)))
        if respelt.all() or _runs_in_step(matrix, respelt):
            columns = np.arange(width)
    return np.flatnonzero(columns >= 0), columns[columns >= 0]


def _is_respelt(row: str, column: str) -> bool:
    """R makes X12 of 12, and New.York of New York."""
    own, other = (re.sub(r"[\W_]", "", name.casefold()) for name in (row, column))
    return other in (own, f"x{own}", f"v{own}")


def _runs_in_step(matrix: MatrixFile, matched: Bools) -> bool:
    """Whether the diagonal shows rows and columns to be the same places, though some or all are spelt otherwise."""
    diagonal = np.diagonal(matrix.costs)
    if matrix.is_long or len(diagonal) <= _FEWEST_PLACES or not (np.isnan(diagonal).all() or (diagonal == 0).all()):
        return False
    corner = np.isfinite(matrix.costs[:_TILE, :_TILE])
    full = any(half[np.tri(len(half), k=-1, dtype=bool)].all() for half in (corner, corner.T))
    return bool(matched.mean() > 0.5) or full


def _missing(matrix: MatrixFile, costs: Array) -> Bools:
    return ~np.isfinite(costs) if matrix.blank_is_infinite else np.isnan(costs)


def _tiles(matrix: MatrixFile, rows: Ints, columns: Ints) -> Iterator[tuple[tuple[Array, ...], tuple[Array, ...]]]:
    """Yield the cells of the trips between two runs of places, and those of the trips back."""
    for first in range(0, len(rows), _TILE):
        for second in range(first, len(rows), _TILE):
            one, two = slice(first, first + _TILE), slice(second, second + _TILE)
            yield (rows[one, None], columns[None, two]), (rows[None, two], columns[one, None])
        drop_pages(matrix.costs)


def _is_triangle(matrix: MatrixFile, rows: Ints, columns: Ints, corners: bool = False) -> bool:
    """Whether most pairs of places have a cost one way, and none has one both ways."""
    given = 0
    for there, back in _tiles(matrix, rows, columns):
        out, home = matrix.costs[there], matrix.costs[back]
        apart = there[0] != back[0]
        priced = apart & (out > 0) & np.isfinite(out), apart & (home > 0) & np.isfinite(home)
        if (priced[0] & ~(_missing(matrix, home) | (home == 0))).any():
            return False
        if (priced[1] & ~(_missing(matrix, out) | (out == 0))).any():
            return False
        given += int(np.count_nonzero(priced[0] | priced[1])) * (1 if not apart.all() else 2)
    if (corners or len(rows) == _FEWEST_PLACES) and (matrix.costs[rows, columns] > 0)[
        ~_missing(matrix, matrix.costs[rows, columns])
    ].any():
        return False
    return given >= _MOSTLY * len(rows) * (len(rows) - 1) and _zeros_are_gaps(matrix)


def _zeros_are_gaps(matrix: MatrixFile) -> bool:
    """A triangle of zeros beside a triangle of ones says who is covered."""
    corner = np.asarray(matrix.costs[:_TILE, :_TILE])
    return int(np.count_nonzero(corner == 0)) <= len(corner) or len(np.unique(corner[np.isfinite(corner)])) > 3


def _with_corners(matrix: MatrixFile, rows: Ints, columns: Ints) -> MatrixFile:
    """Without its diagonal, a triangle lacks the row of one place and the column of another."""
    assert matrix.row_ids is not None and matrix.column_ids is not None
    no_row, no_column = np.delete(matrix.column_ids, columns), np.delete(matrix.row_ids, rows)
    if matrix.weights is not None:
        raise InputError(
            f"{matrix.name} is a triangle, and has no row and so no weight for {ids.listing(no_row)}; "
            "give the weights with --demand."
        )
    return extended(matrix, no_row, no_column, np.nan)


def _mirrored(matrix: MatrixFile, rows: Ints, columns: Ints) -> MatrixFile:
    for there, back in _tiles(matrix, rows, columns):
        out, home = matrix.costs[there], matrix.costs[back]
        both = np.fmax(*(np.where(_missing(matrix, costs), np.nan, costs) for costs in (out, home)))
        matrix.costs[there] = matrix.costs[back] = both
    return _warned(
        matrix,
        "has costs in only one triangle, so each trip was taken to cost the same both ways. "
        "If the other half is unreachable, write inf there.",
    )


def _with_diagonal(matrix: MatrixFile, rows: Ints, columns: Ints) -> MatrixFile:
    diagonal = matrix.costs[rows, columns]
    if np.isfinite(diagonal).any():
        return matrix
    if not _missing(matrix, diagonal).all():
        return _warned(matrix, "says that no place can reach itself. If each can, write 0 on the diagonal.")
    if not _is_deliberate(matrix, rows, columns):
        return _warned(
            matrix, "has no cost between any row and the column of the same id. If they are one place, write 0 there."
        )
    matrix.costs[rows, columns] = 0
    return _warned(matrix, "has no costs from places to themselves, so its diagonal was taken to be 0.")


def _is_deliberate(matrix: MatrixFile, rows: Ints, columns: Ints) -> bool:
    """Two lists that are both numbered from 1 share their ids by accident, and may lack those pairs by accident."""
    if matrix.row_ids is not None and not all(name.isdigit() and len(name) < 5 for name in matrix.row_ids[rows[:50]]):
        return True
    there, back = next(_tiles(matrix, rows, columns))
    given, returned = np.isfinite(matrix.costs[there]), np.isfinite(matrix.costs[back])
    density = given.sum() / (given.size - len(given))
    if matrix.costs.shape[0] == matrix.costs.shape[1] and (given & returned).sum() > max(density, 0.5) * given.sum():
        return True
    return bool((len(rows) >= _FEWEST_PLACES and (1 - given.mean()) ** len(rows) < _BY_CHANCE) or density == 1)


def _warned(matrix: MatrixFile, warning: str) -> MatrixFile:
    return replace(matrix, warnings=(*matrix.warnings, f"{matrix.name} {warning}"))
