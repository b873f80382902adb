"""About how many segments a road file has, from its header, a sample or its size. It errs on the low side."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import shapely

from gpu_pmedian.inputs import limits
from gpu_pmedian.inputs.roads.options import ReadOptions
from gpu_pmedian.inputs.tables import vector
from gpu_pmedian.inputs.tables.parquet import check_expansion

_SAMPLES, _SAMPLED = 4, 500
_TRUSTED = 0.9  # of what a sample says
_INDEXED = (".gpkg", ".shp", ".fgb", ".gdb", ".sqlite")
_INDEXED_STARTS = (b"SQLite format 3", b"\x00\x00\x27\x0a", b"fgb\x03")  # nothing that refers to data elsewhere
_TEXTS = (".geojson", ".geojsonl", ".json", ".gml", ".kml", ".graphml", ".csv", ".tsv")
_TEXT_BYTES = 250  # for a segment, where each is a feature with some attributes


def forecast_segments(source: Any, options: ReadOptions) -> float:
    """Return 0 where only reading tells. OpenStreetMap's files hold much else, and --where may leave little."""
    if options.where or vector.is_frame(source) or hasattr(source, "is_directed"):
        return 0
    path = vector.local_path(source)
    try:
        if vector.is_parquet(path):
            return _of_parquet(path)
        if path.suffix.casefold() in _INDEXED and (path.is_dir() or limits.signature(path).startswith(_INDEXED_STARTS)):
            return _of_layer(path, options.layer)
    except (pa.ArrowException, OSError, RuntimeError, ValueError, LookupError, TypeError):
        return 0  # the reader says what is wrong
    return path.stat().st_size / _TEXT_BYTES if path.suffix.casefold() in _TEXTS else 0


def _of_parquet(path: Path) -> float:
    import pyarrow.parquet as pq

    with pq.ParquetFile(path, buffer_size=1 << 16, pre_buffer=False) as file:
        column, rows = vector.parquet_geometry(file.schema_arrow)[0], file.metadata.num_rows
        if column is None or not rows:
            return 0
        check_expansion(path, file.metadata, {column})
        groups = range(0, file.num_row_groups, -(-file.num_row_groups // _SAMPLES))
        batches = (next(file.iter_batches(_SAMPLED, [group], [column]), None) for group in groups)
        return rows * _per_feature([cell for batch in batches if batch for cell in batch[0].to_pylist()])


def _of_layer(path: Path, layer: str | None) -> float:
    from pyogrio import raw, read_info

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # as when it is read
        dataset, layer = vector.choose_layer(path, layer, "lines", "--roads-layer")
        rows = read_info(dataset, layer=layer)["features"]
        cells = [
            raw.read(dataset, layer=layer, columns=[], skip_features=first, max_features=_SAMPLED, force_2d=True)[2]
            for first in range(0, rows, max(_SAMPLED, -(-rows // _SAMPLES)))
        ]
    return max(rows, 0) * _per_feature([cell for some in cells for cell in some])


def _per_feature(cells: list[Any]) -> float:
    """Return the mean number of segments in these lines of WKB."""
    with np.errstate(invalid="ignore"):
        lines = shapely.from_wkb([cell if isinstance(cell, bytes) else None for cell in cells], on_invalid="ignore")
    segments = shapely.get_num_coordinates(lines) - shapely.get_num_geometries(lines)
    return _TRUSTED * float(segments.clip(0).sum()) / max(1, len(cells))
