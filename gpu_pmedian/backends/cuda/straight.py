"""Straight-line costs, computed on the device."""

from __future__ import annotations

import numpy as np

from gpu_pmedian.backends.cuda.runtime import DeviceArray, kernels, upload
from gpu_pmedian.base.arrays import LANES
from gpu_pmedian.costs.straight import ARCTAN, ECCENTRICITY_SQUARED, EQUATOR_RADIUS, StraightSource


class StraightEngine:
    """See `engines.Engine`."""

    def __init__(self, source: StraightSource) -> None:
        self._source, self._kernels = source, kernels("straight.cu", source.dtype)
        padding = ((0, -source.shape[0] % LANES), (0, 0))
        self._points = upload(np.pad(source.demand_points, padding, constant_values=np.nan))
        self._places = upload(source.candidate_points)

    def fill(self, first_block: int, blocks: int, cost: DeviceArray) -> None:
        source, count = self._source, self._source.shape[1]
        points = self._points[first_block * LANES : (first_block + blocks) * LANES]
        terms = points, self._places, blocks, count, source.unit_factor, source.integral, cost
        if source.geographic:
            ellipsoid = upload(ARCTAN), len(ARCTAN), EQUATOR_RADIUS, ECCENTRICITY_SQUARED
            self._kernels.on_warps("fill_geodesic", blocks * count, *terms, *ellipsoid)
        else:
            self._kernels.on_warps("fill_planar", blocks * count, *terms)
