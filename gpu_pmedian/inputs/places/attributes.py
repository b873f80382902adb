"""The further columns of a file of places, such as capacities, which are parsed only if a question names them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.base.errors import InputError

if TYPE_CHECKING:
    from gpu_pmedian.inputs.tables.table import Table

Numbers = Callable[[str, str | None], Floats | None]
"""See `Places.numbers`."""

KEPT_BYTES = 16 << 20
"""A file's table that is larger is let go, and read again if it is needed."""


@dataclass(frozen=True)
class Kept:
    """The columns of a table in memory."""

    table: Table

    def __call__(self, name: str, flag: str | None) -> Floats | None:
        if flag is None and not self.table.has(name):
            return None
        return self.table.numbers(self.table.find(name, flag or "the option")) + 0.0  # a writable copy


@dataclass(frozen=True)
class Reread:
    """The columns of a large file."""

    header: Table  # without rows
    read: Callable[[], Table]
    stamps: dict[Path, tuple[int, int] | None]

    def __call__(self, name: str, flag: str | None) -> Floats | None:
        if Kept(self.header)(name, flag) is None:
            return None
        if any(_stamp(path) != stamp for path, stamp in self.stamps.items()):
            raise InputError(f"{self.header.name} was changed or moved after it was read; read the problem again.")
        return Kept(self.read())(name, flag)


@dataclass(frozen=True)
class _Chosen:
    numbers: Numbers
    rows: Ints

    def __call__(self, name: str, flag: str | None) -> Floats | None:
        values = self.numbers(name, flag)
        return None if values is None else np.append(values, np.nan)[self.rows]


def numbers_of(table: Table, read: Callable[[], Table] | None, files: tuple[Path, ...]) -> Numbers:
    """Return the way to a table's columns. `read` gives the table again, if it came from `files`."""
    if read is None or sum(column.nbytes for column in table.columns) <= KEPT_BYTES:
        return Kept(table)
    return Reread(table.take(np.empty(0, np.int64)), read, {path.absolute(): _stamp(path) for path in files})


def chosen(numbers: Numbers | None, rows: Ints) -> Numbers | None:
    """Return the numbers of these rows, in this order. Row -1 is a place that the file does not have."""
    return None if numbers is None else _Chosen(numbers, np.asarray(rows))


def padded(numbers: Numbers | None, count: int, total: int) -> Numbers | None:
    """Return the numbers of `count` places after others were appended, which makes `total`."""
    return numbers if count == total else chosen(numbers, np.concatenate([np.arange(count), [-1] * (total - count)]))


def _stamp(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_size, path.stat().st_mtime_ns) if path.exists() else None
