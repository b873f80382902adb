"""Coordinate systems. Coordinates always come easting or longitude first, whatever a system's own axis order."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_pmedian.base.arrays import Floats
from gpu_pmedian.base.errors import InputError

if TYPE_CHECKING:
    from pyproj import CRS


def parse_crs(value: Any) -> CRS | None:
    """Return the horizontal system named by a code, WKT, PROJJSON or a `CRS`; None for none or a placeholder."""
    if value is None:
        return None
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        crs = CRS.from_user_input(value.strip() if isinstance(value, str) else value)
    except CRSError as error:
        raise InputError(
            f"{str(value)[:80]!r} is not a known coordinate system; give --crs a code such as EPSG:25833."
        ) from error
    if crs.is_engineering or crs.name.lower().startswith("undefined"):  # how a GeoPackage says "none"
        return None
    if not (crs.is_geographic or crs.is_projected):
        raise InputError(f"{crs.name} is not a system for maps; use longitude and latitude or a projected system.")
    return crs.to_2d() if len(crs.axis_info) > 2 else crs


def lonlat() -> CRS:
    """Longitude and latitude on WGS 84."""
    from pyproj import CRS

    return CRS.from_epsg(4326)


def transform(xy: Floats, source: CRS | None, target: CRS | None) -> Floats:
    """Return the points in `target`, infinite where they have no place in it; unchanged if a system is unknown."""
    if source is None or target is None or source.equals(target, ignore_axis_order=True):
        return xy
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        transformer = Transformer.from_crs(source, target, always_xy=True)
    except ProjError as error:
        raise InputError(
            f"Coordinates cannot be converted from {source.name} to {target.name}; save the files in one system."
        ) from error
    x, y = xy.T.tolist() if len(xy) == 1 else xy.T  # pyproj takes an array of one for a scalar, and NumPy objects
    return np.column_stack(transformer.transform(x, y))


def fits_degrees(xy: Floats) -> bool:
    """Whether all points could be longitude and latitude."""
    return bool((np.abs(xy) <= (180, 90)).all())


def is_geodesic(crs: CRS | None) -> bool:
    """Whether lengths must be measured on the ellipsoid: in degrees, and in Mercator, whose metres are stretched."""
    if crs is None or crs.is_geographic:
        return crs is not None
    operation = (crs.source_crs or crs if crs.is_bound else crs).coordinate_operation
    method = "" if operation is None else operation.method_name.lower()
    return method.startswith(("mercator", "popular visualisation"))


def metres_per_unit(crs: CRS | None) -> float:
    """The length of a unit of a projected system, or of a degree along a meridian; 1 if the system is unknown."""
    if crs is None:
        return 1.0
    return 111_195.0 if crs.is_geographic else float(crs.axis_info[0].unit_conversion_factor)
