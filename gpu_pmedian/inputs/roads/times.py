"""Columns of minutes or other costs per road."""

from __future__ import annotations

import logging
import math
import re
import unicodedata

import numpy as np
import pyarrow as pa

from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs.roads.columns import find_columns, named_column, plain_name, read_column
from gpu_pmedian.inputs.roads.lines import Lines
from gpu_pmedian.inputs.roads.maxspeed import parse_minutes
from gpu_pmedian.inputs.roads.modes import WALK
from gpu_pmedian.inputs.roads.oneway import open_ways
from gpu_pmedian.inputs.roads.options import ReadOptions
from gpu_pmedian.inputs.roads.pairs import COST_PAIR, MINUTE_COLUMNS, way_back

log = logging.getLogger("gpu_pmedian")

_IN_SECONDS = re.compile(r".*_(s|secs?)|.*seconds")
_BARRING_COST = 1e6  # what osm2po, and many who prepare roads for pgRouting, write for the wrong way


def time_columns(lines: Lines, options: ReadOptions) -> tuple[str, str] | None:
    """Return the columns for there and back: those of --time-column, or but for walkers the detected ones."""
    named = [named_column(lines.label, lines.columns.column_names, own, "--time-column") for own in options.time_column]
    found = named or (find_columns(lines, MINUTE_COLUMNS)[:1] if options.mode is not WALK else [])
    return (found[0], [*found[1:], *find_columns(lines, way_back(found[0])), found[0]][0]) if found else None


def read_minutes(lines: Lines, columns: tuple[str, str]) -> Floats:
    """Return minutes[direction, feature], NaN where there are none. An empty way back is like the way there."""
    there, back = (_numbers(lines, name) / (60 if _IN_SECONDS.fullmatch(plain_name(name)) else 1) for name in columns)
    minutes = np.array([there, back])
    minutes[(minutes < 0) | (minutes >= _BARRING_COST)] = np.nan
    return np.where(np.isnan(minutes), minutes[::-1], minutes)


def closed_directions(lines: Lines, options: ReadOptions, warnings: list[str]) -> Ints | None:
    """Return the directions that the costs leave open: a negative one closes its own. None if there are no costs."""
    columns = time_columns(lines, options) if options.time_column or not options.oneway_column else None
    if columns and columns[0] == columns[1] and not options.time:
        columns = None  # one column says nothing of direction
    if columns is None and options.mode is not WALK and not options.oneway_column:
        pair = find_columns(lines, COST_PAIR)
        columns = (pair[0], pair[1]) if len(pair) == len(COST_PAIR) else None
    if columns is None or options.ignore_oneway:
        return None
    there, back = (_numbers(lines, name, strict=False) for name in columns)
    along, against = (~((cost < 0) | (cost >= _BARRING_COST)) for cost in (there, back))
    names = "' and '".join(dict.fromkeys(columns))
    if one_way := np.count_nonzero(along != against):
        log.info("%s: %s one-way lines from columns '%s'.", lines.label, f"{one_way:,}", names)
    if closed := np.count_nonzero(~along & ~against):
        warnings.append(f"{lines.label}: {closed:,} lines are closed by their costs in '{names}', and are left out.")
    return open_ways(along, against)


def _numbers(lines: Lines, name: str, *, strict: bool = True) -> Floats:
    values = lines.columns[name]
    if pa.types.is_integer(values.type) or pa.types.is_floating(values.type):
        return values.cast(pa.float64(), safe=False).to_numpy()
    column = read_column(lines.columns, name)
    numbers = [_number(text) for text in column.values]
    if strict and None in numbers:
        code = numbers.index(None)
        raise InputError(
            f"{lines.label}, feature {lines.feature_ids[np.argmax(column.codes == code)]}: "
            f"'{column.values[code][:60]}' in column '{name}' is no number of minutes. Correct it, or name another "
            "column with --time-column."
        )
    return np.array(numbers, dtype=float)[column.codes]


def _number(text: str) -> float | None:
    if text.casefold() in ("", "null", "none", "na", "n/a"):
        return math.nan
    try:
        return float(unicodedata.normalize("NFKC", text).replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return parse_minutes(text) if re.fullmatch(r"[0-9]+:[0-9]{2}:[0-9]{2}", text) else None
