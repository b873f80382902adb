"""The further columns of a file of places or of districts, which are parsed only if an option names them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gpu_pmedian.base.arrays import Array, Floats, Ints


class Numbers(Protocol):
    """The further columns of a file. It can be pickled."""

    def __call__(self, name: str, flag: str | None, warnings: list[str] | None = None) -> Floats | None:
        """Return the column that `flag` named, NaN where a cell is empty, and add any doubts to `warnings`.

        A column that the file lacks raises InputError or, without a flag, gives None.
        """

    def texts(self, name: str, flag: str | None) -> Array | None:
        """Return a column in the same way, but as strings, which are empty where a cell is."""


@dataclass(frozen=True)
class _Chosen:
    numbers: Numbers
    rows: Ints

    def __call__(self, name: str, flag: str | None, warnings: list[str] | None = None) -> Floats | None:
        values = self.numbers(name, flag, warnings)
        return None if values is None else np.append(values, np.nan)[self.rows]

    def texts(self, name: str, flag: str | None) -> Array | None:
        cells = self.numbers.texts(name, flag)
        return None if cells is None else np.append(cells, np.array([""], object))[self.rows]


def chosen(numbers: Numbers | None, rows: Ints) -> Numbers | None:
    """Return the columns of these rows, in this order. Row -1 is a place that the file does not have."""
    return None if numbers is None else _Chosen(numbers, np.asarray(rows))
