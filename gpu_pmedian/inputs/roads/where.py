"""`--sites-where`, and `--where` for formats that GDAL does not read. SQLite evaluates them, as for a GeoPackage."""

from __future__ import annotations

import re
import sqlite3
from collections.abc import Sequence
from contextlib import closing
from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_pmedian.base.arrays import Bools
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs.roads.columns import combinations, distinct_values, listed

if TYPE_CHECKING:
    import pyarrow as pa

_TOKEN = re.compile(r"""'(?:[^']|'')*'|"((?:[^"]|"")*)"|`([^`]*)`|\[([^\]]*)\]|([^\W\d]\w*)""")
_KEYWORDS = {"and", "or", "not", "in", "is", "null", "like", "between", "true", "false", "cast", "as"}
_ALLOWED = (sqlite3.SQLITE_SELECT, sqlite3.SQLITE_READ, sqlite3.SQLITE_FUNCTION)


def names_in(where: str | None) -> list[str]:
    """Return the words of a condition that could be column names."""
    words = ("".join(groups) for groups in _TOKEN.findall(where or ""))
    return list(dict.fromkeys(word for word in words if word and word.casefold() not in _KEYWORDS))


def matching_rows(
    table: pa.Table, rows: int, where: str, label: str, available: Sequence[str], flag: str = "--where"
) -> Bools:
    """Mark the rows that meet a SQL condition. Each combination of the values that it names is tested once."""
    mentioned = {name.casefold() for name in names_in(where)}
    names = list({name.casefold(): name for name in table.column_names if name.casefold() in mentioned}.values())
    columns = [distinct_values(table[name]) for name in names]
    group, example = combinations([codes for _, codes in columns], rows)
    cells = [[_storable(values[code]) for code in codes[example].tolist()] for values, codes in columns]

    # NUMERIC affinity compares '50' and 50 alike, as tags that are all text need.
    fields = ['"#"', *('"{}" NUMERIC'.format(name.replace('"', '""')) for name in names)]
    # SQLite would take a misspelt "column" for text; a misspelt `column` is an error.
    condition = _TOKEN.sub(lambda token: f"`{token[1]}`" if token[1] else token[0], where)
    chosen = np.zeros(len(example), dtype=bool)
    try:
        with closing(sqlite3.connect(":memory:")) as database:
            database.execute(f"CREATE TABLE roads ({', '.join(fields)})")
            rows_of_groups = zip(range(len(example)), *cells, strict=True)
            database.executemany(f"INSERT INTO roads VALUES ({', '.join('?' * len(fields))})", rows_of_groups)
            database.set_authorizer(lambda action, *_: sqlite3.SQLITE_OK if action in _ALLOWED else sqlite3.SQLITE_DENY)
            chosen[[row[0] for row in database.execute(f'SELECT "#" FROM roads WHERE (\n{condition}\n)')]] = True
    except (sqlite3.Error, ValueError, IndexError) as error:
        raise InputError(
            f'{label}: {flag} "{where}" cannot be used ({error}). Write a SQL condition, with text in single '
            f"quotes, on these columns: {listed(available, 40)}."
        ) from error
    return chosen[group]


def _storable(value: Any) -> Any:
    fits = value is None or isinstance(value, str | float) or (isinstance(value, int) and abs(value) < 2**63)
    return value if fits else str(value)
