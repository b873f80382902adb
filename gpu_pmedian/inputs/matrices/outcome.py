"""Whether a table, as it was read, is a believable matrix of costs. Each check is at most one pass over it."""

from __future__ import annotations

import logging
import unicodedata
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpu_pmedian.base.arrays import Array, Ints
from gpu_pmedian.base.columns import chosen
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs import ids
from gpu_pmedian.inputs.matrices.matrix_file import MatrixFile, allocate, pieces
from gpu_pmedian.inputs.matrices.square import complete_square
from gpu_pmedian.inputs.meaning.choosing import Hints
from gpu_pmedian.inputs.meaning.summaries import find_summaries
from gpu_pmedian.inputs.places.attributes import agreeing
from gpu_pmedian.inputs.tables import names
from gpu_pmedian.inputs.tables.table import SAMPLE

log = logging.getLogger("gpu_pmedian")

_FEWEST_ROWS, _SUMMED_ROWS, _EDGE = 4, 10, 5
_PROBED_CELLS = 1 << 16


def check_outcome(matrix: MatrixFile, hints: Hints) -> MatrixFile:
    """Return the matrix mended and with warnings, or refuse it."""
    matrix = _without_twins(_without_twins(matrix, axis=0), axis=1)
    _refuse_properties(matrix, hints)
    matrix = complete_square(_without_summaries(matrix) if matrix.is_long and hints.site_ids is None else matrix)
    warnings = [*matrix.warnings, *_zero_warnings(matrix, hints)]
    if matrix.is_long and (absent := sum(np.count_nonzero(np.isnan(piece)) for _, piece in pieces(matrix.costs))):
        total = matrix.costs.size
        warnings.append(f"{matrix.name} has no row for {absent:,} of its {total:,} pairs; they are unreachable.")
    return replace(matrix, warnings=tuple(warnings))


def _twins(labels: Array | None) -> list[Ints]:
    """Return the groups of ids that differ only in case or in kinds of space."""
    if labels is None:
        return []
    text = pa.array(labels, pa.string())
    if not pc.all(pc.string_is_ascii(text)).as_py():
        text = pc.replace_substring_regex(pc.utf8_normalize(text, "NFKC"), r"\p{Cf}", "")
    text = pc.utf8_trim_whitespace(pc.replace_substring_regex(pc.utf8_lower(text), r"[\s\p{Z}]+", " "))
    codes = text.dictionary_encode().indices.to_numpy()
    repeated = np.flatnonzero(np.bincount(codes)[codes] > 1)
    repeated = repeated[np.argsort(codes[repeated], kind="stable")]
    return np.split(repeated, np.flatnonzero(np.diff(codes[repeated])) + 1) if len(repeated) else []


def _without_twins(matrix: MatrixFile, axis: int) -> MatrixFile:
    """In a long table, twins that share out the trips of one place between them are that place."""
    labels = (matrix.row_ids, matrix.column_ids)[axis]
    groups = _twins(labels)
    if labels is None or not groups:
        return matrix
    merged = [group for group in groups if _is_one_place(matrix, group, axis, labels)] if matrix.is_long else []
    warnings = list(matrix.warnings)
    if merged:
        warnings.append(
            f"{matrix.name}: ids that differ only in case or spacing were taken to be the same ({len(merged):,} in "
            f"all), such as {ids.listing(labels[merged[0]])}."
        )
    firsts = {group[0] for group in merged}
    if apart := [group for group in groups if group[0] not in firsts]:
        warnings.append(
            f"{matrix.name}: {ids.listing(labels[apart[0]])} differ only in case or spacing, and count as different "
            "places. If they are one, spell them alike."
        )
    return replace(_merged(matrix, merged, axis) if merged else matrix, warnings=tuple(warnings))


def _is_one_place(matrix: MatrixFile, group: Ints, axis: int, labels: Array) -> bool:
    given = (~np.isnan(matrix.costs.take(group, axis))).sum(axis)
    if given.max() > 1 or (axis == 0 and matrix.weights is not None and np.ptp(matrix.weights[group]) > 0):
        return False
    same_case = len({"".join(filter(str.isalnum, unicodedata.normalize("NFKC", name))) for name in labels[group]}) == 1
    return same_case or given.mean() > 0.5  # codes may differ in case alone, and in a sparse table never meet


def _merged(matrix: MatrixFile, groups: list[Ints], axis: int) -> MatrixFile:
    lines = matrix.costs.T if axis else matrix.costs
    for group in groups:
        lines[group[0]] = np.fmin.reduce(lines[group])
    places = np.arange(len(lines))
    for group in groups:
        places[group] = group[0]
    field, labels = (("row_numbers", matrix.row_ids), ("column_numbers", matrix.column_ids))[axis]
    assert labels is not None
    numbers: dict[str, Any] = {field: agreeing(getattr(matrix, field), places, labels, matrix.name)}
    return _without(replace(matrix, **numbers), np.concatenate([group[1:] for group in groups]), axis)


def _without_summaries(matrix: MatrixFile) -> MatrixFile:
    """A wide table that was melted with its totals has them among the sites."""
    assert matrix.column_ids is not None
    rows = min(SAMPLE, max(_SUMMED_ROWS, _PROBED_CELLS // len(matrix.column_ids)))
    found = find_summaries(np.asarray(matrix.costs[:: max(1, len(matrix.costs) // rows)]), matrix.column_ids)
    if found:
        log.info("%s: left out the trips to %s.", matrix.name, ids.listing(matrix.column_ids[[*found]]))
    warnings = [
        f"{matrix.name}: {matrix.column_ids[at]!r} is no candidate, as it is the {kind} of the others. "
        "To keep it, give --candidates."
        for at, kind in found.items()
    ]
    return replace(_without(matrix, np.array([*found]), 1), warnings=(*matrix.warnings, *warnings)) if found else matrix


def _refuse_properties(matrix: MatrixFile, hints: Hints) -> None:
    """A table that was melted or turned whole has its weights, coordinates or capacities among the places."""
    unlisted = {"candidate": matrix.is_long and hints.site_ids is None, "demand point": hints.demand_ids is None}
    for (role, asked), labels in zip(unlisted.items(), (matrix.column_ids, matrix.row_ids), strict=True):
        edge = [] if labels is None or not asked else [*labels[:_EDGE], *labels[-_EDGE:]]
        odd = [name for name in edge if names.is_weight(name) or names.key(name) in ("lat", "latitude")]
        if odd := odd or [name for name in edge if role == "demand point" and names.is_site_property(name)]:
            raise InputError(
                f"{matrix.name} has {odd[0]!r} as a {role}, which seems to be no place; remove it, or list the places "
                "with --demand and --candidates."
            )


def _without(matrix: MatrixFile, gone: Ints, axis: int) -> MatrixFile:
    rows, columns = (
        np.delete(np.arange(size), gone if at == axis else []) for at, size in enumerate(matrix.costs.shape)
    )
    costs = allocate(len(rows), len(columns), matrix.name)
    for first, piece in pieces(costs):
        piece[...] = matrix.costs[rows[first : first + len(piece), None], columns]
    assert matrix.row_ids is not None and matrix.column_ids is not None
    return replace(
        matrix,
        costs=costs,
        row_ids=matrix.row_ids[rows],
        column_ids=matrix.column_ids[columns],
        weights=None if matrix.weights is None else matrix.weights[rows],
        row_numbers=chosen(matrix.row_numbers, rows),
        column_numbers=chosen(matrix.column_numbers, columns),
    )


def _zero_warnings(matrix: MatrixFile, hints: Hints) -> list[str]:
    """Routers and pivot tables write 0 where they found no way, and such a site wins every time."""
    costs = matrix.costs
    probe = np.asarray(costs[:: max(1, costs.size // _PROBED_CELLS)])
    if len(costs) < _FEWEST_ROWS or costs.shape[1] < 2 or len(np.unique(probe[np.isfinite(probe)])) <= 3:
        return []  # a table of zeros and ones says who is covered
    free = np.flatnonzero((probe == 0).all(axis=0))
    for _, piece in pieces(costs) if len(free) else ():
        free = free[(piece[:, free] == 0).all(axis=0)]
    if len(free) and len(np.unique(np.nan_to_num(probe, nan=-1)[:100], axis=0)) > 1:
        return [_free_candidates(matrix, free, hints)]
    zeros = np.count_nonzero(probe == 0, axis=1)
    if costs.shape[1] > 2 and (zeros == costs.shape[1]).any():
        return [f"{matrix.name} has rows in which every cost is 0. If no way was found, leave those cells empty."]
    if 4 * np.count_nonzero(zeros > 1) > len(probe):
        return [
            f"{matrix.name} has many costs of 0, which count as free trips. If 0 means unreachable, leave it empty."
        ]
    return []


def _free_candidates(matrix: MatrixFile, free: Ints, hints: Hints) -> str:
    labels = (ids.numbered(matrix.costs.shape[1]) if matrix.column_ids is None else matrix.column_ids)[free]
    finding = f"{matrix.name}: {ids.listing(labels)} costs nothing from everywhere, as when a router finds no way to it"
    if matrix.column_ids is None or not matrix.files or hints.site_columns or hints.site_ids is not None:
        return f"{finding}."
    remedy = "--candidates" if matrix.is_long else "--site-columns, or leave it out with --ignore-columns"
    raise InputError(f"{finding}. Correct its costs, or say which are the candidates with {remedy}.")
