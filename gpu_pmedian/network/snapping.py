"""The nearest node, or the nearest point of a road, to each point."""

from __future__ import annotations

import numpy as np

from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.network import stops
from gpu_pmedian.network.kdtree import KdTree

SLACK_METRES = 25.0
"""A road must be this much nearer than the nearest node before a point splits it."""

_TIED_NODES = 4
_SHORTEST_STRETCH = 100.0  # metres
_FIRST_NEIGHBOURS = 8
_PAIRS = 1 << 20  # of a point and a stretch, measured at a time


class Snapper:
    """A search tree over nodes."""

    def __init__(self, xy: Floats) -> None:
        self._xy, self._tree = xy, KdTree(xy)

    def nearest(self, points: Floats) -> tuple[Ints, Floats]:
        """Return each point's node and the metres to it. Of nodes equally near, the westernmost is taken."""
        metres, nodes = self._tree.query(points, min(_TIED_NODES, len(self._xy)))
        x, y = self._xy[nodes, 0], self._xy[nodes, 1]
        best = np.lexsort((y, x, metres > metres[:, :1] + 1e-6))[:, 0]
        rows = np.arange(len(points))
        return nodes[rows, best].astype(np.int64), metres[rows, best]


def snap_to_nodes(xy: Floats, points: Floats) -> tuple[Ints, Floats]:
    """Return each point's nearest node as a stop, and the metres to it."""
    nodes, metres = Snapper(xy).nearest(points)
    return stops.at_nodes(nodes), metres


def snap_to_roads(xy: Floats, ends: Ints, lengths: Floats, points: Floats) -> tuple[Ints, Floats]:
    """Return each point's stop on these segments, whose `lengths` are those in the plane, and the metres to it."""
    touched = np.zeros(len(xy), dtype=bool)
    touched[ends.ravel()] = True
    if touched.all():
        found, metres = snap_to_nodes(xy, points)
    else:
        nodes, metres = Snapper(xy[touched]).nearest(points)
        found = stops.at_nodes(np.flatnonzero(touched)[nodes])
    # Every point of a segment is within half its length of an end, so a short segment never wins.
    far, long = np.flatnonzero(metres > SLACK_METRES), lengths > 2 * SLACK_METRES
    if len(far) and long.any():
        ends = ends[long]
        segment, gap = _Stretches(xy, ends, lengths[long]).nearest(points[far], metres[far] - SLACK_METRES)
        far, segment, gap = far[segment >= 0], segment[segment >= 0], gap[segment >= 0]
        found[far], metres[far] = stops.on_segments(xy, ends[segment], points[far]), gap
    return found, metres


class _Stretches:
    """A search tree over segments, by way of the middles of their stretches, none longer than twice `_radius`."""

    def __init__(self, xy: Floats, ends: Ints, lengths: Floats) -> None:
        self._start, self._step = xy[ends[:, 0]], xy[ends[:, 1]] - xy[ends[:, 0]]
        self._radius = max(_SHORTEST_STRETCH, float(lengths.mean())) / 2
        counts = np.ceil(lengths / (2 * self._radius)).astype(np.int64)
        self._segment = own = np.repeat(np.arange(len(ends)), counts)
        share = (np.arange(len(own)) - (counts.cumsum() - counts)[own] + 0.5) / counts[own]
        middles = self._start[own] + share[:, None] * self._step[own]
        self._tree = KdTree(middles)

    def nearest(self, points: Floats, within: Floats) -> tuple[Ints, Floats]:
        """Return each point's nearest segment and the metres to it; -1 if none is nearer than `within`."""
        segment, gap = np.full(len(points), -1), np.empty(len(points))
        left, neighbours = np.arange(len(points)), _FIRST_NEIGHBOURS
        while len(left):
            neighbours = min(neighbours, len(self._segment))
            unsettled = []
            for rows in np.array_split(left, min(len(left), 1 + len(left) * neighbours // _PAIRS)):
                to_middle, stretch = self._tree.query(points[rows], neighbours)
                segment[rows], gap[rows] = self._best(points[rows], self._segment[stretch])
                # A stretch that was not looked at is at least as far as the last middle, less the radius.
                unsettled.append(rows[to_middle[:, -1] - self._radius <= np.minimum(gap[rows], within[rows])])
            left = np.concatenate(unsettled) if neighbours < len(self._segment) else left[:0]
            neighbours *= 4
        return np.where(gap < within, segment, -1), gap

    def _best(self, points: Floats, segments: Ints) -> tuple[Ints, Floats]:
        """Choose among each point's segments. Of those equally near, the one with the westernmost foot is taken."""
        x, y = (self._start[segments, axis] - points[:, None, axis] for axis in (0, 1))
        dx, dy = self._step[segments, 0], self._step[segments, 1]
        share = (-(x * dx + y * dy) / (dx * dx + dy * dy)).clip(0, 1)
        x, y = x + share * dx, y + share * dy
        gap = np.hypot(x, y)
        tied = gap <= gap.min(axis=1, keepdims=True) + 1e-6
        tied &= x <= np.where(tied, x, np.inf).min(axis=1, keepdims=True) + 1e-6
        best, rows = np.where(tied, y, np.inf).argmin(axis=1), np.arange(len(points))
        return segments[rows, best], gap[rows, best]
