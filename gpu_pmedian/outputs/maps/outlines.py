"""Districts, areas and barriers, cut to the map and simplified for drawing."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import shapely

from gpu_pmedian.base.arrays import Array, Bools, Floats, Ints
from gpu_pmedian.base.model import Area, Districts, ProblemData

if TYPE_CHECKING:
    from pyproj import CRS

MOST_VERTICES = 100_000
"""The polygons of one file are simplified to about this many vertices, which add a megabyte to the report."""

_FINEST = 1 / 20_000
"""Detail below this share of the map's side is always dropped. The report must be zoomed 20 times to miss it."""

_FULL_LINES = 12
"""Lines longer in all than this many of the map's sides are drawn thinner, or a ragged coast would hide the people."""

_CLEARANCE = 0.025
"""A district's name keeps this share of the map's side away from a site, whose marker would cover it."""

NAMED_DISTRICTS = 40
"""Up to this many districts carry their names on the map. More names would hide it."""


@dataclass(frozen=True)
class Style:
    """How one kind of polygon is drawn."""

    label: str
    colour: str
    opacity: float  # of the filling
    dashed: bool = False
    hatched: bool = False


STYLES = {
    "sites_in": Style("New sites must lie here", "#1b7a43", 0.07, dashed=True),
    "sites_not_in": Style("No new site here", "#a3281b", 0.05, hatched=True),
    "barriers": Style("Barrier", "#0a7ea4", 0.4),
    "districts": Style("District", "#7a4a12", 0.0),
}
"""By the fields of `Areas`, and then the districts, in the order in which they are drawn."""


@dataclass(frozen=True)
class Outline:
    """The rings of one kind of polygon. Holes run the other way round."""

    style: Style
    xy: Floats
    first: Bools  # [vertices] begins a ring
    width: float  # of its line, as a share of the full width


@dataclass(frozen=True)
class Outlines:
    """All that a map shows of districts and areas."""

    drawn: list[Outline]
    names: dict[str, Floats]  # where a district's name stands


def outlines(data: ProblemData, crs: CRS | None, box: Floats, sites: Floats) -> Outlines:
    """Return what lies in or around the `box`, in the map's system."""
    side = float((box[1] - box[0]).max())
    window = box + np.array([[-side], [side]])  # the report's window is wider than the box
    shapes = {
        kind: np.array([shapely.union_all(_cut(area, crs, window))])
        for kind, area in vars(data.areas).items()
        if area is not None
    }
    names = {}
    if data.districts is not None and data.districts.area is not None:
        shapes["districts"] = by_district(data.districts, _cut(data.districts.area, crs, window))
        names = _name_places(data.districts.names, _simplified(shapes["districts"], side), box, sites)
    drawn = [_outline(STYLES[kind], _simplified(own, side), side) for kind, own in shapes.items()]
    return Outlines([outline for outline in drawn if len(outline.xy)], names)


def by_district(districts: Districts, polygons: Array) -> Array:
    """Unite the valid polygons of each district."""
    assert districts.of_polygon is not None
    order, counts = np.argsort(districts.of_polygon), np.bincount(districts.of_polygon)
    return np.array([shapely.union_all(own) for own in np.split(polygons[order], counts.cumsum()[:-1])], object)


def valid(shapes: Array) -> Array:
    """Mend what a change of system has folded. A shape that has no place in the system becomes empty."""
    shapes = np.where(np.isfinite(shapely.bounds(shapes)).all(axis=1), shapes, np.array(shapely.Polygon()))
    broken = ~shapely.is_valid(shapes)
    shapes[broken] = shapely.make_valid(shapes[broken], method="structure", keep_collapsed=False)
    return shapes


def rings_of(shapes: Array) -> tuple[Floats, Bools, Ints]:
    """The polygons' vertices, which of them begin a ring, and whose they are. Holes run the other way round."""
    polygons, shape = shapely.get_parts(shapely.normalize(shapes), return_index=True)
    rings, polygon = shapely.get_rings(polygons, return_index=True)
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    return xy, np.diff(ring, prepend=-1) > 0, shape[polygon[ring]]


def _cut(area: Area, crs: CRS | None, window: Floats) -> Array:
    return valid(area.converted(crs, window))


def _outline(style: Style, shapes: Array, side: float) -> Outline:
    xy, first, _ = rings_of(shapes)
    return Outline(style, xy, first, max(0.35, _FULL_LINES / max(_FULL_LINES, shapely.length(shapes).sum() / side)))


def _simplified(shapes: Array, side: float) -> Array:
    tolerance = _FINEST * side
    while True:
        simple = shapely.simplify(shapes, tolerance, preserve_topology=False)
        if shapely.get_num_coordinates(simple).sum() <= MOST_VERTICES:
            return simple
        tolerance *= 2


def _name_places(names: tuple[str, ...], shapes: Array, box: Floats, sites: Floats) -> dict[str, Floats]:
    """Put each name where its district is widest within the box, away from the sites if there is room."""
    visible = shapely.intersection(valid(shapes), shapely.box(*box.ravel()))
    shown = np.flatnonzero(shapely.area(visible) > 0)
    if len(shown) > NAMED_DISTRICTS:
        return {}
    side, visible = (box[1] - box[0]).max(), shapely.buffer(visible[shown], 0)  # which drops stray lines
    markers = shapely.buffer(shapely.points(sites[np.isfinite(sites).all(axis=1)]), _CLEARANCE * side, quad_segs=2)
    free = shapely.difference(visible, shapely.union_all(markers))
    radii = shapely.maximum_inscribed_circle(np.where(shapely.is_empty(free), visible, free), side / 200)
    middles = shapely.get_coordinates(shapely.get_point(radii, 0))
    return {names[district]: xy for district, xy in zip(shown, middles, strict=True)}
