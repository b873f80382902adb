"""OpenStreetMap files: the ways that a car may use, and the ferries that carry one."""

from __future__ import annotations

from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import osmium
import pandas as pd
import pyarrow as pa

from gpu_pmedian.base.arrays import Array
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs.crs import lonlat
from gpu_pmedian.inputs.roads.classes import FERRY, HIGHWAYS, highway_class
from gpu_pmedian.inputs.roads.lines import Lines, NamedNodes, Shapes, check_vertices
from gpu_pmedian.inputs.roads.oneway import osm_direction
from gpu_pmedian.inputs.roads.options import ReadOptions
from gpu_pmedian.inputs.roads.where import matching_rows, names_in

_ACCESS_TAGS = ("motorcar", "motor_vehicle", "vehicle", "access")  # the most specific first
_CLOSED = {"no", "private", "agricultural", "forestry", "emergency", "military", "psv", "bus", "delivery"}
_MINOR_SERVICE = {"parking_aisle", "driveway", "drive-through", "emergency_access"}
_SPEED_TAGS = ("maxspeed", "maxspeed:forward", "maxspeed:backward", "duration")
_UNITS_PER_DEGREE = 10_000_000


def is_drivable(tags: Any) -> bool:
    """Whether the public may take a car along a way with these tags."""
    access = next((tags[key] for key in _ACCESS_TAGS if key in tags), None)
    if access is not None and _CLOSED.issuperset(part.strip() for part in access.split(";")):
        return False
    if tags.get("route") == FERRY:
        # A ferry that speaks of walkers or cyclists, and not of cars, carries no cars.
        return any(key in tags for key in _ACCESS_TAGS[:3]) or not ("foot" in tags or "bicycle" in tags)
    is_road = highway_class(tags.get("highway", "")) in HIGHWAYS
    return is_road and tags.get("area") != "yes" and tags.get("service") not in _MINOR_SERVICE


class _Ways:
    """The drivable ways of a file, in compact arrays."""

    def __init__(self, label: str, tags: list[str]) -> None:
        self.label = label
        self.ids, self.sizes, self.oneway, self.refs = array("q"), array("i"), array("b"), array("q")
        self.xy = array("i")  # in osmium's units; out of range for a node that the file lacks
        self.tags: dict[str, list[str | None]] = {tag: [] for tag in tags}
        self._texts: dict[str | None, str | None] = {}

    def add(self, way: Any) -> None:
        tags = way.tags
        if way.deleted or not is_drivable(tags):
            return
        highway = FERRY if tags.get("route") == FERRY else tags["highway"]
        for tag, values in self.tags.items():
            text = highway if tag == "highway" else tags.get(tag)
            values.append(self._texts.setdefault(text, text))  # one string for all that are equal
        self.ids.append(way.id)
        self.sizes.append(len(way.nodes))
        self.oneway.append(osm_direction(tags.get("oneway", ""), highway, tags.get("junction", "")))
        for node in way.nodes:
            self.refs.append(node.ref)
            self.xy.extend((node.x, node.y))
        check_vertices(len(self.refs), self.label)


def read_osm(path: Path, kind: str, options: ReadOptions) -> Lines:
    """Read a file of osmium's format `kind`. A way is broken, never bridged, where the file lacks a node."""
    label, asked = str(path), names_in(options.where)
    tags = ["highway", *(_SPEED_TAGS if options.time else ()), *options.named_columns().values(), *asked]
    try:
        ways = _read_ways(osmium.io.File(path.resolve(), kind), label, tags)
    except InputError:
        raise
    except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
        raise InputError(
            f"{label} is no readable OpenStreetMap file ({error}). Export it again (XML as UTF-8)."
        ) from error
    if not ways.ids:
        raise InputError(f"{label} has no road that a car may use. Export an area with `highway` ways and their nodes.")
    table = pa.table(
        {tag: pa.array(values, pa.string()) for tag, values in ways.tags.items() if any(values) or tag in asked}
    )
    chosen = np.ones(len(ways.ids), dtype=bool)
    if options.where:
        chosen = matching_rows(table, len(chosen), options.where, label, ["highway", "any other tag"])
    return _lines(path, ways, table, chosen)


def _read_ways(file: Any, label: str, tags: list[str]) -> _Ways:
    # Nodes get a pass of their own, because Overpass may list them after the ways.
    locations = osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem"))
    locations.ignore_errors()
    with osmium.io.Reader(file, osmium.osm.NODE) as reader:
        osmium.apply(reader, locations)
    for handlers in ([locations], []):  # failing that, the ways may carry their own coordinates
        ways = _Ways(label, tags)
        for way in _objects(file, osmium.osm.WAY, osmium.filter.KeyFilter("highway", "route"), *handlers):
            ways.add(way)
        _locate_drafts(file, ways)
        if not ways.refs or _located(np.asarray(ways.xy).reshape(-1, 2)).any():
            break
    return ways


def _objects(file: Any, kind: Any, *handlers: Any) -> Iterator[Any]:
    with osmium.io.Reader(file, kind) as reader:
        yield from osmium.OsmFileIterator(reader, *handlers)


def _locate_drafts(file: Any, ways: _Ways) -> None:
    """Find the nodes with negative ids, which editors give to planned roads and osmium's index leaves out."""
    drafts = np.flatnonzero(np.asarray(ways.refs) < 0).tolist()
    if drafts:
        known = {node.id: (node.location.x, node.location.y) for node in _objects(file, osmium.osm.NODE) if node.id < 0}
        for vertex in drafts:
            if ways.refs[vertex] in known:
                ways.xy[2 * vertex], ways.xy[2 * vertex + 1] = known[ways.refs[vertex]]


def _located(xy: Array) -> Array:
    limit = np.array([180, 90]) * _UNITS_PER_DEGREE
    return np.all((-limit <= xy) & (xy <= limit), axis=1)


def _lines(path: Path, ways: _Ways, table: pa.Table, chosen: Array) -> Lines:
    xy, refs = np.asarray(ways.xy).reshape(-1, 2), np.asarray(ways.refs)
    way = np.repeat(np.arange(len(chosen), dtype=np.int32), np.asarray(ways.sizes))
    located = _located(xy)
    if not located.any():
        raise InputError(f"{path} has roads but none of their nodes. Export it again with the nodes.")
    lacking = chosen[way] & ~located
    warning = (
        f"{path} lacks {len(np.unique(refs[lacking])):,} nodes of {len(np.unique(way[lacking])):,} roads, as happens "
        "when a file is cut at a border. Those roads end where their nodes do."
    )
    kept = chosen[way] & located
    begins = np.flatnonzero(np.r_[True, ~kept[:-1] | (way[1:] != way[:-1])][kept])
    feature = (np.cumsum(chosen, dtype=np.int32) - 1)[way[kept][begins]]
    node, names = pd.factorize(refs[kept])
    return Lines(
        label=str(path),
        shapes=Shapes(xy[kept] / _UNITS_PER_DEGREE, np.diff(begins, append=len(node)).astype(np.int32), feature),
        feature_ids=np.asarray(ways.ids)[chosen],
        columns=table.filter(chosen),
        crs=lonlat(),
        nodes=NamedNodes(node, names),
        oneway=np.asarray(ways.oneway)[chosen],
        warnings=(warning,) if lacking.any() else (),
        files=(path,),
    )
