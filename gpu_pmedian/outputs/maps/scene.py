"""What the map and the report both draw, worked out once, in one flat system."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import shapely

from gpu_pmedian.base.arrays import Array, Bools, Floats, Ints
from gpu_pmedian.base.model import Outcome, ProblemData
from gpu_pmedian.goals.catalogue import goal_behind
from gpu_pmedian.outputs.maps.catchments import catchments
from gpu_pmedian.outputs.maps.outlines import Outlines, outlines, rings_of
from gpu_pmedian.outputs.maps.plane import Plane, choose_plane, convert
from gpu_pmedian.outputs.maps.strokes import Strokes, thin
from gpu_pmedian.outputs.record.tables import closed, is_existing
from gpu_pmedian.outputs.record.trips import covered

TINTS = ("#cfe3f3", "#fbe6bd", "#d5ecd0", "#ead9ee", "#fad9d2", "#cdeceb", "#eeeec0", "#dcdcf5")
ROAD_COLOURS = ("#6b7178", "#959ba2", "#b9bdc2")  # by tier
PEOPLE_COLOUR, NEW_COLOUR, EXISTING_COLOUR = "#1d3f94", "#d1341f", "#1c2733"
LEFT_OUT_COLOUR, LEEWAY_COLOUR, OTHER_COLOUR = "#e07b00", "#d1341f", "#1b8a4b"
FIRST_STEPS = 20  # of a build order are numbered even where the sites are too many for numbers
ROAD_VERTICES, LEEWAY_PLACES = 300_000, 20_000


@dataclass(frozen=True)
class LeewayPlaces:
    """Where new sites could stand instead, thinned for drawing."""

    xy: Floats
    site: Ints
    price: Floats


@dataclass(frozen=True)
class Scene:
    """Coordinates are in `plane`, and NaN where unknown."""

    plane: Plane
    box: Floats  # [low, high] x [x, y]: all demand, sites and catchments, and a margin
    demand: Floats  # [demand, 2]
    weights: Floats
    sites: Floats  # [sites, 2]
    existing: Bools  # [sites]
    closed: Floats  # [closed sites, 2]
    catchments: Array  # [sites] MultiPolygon or None
    tint: Ints  # [sites] position in `TINTS`; neighbours differ
    roads: Strokes | None
    left_out: Bools  # [demand] under coverage, the points with a weight that get less than half cover
    left_out_name: str
    leeway: LeewayPlaces
    outlines: Outlines

    def rings(self) -> tuple[Floats, Bools, Ints]:
        """The catchments' vertices, which of them begin a ring, and their sites. Holes run the other way round."""
        return rings_of(self.catchments)

    def full_weight(self) -> float:
        """The weight that gets a full-sized dot. Heavier points are too few to set the scale."""
        return float(np.quantile(self.weights[self.weights > 0], 0.995))

    def dot_radius(self) -> float:
        """The radius of a full-sized dot, as a share of the box's longer side, such that crowds stay readable."""
        known = np.isfinite(self.demand).all(axis=1)
        if not known.any():
            return 0.0
        cells = (self.demand[known] - self.box[0]) / (self.box[1] - self.box[0]).max() * 50
        ink = np.bincount((cells.astype(int) @ [1, 51]), np.minimum(self.weights[known] / self.full_weight(), 1))
        crowd = np.quantile(ink[ink > 0], 0.95) if ink.any() else 1.0
        return float(np.clip(np.sqrt(0.4 / 50**2 / np.pi / crowd), 0.0004, 0.006))  # dots cover 40% of a crowded cell


def make_scene(outcome: Outcome) -> Scene:
    """Needs a place for at least one demand point or site."""
    data, best = outcome.data, outcome.best
    demand = np.full((len(data.weights), 2), np.nan) if data.demand.xy is None else data.demand.xy
    sites = np.full((len(best.sites), 2), np.nan) if data.candidates.xy is None else data.candidates.xy[best.sites]
    plane = choose_plane(data, np.r_[demand, sites])
    demand, sites = convert(demand, data.crs, plane.crs), convert(sites, data.crs, plane.crs)
    shapes, neighbours = catchments(demand, best.slot, len(sites))
    part, within = covered(outcome, best), goal_behind(outcome).within
    gone = np.empty((0, 2))
    if data.candidates.xy is not None and len(closed(outcome)):
        gone = convert(data.candidates.xy[closed(outcome)], data.crs, plane.crs)
    box = _box(np.r_[demand, sites, gone, shapely.bounds(shapes).reshape(-1, 2)])
    return Scene(
        plane=plane,
        box=box,
        demand=demand,
        weights=data.weights,
        sites=sites,
        existing=is_existing(outcome),
        closed=gone,
        catchments=shapes,
        tint=_tints(len(sites), neighbours),
        roads=_roads(data, plane, box),
        left_out=np.zeros(len(demand), bool) if part is None else (part < 0.5) & (data.weights > 0),
        left_out_name="Less than half covered" if within and within[0] < within[1] else "Not covered",
        leeway=_leeway(outcome, plane),
        outlines=outlines(data, plane.crs, box, sites),
    )


def _leeway(outcome: Outcome, plane: Plane) -> LeewayPlaces:
    """Too many places are thinned to each site's cheapest in the cells of a grid, which keeps their extent."""
    data, leeway = outcome.data, outcome.leeway
    if leeway is None or data.candidates.xy is None:
        return LeewayPlaces(np.empty((0, 2)), np.empty(0, int), np.empty(0))
    xy = convert(data.candidates.xy[leeway.candidate], data.crs, plane.crs)
    rows = np.flatnonzero(np.isfinite(xy).all(axis=1))
    cells = 4096
    while len(rows) > LEEWAY_PLACES and cells:
        column, row = ((xy[rows] - xy[rows].min(axis=0)) / (np.ptp(xy[rows], axis=0).max() or 1) * cells).astype(int).T
        key = (leeway.slot[rows].astype(np.int64) * (cells + 1) + row) * (cells + 1) + column
        rows, cells = np.sort(rows[np.unique(key, return_index=True)[1]]), cells // 2
    return LeewayPlaces(xy[rows], leeway.slot[rows], leeway.price[rows])


def _box(xy: Floats) -> Floats:
    """Never so narrow that the title would not fit above it."""
    low, high = np.nanmin(xy, axis=0), np.nanmax(xy, axis=0)
    longer = float((high - low).max()) or 1.0
    half = np.maximum(high - low, np.array([0.7, 0.45]) * longer) / 2 + 0.03 * longer
    return np.array([(low + high) / 2 - half, (low + high) / 2 + half])


def _roads(data: ProblemData, plane: Plane, box: Floats) -> Strokes | None:
    if data.roads is None:
        return None
    roads = replace(data.roads, xy=convert(data.roads.xy, data.roads.crs, plane.crs))
    margin = (box[1] - box[0]).max() / 2  # the report's window is wider than the box
    return thin(roads, box + np.array([[-margin], [margin]]), ROAD_VERTICES)


def _tints(count: int, pairs: Ints) -> Ints:
    """Colour the sites with most neighbours first, each with the tint that is rarest around it, then overall."""
    neighbours = defaultdict(list)
    for one, other in pairs.tolist():
        neighbours[one].append(other)
        neighbours[other].append(one)
    tint, used = [-1] * count, [0] * len(TINTS)
    for site in sorted(range(count), key=lambda site: -len(neighbours[site])):
        around = [tint[other] for other in neighbours[site]]
        tint[site] = min((around.count(choice), used[choice], choice) for choice in range(len(TINTS)))[-1]
        used[tint[site]] += 1
    return np.array(tint)
