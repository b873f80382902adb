"""A road network as plain arrays."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gpu_pmedian.base.arrays import Array, Bools, Floats, Ints
from gpu_pmedian.network.welding import connect

OWN_ID = -1
"""The step of a node that has an id in the file."""

ADDED = -2
"""The step of a node that was added to join two roads."""

_BESIDE = -3  # from here down, a step packs that of a barrier and which side of it the node is on
_SIDES = 64


@dataclass(frozen=True)
class NodeNames:
    """Ids that say where in the file a node is, so that no level, grid or filter gives one a second meaning.

    `n17` is node 17 of the file, `n17-3` vertex 3 of feature 17, `j17` a joint that was added, and `n17b0` and `n17b1`
    are the two sides of a barrier at `n17`.
    """

    owner: Ints  # int64[nodes] the node's or the feature's id
    step: Ints  # int32[nodes] the vertex within the feature, OWN_ID, ADDED, or lower for a side of a barrier

    def take(self, nodes: Array) -> NodeNames:
        """Return the names of these nodes."""
        return NodeNames(self.owner[nodes], self.step[nodes])

    def with_sides(self, barriers: Ints) -> NodeNames:
        """Append a name for each side of these nodes, which ascend and repeat once for every side."""
        side = np.arange(len(barriers)) - np.searchsorted(barriers, barriers)
        step = (_BESIDE - (self.step[barriers] - ADDED) * _SIDES - side).astype(np.int32)
        return NodeNames(np.concatenate([self.owner, self.owner[barriers]]), np.concatenate([self.step, step]))

    def text(self, nodes: Ints) -> Array:
        """Return the ids of these nodes as strings."""
        owner, step = self.owner[nodes], self.step[nodes]
        ids, own, inner = np.empty(len(owner), dtype=object), step == OWN_ID, step >= 0
        # There may be millions, so the two usual kinds are written without a call for each.
        ids[own] = [f"n{node}" for node in owner[own].tolist()]
        ids[inner] = [f"n{line}-{k}" for line, k in zip(owner[inner].tolist(), step[inner].tolist(), strict=True)]
        rest = ~(own | inner)
        ids[rest] = list(map(_added_name, owner[rest].tolist(), step[rest].tolist()))
        return ids

    def find(self, ids: Iterable[str]) -> Ints:
        """Return the node of each id, or -1."""
        ids = list(ids)
        owners = [int(match[1]) for text in ids if (match := re.match(r"[nj](-?[0-9]{1,18})", text))]
        near = np.flatnonzero(np.isin(self.owner, owners))
        known = dict(zip(self.text(near), near.tolist(), strict=True))
        return np.array([known.get(text, -1) for text in ids], dtype=np.int64)


def _added_name(owner: int, step: int) -> str:
    if step == ADDED:
        return f"j{owner}"
    packed, side = divmod(_BESIDE - step, _SIDES)
    barrier = NodeNames(np.array([owner]), np.array([packed + ADDED]))
    return f"{barrier.text(np.array([0]))[0]}b{side}"


@dataclass(frozen=True)
class Network:
    """Nodes, and segments in the order of the file. No segment is a loop, but several may join the same nodes."""

    xy: Floats  # [nodes, 2] metres
    names: NodeNames
    ends: Ints  # int32[segments, 2], in the direction in which the line was drawn
    feature: Ints  # int32[segments] whose class and speed the segment has
    oneway: Ints  # int8[segments]: 1 along the segment, -1 against it, 0 both ways

    def restrict(self, kept: Bools) -> tuple[Network, Bools]:
        """Return the network between these nodes, and which segments it has."""
        inside = kept[self.ends[:, 0]] & kept[self.ends[:, 1]]
        if kept.all():
            return self, inside
        number = np.cumsum(kept, dtype=np.int32) - 1
        ends = number[self.ends[inside]]
        return Network(self.xy[kept], self.names.take(kept), ends, self.feature[inside], self.oneway[inside]), inside

    def arcs(self) -> tuple[Ints, Ints]:
        """Return tails and heads: first of the segments open along their line, then of those open against it."""
        return arcs(self.ends, self.oneway)

    def distinct(self, rank: Ints) -> Bools:
        """Mark one segment, of the lowest rank, between each two neighbouring nodes."""
        first, second = self.ends.T
        pair = np.minimum(first, second).astype(np.int64) * len(self.xy) + np.maximum(first, second)
        ordered = np.sort(pair)
        repeated = ordered[1:][ordered[1:] == ordered[:-1]]
        chosen = np.ones(len(pair), dtype=bool)
        if len(repeated):
            twins = np.flatnonzero(repeated[np.searchsorted(repeated, pair).clip(max=len(repeated) - 1)] == pair)
            twins = twins[np.lexsort((rank[twins], pair[twins]))]
            chosen[twins[1:][pair[twins[1:]] == pair[twins[:-1]]]] = False
        return chosen

    def pieces(self) -> Ints:
        """Number the strongly connected components, and return that of each node."""
        if self.oneway.any():
            return components(len(self.xy), *self.arcs(), strong=True)
        return components(len(self.xy), self.ends[:, 0], self.ends[:, 1])

    def degrees(self, segments: Bools) -> Ints:
        """Count how many of these segments meet at each node."""
        return np.bincount(self.ends[segments].ravel(), minlength=len(self.xy))


def arcs(ends: Ints, oneway: Ints) -> tuple[Ints, Ints]:
    """Return the tails and heads of these segments' arcs."""
    first, second = ends.T
    return per_arc(oneway, first, second), per_arc(oneway, second, first)


def per_arc(oneway: Ints, along: Array, against: Array) -> Array:
    """Turn a value per segment and direction into a value per arc."""
    return np.concatenate([along[oneway >= 0], against[oneway <= 0]])


def components(nodes: int, tail: Ints, head: Ints, *, strong: bool = False) -> Ints:
    """Number the connected components, and return that of each node."""
    if not strong:
        first = connect(nodes, tail, head)
        return (np.cumsum(first == np.arange(nodes, dtype=np.int32), dtype=np.int32) - 1)[first]
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    graph = csr_array((np.ones(len(tail), dtype=bool), (tail, head)), shape=(nodes, nodes))
    return connected_components(graph, connection="strong")[1]
