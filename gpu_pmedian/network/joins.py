"""Repairs for roads that were drawn without shared vertices. Both happen only when asked for."""

from __future__ import annotations

import numpy as np
import shapely

from gpu_pmedian.base.arrays import Array, Floats, Ints
from gpu_pmedian.network.graph import ADDED, Network, NodeNames, components
from gpu_pmedian.network.welding import weld

_BATCH = 100_000


def join_crossings(network: Network, layer: Ints, label: str) -> tuple[Network, int]:
    """Put a node wherever two segments on one `layer` cross or touch. Returns the network and the number of them."""
    lines = shapely.linestrings(network.xy[network.ends])
    tree = shapely.STRtree(lines)
    segments, points = [], []
    for start in range(0, len(lines), _BATCH):
        one, two = tree.query(lines[start : start + _BATCH])
        one += start
        apart = (one < two) & ~(network.ends[one][:, :, None] == network.ends[two][:, None, :]).any(axis=(1, 2))
        apart &= layer[one] == layer[two]
        one, two = one[apart], two[apart]
        xy, pair = shapely.get_coordinates(shapely.intersection(lines[one], lines[two]), return_index=True)
        segments += [one[pair], two[pair]]
        points += [xy, xy]
    network, nodes = _split(network, np.concatenate(segments), np.concatenate(points), label)
    return network, len(np.unique(nodes))


def join_ends(network: Network, metres: float, label: str) -> tuple[Network, int]:
    """Link each loose end to the nearest other road within `metres`. Returns the network and the ends linked."""
    distinct = network.distinct(network.feature)
    loose = np.flatnonzero(network.degrees(distinct) == 1)
    lines, points = shapely.linestrings(network.xy[network.ends]), shapely.points(network.xy[loose])
    end, segment = shapely.STRtree(lines).query(points, predicate="dwithin", distance=metres)
    other = ~_own_road(network, loose[end], segment)
    end, segment = end[other], segment[other]
    gap = shapely.distance(points[end], lines[segment])
    least = np.full(len(loose), np.inf)
    np.minimum.at(least, end, gap)
    nearest = gap <= least[end] + 1e-6  # ties matter: a road may be drawn once for each direction
    end, segment = end[nearest], segment[nearest]
    foot = shapely.get_coordinates(shapely.shortest_line(points[end], lines[segment]))[1::2]

    feature_of_node = np.zeros(len(network.xy), dtype=np.int32)
    feature_of_node[network.ends] = network.feature[:, None]
    network, joint = _split(network, segment, foot, label)
    links = np.column_stack([loose[end], joint])[loose[end] != joint].astype(np.int32)
    return Network(
        network.xy,
        network.names,
        np.concatenate([network.ends, links]),
        np.concatenate([network.feature, feature_of_node[links[:, 0]]]),
        np.concatenate([network.oneway, np.zeros(len(links), dtype=np.int8)]),
    ), len(np.unique(end))


def _own_road(network: Network, end: Ints, segment: Ints) -> Array:
    """Mark the pairs in which the end already reaches the segment by way of the segments near that end."""
    if not len(end):
        return np.zeros(0, dtype=bool)
    # Each end gets a private copy of the nodes around it.
    keys = end[:, None].astype(np.int64) * len(network.xy) + np.column_stack([network.ends[segment], end])
    unique, copy = np.unique(keys, return_inverse=True)
    copy = copy.reshape(keys.shape)
    piece = components(len(unique), copy[:, 0], copy[:, 1])
    return piece[copy[:, 0]] == piece[copy[:, 2]]


def _split(network: Network, segment: Ints, xy: Floats, label: str) -> tuple[Network, Ints]:
    """Cut each of these segments at its point. Returns the network and the node at each point."""
    count = len(network.xy)
    first = weld(np.concatenate([network.xy, xy]), label)[count:]
    added = np.unique(first[first >= count])
    node = np.where(first < count, first, count + np.searchsorted(added, first))
    all_xy = np.concatenate([network.xy, xy[added - count]])
    earlier = np.count_nonzero(network.names.step == ADDED)
    names = NodeNames(
        np.concatenate([network.names.owner, earlier + np.arange(len(added))]),
        np.concatenate([network.names.step, np.full(len(added), ADDED, dtype=np.int32)]),
    )

    # List the stops along every segment; each two in a row make a new segment.
    whole = np.arange(len(network.ends))
    stop = np.concatenate([network.ends[:, 0], node, network.ends[:, 1]]).astype(np.int32)
    owner = np.concatenate([whole, segment, whole])
    along = np.hypot(*(xy - network.xy[network.ends[segment, 0]]).T)
    order = np.lexsort((np.concatenate([np.full(len(whole), -1.0), along, np.full(len(whole), np.inf)]), owner))
    stop, owner = stop[order], owner[order]
    begins = np.flatnonzero((owner[:-1] == owner[1:]) & (stop[:-1] != stop[1:]))
    ends = np.column_stack([stop[begins], stop[begins + 1]])
    return Network(all_xy, names, ends, network.feature[owner[begins]], network.oneway[owner[begins]]), node
