"""Road classes and their order of importance."""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpu_pmedian.base.arrays import Bools, Ints
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs.roads.columns import Column, find_columns, is_text, listed, read_column
from gpu_pmedian.inputs.roads.lines import Lines
from gpu_pmedian.inputs.roads.modes import DRIVE, KNOWN_HIGHWAYS, Mode
from gpu_pmedian.inputs.roads.tags import highway_parts

log = logging.getLogger("gpu_pmedian")

CLASS_COLUMNS = (
    *("road_class", "roadclass", "highway", "fclass", "link_type", "func_class", "functional_class", "frc"),
    *("class", "road_type", "roadtype", "vegkategori", "klass", "category", "type", "facility_type", "link_type_name"),
)
HIGHWAYS = (
    *("motorway", "trunk", "primary", "secondary", "tertiary"),
    *("unclassified", "residential", "living_street", "service"),
)
FERRY = "ferry"
MOST_CLASSES = 100
_NOT_DRIVABLE = {"footway", "path", "cycleway", "steps", "pedestrian", "bridleway"}
_CONNECTOR = "centroid_connector"
_NO_LEVEL = (FERRY, _CONNECTOR)
_OTHER = "other"


@dataclass(frozen=True)
class Classes:
    """The class of every feature."""

    names: list[str]  # most important first; level L adds `names[L]`
    rank: Ints  # int8[features] position in `names`; one past the end for ferries, on which no site can stand
    column: Column | None = None
    unordered: bool = False  # the column has several classes, but nothing says which is the most important

    def require_order(self, label: str) -> None:
        """Refuse classes from which no levels follow."""
        if self.unordered and self.column:
            raise InputError(
                f"{label}: levels need the order of the classes in column '{self.column.name}' "
                f"({listed(sorted(set(self.column.values) - {''}))}). Give it with --class-order, main roads first."
            )


def highway_class(value: str) -> str:
    """Return the class of an OpenStreetMap `highway` value: a link counts as its road, a list as its best."""
    names = [part.removesuffix("_link") for part in highway_parts(value) or [""]]
    names = ["unclassified" if name == "road" else name for name in names]
    return next((name for name in HIGHWAYS if name in names), names[0])


def class_key(value: str) -> str:
    """Return what is compared when a class is looked up: neither letter case nor a number's spelling counts."""
    number = _number(value)
    return value.strip().casefold() if number is None else repr(number)


def read_classes(
    lines: Lines,
    column_name: str | None,
    order: Sequence[str] | None,
    warnings: list[str],
    *,
    admitted: Bools | None,
    mode: Mode,
) -> Classes:
    """Rank the features by the named or detected column, in the given or evident order.

    Where tags have said which features are `admitted`, the others' classes form no level.
    """
    column = read_column(lines.columns, column_name) if column_name else _detect(lines, order)
    everything = np.zeros(len(lines.feature_ids), dtype=np.int8)
    if column is None:
        log.info("%s: no column of road classes found, so there is one level (--class-column names one).", lines.label)
        return Classes(["all"], everything)
    stated = column if admitted is None else column.among(admitted)
    column = stated if admitted is None else _with_paths_merged(stated, order or (), mode)
    present = sorted(set(column.values) - {""})
    names = list(order or _evident_order(present, tagged=admitted is not None))
    if len(names) > MOST_CLASSES:
        raise InputError(
            f"{lines.label}: column '{column.name}' would give {len(names):,} road classes; the limit is "
            f"{MOST_CLASSES}. Name another with --class-column, or list the main classes with --class-order."
        )
    if not names:
        log.info("%s: one level, as no --class-order ranks '%s' (%s).", lines.label, column.name, listed(present))
        return Classes(["all"], everything, column, unordered=len(present) > 1)
    classes = replace(_rank(lines, column, names, warnings), column=stated)
    log.info("%s: road classes from column '%s': %s.", lines.label, column.name, listed(classes.names))
    paths = sorted(_NOT_DRIVABLE.intersection(present) - set(order or ()))
    if paths and admitted is None and mode is DRIVE:
        warnings.append(
            f"{lines.label} has lines that cars cannot use ({listed(paths)}), and they count as roads. "
            "Leave them out with --where unless people walk."
        )
    return classes


def _with_paths_merged(column: Column, order: Sequence[str], mode: Mode) -> Column:
    """Make one class of tracks and paths that `order` does not rank. The few that are open to cars add no level."""
    classes = [highway_class(value) for value in column.values]
    paths = KNOWN_HIGHWAYS.difference(HIGHWAYS, map(class_key, order))
    merged = next((name for name in reversed(HIGHWAYS) if mode is DRIVE and name in classes), "path")
    pairs = zip(column.values, classes, strict=True)
    return replace(column, values=[merged if name in paths else value for value, name in pairs])


def _detect(lines: Lines, order: Sequence[str] | None) -> Column | None:
    names = find_columns(lines, CLASS_COLUMNS)
    if not order:
        columns = (read_column(lines.columns, name) for name in names)
        return next((column for column in columns if any(column.values) and len(column.values) <= MOST_CLASSES), None)
    names += [field.name for field in lines.columns.schema if is_text(field.type) and field.name not in names]
    wanted = {class_key(name) for name in order}
    columns = (read_column(lines.columns, name) for name in names)
    best = max(columns, key=lambda column: len(wanted.intersection(map(class_key, column.values))), default=None)
    if best is None:
        raise InputError(f"{lines.label}: no column has the classes of --class-order. Name it with --class-column.")
    return best


def _evident_order(present: list[str], *, tagged: bool) -> list[str]:
    """Return the order of numbers or of OpenStreetMap's classes, and nothing for other text."""
    if all(_number(value) is not None for value in present):
        return sorted({class_key(value): value for value in present}.values(), key=float)
    classes = {highway_class(value) for value in present}
    known = [name for name in HIGHWAYS if name in classes]
    # One familiar word among many, such as "service" beside "A road", does not make OpenStreetMap's scheme.
    all_tags = tagged and classes <= {*KNOWN_HIGHWAYS, *_NO_LEVEL}
    if all_tags or len(known) >= 2 or (known and classes <= {*known, *_NO_LEVEL, *_NOT_DRIVABLE}):
        return known + sorted(classes - {*known, *_NO_LEVEL})
    return present if len(present) == 1 else []


def _rank(lines: Lines, column: Column, names: list[str], warnings: list[str]) -> Classes:
    position = {class_key(name): rank for rank, name in enumerate(names)}
    ranks = {value: position.get(class_key(value), position.get(highway_class(value))) for value in column.values}
    if all(rank is None for rank in ranks.values()):
        raise InputError(
            f"{lines.label}: column '{column.name}' has none of the classes {listed(names)}, but "
            f"{listed(sorted(ranks))}. Correct --class-order or --class-column."
        )
    if absent := [name for rank, name in enumerate(names) if rank not in ranks.values()]:
        warnings.append(f"{lines.label}: no road has the class {listed(absent)} in column '{column.name}'.")
    unranked = [value for value, rank in ranks.items() if rank is None and value not in _NO_LEVEL]
    if unranked:
        ranks.update(dict.fromkeys(unranked, len(names)))
        warnings.append(
            f"{lines.label}: roads whose '{column.name}' is {listed(sorted(value or 'empty' for value in unranked))} "
            f"have no place in the class order, and form the last level, {len(names)}."
        )
        names = [*names, _OTHER]
    return Classes(
        names, column.convert(lambda value: len(names) if ranks[value] is None else ranks[value], np.int8), column
    )


def _number(value: str) -> float | None:
    try:
        number = float(value)
    except ValueError:
        return None
    return number if math.isfinite(number) else None
