"""Looks up `--districts`, and gives every demand point, candidate and given site its district."""

from __future__ import annotations

import logging
import os
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_pmedian.assemble.areas.nearest import cheapest_rows, nearest_points
from gpu_pmedian.base.arrays import Array, Floats, Ints
from gpu_pmedian.base.columns import Numbers, chosen
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.model import Districts, ProblemData
from gpu_pmedian.inputs import ids
from gpu_pmedian.inputs.places.attributes import Kept, agreeing
from gpu_pmedian.options.definition import refuse

if TYPE_CHECKING:
    from pyproj import CRS

    from gpu_pmedian.assemble.areas.overlay import Overlay
    from gpu_pmedian.inputs.places.polygons import Polygons

log = logging.getLogger("gpu_pmedian")

FLAG, COLUMN_FLAG = "--districts", "--district-column"

_FILE_NAME = re.compile(r".*([/\\].*|\.[a-z]{3,8})", re.IGNORECASE)

_OVERLAP = 0.01
"""Polygons are said to overlap if this share of the people lie in two districts. Fewer may be on a shared edge."""


def with_districts(
    data: ProblemData, spec: Any, column: str | None, read: Callable[[Any, str], Polygons]
) -> ProblemData:
    """Return the problem with the districts of `spec`: polygons that `column` names, or a column of the demand."""
    if not _names_column(data, spec):
        return _from_polygons(data, partial(read, spec, FLAG), column)
    refuse([COLUMN_FLAG] * (column is not None), f"where {FLAG} is a column of the demand")
    return _from_column(data, spec)


def with_given_districts(data: ProblemData, known: Ints, sites: Ints, numbers: Numbers | None) -> ProblemData:
    """Give a district to the candidates that were added after the `known` ones.

    Where the districts are a column, and the file of the named `sites` has it among its `numbers`, that decides.
    """
    districts, places = data.districts, data.candidates
    assert districts is not None
    found = known.copy()
    if len(known) < len(places.ids):
        assert districts.locate is not None and places.xy is not None
        found = np.concatenate([known, districts.locate(places.xy[len(known) :])])
    warnings: list[str] = []
    cells = None if districts.area is not None or numbers is None else numbers.texts(districts.source, None)
    if cells is not None:
        districts, stated = _looked_up(districts, cells, places.ids[sites], warnings)
        found[sites] = np.where(stated < 0, found[sites], stated)
    candidates = replace(places, district=found)
    return replace(data, districts=districts, candidates=candidates, warnings=(*data.warnings, *warnings))


def _names_column(data: ProblemData, spec: Any) -> bool:
    """A file of that name comes first, then a column, and then a folder, such as a file geodatabase."""
    if not isinstance(spec, str) or os.path.isfile(os.path.expanduser(spec)):
        return False
    if not (os.path.isdir(os.path.expanduser(spec)) or _FILE_NAME.fullmatch(spec)):
        return True
    return data.demand.numbers is not None and data.demand.numbers.texts(spec, None) is not None


@dataclass(frozen=True)
class _Locator:
    """Finds districts among polygons."""

    overlay: Overlay
    district: Ints  # [polygon]

    def __call__(self, xy: Floats) -> Ints:
        return self.survey(xy)[0]

    def survey(self, xy: Floats) -> tuple[Ints, Floats, Array]:
        """Return each place's district, its metres outside all polygons, and whether it is in another district too."""
        first, metres, twice = np.full(len(xy), len(self.district)), np.zeros(len(xy)), np.zeros(len(xy), bool)
        for place, polygon in self.overlay.pairs(xy):
            np.minimum.at(first, place, polygon)
            twice[place[self.district[polygon] != self.district[first[place]]]] = True
        if (outside := first == len(self.district)).any():
            first[outside], metres[outside] = self.overlay.nearest(xy[outside])
        return self.district[first], metres, twice


def _from_polygons(data: ProblemData, read: Callable[[], Polygons], column: str | None) -> ProblemData:
    from gpu_pmedian.assemble.areas.overlay import Overlay  # Shapely is slow to import
    from gpu_pmedian.inputs.places.polygons import polygon_names

    demand, candidates = data.demand, data.candidates
    if demand.xy is None or candidates.xy is None:
        lacking = "--demand" if demand.xy is None else "--candidates"
        raise InputError(
            f"{FLAG} with polygons needs to know where the places are. Give {lacking} a file with coordinates, "
            f"or give {FLAG} the name of a column of the demand."
        )
    polygons = read()
    labels, warnings = polygon_names(polygons.table, column, COLUMN_FLAG)
    names, district = _numbered(labels)
    overlay = Overlay.of(polygons, data.crs, demand.xy, warnings)
    locate = _Locator(overlay, district)
    homes, metres, twice = locate.survey(demand.xy)
    warnings += _untidy(data, overlay.name, metres, twice)
    numbers = _by_district(Kept(polygons.table), district, labels, overlay.name)
    return replace(
        data,
        districts=Districts(names, overlay.name, numbers, locate, overlay, district),
        demand=replace(demand, district=homes),
        candidates=replace(candidates, district=homes if candidates.xy is demand.xy else locate(candidates.xy)),
        warnings=(*data.warnings, *warnings),
        files=(*data.files, *polygons.files),
    )


def _untidy(data: ProblemData, name: str, metres: Floats, twice: Array) -> list[str]:
    """Warn of people who lie outside all the polygons, or inside several districts."""
    weights, warnings = data.weights / data.weights.sum(), []
    if (outside := (metres > 0) & (weights > 0)).any():
        farthest = np.argmax(metres * outside)
        far = metres[farthest]
        away = f"{far:,.6g}" if data.crs is None else f"{far / 1000:,.1f} km" if far >= 1000 else f"{far:,.3g} m"
        warnings.append(
            f"{name}: {np.count_nonzero(outside):,} of the {len(weights):,} demand points, with "
            f"{ids.percent(weights[outside].sum())} of the people, lie outside every polygon and count in the nearest "
            f"district. The farthest, {data.demand.ids[farthest]!r}, is {away} outside."
        )
    if (share := weights[twice].sum()) >= _OVERLAP:
        warnings.append(
            f"{name}: {ids.percent(share)} of the people lie in several districts, or on the edge between them, such "
            f"as {ids.listing(data.demand.ids[twice][:1])}. They count in the one that comes first in the file."
        )
    return warnings


def _from_column(data: ProblemData, column: str) -> ProblemData:
    demand, warnings = data.demand, list[str]()
    labels = _demand_labels(data, column, warnings)
    names, homes = _numbered(labels)
    log.info("Column %r of the demand names %s districts.", column, f"{len(names):,}")
    locate = None if demand.xy is None else partial(_of_nearest_point, demand.xy, data.crs, homes)
    districts = Districts(names, column, _by_district(demand.numbers, homes, labels, "The demand"), locate)

    places = data.candidates
    cells = None if places.numbers is None else places.numbers.texts(column, None)
    found = np.full(len(places.ids), -1)
    if cells is not None:
        districts, found = _looked_up(districts, cells, places.ids, warnings)
        if (found >= 0).any() and (found[found >= 0] >= len(names)).all():
            raise InputError(
                f"{FLAG}: in column {column!r} the candidates have {ids.listing(districts.names[len(names) :], 3)}, "
                f"but the demand has {ids.listing(names, 3)}. Use the same names in both, or rename the candidates' "
                "column, so that each takes the district of its nearest demand point."
            )
    if len(lacking := np.flatnonzero(found < 0)):
        log.info("%s candidates take the district of their nearest demand point.", f"{len(lacking):,}")
        if locate is not None and places.xy is not None:
            found[lacking] = locate(places.xy[lacking])
        else:
            found[lacking] = homes[cheapest_rows(data.source.select(data.rows, lacking))]
    return replace(
        data,
        districts=districts,
        demand=replace(demand, district=homes),
        candidates=replace(places, district=found),
        warnings=(*data.warnings, *warnings),
    )


def _demand_labels(data: ProblemData, column: str, warnings: list[str]) -> Array:
    """Return the demand's column. A point whose cell is empty takes the name of the nearest point that has one."""
    demand = data.demand
    labels = None if demand.numbers is None else demand.numbers.texts(column, FLAG)
    if labels is None:
        raise InputError(
            f"{FLAG} is {column!r}, which is no file, and the demand comes from no file with columns. "
            "Give a file of polygons, or --demand with a file that has this column."
        )
    if (empty := labels == "").any():
        where = f"{FLAG}: column {column!r} is empty for {ids.listing(demand.ids[empty])}"
        if demand.xy is None or empty.all():
            raise InputError(f"{where}; fill it in.")
        labels = labels.copy()
        labels[empty] = labels[~empty][nearest_points(demand.xy[~empty], data.crs, demand.xy[empty])]
        warnings.append(f"{where}. Each counts in the district of the nearest demand point that has one.")
    spellings: dict[str, str] = {}
    for name in dict.fromkeys(labels):
        if (other := spellings.setdefault(ids.loosely(name), name)) != name:
            warnings.append(
                f"{FLAG}: column {column!r} has both {other!r} and {name!r}, which count as two districts. "
                "If they are one, spell them alike."
            )
            break
    return labels


def _looked_up(districts: Districts, cells: Array, places: Array, warnings: list[str]) -> tuple[Districts, Ints]:
    """Return the district that each cell names, -1 if it is empty. A name that the demand lacks is a new district."""
    stated, own = _numbered(cells)
    known = {ids.loosely(name): at for at, name in enumerate(districts.names)}
    exact = {"": -1} | {name: at for at, name in enumerate(districts.names)}
    new = [name for name in stated if name not in exact and ids.loosely(name) not in known]
    exact |= {name: len(districts.names) + at for at, name in enumerate(new)}
    found = np.array([exact[name] if name in exact else known[ids.loosely(name)] for name in stated])[own]
    if not new:
        return districts, found
    warnings.append(
        f"{FLAG}: no demand point is in {ids.listing(new)}, which column {districts.source!r} gives for the site "
        f"{ids.listing(places[found >= len(districts.names)])}. It counts as a district without people."
    )
    numbers = chosen(districts.numbers, np.r_[np.arange(len(districts.names)), [-1] * len(new)])
    return replace(districts, names=(*districts.names, *new), numbers=numbers), found


def _of_nearest_point(demand: Floats, crs: CRS | None, homes: Ints, xy: Floats) -> Ints:
    return homes[nearest_points(demand, crs, xy)]


def _numbered(labels: Array) -> tuple[tuple[str, ...], Ints]:
    """Return the distinct names in alphabetical order, with `Ward 2` before `Ward 10`, and each label's among them."""

    def order(name: str) -> str:
        return re.sub(r"\d+", lambda digits: digits[0].zfill(20), unicodedata.normalize("NFC", name).casefold())

    names = tuple(sorted(dict.fromkeys(labels), key=order))
    position = {name: at for at, name in enumerate(names)}
    return names, np.fromiter(map(position.__getitem__, labels), np.int64, len(labels))


def _by_district(numbers: Numbers | None, district: Ints, labels: Array, source: str) -> Numbers | None:
    """Return the columns of rows as those of their districts. The rows of one district must agree."""
    return chosen(agreeing(numbers, district, labels, source, "district"), np.unique(district, return_index=True)[1])
