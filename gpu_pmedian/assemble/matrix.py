"""Problems whose costs are given, with rows matched to the demand and columns to the candidates."""

from __future__ import annotations

import logging
import time
from dataclasses import replace
from typing import Any

import numpy as np

from gpu_pmedian.base.arrays import Array, Ints
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.model import Places, ProblemData
from gpu_pmedian.costs.matrix import MatrixSource
from gpu_pmedian.inputs import ids, limits
from gpu_pmedian.inputs.matrices.long import ColumnNames
from gpu_pmedian.inputs.matrices.matrix_file import MatrixFile
from gpu_pmedian.inputs.matrices.read import is_tabular, map_array, read_matrix
from gpu_pmedian.inputs.places.overlap import align
from gpu_pmedian.inputs.places.points import Points
from gpu_pmedian.inputs.places.read import demand_of, open_places, read_demand, read_places, warn_if_unweighted
from gpu_pmedian.inputs.tables.columns import possible_ids
from gpu_pmedian.inputs.tables.sources import format_of
from gpu_pmedian.options.inputs import MatrixInput

log = logging.getLogger("gpu_pmedian")


def load_matrix(options: MatrixInput) -> ProblemData:
    """Return the problem of these costs."""
    began, candidates, crs = time.perf_counter(), options.candidates, options.crs
    named = ColumnNames(options.origin_column, options.site_column, options.cost_column, options.weight_column)
    demand = options.weights if options.demand is None else options.demand
    matrix, people = _read(options.costs, demand, options.demand_layer, named, crs)
    warnings = [*matrix.warnings, *people.warnings]
    matrix = _upright(matrix, people, warnings)
    used, rows = np.unique(
        _match(people, matrix.row_ids, len(matrix.costs), matrix, "row", warnings), return_inverse=True
    )
    if len(used) < len(rows):
        warnings.append(f"{people.name} repeats ids ({ids.listing(ids.repeated(people.ids))}); each copy counts.")
    if not people.weights.any():
        raise InputError(f"{people.name}: every weight is 0; at least one must be positive.")
    count = matrix.costs.shape[1]
    sites = Places(ids.numbered(count) if matrix.column_ids is None else matrix.column_ids)
    source, files, system = MatrixSource(matrix.costs).select(rows=used), (*matrix.files, *people.files), people.crs
    if candidates is not None and not (isinstance(candidates, str) and candidates == "all"):
        given = _candidates(candidates, matrix, crs)
        warnings += given.warnings
        chosen = _match(given, matrix.column_ids, count, matrix, "column", warnings)
        labels = given.ids if matrix.column_ids is None else matrix.column_ids[chosen]
        sites, system, files = replace(given.places, ids=labels), system or given.crs, (*files, *given.files)
        if given.located and people.located:
            xy, far = align(given, system, people.xy, people.name)
            sites, warnings = replace(sites, xy=xy), warnings + far
        if not np.array_equal(chosen, np.arange(count)):
            source = source.select(candidates=chosen)
    return ProblemData(
        people.places,
        people.weights,
        sites,
        source,
        rows,
        crs=system,
        unit=matrix.unit,
        seconds={"read": time.perf_counter() - began, "network": 0.0},
        warnings=tuple(warnings),
        files=files,
    )


def _read(costs: Any, demand: Any, layer: str | None, named: ColumnNames, crs: Any) -> tuple[MatrixFile, Points]:
    """Read both, each helping to find the other's column of ids."""
    if demand is None:
        matrix = read_matrix(costs, named)
        people = _weighted(np.ones(len(matrix.costs)) if matrix.weights is None else matrix.weights, matrix)
        if matrix.weights is None and named.weight is None and matrix.files:
            people = replace(people, warnings=(f"{matrix.name} came without weights, so every row counts once.",))
        return matrix, people
    if not is_tabular(demand) or format_of(demand) == "npy":
        matrix = read_matrix(costs, named)
        return matrix, _weighted(demand, matrix)
    in_matrix = replace(named, weight=None)
    if format_of(demand) == "raster":
        people = read_demand(demand, layer=layer, weight_column=named.weight, crs=crs)
        return read_matrix(costs, in_matrix, people.ids), people
    features = open_places(demand, layer, "--demand-layer")
    matrix = read_matrix(costs, in_matrix, possible_ids(features.table))
    people = demand_of(features, named.weight, crs, matrix.row_ids, located=False)
    if not people.has_weights and matrix.weights is not None and named.weight is None:
        rows = _match(people, matrix.row_ids, len(matrix.costs), matrix, "row", [])
        return matrix, replace(people, weights=matrix.weights[rows])
    return matrix, warn_if_unweighted(people, named.weight)


def _weighted(values: Any, matrix: MatrixFile) -> Points:
    """Return demand from bare weights: in the order of the rows, or by the index of a labelled Series."""
    labelled = hasattr(values, "iloc") and matrix.row_ids is not None
    labelled = labelled and not np.array_equal(values.index, np.arange(len(values)))
    files = (limits.check_file(values),) if is_tabular(values) else ()
    name, values = (str(files[0]), map_array(files[0])) if files else ("The weights", values)
    try:
        weights = np.array(values, np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be numbers, one for each row of the matrix ({error}).") from error
    weights = weights.ravel() if weights.size in weights.shape else weights
    if weights.ndim != 1 or (len(weights) != len(matrix.costs) and not labelled):
        raise InputError(
            f"{name}: the shape is {weights.shape}, but {matrix.name} has {len(matrix.costs):,} rows. "
            "Give one weight for each row; rows are demand points and columns candidates."
        )
    if (wrong := ~((weights >= 0) & (weights < 1e100))).any():
        at = int(wrong.argmax())
        raise InputError(f"{name}: number {at} (counted from 0) is {weights[at]:g}; none may be negative or missing.")
    labels = ids.id_array(values.index) if labelled else matrix.row_ids
    labels = ids.numbered(len(weights)) if labels is None else labels
    return Points(name, labels, np.empty((len(weights), 0)), None, weights, files=files)


def _candidates(source: Any, matrix: MatrixFile, crs: Any) -> Points:
    if is_tabular(source) or np.ndim(source) != 1:
        return read_places(source, crs=crs, known_ids=matrix.column_ids, located=False)
    labels = ids.id_array(source)
    if not len(labels) or ids.repeated(labels):
        raise InputError("The list of candidates is empty or repeats an id; name each candidate once.")
    return Points("The list of candidates", labels, np.empty((len(labels), 0)), None, np.ones(len(labels)))


def _upright(matrix: MatrixFile, people: Points, warnings: list[str]) -> MatrixFile:
    """Turn a matrix whose columns, and not its rows, are the demand points."""
    if matrix.row_ids is None or matrix.column_ids is None or not people.has_ids:
        return matrix
    wanted = set(people.ids)
    if wanted <= set(matrix.row_ids) or not wanted <= set(matrix.column_ids):
        return matrix
    warnings.append(f"The ids of {people.name} name the columns of {matrix.name}, so its rows are the candidates.")
    return replace(matrix, costs=matrix.costs.T, row_ids=matrix.column_ids, column_ids=matrix.row_ids, weights=None)


def _match(points: Points, known: Array | None, count: int, matrix: MatrixFile, line: str, warnings: list[str]) -> Ints:
    """Return each point's row or column: by id, and by order only if the matrix has no ids."""
    if known is None:
        if len(points.ids) != count:
            raise InputError(
                f"{points.name} has {len(points.ids):,} places, but {matrix.name} has {count:,} {line}s and no ids "
                f"to match them by; give one place for each {line}, in the same order."
            )
        if points.has_ids and points.files:
            log.info("%s has no ids, so its %ss are taken in the order of %s.", matrix.name, line, points.name)
        return np.arange(count)
    if not points.has_ids and not np.array_equal(known, points.ids):
        raise InputError(f"{points.name} has no ids to match the {line}s of {matrix.name} by; add a column called id.")
    found, respelled = ids.find_ids(points.ids, known)
    if (found < 0).any():
        raise InputError(
            f"{matrix.name} has no {line} for {ids.listing(points.ids[found < 0])} of {points.name}; its own ids are "
            f"like {ids.listing(known, 3)}. Use the same ids in both, or remove those places."
        )
    unused = np.setdiff1d(np.arange(count), found)
    if len(unused):
        warnings.append(
            f"{points.name} lacks {ids.listing(known[unused])} of {matrix.name}, which therefore do not count."
        )
    warnings += respelled
    return found
