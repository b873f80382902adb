"""`--spacing`: a new site keeps a distance, in a straight line, from every other open site."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpu_pmedian.base.arrays import Bools, Floats, Ints
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.model import ProblemData
from gpu_pmedian.costs.straight import ECCENTRICITY_SQUARED, EQUATOR_RADIUS
from gpu_pmedian.inputs.crs import fits_degrees, is_geodesic, lonlat, metres_per_unit, transform
from gpu_pmedian.inputs.ids import listing
from gpu_pmedian.methods.rules.apart import Apart
from gpu_pmedian.methods.rules.rules import Rules
from gpu_pmedian.options.rules import RuleOptions
from gpu_pmedian.solving.rules.rule import Dial, Rule, Setting, figure

ON_THE_LIMIT = 1e-9
"""Sites that are nearer than the spacing by less than this share of it are on the limit, which is allowed."""

TIGHTEST_RADIUS = EQUATOR_RADIUS * (1 - ECCENTRICITY_SQUARED)
"""On the ellipsoid, sites are compared by the chord that the spacing has where the earth curves most. That refuses no
two sites that are far enough apart, and errs by at most 5 mm at 60 km and 3 m at 500 km."""

NAMED_PAIRS = 3
"""A sentence names at most this many pairs of sites."""


@dataclass(frozen=True)
class Spacing(Rule):
    point: Floats  # [candidates, 3] in metres, on a plane or in space
    is_existing: Bools
    metres: float
    on_earth: bool  # the points lie on the ellipsoid
    unit: str  # " m", or nothing where the coordinate system is unknown

    flag = "--spacing"

    @classmethod
    def of(cls, options: RuleOptions, setting: Setting) -> list[Rule]:
        if not options.spacing:
            return []
        data, xy = setting.data, setting.data.candidates.xy
        if xy is None:
            raise InputError(
                "--spacing needs the candidates' coordinates; give --candidates with a file that has them."
            )
        on_earth = is_geodesic(data.crs, xy[np.isfinite(xy).all(axis=1)])
        point = _in_space(transform(xy, data.crs, lonlat())) if on_earth else np.c_[xy, 0 * xy[:, 0]]
        if (unknown := ~np.isfinite(point).all(axis=1)).any():
            raise InputError(f"--spacing needs coordinates, which {listing(data.candidates.ids[unknown])} lack.")
        if data.crs is None and fits_degrees(xy) and options.spacing > np.ptp(xy):
            raise InputError(
                "--spacing is in metres, but the coordinates have no system; give --crs, such as EPSG:4326."
            )
        point = (point - point.min(axis=0)) * (1 if on_earth else metres_per_unit(data.crs))
        is_existing = np.isin(np.arange(len(xy)), setting.existing)
        return [cls(point, is_existing, float(options.spacing), on_earth, " m" * (data.crs is not None))]

    @cached_property
    def _apart(self) -> Apart:
        angle = min(self.metres / TIGHTEST_RADIUS, math.pi)
        chord = 2 * TIGHTEST_RADIUS * math.sin(angle / 2) if self.on_earth else self.metres
        return Apart.of(self.point / (chord * (1 - ON_THE_LIMIT)), self.is_existing)

    def limit(self, rules: Rules) -> Rules:
        return replace(rules, apart=self._apart) if self.metres else rules

    def barred(self, kept: Ints) -> Ints:
        return np.flatnonzero(self._apart.crowding(kept)) if self.metres and len(kept) else kept[:0]

    @property
    def value(self) -> str:
        return figure(self.metres)

    @property
    def text(self) -> str:
        return f"A new site is at least {self.metres:,.15g}{self.unit} from every other site."

    def breach(self, sites: Ints, data: ProblemData) -> str:
        sites, ids = sites[self._apart.breaking(sites)], data.candidates.ids
        metres, other = self._nearest(sites)
        pairs = {tuple(sorted((sites[k], other[k]))): metres[k] for k in np.argsort(metres, kind="stable")}
        named = [f"{ids[a]} and {ids[b]} are {_down(own):,.15g}{self.unit} apart" for (a, b), own in pairs.items()]
        more = f"; {len(sites):,} sites in all are too near another" * (len(named) > NAMED_PAIRS)
        return f"The sites {'; '.join(named[:NAMED_PAIRS])}{more}."

    def dials(self) -> list[Dial]:
        def reached(sites: Ints) -> float:
            return _down(min(self.metres, float(self._nearest(sites)[0].min(initial=math.inf))))

        return [Dial(self.metres, 0, self.metres / 1000, lambda metres: replace(self, metres=metres), reached)]

    def _nearest(self, sites: Ints) -> tuple[Floats, Ints]:
        """Return each site's distance to the nearest of the others that it must keep away from, and that other."""
        metres, other, point = np.empty(len(sites)), np.empty(len(sites), np.int64), self.point[sites]
        for k, site in enumerate(sites):
            lines = np.linalg.norm(point - point[k], axis=1)
            lines[(self.is_existing[sites] & self.is_existing[site]) | (sites == site)] = np.inf
            metres[k], other[k] = lines.min(), sites[lines.argmin()]
        if self.on_earth:
            arcs = 2 * TIGHTEST_RADIUS * np.arcsin(np.minimum(metres / (2 * TIGHTEST_RADIUS), 1))
            metres = np.where(np.isinf(metres), metres, arcs)
        return metres, other


def _in_space(degrees: Floats) -> Floats:
    """Return places on the ellipsoid in metres from the earth's centre."""
    longitude, latitude = np.radians(np.where(np.isfinite(degrees), degrees, np.nan)).T
    radius = EQUATOR_RADIUS / np.sqrt(1 - ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    across, up = radius * np.cos(latitude), radius * (1 - ECCENTRICITY_SQUARED) * np.sin(latitude)
    return np.column_stack([across * np.cos(longitude), across * np.sin(longitude), up])


def _down(metres: float) -> float:
    """Round down to a whole number or, for a short distance, to three digits."""
    decimals = max(0, 2 - math.floor(math.log10(metres))) if metres else 0
    return math.floor(metres * (1 + ON_THE_LIMIT / 2) * 10**decimals) / 10**decimals
