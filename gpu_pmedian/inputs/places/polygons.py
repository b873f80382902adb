"""Districts, areas and barriers: the polygons of a GIS file, a table with WKT, a frame or Shapely geometries."""

from __future__ import annotations

import logging
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import shapely

from gpu_pmedian.base.arrays import Array
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs import ids
from gpu_pmedian.inputs.tables import names, vector
from gpu_pmedian.inputs.tables.columns import shape_column
from gpu_pmedian.inputs.tables.sources import Features, format_of, read_features
from gpu_pmedian.inputs.tables.table import Table

if TYPE_CHECKING:
    from pyproj import CRS

log = logging.getLogger("gpu_pmedian")

_LARGEST = 1e12
"""No map has a coordinate as large as this, so a shape that has one is damaged."""

_NAME = re.compile(r"name|navn|namn|naam|nimi|nazwa|(^|_)(nom|nome|nombre|nm)(_|\d|$)|^adm\d_[a-z]{2}$")
"""The column names that say that they hold names, such as `NAME_2`, `fylkesnavn` and `ADM1_EN`."""


@dataclass(frozen=True)
class Polygons:
    """The rows of a source that have an area."""

    table: Table
    shapes: Array  # [row] valid polygons and multipolygons in two dimensions, none of them empty
    crs: CRS | None
    warnings: tuple[str, ...]
    files: tuple[Path, ...]


def read_polygons(source: Any, flag: str, crs: CRS | None = None, skip_unplaced: bool = False) -> Polygons:
    """Read the source that `flag` names, and mend its invalid polygons. `crs` is for one that carries none."""
    features = _open(source, flag)
    table, shapes = _shapes(features, flag, skip_unplaced)
    given = ~shapely.is_missing(shapes)
    invalid = given & ~shapely.is_valid(shapes)
    mended = shapes.copy()
    # Where parts overlap, the method `structure` unites them, while the default would make a hole there.
    mended[invalid] = shapely.make_valid(shapes[invalid], method="structure", keep_collapsed=False)
    for row in np.flatnonzero(shapely.get_type_id(mended) == shapely.GeometryType.GEOMETRYCOLLECTION):
        parts = shapely.get_parts(mended[row])
        mended[row] = shapely.union_all(parts[shapely.area(parts) > 0])
    kept, doubts = shapely.area(mended) > 0, list(table.warnings)
    if not kept.any():
        raise _no_polygons(table, shapes[given], flag)
    if not kept.all():
        doubts.append(
            f"{table.name}: {np.count_nonzero(~kept):,} of its {len(table):,} rows, such as row "
            f"{table.rows[kept.argmin()]}, are lines, points or damaged, and were left out of {flag}."
        )
    system = _system(features.crs, crs, mended[kept])
    log.info(
        "%s: %s for %s%s.%s",
        *(table.name, f"{np.count_nonzero(kept):,} polygon" + "s" * int(kept.sum() > 1), flag),
        f" ({system.name})" if system else "",
        f" Mended {count:,} that crossed or touched themselves." if (count := np.count_nonzero(invalid & kept)) else "",
    )
    return Polygons(table.take(np.flatnonzero(kept)), mended[kept], system, tuple(doubts), features.files)


def polygon_names(table: Table, wanted: str | None, flag: str) -> tuple[Array, list[str]]:
    """Return each polygon's name from the column that is `wanted`, or else the likeliest, and warnings."""
    column, doubts = _name_column(table, flag) if wanted is None else (table.find(wanted, flag), [])
    if column is None:
        log.info("%s has no column of names, so its polygons are called by their rows.", table.name)
        return ids.id_array(table.rows), doubts
    table.require_saved(column)
    labels = table.ids(column)
    if (empty := labels == "").any():
        raise table.fault(int(empty.argmax()), column, f"is no name; fill it in, or give {flag} another column")
    log.info("%s: names from %s.", table.name, table.titles([column]) if table.header[column] else "the index")
    return labels, doubts


def _name_column(table: Table, flag: str) -> tuple[int | None, list[str]]:
    """Of the columns that are mostly filled, take the best `_name_rank`, and then the one with most values."""
    ranks = {at: rank for at in range(len(table.header)) if (rank := _name_rank(table, at)) is not None}
    counts = {at: table.count_distinct(at, empty=False) for at in ranks}
    filled = [at for at in ranks if 2 * np.count_nonzero(table.ids(at) != "") > len(table)]
    useful = [at for at in filled if counts[at] > 1 or ranks[at] == 0] or filled
    if not useful:
        return None, []
    best = min(useful, key=lambda at: (ranks[at], -counts[at]))
    finer = [at for at in useful if counts[at] > counts[best] and ranks[at] < 4]
    if not finer:
        return best, []
    return best, [
        f"{table.name}: its {len(table):,} polygons were named by {table.titles([best])}, which makes "
        f"{counts[best]:,} districts of them. If {table.titles(finer[:1])} or another column is meant, give {flag}."
    ]


def _name_rank(table: Table, column: int) -> int | None:
    key = names.key(table.header[column])
    if key in ("district", "name"):
        return 0
    if table.holds_text(column):
        return 1 if _NAME.search(key) else 2
    if key in ("", "fid", "ogc_fid", "objectid", "index"):  # made by the software, not by the author
        return 4
    return 3 if names.is_label(table.header[column]) else None


def _open(source: Any, flag: str) -> Features:
    if hasattr(source, "to_frame") and not hasattr(source, "columns"):  # a GeoSeries
        source = source.to_frame()
    listed = list(source) if isinstance(source, list | tuple | np.ndarray) else [source]
    if listed and all(isinstance(item, shapely.Geometry) for item in listed):
        table = Table(f"The geometry of {flag}", [], [], np.arange(len(listed)))
        return Features(table, pa.chunked_array([pa.array(shapely.to_wkb(listed), pa.large_binary())]))
    if not (vector.is_frame(source) or isinstance(source, str) or hasattr(source, "__fspath__")):
        raise InputError(f"{flag} needs polygons: a file, a GeoDataFrame or Shapely geometries.")
    if format_of(source) in ("npy", "raster"):
        raise InputError(f"{source} is a grid of numbers, but {flag} needs polygons; convert it in a GIS.")
    return read_features(source, None, None, kind="districts" if flag == "--districts" else "polygons")


def _shapes(features: Features, flag: str, skip_unplaced: bool) -> tuple[Table, Array]:
    """Return the table without a column of WKT, and each row's shape; None where it has none and is skipped."""
    table, parse = features.table, shapely.from_wkb
    if features.wkb is not None:
        encoded = features.wkb.to_numpy()
    elif (column := shape_column(table)) is not None:
        parse, encoded = shapely.from_wkt, table.ids(column)
        table = table.only([at for at in range(len(table.header)) if at != column])
    else:
        raise InputError(f"{table.name} has no shapes, but {flag} needs polygons; give a GIS file, or a column of WKT.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about coordinates that are not numbers, which count as damaged
        try:
            shapes = shapely.force_2d(parse(encoded, on_invalid="fix"))
        except (shapely.errors.ShapelyError, NotImplementedError) as error:
            raise InputError(
                f"{table.name} has shapes that cannot be used ({error}); save them as plain polygons."
            ) from error
    # GDAL gives a geometry that it cannot parse as none, so a missing one may be a flood that was lost.
    damaged = shapely.is_missing(shapes) | shapely.is_empty(shapes)
    xy, row = shapely.get_coordinates(shapes, return_index=True)
    damaged[row[~(np.abs(xy) < _LARGEST).all(axis=1)]] = True
    if damaged.all() or (damaged.any() and not skip_unplaced):
        others = ", or leave such rows out with --skip-unplaced" * (not damaged.all())
        raise InputError(
            f"{table.name}, row {table.rows[damaged.argmax()]}: the geometry is missing or damaged, as it is in "
            f"{np.count_nonzero(damaged):,} of its {len(table):,} rows in all. Mend it{others}."
        )
    shapes[damaged] = None
    return table, shapes


def _no_polygons(table: Table, shapes: Array, flag: str) -> InputError:
    found = ("points", "lines", "polygons without an area")[shapely.get_dimensions(shapes).max()]
    remedy = "check that this is the right file, or widen them into polygons with a buffer in a GIS"
    return InputError(f"{table.name} has only {found}, but {flag} needs polygons; {remedy}.")


def _system(own: CRS | None, given: CRS | None, shapes: Array) -> CRS | None:
    """Return the file's system, unless it claims degrees for what are none, as GeoJSON does that names no system."""
    in_degrees = bool((np.abs(shapely.total_bounds(shapes)) <= (361, 91, 361, 91)).all())
    if own is not None and (in_degrees or not own.is_geographic):
        return own
    return given if given is None or in_degrees or not given.is_geographic else None
