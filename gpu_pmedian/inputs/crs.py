"""Coordinate systems. Coordinates always come easting or longitude first, whatever a system's own axis order."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_pmedian.base.arrays import Floats
from gpu_pmedian.base.errors import InputError

if TYPE_CHECKING:
    from pyproj import CRS

TOLERATED_DISTORTION = 0.005
"""National grids stay within this, even Norway's single UTM zone, and their lengths are taken as they are."""

_PROBES, _PROBE_METRES = 200, 100.0
_GLOBAL_RADIUS = 6_378_137  # of GRS 80 and WGS 84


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


def is_geodesic(crs: CRS | None, xy: Floats | None = None) -> bool:
    """Whether lengths must be measured on the ellipsoid: in degrees, in Mercator, and where it distorts at `xy`."""
    if crs is None or crs.is_geographic:
        return crs is not None
    operation = (crs.source_crs or crs if crs.is_bound else crs).coordinate_operation
    method = "" if operation is None else operation.method_name.lower()
    if method.startswith(("mercator", "popular visualisation")):
        return True
    return xy is not None and distortion(crs, xy) > TOLERATED_DISTORTION


def distortion(crs: CRS, xy: Floats) -> float:
    """Return the share by which a projection's lengths are off, in the worst direction; 0 where it cannot be told."""
    from pyproj import Geod

    points, step = xy[:: max(1, len(xy) // _PROBES)], _PROBE_METRES / metres_per_unit(crs)
    angles = np.radians(np.arange(0, 180, 22.5))
    ends = points[:, None] + step * np.column_stack([np.cos(angles), np.sin(angles)])
    try:
        degrees = transform(np.concatenate([points, ends.reshape(-1, 2)]), crs, lonlat())
    except InputError:
        return 0.0
    starts = np.repeat(degrees[: len(points)], len(angles), axis=0)
    metres = Geod(ellps="WGS84").inv(*starts.T, *degrees[len(points) :].T)[2].reshape(len(points), -1)
    off = np.abs(metres / _PROBE_METRES - 1).max(axis=1)
    if not len(off) or 2 * np.count_nonzero(np.isfinite(off)) <= len(off):
        return 0.0
    return float(np.quantile(off[np.isfinite(off)], 0.98))  # a probe may straddle the areas of two datum shifts


def datum_warning(name: str, xy: Floats, source: CRS | None, target: CRS | None) -> list[str]:
    """Warn if no shift between the two datums is known at these points. PROJ then silently applies none."""
    if source is None or target is None or not len(xy) or source.datum == target.datum:
        return []
    radii = [each.ellipsoid.semi_major_metre for each in (source, target) if each.ellipsoid is not None]
    if all(abs(radius - _GLOBAL_RADIUS) < 1 for radius in radii):  # such datums agree within metres
        return []
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        transformer = Transformer.from_crs(source, target, always_xy=True)
        transformer.transform(*xy[len(xy) // 2].tolist())
        several = "unavailable" in transformer.description
        used = (transformer.get_last_used_operation() if several else transformer).description
    except ProjError:
        return []
    if "ballpark" not in used.lower():
        return []
    return [
        f"{name} is in {source.name}, and no datum shift to {target.name} is known there, so its positions may be "
        "off by hundreds of metres (a ballpark conversion). Save the files in one system."
    ]


def metres_per_unit(crs: CRS | None) -> float:
    """The length of a unit of a projected system, or of a degree along a meridian; 1 if the system is unknown."""
    if crs is None:
        return 1.0
    return 111_195.0 if crs.is_geographic else float(crs.axis_info[0].unit_conversion_factor)
