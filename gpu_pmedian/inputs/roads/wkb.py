"""Line geometry out of Arrow columns, without making an object for each line where that can be avoided."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpu_pmedian.base.arrays import Array, Ints
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs.roads.lines import Shapes, check_vertices

_LINE, _MULTILINE = 2, 5
_DIMENSIONS = {0: 2, 1000: 3, 2000: 3, 3000: 4, 0x80000000: 3}  # by what is added to the type code
_HEADER = 9  # byte order, type code, count


class CurvesError(InputError):
    """The geometry has arcs, which GDAL can turn into lines."""


def decode(column: pa.Array, label: str, feature_ids: Ints) -> Shapes:
    """Return the lines in a `large_binary` column of WKB. Other kinds of geometry have none."""
    return _from_plain_wkb(column) or _from_shapely(_parse(column, label, feature_ids))


def _from_shapely(geometries: Array) -> Shapes:
    """Return the lines among shapely geometries, however deep in collections."""
    import shapely

    feature = np.arange(len(geometries), dtype=np.int32)
    while (shapely.get_type_id(geometries) >= shapely.GeometryType.MULTIPOINT).any():
        geometries, index = shapely.get_parts(geometries, return_index=True)
        feature = feature[index]
    is_line = np.isin(
        shapely.get_type_id(geometries), (shapely.GeometryType.LINESTRING, shapely.GeometryType.LINEARRING)
    )
    lines = geometries[is_line]
    return Shapes(shapely.get_coordinates(lines), shapely.get_num_coordinates(lines).astype(np.int32), feature[is_line])


def concatenate(batches: Iterable[tuple[Shapes, int]], label: str) -> Shapes:
    """Join batches, each given with its number of features."""
    # A bytearray grows in place, where a list of arrays would need twice the memory in the end.
    xy, sizes, feature = bytearray(), bytearray(), bytearray()
    features = 0
    for shapes, count in batches:
        check_vertices(len(xy) // 16 + len(shapes.xy), label)
        xy += np.ascontiguousarray(shapes.xy).ravel().data
        sizes += np.ascontiguousarray(shapes.sizes, dtype=np.int32).data
        feature += (shapes.feature + features).astype(np.int32).data
        features += count
    return Shapes(np.frombuffer(xy).reshape(-1, 2), np.frombuffer(sizes, np.int32), np.frombuffer(feature, np.int32))


def _buffers(column: pa.Array) -> tuple[Array, Array]:
    _, offsets, data = column.buffers()
    return np.frombuffer(offsets, np.int64, len(column) + 1, 8 * column.offset), np.frombuffer(data or b"", np.uint8)


def _from_plain_wkb(column: pa.Array) -> Shapes | None:
    """Decode the usual case, one little-endian line of one type in every row, by cutting off the headers."""
    if not len(column) or column.null_count:
        return None
    offsets, data = _buffers(column)
    starts, lengths = offsets[:-1], np.diff(offsets)
    if lengths.min() < _HEADER:
        return None
    words = np.ndarray(len(data) - 3, "<u4", data, strides=(1,))  # the number that starts at each byte
    code = int(words[starts[0] + 1])
    if (data[starts] != 1).any() or (words[starts + 1] != code).any():
        return None
    sizes = words[starts + 5].astype(np.int64)
    if code - _MULTILINE in _DIMENSIONS and (sizes == 1).all():
        return _from_plain_wkb(pc.binary_slice(column, _HEADER, int(lengths.max())))
    dimensions = _DIMENSIONS.get(code - _LINE)
    if dimensions is None or (lengths != _HEADER + 8 * dimensions * sizes).any():
        return None
    offsets, data = _buffers(pc.binary_slice(column, _HEADER, int(lengths.max())))
    xy = data[offsets[0] : offsets[-1]].view("<f8").reshape(-1, dimensions)[:, :2]
    return Shapes(xy, sizes.astype(np.int32), np.arange(len(sizes), dtype=np.int32))


def _parse(column: pa.Array, label: str, feature_ids: Ints) -> Array:
    import shapely

    raw = column.to_numpy(zero_copy_only=False)
    try:
        with np.errstate(invalid="ignore"):
            geometries = shapely.from_wkb(raw, on_invalid="ignore")
    except NotImplementedError as error:
        raise CurvesError(f"{label} has curved lines. Save it as a GeoPackage, or with straight segments.") from error
    for row in np.flatnonzero(shapely.is_missing(geometries)):
        if raw[row]:
            geometries[row] = _parse_refused(raw[row], f"{label}, feature {feature_ids[row]}")
    return geometries


def _parse_refused(wkb: bytes, label: str) -> object:
    """Deal with geometry that GEOS refuses: a line of one vertex is merely no road, all else is damage."""
    import shapely

    try:
        with np.errstate(invalid="ignore"):
            return shapely.from_wkb(wkb)
    except shapely.errors.ShapelyError as error:
        if "point array must contain" in str(error) and len(wkb) <= 2 * _HEADER + 32:
            return None
        raise InputError(
            f"{label}: the geometry is damaged ({str(error).strip()}). Repair or delete it in a GIS."
        ) from error
