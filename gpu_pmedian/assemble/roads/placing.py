"""Putting demand points and candidates on the network, and saying when they do not fit it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from gpu_pmedian.assemble.plane import FARTHEST, Plane
from gpu_pmedian.assemble.roads.islands import Kept
from gpu_pmedian.assemble.roads.roads import Roads
from gpu_pmedian.base.arrays import Array, Bools, Floats, Ints
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs.crs import datum_warning, transform
from gpu_pmedian.inputs.ids import listing, percent
from gpu_pmedian.inputs.places.overlap import align
from gpu_pmedian.inputs.places.points import Points
from gpu_pmedian.network import stops
from gpu_pmedian.network.detours import snap_in_sight
from gpu_pmedian.network.snapping import snap_to_nodes, snap_to_roads

if TYPE_CHECKING:
    from gpu_pmedian.assemble.areas.overlay import Overlay

FAR_METRES = 2_000.0
"""A point further than this from its road earns a warning."""

_ELSEWHERE_METRES = 10_000.0
_ELSEWHERE_SHARE = 0.1  # of the roads' extent
_SAME_PLACE_METRES = 1.0
_OUTSIDE_METRES = 500.0
_OUTSIDE_SHARE = 0.2  # of the people


@dataclass(frozen=True)
class Placer:
    """Snaps points to the roads."""

    roads: Roads
    rule: str  # --snap
    box: Floats  # [low and high, 2] of all the file's roads, kept or not
    barriers: Overlay | None = None  # over the roads' plane

    @classmethod
    def of(cls, whole: Roads, rule: str) -> Placer:
        """Return the placer for a whole network."""
        x, y = whole.network.xy.T
        return cls(whole, rule, np.array([[x.min(), y.min()], [x.max(), y.max()]]))

    def in_plane(self, points: Points) -> Floats:
        """Return the points' coordinates in the roads' plane. Points without a system are in the roads' file's."""
        roads = self.roads
        if points.crs is None:  # checked where they stand, so that a refusal can say what was assumed
            align(points, roads.file_crs, transform(self.box, roads.plane.crs, roads.file_crs), roads.label)
        xy = align(replace(points, crs=points.crs or roads.file_crs), roads.plane.crs, self.box, roads.label)[0]
        if not (abs(xy) < FARTHEST).all():
            lost = np.argmax(abs(xy).max(axis=1))
            raise InputError(
                f"{points.name}: point '{points.ids[lost]}' is nowhere on the earth. Correct or remove it."
            )
        return xy

    def snap(self, xy: Floats) -> tuple[Ints, Floats]:
        """Return each point's stop and the metres to it. Where no road is an ordinary one, any will do."""
        network, segments = self.roads.network, self.roads.segments
        if self.rule == "node":
            return snap_to_nodes(network.xy, xy)
        ends, metres, ordinary = network.ends, segments.metres, segments.kind == 0
        if ordinary.any() and not ordinary.all():
            ends, metres = ends[ordinary], metres[ordinary]
        lengths = Plane(None).lengths(network.xy, ends) if self.roads.plane.geodesic else metres
        return snap_to_roads(network.xy, ends, lengths, xy)

    def avoid_barriers(self, xy: Floats, found: Ints, metres: Floats) -> tuple[Ints, Floats, Bools]:
        """Correct what `snap` found where the way touches a barrier, or leads to a closed segment; and mark those.

        A point inside a barrier, or without a clear way to any road, has the stop NOWHERE and keeps its metres.
        """
        if self.barriers is None:
            return found, metres, np.zeros(len(xy), bool)
        network, inside = self.roads.network, self.barriers.holds(xy)
        feet, on_closed = stops.positions(network.xy, found), np.zeros(len(xy), bool)
        row, segment = stops.touching(network, found)
        on_closed[row[self.roads.segments.closed[segment] & stops.is_split(found)[row]]] = True
        blocked = inside | self.barriers.blocks(xy, feet)
        found, metres, again = found.copy(), metres.copy(), (blocked | on_closed) & ~inside
        # The other end of a closed segment may be nearer, and in sight past a small barrier such as a lost bridge.
        rows = np.flatnonzero(on_closed & ~blocked)
        for ends in found[rows, :2].T:
            clear = ~self.barriers.blocks(feet[rows], network.xy[ends])
            own, end = rows[clear], ends[clear]
            found[own], metres[own], again[own] = stops.at_nodes(end), np.hypot(*(network.xy[end] - xy[own]).T), False
        if again.any():
            found[again], further = self._snap_in_sight(xy[again], self.barriers)
            metres[again] = np.where(np.isinf(further), metres[again], further)
        found[inside] = stops.NOWHERE, stops.NOWHERE, 0
        return found, metres, blocked | on_closed

    def _snap_in_sight(self, xy: Floats, barriers: Overlay) -> tuple[Ints, Floats]:
        """Like `snap`, but among the dry nodes and the open segments to which the way is clear."""
        network, segments = self.roads.network, self.roads.segments
        usable = segments.kind == 0
        usable = usable if self.rule == "road" and usable.any() else np.ones(len(usable), bool)
        nodes, doubtful = network.degrees(usable) > 0, np.unique(network.ends[segments.closed])
        nodes[doubtful[barriers.holds(network.xy[doubtful])]] = False
        ends = network.ends[usable & ~segments.closed & (self.rule == "road")]
        return snap_in_sight(network.xy, np.flatnonzero(nodes), ends, xy, barriers.blocks)

    def snap_again(self, xy: Floats, before: Ints, metres: Floats, kept: Kept) -> tuple[Ints, Floats]:
        """Return what `snap` does, given its result on the whole network: a stop that is left is still the best."""
        found, metres, lost = before.copy(), metres.copy(), kept.moved
        found[:, :2] = (np.cumsum(kept.nodes) - 1)[before[:, :2]]
        if self.rule == "road":  # a kept node may have lost its only ordinary road
            lost = lost | (self.roads.network.degrees(self.roads.segments.kind == 0)[found[:, 0]] == 0)
        if lost.any():
            found[lost], metres[lost] = self.snap(xy[lost])
        return found, metres

    def warn_of_outside(self, people: Points, xy: Floats, warnings: list[str]) -> None:
        """Warn if the roads cover only a part of the area, whose edge then gets the people from all around."""
        outside = np.hypot(*(xy - xy.clip(*self.box)).T) > _OUTSIDE_METRES
        share = people.weights[outside].sum() / people.weights.sum()
        if share > _OUTSIDE_SHARE:
            warnings.append(
                f"{people.name}: {percent(share)} of the people live more than {_OUTSIDE_METRES:g} m outside the area "
                f"of {self.roads.label}, and their trips begin at its edge. Give roads that cover them."
            )

    def place_sites(self, points: Points, warnings: list[str]) -> Ints:
        """Return the stops of candidates or sites. One of an earlier result stays where its id says."""
        xy = self.in_plane(points)
        warnings += datum_warning(points.name, points.xy, points.crs, self.roads.file_crs)
        found, metres = self._by_id(points.ids, xy)
        loose = ~(metres <= _SAME_PLACE_METRES)
        if loose.any():
            found[loose], metres[loose] = self.snap(xy[loose])
        self.check_system(points, metres)
        found, metres, _ = self.avoid_barriers(xy, found, metres)
        if self.barriers is not None and (stranded := found[:, 0] == stops.NOWHERE).any():
            warnings.append(
                f"{points.name}: nobody can reach {listing(points.ids[stranded].tolist())}, inside or behind a barrier "
                f"of {self.barriers.name}."
            )
        warn_of_far(points, metres, warnings)
        return found

    def check_system(self, points: Points, metres: Floats) -> None:
        """Refuse points that are mostly far from every road, as a neighbouring UTM zone leaves them."""
        typical = np.quantile(metres[points.weights > 0], 0.5, method="lower")
        if typical > max(_ELSEWHERE_METRES, _ELSEWHERE_SHARE * np.hypot(*np.ptp(self.box, axis=0))):
            crs = points.crs or self.roads.file_crs
            raise InputError(
                f"{points.name}: read as {crs.name if crs else 'metres'}, most points lie "
                f"{typical / 1000:,.0f} km or more from the roads of {self.roads.label}. Check that both files cover "
                "the same area, that x and y are not swapped, and the coordinate system (--crs)."
            )

    def _by_id(self, ids: Array, xy: Floats) -> tuple[Ints, Floats]:
        """Return the stops that have these ids, and how far the points are from them; infinitely if there is none."""
        found = stops.find_stops(self.roads.network, ids)
        metres = np.hypot(*(stops.positions(self.roads.network.xy, found) - xy).T)
        return found, np.where(found[:, 0] == stops.NOWHERE, np.inf, metres)


def warn_of_far(points: Points, metres: Floats, warnings: list[str], *, is_demand: bool = False) -> None:
    """Name the points that lie far from the road that they use."""
    weights = points.weights
    far = np.flatnonzero((weights > 0) & (metres > FAR_METRES))
    if len(far):
        far = far[np.argsort(-metres[far], kind="stable")]
        share = f", with {percent(weights[far].sum() / weights.sum())} of the people," if is_demand else ""
        warnings.append(
            f"{points.name}: {len(far):,} of {len(metres):,} points{share} lie more than {FAR_METRES / 1000:g} km from "
            f"their road, up to {metres[far[0]] / 1000:,.1f} km (ids {listing(points.ids[far].tolist(), 3)}). "
            "Check that the roads cover them and that the coordinate systems are right."
        )
