"""Nodes that cannot be passed."""

from __future__ import annotations

import numpy as np

from gpu_pmedian.base.arrays import Bools, Floats, Ints
from gpu_pmedian.network.graph import Network
from gpu_pmedian.network.welding import weld

_GAP_METRES = 0.5


def nodes_at(network: Network, xy: Floats, label: str) -> Ints:
    """Return the node at each of these points, or -1."""
    first = weld(np.concatenate([network.xy, xy]), label)[len(network.xy) :]
    return np.where(first < len(network.xy), first, -1)


def cut_at(network: Network, barred: Bools) -> Network:
    """Let each road end just short of a barred node, so that a point beside the barrier snaps to its own side.

    The segments stay as they are numbered.
    """
    barred = barred & (network.degrees(network.distinct(network.feature)) > 1)
    segment, side = np.nonzero(barred[network.ends])
    if not len(segment):
        return network
    # Segments between the same two nodes share their new end.
    sides = np.column_stack([network.ends[segment, side], network.ends[segment, 1 - side]])
    sides, which = np.unique(sides, axis=0, return_inverse=True)
    barrier, neighbour = sides.T
    step = network.xy[neighbour] - network.xy[barrier]
    xy = network.xy[barrier] + step * (_GAP_METRES / np.hypot(*step.T).clip(min=4 * _GAP_METRES))[:, None]
    ends = network.ends.copy()
    ends[segment, side] = len(network.xy) + which.ravel()
    names = network.names.with_sides(barrier)
    grown = Network(np.concatenate([network.xy, xy]), names, ends, network.feature, network.oneway)
    return grown.restrict(np.concatenate([~barred, np.ones(len(xy), dtype=bool)]))[0]
