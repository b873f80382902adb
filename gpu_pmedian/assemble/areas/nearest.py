"""Which of some places is nearest: in a straight line or, without coordinates, by cost."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from gpu_pmedian.base.arrays import LANES, Floats, Ints, block_count
from gpu_pmedian.base.source import Source
from gpu_pmedian.inputs.crs import transform

if TYPE_CHECKING:
    from pyproj import CRS


def plane_of(xy: Floats, crs: CRS | None) -> CRS | None:
    """Return a system in metres for these places."""
    from gpu_pmedian.assemble.plane import choose_plane  # it imports pyproj, which a matrix does not need

    return choose_plane(xy, crs).crs


def nearest_points(known: Floats, crs: CRS | None, xy: Floats) -> Ints:
    """Return the position among the `known` points of the one nearest to each of `xy`."""
    from scipy.spatial import KDTree  # slow to import

    plane = plane_of(known, crs)
    return KDTree(transform(known, crs, plane)).query(transform(xy, crs, plane))[1]


def cheapest_rows(source: Source) -> Ints:
    """Return for each candidate the first row with the least cost to it."""
    count = source.shape[1]
    cost, low = np.empty((1, count, LANES), source.dtype), np.empty((1, count), source.dtype)
    least, row = np.full(count, np.inf), np.zeros(count, np.int64)
    for block in range(block_count(source.shape[0])):
        source.fill(block, cost, low)
        better = low[0] < least
        least[better], row[better] = low[0, better], block * LANES + cost[0, better].argmin(axis=1)
    return row
