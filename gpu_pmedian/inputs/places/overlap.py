"""Catch swapped coordinates and mismatched systems, which would otherwise send everybody to one far corner."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from gpu_pmedian.base.arrays import Floats
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs.crs import datum_warning, fits_degrees, lonlat, metres_per_unit, transform
from gpu_pmedian.inputs.places.points import Points

if TYPE_CHECKING:
    from pyproj import CRS

log = logging.getLogger("gpu_pmedian")

_LARGE_SHARE = 0.1
"""A polygon that spans this share of the demand's extent is an area in which to look, and no plot."""

_NEAR_METRES = 20_000.0
"""Places this close to an area belong to it, however small it is."""

_FAR_METRES = 200_000.0
_AREA_MARGIN_DEGREES = 25.0  # Norway is mapped in one UTM zone, up to 14 degrees outside it


@dataclass(frozen=True)
class _Area:
    """The box around some points."""

    low: Floats
    high: Floats
    crs: CRS | None

    @property
    def span(self) -> float:
        return float(np.hypot(*(self.high - self.low)))

    def at_least(self, spans: float, metres: float) -> float:
        """Return the larger of two distances in the area's unit; metres count only in a known system."""
        return max(spans * self.span, 0.0 if self.crs is None else metres / metres_per_unit(self.crs))

    def distance(self, xy: Floats) -> Floats:
        """Return how far outside each point lies; infinite for one that has no place in the system."""
        with np.errstate(invalid="ignore"):
            outside = np.maximum(np.abs(xy - (self.low + self.high) / 2) - (self.high - self.low) / 2, 0)
            if self.crs is not None and self.crs.is_geographic:
                turn = (xy[:, 0] - self.low[0]) % 360
                outside[:, 0] = np.minimum(np.maximum(turn - (self.high[0] - self.low[0]), 0), 360 - turn)
        return np.nan_to_num(np.hypot(*outside.T), nan=np.inf, posinf=np.inf)


def align(points: Points, crs: CRS | None, reference: Floats, reference_name: str) -> tuple[Floats, list[str]]:
    """Return the points in `crs`, and warnings, having checked that they lie where the reference points do.

    Points without a system are taken to be in `crs`.
    """
    xy, warnings = _place(points, crs, reference, reference_name)
    return xy, [*datum_warning(points.name, points.xy, points.crs, crs), *warnings]


def _place(points: Points, crs: CRS | None, reference: Floats, reference_name: str) -> tuple[Floats, list[str]]:
    xy = transform(points.xy, points.crs, crs)
    x, y = reference.T
    area = _Area(np.array([np.nanmin(x), np.nanmin(y)]), np.array([np.nanmax(x), np.nanmax(y)]), crs)
    distance = area.distance(xy)
    away = np.flatnonzero(distance > area.at_least(1, _NEAR_METRES))
    if not len(away) or (crs is None and area.span == 0):
        return xy, []
    mostly = 2 * len(away) > len(xy)
    swapped = area.distance(transform(points.xy[away, ::-1], points.crs, crs)) <= area.at_least(0.1, _NEAR_METRES / 4)
    if swapped.any() and (not mostly or 4 * swapped.sum() >= len(away) or crs is not None):
        raise _swapped(points, int(away[swapped.argmax()]), int(swapped.sum()), reference_name)
    if not np.isfinite(xy).all():
        raise _mismatched(points, int(distance.argmax()), area, reference_name)
    spread = 0.0 if points.crs is None else float(np.hypot(*np.ptp(xy, axis=0)))  # depots far around one town
    far = distance > (100 * area.span if crs is None else max(spread, area.at_least(3, _FAR_METRES)))
    if 2 * np.count_nonzero(far) > len(xy):
        raise _mismatched(points, int(distance.argmax()), area, reference_name)
    farthest = int(distance.argmax())
    how_far = "" if crs is None else f", about {distance[farthest] * metres_per_unit(crs) / 1000:,.0f} km away"
    return xy, [
        f"{points.name} has {len(away):,} of its {len(xy):,} places far outside the area of {reference_name}, such as "
        f"{_describe(points, farthest)}{how_far}. Check their coordinates and their system."
    ]


def check_not_areas(candidates: Points, people: Points) -> list[str]:
    """Refuse one large polygon as the candidates, and warn of several: each would stand for a single place."""
    if not candidates.span:
        return []
    width = candidates.span * metres_per_unit(candidates.crs or people.crs)
    extent = np.hypot(*np.ptp(people.xy, axis=0)) * metres_per_unit(people.crs or candidates.crs)
    if not width > _LARGE_SHARE * extent > 0:
        return []
    remedy = "To let sites stand anywhere inside, give the file to --sites-in instead of --candidates."
    if len(candidates.ids) == 1:
        raise InputError(f"{candidates.name} is one large polygon, which would be a single candidate. {remedy}")
    fault = f"{candidates.name} has {len(candidates.ids):,} large polygons, and each is one candidate, at its middle."
    log.info("%s %s", fault, remedy)  # a refusal of too large a p would show no warning
    return [f"{fault} {remedy}"]


def check_alone(points: Points) -> Points:
    """Check what one file can tell by itself: single rows that are swapped, and a system that cannot be its own."""
    crs = points.crs
    if crs is None:
        return points
    if crs.is_geographic:
        return _check_strays(points)
    if (
        fits_degrees(points.xy)
        and (points.xy % 1).any()
        and np.ptp(points.xy, axis=0).max() < np.abs(points.xy).max() / 2
    ):
        return _warned(
            points,
            f"{points.name} is said to be in {crs.name}, but {_describe(points, 0)} looks like degrees. "
            "If so, call the columns lon and lat, or give --crs EPSG:4326.",
        )
    if crs.area_of_use is None:
        return points
    west, south, east, north = crs.area_of_use.bounds
    area = _Area(np.array([west, south]), np.array([east + 360 * (east < west), north]), lonlat())
    middle = np.median(points.xy[:: max(1, len(points.xy) // 1000)], axis=0, keepdims=True)
    if area.distance(transform(middle, crs, lonlat()))[0] <= _AREA_MARGIN_DEGREES:
        return points
    warning = (
        f"{points.name} lies far outside the area that {crs.name} is made for. "
        "Check the system, and whether x and y are swapped."
    )
    return _warned(points, warning)


def _warned(points: Points, warning: str) -> Points:
    return replace(points, warnings=(*points.warnings, warning))


def _check_strays(points: Points) -> Points:
    sample = points.xy[:: max(1, len(points.xy) // 10_000)]
    low, high = np.quantile(sample, 0.2, axis=0, method="higher"), np.quantile(sample, 0.8, axis=0, method="lower")
    bulk = _Area(np.minimum(low, high), np.maximum(low, high), points.crs)
    strays = np.flatnonzero(bulk.distance(points.xy) > bulk.at_least(10, _FAR_METRES))
    swapped = bulk.distance(points.xy[strays, ::-1]) <= bulk.at_least(2, _NEAR_METRES)
    if swapped.any():
        raise _swapped(points, int(strays[swapped.argmax()]), int(swapped.sum()), "the other rows")
    unset = strays[~points.xy[strays].any(axis=1)]
    if len(unset):
        return _warned(
            points,
            f"{points.name}: {_describe(points, int(unset[0]))} seems to have no real position "
            f"({len(unset):,} in all). Correct or remove such rows.",
        )
    return points


def _describe(points: Points, position: int) -> str:
    x, y = points.xy[position]
    return f"{points.ids[position]!r} at ({x:.10g}, {y:.10g})"


def _swapped(points: Points, position: int, count: int, reference_name: str) -> InputError:
    axes = "longitude and latitude" if fits_degrees(points.xy[position, ::-1]) else "x and y"
    return InputError(
        f"{points.name}: {axes} seem to be swapped in {count:,} of {len(points.xy):,} places. "
        f"{_describe(points, position)} is far from {reference_name}, but fits the other way round; exchange them."
    )


def _mismatched(points: Points, position: int, area: _Area, reference_name: str) -> InputError:
    if points.crs is None:
        taken = "" if area.crs is None else f" and was taken to be in {area.crs.name}"
        remedy = f"It carries no coordinate system{taken}; name its own with --crs, or use columns lon and lat"
    elif area.crs is None:
        remedy = f"It is in {points.crs.name}, and the other has no coordinate system; name that with --crs"
    else:
        remedy = f"It was read as {points.crs.name}; check that system (--crs), and that the files belong together"
    (west, south), (east, north) = area.low, area.high
    return InputError(
        f"{points.name} does not overlap {reference_name}: {_describe(points, position)} is far from "
        f"({west:.8g}, {south:.8g}) to ({east:.8g}, {north:.8g}). {remedy}."
    )
