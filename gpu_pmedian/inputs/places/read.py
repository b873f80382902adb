"""Demand points and candidates, from a table, a GIS file, a raster or a frame."""

from __future__ import annotations

import logging
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from gpu_pmedian.base.arrays import Array, Floats, Ints
from gpu_pmedian.base.columns import chosen
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs import ids
from gpu_pmedian.inputs.crs import parse_crs
from gpu_pmedian.inputs.meaning.weights import choose_weight
from gpu_pmedian.inputs.places.attributes import agreeing, numbers_of
from gpu_pmedian.inputs.places.coordinates import Coordinates, read_coordinates
from gpu_pmedian.inputs.places.overlap import check_alone
from gpu_pmedian.inputs.places.points import Points
from gpu_pmedian.inputs.tables import columns, names
from gpu_pmedian.inputs.tables.numbers import is_number
from gpu_pmedian.inputs.tables.sources import Features, format_of, read_features
from gpu_pmedian.inputs.tables.table import Table

log = logging.getLogger("gpu_pmedian")


def read_demand(
    source: Any,
    *,
    layer: str | None = None,
    weight_column: str | None = None,
    crs: Any = None,
    skip_unplaced: bool = False,
) -> Points:
    """Read weighted points. `crs` is for a file that carries none."""
    source = _framed(source)
    if format_of(source) == "raster":
        from gpu_pmedian.inputs.places.raster import read_raster

        return check_alone(read_raster(source, layer, weight_column, parse_crs(crs)))
    features = open_places(source, layer, "--demand-layer")
    points = demand_of(features, weight_column, crs, None, located=True, skip_unplaced=skip_unplaced)
    return warn_if_unweighted(points, weight_column)


def open_places(source: Any, layer: str | None, option: str | None) -> Features:
    """Read the table of a file, a frame or an array."""
    return read_features(_framed(source), layer, option)


def demand_of(
    features: Features,
    weight_column: str | None,
    crs: Any,
    known_ids: Array | None,
    *,
    located: bool,
    skip_unplaced: bool = False,
) -> Points:
    """Return the demand in a table. `known_ids` help to find its ids; coordinates are optional unless `located`."""
    table, where = features.table, _coordinates(features, crs, located, skip_unplaced)
    taken = [] if where is None else list(where.columns)
    weight = columns.named_weight_column(table, weight_column, taken)
    label = _label(table, where, taken if weight is None else [*taken, weight], known_ids)
    why, guesses = "", tuple[str, ...]()
    if weight is None and weight_column is None:
        free = columns.number_columns(table, taken if label is None else [*taken, label])
        if free:
            found = choose_weight(table, free, alone=len(table.header) <= 2 > len(free))
            weight, why, guesses = found.column, f", as {found.reason}", found.warnings
    if weight is None:
        points = _points(features, where, label, None, "no weights")
        return replace(points, warnings=(*points.warnings, *guesses))
    points = _points(features, where, label, weight, f"weights from {table.titles([weight])}{why}")
    placed = table if len(points.ids) == len(table) else table.take(_placed(where, len(table)))
    weights = columns.read_weights(placed, weight)
    if not weights.any():
        raise InputError(f"{table.name}: every weight in {table.titles([weight])} is 0; name another --weight-column.")
    warnings = (*points.warnings, *guesses, *placed.doubts(weight, weights))
    return replace(points, weights=weights, warnings=warnings, has_weights=True)


def warn_if_unweighted(points: Points, weight_column: str | None) -> Points:
    """Add a warning if weights were neither found nor declined."""
    if points.has_weights or weight_column is not None:
        return points
    warning = f"{points.name} has no column of weights, so every demand point counts once."
    return replace(points, warnings=(*points.warnings, warning))


def read_places(source: Any, *, crs: Any = None, skip_unplaced: bool = False) -> Points:
    """Read candidates that have positions, and give them distinct ids."""
    features = open_places(source, None, None)
    apart = [title for title in features.table.header if names.is_site_property(title)]
    return places_of(features, crs, None, located=True, skip_unplaced=skip_unplaced, apart=apart)


def places_of(
    features: Features,
    crs: Any,
    known_ids: Array | None,
    *,
    located: bool,
    skip_unplaced: bool = False,
    apart: Collection[str] = (),
) -> Points:
    """Return the places in a table.

    A row that repeats another's id and position is left out, unless they differ in one of the columns `apart`.
    """
    table, where = features.table, _coordinates(features, crs, located, skip_unplaced)
    label = _label(table, where, [] if where is None else list(where.columns), known_ids)
    points = _points(features, where, label, None, None)
    if not (twice := ids.repeated(points.ids)):
        return points
    telling = [at for at, title in enumerate(table.header) if names.key(title) in map(names.key, apart)]
    telling = telling if points.located else []  # without positions, only the id says which place is meant
    amounts = [table.numbers_among_text(at)[_placed(where, len(table))].astype(str) for at in telling]
    firsts: dict[Any, int] = {}
    rows = enumerate(zip(points.ids, *points.xy.T.tolist(), *amounts, strict=True))
    places = np.array([firsts.setdefault(place, position) for position, place in rows])
    kept = np.unique(places)
    if len(kept) < len(places):
        log.info("%s: left out %s rows that repeat another.", table.name, f"{len(places) - len(kept):,}")
    differing = f"position or {table.titles(telling)}" if telling else "position"
    warning = (
        f"{table.name} repeats ids ({ids.listing(twice)}). Copies of one place count once, "
        f"and rows that differ in {differing} got a number after their id."
    )
    return replace(
        points,
        ids=ids.distinct(points.ids[kept]),
        xy=points.xy[kept],
        weights=points.weights[kept],
        numbers=chosen(agreeing(points.numbers, places, points.ids, table.name), kept),
        warnings=(*points.warnings, warning),
    )


def _label(table: Table, where: Coordinates | None, taken: list[int], known_ids: Array | None) -> int | None:
    return columns.id_column(table, taken, known_ids) if where is None or where.cells is None else where.cells


def _framed(source: Any) -> Any:
    """Make a frame of a GeoSeries, or of an array with the columns x, y and perhaps weight."""
    if hasattr(source, "to_frame") and not hasattr(source, "columns"):
        return source.to_frame()
    if not isinstance(source, np.ndarray | list | tuple):
        return source
    import pandas as pd

    try:
        values = np.asarray(source, np.float64)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 2 or values.shape[1] not in (2, 3):
        raise InputError("An array of places needs a row of numbers for each: x, y and, optionally, the weight.")
    return pd.DataFrame(values, columns=["x", "y", "weight"][: values.shape[1]])


def _coordinates(features: Features, crs: Any, located: bool, skip_unplaced: bool) -> Coordinates | None:
    table = features.table
    if table.header_row is not None and all(is_number(title) for title in table.header if title):
        raise InputError(
            f"{table.name} has no header; add a first row that names the columns, as in id,x,y,population."
        )
    where = read_coordinates(features, parse_crs(crs), located, skip_unplaced)
    if where is None and located:
        raise InputError(
            f"{table.name} has no coordinates among its columns ({ids.listing(table.header, 12)}); "
            "call two of them lon and lat, or x and y and name their system with --crs."
        )
    return where


def _placed(where: Coordinates | None, count: int) -> Ints:
    """Return the rows that are not left out for want of a position."""
    return np.arange(count) if where is None else np.flatnonzero(~np.isnan(where.xy[:, 0]))


def _points(
    features: Features, where: Coordinates | None, label: int | None, weight: int | None, weighed: str | None
) -> Points:
    """Return the rows that have a position, each with weight 1, and note how they were read."""
    table = features.table
    used = [
        "numbered from 0"
        if label is None
        else f"ids from {table.titles([label]) if table.header[label] else 'the index'}",
        where and where.described + (f" ({where.crs.name})" if where.crs else ""),
        weighed,
    ]
    taken = {label, weight, *(where.columns if where else ())}
    others = [at for at, title in enumerate(table.header) if title and at not in taken]
    log.info(
        "%s: %s rows; %s.%s",
        *(table.name, f"{len(table):,}", ", ".join(part for part in used if part)),
        f" Not used, unless an option names them: {table.titles(others)}." if others else "",
    )
    points = Points(
        table.name,
        ids.numbered(len(table)) if label is None else _complete_ids(table, label),
        np.empty((len(table), 0)) if where is None else where.xy,
        None if where is None else where.crs,
        np.ones(len(table)),
        table.warnings,
        features.files,
        has_ids=label is not None,
        has_weights=False,
        numbers=numbers_of(table, features.again, features.files),
        span=0.0 if where is None else where.span,
    )
    if len(kept := _placed(where, len(table))) < len(table):
        points = _without_unplaced(points, kept, None if weight is None else table.numbers_among_text(weight))
    return points if where is None else check_alone(points)


def _without_unplaced(points: Points, kept: Ints, weights: Floats | None) -> Points:
    gone = np.delete(np.arange(len(points.ids)), kept)
    count = f"{len(gone):,} of its {len(points.ids):,} rows"
    log.info("%s: left out %s, by --skip-unplaced.", points.name, count)
    weighing = ""
    if weights is not None:
        weights = np.where((weights >= 0) & (weights < 1e100), weights, 0)
        weighing = f" Their weight is {round(weights[gone].sum(), 2):,.12g} of {round(weights.sum(), 2):,.12g}."
    warning = f"{points.name}: {count} have no usable position and were left out ({ids.listing(points.ids[gone])})."
    return replace(
        points,
        ids=points.ids[kept],
        xy=points.xy[kept],
        weights=points.weights[kept],
        numbers=chosen(points.numbers, kept),
        warnings=(*points.warnings, warning + weighing),
    )


def _complete_ids(table: Table, column: int) -> Array:
    table.require_saved(column)
    names = table.ids(column)
    for position in np.flatnonzero(names == ""):
        names[position] = f"row {table.rows[position]}"
    return names
