"""Which column holds the weights, where none is called population, demand or weight."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from gpu_pmedian.base.arrays import Floats
from gpu_pmedian.inputs.meaning.content import TELLING_ROWS, Column, sample_of
from gpu_pmedian.inputs.meaning.weighing import DECISIVE, FAIR, HINT, STRONG, Reading, decide
from gpu_pmedian.inputs.tables import names
from gpu_pmedian.inputs.tables.columns import NO_WEIGHT
from gpu_pmedian.inputs.tables.table import Table

_ROWS = 1000
_RELATED_COLUMNS = 16  # sums and products are looked for among this many
_LARGEST_WHOLE = 30  # times its part: a column that is larger still counts something else, such as square metres
_MOST_GRADES = 10  # a column that goes no higher may be classes
_ROUNDING = 0.02  # statistical offices perturb small counts, so that parts do not add up exactly


def choose_weight(table: Table, free: Sequence[int], alone: bool = False) -> Reading[int | None]:
    """Return the one of these numeric columns that clearly counts people.

    `alone` says that the table has nothing but places and one number, which then needs no telling name.
    """
    sample = sample_of(table, _ROWS)
    columns = [Column(sample, at) for at in free]
    related = sorted(columns, key=lambda column: not names.is_likely_weight(column.title))[:_RELATED_COLUMNS]
    readings = [_reading(column, related, alone) for column in columns]

    def refusal(remaining: list[Reading[int | None]]) -> str:
        offered = [reading.value for reading in remaining if reading.value is not None]
        offered += [at for at in free if at not in offered and (len(offered) < 2 or remaining[0].score < FAIR)]
        return (
            f"{table.name} has no column that clearly holds the weights; give --weight-column one of "
            f"{table.titles(offered)}, or {NO_WEIGHT} to count every point once."
        )

    chosen = decide([*readings, Reading(None)], refusal)
    return chosen if chosen.value is not None else decide([], lambda _: refusal([chosen]))


def may_count_people(column: Column) -> bool:
    """Whether this column would be missed if every point counted once."""
    title = column.title
    if names.is_likely_weight(title):
        return not column.is_text
    return column.is_count and column.distinct > 1 and not (names.is_measure(title) or names.is_label(title))


def _reading(column: Column, related: list[Column], alone: bool) -> Reading[int | None]:
    reading, title = Reading[int | None](column.at), column.title
    others = [other for other in related if other is not column]
    if names.is_everybody(title):  # modelled populations are fractions, and toy ones may be 1, 2, 3
        reading.weigh(True, STRONG, "its name says that it counts people")
        reading.weigh(column in related and _is_sum(column, others), FAIR, "it is the sum of other columns")
        return reading
    if alone:
        reading.weigh(names.is_share(title) or not names.is_rate(title), FAIR, "it is the only number")
        return reading
    named = names.is_likely_weight(title)
    reading.weigh(named, STRONG if names.is_clients(title) else FAIR, "its name says that it is a count")
    reading.weigh(names.is_total(title) and column.is_count, FAIR, "it is a total, in whole numbers")
    reading.weigh(not named and (names.is_measure(title) or names.axis(title)), -DECISIVE)
    reading.weigh((column.finite < 0).any(), -STRONG)
    reading.weigh(_is_rank(column, others), -STRONG)
    if column not in related or names.is_measure(title):
        return reading
    reading.weigh(named and _is_quotient(column, others), -STRONG)
    if column.is_count:
        summed = (named or names.is_total(title)) and _is_sum(column, others)
        reading.weigh(summed, FAIR, "it is the sum of other columns")
        reading.weigh(_is_density_times_area(column, others), STRONG, "it is a density times an area")
        reading.weigh(not named and any(_overshadows(column, other) for other in others), HINT)
    return reading


def _overshadows(count: Column, other: Column) -> bool:
    """Whether a column that is named as some kind of count may be only a part, or a rate, of this one."""
    if not names.is_likely_weight(other.title) or (names.is_everybody(other.title) and not names.is_total(count.title)):
        return False
    graded = other.finite.max(initial=0) <= _MOST_GRADES
    part = (count.numbers >= other.numbers).all() and (
        graded or count.finite.sum() < _LARGEST_WHOLE * other.finite.sum()
    )
    return (bool(part) or not other.is_whole) and not set(names.key(other.title).split("_")) & {"demand", "weight"}


def _is_rank(column: Column, others: list[Column]) -> bool:
    """Whether it numbers the rows in the order of another column."""
    if not (column.is_serial and column.is_unique and column.distinct >= TELLING_ROWS):
        return False
    steps = (np.diff(other.numbers[np.argsort(column.numbers)]) for other in others if other.distinct > 2)
    return any((step <= 0).all() or (step >= 0).all() for step in steps)


def _is_sum(column: Column, others: list[Column]) -> bool:
    """Whether two other columns, or a run of neighbours, add up to it."""
    parts = [other for other in others if other.finite.any() and not names.is_measure(other.title)]
    if len(parts) < 2 or column.distinct < 3:
        return False
    values = np.array([np.nan_to_num(part.numbers, posinf=0, neginf=0).clip(0, 1e100) for part in parts])
    running = np.cumsum([np.zeros(values.shape[1]), *values], axis=0)
    sums = [values[i] + values[j] for i, j in combinations(range(len(parts)), 2)]
    sums += [running[j] - running[i] for i, j in combinations(range(len(running)), 2) if j > i + 2]
    if any(_agree(column.numbers, part) for part in values):  # as last year's count does
        return False
    return any(_agree(column.numbers, total) for total in sums)


def _agree(values: Floats, others: Floats) -> bool:
    with np.errstate(all="ignore"):
        return bool(np.abs(values - others).sum() <= _ROUNDING * np.abs(values).sum())


def _is_quotient(column: Column, others: list[Column]) -> bool:
    """Whether it is a count divided by an area, or by anything that is no count, in any unit."""
    counts = [other for other in others if other.is_count and not names.is_measure(other.title)]
    divisors = [other for other in others if not other.is_whole or names.is_area(other.title)]
    return any(_is_product(count, column, divisor) for count in counts for divisor in divisors)


def _is_density_times_area(column: Column, others: list[Column]) -> bool:
    densities = [other for other in others if names.is_density(other.title)]
    return any(_is_product(column, density, area) for density in densities for area in others if area is not density)


def _is_product(product: Column, first: Column, second: Column) -> bool:
    with np.errstate(all="ignore"):
        ratios = first.numbers * second.numbers / product.numbers
        usable = np.isfinite(ratios) & (ratios > 0)
        if np.count_nonzero(usable) < 3 or min(np.ptp(np.log(each.numbers[usable])) for each in (first, second)) < 0.3:
            return False
        return bool(np.quantile(np.abs(ratios[usable] / np.median(ratios[usable]) - 1), 0.9) < _ROUNDING)
