"""What each feature is to the chosen mode, whichever format it came in."""

from __future__ import annotations

import logging
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from gpu_pmedian.base.arrays import Array, Bools, Floats, Ints
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs.roads import kinds, tags
from gpu_pmedian.inputs.roads.classes import CLASS_COLUMNS
from gpu_pmedian.inputs.roads.columns import Column, find_columns, is_text, listed, plain_name, read_column
from gpu_pmedian.inputs.roads.lines import Lines
from gpu_pmedian.inputs.roads.modes import DRIVE, KNOWN_HIGHWAYS, WALK
from gpu_pmedian.inputs.roads.oneway import AGAINST, ALONG, BOTH, CLOSED, UNSTATED, read_oneway, within
from gpu_pmedian.inputs.roads.options import ReadOptions
from gpu_pmedian.inputs.roads.tag_columns import distinct_tags, text_column
from gpu_pmedian.inputs.roads.times import closed_directions

log = logging.getLogger("gpu_pmedian")

_OWN_COLUMNS = ("highway", "fclass")
_CONNECTOR = "centroid_connector"
_NO_HIGHWAYS = {"ferry", _CONNECTOR}
_FEW = 3
_ONEWAY_TAG = {AGAINST: "-1", BOTH: "no", ALONG: "yes", CLOSED: "", UNSTATED: ""}


@dataclass(frozen=True)
class Ways:
    """A value for each feature."""

    direction: Ints  # int8 BOTH, ALONG, AGAINST or CLOSED
    kind: Ints  # int8 the bits of `kinds`
    layer: Ints  # int8
    destination_only: Bools
    # These three are None unless the file has OpenStreetMap's tags.
    admitted: Bools | None = None  # the tags let the mode in
    usual_kmh: Floats | None = None
    top_kmh: Floats | None = None


def read_ways(lines: Lines, options: ReadOptions, warnings: list[str]) -> tuple[Lines, Ways]:
    """Return the lines, with ferries and piers given their class, and what they are."""
    highway = _highway_column(lines, options.column(lines, "--class-column"))
    stated = _stated_directions(lines, options, warnings, tagged=highway is not None)
    if highway is None:
        ways = _untagged(lines, stated, options)
    else:
        lines, ways = _tagged(lines, highway, stated, options, warnings)
    direction = within(ways.direction, closed_directions(lines, options, warnings))
    if options.ignore_oneway:
        direction = np.where(direction == CLOSED, direction, np.int8(BOTH))
    no_road = kinds.connectors(lines, f"{options.where} {options.class_order}")
    if no_road.any():
        warnings.append(
            f"{lines.label}: {np.count_nonzero(no_road):,} centroid connectors are no roads, and are left out."
        )
    closed = no_road | kinds.for_other_uses(lines, options.mode.name) | (direction == CLOSED)
    if closed.all():
        raise InputError(
            f"{lines.label} has no road that {options.mode.traveller} may use. Check --mode, and any --where."
        )
    return lines, replace(ways, direction=np.where(closed, np.int8(CLOSED), direction))


def _highway_column(lines: Lines, class_column: str | None) -> Column | None:
    """Return the column of OpenStreetMap's `highway` values.

    One of another name must hold little else, and since it is a file of roads, the rest are roads too.
    """
    for name in (*find_columns(lines, _OWN_COLUMNS), class_column, *find_columns(lines, CLASS_COLUMNS)):
        if name and is_text(lines.columns[name].type):
            column = read_column(lines.columns, name)
            values = {part for value in column.values for part in tags.highway_parts(value)}
            known, other = values & KNOWN_HIGHWAYS, values - KNOWN_HIGHWAYS - _NO_HIGHWAYS
            if plain_name(name) in _OWN_COLUMNS:
                if lines.is_osm or len(known) > min(len(other), _FEW):
                    return column
            elif len(known) > _FEW * len(other):
                foreign = {"", _CONNECTOR, *other}
                roads = ["road" if foreign & {*(tags.highway_parts(own) or [""])} else own for own in column.values]
                return replace(column, values=roads)
    return None


def _stated_directions(lines: Lines, options: ReadOptions, warnings: list[str], *, tagged: bool) -> Ints:
    """Return the directions for cars that a column or the format states. Walkers heed only a column that is named."""
    if options.ignore_oneway or (options.mode is WALK and not options.oneway_column):
        return np.full(len(lines.feature_ids), UNSTATED, dtype=np.int8)
    stated = read_oneway(lines, options.column(lines, "--oneway-column"), warnings, tagged=tagged)
    if closed := np.count_nonzero(stated == CLOSED):
        warnings.append(f"{lines.label}: {closed:,} lines are closed in both directions, and are left out.")
    return stated


def _untagged(lines: Lines, stated: Ints, options: ReadOptions) -> Ways:
    kind = kinds.read_kinds(lines, options.column(lines, "--class-column"))
    direction = np.where(stated == UNSTATED, np.int8(BOTH), stated)
    if options.mode is not DRIVE:
        direction[kind & kinds.MOTORWAY > 0] = CLOSED
        log.info("%s has no OpenStreetMap tags, so only known motorways are closed to this --mode.", lines.label)
    return Ways(direction, kind, kinds.read_layers(lines, tagged=False), np.zeros(len(kind), dtype=bool))


def _tagged(
    lines: Lines, highway: Column, stated: Ints, options: ReadOptions, warnings: list[str]
) -> tuple[Lines, Ways]:
    mode = options.mode
    oneway = Column("oneway", [_ONEWAY_TAG[code] for code in sorted(_ONEWAY_TAG)], stated - min(_ONEWAY_TAG))
    settled = {"highway": highway, mode.oneway[-1] if options.oneway_column else "oneway": oneway}
    found, group = distinct_tags(lines.columns, tags.way_tags(mode), len(stated), settled)
    meanings = [tags.read_way(each, mode, tracks=options.tracks) for each in found]

    def spread(field: str, dtype: type) -> Array:
        return np.array([getattr(way, field) for way in meanings], dtype=dtype)[group]

    direction = spread("direction", np.int8)
    admitted = direction != CLOSED
    classes = [tags.highway_of(each) for each in found]
    if any(name != each.get("highway", "") for name, each in zip(classes, found, strict=True)):
        at = lines.columns.column_names.index(highway.name)
        lines = replace(lines, columns=lines.columns.set_column(at, highway.name, text_column(classes, group)))
    if not admitted.all():
        counts: Counter[str] = Counter()
        for name, count in zip(classes, np.bincount(group[~admitted]).tolist(), strict=False):
            counts[name or "no highway"] += count
        barred = [name for name, count in counts.most_common() if count]
        warnings.append(
            f"{lines.label}: {np.count_nonzero(~admitted):,} of {len(admitted):,} lines ({listed(barred, 6)}) are "
            f"no roads that {mode.traveller} may use, and are left out. --mode says who travels."
        )
    log.info("%s: OpenStreetMap's tags are read for %s.", lines.label, mode.traveller)
    return lines, Ways(
        direction=np.where(stated == CLOSED, np.int8(CLOSED), direction),
        kind=kinds.read_kinds(lines, highway.name),
        layer=kinds.read_layers(lines, tagged=True),
        destination_only=spread("destination_only", bool),
        admitted=admitted,
        usual_kmh=spread("usual_kmh", float),
        top_kmh=spread("top_kmh", float),
    )
