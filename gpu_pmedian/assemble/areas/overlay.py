"""Polygons laid over a problem's places: which polygon holds a place, and which is nearest."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import shapely

from gpu_pmedian.assemble.areas.nearest import plane_of
from gpu_pmedian.base.arrays import Array, Bools, Floats, Ints
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs.crs import datum_warning, metres_per_unit, transform
from gpu_pmedian.inputs.places.polygons import Polygons

if TYPE_CHECKING:
    from pyproj import CRS

EDGE_METRES = 1e-5
"""A place this near an edge is on it. Converting a road node to metres and back moves it by a tenth as much."""

_NEAR_METRES = 20_000.0
"""Polygons this near the places belong with them, however small their area is. Further off, a system is wrong."""

_BATCH = 1 << 16
"""Places are tested this many at a time, which bounds the memory of their Shapely points."""

_PIECES_ACROSS = 200
"""Before a change of system, edges are cut so that this many span the polygons. Long ones then bend as they should."""


@dataclass(frozen=True, eq=False)
class Overlay:
    """See `base.model.Area`. Places are converted to the polygons' system, in which the edges are straight."""

    name: str
    shapes: Array
    own_crs: CRS | None
    crs: CRS | None  # of the places

    @classmethod
    def of(cls, polygons: Polygons, crs: CRS | None, places: Floats, warnings: list[str]) -> Overlay:
        """Lay polygons over places in `crs`, having checked that they belong together."""
        overlay = cls(polygons.table.name, polygons.shapes, polygons.crs or crs, crs)
        overlay._check_near(places[:: max(1, len(places) // _BATCH)], assumed=polygons.crs is None)
        middle = shapely.total_bounds(polygons.shapes).reshape(2, 2).mean(axis=0, keepdims=True)
        warnings += [*polygons.warnings, *datum_warning(overlay.name, middle, polygons.crs, crs)]
        return overlay

    def holds(self, xy: Floats) -> Bools:
        inside = np.zeros(len(xy), bool)
        for place, _ in self.pairs(xy):
            inside[place] = True
        return inside

    def pairs(self, xy: Floats) -> Iterator[tuple[Ints, Ints]]:
        """Yield places and the polygons that hold them, some places at a time."""
        (tree, owner), xy = self._parts, self._converted(xy)
        west, south, east, north = shapely.total_bounds(tree.geometries)
        near = np.flatnonzero((xy[:, 0] >= west) & (xy[:, 0] <= east) & (xy[:, 1] >= south) & (xy[:, 1] <= north))
        for start in range(0, len(near), _BATCH):
            some = near[start : start + _BATCH]
            place, part = tree.query(shapely.points(xy[some]))
            inside = shapely.intersects_xy(tree.geometries[part], xy[some[place]])
            yield some[place[inside]], owner[part[inside]]

    def touches(self, xy: Floats, ends: Ints) -> Bools:
        """Mark the straight lines, each between two of the places, that have a point in a polygon."""
        tree, xy, touching = self._parts[0], self._converted(xy), np.zeros(len(ends), bool)
        low, high = shapely.total_bounds(tree.geometries).reshape(2, 2)
        for start in range(0, len(ends), _BATCH):
            first, second = xy[ends[start : start + _BATCH].T]
            near = (np.maximum(first, second) >= low) & (np.minimum(first, second) <= high)
            near = np.flatnonzero((near & np.isfinite(first + second)).all(axis=1))
            lines = shapely.linestrings(np.stack([first[near], second[near]], axis=1))
            line, part = tree.query(lines)
            touching[start + near[line[shapely.intersects(tree.geometries[part], lines[line])]]] = True
        return touching

    def blocks(self, starts: Floats, ends: Floats) -> Bools:
        """Do the same for the lines from each of the `starts` to the place beside it."""
        return self.touches(np.concatenate([starts, ends]), np.arange(2 * len(starts)).reshape(2, -1).T)

    def nearest(self, xy: Floats) -> tuple[Ints, Floats]:
        """Return the polygon whose edge is nearest to each place, the first of equals, and the metres to it."""
        plane = plane_of(xy, self.crs)
        xy, (starts, ends, owner) = transform(xy, self.crs, plane), edges(self.converted(plane))
        if not (np.isfinite(xy).all() and len(owner)):
            raise InputError(f"Some places cannot be set beside {self.name}; check their coordinates and --crs.")
        tree = shapely.STRtree(shapely.linestrings(np.stack([starts, ends], axis=1)))
        (place, edge), apart = tree.query_nearest(shapely.points(xy), return_distance=True)
        found, metres = np.full(len(xy), len(self.shapes)), np.zeros(len(xy))
        np.minimum.at(found, place, owner[edge])
        metres[place] = apart
        return found, metres

    def converted(self, crs: CRS | None, box: Floats | None = None) -> Array:
        shapes = self.shapes
        if box is not None:  # far polygons may have no place in the system, so they are cut off first
            rim = shapely.segmentize(shapely.box(*box.ravel()), np.ptp(box, axis=0).max() / _PIECES_ACROSS)
            xy = transform(shapely.get_coordinates(rim), crs, self.own_crs)
            if np.isfinite(xy).all():
                shapes = shapely.clip_by_rect(shapes, *xy.min(axis=0), *xy.max(axis=0))
        unchanged = self.own_crs is None or crs is None or self.own_crs.equals(crs, ignore_axis_order=True)
        if unchanged or shapely.is_empty(shapes).all():
            return shapes
        across = np.hypot(*np.ptp(shapely.total_bounds(shapes).reshape(2, 2), axis=0))
        pieces = shapely.segmentize(shapes, across / _PIECES_ACROSS)
        return shapely.transform(pieces, lambda xy: transform(xy, self.own_crs, crs))

    def content(self) -> list[object]:
        """Return its name and all that decides which places it holds, for the key of a cache."""
        return [self.name, np.frombuffer(b"".join(shapely.to_wkb(self.shapes)), np.uint8), self.own_crs, self.crs]

    @cached_property
    def _parts(self) -> tuple[shapely.STRtree, Ints]:
        """The single polygons, grown to take in their edges, and the shape that each belongs to."""
        parts, owner = shapely.get_parts(self.shapes, return_index=True)
        margin = EDGE_METRES / metres_per_unit(self.own_crs) if self.own_crs is not None else 0.0
        if margin:
            parts = shapely.buffer(parts, margin, quad_segs=1)
        shapely.prepare(parts)
        return shapely.STRtree(parts), owner

    def _converted(self, xy: Floats) -> Floats:
        xy = transform(xy, self.crs, self.own_crs)
        if self.own_crs is None or not self.own_crs.is_geographic:
            return xy
        west, _, east, _ = shapely.total_bounds(self.shapes)  # one file may count longitude up to 360, and one not
        turns = (xy[:, 0] + 360 <= east).astype(int) * (xy[:, 0] < west) - (xy[:, 0] - 360 >= west) * (xy[:, 0] > east)
        return xy + np.outer(turns, (360, 0))

    def _check_near(self, places: Floats, assumed: bool) -> None:
        xy, box = self._converted(places), shapely.total_bounds(self.shapes).reshape(2, 2)
        xy = xy[np.isfinite(xy).all(axis=1)]
        low, high = xy.min(axis=0, initial=np.inf), xy.max(axis=0, initial=-np.inf)
        least = 0.0 if self.own_crs is None else _NEAR_METRES / metres_per_unit(self.own_crs)
        margin = max(least, np.hypot(*(high - low))) if len(xy) else 0.0

        def overlaps(box: Floats) -> bool:
            return bool(((box[0] <= high + margin) & (box[1] >= low - margin)).all())

        if overlaps(box):
            return
        if overlaps(box[:, ::-1]):
            remedy = "Its x and y seem to be swapped; exchange them"
        elif self.crs is None:
            remedy = "They carry no coordinate system; name theirs with --crs"
        elif assumed:
            remedy = f"It carries no coordinate system and was taken to be in {self.crs.name}; save it with its own"
        else:
            remedy = "Check the systems of both, and that the files belong together"
        (west, south), (east, north) = box
        raise InputError(
            f"{self.name} lies far from the problem's places, from ({west:.8g}, {south:.8g}) to "
            f"({east:.8g}, {north:.8g}). {remedy}."
        )


def edges(shapes: Array) -> tuple[Floats, Floats, Ints]:
    """Return where each edge of these polygons begins and ends, and whose it is. Those at infinity are left out."""
    parts, shape = shapely.get_parts(shapes, return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    finite = np.isfinite(xy).all(axis=1)
    first = np.flatnonzero((ring[:-1] == ring[1:]) & finite[:-1] & finite[1:])
    return xy[first], xy[first + 1], shape[part[ring[first]]]
