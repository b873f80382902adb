"""Two columns whose values repeat, but never together, are the ends of a long table's trips."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations

import numpy as np

from gpu_pmedian.base.arrays import Array
from gpu_pmedian.inputs.meaning.content import Column, sample_of
from gpu_pmedian.inputs.meaning.weighing import DECISIVE, FAIR, HINT, STRONG, Reading
from gpu_pmedian.inputs.tables import names
from gpu_pmedian.inputs.tables.table import Table

MOST_COLUMNS = 40
"""Of a table with more, only the first few and those with a telling name are tried as ends."""

_FIRST_COLUMNS, _FEW_ROWS = 8, 12
_ROWS, _FEWEST_ROWS, _ROWS_OF_ALL_PAIRS = 30_000, 2000, 600_000
_UNLIKELY, _UNHEARD_OF = 3.0, 7.0  # chances of 1 in 20 and 1 in 1,000, as minus their logarithms
_WELL_FILLED = 0.6


@dataclass(frozen=True)
class Hints:
    """What the options and the other files say about a matrix."""

    form: str | None = None
    origin: str | None = None
    site: str | None = None
    cost: str | None = None
    weight: str | None = None
    site_columns: tuple[str, ...] = ()
    ignored: tuple[str, ...] = ()
    demand_ids: Array | None = field(default=None, compare=False)  # the values of the columns that may be its ids
    site_ids: Array | None = field(default=None, compare=False)
    weighted: bool = field(default=False, compare=False)  # the weights come from elsewhere

    def ignored_in(self, table: Table) -> list[int]:
        """Return the columns that the user sets aside."""
        return sorted({table.find(name, "--ignore-columns") for name in self.ignored})


@dataclass(frozen=True, eq=False)
class Pair:
    """Two columns, tried as the ends."""

    first: Column
    second: Column
    survey: Survey

    @property
    def ends(self) -> tuple[Column, Column]:
        return self.first, self.second

    @cached_property
    def _copies(self) -> Array:
        return np.unique(self.first.codes * self.second.distinct + self.second.codes, return_counts=True)[1]

    @cached_property
    def _expected(self) -> float:
        """How many pairs of rows would agree in both columns by chance. That none does has the chance exp(-this)."""
        return _agreeing(self.first.counts) * _agreeing(self.second.counts) / max(1, math.comb(self._rows, 2))

    @property
    def _rows(self) -> int:
        return len(self.first.table)

    @property
    def _filled(self) -> float:
        return len(self._copies) / (self.first.distinct * self.second.distinct)

    @property
    def _complete(self) -> bool:
        return self._filled == 1 and self._copies.min() == self._copies.max()

    @property
    def tells_rows_apart(self) -> bool:
        """Whether hardly any two rows agree in both."""
        return self.first.is_unique or self.second.is_unique or _agreeing(self._copies) <= self._expected / 8

    @cached_property
    def pattern(self) -> int:
        """The strength of the evidence that the rows are the cells of a grid."""
        if any(end.is_unique or end.distinct == 1 or names.is_position(end.title) for end in self.ends):
            return 0
        if any(not end.is_text and 2 * len(end.finite) <= self._rows for end in self.ends):
            return 0  # the gaps of a site that few can reach are no value that repeats
        grid = self._complete and len(self._copies) >= 6
        if not (grid or self.tells_rows_apart):
            return 0
        if self._rows < _FEW_ROWS and len(self.varying) > 3 and not all(end.is_text for end in self.ends):
            return 0  # among so many short columns, two will fit by chance
        if grid:
            return DECISIVE
        nested = self.survey.whole and any(_numbers_groups(*ends) for ends in (self.ends, self.ends[::-1]))
        return min(self._regularity(), FAIR if nested else DECISIVE)  # as wards are numbered within their towns

    def _regularity(self) -> int:
        surprise = self._expected - math.log(math.comb(len(self.survey.columns), 2))
        if surprise >= _UNHEARD_OF:
            return DECISIVE
        runs = [end for end in self.ends if np.count_nonzero(np.diff(end.codes)) == end.distinct - 1]
        even = any(end.distinct > 2 and end.counts.min() == end.counts.max() for end in runs)
        filled = self._filled >= _WELL_FILLED and (self._rows >= 5 or self._complete)
        ascending = any(
            end.is_code and self._rows >= end.distinct + 4 and (np.diff(end.numbers) >= 0).all() for end in runs
        )
        return (
            STRONG
            if even
            or (ascending and all(end.is_code for end in self.ends))
            or (filled and (runs or surprise >= _UNLIKELY))
            else 0
        )

    @cached_property
    def varying(self) -> list[Column]:
        """The other numeric columns that belong to neither end alone, nor count the rows."""
        ends = [end for end in self.ends if not end.is_unique]
        others = (each for each in self.survey.columns if each not in self.ends and not each.is_text)
        return [each for each in others if not each.counts_rows and not any(end.determines(each) for end in ends)]

    @cached_property
    def ranks(self) -> dict[Column, list[Column]]:
        """The columns that rank the trips of one end, each with the columns whose order it follows."""
        found = (
            {rank: [] for rank in self.varying if _may_rank(rank, self)}
            if self.pattern
            else dict[Column, list[Column]]()
        )
        for rank, ranked in found.items():
            costs = (cost for cost in self.varying if cost is not rank)
            ranked += [cost for cost in costs if any(_follows(rank, cost, end) for end in self.ends)]
        return {rank: ranked for rank, ranked in found.items() if ranked}

    @property
    def costs(self) -> list[Column]:
        """The columns that may be the costs."""
        return [each for each in self.varying if each not in self.ranks and not names.is_rank(each.title)]


class Survey:
    """A sample of a matrix's first rows, with every pair of columns weighed as its ends."""

    def __init__(self, table: Table, hints: Hints, whole: bool) -> None:
        """`whole` says that the table has no further rows."""
        named = [
            None if name is None else table.find(name, flag)
            for name, flag in ((hints.origin, "--origin-column"), (hints.site, "--site-column"))
        ]
        cost = None if hints.cost is None else table.find(hints.cost, "--cost-column")
        ignored = set(hints.ignored_in(table)) - {*named, cost}
        used = [at for at, title in enumerate(table.header) if (title or table.sample(at)) and at not in ignored]
        if len(used) > MOST_COLUMNS:
            telling = [at for at in used if names.is_end(table.header[at]) or names.is_cost(table.header[at])]
            used = sorted({*used[:_FIRST_COLUMNS], *telling[:MOST_COLUMNS], *named, cost} - {None})  # type: ignore
        rows = min(_ROWS, max(_FEWEST_ROWS, _ROWS_OF_ALL_PAIRS // max(1, math.comb(len(used), 2))))
        self.table, self.hints, self.whole = sample_of(table, rows), hints, whole and len(table) <= rows
        self.columns = [Column(self.table, at) for at in used]
        self.origin, self.site, self.cost = (self.column(at) for at in (*named, cost))
        self._shares: dict[tuple[int, bool], float] = {}

    def column(self, at: int | None) -> Column | None:
        return None if at is None else next((each for each in self.columns if each.at == at), Column(self.table, at))

    def share(self, column: Column, of_demand: bool) -> float:
        """Return the share of a column's values that are ids of the demand, or of the candidates."""
        if (column.at, of_demand) not in self._shares:
            known = self.hints.demand_ids if of_demand else self.hints.site_ids
            self._shares[column.at, of_demand] = column.found_in(known) if _may_name(column) else 0.0
        return self._shares[column.at, of_demand]

    @cached_property
    def readings(self) -> list[Reading[Pair]]:
        """The pairs that the options allow, the best first. Of those that group the rows alike, only the best."""
        wanted = [column for column in (self.origin, self.site) if column is not None]
        free = [column for column in self.columns if column is not self.cost]
        pairs = [Pair(*ends, self) for ends in combinations(free, 2) if all(column in ends for column in wanted)]
        ranks = {rank for pair in pairs if pair.pattern >= STRONG for rank in pair.ranks}
        ranked = sorted((self._reading(pair, ranks) for pair in pairs), key=lambda reading: -reading.score)
        kept: list[Reading[Pair]] = []
        for reading in ranked[:MOST_COLUMNS]:
            if not any(_group_alike(reading.value, other.value) for other in kept):
                kept.append(reading)
        return kept

    def _reading(self, pair: Pair, ranks: set[Column]) -> Reading[Pair]:
        reading = Reading(pair)
        reading.weigh(True, pair.pattern, "their values repeat, but never together")
        reading.weigh(not pair.pattern and not pair.tells_rows_apart, -STRONG)
        reading.weigh(names_both_ends(pair), DECISIVE, "they are named so")
        for end in pair.ends:
            title, numeric = end.title, not end.is_text
            reading.weigh(end.is_text, FAIR)
            reading.weigh(names.is_end(title), FAIR)
            reading.weigh(end.is_code, HINT)
            reading.weigh(not _may_name(end), -STRONG)
            reading.weigh(not title and end.is_unique, -STRONG)
            reading.weigh(names.is_row_number(title), -FAIR)
            reading.weigh(numeric and (names.is_cost(title) or names.is_position(title)), -DECISIVE)
            reading.weigh(end in ranks or (numeric and names.is_rank(title)), -DECISIVE)
            reading.weigh(numeric and names.is_likely_weight(title) and len(self.columns) > 3, -STRONG)
        if reading.score > 0 and len(self.columns) > 3:  # matching is slow, and cannot save a hopeless pair
            for of_demand in (True, False):
                reading.weigh(max(self.share(end, of_demand) for end in pair.ends) > 0.5, STRONG)
        return reading


def names_both_ends(pair: Pair) -> bool:
    """Whether one column is called an origin and the other a site."""
    first, second, columns = pair.first.title, pair.second.title, pair.survey.columns
    if any(names.is_rank(title) or names.is_position(title) for title in (first, second)):
        return False  # `DestinationRank` and `origin_lon` only describe an end
    if len(first) == 1 and sum(len(each.title) == 1 for each in columns) > 4:
        return False  # I and J, among candidates from A to Z
    if len(columns) > 3 and any(names.is_weight(end.title) and not end.is_text for end in pair.ends):
        return False  # `demand` is then the weight
    return (names.is_origin(first) and names.is_site(second)) or (names.is_origin(second) and names.is_site(first))


def _agreeing(counts: Array) -> float:
    return float((counts * (counts - 1.0)).sum() / 2)


def _may_name(column: Column) -> bool:
    """Census tracts have decimals, but they are long, and all of one length."""
    if column.is_text or column.is_whole or column.is_padded or not len(column.finite):
        return True
    return bool(column.finite.min() > 1e8)


def _may_rank(column: Column, pair: Pair) -> bool:
    """Whole minutes follow a rank too, but a rank goes no higher than one end has places."""
    if not column.is_whole or names.is_cost(column.title):
        return False
    if pair.survey.whole and column.finite.max() > max(end.distinct for end in pair.ends):
        return False
    return column.finite.min() in (0, 1) and column.finite.max() < 2 * column.distinct


def _follows(rank: Column, cost: Column, end: Column) -> bool:
    """Whether, among the trips of each place, the cost never falls as the rank rises."""
    order = np.lexsort((cost.numbers, rank.numbers, end.codes))
    with np.errstate(invalid="ignore"):
        within, rises, steps = (np.diff(values[order]) for values in (end.codes, rank.numbers, cost.numbers))
    within = within == 0
    follows = not (steps[within] < 0).any() and np.count_nonzero(steps[within] > 0) >= 3
    return bool(follows and rises[within].mean() > 0.5 and not _follows_by_ties(rank, cost))


def _follows_by_ties(rank: Column, cost: Column) -> bool:
    """Minutes follow seconds too; but then equal costs have equal ranks for every place."""
    if rank.finite.max() == len(rank.table):
        return True
    order = np.lexsort((rank.numbers, cost.numbers))
    return not (np.diff(rank.numbers[order]) < 0).any()


def _numbers_groups(group: Column, number: Column) -> bool:
    """Whether `number` counts from 1 within groups of many different sizes."""
    if not number.is_whole or 2 * np.count_nonzero(group.counts == group.counts.max()) > group.distinct:
        return False
    totals = np.bincount(group.codes, number.numbers)
    return np.array_equal(totals, group.counts * (group.counts + 1) / 2)


def _group_alike(pair: Pair, other: Pair) -> bool:
    return any(
        all(one.distinct == two.distinct and one.determines(two) for one, two in zip(pair.ends, ends, strict=True))
        for ends in (other.ends, other.ends[::-1])
    )
