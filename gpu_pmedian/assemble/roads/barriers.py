"""`--barriers` on roads: which segments are closed, and whom that cuts off.

A closed segment stays in the network and only loses its arcs. Ids, levels and `--islands` are therefore decided as
they would be without the barrier, and no rule that drops a piece of road can move its people across.
"""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from gpu_pmedian.assemble.roads.roads import Roads
from gpu_pmedian.base.arrays import Bools, Floats, Ints
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs.ids import listing, percent
from gpu_pmedian.inputs.places.points import Points
from gpu_pmedian.network import stops
from gpu_pmedian.network.graph import arcs, components

log = logging.getLogger("gpu_pmedian")


def with_closed(roads: Roads, closed: Bools, name: str, warnings: list[str]) -> Roads:
    """Return the roads with these segments closed by the barriers of this name."""
    segments = roads.segments
    if closed.all():
        raise InputError(f"{name} closes every road of {roads.label}. Check that its polygons are the barriers.")
    if closed.any():
        counted = closed & segments.distinct
        km = segments.metres[counted].sum() / 1000
        log.info("%s closes %s road segments, of %s km in all.", name, f"{counted.sum():,}", f"{km:,.1f}")
    else:
        warnings.append(f"No road of {roads.label} touches {name}, so --barriers closes none.")
    return replace(roads, segments=replace(segments, closed=closed))


def parts_of(roads: Roads, homes: Ints, weights: Floats) -> Ints:
    """Number the nodes by the parts within which trips can go both ways. See `Roads.part`."""
    network, is_open = roads.network, ~roads.segments.closed
    piece = components(len(network.xy), *arcs(network.ends[is_open], network.oneway[is_open]), strong=True)
    placed = homes[:, 0] != stops.NOWHERE
    people = np.bincount(piece[homes[placed, :2]].ravel(), np.repeat(weights[placed], 2), piece.max() + 1)
    inhabited = np.argsort(-people, kind="stable")[: np.count_nonzero(people)]
    number = np.full(len(people), len(inhabited), np.int32)
    number[inhabited] = np.arange(len(inhabited))
    return number[piece]


def warn_of_cut_off(roads: Roads, homes: Ints, people: Points, name: str, warnings: list[str]) -> None:
    """Say who can reach no road at all, and who is left on roads that the barriers part from the rest."""
    assert roads.part is not None
    weights, stranded = people.weights, homes[:, 0] == stops.NOWHERE

    def who(marked: Bools) -> str:
        rows = np.flatnonzero(marked)
        heaviest = people.ids[rows[np.argsort(-weights[rows], kind="stable")]]
        return f"{percent(weights[marked].sum() / weights.sum())} of the people (ids {listing(heaviest, 3)})"

    if (lost := stranded & (weights > 0)).any():
        warnings.append(f"{name}: {who(lost)} live inside a barrier, or reach no road past one, and so reach no site.")
    part, counted = roads.part[homes[:, 0]], ~stranded & (weights > 0)
    island = np.zeros(len(homes), np.int64) if roads.island is None else roads.island[homes[:, 0]]
    largest = np.full(island.max() + 1, part.max())  # the part of each island that has most people
    np.minimum.at(largest, island[counted], part[counted])
    if (apart := counted & (part != largest[island])).any():
        count = len(np.unique(part[apart]))
        warnings.append(
            f"{name} cuts {who(apart)} off from the main network, in one direction or both. They live on {count:,} "
            f"piece{'s' * (count > 1)} of road, and use only the sites that they can still reach."
        )
