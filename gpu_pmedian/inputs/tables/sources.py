"""Tell a source's format, and open it as a table."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs import limits
from gpu_pmedian.inputs.raster_files import is_raster
from gpu_pmedian.inputs.tables import vector
from gpu_pmedian.inputs.tables.delimited import read_delimited
from gpu_pmedian.inputs.tables.layout import tidy
from gpu_pmedian.inputs.tables.parquet import check_expansion
from gpu_pmedian.inputs.tables.table import Table, concatenate

if TYPE_CHECKING:
    from pyproj import CRS

_PARQUET_CELLS = 1 << 22
_GIS_STARTS = (b"SQLite format 3", b"\x00\x00\x27\x0a", b"fgb\x03")


@dataclass(frozen=True)
class Features:
    """A whole table of places, with shapes if its format has them."""

    table: Table
    wkb: pa.ChunkedArray | None = None
    crs: CRS | None = None
    files: tuple[Path, ...] = ()
    again: Callable[[], Table] | None = None  # reads the table once more, if it is a file's


def format_of(source: Any) -> str:
    """Return "frame", "parquet", "workbook", "npy", "raster", "gis" or "text", by content where that tells."""
    if vector.is_frame(source):
        return "frame"
    path = vector.local_path(source)
    if path.is_dir():
        return "gis"
    start = limits.signature(path)
    if start.startswith(b"\xd0\xcf\x11\xe0") or path.suffix.lower() in (".ods", ".xlsb", ".numbers"):
        raise InputError(f"{path} is a spreadsheet that is locked or not xlsx; save it as plain xlsx or as CSV.")
    if path.suffix.lower() in (".pkl", ".pickle", ".npz"):
        raise InputError(f"{path}: pickles and .npz archives are not read; save it as CSV, Parquet or .npy.")
    for name, starts in (("parquet", b"PAR1"), ("npy", b"\x93NUMPY"), ("gis", _GIS_STARTS)):
        if start.startswith(starts):
            return name
    members = limits.zip_members(path) if start.startswith(b"PK\x03\x04") else None
    inner = [path.name.removesuffix(".gz")] if members is None else members
    if "xl/workbook.xml" in inner:
        return "workbook"
    suffixes = (*vector.GIS_SUFFIXES, ".dbf", ".gdbtable", ".gpx", ".kmz")
    shapes = [name for name in [*inner, path.name] if name.lower().endswith(suffixes)]
    # A raster may come with a table of its values, and with a description in XML or JSON.
    described = members is None or all(name.lower().endswith((".dbf", ".xml", ".json")) for name in shapes)
    if described and is_raster(path, members):
        return "raster"
    return "gis" if shapes else "text"


def read_features(source: Any, layer: str | None, option: str | None, kind: str = "places") -> Features:
    """Read a whole table of a kind of `read_layer`. `option` is how the user names a layer or a sheet, if at all."""
    form = format_of(source)
    again = None if form == "frame" else partial(_table_of, vector.local_path(source).absolute(), layer, option)
    if form in ("npy", "raster"):
        raise InputError(f"{source} is a grid of numbers and not a list of places; give a table or a GIS file.")
    if form in ("text", "workbook"):
        path, parts = limits.check_file(source, limits.TABLE_BYTES), []
        for part in _cells(path, form, layer, option, matrix=False):
            parts.append(part)
            limits.check_count(sum(map(len, parts)), limits.POINTS, "or more rows", path)
            limits.check_count(sum(map(len, parts)) * len(part.header), limits.TABLE_CELLS, "or more cells", path)
        return Features(concatenate(parts), files=(path,), again=again)
    found = vector.read_layer(source, kind, layer, option)
    count = len(found.table if found.wkb is None else found.wkb)
    table = _typed(found.name, found.table, count, first=0 if form == "frame" else 1)
    if not count:
        raise _no_rows(found.name)
    return Features(_with_index(table, source) if form == "frame" else table, found.wkb, found.crs, found.files, again)


def _table_of(path: Path, layer: str | None, option: str | None) -> Table:
    return read_features(path, layer, option).table


def read_batches(source: Any) -> Iterator[Table]:
    """Yield a table of any size, some rows at a time; at least one."""
    form = format_of(source)
    if form in ("text", "workbook"):
        yield from _cells(limits.check_file(source, limits.MATRIX_BYTES), form, None, None, matrix=True)
    elif form == "parquet":
        yield from _parquet_batches(limits.check_file(source, limits.MATRIX_BYTES))
    else:
        yield read_features(source, None, None).table


def _no_rows(name: object) -> InputError:
    return InputError(f"{name} has no rows of data; it needs a header and a row for each place.")


def _cells(path: Path, form: str, sheet: str | None, option: str | None, matrix: bool) -> Iterator[Table]:
    if form == "workbook":
        from gpu_pmedian.inputs.tables.workbook import read_workbook  # openpyxl is slow to import

        batches = tidy(read_workbook(path, sheet, option))
    elif sheet is not None:
        raise InputError(f"{path} is a text file and has no layers; leave out {option}.")
    else:
        batches = tidy(read_delimited(path, limits.MATRIX_BYTES if matrix else limits.TABLE_BYTES, matrix))
    first = next(batches, None)
    if first is None:
        raise _no_rows(path)
    yield first
    yield from batches


def _typed(name: str, table: pa.Table | pa.RecordBatch, count: int, first: int) -> Table:
    """Keep the columns of single values, with a saved pandas index in front."""
    limits.check_count(table.num_columns, limits.COLUMNS, "columns", name)
    header, columns = [], []
    for title, column in zip(table.schema.names, table.columns, strict=True):
        if not pa.types.is_nested(column.type) and "binary" not in str(column.type):
            header.append("" if re.fullmatch(r"__index_level_\d+__|Unnamed: \d+", title) else title.strip())
            columns.append(column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column)
            try:
                columns[-1].validate(full=True)
            except pa.ArrowInvalid as error:
                raise limits.damaged(f"{name}, column {title!r},", error) from error
    return Table(name, header, columns, np.arange(first, first + count))


def _with_index(table: Table, frame: Any) -> Table:
    """Put a frame's index in front as columns, unless it only counts the rows."""
    index = frame.index
    if index.nlevels == 1 and index.name is None and np.array_equal(index, np.arange(len(index))):
        return table
    columns = [vector.frame_column(index.get_level_values(level)) for level in range(index.nlevels)]
    header = ["" if name is None else str(name) for name in index.names]
    return replace(table, header=header + table.header, columns=columns + table.columns, index_columns=len(columns))


def _parquet_batches(path: Path) -> Iterator[Table]:
    import pyarrow.parquet as pq

    done = 0
    try:
        with pq.ParquetFile(path, buffer_size=1 << 16, pre_buffer=False) as file:
            check_expansion(path, file.metadata, None, streamed=True)
            schema = file.schema_arrow
            saved = json.loads((schema.metadata or {}).get(b"pandas", "{}")).get("index_columns", [])
            order = sorted(range(len(schema)), key=lambda column: schema.field(column).name not in saved)
            for batch in file.iter_batches(max(128, _PARQUET_CELLS // max(8, len(schema))), use_threads=False):
                if len(batch):
                    table = _typed(str(path), batch.select(order), len(batch), done + 1)
                    yield replace(table, index_columns=sum(isinstance(name, str) for name in saved))
                done += len(batch)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise limits.damaged(path, error) from error
    if not done:
        raise _no_rows(path)
