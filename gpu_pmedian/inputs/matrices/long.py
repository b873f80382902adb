"""A matrix with a row for each pair of a demand point and a candidate."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np
import pyarrow as pa

from gpu_pmedian.base.arrays import Array, Floats, Ints
from gpu_pmedian.base.columns import Numbers
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.memory import drop_pages
from gpu_pmedian.inputs import ids, limits
from gpu_pmedian.inputs.matrices.arcgis import known_ids
from gpu_pmedian.inputs.matrices.matrix_file import MatrixFile, Spool, allocate, pieces, refuse_bad_costs, spool
from gpu_pmedian.inputs.matrices.units import with_unit
from gpu_pmedian.inputs.meaning.pairs import Survey
from gpu_pmedian.inputs.meaning.roles import OPTIONS, Roles, choose_roles
from gpu_pmedian.inputs.places.attributes import Kept
from gpu_pmedian.inputs.tables import columns
from gpu_pmedian.inputs.tables.table import Table, concatenate

log = logging.getLogger("gpu_pmedian")

_PAIR = np.dtype([("origin", np.int32), ("site", np.int32), ("cost", np.float64), ("row", np.int64)])


class _Register:
    """Numbers the ids of a column in the order in which they first appear, and keeps the first row of each.

    The `further` columns may describe these places, as a capacity does, for as long as each place has one value.
    """

    def __init__(self, column: int, further: list[int]) -> None:
        self.column, self._further = column, further
        self._refusals: dict[int, str] = {}
        self.positions: dict[str, int] = {}
        self._firsts: list[Table] = []

    def add(self, batch: Table) -> Ints:
        values, before = batch.columns[self.column], len(self.positions)
        values = values.dictionary_decode() if pa.types.is_dictionary(values.type) else values
        codes = values.dictionary_encode(null_encoding="encode").indices.to_numpy()
        firsts = batch.take(np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1)))
        labels = firsts.text(self.column).to_pylist()  # far fewer to trim than the rows
        if "" in labels:
            raise firsts.fault(labels.index(""), self.column, "is no id; fill it in")
        positions = np.array([self.positions.setdefault(label, len(self.positions)) for label in labels], np.int32)
        limits.check_count(len(self.positions), limits.POINTS, "or more different ids", batch.name)
        if len(self.positions) > before:
            firsts.require_saved(self.column)
            self._firsts.append(firsts.take(np.unique(positions, return_index=True)[1][before - len(self.positions) :]))
        self._compare(batch, positions[codes])
        return positions[codes]

    def _compare(self, batch: Table, places: Ints) -> None:
        for column in (at for at in self._further if at not in self._refusals):
            known = pa.chunked_array([part.columns[column] for part in self._firsts]).take(places).combine_chunks()
            if not known.equals(batch.columns[column]):
                then, now = (
                    replace(batch, columns=[each], header=[""]).numbers_among_text(0)
                    for each in (known, batch.columns[column])
                )
                if (differs := (then != now) & ~np.isnan(now)).any():
                    fault = "differs from what this place has further up; give each place one value"
                    self._refusals[column] = str(batch.fault(int(differs.argmax()), column, fault))

    def numbers(self) -> Numbers | None:
        """Return the way to the further columns."""
        refusals = {at: self._refusals[column] for at, column in enumerate(self._further) if column in self._refusals}
        return Kept(self.firsts.only(self._further), refusals) if self._further else None

    @property
    def firsts(self) -> Table:
        return concatenate(self._firsts)


def read_long(first: Table, rest: Iterator[Table], survey: Survey) -> MatrixFile:
    """Read the batches of a long matrix. Pairs without a row are NaN, and those with an empty cost infinite."""
    roles = choose_roles(survey)
    further = [
        each.at for each in survey.columns if each.at not in (roles.origin, roles.site, roles.cost) and not each.is_text
    ]
    origins, sites, weights = _Register(roles.origin, further), _Register(roles.site, further), np.empty(0)
    warnings, stated_infinite = list(roles.warnings), False
    with spool() as waiting:
        for batch in chain([first], rest):
            pairs, costs = np.empty(len(batch), _PAIR), _costs(batch, roles.cost)
            stated_infinite = stated_infinite or bool(np.isinf(costs).any())
            pairs["origin"], pairs["site"] = origins.add(batch), sites.add(batch)
            pairs["cost"], pairs["row"] = np.where(np.isnan(costs), np.inf, costs), batch.rows
            if roles.weight is not None:
                weights = _merge_weights(weights, pairs["origin"], batch, roles.weight)
            waiting.add(pairs)
            warnings += batch.warnings
        row_ids = known_ids(ids.id_array(origins.positions), origins.firsts, survey.hints.demand_ids, side=0)
        column_ids = known_ids(ids.id_array(sites.positions), sites.firsts, survey.hints.site_ids, side=1)
        warnings += [] if roles.weight is None else origins.firsts.doubts(roles.weight, weights)
        _note(first, roles, len(row_ids), len(column_ids))
        matrix = MatrixFile(
            first.name,
            _fill(waiting, row_ids, column_ids, first.name),
            row_ids,
            column_ids,
            None if roles.weight is None else weights,
            tuple(dict.fromkeys(warnings)),
            is_long=True,
            blank_is_infinite=not stated_infinite,
            row_numbers=origins.numbers(),
            column_numbers=sites.numbers(),
        )
    return with_unit(matrix, first, [roles.cost])


def _note(table: Table, roles: Roles, rows: int, sites: int) -> None:
    log.info(
        "%s: long matrix of %s demand points (%s) and %s candidates (%s); costs from %s%s.",
        *(table.name, f"{rows:,}", table.titles([roles.origin]), f"{sites:,}", table.titles([roles.site])),
        table.titles([roles.cost]),
        "" if roles.weight is None else f", weights from {table.titles([roles.weight])}",
    )
    used = (roles.origin, roles.site, roles.cost, roles.weight)
    if others := [at for at, title in enumerate(table.header) if title and at not in used]:
        log.info("%s: not used, unless an option names them: %s.", table.name, table.titles(others))
    if roles.reasons:
        log.info("%s: %s.", table.name, "; ".join(roles.reasons))


def _costs(batch: Table, column: int) -> Floats:
    costs = batch.costs([column])
    refuse_bad_costs(costs, lambda row, _, reason: batch.fault(row, column, reason))
    return costs[:, 0]


def _merge_weights(known: Floats, origins: Ints, batch: Table, column: int) -> Floats:
    given = columns.read_weights(batch, column)
    seen, firsts = np.unique(origins, return_index=True)
    weights = np.concatenate([known, given[firsts[seen >= len(known)]]])
    if (differs := weights[origins] != given).any():
        at = int(differs.argmax())
        raise batch.fault(
            at,
            column,
            f"differs from the weight {weights[origins[at]]:g} that this demand point has further up; "
            "give each point one weight, and check --origin-column",
        )
    return weights


def _fill(waiting: Spool, row_ids: Array, column_ids: Array, name: str) -> Array:
    costs = allocate(len(row_ids), len(column_ids), name)
    for _, piece in pieces(costs):
        piece[...] = np.nan
    for batch in waiting:
        for first in range(0, len(batch), 1 << 15):  # scattered writes touch a page each
            pairs = batch[first : first + (1 << 15)]
            cells = pairs["origin"], pairs["site"]
            before = costs[cells]
            costs[cells] = np.where(np.isnan(before), pairs["cost"], before)
            if (differs := costs[cells] != pairs["cost"]).any():
                origin, site, cost, row = pairs[differs.argmax()].tolist()
                raise InputError(
                    f"{name}, row {row}: the cost from {row_ids[origin]!r} to {column_ids[site]!r} is {cost:g}, but "
                    f"{costs[origin, site]:g} in another row; keep one row for each pair, or check {OPTIONS}."
                )
            drop_pages(costs)
    return costs
