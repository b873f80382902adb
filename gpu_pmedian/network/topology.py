"""From lines to a network: every vertex is a node, and vertices within a centimetre are the same node."""

from __future__ import annotations

import math

import numpy as np

from gpu_pmedian.arrays import Floats, Ints
from gpu_pmedian.errors import InputError
from gpu_pmedian.inputs.roads.lines import UNNAMED, Lines
from gpu_pmedian.inputs.roads.oneway import CLOSED
from gpu_pmedian.jit import helper, kernel
from gpu_pmedian.network.graph import OWN_ID, Network, NodeNames

TOLERANCE = 0.01 + 1e-8
"""Metres. The excess lets in a gap of exactly 1 cm, however its coordinates were rounded."""

_CELL = 0.31  # metres; wide enough that most vertices need no neighbouring cell, and no divisor of round numbers
_COMPARISONS_PER_VERTEX = 100


def build_network(lines: Lines, xy: Floats, oneway: Ints) -> Network:
    """Join the lines, whose vertices are `xy` in metres. `oneway` has a value per feature."""
    node, vertex = _number_nodes(lines, xy)
    sizes = lines.shapes.sizes
    feature = np.repeat(lines.shapes.feature, sizes)
    begins = np.ones(len(node), dtype=bool)
    begins[np.cumsum(sizes[sizes > 0]) - 1] = False
    begins[:-1] &= node[:-1] != node[1:]
    begins &= (oneway != CLOSED)[feature]
    begins = begins[:-1]
    ends = np.column_stack([node[:-1][begins], node[1:][begins]])
    if not len(ends):
        raise InputError(
            f"{lines.label}: no open road is longer than 1 cm. If the coordinates are not metres, name their system "
            "with --crs."
        )
    names = _name_nodes(lines, vertex, feature)
    feature = feature[:-1][begins]
    network = Network(xy.take(vertex, axis=0), names, ends, feature, oneway[feature])
    touched = np.zeros(len(vertex), dtype=bool)
    touched[ends.ravel()] = True
    return network.restrict(touched)[0]


def _number_nodes(lines: Lines, xy: Floats) -> tuple[Ints, Ints]:
    """Return the node of each vertex, and the first vertex of each node."""
    if lines.nodes is not None:
        return lines.nodes.node.astype(np.int32), np.unique(lines.nodes.node, return_index=True)[1]
    first = weld(xy, lines.label)
    is_first = first == np.arange(len(first), dtype=np.int32)
    return (np.cumsum(is_first, dtype=np.int32) - 1)[first], np.flatnonzero(is_first).astype(np.int32)


def _name_nodes(lines: Lines, vertex: Ints, feature: Ints) -> NodeNames:
    counts = np.bincount(lines.shapes.feature, lines.shapes.sizes).astype(np.int32)
    starts = np.cumsum(counts, dtype=np.int32) - counts
    owner = lines.feature_ids[feature[vertex]]
    step = (vertex - starts[feature[vertex]]).astype(np.int32)
    if lines.nodes is not None:
        named = lines.nodes.name != UNNAMED
        owner[named], step[named] = lines.nodes.name[named], OWN_ID
    return NodeNames(owner, step)


def weld(xy: Floats, label: str) -> Ints:
    """Return for each point the first of those that steps of at most 1 cm connect it to."""
    buckets = np.full(1 << max(8, len(xy).bit_length()), -1, dtype=np.int32)
    first = np.arange(len(xy), dtype=np.int32)
    budget = _COMPARISONS_PER_VERTEX * len(xy) + 10_000_000
    if not _weld(np.require(xy, np.float64, ["C", "W"]), buckets, np.empty_like(first), first, budget):
        raise InputError(
            f"{label}: hundreds of different vertices lie within centimetres of each other, so the coordinates "
            "can hardly be metres. Correct the file's coordinate system, or name it with --crs."
        )
    return first


@helper
def _root(parent: Ints, point: int) -> int:
    while parent[point] != point:
        parent[point] = parent[parent[point]]
        point = parent[point]
    return point


@helper
def _bucket(column: int, row: int, mask: int) -> int:
    return ((column * 0x1E3779B97F4A7C15 + row) * 0x3F58476D1CE4E5B9 >> 29) & mask


@kernel
def _weld(xy: Floats, buckets: Ints, chain: Ints, parent: Ints, budget: int) -> bool:
    """Union-find over a hashed grid. Gives up after `budget` comparisons, which only a crowd of points needs."""
    mask = len(buckets) - 1
    for point in range(len(xy)):
        x, y = xy[point, 0], xy[point, 1]
        seen = False
        for column in range(math.floor((x - TOLERANCE) / _CELL), math.floor((x + TOLERANCE) / _CELL) + 1):
            for row in range(math.floor((y - TOLERANCE) / _CELL), math.floor((y + TOLERANCE) / _CELL) + 1):
                other = np.int64(buckets[_bucket(column, row, mask)])
                while other >= 0:
                    dx, dy = xy[other, 0] - x, xy[other, 1] - y
                    if dx * dx + dy * dy <= TOLERANCE * TOLERANCE:
                        seen |= dx == 0 and dy == 0
                        one, two = _root(parent, point), _root(parent, other)  # type: ignore[arg-type]
                        parent[max(one, two)] = min(one, two)
                    other = np.int64(chain[other])
                    budget -= 1
        if budget < 0:
            return False
        if not seen:
            home = _bucket(math.floor(x / _CELL), math.floor(y / _CELL), mask)
            chain[point] = buckets[home]
            buckets[home] = point
    for point in range(len(xy)):
        parent[point] = parent[parent[point]]  # a parent comes earlier, and so is final already
    return True
