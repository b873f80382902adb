"""The nearest stop to which a point has a clear straight way, where obstacles hide the nearest of all."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gpu_pmedian.base.arrays import Bools, Floats, Ints
from gpu_pmedian.network import stops
from gpu_pmedian.network.snapping import SLACK_METRES

Blocked = Callable[[Floats, Floats], Bools]
"""Marks the straight ways, from each of the first points to the second beside it, that touch an obstacle."""

_STRETCH_METRES = 100.0
"""A segment is found by way of points along it that are at most this far apart."""

_TRIED = (8, 64, 512, 4096)
"""A point tries this many of its nearest nodes and stretches, in rounds. The last bounds the work for one that is
enclosed, and spans a few kilometres even in a town."""

_PAIRS = 1 << 18
"""This many ways are tested at a time, which bounds the memory."""


def snap_in_sight(xy: Floats, nodes: Ints, ends: Ints, points: Floats, blocked: Blocked) -> tuple[Ints, Floats]:
    """Return each point's stop at these `nodes` or between these `ends`, and the metres to it.

    As in `snap_to_roads`, a segment must be `SLACK_METRES` nearer than a node. Where no way is clear, the stop's nodes
    are NOWHERE and the metres infinite.
    """
    from scipy.spatial import KDTree  # slow to import, but far quicker than ours for many neighbours

    lengths = np.hypot(*(xy[ends[:, 1]] - xy[ends[:, 0]]).T)
    counts = np.ceil(lengths / _STRETCH_METRES).astype(np.int64) * (lengths > 2 * SLACK_METRES)
    own = np.repeat(np.arange(len(ends)), counts)
    share = (np.arange(len(own)) - (counts.cumsum() - counts)[own] + 0.5) / counts[own]
    middles = xy[ends[own, 0]] + share[:, None] * (xy[ends[own, 1]] - xy[ends[own, 0]])
    options = np.concatenate([np.column_stack([nodes, nodes]), ends[own]])
    tree = KDTree(np.concatenate([xy[nodes], middles]), balanced_tree=False)

    found, price = stops.at_nodes(np.full(len(points), stops.NOWHERE)), np.full(len(points), np.inf)
    left = np.arange(len(points) if len(options) else 0)
    for count in sorted({min(count, len(options)) for count in _TRIED}):
        unsettled = [left[:0]]
        for start in range(0, len(left), step := max(1, _PAIRS // max(1, count))):
            rows = left[start : start + step]
            apart, nearest = (each.reshape(len(rows), count) for each in tree.query(points[rows], count))
            found[rows], price[rows] = _best(xy, options[nearest], points[rows], blocked)
            unsettled.append(rows[price[rows] > apart[:, -1] - _STRETCH_METRES / 2])
        left = np.concatenate(unsettled)
    found[np.isinf(price)] = stops.NOWHERE, stops.NOWHERE, 0
    return found, price - SLACK_METRES * stops.is_split(found)


def _best(xy: Floats, options: Ints, points: Floats, blocked: Blocked) -> tuple[Ints, Floats]:
    """Choose among each point's options, which are pairs of nodes. Return the stop, and its metres with any slack."""
    count = options.shape[1]
    ends, starts = options.reshape(-1, 2), np.repeat(points, count, axis=0)
    tried, split = stops.at_nodes(ends[:, 0]), ends[:, 0] != ends[:, 1]
    tried[split] = stops.on_segments(xy, ends[split], starts[split])
    centimetres = np.rint(100 * np.hypot(*(xy[ends[:, 1]] - xy[ends[:, 0]]).T))
    usable = ~split | ((tried[:, 2] > 0) & (tried[:, 2] < centimetres))  # else one of the segment's ends is nearer
    feet = stops.positions(xy, tried)
    usable[usable] = ~blocked(starts[usable], feet[usable])
    price = np.where(usable, np.hypot(*(feet - starts).T) + SLACK_METRES * split, np.inf)
    best = np.arange(len(points)) * count + price.reshape(-1, count).argmin(axis=1)
    return tried[best], price[best]
