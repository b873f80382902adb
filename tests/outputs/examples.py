"""Outcomes made by hand, so that the outputs are tested without a solver."""

import numpy as np
from pyproj import CRS
from scipy.spatial import KDTree

from gpu_pmedian.base.model import Assignment, Outcome, Places, ProblemData, RoadMap
from gpu_pmedian.costs.straight import StraightSource

HOSTILE = ["=cmd|' /C calc'!A0", '</script><img src=x onerror="window.ran=1">', "$\\frac{$ & <b>", "007"]


def assigned(xy, weights, sites):
    cost, slot = KDTree(xy[sites]).query(xy)
    return Assignment(np.array(sites), slot, cost, float(weights @ cost))


def outcome_of(xy, weights, sites, *, ids=None, crs=None, existing=None, roads=None, gap=0.0, warnings=()):
    """Every point is a candidate, and travels in a straight line."""
    xy, weights = np.asarray(xy, float), np.asarray(weights, float)
    places = Places(np.array(ids or [f"p{row}" for row in range(len(xy))], object), xy)
    crs = crs and CRS(crs)
    source = StraightSource(xy.copy(), xy.copy())
    data = ProblemData(places, weights, places, source, np.arange(len(xy)), crs, "m" if crs else None, roads=roads)
    best = assigned(xy, weights, sites)
    seconds = {"read": 0.0, "network": 0.0, "distances": 0.0, "solve": 0.0, "total": 0.0}
    bound = None if gap is None else best.objective * (1 - gap)
    today = existing and assigned(xy, weights, existing)
    return Outcome(
        data=data,
        best=best,
        lower_bound=bound,
        method="auto",
        seconds=seconds,
        warnings=tuple(warnings),
        existing=today,
    )


def town(count=400, sites=4, **options):
    """Random homes in a 10 km square with one road across it. The first homes are the sites."""
    rng = np.random.default_rng(count)
    corner = np.array([500_000, 6_600_000])
    road = corner + np.linspace(0, 10_000, 50)[:, None]
    roads = RoadMap(road, np.c_[np.arange(49), np.arange(1, 50)], np.zeros(49, int), CRS("EPSG:3006"))
    xy = corner + rng.random((count, 2)) * 10_000
    return outcome_of(xy, rng.integers(1, 50, count), list(range(sites)), crs="EPSG:3006", roads=roads, **options)


def hostile_town():
    ids = HOSTILE + [str(row) for row in range(100, 496)]
    return town(ids=ids, existing=[0], warnings=[HOSTILE[1]])
