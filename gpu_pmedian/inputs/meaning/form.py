"""Whether a matrix is wide or long, and whether its first row is a header at all."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpu_pmedian.inputs import ids
from gpu_pmedian.inputs.meaning.content import Column, sample_of
from gpu_pmedian.inputs.meaning.pairs import MOST_COLUMNS, Hints, Pair, Survey, names_both_ends
from gpu_pmedian.inputs.meaning.weighing import DECISIVE, FAIR, HINT, STRONG, Reading, choices, decide
from gpu_pmedian.inputs.tables import names
from gpu_pmedian.inputs.tables.numbers import NumberError, is_text, parse_costs
from gpu_pmedian.inputs.tables.table import SAMPLE, Table, concatenate

TRIP_NAME = " - "
"""What stands between the two ends in the name that ArcGIS gives a trip."""

_MOST_LONG_COLUMNS = 200


def stated_form(table: Table, hints: Hints) -> str | None:
    """Return the form if the options, or the mere number of columns, leave no choice."""
    if hints.form is not None:
        return hints.form
    if hints.site is not None or hints.cost is not None:
        return "long"
    if table.header_row is None and table.header[table.index_columns :] == list(
        ids.numbered(len(table.header) - table.index_columns)
    ):
        return "wide"  # a frame around a bare array
    return None if 3 <= len(table.header) <= _MOST_LONG_COLUMNS and not hints.site_columns else "wide"


def choose_form(survey: Survey) -> Reading[str]:
    """Return "wide" or "long"."""
    wide, long = Reading("wide", "--matrix-form wide"), Reading("long", "--matrix-form long")
    wide.weigh(True, FAIR)
    if survey.readings and len(survey.columns) >= 3:
        pair = survey.readings[0].value
        _weigh_long(long, pair, survey)
        if long.score > 0:
            _weigh_wide(wide, pair, survey)
    name = survey.table.name
    return decide([wide, long], lambda both: f"{name} may be a wide matrix or a long one; give {choices(both)}.")


def _weigh_long(long: Reading[str], pair: Pair, survey: Survey) -> None:
    both = " and ".join(repr(end.title) for end in pair.ends)
    costs, texts = pair.costs, all(end.is_text for end in pair.ends)
    named_costs = [each for each in survey.columns if names.is_cost(each.title) and not each.is_text]
    three = len([each for each in survey.columns if each.title and not names.is_weight(each.title)]) <= 3
    repeats = [not end.is_unique for end in pair.ends]
    repeating = all(repeats) or (any(repeats) and any(end.distinct == 1 for end in pair.ends))
    long.weigh(costs or named_costs or pair.pattern == DECISIVE, pair.pattern, f"{both} repeat, but never together")
    unmarked = [end for end in pair.ends if not (end.is_text or names.is_id(end.title))]  # else they would be costs
    long.weigh(pair.pattern == DECISIVE and any(end.is_code for end in unmarked), STRONG, "they hold codes")
    long.weigh(pair.ranks, STRONG, "a column ranks the trips of each place")
    ends_named = all(names.is_end(end.title) for end in pair.ends) and any(names.is_site(e.title) for e in pair.ends)
    in_series = names.alike(*(end.title for end in pair.ends)) and not names_both_ends(pair)
    if ends_named and (named_costs or (names_both_ends(pair) and repeating)) and not in_series:
        coded = all(end.is_text or names.is_id(end.title) or end.title[-3:].lower() == "fid" for end in pair.ends)
        long.weigh(repeating or coded or three, DECISIVE, "its header names two ends and a cost")
    elif texts and pair.tells_rows_apart and (all(repeats) or (three and any(repeats))):
        one_cost = len(costs) <= 1 or bool(named_costs)
        long.weigh(True, STRONG if one_cost else HINT, f"{both} are text that repeats")
    elif named_costs and all(repeats) and pair.tells_rows_apart and named_costs == costs:
        long.weigh(True, STRONG, f"{named_costs[0].title!r} is named as a cost")


def _weigh_wide(wide: Reading[str], pair: Pair, survey: Survey) -> None:
    own = [each for each in survey.columns if each.is_unique and each not in pair.ends]
    labels = [each for each in own if each.is_text and not all(TRIP_NAME in label for label in each.labels)]
    wide.weigh(labels, STRONG, "each row has its own name")
    listed = survey.hints.demand_ids
    matched = listed is not None and any(survey.share(each, True) > 0.9 for each in own)
    wide.weigh(matched and all(survey.share(end, True) < 0.5 for end in pair.ends), DECISIVE, "rows match the demand")
    weights = [each for each in pair.varying if names.is_weight(each.title) and not names_both_ends(pair)]
    wide.weigh(weights and len(pair.varying) > 1, STRONG, "each row has its own weight")
    titles = [each.title for each in pair.costs if each not in weights]
    if len(titles) > 1 and not any(map(names.is_cost, titles)):
        wide.weigh(True, FAIR, "several columns may be candidates")
        wide.weigh(names.alike(*titles[:2]) and not names.alike(titles[0], pair.first.title), FAIR)
    header = ids.id_array(survey.table.header[:MOST_COLUMNS])
    for known in (survey.hints.site_ids, *(each.labels for each in labels[:1])):
        found = 0 if known is None else np.count_nonzero(ids.find_ids(header, known)[0] >= 0)
        wide.weigh(found > 1, DECISIVE, "its header names places")


def starts_with_data(table: Table, hints: Hints) -> bool:
    """Whether the row that was taken for the header is the first row of data."""
    header = table.header
    if table.header_row is None or not header[0]:
        return False
    if not any(map(is_text, header)):
        return _is_bare_grid(table)
    if all(map(is_text, header[:MOST_COLUMNS])):
        return False
    sample = sample_of(table, 10 * SAMPLE)
    columns = [Column(sample, at) for at in range(min(len(header), MOST_COLUMNS))]
    texts, numbers = ([each for each in columns if each.is_text == kind] for kind in (True, False))
    if not numbers or any(is_text(each.title) for each in numbers) or any(names.is_end(each.title) for each in texts):
        return False
    data, titled = Reading(True), Reading(False)
    titled.weigh(True, FAIR)
    titled.weigh(hints.origin is not None and table.has(hints.origin), DECISIVE)
    if hints.demand_ids is not None:
        listed = (ids.find_ids(ids.id_array(each.title for each in texts), hints.demand_ids)[0] >= 0).any()
        (data if listed else titled).weigh(True, DECISIVE)
    data.weigh(any(each.title in each.labels for each in texts), DECISIVE)
    numbered = (each for each in texts if each.title[-1:].isdigit())
    data.weigh(any(all(names.alike(each.title, name) for name in each.labels) for each in numbered), STRONG)
    data.weigh(True, _like_costs(numbers))
    refusal = (
        f"{table.name}: row {table.header_row} may be a header or already costs. Add a header or, if it is one, give "
        f"--origin-column {header[0]!r}."
    )
    return decide([data, titled], lambda _: refusal).value


def _like_costs(columns: list[Column]) -> int:
    """Return the strength of the evidence that these titles are costs: of their size, and in no order."""
    try:
        titles = parse_costs(pa.array([each.title for each in columns]), columns[0].table.notation)
    except NumberError:
        return 0
    largest = max(each.finite.max(initial=0) for each in columns)
    padded = any(re.match(r"0\d+($|[.,])", each.title) for each in columns)
    if padded or (np.diff(titles) > 0).all() or not (np.nan_to_num(titles) <= 2 * largest).all():
        return 0
    if len(set(titles)) < len(titles) or (np.nan_to_num(titles) % 1).any():
        return STRONG
    return FAIR if len(titles) > 2 and np.ptp(titles) >= len(titles) else 0


def _is_bare_grid(table: Table) -> bool:
    """Whether the first row is costs already, as NumPy and MATLAB write them, and not numeric ids."""
    header = table.header
    if len(header) == len(table) + 1 and header[0] == "0" and _has_zero_diagonal(table):
        return True
    start = int(header[0]) if header[0] in ("0", "1") else 0
    if header != [str(start + column) for column in range(len(header))]:
        return True
    return len(header) == 3 and Survey(table, Hints(), whole=False).readings[0].value.pattern == DECISIVE


def _has_zero_diagonal(table: Table) -> bool:
    return all(table.columns[row + 1][row].as_py().strip() == "0" for row in range(len(table)))


def trip_names(table: Table) -> int | None:
    """Return the column of ArcGIS's names of trips, if the table has nothing else to tell their ends by."""
    if len(table.header) > MOST_COLUMNS or not any(names.key(title).startswith("total_") for title in table.header):
        return None
    ends = [at for at, title in enumerate(table.header) if names.is_end(title) and not names.is_row_number(title)]
    ends = [at for at in ends if not names.is_rank(table.header[at])]
    trips = table.sample(ends[0]) if len(ends) == 1 else []
    if not trips or not all(TRIP_NAME in trip for trip in trips):
        return None
    repeating = (len({trip.split(TRIP_NAME)[side] for trip in trips}) < len(trips) for side in (0, -1))
    others = [title for title in table.header if not (names.is_cost(title) or names.is_end(title))]
    return ends[0] if any(repeating) and not any(others) else None


def with_ends(table: Table, column: int) -> Table:
    """Return the table with a column for each end of these trips."""
    parts = pc.split_pattern(table.text(column), TRIP_NAME)
    if (odd := pc.list_value_length(parts).to_numpy() != 2).any():
        raise table.fault(int(odd.argmax()), column, "does not name just two ends; export OriginID and DestinationID")
    ends = [pc.list_element(parts, side) for side in (0, 1)]
    return replace(table, header=[*table.header, "origin", "destination"], columns=[*table.columns, *ends])


def header_as_data(table: Table) -> Table:
    """Return the table with its header as the first row, and its columns numbered from 0."""
    top = replace(table, columns=[pa.array([cell]) for cell in table.header], rows=np.array([table.header_row]))
    return replace(concatenate([top, table]), header=list(ids.numbered(len(table.header))), headless=True)
