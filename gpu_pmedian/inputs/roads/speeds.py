"""The speed of every road, for costs in minutes."""

from __future__ import annotations

import logging
import math
import re
from collections.abc import Mapping

import numpy as np

from gpu_pmedian.base.arrays import Bools, Floats
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs.roads.classes import FERRY, Classes, class_key, highway_class
from gpu_pmedian.inputs.roads.columns import Column, find_columns, is_text, listed, read_column
from gpu_pmedian.inputs.roads.lines import Lines
from gpu_pmedian.inputs.roads.maxspeed import KM_PER_MILE, parse_minutes, parse_speed

log = logging.getLogger("gpu_pmedian")

SPEED_COLUMNS = (
    *("speed_kph", "speed_kmh", "speed", "maxspeed", "max_speed", "speed_limit", "speedlimit", "speed_ab"),
    *("kph", "kmh", "speed_mph", "mph", "fartsgrense"),
)
DEFAULT_KMH = {
    "motorway": 110.0,
    "trunk": 90.0,
    "primary": 70.0,
    "secondary": 60.0,
    "tertiary": 50.0,
    "unclassified": 40.0,
    "residential": 30.0,
    "living_street": 10.0,
    "service": 20.0,
    FERRY: 20.0,
}
ANY_OTHER = "default"
_FERRY_WORD = re.compile(r"(car[ _]?|bil|passasjer|auto)?(ferry|ferje|ferge|färja|færge|fähre)")


def read_speeds(
    lines: Lines,
    classes: Classes,
    column_name: str | None,
    given: Mapping[str, float],
    metres: Floats,
    used: Bools,
    warnings: list[str],
) -> Floats:
    """Return km/h[direction, feature], along the line first. `metres` are lengths; only `used` features need a speed.

    The first of these that has a value counts: --speed-column, --speeds, a ferry's duration, a detected column,
    `default` in --speeds, the usual speed of an OpenStreetMap class, the median of the road's class.
    """
    column = column_name or next(iter(find_columns(lines, SPEED_COLUMNS)), None)
    stated = _stated(lines, column) if column else np.full((2, len(metres)), np.nan)
    chosen = _chosen(lines, classes, given, warnings)
    speed = stated.copy() if column_name else np.full_like(stated, np.nan)
    for fallback in (chosen, _timetabled(lines, classes, metres), stated, given.get(ANY_OTHER, np.nan)):
        np.copyto(speed, fallback, where=np.isnan(speed))
    sources = [f"column '{column}'"] * bool(column) + ["--speeds"] * bool(given)
    log.info("%s: speeds from %s.", lines.label, " and ".join(sources) or "the road classes")
    _warn_of_fast_ferries(lines, classes, used & np.isnan(stated[0]), given, warnings)

    missing = np.isnan(speed).any(axis=0) & used
    if missing.any():
        np.copyto(speed, _assumed(classes, stated), where=np.isnan(speed))
        _require_all(lines, classes, np.isnan(speed).any(axis=0) & used)
        warnings.append(
            f"{lines.label} states no speed for {metres[missing].sum() / metres[used].sum():.1%} of the road length; "
            "those roads get a speed typical of their class. Set your own with --speeds CLASS=KMH,…"
        )
    return speed


def _stated(lines: Lines, name: str) -> Floats:
    """Read a column of speeds, and its companions for one direction."""
    factor = KM_PER_MILE if "mph" in name.casefold() else 1.0

    def parse(column: str) -> Floats:
        return read_column(lines.columns, column).convert(lambda text: parse_speed(text, factor), float)

    speed = np.tile(parse(name), (2, 1))
    key = name.casefold()
    companions = [(f"{key}:forward",), (f"{key}:backward", *([key[:-2] + "ba"] if key.endswith("_ab") else []))]
    for direction, names in enumerate(companions):
        for companion in find_columns(lines, names):
            own = parse(companion)
            np.copyto(speed[direction], own, where=~np.isnan(own))
    return speed


def _text_columns(lines: Lines) -> list[Column]:
    return [read_column(lines.columns, field.name) for field in lines.columns.schema if is_text(field.type)]


def _chosen(lines: Lines, classes: Classes, given: Mapping[str, float], warnings: list[str]) -> Floats:
    """Apply --speeds. A name that is no class, such as a ferry type, is sought in the other columns, and overrides."""
    speed = np.full(len(lines.feature_ids), np.nan)
    left = {class_key(name): name for name in given if name != ANY_OTHER}

    def apply(column: Column) -> None:
        keys = {
            value: class_key(value) if class_key(value) in left else highway_class(value) for value in column.values
        }
        found = column.convert(lambda value: given[left[keys[value]]] if keys[value] in left else np.nan, float)
        np.copyto(speed, found, where=~np.isnan(found))
        for key in keys.values():
            left.pop(key, None)

    if classes.column:
        apply(classes.column)
    for column in _text_columns(lines) if left else ():
        apply(column)
    if left:
        warnings.append(f"{lines.label}: --speeds names {listed(list(left.values()))}, which no road is.")
    return speed


def _timetabled(lines: Lines, classes: Classes, metres: Floats) -> Floats | float:
    """Return the speeds that follow from the ferries' `duration`."""
    names = find_columns(lines, ("duration",))
    if not names or classes.column is None:
        return math.nan
    minutes = read_column(lines.columns, names[0]).convert(parse_minutes, float)
    is_ferry = classes.column.convert(lambda value: value == FERRY, bool)
    speed = 0.06 * metres / minutes
    # A crossing that the extract cuts short keeps its whole duration, and "20:00" may have meant minutes.
    return np.where(is_ferry & (speed >= 1), speed, np.nan)


def _assumed(classes: Classes, stated: Floats) -> Floats | float:
    column = classes.column
    known = np.fmax(*stated)
    if column is None:
        return math.nan if np.isnan(known).all() else float(np.nanmedian(known))
    import pandas as pd

    usual = column.convert(lambda value: DEFAULT_KMH.get(highway_class(value), np.nan), float)
    return np.where(np.isnan(usual), pd.Series(known).groupby(column.codes).transform("median"), usual)


def _require_all(lines: Lines, classes: Classes, missing: Bools) -> None:
    if not missing.any():
        return
    if classes.column is None:
        raise InputError(
            f"{lines.label} states no speeds, which --cost time needs. Name their column with --speed-column, "
            f"or give --class-column and --speeds CLASS=KMH,… or --speeds {ANY_OTHER}=KMH."
        )
    names = sorted({classes.column.values[code] or "empty" for code in np.unique(classes.column.codes[missing])})
    raise InputError(
        f"{lines.label}: roads whose '{classes.column.name}' is {listed(names)} have no speed for --cost time. "
        f"Give --speeds CLASS=KMH,… (the class '{ANY_OTHER}' stands for all others) or --speed-column."
    )


def _warn_of_fast_ferries(
    lines: Lines, classes: Classes, by_class: Bools, given: Mapping[str, float], warnings: list[str]
) -> None:
    """Warn where another column than the class marks ferries, which then sail at the speed of a road."""
    named = {class_key(name) for name in given}
    for column in _text_columns(lines):
        if classes.column and column.name == classes.column.name:
            continue
        for code, value in enumerate(column.values):
            unnamed_ferry = _FERRY_WORD.fullmatch(value.casefold()) and class_key(value) not in named
            if unnamed_ferry and (by_class & (column.codes == code) & (classes.rank < len(classes.names))).any():
                warnings.append(
                    f"{lines.label}: ferries ('{column.name}' is {value}) go as fast as the roads of their class. "
                    f"Add their own speed to --speeds, such as {value}={DEFAULT_KMH[FERRY]:g}."
                )
