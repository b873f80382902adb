"""Problems whose costs are straight lines."""

from __future__ import annotations

import hashlib
import logging
import time
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.model import Places, ProblemData
from gpu_pmedian.costs.straight import StraightSource
from gpu_pmedian.inputs import ids
from gpu_pmedian.inputs.crs import fits_degrees, is_geodesic, lonlat, metres_per_unit, transform
from gpu_pmedian.inputs.places.attributes import padded
from gpu_pmedian.inputs.places.overlap import align, check_not_areas
from gpu_pmedian.inputs.places.points import Points
from gpu_pmedian.options.inputs import PointInput

if TYPE_CHECKING:
    from pyproj import CRS

log = logging.getLogger("gpu_pmedian")

_SAME_PLACE_METRES = 0.05


@dataclass(frozen=True)
class Ruler:
    """How straight lines are measured between points in one system."""

    crs: CRS | None
    floor: bool = False
    geodesic: bool = False

    def source(self, demand: Floats, candidates: Floats) -> StraightSource:
        """Return the costs between these points: metres if the system is known."""
        if not self.geodesic:
            return StraightSource(demand, candidates, floor=self.floor, unit_factor=metres_per_unit(self.crs))
        demand, candidates = (transform(xy, self.crs, lonlat()) for xy in (demand, candidates))
        if not (np.isfinite(demand).all() and np.isfinite(candidates).all()):
            raise InputError("Some places lie outside their coordinate system; check the coordinates and --crs.")
        return StraightSource(demand, candidates, geographic=True)

    def add_candidates(self, data: ProblemData, places: Places) -> tuple[ProblemData, Ints]:
        """See `ProblemData.add_candidates`. A place with the id and the position of a candidate is that candidate."""
        known, xy = data.candidates, places.xy
        assert known.xy is not None and xy is not None and data.demand.xy is not None
        position = {name: at for at, name in enumerate(known.ids)}
        found = np.array([position.get(name, -1) for name in places.ids])
        tolerance = 1e-9 if self.crs is None else _SAME_PLACE_METRES / metres_per_unit(self.crs)
        new = (found < 0) | (np.hypot(*(known.xy[found] - xy).T) > tolerance)
        if not new.any():
            return data, found
        found[new] = len(known.ids) + np.arange(np.count_nonzero(new))
        all_xy = np.concatenate([known.xy, xy[new]])
        labels = np.concatenate([known.ids, ids.distinct(places.ids[new], known.ids)])
        candidates = Places(labels, all_xy, padded(known.numbers, len(known.ids), len(labels)))
        source, key = self.source(data.demand.xy, all_xy), hashlib.sha256(all_xy.tobytes()).digest()
        return replace(data, candidates=candidates, source=source, candidates_key=key), found


def load_points(options: PointInput) -> ProblemData:
    """Return the problem of these demand points; they are also the candidates unless others are given."""
    from gpu_pmedian.inputs.places.read import read_demand, read_places  # TSPLIB needs `Ruler`, but no reader of tables

    began, candidates, crs = time.perf_counter(), options.candidates, options.crs
    layer, weight, skip = options.demand_layer, options.weight_column, options.skip_unplaced
    people = read_demand(options.demand, layer=layer, weight_column=weight, crs=crs, skip_unplaced=skip)
    warnings, files, system = list(people.warnings), people.files, people.crs
    if candidates is None or (isinstance(candidates, str) and candidates == "all"):
        sites = replace(people.places, ids=ids.distinct(people.ids) if ids.repeated(people.ids) else people.ids)
    else:
        given = read_places(candidates, crs=crs, skip_unplaced=skip)
        system = _shared_system(people, given, warnings)
        xy, far = align(given, system, people.xy, people.name)
        sites, files = replace(given.places, xy=xy), (*files, *given.files)
        warnings += [*given.warnings, *far, *check_not_areas(given, people)]
    if system is None and fits_degrees(people.xy) and (people.xy % 1).any() and np.abs(people.xy).max() > 1:
        warnings.append(
            f"{people.name} carries no coordinate system, so x and y were taken to lie on a plane. "
            "If they are longitude and latitude, give --crs EPSG:4326."
        )
    assert sites.xy is not None
    measured = [people.xy] if sites.xy is people.xy else [people.xy, sites.xy]
    ruler = Ruler(system, geodesic=any(is_geodesic(system, xy) for xy in measured))
    how = "on a plane" if system is None else f"in the plane of {system.name}"
    log.info("Straight lines are measured %s.", "on the ellipsoid" if ruler.geodesic else how)
    return ProblemData(
        people.places,
        people.weights,
        sites,
        ruler.source(people.xy, sites.xy),
        np.arange(len(people.ids)),
        crs=system,
        unit=None if system is None else "m",
        travel="in a straight line",
        seconds={"read": time.perf_counter() - began, "network": 0.0},
        warnings=tuple(warnings),
        files=files,
        skip_unplaced=skip,
        add_candidates=ruler.add_candidates,
    )


def _shared_system(people: Points, given: Points, warnings: list[str]) -> CRS | None:
    """Lend one file's system to the other, if that has none."""
    known, other = (people, given) if people.crs is not None else (given, people)
    if known.crs is not None and other.crs is None:
        align(other, known.crs, known.xy, known.name)
        warnings.append(f"{other.name} carries no coordinate system, and was taken to be in {known.crs.name}.")
    return known.crs
