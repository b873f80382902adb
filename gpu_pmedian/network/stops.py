"""Places on the network at which trips begin or end: nodes, and points that split a segment.

Stops are int32[k, 3]: two nodes, and the centimetres from the first towards the second. A node is `(node, node, 0)`.
Otherwise the westernmost node comes first, so that a place is one stop however its road was drawn.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gpu_pmedian.base.arrays import Array, Bools, Floats, Ints
from gpu_pmedian.network.graph import Network

NOWHERE = -1
_SPLIT_ID = re.compile(r"([^_]+)_([0-9]{1,7}\.[0-9]{2})_([^_]+)")


def at_nodes(nodes: Ints) -> Ints:
    """Return the stops that are these nodes."""
    return np.column_stack([nodes, nodes, np.zeros_like(nodes)]).astype(np.int32)


def on_segments(xy: Floats, ends: Ints, near: Floats) -> Ints:
    """Return the stop on each of these segments that is nearest to its point."""
    first, second = xy[ends[:, 0]], xy[ends[:, 1]]
    eastward = (first[:, 0] < second[:, 0]) | ((first[:, 0] == second[:, 0]) & (first[:, 1] < second[:, 1]))
    ends = np.where(eastward[:, None], ends, ends[:, ::-1])
    start, step = xy[ends[:, 0]], xy[ends[:, 1]] - xy[ends[:, 0]]
    metres = ((near - start) * step).sum(axis=1) / np.hypot(*step.T)
    return np.column_stack([ends, np.rint(100 * metres)]).astype(np.int32)


def is_split(stops: Ints) -> Bools:
    """Mark the stops that are no nodes."""
    return stops[:, 0] != stops[:, 1]


def positions(xy: Floats, stops: Ints) -> Floats:
    """Return where the stops are."""
    found, split = xy[stops[:, 0]], is_split(stops)
    found[split] += _shares(xy, stops[split])[:, None] * (xy[stops[split, 1]] - found[split])
    return found


def number_stops(nodes: int, stops: Ints) -> tuple[Ints, Ints]:
    """Return each stop's node, and the distinct splits, which are numbered after the network's own nodes."""
    split, number = is_split(stops), stops[:, 0].astype(np.int64)
    splits, which = np.unique(stops[split], axis=0, return_inverse=True)
    number[split] = nodes + which.ravel()
    return number, splits


def stop_ids(network: Network, stops: Ints) -> Array:
    """Return ids: a node's own, and `n17_12.50_n18` for the point 12.5 m from `n17` towards `n18`."""
    ids, split = network.names.text(stops[:, 0]), np.flatnonzero(is_split(stops))
    towards = zip(ids[split], stops[split, 2].tolist(), network.names.text(stops[split, 1]), strict=True)
    ids[split] = [f"{first}_{centimetres / 100:.2f}_{second}" for first, centimetres, second in towards]
    return ids


def find_stops(network: Network, ids: Iterable[str]) -> Ints:
    """Return the stop of each id, with the nodes NOWHERE if there is none."""
    ids = list(ids)
    stops = at_nodes(network.names.find(ids))
    matches = {row: match for row, text in enumerate(ids) if (match := _SPLIT_ID.fullmatch(text))}
    if matches:
        nodes = [network.names.find(match[part] for match in matches.values()) for part in (1, 3)]
        named = np.column_stack([*nodes, [round(100 * float(match[2])) for match in matches.values()]])
        real = np.unique(touching(network, named)[0])
        real = real[is_split(named[real]) & (named[real, 2] > 0)]
        real = real[_shares(network.xy, named[real]) < 1]
        near = positions(network.xy, named[real])
        stops[np.array(list(matches))[real]] = on_segments(network.xy, named[real, :2], near)
    return stops


def touching(network: Network, stops: Ints) -> tuple[Ints, Ints]:
    """Return the pairs of a stop's row and a segment that it lies on or ends, by rising row."""
    count = len(network.xy)
    wanted = np.zeros(count, dtype=bool)
    wanted[stops[:, 0]] = True
    segment, side = np.nonzero(wanted[network.ends])
    near, far = network.ends[segment, side].astype(np.int64), network.ends[segment, 1 - side]
    order = np.argsort(near * count + far, kind="stable")
    keys, split, base = (near * count + far)[order], is_split(stops), stops[:, 0].astype(np.int64) * count
    known = (stops[:, :2] != NOWHERE).all(axis=1)
    low = np.searchsorted(keys, base + np.where(split, stops[:, 1], 0))
    sizes = (np.searchsorted(keys, base + np.where(split, stops[:, 1] + 1, count)) - low) * known
    row = np.repeat(np.arange(len(stops)), sizes)
    return row, segment[order[np.arange(len(row)) + (low - sizes.cumsum() + sizes)[row]]]


@dataclass(frozen=True)
class Parts:
    """The segments of a network after some were split."""

    ends: Ints  # int32[parts, 2], in the direction of the segment
    segment: Ints  # [parts] which it is a part of
    share: Floats  # [parts] of that segment's length


def split_segments(network: Network, splits: Ints) -> Parts:
    """Cut every segment between a split's two nodes. Split k becomes node `len(network.xy) + k`."""
    row, segment = touching(network, splits)
    share = _shares(network.xy, splits)[row]
    share = np.where(network.ends[segment, 0] == splits[row, 0], share, 1 - share)
    cut = np.unique(segment)
    owner = np.concatenate([cut, segment, cut])
    along = np.concatenate([np.zeros(len(cut)), share, np.ones(len(cut))])
    order = np.lexsort((along, owner))
    node = np.concatenate([network.ends[cut, 0], len(network.xy) + row, network.ends[cut, 1]])[order].astype(np.int32)
    begins = np.flatnonzero(np.diff(owner[order]) == 0)
    whole = np.delete(np.arange(len(network.ends)), cut)
    return Parts(
        np.concatenate([network.ends[whole], np.column_stack([node[begins], node[begins + 1]])]),
        np.concatenate([whole, owner[order][begins]]),
        np.concatenate([np.ones(len(whole)), np.diff(along[order])[begins]]),
    )


def _shares(xy: Floats, splits: Ints) -> Floats:
    return splits[:, 2] / 100 / np.hypot(*(xy[splits[:, 1]] - xy[splits[:, 0]]).T)
