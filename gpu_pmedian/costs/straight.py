"""Straight-line costs: Euclidean on a plane, geodesic on the WGS 84 ellipsoid."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from gpu_pmedian.base import limits, simd
from gpu_pmedian.base.arrays import LANES, Array, Floats, Ints
from gpu_pmedian.base.jit import kernel
from gpu_pmedian.costs.curve import compact_order

EQUATOR_RADIUS = 6_378_137.0
FLATTENING = 1 / 298.257223563
ECCENTRICITY_SQUARED = FLATTENING * (2 - FLATTENING)

ARCTAN = (
    np.polynomial.Chebyshev.interpolate(lambda square: np.arctan(square**0.5) / square**0.5, 10, domain=(0, 1))
    .convert(kind=np.polynomial.Polynomial)
    .coef[::-1]
    .copy()
)
"""arctan(t) / t as a polynomial in t squared, highest power first; good to 1e-9 for t up to 1."""


class StraightSource:
    """Distances between points, times `unit_factor`, rounded down if `floor`. See `base.source.Source`.

    With `geographic`, points are longitude and latitude in degrees, and distances are metres.
    All arithmetic is float64, and each cost is rounded once.
    """

    def __init__(
        self,
        demand_xy: Floats,
        candidate_xy: Floats,
        *,
        geographic: bool = False,
        floor: bool = False,
        unit_factor: float = 1.0,
    ) -> None:
        self.demand_points, self.candidate_points = (_points(xy, geographic) for xy in (demand_xy, candidate_xy))
        self.geographic, self.unit_factor = geographic, float(unit_factor)
        self.integral = bool(floor)
        both = np.concatenate([self.demand_points, self.candidate_points])
        span = float(np.linalg.norm(np.ptp(both, axis=0))) if len(both) else 0.0
        if geographic:
            span = 2 * EQUATOR_RADIUS * float(np.arcsin(min(1.0, span / 2)))
        self.cost_bound = span * self.unit_factor * (1 + 1e-6)
        self.dtype: np.dtype[Any] = np.dtype(
            np.float32 if self.cost_bound <= (2**24 if floor else 1e37) else np.float64
        )

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.demand_points), len(self.candidate_points)

    @property
    def rounding(self) -> float:
        return limits.EXACT if self.integral else limits.ROUNDED_ONCE

    def order(self) -> Ints:
        return compact_order(self.demand_points)

    def select(self, rows: Ints | None = None, candidates: Ints | None = None) -> StraightSource:
        chosen = copy.copy(self)
        if rows is not None:
            chosen.demand_points = self.demand_points[rows]
        if candidates is not None:
            chosen.candidate_points = self.candidate_points[candidates]
        return chosen

    def fill(self, first_block: int, cost: Array, low: Array) -> None:
        blocks, axes = len(cost), self.demand_points.shape[1]
        points = self.demand_points[first_block * LANES : (first_block + blocks) * LANES]
        padded = np.full((blocks * LANES, axes), np.nan)  # the kernels turn NaN into infinity
        padded[: len(points)] = points
        lanes = np.ascontiguousarray(padded.reshape(blocks, LANES, axes).transpose(0, 2, 1))
        candidates = np.require(self.candidate_points, requirements=["C", "W"])
        (_fill_geodesic if self.geographic else _fill_planar)(
            lanes, candidates, self.unit_factor, self.integral, cost, low
        )


def _points(xy: Floats, geographic: bool) -> Floats:
    """Return plane coordinates, or unit vectors on the sphere of reduced latitudes."""
    xy = np.array(xy, np.float64, order="C").reshape(-1, 2)
    if not geographic:
        return xy
    longitude, latitude = np.radians(xy.T)
    reduced = np.arctan2((1 - FLATTENING) * np.sin(latitude), np.cos(latitude))
    return np.column_stack([np.cos(reduced) * np.cos(longitude), np.cos(reduced) * np.sin(longitude), np.sin(reduced)])


@kernel
def _fill_planar(lanes: Floats, candidates: Floats, factor: float, floor: bool, cost: Array, low: Array) -> None:
    count = len(candidates)
    for block in range(len(lanes)):
        for j in range(count):
            dx = simd.load(lanes, 2 * block) - candidates[j, 0]
            dy = simd.load(lanes, 2 * block + 1) - candidates[j, 1]
            distance = simd.sqrt(dx * dx + dy * dy) * factor
            if floor:
                distance = simd.floor(distance)
            low[block, j] = simd.put_tile(cost, block * count + j, simd.minimum(distance, np.inf))
    simd.finish_tiles()


@kernel
def _fill_geodesic(lanes: Floats, candidates: Floats, factor: float, floor: bool, cost: Array, low: Array) -> None:
    """Lambert's formula for long lines, with its correction under a square root, which makes it exact for short ones.

    An arc of the sphere shrinks on the ellipsoid by sqrt(1 - e^2 u), u being the mean square of the rate at
    which it climbs along the polar axis.
    """
    count = len(candidates)
    for block in range(len(lanes)):
        for j in range(count):
            x, y, z = simd.load(lanes, 3 * block), simd.load(lanes, 3 * block + 1), simd.load(lanes, 3 * block + 2)
            dx, dy, dz = x - candidates[j, 0], y - candidates[j, 1], z - candidates[j, 2]
            sx, sy, sz = x + candidates[j, 0], y + candidates[j, 1], z + candidates[j, 2]
            apart, together = dx * dx + dy * dy + dz * dz, sx * sx + sy * sy + sz * sz
            chord, rest = simd.sqrt(apart), simd.sqrt(together)  # twice the sine and cosine of half the angle
            tangent = chord / (2.0 + rest)  # of a quarter of the angle
            square = tangent * tangent
            series = square * ARCTAN[0] + ARCTAN[1]
            for power in range(2, len(ARCTAN)):
                series = series * square + ARCTAN[power]
            angle, sine = 4.0 * tangent * series, 0.5 * chord * rest
            climb = (angle - sine) * sz * sz / (together + 1e-300) + (angle + sine) * dz * dz / (apart + 1e-300)
            distance = simd.sqrt(angle * (angle - ECCENTRICITY_SQUARED / 2 * climb)) * (EQUATOR_RADIUS * factor)
            if floor:
                distance = simd.floor(distance)
            low[block, j] = simd.put_tile(cost, block * count + j, simd.minimum(distance, np.inf))
    simd.finish_tiles()
