"""A matrix of costs as it was read, the checks that every one must pass, and room for one of any size."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

import numpy as np

from gpu_pmedian.base.arrays import Array, Floats
from gpu_pmedian.base.columns import Numbers
from gpu_pmedian.base.errors import InputError, RunError
from gpu_pmedian.base.memory import disk_array, drop_pages
from gpu_pmedian.inputs import limits
from gpu_pmedian.inputs.places.attributes import padded

IN_MEMORY_BYTES = 64 << 20
"""Costs that take more go to a temporary file."""

LARGEST_COST = 1e100  # weighted sums of such costs still fit a float
_PIECE_CELLS = 1 << 18
_NINES = (9999, 99_999, 999_999)


@dataclass(frozen=True)
class MatrixFile:
    """Costs, with whatever their source says about rows and columns."""

    name: str
    costs: Array  # [row, column]; NaN and infinity are unreachable
    row_ids: Array | None = None  # distinct
    column_ids: Array | None = None  # distinct
    weights: Floats | None = None  # [row]
    warnings: tuple[str, ...] = ()
    files: tuple[Path, ...] = ()
    unit: str | None = None
    is_long: bool = False  # so a place that reaches nothing may have no row at all
    blank_is_infinite: bool = False  # its infinite costs were all empty cells
    row_numbers: Numbers | None = None  # the further columns that describe the rows
    column_numbers: Numbers | None = None
    row_lonlat: Floats | None = None  # [row, 2], where a router put them
    column_lonlat: Floats | None = None


def allocate(rows: int, columns: int, name: str) -> Array:
    """Return zeros for costs: in memory if small, else on disk."""
    limits.check_count(8 * rows * columns, limits.MATRIX_BYTES, "bytes of costs", name)
    return (np.zeros if 8 * rows * columns <= IN_MEMORY_BYTES else disk_array)((rows, columns), np.float64)


def pieces(costs: Array) -> Iterator[tuple[int, Array]]:
    """Yield the first row's position and a few rows, handing a file's pages back as it goes."""
    step = max(1, _PIECE_CELLS // costs.shape[1])
    for count, first in enumerate(range(0, len(costs), step), 1):
        yield first, np.asarray(costs[first : first + step])
        if count % 16 == 0:
            drop_pages(costs)
    drop_pages(costs)


def extended(matrix: MatrixFile, row_ids: Array, column_ids: Array, cost: float) -> MatrixFile:
    """Return the matrix with further rows and columns, all of this cost. The rows have the weight 0."""
    assert matrix.row_ids is not None and matrix.column_ids is not None
    height, width = matrix.costs.shape
    costs = allocate(height + len(row_ids), width + len(column_ids), matrix.name)
    for first, piece in pieces(costs):
        known = matrix.costs[first : first + len(piece)]
        piece[...] = cost
        piece[: len(known), :width] = known
        drop_pages(matrix.costs)
    return replace(
        matrix,
        costs=costs,
        row_ids=np.concatenate([matrix.row_ids, row_ids]),
        column_ids=np.concatenate([matrix.column_ids, column_ids]),
        weights=None if matrix.weights is None else np.pad(matrix.weights, (0, len(row_ids))),
        row_numbers=padded(matrix.row_numbers, height, len(costs)),
        column_numbers=padded(matrix.column_numbers, width, costs.shape[1]),
    )


class Spool:
    """Arrays that wait, on disk if need be, until the size of the matrix is known."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._count = file, 0

    def add(self, array: Array) -> None:
        np.lib.format.write_array(self._file, np.ascontiguousarray(array), allow_pickle=False)
        self._count += 1

    def __iter__(self) -> Iterator[Array]:
        self._file.seek(0)
        return (np.lib.format.read_array(self._file) for _ in range(self._count))


@contextmanager
def spool() -> Iterator[Spool]:
    """Provide a spool, and explain a full disk."""
    try:
        with tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES) as file:
            yield Spool(file)
    except OSError as error:
        raise RunError(
            f"The costs could not be kept in {tempfile.gettempdir()} ({error}). Set TMPDIR to a larger disk, "
            "or give the matrix as a .npy file, which is read in place."
        ) from error


def refuse_bad_costs(costs: Array, fault: Callable[[int, int, str], InputError]) -> None:
    """Raise `fault(row, column, reason)` for the first cost that is negative or too large to sum."""
    wrong = costs < 0
    if costs.dtype.itemsize >= 8 and costs.dtype.kind == "f":
        wrong |= (costs > LARGEST_COST) & (costs != np.inf)
    if wrong.any():
        row, column = divmod(int(wrong.argmax()), costs.shape[1])
        kind = "a negative cost" if costs[row, column] < 0 else "too large for a cost"
        raise fault(row, column, f"is {kind}; leave it empty, or write inf, if it means unreachable")


def sentinel_warning(costs: Array, name: str) -> list[str]:
    """Warn of a repeated value that stands apart from all others, or of many a 9999 among them."""
    top, below, repeats, nines = 0.0, 0.0, 0, dict.fromkeys(_NINES, 0)
    for _, piece in pieces(costs.T if costs.flags.f_contiguous else costs):
        largest = _largest_below(piece, np.inf)
        if largest > top:
            top, below, repeats = largest, top, 0
        if largest == top:
            repeats += int(np.count_nonzero(piece == top))
            below = max(below, _largest_below(piece, top))
        else:
            below = max(below, largest)
        for value in _NINES:
            nines[value] += int(np.count_nonzero(piece == value)) if value <= largest else 0
    digits = f"{top:.0f}" if top == int(top) else ""
    all_nines = len(digits) >= 3 and not digits.strip("9")
    round_number = len(digits) >= 4 and len(digits.rstrip("0")) == 1
    apart = below > 0 and top >= below * (1.02 if all_nines else 2 if round_number else 10)
    suspects: dict[float, int] = {value: count for value, count in nines.items() if count > max(2, costs.size // 200)}
    if (apart and (repeats > 1 or all_nines)) or (all_nines and repeats > max(1, costs.size // 100)):
        suspects = {top: repeats} | suspects
    return [
        f"{name} has the cost {value:.15g} in {count:,} of its cells, and it is counted as a real cost. "
        "If it means unreachable, leave those cells empty or write inf."
        for value, count in suspects.items()
    ]


def _largest_below(values: Array, limit: float) -> float:
    return float(np.where(values < limit, values, 0).max())
