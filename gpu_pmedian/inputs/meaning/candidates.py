"""Which numeric columns of a wide matrix are candidates, and which only describe or sum up the rows."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs import ids
from gpu_pmedian.inputs.meaning.content import TELLING_ROWS, Column, sample_of
from gpu_pmedian.inputs.meaning.pairs import Hints
from gpu_pmedian.inputs.meaning.summaries import MOST_SUSPECTS, UNHEARD_OF, UNLIKELY, Summary, find_summaries
from gpu_pmedian.inputs.meaning.weighing import DECISIVE, FAIR, HINT, STRONG, Reading, choices, decide
from gpu_pmedian.inputs.meaning.weights import choose_weight
from gpu_pmedian.inputs.tables import names
from gpu_pmedian.inputs.tables.table import Table

_ROWS, _FEWEST_ROWS, _CELLS = 200, 10, 40_000
_EDGE = 16  # columns at either end whose names are looked at
_MOST_ODD = 4  # more columns of another size than this are no exceptions
_TELLING_NAMES = (names.is_likely_weight, names.is_measure, names.is_id, names.is_cost, names.is_position)
_NARROWER, _LARGER, _FAR_LARGER = 15, 4, 20
_WIDEST = 1000  # where the quartiles of the costs are further apart, columns differ in size by chance


@dataclass
class Sorted:
    """The columns, by what they turned out to be."""

    sites: list[int]
    weight: int | None = None
    warnings: list[str] = field(default_factory=list)


def sort_columns(table: Table, free: list[int], hints: Hints, label: int | None, weighted: bool) -> Sorted:
    """Tell the candidates among these columns from the rest. Unless `weighted`, one may be the weights."""
    sample = sample_of(table, min(_ROWS, max(_FEWEST_ROWS, _CELLS // len(free))))
    found = _Evidence(sample, free, label, weighted)
    listed = set[int]()
    if hints.site_ids is not None:
        positions = ids.find_ids(hints.site_ids, ids.id_array(table.header[at] for at in free))[0]
        listed = {free[position] for position in positions[positions >= 0]}
    result, aside, counts = Sorted(free), set(), []
    for at in found.suspects():
        site, other = found.readings(at)
        site.weigh(at in listed, 4 * DECISIVE)
        other.weigh(listed and at not in listed and other.score > 0, DECISIVE)  # nothing depends on it
        title = table.header[at]
        if decide([site, other], lambda both: _refusal(table, both)) is site:
            if other.evidence and at not in listed and not found.is_usual(title):
                doubt = f"{table.name}: {title!r} was read as a candidate, although {other.evidence[0][1]}."
                result.warnings.append(f"{doubt} If it is none, give {other.option}.")
            continue
        aside.add(at)
        counts += [at] if names.is_likely_weight(title) else []
        if not (names.is_likely_weight(title) or at in found.positions):
            result.warnings.append(
                f"{table.name}: {title!r} is no candidate, as {other.reasons}. To keep it, give --site-columns."
            )
    result.sites = [at for at in free if at not in aside]
    if counts and not weighted:
        result.weight = choose_weight(table, counts).value
    return result


def _refusal(table: Table, both: list[Reading[str]]) -> str:
    ordered = sorted(both, key=lambda reading: "every candidate" in reading.option)
    return f"{table.name}: the column {both[0].value!r} may be no candidate; give {choices(ordered)}."


class _Evidence:
    """What the names and a sample of the values say about each column."""

    def __init__(self, sample: Table, free: list[int], label: int | None, weighted: bool) -> None:
        self.sample, self.free, self.weighted = sample, free, weighted
        header = sample.header
        self.edge = free if len(free) <= 2 * _EDGE else free[:_EDGE] + free[-_EDGE:]
        stem, count = Counter(names.stem(header[at]) for at in self.edge).most_common(1)[0]
        telling = (
            count > 1
            and (label is None or names.stem(header[label]) != stem)
            and _says_something(stem, header[self.edge[-1]])
        )
        self.series = stem if telling else None
        self.counts = sum(names.is_likely_weight(header[at]) for at in self.edge)
        self.has_ids = label is not None
        self.places = set() if label is None else set(sample.ids(label))
        self.positions = _position_columns(header, self.edge)
        self.measured = [at for at in free if not self.positions.get(at)]
        self.values = _values(sample, self.measured)
        self.summaries = self._summaries()
        plain = [position for position, at in enumerate(self.measured) if not self._summary_strength(at)]
        odd = _odd_columns(self.values[:, plain])
        self.odd = {self.measured[plain[position]]: kind for position, kind in odd.items()}
        self.fractions = [self.measured[position] for position in np.flatnonzero((_finite(self.values) % 1 > 0).any(0))]

    def is_usual(self, title: str) -> bool:
        """Whether many columns are named like counts, as `Demand 1` to `Demand 9` are."""
        return title in self.places or (names.is_likely_weight(title) and self.counts > 2)

    def suspects(self) -> list[int]:
        return sorted({*self.edge, *self.summaries, *self.odd})

    def _summaries(self) -> dict[int, Summary]:
        header = self.sample.header
        described = {at for at in self.edge if names.is_everybody(header[at]) or names.is_attribute(header[at])}
        kept = [position for position, at in enumerate(self.measured) if at not in described]
        count, columns, finite = len(kept), [self.measured[at] for at in kept], _finite(self.values[:, kept])
        if count < 3:
            return {}
        level = np.nansum(finite, axis=0) / np.maximum(1, np.isfinite(finite).sum(axis=0))
        by_level, near_mean = np.argsort(level), np.argsort(np.abs(level - np.median(level)))
        edge = [position for position in range(count) if position < _EDGE or position >= count - _EDGE]
        named = [at for at in edge if names.is_summary(title := header[columns[at]]) or names.is_measure(title)]
        ordered = [*named, count - 1, 0, by_level[0], by_level[-1], count - 2, count - 3, 1, by_level[-2], near_mean[0]]
        suspects = list(dict.fromkeys(map(int, [*ordered, *edge[::-1]])))[:MOST_SUSPECTS]
        return {columns[position]: each for position, each in find_summaries(finite, suspects).items()}

    def _summary_strength(self, at: int) -> int:
        summary = self.summaries.get(at)
        if summary is None:
            return 0
        if names.is_summary(self.sample.header[at]) or summary.surprise >= UNHEARD_OF:
            return DECISIVE
        return FAIR if summary.surprise >= UNLIKELY - (summary.kind == "least") else 0  # a least would always win

    def readings(self, at: int) -> tuple[Reading[str], Reading[str]]:
        """Return the column read as a candidate, and as anything else."""
        column, title = Column(self.sample, at), self.sample.header[at]
        site = Reading(title, "--site-columns with every candidate")
        other = Reading(title, f"--ignore-columns {title!r}")
        site.weigh(True, FAIR)
        site.weigh(names.stem(title) == self.series and (self.counts > 2 or not names.is_likely_weight(title)), STRONG)
        site.weigh(title in self.places and not self._summary_strength(at), 2 * DECISIVE)
        if at in self.summaries:
            other.weigh(True, self._summary_strength(at), f"it is the {self.summaries[at].kind} of the others")
        self._weigh_name(other, column)
        self._weigh_values(other, column)
        if names.is_likely_weight(title) or (self.odd.get(at) != "narrow" and at not in self.summaries):
            counting = not self.weighted and len(column.finite) and column.finite.min() >= 0
            other.option = f"--weight-column {title!r} or {other.option}" if counting else other.option
        if not self.has_ids and at == self.free[0] and column.is_unique:
            other.option = f"--origin-column {title!r} or {other.option}"
        return site, other

    def _weigh_name(self, other: Reading[str], column: Column) -> None:
        title, odd = column.title, column.at in self.odd
        if column.at in self.positions:
            certain = self.positions[column.at] or any(at in self.odd for at in self.positions)
            other.weigh(certain, 2 * DECISIVE, "it holds coordinates")
        elif names.is_everybody(title) or names.is_attribute(title):
            other.weigh(True, STRONG, "its name is that of no place")
        elif any(test(title) for test in _TELLING_NAMES):
            other.weigh(odd or (column.is_code and names.is_id(title)), STRONG, "its name is that of no place")
            other.weigh(names.is_likely_weight(title) and not other.score, -HINT, "its name is that of a count")
        if names.is_summary(title) and column.at not in self.summaries:
            other.weigh(True, FAIR if names.is_statistic(title) else 0, "its name is that of a statistic")
            other.weigh(self._is_never_beaten(column), STRONG, "it is named as a summary, and no cost is below it")

    def _is_never_beaten(self, column: Column) -> bool:
        """As the least of more sites than the table has."""
        least = np.fmin.reduce(self.values, axis=1, initial=np.inf)
        return len(column.finite) >= TELLING_ROWS and column.distinct > 2 and not (least < column.numbers).any()

    def _weigh_values(self, other: Reading[str], column: Column) -> None:
        odd, rows = self.odd.get(column.at), len(self.sample)
        has_gaps = len(column.finite) == rows and not np.isfinite(self.values).all()
        other.weigh(odd == "narrow", FAIR, "its values lie much closer together than costs, as coordinates do")
        # Beside known weights, a large column is harmless: it is never the nearest, unless others are unreachable.
        harmful = has_gaps or (odd == "large" and not self.weighted)
        other.weigh(odd in ("large", "far") and harmful, FAIR, "its values are much larger than the others")
        if rows < TELLING_ROWS or odd:
            return
        flag = (
            column.is_whole
            and len(column.finite) == rows
            and column.finite.max() == 1
            and np.nanmedian(_finite(self.values)) > _LARGER
        )
        other.weigh(flag and len(np.unique(self.values)) > 2 * TELLING_ROWS, FAIR, "it holds only zeros and ones")
        other.weigh(column.is_padded, FAIR, "it has leading zeros")
        numbered = column.is_serial and column.is_unique and column.finite.min() == 1
        other.weigh(numbered and not self._is_made_up(column), FAIR, "it numbers the rows")
        lone = column.is_count and len(self.fractions) >= max(3, len(self.measured) - 2) and column.distinct > 3
        other.weigh(lone and not self.weighted and not other.score, FAIR, "it alone has whole numbers")

    def _is_made_up(self, column: Column) -> bool:
        """Among places on a line, or in a table of preferences, 1, 2, 3 are costs like any others."""
        ordered = _finite(self.values)[np.argsort(column.numbers)]
        in_step = (np.diff(ordered, axis=0) > 0).all()
        return bool(
            in_step
            or (
                not self.fractions and np.nanmedian(ordered) <= column.finite.max() / (1.5 if column.counts_rows else 1)
            )
        )


def _says_something(stem: str, last: str) -> bool:
    """`Site 1` and `Site 2` are of one kind, and so are bare codes. `V1` and `Column 2` could be anything."""
    word = "".join(filter(str.isalpha, stem))
    return last.isdigit() if not word else len(word) > 2 and word not in ("col", "column", "var", "field", "unnamed")


def _finite(values: Floats) -> Floats:
    return np.where(np.abs(values) < 1e100, values, np.nan)


def _values(sample: Table, columns: list[int]) -> Floats:
    """A cell that is no number is refused later, and only if its column is a candidate."""
    try:
        return sample.costs(columns) if columns else np.empty((len(sample), 0))
    except InputError:
        if len(columns) > 2 * _EDGE:
            raise
        return np.column_stack([Column(sample, at).numbers for at in columns])


def _position_columns(header: list[str], columns: list[int]) -> dict[int, bool]:
    """Return the columns named as pairs of coordinates, and whether beyond doubt: sites may be X and Y, or North."""
    axes = {at: axis for at in columns if (axis := names.axis(header[at]) or names.glued_axis(header[at]))}
    partners = {"lon": "lat", "lat": "lon", "x": "y", "y": "x"}
    paired = {at: axis for at, (axis, rest) in axes.items() if (partners[axis], rest) in axes.values()}
    lettered = any(header[at] in ("z", "Z") for at in columns)
    return {
        at: len(header) > 3 and (axis in ("lon", "lat") or (names.is_position(header[at]) and not plain_letter))
        for at, axis in paired.items()
        for plain_letter in [header[at] in ("X", "Y") or (lettered and len(header[at]) == 1)]
    }


def _odd_columns(values: Floats) -> dict[int, str]:
    """Return the few columns that are "narrow", "large", or "far": large, but varying no more than costs do.

    The costs to any two sites vary about equally, as both follow from how far apart the demand points are.
    """
    if len(values) < TELLING_ROWS - 1 or values.shape[1] < 3:
        return {}
    ordered = np.sort(_finite(values), axis=0)
    ordered[1:][ordered[1:] == ordered[:-1]] = np.nan  # a repeated 9999 is one value
    counts, ordered = np.isfinite(ordered).sum(axis=0), np.sort(ordered, axis=0)
    usable = np.flatnonzero(counts >= TELLING_ROWS - 1)
    if len(usable) < 2:
        return {}
    each, last = np.arange(len(counts)), np.maximum(counts - 1, 0)
    level, full = ordered[last // 2, each], ordered[last, each] - ordered[0]
    spread = ordered[np.maximum(last - 1, 0), each] - ordered[0]  # without the largest, which may mean unreachable
    odd = {}
    for at in _apart(level, usable, _LARGER):
        rest = usable[level[usable] * _LARGER <= level[at]]
        low, high = np.nanquantile(ordered[:, rest], [0.25, 0.75])
        if 0 < _WIDEST * low < high:
            continue
        if spread[at] >= _LARGER * np.median(spread[rest]):
            odd[at] = "large"
        elif level[at] >= _FAR_LARGER * level[rest].max():
            odd[at] = "far"
    costs = np.setdiff1d(usable, list(odd))
    several = (counts > 2) | (np.isfinite(values).sum(axis=0) >= 2 * TELLING_ROWS) & (counts > 1)
    several &= 2 * np.isfinite(values).sum(axis=0) > len(values)  # a site on an island reaches few, and all are near
    narrow = np.flatnonzero(several & (full * _NARROWER <= np.median(spread[costs]))) if len(costs) else each[:0]
    wide = np.setdiff1d(costs, narrow)
    if len(narrow) <= _MOST_ODD and len(wide) >= 2:
        odd |= {int(at): "narrow" for at in narrow if full[at] * _NARROWER <= spread[wide].min()}
    return odd


def _apart(level: Floats, usable: Ints, factor: float) -> list[int]:
    """Return the few largest, if a gap of this factor parts them from at least two others."""
    order = usable[np.argsort(level[usable])]
    for first in range(max(2, len(order) - _MOST_ODD, len(order) // 2), len(order)):
        if level[order[first]] >= factor * level[order[first - 1]] > 0:
            return order[first:].tolist()
    return []
