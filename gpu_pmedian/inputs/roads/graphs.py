"""OSMnx and NetworkX graphs. Edges join at their nodes, and a directed edge runs one way."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import shapely
from pyproj import CRS

from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs.crs import parse_crs
from gpu_pmedian.inputs.roads.columns import as_text
from gpu_pmedian.inputs.roads.lines import UNNAMED, Lines, NamedNodes, Shapes, TaggedPoints, check_vertices
from gpu_pmedian.inputs.roads.oneway import ALONG, BOTH
from gpu_pmedian.inputs.roads.options import ReadOptions
from gpu_pmedian.inputs.roads.tags import is_signal, node_tags
from gpu_pmedian.inputs.roads.where import matching_rows

Point = tuple[float, float]
_OPPOSITE_SIDE = {"forward": "backward", "backward": "forward"}
_OPPOSITE_ONEWAY = {"yes": "-1", "-1": "yes"}


@dataclass
class Graph:
    """A graph with the attributes that OSMnx gives it."""

    attributes: dict[str, Any]  # crs
    nodes: dict[Any, dict[str, Any]]  # x, y
    edges: list[tuple[Any, Any, dict[str, Any]]]  # geometry, highway, maxspeed and so on
    directed: bool


def from_networkx(graph: Any) -> Graph:
    """Return a view of a NetworkX graph."""
    return Graph(graph.graph, dict(graph.nodes(data=True)), list(graph.edges(data=True)), graph.is_directed())


def read_graph(graph: Graph, label: str, options: ReadOptions, files: tuple[Path, ...] = ()) -> Lines:
    """Return the chosen edges as lines."""
    attributes = [_along_edge(data) for *_, data in graph.edges]
    available = list(dict.fromkeys(str(key) for data in attributes for key in data if key != "geometry"))
    wanted = {name.casefold() for name in options.columns_to_read(label, available)}
    columns = {
        name: pa.array([as_text(data.get(name)) or None for data in attributes], pa.string())
        for name in available
        if name.casefold() in wanted
    }
    table, rows = pa.table(columns), np.arange(len(graph.edges))
    if options.where:
        chosen = matching_rows(table, len(rows), options.where, label, available)
        table, rows = table.filter(chosen) if columns else table, rows[chosen]
    edges = [_oriented(graph, *graph.edges[row]) for row in rows.tolist()]
    shapes, nodes = _geometry(graph, edges, label)
    oneway = np.array([direction for *_, direction in edges], dtype=np.int8)
    points = _tagged_points(graph, label, node_tags(options.mode))
    crs, names = _crs(graph, label), tuple(available)
    return Lines(label, shapes, rows, table, crs, nodes, oneway, files=files, points=points, column_names=names)


def _along_edge(data: dict[str, Any]) -> dict[str, Any]:
    """Turn round the tags for one direction, where OSMnx says that the edge runs against its way."""
    if as_text(data.get("reversed")) != "True":
        return data
    turned = {}
    for key, value in data.items():
        stem, _, side = str(key).rpartition(":")
        if side in _OPPOSITE_SIDE:
            turned[f"{stem}:{_OPPOSITE_SIDE[side]}"] = value
        else:
            turned[key] = _OPPOSITE_ONEWAY.get(as_text(value), value) if stem == "oneway" else value
    return turned


def _tagged_points(graph: Graph, label: str, keys: tuple[str, ...]) -> TaggedPoints:
    tagged = {node: data for node, data in graph.nodes.items() if as_text(data.get("barrier")) or is_signal(data)}
    columns = {key: pa.array([as_text(data.get(key)) for data in tagged.values()], pa.string()) for key in keys}
    return TaggedPoints(np.array([_position(graph, node, label) for node in tagged]).reshape(-1, 2), pa.table(columns))


def _crs(graph: Graph, label: str) -> CRS | None:
    stated = graph.attributes.get("crs") or None
    if isinstance(stated, str) and (old := re.fullmatch(r"(?:\{'init': '|\+init=)(\w+:\w+)(?:'.*\})?", stated)):
        stated = old[1]  # as early versions of OSMnx wrote it
    try:
        return parse_crs(stated)
    except InputError as error:
        raise InputError(
            f"{label}: the graph's `crs`, {str(stated)[:80]!r}, is no system for maps. Correct it."
        ) from error


def _oriented(graph: Graph, tail: Any, head: Any, data: dict[str, Any]) -> tuple[Any, Any, Any, int]:
    """Return an edge's tail, head, geometry and direction. OSMnx's undirected graphs keep the last in `from`."""
    if graph.directed:
        return tail, head, data.get("geometry"), ALONG
    if as_text(data.get("oneway")) == "True" and "from" in data:
        tail, head = (tail, head) if as_text(data["from"]) == as_text(tail) else (head, tail)
        return tail, head, data.get("geometry"), ALONG
    return tail, head, data.get("geometry"), BOTH


def _geometry(graph: Graph, edges: list[tuple[Any, Any, Any, int]], label: str) -> tuple[Shapes, NamedNodes]:
    # A bend is known by its edge's ends and its place, so that both directions of a street share it.
    number: dict[Any, int] = {}
    names, node, sizes = [], [], []
    xy: list[Point] = []
    for tail, head, geometry, _ in edges:
        start, stop = _position(graph, tail, label), _position(graph, head, label)
        bends = _bends(geometry, start, stop, f"{label}, edge from {tail} to {head}")
        street = frozenset((tail, head))
        for key in [(tail,), *((street, bend) for bend in bends), (head,)]:
            if key not in number:
                number[key] = len(number)
                names.append(int(str(key[0])) if re.fullmatch(r"0|-?[1-9][0-9]{0,17}", str(key[0])) else UNNAMED)
            node.append(number[key])
        xy += [start, *bends, stop]
        sizes.append(len(bends) + 2)
        check_vertices(len(xy), label)
    shapes = Shapes(np.array(xy).reshape(-1, 2), np.array(sizes, dtype=np.int32), np.arange(len(edges), dtype=np.int32))
    return shapes, NamedNodes(np.array(node, dtype=np.int32), np.array(names, dtype=np.int64))


def _position(graph: Graph, node: Any, label: str) -> Point:
    try:
        return float(graph.nodes[node]["x"]), float(graph.nodes[node]["y"])
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{label}: node {node} has no position. Give every node the numbers `x` and `y`.") from error


def _bends(geometry: Any, start: Point, stop: Point, label: str) -> list[Point]:
    """Return the inner vertices of an edge, from `start` to `stop` whichever way it was drawn."""
    if not isinstance(geometry, shapely.Geometry):
        try:
            with np.errstate(all="ignore"):
                geometry = shapely.from_wkt(as_text(geometry) or None)
        except (shapely.errors.ShapelyError, NotImplementedError, ValueError) as error:
            raise InputError(f"{label}: the geometry is damaged ({error}). Save the graph again.") from error
    points = [(x, y) for x, y in shapely.get_coordinates(geometry).tolist()]
    if points and math.dist(points[0], stop) < math.dist(points[0], start):
        points.reverse()
    return points[1:-1]
