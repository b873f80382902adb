"""Snaps the demand to the roads, and decides which roads are kept for it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from gpu_pmedian.assemble.roads.barriers import parts_of, warn_of_cut_off
from gpu_pmedian.assemble.roads.islands import LEAST_METRES, Kept, keep_pieces
from gpu_pmedian.assemble.roads.placing import Placer, warn_of_far
from gpu_pmedian.assemble.roads.roads import Roads
from gpu_pmedian.base.arrays import Bools, Floats, Ints
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs.crs import datum_warning
from gpu_pmedian.inputs.places.points import Points
from gpu_pmedian.network.stops import NOWHERE


@dataclass(frozen=True, kw_only=True)
class SnappedDemand:
    """The demand on the kept roads."""

    homes: Ints  # [demand] stops; NOWHERE for those whom a barrier keeps from every road
    metres: Floats  # [demand] to the stop
    moved: Bools  # [demand] lives on a dropped piece
    nodes: Bools  # [nodes of the whole network] kept
    island: Ints | None  # as in `Roads`
    part: Ints | None  # likewise
    warnings: list[str]
    roads: Roads | None = field(default=None, compare=False)  # not cached: they follow from the whole network

    def kept_of(self, whole: Roads) -> Roads:
        """Return the kept roads."""
        return self.roads or replace(whole.restrict(self.nodes), island=self.island, part=self.part)


def snap_demand(placer: Placer, people: Points, islands: str) -> SnappedDemand:
    """Snap the people to the whole network, and apply `--islands`."""
    warnings = datum_warning(people.name, people.xy, people.crs, placer.roads.file_crs)
    xy = placer.in_plane(people)
    homes, metres = placer.snap(xy)
    placer.check_system(people, metres)
    if placer.barriers is None:
        kept, homes, metres = _on_kept_roads(placer, xy, homes, metres, people.weights, islands, warnings)
    else:
        kept, homes, metres = _within_barriers(placer, xy, homes, metres, people, islands, warnings)
    placer.warn_of_outside(people, xy, warnings)
    warn_of_far(people, metres, warnings, is_demand=True)
    return SnappedDemand(
        homes=homes,
        metres=metres,
        moved=kept.moved,
        nodes=kept.nodes,
        island=kept.roads.island,
        part=kept.roads.part,
        warnings=warnings,
        roads=kept.roads,
    )


def _on_kept_roads(
    placer: Placer,
    xy: Floats,
    homes: Ints,
    metres: Floats,
    weights: Floats,
    islands: str,
    warnings: list[str],
    staying: Bools | None = None,
) -> tuple[Kept, Ints, Floats]:
    """Return the kept roads, and the stops on them and the metres to those, given the same on the whole network."""
    kept = keep_pieces(placer.roads, homes, weights, islands, warnings, staying)
    if kept.dropped_nodes:
        homes, metres = replace(placer, roads=kept.roads).snap_again(xy, homes, metres, kept)
    return kept, homes, metres


def _within_barriers(
    placer: Placer, xy: Floats, homes: Ints, metres: Floats, people: Points, islands: str, warnings: list[str]
) -> tuple[Kept, Ints, Floats]:
    """Do the same without a way across a barrier. A piece is not dropped if its people would then have to cross."""
    assert placer.barriers is not None
    homes, metres, _ = placer.avoid_barriers(xy, homes, metres)
    placed = homes[:, 0] != NOWHERE
    xy, weights = xy[placed], people.weights[placed]
    if not weights.any():
        raise InputError(
            f"Everybody in {people.name} lives inside or behind a barrier of {placer.barriers.name}. "
            "Check that its polygons are the barriers."
        )
    staying = None
    while True:
        doubts: list[str] = []
        kept, found, way = _on_kept_roads(placer, xy, homes[placed], metres[placed], weights, islands, doubts, staying)
        found, way, hindered = replace(placer, roads=kept.roads).avoid_barriers(xy, found, way)
        held_back = kept.moved & hindered & (weights > 0) & ((found[:, 0] == NOWHERE) | (way > LEAST_METRES))
        if staying is not None or not held_back.any():
            break
        staying = held_back
    homes[placed], metres[placed], moved = found, way, np.zeros(len(homes), bool)
    moved[placed] = kept.moved & (found[:, 0] != NOWHERE)
    roads = replace(kept.roads, part=parts_of(kept.roads, homes, people.weights))
    warnings += doubts
    warn_of_cut_off(roads, homes, people, placer.barriers.name, warnings)
    return Kept(roads, moved, kept.nodes), homes, metres
