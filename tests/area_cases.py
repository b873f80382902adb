"""Small towns with districts and areas, and oracles for them that share no code with the package."""

from fractions import Fraction
from itertools import pairwise

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from tests.road_cases import ORIGIN, UTM


def polygons(*rings, crs=UTM, **columns):
    """A frame of polygons, given in metres from ORIGIN."""
    shapes = [shapely.Polygon(ORIGIN + np.array(ring, float)) for ring in rings]
    return gpd.GeoDataFrame(columns, geometry=shapes, crs=crs)


def box(west, south, east, north):
    return [(west, south), (east, south), (east, north), (west, north)]


def places(xy, prefix, **columns):
    """A table of places, given in metres from ORIGIN."""
    x, y = (ORIGIN + np.array(xy, float)).T
    return pd.DataFrame({"id": [f"{prefix}{row}" for row in range(len(x))], "x": x, "y": y, **columns})


def town(seed, homes=40, plots=14):
    """Demand and candidates on a lattice of 500 m, so that many lie exactly on the edges of boxes and diagonals."""
    rng = np.random.default_rng(seed)
    cells = 500 * np.stack(np.meshgrid(range(9), range(9)), axis=-1).reshape(-1, 2)
    people = places(rng.permutation(cells)[:homes], "h", population=rng.integers(1, 50, homes))
    return people, places(rng.permutation(cells)[:plots], "c")


def local(frame):
    return frame[["x", "y"]].to_numpy() - ORIGIN


def distances(people, plots):
    return np.hypot(*(local(people)[:, None] - local(plots)).transpose(2, 0, 1))


def sides(ring):
    return pairwise([*ring, ring[0]])


def inside(point, ring):
    """Whether a point is in a ring or on its edge, by exact ray casting."""
    (x, y), crossings = map(Fraction, map(float, point)), 0
    for (x0, y0), (x1, y1) in sides(ring):
        if (
            (x1 - x0) * (y - y0) == (y1 - y0) * (x - x0)
            and min(x0, x1) <= x <= max(x0, x1)
            and min(y0, y1) <= y <= max(y0, y1)
        ):
            return True
        crossings += (y0 > y) != (y1 > y) and x < x0 + (y - y0) * (x1 - x0) / Fraction(y1 - y0)
    return crossings % 2 == 1


def metres_outside(point, ring):
    """The distance from a point to a ring's area."""
    if inside(point, ring):
        return 0.0
    start, end = np.array(list(sides(ring)), float).transpose(1, 0, 2)
    share = (((point - start) * (end - start)).sum(axis=1) / ((end - start) ** 2).sum(axis=1)).clip(0, 1)
    return np.hypot(*(start + share[:, None] * (end - start) - point).T).min()


def touches_box(start, end, west, south, east, north):
    """Whether a straight line has a point in a box, by clipping it."""
    low, high = 0.0, 1.0
    for at, step, least, most in zip(start, np.subtract(end, start), (west, south), (east, north), strict=True):
        if step == 0 and not least <= at <= most:
            return False
        if step != 0:
            enters, leaves = sorted([(least - at) / step, (most - at) / step])
            low, high = max(low, enters), min(high, leaves)
    return low <= high
