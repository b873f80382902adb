"""The further columns of a file of places, such as capacities, which are parsed only if a question names them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gpu_pmedian.base.arrays import Array, Floats, Ints
from gpu_pmedian.base.columns import Numbers, chosen
from gpu_pmedian.base.errors import InputError

if TYPE_CHECKING:
    from gpu_pmedian.inputs.tables.table import Table

KEPT_BYTES = 16 << 20
"""A file's table that is larger is let go, and read again if it is needed."""

_REMEDIES = {"place": "make them one row, or give each its own id", "district": "give all its rows one value"}


@dataclass(frozen=True)
class Kept:
    """The columns of a table in memory."""

    table: Table
    refusals: dict[int, str] = field(default_factory=dict)  # by column, why it cannot be used

    def __call__(self, name: str, flag: str | None, warnings: list[str] | None = None) -> Floats | None:
        if flag is None and not self.table.has(name):
            return None
        column = self.table.find(name, flag or "the option")
        if column in self.refusals:
            raise InputError(self.refusals[column])
        values = self.table.numbers(column) + 0.0  # a writable copy
        if warnings is not None:
            warnings += [doubt for doubt in self.table.doubts(column, values) if doubt not in warnings]
        return values

    def texts(self, name: str, flag: str | None) -> Array | None:
        if flag is None and not self.table.has(name):
            return None
        column = self.table.find(name, flag or "the option")
        if column in self.refusals:  # in a long matrix, it describes the other end of the trips
            if flag is None:
                return None
            raise InputError(self.refusals[column])
        self.table.require_saved(column)
        return self.table.ids(column)


@dataclass(frozen=True)
class Reread:
    """The columns of a large file."""

    header: Table  # without rows
    read: Callable[[], Table]
    stamps: dict[Path, tuple[int, int] | None]

    def __call__(self, name: str, flag: str | None, warnings: list[str] | None = None) -> Floats | None:
        return None if Kept(self.header)(name, flag) is None else self._again()(name, flag, warnings)

    def texts(self, name: str, flag: str | None) -> Array | None:
        return None if Kept(self.header).texts(name, flag) is None else self._again().texts(name, flag)

    def _again(self) -> Kept:
        if any(_stamp(path) != stamp for path, stamp in self.stamps.items()):
            raise InputError(f"{self.header.name} was changed or moved after it was read; read the problem again.")
        return Kept(self.read())


@dataclass(frozen=True)
class _Agreeing:
    numbers: Numbers
    places: Ints
    labels: Array
    source: str
    kind: str

    def __call__(self, name: str, flag: str | None, warnings: list[str] | None = None) -> Floats | None:
        values = self.numbers(name, flag, warnings)
        if values is None:
            return None
        largest = np.full(self.places.max() + 1, np.nan)
        np.fmax.at(largest, self.places, values)
        if (differs := values < largest[self.places]).any():
            at = int(differs.argmax())
            raise InputError(
                f"{self.source} repeats the {self.kind} {self.labels[at]!r} in rows that differ in {name!r} "
                f"({values[at]:g} and {largest[self.places[at]]:g}); {_REMEDIES[self.kind]}."
            )
        return largest[self.places]

    def texts(self, name: str, flag: str | None) -> Array | None:
        return self.numbers.texts(name, flag)


def numbers_of(table: Table, read: Callable[[], Table] | None, files: tuple[Path, ...]) -> Numbers:
    """Return the way to a table's columns. `read` gives the table again, if it came from `files`."""
    if read is None or sum(column.nbytes for column in table.columns) <= KEPT_BYTES:
        return Kept(table)
    return Reread(table.take(np.empty(0, np.int64)), read, {path.absolute(): _stamp(path) for path in files})


def agreeing(numbers: Numbers | None, places: Ints, labels: Array, source: str, kind: str = "place") -> Numbers | None:
    """Return numbers that refuse a column in which rows of one place differ. `places` has each row's number."""
    return None if numbers is None else _Agreeing(numbers, places, labels, source, kind)


def padded(numbers: Numbers | None, count: int, total: int) -> Numbers | None:
    """Return the numbers of `count` places after others were appended, which makes `total`."""
    return numbers if count == total else chosen(numbers, np.concatenate([np.arange(count), [-1] * (total - count)]))


def _stamp(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_size, path.stat().st_mtime_ns) if path.exists() else None
