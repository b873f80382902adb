"""One point for each row of a table, from its shapes or its columns."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from gpu_pmedian.base.arrays import Array, Bools, Floats
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs.crs import fits_degrees, lonlat
from gpu_pmedian.inputs.places.grids import find_cells
from gpu_pmedian.inputs.tables.columns import coordinate_columns, shape_column
from gpu_pmedian.inputs.tables.sources import Features
from gpu_pmedian.inputs.tables.table import SAMPLE, Table

if TYPE_CHECKING:
    from pyproj import CRS

_LARGEST = 1e12  # beyond any map, and small enough to square


@dataclass(frozen=True)
class Coordinates:
    """Where the rows are, and how that was read."""

    xy: Floats  # NaN in rows that are to be left out
    crs: CRS | None
    columns: tuple[int, ...]
    described: str
    cells: int | None = None  # the column of grid cells that gave them, which is also the ids
    span: float = 0.0  # as in `Points`


def read_coordinates(
    features: Features, crs: CRS | None, from_ids: bool = False, skip_unplaced: bool = False
) -> Coordinates | None:
    """Return a point for every row, or None if the table has none. `crs` is for a file that carries none.

    With `from_ids`, the ids of a statistical grid serve where there are no coordinates. Rows without a usable
    position are refused or, with `skip_unplaced`, have NaN.
    """
    table = features.table
    if features.wkb is not None and features.wkb.null_count < len(table):
        xy, span = _points_in(features.wkb.to_numpy(), table, text=False)
        found = Coordinates(xy, features.crs or crs, (), "positions from the geometry", span=span)
        if crs is not None and found.crs is not None and found.crs.is_geographic and not _near_degrees(xy):
            found = replace(found, crs=crs)  # GeoJSON that is silent about its system claims degrees
    elif pair := coordinate_columns(table, prefer_degrees=crs is None or crs.is_geographic):
        found = _from_columns(table, *pair, crs)
        found = _with_grid_system(found, table) if found.crs is None and from_ids else found
    elif (column := shape_column(table)) is not None:
        xy, span = _points_in(table.ids(column), table, text=True)
        found = Coordinates(xy, crs, (column,), f"positions from {table.header[column]!r}", span=span)
    elif from_ids and (cells := find_cells(table, crs)) is not None:
        described = f"positions from {table.header[cells.column]!r}, as the centres of {cells.described}"
        found = Coordinates(cells.xy, cells.crs, (), described, cells.column)
    else:
        return None
    return _without_unusable(found, table, skip_unplaced)


def _without_unusable(found: Coordinates, table: Table, skip: bool) -> Coordinates:
    x, y = found.xy.T
    missing = ~((np.abs(x) < _LARGEST) & (np.abs(y) < _LARGEST))
    in_degrees = found.crs is not None and found.crs.is_geographic
    impossible = ~missing & in_degrees & ((x < -180) | (x > 360) | (np.abs(y) > 90))  # some count longitude up to 360
    if 2 * np.count_nonzero(impossible) > np.count_nonzero(~missing):  # then the fault is the file's, not some rows'
        raise InputError(f"{_impossible(found, table, int(impossible.argmax()))}.")
    unusable = missing | impossible
    if skip:
        unusable |= _at_unset_origin(found.xy, unusable, in_degrees)
    if not unusable.any():
        return found
    if skip and not unusable.all():
        return replace(found, xy=np.where(unusable[:, None], np.nan, found.xy))
    first = int(unusable.argmax())
    fault = _impossible(found, table, first) if impossible[first] else _missing(found, table, first)
    if unusable.all():
        raise InputError(f"{fault}. None of its {len(table):,} rows has a usable position.")
    raise InputError(
        f"{fault}. There is no usable position in {np.count_nonzero(unusable):,} of its {len(table):,} rows; "
        "mend them, or leave them out with --skip-unplaced."
    )


def _at_unset_origin(xy: Floats, unusable: Bools, in_degrees: bool) -> Bools:
    """Databases write 0, 0 for no position. On a plane it is also a place, unless the other rows lie far from it."""
    zero = (xy[:, 0] == 0) & (xy[:, 1] == 0)
    others = xy[~zero & ~unusable]
    if in_degrees or not zero.any():
        return zero
    return zero & (len(others) > 1 and np.hypot(*others.T).min() > np.hypot(*np.ptp(others, axis=0)))


def _missing(found: Coordinates, table: Table, position: int) -> str:
    if found.cells is not None:
        return str(table.fault(position, found.cells, "is no grid cell as the others are")).removesuffix(".")
    if len(found.columns) == 2:
        column = found.columns[int(abs(found.xy[position, 0]) < _LARGEST)]
        return str(table.fault(position, column, "is not a coordinate")).removesuffix(".")
    return f"{table.name}, row {table.rows[position]}: the geometry is missing or damaged"


def _impossible(found: Coordinates, table: Table, position: int) -> str:
    x, y = found.xy[position]
    remedy = (
        "they seem to be swapped, so exchange them"
        if fits_degrees(found.xy[position, ::-1])
        else "correct them or, if they are projected, name their system with --crs"
    )
    return (
        f"{table.name}, row {table.rows[position]}: longitude {x:.10g} and latitude {y:.10g} are impossible; {remedy}"
    )


def _with_grid_system(found: Coordinates, table: Table) -> Coordinates:
    """Coordinates that lie in the squares that the ids name are in their system."""
    first = np.arange(min(len(table), SAMPLE))
    try:
        cells = find_cells(table.take(first), None)
    except InputError:
        return found
    if cells is None or cells.size is None or (np.abs(found.xy[first] - cells.xy) > cells.size[:, None]).any():
        return found
    return replace(found, crs=cells.crs)


def _near_degrees(xy: Floats) -> bool:
    sizes = np.abs(xy).max(axis=1)
    return bool(2 * np.count_nonzero(sizes > 360) <= np.count_nonzero(sizes > 0))


def _from_columns(table: Table, x: int, y: int, named_degrees: bool, crs: CRS | None) -> Coordinates:
    small = named_degrees if crs is None else crs.is_geographic
    xy = np.column_stack([table.numbers_among_text(x, small), table.numbers_among_text(y, small)])
    if named_degrees and (crs is None or (not crs.is_geographic and _near_degrees(xy))):
        crs = lonlat()  # the names carry the system; --crs is meant for another file
    return Coordinates(xy, crs, (x, y), f"positions from {table.header[x]!r} and {table.header[y]!r}")


def _points_in(encoded: Array, table: Table, text: bool) -> tuple[Floats, float]:
    """Return each point, each polygon's centroid if that lies inside it, and else some point that does.

    A shape that is missing or damaged gives NaN. The second value is `Points.span`.
    """
    import shapely

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about coordinates that are not numbers, which count as damaged
        try:
            shapes = (shapely.from_wkt if text else shapely.from_wkb)(encoded, on_invalid="ignore")
            usable = ~shapely.is_missing(shapes) & (np.abs(shapely.bounds(shapes)) < _LARGEST).all(axis=1)
            shapes[~usable] = shapely.points(0, 0)
            dimensions = shapely.get_dimensions(shapes)
            if (dimensions == 1).any():
                raise InputError(
                    f"{table.name}, row {table.rows[(dimensions == 1).argmax()]} is a line; places must be points "
                    "or polygons, so check that this is the right file and layer."
                )
            others = np.flatnonzero(shapely.get_type_id(shapes) != shapely.GeometryType.POINT)
            points = shapely.centroid(shapes[others])
            outside = ~shapely.intersects_xy(shapes[others], shapely.get_coordinates(points))
            points[outside] = shapely.point_on_surface(shapes[others][outside])
        except (shapely.errors.ShapelyError, NotImplementedError, TypeError) as error:
            raise InputError(f"{table.name} has shapes that cannot be used ({error}); save them as points.") from error
    west, south, east, north = shapely.bounds(shapes[dimensions == 2]).T
    span = float(np.median(np.hypot(east - west, north - south))) if 2 * len(west) > len(shapes) else 0.0
    shapes[others] = points
    return np.where(usable[:, None], shapely.get_coordinates(shapes), np.nan), span
