"""Applies the options for districts and areas to a problem of any kind."""

from __future__ import annotations

import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gpu_pmedian.assemble.areas.restricting import restricted
from gpu_pmedian.base.arrays import Floats
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.model import Areas, ProblemData
from gpu_pmedian.inputs.crs import parse_crs
from gpu_pmedian.options.files import AreaOptions, PlaceOptions

if TYPE_CHECKING:
    from pyproj import CRS

    from gpu_pmedian.assemble.areas.overlay import Overlay
    from gpu_pmedian.inputs.places.polygons import Polygons


def read_areas(
    options: AreaOptions, crs: CRS | None, places: Floats, warnings: list[str], files: list[Path]
) -> dict[str, Overlay]:
    """Return the areas that are given, by their fields in `Areas`, laid over places in `crs`."""
    found = {}
    for name in ("sites_in", "sites_not_in", "barriers"):
        source: Any = getattr(options, name, None)
        if source is not None:
            from gpu_pmedian.assemble.areas.overlay import Overlay  # Shapely is slow to import

            polygons = _read(options, source, "--" + name.replace("_", "-"))
            found[name] = Overlay.of(polygons, crs, places, warnings)
            files += polygons.files
    return found


def with_places(data: ProblemData, options: AreaOptions, *, is_restricted: bool = False) -> ProblemData:
    """Return the problem with its districts, and without the candidates that the areas forbid.

    A problem whose candidates were chosen within its areas `is_restricted` already.
    """
    began = time.perf_counter()
    if options.districts is not None:
        from gpu_pmedian.assemble.areas.districts import with_districts

        data = with_districts(data, options.districts, options.district_column, partial(_read, options))
    if data.areas == Areas() and (options.sites_in is not None or options.sites_not_in is not None):
        data = _with_areas(data, options)
    if data.areas != Areas() and not is_restricted:
        data = restricted(data)
    return replace(data, seconds={**data.seconds, "read": data.seconds["read"] + time.perf_counter() - began})


def _with_areas(data: ProblemData, options: AreaOptions) -> ProblemData:
    if data.candidates.xy is None:
        flag = "--sites-in" if options.sites_in is not None else "--sites-not-in"
        raise InputError(f"{flag} needs to know where the candidates are; give --candidates a file with coordinates.")
    warnings, files = list(data.warnings), list(data.files)
    areas = Areas(**read_areas(options, data.crs, data.candidates.xy, warnings, files))
    return replace(data, areas=areas, warnings=tuple(warnings), files=tuple(files))


def _read(options: AreaOptions, source: Any, flag: str) -> Polygons:
    from gpu_pmedian.inputs.places.polygons import read_polygons

    if isinstance(options, PlaceOptions):
        return read_polygons(source, flag, parse_crs(options.crs), options.skip_unplaced)
    return read_polygons(source, flag)
