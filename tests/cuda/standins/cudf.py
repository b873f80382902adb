"""The part of cuDF that the backend uses. Columns are CuPy's arrays, and pandas does the grouping."""

import numpy as np
import pandas as pd

from tests.cuda.standins import by_rmm, cupy, on_host

__version__ = "stand-in"


class Series:
    __array_ufunc__ = None

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a host NumPy array is not allowed")

    def __init__(self, data):
        if not isinstance(data, cupy.ndarray) or len(data.shape) != 1 or not data.flags.c_contiguous:
            raise TypeError("A column is made from a contiguous vector on the device")
        self._array, self._values = data, on_host(data)

    def __add__(self, other):
        return _column(self._values + _integer(other))

    def __mul__(self, other):
        return _column(self._values * _integer(other))

    def astype(self, dtype):
        return self if self._values.dtype == dtype else _column(self._values.astype(dtype))

    def to_cupy(self):
        return self._array


class DataFrame:
    def __init__(self, data):
        self._columns = {name: value if isinstance(value, Series) else Series(value) for name, value in data.items()}
        if len({len(column._values) for column in self._columns.values()}) != 1:
            raise ValueError("All columns must be of the same length")

    def __getitem__(self, arg):
        return self._columns[arg]

    def groupby(self, by, *, as_index):
        if as_index:
            raise NotImplementedError("The stand-in has no index")
        return DataFrameGroupBy(self._table().groupby(by, as_index=False))

    def _table(self):
        return pd.DataFrame({name: column._values for name, column in self._columns.items()})


class DataFrameGroupBy:
    def __init__(self, _groups):
        self._groups = _groups

    def min(self):
        return _frame(self._groups.min().sample(frac=1, random_state=0))  # rely on no order


def concat(objs, *, ignore_index):
    tables = [frame._table() for frame in objs]
    if not all(table.dtypes.equals(tables[0].dtypes) for table in tables):
        raise TypeError("The frames differ in their columns")
    return _frame(pd.concat(tables, ignore_index=ignore_index))


def _integer(value):
    if type(value) is not int:
        raise TypeError("Only a Python int keeps the column's type")
    return value


def _column(values):
    return Series(by_rmm(np.asarray(values)))


def _frame(table):
    return DataFrame({name: _column(table[name]) for name in table})
