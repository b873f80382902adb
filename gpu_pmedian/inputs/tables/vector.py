"""GIS files, (Geo)Parquet and (Geo)DataFrames as Arrow columns and WKB. GeoPandas is never imported."""

from __future__ import annotations

import json
import logging
import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from gpu_pmedian.base.arrays import Ints
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs import limits
from gpu_pmedian.inputs.crs import parse_crs
from gpu_pmedian.inputs.gdal_paths import literal
from gpu_pmedian.inputs.tables.encoding import guess_encoding, wide_encoding
from gpu_pmedian.inputs.tables.parquet import check_expansion, native_geometry

if TYPE_CHECKING:
    from pyproj import CRS

log = logging.getLogger("gpu_pmedian")

Choice = Callable[[list[str]], list[str]]
GIS_SUFFIXES = (".shp", ".gpkg", ".geojson", ".json", ".geojsonl", ".fgb", ".gml", ".kml", ".sqlite", ".tab", ".mif")
_SIDECARS = (".shp", ".shx", ".dbf", ".prj", ".cpg", ".dat", ".map", ".id", ".mid")
_POLYGONS = ("Polygon", "Surface")
_SHAPES = {"lines": ("Line", "Curve"), "places": ("Point", *_POLYGONS), "polygons": _POLYGONS, "districts": _POLYGONS}
_LIMITS = dict.fromkeys(_SHAPES, limits.POINTS) | {"lines": limits.FEATURES}
_USUAL_LAYERS = {"places": ("sites", "candidates"), "districts": ("districts",)}
"""Where no option names a layer, one of these is taken before the others, as in our own solution.gpkg."""


@dataclass(frozen=True)
class Layer:
    """Features: their attributes and, if they have any, their shapes."""

    name: str  # for messages
    table: pa.Table
    wkb: pa.ChunkedArray | None
    crs: CRS | None
    files: tuple[Path, ...] = ()
    fids: Ints | None = None  # GDAL's feature ids, which a filter does not change


def is_frame(source: Any) -> bool:
    """Whether this is a pandas or GeoPandas frame."""
    return hasattr(source, "columns") and hasattr(source, "iloc")


def is_parquet(path: Path) -> bool:
    """Whether this file is Parquet, whatever its name."""
    return path.is_file() and limits.signature(path).startswith(b"PAR1")


def is_gdal(source: Any) -> bool:
    """Whether `read_layer` leaves this source to GDAL."""
    return not is_frame(source) and not is_parquet(local_path(source))


def read_layer(
    source: Any,
    kind: str,
    layer: str | None = None,
    option: str | None = "--roads-layer",
    where: str | None = None,
    columns: Choice | None = None,
) -> Layer:
    """Read "lines", "places", "polygons" or "districts".

    `columns` picks from the attributes' names. Only GDAL applies `where`.
    """
    if is_gdal(source):
        return _read_gdal(local_path(source), kind, layer, option, where, columns)
    if layer is not None:
        raise InputError(f"A Parquet file or a frame has no layers; leave out {option}.")
    return _read_frame(source, columns) if is_frame(source) else _read_parquet(local_path(source), kind, columns)


def choose_layer(path: Path, layer: str | None, kind: str, option: str | None) -> tuple[str, str]:
    """Return what GDAL should open, and the layer that was asked for or the only one of this kind."""
    import pyogrio

    found = [(dataset, name, shape) for dataset in _datasets(path) for name, shape in pyogrio.list_layers(dataset)]
    if layer is not None:
        fitting = [each for each in found if each[1] == layer]
        fitting = fitting or [each for each in found if each[1].casefold() == layer.casefold()]
    else:
        fitting = [each for each in found if any(word in (each[2] or "") for word in _SHAPES[kind])]
        fitting = fitting or [each for each in found if each[2] in ("Unknown", "GeometryCollection")]
        fitting = fitting or (found if len(found) == 1 else [])
        if option is None:
            fitting = [each for each in fitting if each[1].lower() in _USUAL_LAYERS.get(kind, ())] or fitting
    if len(fitting) == 1:
        if len(found) > 1:
            log.info("%s: using layer %r.", path, fitting[0][1])
        return fitting[0][:2]
    names = ", ".join(f"{name} ({shape or 'no geometry'})" for _, name, shape in (fitting or found)[:20]) or "none"
    if layer is not None and not fitting:
        raise InputError(f"{path} has no layer {layer!r}; give {option} one of its layers: {names}.")
    remedy = f"choose one with {option}" if option else "save the one you want as a file of its own"
    what = {"lines": "lines", "places": "points or polygons"}.get(kind, "polygons")
    raise InputError(f"{path} has {'several layers' if fitting else 'no layer'} of {what}; {remedy}: {names}.")


def sidecars(path: Path) -> tuple[Path, ...]:
    """Return the file, and those that belong to it."""
    if path.is_dir():
        return tuple(sorted(each for each in path.iterdir() if each.is_file()))
    if path.suffix.lower() not in (*_SIDECARS, ".tab", ".mif"):
        return (path,)
    others = (path.with_suffix(spelling) for suffix in _SIDECARS for spelling in (suffix, suffix.upper()))
    return (path, *(other for other in others if other != path and other.is_file()))


def parquet_geometry(schema: pa.Schema) -> tuple[str | None, CRS | None]:
    """Return the geometry column and its system."""
    described = (schema.metadata or {}).get(b"geo")
    if described is None:
        binary = (field.name for field in schema if field.type in (pa.binary(), pa.large_binary()))
        return next(
            (name for name in binary if name.lower() in ("geometry", "geom", "wkb", "wkb_geometry")), None
        ), None
    geo = json.loads(described)
    column = geo["primary_column"]
    return column, parse_crs(geo["columns"][column].get("crs", "EPSG:4326"))  # absent is not null: GeoParquet 1.1


def local_path(source: Any) -> Path:
    """Return the path of a checked file, or of a folder."""
    if isinstance(source, str | os.PathLike) and source != "" and os.path.isdir(os.path.expanduser(source)):
        return Path(source).expanduser()  # a file geodatabase, or a folder of shapefiles
    return limits.check_file(source, limits.MATRIX_BYTES)


def _datasets(path: Path) -> list[str]:
    if path.is_dir():
        return [literal(path)]
    start = limits.signature(path)
    if start.startswith(b"\x1f\x8b"):
        for _ in limits.chunks(path):
            pass
        return [f"/vsigzip/{path.resolve()}"]
    if not start.startswith(b"PK\x03\x04") or path.suffix.lower() != ".zip":
        return [literal(path)]
    members = limits.zip_members(path)
    inner = {name for name in members if name.lower().endswith(GIS_SUFFIXES)}
    inner |= {name.partition(".gdb/")[0] + ".gdb" for name in members if ".gdb/" in name}
    if not inner:
        raise InputError(f"{path} holds no shapefile or other GIS file; unpack it and name the file to read.")
    if len(inner) > 1:  # beside other files, a .json is a description
        inner = {name for name in inner if not name.lower().endswith(".json")} or inner
    return [f"/vsizip/{path.resolve()}/{name}" for name in sorted(inner)]


def _read_gdal(
    path: Path, kind: str, layer: str | None, option: str | None, where: str | None, columns: Choice | None
) -> Layer:
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    if path.is_file():
        limits.check_file(path)
        _refuse_references(path)
        if path.suffix.lower().endswith("json") and wide_encoding(limits.signature(path)):
            raise InputError(f"{path} is saved as UTF-16 or UTF-32, which GeoJSON does not allow; save it as UTF-8.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about measures and repaired ids, neither of which matters here
            dataset, layer = choose_layer(path, layer, kind, option)
            info = pyogrio.read_info(dataset, layer=layer)
            limits.check_count(info["features"], _LIMITS[kind], "features", path)
            fields = list(info["fields"])
            wanted = fields if columns is None else columns(fields)
            # Some drivers filter on fields only if they are read.
            needed = [name for name in fields if name in wanted or name.lower() in (where or "").lower()]
            key = info["fid_column"] if kind != "lines" and info["fid_column"] not in ("", *fields) else None
            meta, table = pyogrio.read_arrow(dataset, layer=layer, columns=needed, where=where, return_fids=True)
            straightened = None
            if _SHAPES[kind] == _POLYGONS and info["driver"] not in ("GeoJSON", "ESRI Shapefile"):
                # The other formats may have arcs, as cadastral files do, which only this reader turns into edges.
                straightened = pyogrio.raw.read(dataset, layer=layer, columns=[])[2]
    except InputError:
        raise
    except (DataSourceError, DataLayerError, ValueError, OSError, pa.ArrowException) as error:
        if where is not None and "SQL" in str(error):
            raise InputError(
                f"--where {where!r} is not valid for {path}; put text in single quotes, and use its columns: "
                f"{', '.join(fields)}."
            ) from error
        raise limits.damaged(path, error) from error
    shapes = (meta["geometry_name"] or "wkb_geometry") if meta["geometry_type"] else None
    fids = table.column(0).to_numpy()
    if table.column_names[0] != key:  # GeoJSON's whole-number `id` comes twice: as the feature's id, and as a field
        table = table.remove_column(0)
    keep = [*wanted, key] if key in table.column_names else wanted
    wkb = _plain(table[shapes]) if shapes in table.column_names else None
    if straightened is not None:
        wkb = pa.chunked_array([pa.array(straightened, pa.large_binary())])
    return Layer(str(path), _as_utf8(table.select(keep)), wkb, parse_crs(meta["crs"]), sidecars(path), fids)


def _as_utf8(table: pa.Table) -> pa.Table:
    """GDAL passes text on as it is where a file, such as a shapefile without .cpg, names no encoding."""
    for position, column in enumerate(table.columns):
        if pa.types.is_string(column.type):
            try:
                column.validate(full=True)
            except pa.ArrowInvalid:
                cells = column.cast(pa.binary()).to_pylist()
                encoding = guess_encoding(b" ".join(cell for cell in cells if cell and not cell.isascii()))
                decoded = [None if cell is None else cell.decode(encoding, "replace") for cell in cells]
                table = table.set_column(position, table.field(position), pa.array(decoded, pa.string()))
    return table


def _refuse_references(path: Path) -> None:
    """GDAL follows these to other files and to servers, past every check made here."""
    for start in limits.beginnings(path):
        if any(mark in start for mark in (b"<OGRVRTDataSource", b"<OGRWFSDataSource", b"gdal_streamed_alg")):
            raise InputError(f"{path} only refers to data elsewhere; name the file that holds the data.")


def _read_parquet(path: Path, kind: str, columns: Choice | None) -> Layer:
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(path) as file:
            metadata = file.metadata
            limits.check_count(metadata.num_rows, _LIMITS[kind], "rows", path)
            native = None if b"geo" in (file.schema_arrow.metadata or {}) else native_geometry(file)
            shapes, crs = native or parquet_geometry(file.schema_arrow)
            fields = [name for name in file.schema_arrow.names if name != shapes]
            wanted = fields if columns is None else columns(fields)
            needed = [*wanted, shapes] if shapes else wanted
            check_expansion(path, metadata, set(needed))
            table = file.read(needed)
        wkb = None if shapes is None else _as_wkb(_plain(table[shapes]), file.schema_arrow, shapes)
        return Layer(str(path), table.select(wanted), wkb, crs, (path,))
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise limits.damaged(path, error) from error


def _as_wkb(shapes: pa.ChunkedArray, schema: pa.Schema, column: str) -> pa.ChunkedArray:
    """Convert GeoArrow's nested lists of coordinates, which GeoParquet 1.1 allows beside WKB."""
    if not pa.types.is_nested(shapes.type):
        return shapes
    import numpy as np
    import shapely

    encoding = json.loads(schema.metadata[b"geo"])["columns"][column]["encoding"]
    values, offsets = shapes.combine_chunks(), []
    while not pa.types.is_struct(values.type):
        offsets.append(values.offsets.to_numpy())
        values = values.values
    xy = np.column_stack([values.field(axis).to_numpy(zero_copy_only=False) for axis in "xy"])
    built = shapely.from_ragged_array(shapely.GeometryType[encoding.upper()], xy, tuple(offsets[::-1]) or None)
    return pa.chunked_array([pa.array(shapely.to_wkb(built), pa.large_binary())])


def _plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if isinstance(column.type, pa.BaseExtensionType):
        return pa.chunked_array([chunk.storage for chunk in column.chunks], column.type.storage_type)
    return column


def _read_frame(frame: Any, columns: Choice | None) -> Layer:
    shaped = [at for at, dtype in enumerate(frame.dtypes) if dtype.name == "geometry"]
    plain = [(str(name), at) for at, name in enumerate(frame.columns) if at not in shaped]
    if columns is not None:
        wanted = columns([name for name, _ in plain])
        plain = [(name, at) for name, at in plain if name in wanted]
    table = pa.table([frame_column(frame.iloc[:, at]) for _, at in plain], [name for name, _ in plain])
    if not shaped:
        return Layer("The DataFrame", table, None, None)
    import shapely

    shapes = getattr(frame, "geometry", frame.iloc[:, shaped[0]]).array
    wkb = pa.array(shapely.to_wkb(shapes.to_numpy()), pa.large_binary())
    return Layer("The GeoDataFrame", table, pa.chunked_array([wkb]), parse_crs(shapes.crs))


def frame_column(values: Any) -> pa.Array:
    """Convert a pandas column or index; one of mixed types becomes text."""
    try:
        column = pa.array(values, from_pandas=True)
        return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    except (pa.ArrowException, OverflowError, TypeError):
        return pa.array([None if value is None or value != value else str(value) for value in values], pa.string())
