"""Sites that the user names, as with --existing and --sites: ids, or a file of ids or of points."""

from __future__ import annotations

import csv
import os
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_pmedian.assemble.areas.restricting import readmitted, unrestricted
from gpu_pmedian.assemble.reading import noted
from gpu_pmedian.base.arrays import Array, Ints
from gpu_pmedian.base.columns import Numbers, chosen
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.model import Places, ProblemData
from gpu_pmedian.inputs import ids
from gpu_pmedian.inputs.places.attributes import agreeing, padded
from gpu_pmedian.inputs.places.overlap import align
from gpu_pmedian.inputs.places.points import Points

_FILE_NAME = re.compile(r"[^,]*\.(csv|tsv|txt|xlsx|json|geojson|gpkg|shp|zip|parquet)", re.IGNORECASE)


@dataclass(frozen=True)
class NamedSites:
    """Sites that were looked up."""

    data: ProblemData  # the problem, with them among its candidates
    positions: Ints  # [site] distinct, in `data.candidates`
    numbers: Numbers | None = None  # [site] the columns of their own file, as `Places.numbers`


def resolve_sites(data: ProblemData, spec: Any, *, existing: bool = False) -> tuple[ProblemData, Ints]:
    """Return the problem with these sites among its candidates, and their distinct positions there."""
    found = find_sites(data, spec, existing=existing)
    return found.data, found.positions


def find_sites(data: ProblemData, spec: Any, *, existing: bool = False, columns: Collection[str] = ()) -> NamedSites:
    """Look up sites. With `existing`, a file's column of that name says which of its rows count.

    The question will use the `columns`, so rows that differ in one of them are no copies.
    """
    whole = unrestricted(data)
    with noted() as notes:
        found = _find(whole, spec, existing, columns)
    before, after = whole.candidates, found.data.candidates
    candidates = replace(after, numbers=padded(before.numbers, len(before.ids), len(after.ids)))
    whole = replace(found.data, candidates=candidates, reading=tuple(dict.fromkeys([*found.data.reading, *notes])))
    if before.district is not None:
        from gpu_pmedian.assemble.areas.districts import with_given_districts

        whole = with_given_districts(whole, before.district, found.positions, found.numbers)
    return NamedSites(*readmitted(data, whole, found.positions), found.numbers)


def _find(data: ProblemData, spec: Any, existing: bool, columns: Collection[str]) -> NamedSites:
    if isinstance(spec, Points):
        given = spec
    elif (listed := _listed_ids(data, spec)) is None:
        from gpu_pmedian.inputs.places.site_lists import read_sites

        given = read_sites(
            spec, data.candidates.ids, existing, data.skip_unplaced, columns if data.add_candidates else ()
        )
    else:
        given = Points("The list of sites", listed, np.empty((len(listed), 0)), None, np.ones(len(listed)))
    if not len(given.ids):
        if existing and not isinstance(spec, str):
            return NamedSites(data, np.empty(0, np.int64))
        raise InputError("No site was named; give ids separated by commas, or a file of sites.")
    data = replace(data, warnings=(*data.warnings, *given.warnings), files=(*data.files, *given.files))
    data, positions = (_by_position if given.located and data.add_candidates else _by_id)(data, given)
    firsts = np.sort(np.unique(positions, return_index=True)[1])
    if len(firsts) < len(positions):
        data = _warned(data, [f"{given.name} names a site more than once; it counts once."])
    numbers = chosen(agreeing(given.numbers, positions, given.ids, given.name), firsts)
    return NamedSites(data, positions[firsts].astype(np.int64), numbers)


def _listed_ids(data: ProblemData, spec: Any) -> Array | None:
    """Return the ids that `spec` lists, or None if it is a file or holds coordinates."""
    if isinstance(spec, str):
        if spec in set(data.candidates.ids):  # an id may hold a comma, or look like a file
            return ids.id_array([spec])
        if os.path.isfile(os.path.expanduser(spec)) or _FILE_NAME.fullmatch(spec):
            return None
        cells = next(csv.reader([" ".join(spec.splitlines())], skipinitialspace=True), [])
        return ids.id_array(ids.unguarded(cell) for cell in cells if cell.strip())
    if isinstance(spec, os.PathLike) or hasattr(spec, "columns") or hasattr(spec, "geometry"):
        return None
    items = list(spec) if isinstance(spec, Iterable) else [spec]
    return None if any(isinstance(item, list | tuple | np.ndarray) for item in items) else ids.id_array(items)


def _warned(data: ProblemData, warnings: list[str]) -> ProblemData:
    return replace(data, warnings=(*data.warnings, *warnings))


def _by_position(data: ProblemData, given: Points) -> tuple[ProblemData, Ints]:
    assert data.add_candidates is not None and data.demand.xy is not None and data.candidates.xy is not None
    area = np.concatenate([data.demand.xy, data.candidates.xy])
    xy, warnings = align(given, data.crs, area, "the demand and the candidates")
    labels = given.ids if given.has_ids else ids.id_array(f"given {number + 1}" for number in range(len(xy)))
    return data.add_candidates(_warned(data, warnings), Places(labels, xy))


def _by_id(data: ProblemData, given: Points) -> tuple[ProblemData, Ints]:
    known = data.candidates.ids
    if not given.has_ids:
        raise InputError(f"{given.name} has no ids; add a column called id, with ids like {ids.listing(known, 3)}.")
    found, warnings = ids.find_ids(given.ids, known)
    absent = found < 0
    if absent.any() and data.roads is not None and data.add_candidates is not None:  # any road node may be a site
        data, found[absent] = data.add_candidates(data, Places(given.ids[absent]))
    elif absent.any():
        other_way = ", or give a file with their coordinates" if data.add_candidates else ""
        raise InputError(
            f"{given.name}: no candidate has the id {ids.listing(given.ids[absent])}; "
            f"use ids like {ids.listing(known, 3)}{other_way}."
        )
    return _warned(data, warnings), found
