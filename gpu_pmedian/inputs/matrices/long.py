"""A matrix with a row for each pair of a demand point and a candidate."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from gpu_pmedian.base.arrays import Array, Floats, Ints
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.memory import drop_pages
from gpu_pmedian.inputs import ids, limits
from gpu_pmedian.inputs.matrices.matrix_file import MatrixFile, Spool, allocate, pieces, refuse_bad_costs, spool
from gpu_pmedian.inputs.tables import columns, names
from gpu_pmedian.inputs.tables.table import Table

log = logging.getLogger("gpu_pmedian")

_MOST_COLUMNS = 40
_PAIR = np.dtype([("origin", np.int32), ("site", np.int32), ("cost", np.float64), ("row", np.int64)])
_OPTIONS = "--origin-column, --site-column and --cost-column"


@dataclass(frozen=True)
class ColumnNames:
    """The columns that the user named."""

    origin: str | None = None
    site: str | None = None
    cost: str | None = None
    weight: str | None = None


class _Register:
    """Numbers ids in the order in which they first appear."""

    def __init__(self) -> None:
        self.positions: dict[str, int] = {}

    def add(self, batch: Table, column: int) -> Ints:
        coded = batch.text(column).dictionary_encode()
        labels, codes = coded.dictionary.to_pylist(), coded.indices.to_numpy()
        if "" in labels:
            raise batch.fault(int((codes == labels.index("")).argmax()), column, "is no id; fill it in")
        positions = np.array([self.positions.setdefault(label, len(self.positions)) for label in labels])
        limits.check_count(len(self.positions), limits.POINTS, "or more different ids", batch.name)
        return positions[codes]


def is_long(table: Table, named: ColumnNames) -> bool:
    """Whether the options, the header or the content say that a row is a pair."""
    if named.site is not None or named.cost is not None:
        return True
    titles = [title for title in table.header if title]
    if not 3 <= len(titles) <= _MOST_COLUMNS:
        return False
    costs = [title for title in titles if names.is_cost(title)]
    ends = [title for title in titles if title not in costs and _names_an_end(title)]
    if len(ends) >= 2 and costs and any(map(names.is_site, ends)):
        return True
    keys = [column for column, title in enumerate(table.header) if title and title not in costs][:2]
    repeating = [table.count_distinct(column) < len(table) for column in keys]
    if len(keys) < 2 or not any(repeating):
        return False
    if all(map(table.holds_text, keys)):
        return all(repeating) or len(titles) == 3
    coded = len(titles) == 3 and any(map(names.is_origin, titles)) and any(map(names.is_site, titles))
    return all(repeating) and (bool(costs) or coded)


def _names_an_end(title: str) -> bool:
    return (names.is_origin(title) or names.is_site(title) or names.is_label(title)) and names.axis(title) is None


def read_long(first: Table, rest: Iterator[Table], named: ColumnNames, demand_ids: Array | None) -> MatrixFile:
    """Read the batches of a long matrix. Pairs without a row are unreachable."""
    origin, site, cost, weight = _roles(first, named, demand_ids)
    origins, sites, weights = _Register(), _Register(), np.empty(0)
    warnings: list[str] = []
    with spool() as waiting:
        for batch in chain([first], rest):
            pairs = np.empty(len(batch), _PAIR)
            pairs["origin"], pairs["site"] = origins.add(batch, origin), sites.add(batch, site)
            pairs["cost"], pairs["row"] = _costs(batch, cost), batch.rows
            if weight is not None:
                weights = _merge_weights(weights, pairs["origin"], batch, weight)
            waiting.add(pairs)
            warnings += batch.warnings
        row_ids, column_ids = ids.id_array(origins.positions), ids.id_array(sites.positions)
        log.info(
            "%s: long matrix of %s demand points (%s) and %s candidates (%s); costs from %s%s.",
            *(first.name, f"{len(row_ids):,}", first.titles([origin]), f"{len(column_ids):,}", first.titles([site])),
            first.titles([cost]),
            "" if weight is None else f", weights from {first.titles([weight])}",
        )
        costs = _fill(waiting, row_ids, column_ids, first.name)
    if absent := sum(np.count_nonzero(np.isnan(piece)) for _, piece in pieces(costs)):
        warnings.append(f"{first.name} has no row for {absent:,} of its {costs.size:,} pairs; they are unreachable.")
    return MatrixFile(
        first.name, costs, row_ids, column_ids, None if weight is None else weights, tuple(dict.fromkeys(warnings))
    )


def _costs(batch: Table, column: int) -> Floats:
    costs = batch.numbers(column)
    refuse_bad_costs(costs[:, None], lambda row, _, reason: batch.fault(row, column, reason))
    return np.where(np.isnan(costs), np.inf, costs)  # NaN is kept for pairs that have no row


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
                    f"{costs[origin, site]:g} in another row; keep one row for each pair, or check {_OPTIONS}."
                )
            drop_pages(costs)
    return costs


def _roles(table: Table, named: ColumnNames, demand_ids: Array | None) -> tuple[int, int, int, int | None]:
    """Return the columns of the origin, the site, the cost and the weight."""
    origin = None if named.origin is None else table.find(named.origin, "--origin-column")
    site = None if named.site is None else table.find(named.site, "--site-column")
    cost = None if named.cost is None else table.find(named.cost, "--cost-column")
    taken = [column for column in (origin, site, cost) if column is not None]
    if len(set(taken)) < len(taken):
        raise InputError(f"{table.name}: {_OPTIONS} must name three different columns.")
    free = [column for column, title in enumerate(table.header) if title and column not in taken]
    weight = None
    if len(free) + len(taken) > 3 or named.weight is not None:  # of only three columns, `demand` holds ids
        texts = [column for column in free if table.holds_text(column)]
        weight = columns.named_weight_column(table, named.weight, [*taken, *texts])
    free = [column for column in free if column != weight]
    if cost is None:
        cost = _cost_column(table, free, 2 - len(taken))
    free = [column for column in free if column != cost]
    if origin is None or site is None:
        origin, site = _ends(table, free, origin, site, weight, demand_ids)
    likely = [
        column for column in free if column not in (origin, site) and names.is_likely_weight(table.header[column])
    ]
    if likely and weight is None and named.weight is None and demand_ids is None:
        if len(likely) > 1:
            raise InputError(f"{table.name}: choose the weights with --weight-column, one of {table.titles(likely)}.")
        weight = likely[0]
    return origin, site, cost, weight


def _cost_column(table: Table, free: list[int], ends_to_find: int) -> int:
    numeric = [column for column in free if not table.holds_text(column)]
    fitting = [column for column in numeric if names.is_cost(table.header[column])]
    if not fitting:
        fitting = numeric[-1:] if len(free) == ends_to_find + 1 else numeric
    if len(fitting) != 1:
        raise InputError(f"{table.name}: name the costs with --cost-column, one of {table.titles(fitting or free)}.")
    return fitting[0]


def _ends(
    table: Table, free: list[int], origin: int | None, site: int | None, weight: int | None, demand_ids: Array | None
) -> tuple[int, int]:
    """Tell origins from sites by the demand's ids, then by the weights, and only then by the header.

    Routing tools often start their trips at the sites, so `destination` may well be the demand point.
    """
    header = table.header
    keys = [at for at in free if table.holds_text(at) or _names_an_end(header[at])]
    keys = keys if len(keys) >= (origin is None) + (site is None) else free
    origins, sites = (keys if given is None else [given] for given in (origin, site))
    ends = [(first, second) for first in origins for second in sites if first != second]
    if len(ends) > 2:
        ends = [pair for pair in ends if _tell_rows_apart(table, *pair)] or ends
    if demand_ids is not None and len(ends) > 1:
        share = {at: np.mean(ids.find_ids(np.unique(table.ids(at)[:2000]), demand_ids)[0] >= 0) for at in origins}
        ends = [pair for pair in ends if share[pair[0]] > 0.9 * max(share.values())] or ends
    if weight is not None and len(ends) > 1:
        weights = table.numbers(weight)
        steady = {at for at in origins if _determines(table, at, weights)}
        ends = [pair for pair in ends if pair[0] in steady] or ends
    if len(ends) > 1:
        ends = [pair for pair in ends if names.is_origin(header[pair[0]]) and names.is_site(header[pair[1]])] or ends
    if len(ends) != 1:
        raise InputError(
            f"{table.name}: say which column holds the demand points (--origin-column) and which the candidates "
            f"(--site-column), out of {table.titles(keys)}."
        )
    return ends[0]


def _codes(table: Table, column: int) -> Ints:
    return table.text(column).dictionary_encode().indices.to_numpy().astype(np.int64)


def _tell_rows_apart(table: Table, first: int, second: int) -> bool:
    return len(np.unique(_codes(table, first) * len(table) + _codes(table, second))) == len(table)


def _determines(table: Table, column: int, values: Floats) -> bool:
    codes = _codes(table, column)
    last = np.empty(codes.max() + 1)
    last[codes] = values
    return np.array_equal(last[codes], values, equal_nan=True)
