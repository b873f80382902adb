"""The metric plane in which roads are joined, snapped to and gridded, and the lengths that go with it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyproj import CRS, Geod

from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.inputs.crs import is_geodesic, lonlat, metres_per_unit, transform

FARTHEST = 1e8
"""Metres. No system puts a place on the earth further from its origin."""

_WIDEST_UTM_DEGREES = 12
_BATCH = 1 << 18
_SAMPLE = 10_000


@dataclass(frozen=True)
class Plane:
    """A system in metres. Without `crs` the coordinates are taken as they are."""

    crs: CRS | None
    geodesic: bool = False  # lengths are measured on the ellipsoid, not in the plane

    def lengths(self, xy: Floats, ends: Ints) -> Floats:
        """Return the metres of each segment."""
        if self.geodesic:
            xy = transform(xy, self.crs, lonlat())
        metres = np.empty(len(ends))
        for start in range(0, len(ends), _BATCH):
            first, second = (xy.take(side, axis=0) for side in ends[start : start + _BATCH].T)
            if self.geodesic:
                metres[start : start + _BATCH] = _geodesic(first, second)
            else:
                metres[start : start + _BATCH] = np.hypot(*(first - second).T)
        return metres


def choose_plane(xy: Floats, crs: CRS | None) -> Plane:
    """Return a projected system itself, in metres, and a local one for longitude/latitude or if it distorts."""
    if crs is None:
        return Plane(None)
    if is_geodesic(crs, xy):
        return Plane(_local_system(transform(_sample(xy), crs, lonlat())), geodesic=True)
    return Plane(crs if metres_per_unit(crs) == 1 else _in_metres(crs))


def _geodesic(first: Floats, second: Floats) -> Floats:
    axes = [*first.T, *second.T]
    # pyproj takes an array of one for a scalar, and NumPy objects.
    return Geod(ellps="WGS84").inv(*(axis.tolist() if len(axis) == 1 else axis for axis in axes))[2]


def _sample(xy: Floats) -> Floats:
    return xy[:: max(1, len(xy) // _SAMPLE)]


def _in_metres(crs: CRS) -> CRS:
    """Return the same projection with its axes in metres."""
    description: dict[str, Any] = crs.to_json_dict()
    projected = description.get("source_crs", description)  # a system with a datum shift wraps the real one
    projected.pop("id", None)
    projected["name"] += " in metres"
    for axis in projected["coordinate_system"]["axis"]:
        axis["unit"] = "metre"
    return CRS.from_json_dict(description)


def _local_system(degrees: Floats) -> CRS:
    """Return the UTM zone of the middle, or a stereographic system for what is too wide for one."""
    degrees = degrees[np.isfinite(degrees).all(axis=1)]
    if not len(degrees):
        return CRS.from_epsg(32631)  # any will do: the caller finds that no point has a place in it
    east = (degrees[:, 0] - degrees[0, 0] + 180) % 360 - 180  # unbroken across the 180th meridian
    longitude = (degrees[0, 0] + (east.min() + east.max()) / 2 + 180) % 360 - 180
    latitude = (degrees[:, 1].min() + degrees[:, 1].max()) / 2
    if np.ptp(east) <= _WIDEST_UTM_DEGREES:
        return CRS.from_epsg((32601 if latitude >= 0 else 32701) + int((longitude + 180) // 6))
    return CRS.from_dict({"proj": "stere", "lon_0": round(longitude), "lat_0": round(latitude), "datum": "WGS84"})
