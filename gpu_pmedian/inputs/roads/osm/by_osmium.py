"""Reads any OpenStreetMap format with osmium, an object at a time."""

from __future__ import annotations

from array import array
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import osmium

from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs.roads.lines import TaggedPoints, check_vertices
from gpu_pmedian.inputs.roads.options import ReadOptions
from gpu_pmedian.inputs.roads.osm.extract import LEFT_OUT, Extract, WayRules, located, sparse_column, tagged_points
from gpu_pmedian.inputs.roads.tags import WAY_KEYS, is_signal, node_tags


class _Ways:
    """The ways of a file that the mode may use, in compact arrays."""

    def __init__(self, label: str, options: ReadOptions) -> None:
        self._label, self._rules = label, WayRules(options)
        self.ids, self.sizes, self.refs, self.xy = array("q"), array("i"), array("q"), array("i")
        self._codes = array("i")
        self._others = {key: (array("i"), list[str]()) for key in self._rules.others}

    def add(self, way: Any) -> None:
        pairs = list(islice(way.tags, len(way.tags)))  # running off the end costs a C++ exception
        code = self._rules.code(tuple(pair for pair in pairs if pair[0] in self._rules.ruling))
        if code == LEFT_OUT or way.deleted:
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
        check_vertices(len(self.refs), self._label)

    def extract(self, points: TaggedPoints) -> Extract:
        others = {
            key: sparse_column(len(self.ids), np.asarray(rows), values, np.arange(len(values)))
            for key, (rows, values) in self._others.items()
        }
        node_ids, node = np.unique(np.asarray(self.refs), return_inverse=True)
        return Extract(
            ids=np.asarray(self.ids),
            sizes=np.asarray(self.sizes),
            node=node,
            node_ids=node_ids,
            xy=np.asarray(self.xy).reshape(-1, 2),
            tags=self._rules.table(np.asarray(self._codes), others),
            points=points,
        )


def extract_by_osmium(path: Path, kind: str, options: ReadOptions) -> Extract:
    """Read a file of osmium's format `kind`."""
    try:
        file = osmium.io.File(path.resolve(), kind)
        # Nodes get a pass of their own, because Overpass may list them after the ways.
        locations = osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem"))
        locations.ignore_errors()
        marks = osmium.filter.KeyFilter("barrier", *(["highway"] if options.time else []))
        points = _tagged_points(_objects(file, osmium.osm.NODE, locations, marks), node_tags(options.mode))
        return _read_ways(file, str(path), options, locations).extract(points)
    except InputError:
        raise
    except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
        raise InputError(
            f"{path} is no readable OpenStreetMap file ({error}). Export it again (XML as UTF-8)."
        ) from error


def _tagged_points(nodes: Iterator[Any], keys: Collection[str]) -> TaggedPoints:
    xy, rows = [], []
    for node in nodes:
        if ("barrier" in node.tags or is_signal(node.tags)) and node.location.valid():
            xy.append((node.location.x, node.location.y))
            rows.append({key: value for key, value in node.tags if key in keys})
    return tagged_points(np.array(xy), rows, keys)


def _read_ways(file: Any, label: str, options: ReadOptions, locations: Any) -> _Ways:
    for handlers in ([locations], []):  # failing that, the ways may carry their own coordinates
        ways = _Ways(label, options)
        for way in _objects(file, osmium.osm.WAY, osmium.filter.KeyFilter(*WAY_KEYS), *handlers):
            ways.add(way)
        _locate_drafts(file, ways)
        if not ways.refs or located(np.asarray(ways.xy).reshape(-1, 2)).any():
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
