"""Putting demand points and candidates on the network, and saying when they do not fit it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gpu_pmedian.assemble.roads.build import Roads
from gpu_pmedian.assemble.roads.plane import FARTHEST
from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs.crs import transform
from gpu_pmedian.inputs.ids import listing
from gpu_pmedian.inputs.places.overlap import align
from gpu_pmedian.inputs.places.points import Points
from gpu_pmedian.network.snapping import Snapper

FAR_METRES = 2_000.0
"""A point further than this from its node earns a warning."""

_ELSEWHERE_METRES = 10_000.0
_ELSEWHERE_SHARE = 0.1  # of the roads' extent
_IN_PIECES = 0.05


class Placer:
    """Snaps points to the roads."""

    def __init__(self, roads: Roads) -> None:
        self._roads = roads
        self._kept = Snapper(roads.network.xy)
        self._dropped = Snapper(roads.dropped_xy) if len(roads.dropped_xy) else None
        self._box = np.concatenate([tree.box for tree in (self._kept, self._dropped) if tree])

    def place(self, points: Points, warnings: list[str], *, is_demand: bool = False) -> tuple[Ints, Floats]:
        """Return each point's node and the metres to it. Points without a system are in the roads' file's."""
        roads, weights = self._roads, points.weights
        native = replace(points, crs=points.crs or roads.file_crs)
        if points.crs is None:  # checked where they stand, so that a refusal can say what was assumed
            align(points, roads.file_crs, transform(self._box, roads.plane.crs, roads.file_crs), roads.label)
        xy = align(native, roads.plane.crs, self._box, roads.label)[0]
        if not (abs(xy) < FARTHEST).all():
            lost = np.argmax(abs(xy).max(axis=1))
            raise InputError(
                f"{points.name}: point '{points.ids[lost]}' is nowhere on the earth. Correct or remove it."
            )
        nodes, metres = self._kept.nearest(xy)
        to_dropped = self._dropped.nearest(xy)[1] if self._dropped else np.inf
        self._check_system(native, np.minimum(metres, to_dropped)[weights > 0])
        far = np.flatnonzero((weights > 0) & (metres > FAR_METRES))
        if len(far):
            far = far[np.argsort(-metres[far], kind="stable")]
            share = f", with {_percent(weights[far].sum() / weights.sum())} of the people," if is_demand else ""
            warnings.append(
                f"{points.name}: {len(far):,} of {len(xy):,} points{share} lie more than {FAR_METRES / 1000:g} km from "
                f"their road node, up to {metres[far[0]] / 1000:,.1f} km (ids {listing(points.ids[far].tolist(), 3)}). "
                "Check that the roads cover them and that the coordinate systems are right."
            )
        if is_demand and self._dropped:
            warnings.append(self._dropped_warning(weights[to_dropped < metres].sum() / weights.sum()))
        return nodes, metres

    def _dropped_warning(self, people: float) -> str:
        roads = self._roads
        sentence = (
            f"{roads.label}: {len(roads.dropped_xy):,} nodes, with {_percent(roads.dropped_share)} of the road length, "
            f"are not connected to the main network in both directions and were dropped; {_percent(people)} of the "
            "people live nearest to them and use the nearest kept node instead."
        )
        if max(people, roads.dropped_share) < _IN_PIECES:
            return sentence
        oneway = ", or --ignore-oneway" if roads.network.oneway.any() else ""
        return f"{sentence} If these roads should meet, try --join-ends METRES or --join-crossings{oneway}."

    def _check_system(self, points: Points, metres: Floats) -> None:
        """Refuse points that are mostly far from every road, as a neighbouring UTM zone leaves them."""
        typical = np.quantile(metres, 0.5, method="lower")
        if typical > max(_ELSEWHERE_METRES, _ELSEWHERE_SHARE * np.hypot(*np.ptp(self._box, axis=0))):
            raise InputError(
                f"{points.name}: read as {points.crs.name if points.crs else 'metres'}, most points lie "
                f"{typical / 1000:,.0f} km or more from the roads of {self._roads.label}. Check that both files cover "
                "the same area, that x and y are not swapped, and the coordinate system (--crs)."
            )


def _percent(share: float) -> str:
    return "under 0.1%" if 0 < share < 0.001 else f"{share:.1%}"
