"""Which pieces of the network are kept: the one with most people, and the islands."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gpu_pmedian.assemble.roads.roads import Roads
from gpu_pmedian.base.arrays import Bools, Floats, Ints
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs.ids import listing, percent
from gpu_pmedian.inputs.places.points import Points
from gpu_pmedian.inputs.roads import kinds
from gpu_pmedian.network.graph import Network, components
from gpu_pmedian.network.stops import NOWHERE

LEAST_SHARE = 0.01
"""Of the people, for `--islands auto`."""

LEAST_METRES = 500.0
"""From the main network. A nearer piece is more likely a gap in the drawing, or behind a gate, than over the water."""

_IN_PIECES = 0.05
_NAMED = 3


@dataclass(frozen=True)
class Kept:
    """The kept roads, and what was dropped to get them."""

    roads: Roads
    moved: Bools  # [demand] lives on a dropped piece
    nodes: Bools  # [nodes of the whole network]

    @property
    def dropped_nodes(self) -> int:
        """How many nodes were dropped."""
        return len(self.nodes) - len(self.roads.network.xy)


def keep_pieces(
    whole: Roads, homes: Ints, weights: Floats, rule: str, warnings: list[str], staying: Bools | None = None
) -> Kept:
    """Apply `--islands`. `homes` are the demand's stops on the whole network; those `staying` keep their island."""
    network = whole.network
    piece = network.pieces()
    sizes = np.bincount(piece)
    if len(sizes) == 1:
        return Kept(whole, np.zeros(len(homes), dtype=bool), np.ones(len(piece), dtype=bool))
    if sizes.max() < 2:
        raise InputError(
            f"{whole.label}: every road is one-way and none leads back to where it began. Check the one-way column, "
            "or give --ignore-oneway."
        )
    first, second = piece[homes[:, 0]], piece[homes[:, 1]]
    people = np.bincount(first, weights * (first == second), minlength=len(sizes))
    # Position settles a tie, so that the order of the file does not.
    west = np.full(len(sizes), np.inf)
    np.minimum.at(west, piece, network.xy[:, 0])
    ranked = np.lexsort((west, -sizes, -people))
    ranked = ranked[sizes[ranked] > 1]

    land = _lands(network, piece, len(sizes))
    shares = np.bincount(land[first], weights, minlength=len(sizes)) / weights.sum()
    best_of_land = ranked[np.sort(np.unique(land[ranked], return_index=True)[1])]
    main, islands = best_of_land[0], best_of_land[1:][shares[land[best_of_land[1:]]] > 0]
    chosen = islands.tolist() if rule == "all" else []
    if rule == "auto":
        large = islands[shares[land[islands]] >= LEAST_SHARE - 1e-12]
        chosen = [own for own in large.tolist() if _lies_apart(whole, piece == own, piece == main)]
    if staying is not None:
        chosen = islands[np.isin(islands, chosen) | np.isin(land[islands], land[first[staying]])].tolist()

    number = np.full(len(sizes), -1, dtype=np.int32)
    number[[main, *chosen]] = np.arange(1 + len(chosen))
    roads = replace(whole, island=number[piece] if chosen else None).restrict(number[piece] >= 0)
    kept = Kept(roads, (number[first] < 0) | (number[second] < 0), number[piece] >= 0)
    if kept.dropped_nodes:
        warnings.append(_dropped_warning(whole, kept, weights, len(islands) - len(chosen)))
    return kept


def describe_islands(
    roads: Roads, homes: Ints, people: Points, has_barriers: bool, warnings: list[str]
) -> tuple[str, ...]:
    """Describe each kept island by its people, who are at `homes`."""
    if roads.island is None:
        return ()
    island, weights = np.where(homes[:, 0] == NOWHERE, 0, roads.island[homes[:, 0]]), people.weights
    order = np.lexsort((-weights, island))
    groups = np.split(order, np.searchsorted(island[order], np.arange(1, island.max() + 1)))[1:]
    described = tuple(
        f"the island of demand point {listing(people.ids[rows[:1]].tolist())}, with "
        f"{percent(weights[rows].sum() / weights.sum())} of the people"
        for rows in groups
        if weights[rows].any()
    )
    if described:
        more = f"; and {len(described) - _NAMED:,} more" * (len(described) > _NAMED)
        warnings.append(
            f"{roads.label}: no road leads to {'; '.join(described[:_NAMED])}{more}. An island needs a site of its "
            "own. With --islands none its people use the nearest road of the main network instead"
            f"{', unless a barrier lies between' * has_barriers}."
        )
    return described


def _lands(network: Network, piece: Ints, pieces: int) -> Ints:
    """Number the groups of pieces that one-way roads link, and return that of each piece."""
    first, second = piece[network.ends[network.oneway != 0]].T
    return components(pieces, first, second)


def _lies_apart(roads: Roads, island: Bools, main: Bools) -> bool:
    """Whether no road between the `island`'s nodes is within LEAST_METRES of one between those of `main`."""
    import shapely

    xy = roads.network.xy
    ends = roads.network.ends[roads.segments.kind & kinds.FERRY == 0]
    own, other = (xy[ends[nodes[ends[:, 0]] & nodes[ends[:, 1]]]] for nodes in (island, main))
    other = _near_box(other, own)
    own = _near_box(own, other)
    if not len(own):
        return True
    tree = shapely.STRtree(shapely.linestrings(other))
    # One pair settles it, and a piece inside a town has millions.
    batches = (own[start : start + 256] for start in range(0, len(own), 256))
    return not any(tree.query_nearest(shapely.linestrings(batch), LEAST_METRES).size for batch in batches)


def _near_box(segments: Floats, others: Floats) -> Floats:
    """Return those of the segments, [k, end, axis], whose box is near the box of all the `others`."""
    low, high = others.min(axis=(0, 1), initial=np.inf), others.max(axis=(0, 1), initial=-np.inf)
    first, second = segments[:, 0], segments[:, 1]
    near = (np.maximum(first, second) >= low - LEAST_METRES) & (np.minimum(first, second) <= high + LEAST_METRES)
    return segments[near[:, 0] & near[:, 1]]


def _dropped_warning(whole: Roads, kept: Kept, weights: Floats, dropped_islands: int) -> str:
    length = 1 - kept.roads.class_km().sum() / max(whole.class_km().sum(), 1e-12)
    people = weights[kept.moved].sum() / weights.sum()
    sentence = (
        f"{whole.label}: {kept.dropped_nodes:,} nodes, with {percent(length)} of the road length, are not connected "
        f"to the main network in both directions and were dropped; {percent(people)} of the people live nearest to "
        "them and use the nearest kept road instead."
    )
    if dropped_islands and people >= LEAST_SHARE:
        sentence += " --islands all gives each inhabited piece that no road leads to a site of its own."
    if max(people, length) < _IN_PIECES:
        return sentence
    oneway = ", or --ignore-oneway" if whole.network.oneway.any() else ""
    return f"{sentence} If these roads should meet, try --join-ends METRES or --join-crossings{oneway}."
