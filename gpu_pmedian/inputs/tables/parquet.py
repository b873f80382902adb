"""What a Parquet file says about its geometry, and how large it becomes when it is read."""

from __future__ import annotations

import json
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.compute as pc

from gpu_pmedian.inputs import limits
from gpu_pmedian.inputs.crs import parse_crs

if TYPE_CHECKING:
    from pyproj import CRS

_CELL_BYTES = 8
_BATCH_BYTES = 64 << 20
_NUMBERS_BYTES = 1 << 30  # columns of one repeated number pack into almost nothing, and are real
_STREAMED_ALLOWANCE = 10  # times as much for a matrix, which goes to disk and may be nearly all unreachable


def native_geometry(file: Any) -> tuple[str, CRS | None] | None:
    """Return the first column of Parquet's own geometry types, or of GeoArrow's WKB, and its system."""
    stored = file.metadata.metadata or {}
    for position in range(file.metadata.num_columns):
        column = file.schema.column(position)
        if column.physical_type == "BYTE_ARRAY" and str(column.logical_type).startswith(("Geometry", "Geography")):
            crs = json.loads(column.logical_type.to_json()).get("crs") or "OGC:CRS84"
            if isinstance(crs, str) and crs.startswith("projjson:"):
                crs = stored[crs.removeprefix("projjson:").encode()].decode()
            elif isinstance(crs, str) and crs.startswith("srid:"):
                crs = None if crs == "srid:0" else crs.replace("srid", "EPSG")
            return column.path, parse_crs(crs)
    for field in file.schema_arrow:
        marks = field.metadata or {}
        if marks.get(b"ARROW:extension:name") == b"geoarrow.wkb":
            return field.name, parse_crs(json.loads(marks.get(b"ARROW:extension:metadata") or "{}").get("crs"))
    return None


def check_expansion(path: Path, metadata: Any, wanted: Collection[str] | None, streamed: bool = False) -> None:
    """Refuse a file whose columns become too large. Its header does not count what dictionaries and runs hold."""
    packed = path.stat().st_size
    limit = limits.MATRIX_BYTES if streamed else limits.UNPACKED_BYTES
    allowed = limits.unpacked_limit(packed, limit)
    cells, stored, texts = 0, 0, list[tuple[int, Any]]()
    for group in range(metadata.num_row_groups):
        chunks = map(metadata.row_group(group).column, range(metadata.num_columns))
        for chunk in chunks:
            name = chunk.path_in_schema
            if wanted is None or name in wanted or name.partition(".")[0] in wanted:
                cells, stored = cells + chunk.num_values, stored + chunk.total_uncompressed_size
                texts += [(group, chunk)] if "BYTE_ARRAY" in chunk.physical_type else []
    limits.check_unpacked(path, packed, stored, limit)
    allowance = _STREAMED_ALLOWANCE if streamed else 1
    if cells * _CELL_BYTES > allowance * _NUMBERS_BYTES:
        limits.check_unpacked(path, allowance * packed, cells * _CELL_BYTES, limit)
    if sum(chunk.num_values * chunk.total_uncompressed_size for _, chunk in texts) <= allowed:
        return
    total = 0
    for group, chunk in texts:
        for size in _text_bytes(path, metadata, group, chunk, allowed // len(texts)):
            total += size
            limits.check_unpacked(path, packed, total, limit)


def _text_bytes(path: Path, metadata: Any, group: int, chunk: Any, share: int) -> Iterator[int]:
    """Yield the sizes of a column's parts, or at once a bound on them all that is within its share."""
    import pyarrow.parquet as pq

    name, size = chunk.path_in_schema, chunk.total_uncompressed_size
    by_prefix = "DELTA_BYTE_ARRAY" in chunk.encodings
    if not (by_prefix or chunk.has_dictionary_page):
        yield size
        return
    coded = not by_prefix and chunk.physical_type == "BYTE_ARRAY"
    with pq.ParquetFile(path, metadata=metadata, read_dictionary=[name] if coded else None) as file:

        def parts(rows: int) -> Iterator[pa.Array]:
            return (_leaf(batch.column(0)) for batch in file.iter_batches(rows, [group], [name], use_threads=False))

        first = next(parts(1), None) if coded else None
        longest = size
        if first is not None and len(first) and pa.types.is_dictionary(first.type) and len(first.dictionary):
            longest = pc.max(pc.binary_length(first.dictionary)).as_py()
            if size + longest * chunk.num_values <= share:
                yield size + longest * chunk.num_values
                return
        kept_coded = first is not None and pa.types.is_dictionary(first.type)
        for part in parts(1 << 20 if kept_coded else max(1, _BATCH_BYTES // max(1, longest))):
            if pa.types.is_dictionary(part.type):
                yield pc.sum(pc.binary_length(part.dictionary).take(part.indices), min_count=0).as_py()
            else:
                yield part.nbytes


def _leaf(values: pa.Array) -> pa.Array:
    while pa.types.is_nested(values.type) or isinstance(values.type, pa.BaseExtensionType):
        if isinstance(values.type, pa.BaseExtensionType):
            values = values.storage
        else:
            values = values.field(values.type.num_fields - 1) if pa.types.is_struct(values.type) else values.values
    return values
