"""Decodes OpenStreetMap files into lines and columns of tags. `tags.py` says what the tags mean."""

from __future__ import annotations

from array import array
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import osmium
import pandas as pd
import pyarrow as pa

from gpu_pmedian.base.arrays import Array
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs.crs import lonlat
from gpu_pmedian.inputs.roads.lines import Lines, NamedNodes, Shapes, TaggedPoints, check_vertices
from gpu_pmedian.inputs.roads.oneway import CLOSED
from gpu_pmedian.inputs.roads.options import ReadOptions
from gpu_pmedian.inputs.roads.tag_columns import text_column
from gpu_pmedian.inputs.roads.tags import WAY_KEYS, highway_of, is_signal, node_tags, read_way, way_tags
from gpu_pmedian.inputs.roads.where import matching_rows

_UNITS_PER_DEGREE = 10_000_000
_LEFT_OUT = -1
_ANY_TAG = ("highway", "any other tag")


class _Ways:
    """The ways of a file that the mode may use, in compact arrays."""

    def __init__(self, label: str, options: ReadOptions) -> None:
        self.label, self._options = label, options
        self.ids, self.sizes, self.refs = array("q"), array("i"), array("q")
        self.xy = array("i")  # in osmium's units; out of range for a node that the file lacks
        self._ruling = frozenset(way_tags(options.mode))
        self._code_of: dict[tuple[tuple[str, str], ...], int] = {}
        self._combinations: list[dict[str, str]] = []  # of the ruling tags
        self._codes = array("i")
        # The other tags, such as names, would make nearly every combination a new one.
        self._others = {key: (array("i"), list[str]()) for key in options.tags() if key not in self._ruling}

    def add(self, way: Any) -> None:
        pairs = list(islice(way.tags, len(way.tags)))  # running off the end costs a C++ exception
        ruling = tuple(pair for pair in pairs if pair[0] in self._ruling)
        code = self._code_of.get(ruling)
        if code is None:
            code = self._code_of[ruling] = self._admit(dict(ruling))
        if code == _LEFT_OUT or way.deleted:
            return
        for key, value in pairs:
            if key in self._others:
                self._others[key][0].append(len(self.ids))
                self._others[key][1].append(value)
        self._codes.append(code)
        self.ids.append(way.id)
        self.sizes.append(len(way.nodes))
        for node in way.nodes:
            location = node.location
            self.refs.append(node.ref)
            self.xy.extend((location.x, location.y))
        check_vertices(len(self.refs), self.label)

    def table(self) -> pa.Table:
        """Return a column for each tag that a way has or a condition names."""
        columns = {}
        for key in sorted(self._ruling):
            columns[key] = text_column([tags.get(key) for tags in self._combinations], np.asarray(self._codes))
        for key, (rows, values) in self._others.items():
            position = np.full(len(self.ids), len(values))
            position[np.asarray(rows)] = np.arange(len(values))
            columns[key] = pa.array([*values, None], pa.string()).dictionary_encode().take(position)
        asked = self._options.in_conditions()
        return pa.table({key: own for key, own in columns.items() if own.null_count < len(own) or key in asked})

    def _admit(self, tags: dict[str, str]) -> int:
        plain = {key: value.strip().casefold() for key, value in tags.items()}
        if read_way(plain, self._options.mode, tracks=self._options.tracks).direction == CLOSED:
            return _LEFT_OUT
        self._combinations.append(tags | {"highway": highway_of(plain)})
        return len(self._combinations) - 1


def read_osm(path: Path, kind: str, options: ReadOptions) -> Lines:
    """Read a file of osmium's format `kind`. A way is broken, never bridged, where the file lacks a node."""
    label = str(path)
    try:
        file = osmium.io.File(path.resolve(), kind)
        # Nodes get a pass of their own, because Overpass may list them after the ways.
        locations = osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem"))
        locations.ignore_errors()
        marks = osmium.filter.KeyFilter("barrier", *(["highway"] if options.time else []))
        points = _tagged_points(_objects(file, osmium.osm.NODE, locations, marks), node_tags(options.mode))
        ways = _read_ways(file, label, options, locations)
    except InputError:
        raise
    except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
        raise InputError(
            f"{label} is no readable OpenStreetMap file ({error}). Export it again (XML as UTF-8)."
        ) from error
    if not ways.ids:
        raise InputError(
            f"{label} has no road that {options.mode.traveller} may use. Check --mode, or export an area with "
            "`highway` ways and their nodes."
        )
    table, chosen = ways.table(), np.ones(len(ways.ids), dtype=bool)
    if options.where:
        chosen = matching_rows(table, len(chosen), options.where, label, _ANY_TAG)
    return replace(_lines(path, ways, table, chosen), points=points)


def _tagged_points(nodes: Iterator[Any], keys: Collection[str]) -> TaggedPoints:
    xy, rows = [], []
    for node in nodes:
        if ("barrier" in node.tags or is_signal(node.tags)) and node.location.valid():
            xy.append((node.location.x, node.location.y))
            rows.append({key: value for key, value in node.tags if key in keys})
    table = pa.table({key: pa.array([row.get(key) for row in rows], pa.string()) for key in keys})
    return TaggedPoints(np.array(xy).reshape(-1, 2) / _UNITS_PER_DEGREE, table)


def _read_ways(file: Any, label: str, options: ReadOptions, locations: Any) -> _Ways:
    for handlers in ([locations], []):  # failing that, the ways may carry their own coordinates
        ways = _Ways(label, options)
        for way in _objects(file, osmium.osm.WAY, osmium.filter.KeyFilter(*WAY_KEYS), *handlers):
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
        warnings=(warning,) if lacking.any() else (),
        files=(path,),
        column_names=_ANY_TAG,
        is_osm=True,
    )
