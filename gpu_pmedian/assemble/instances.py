"""Problems from OR-Library and TSPLIB files. Every node is a demand point of weight 1, and a candidate."""

from __future__ import annotations

import logging
import time
from dataclasses import replace
from typing import Any

import numpy as np

from gpu_pmedian.base.arrays import Array
from gpu_pmedian.base.model import Places, ProblemData
from gpu_pmedian.costs.matrix import MatrixSource
from gpu_pmedian.inputs.ids import numbered
from gpu_pmedian.inputs.matrices.capacitated import Capacitated
from gpu_pmedian.inputs.matrices.instances import Graph, PointSet, read_orlib, read_tsplib

log = logging.getLogger("gpu_pmedian")

_FLOYD_NODES = 1500
_FLOYD_INFINITY = 2**14 - 1  # twice this still fits 16 bits


def load_orlib(source: Any, instance: int | None = None) -> ProblemData:
    """Return the problem whose costs are the shortest paths in the file's graph."""
    began = time.perf_counter()
    graph = read_orlib(source, instance)
    read = time.perf_counter()
    if isinstance(graph, Capacitated):
        log.info("%s: every point has a load; each site holds %g.", graph.path, graph.capacity)
        data = _on_plane(PointSet(graph.path, numbered(len(graph.xy) + 1)[1:], graph.xy, ()), began)
        return replace(data, default_p=graph.p, default_capacity=graph.capacity, default_loads=graph.loads)
    log.info("%s: %s nodes of weight 1, all candidates; costs are shortest paths.", graph.path, f"{graph.nodes:,}")
    costs = _floyd(graph)
    places = Places(numbered(graph.nodes + 1)[1:])
    return ProblemData(
        places,
        np.ones(graph.nodes),
        places,
        MatrixSource(_dijkstra(graph) if costs is None else costs),
        np.arange(graph.nodes),
        default_p=graph.p,
        seconds={"read": read - began, "network": time.perf_counter() - read},
        files=(graph.path,),
    )


def load_tsplib(source: Any) -> ProblemData:
    """Return the problem whose costs are Euclidean distances, rounded down."""
    began = time.perf_counter()
    return _on_plane(read_tsplib(source), began)


def _on_plane(points: PointSet, began: float) -> ProblemData:
    from gpu_pmedian.assemble.points import Ruler

    places, ruler, count = Places(points.ids, points.xy), Ruler(None, floor=True), len(points.ids)
    log.info("%s: %s points of weight 1, all candidates; distances are rounded down.", points.path, f"{count:,}")
    return ProblemData(
        places,
        np.ones(count),
        places,
        ruler.source(points.xy, points.xy),
        np.arange(count),
        seconds={"read": time.perf_counter() - began, "network": 0.0},
        warnings=points.warnings,
        files=(points.path,),
        add_candidates=ruler.add_candidates,
    )


def _floyd(graph: Graph) -> Array | None:
    """Floyd and Warshall's method on 16-bit integers, or None where they do not suffice.

    The library's graphs are small and dense, so this beats Dijkstra's, and waits for no import or compiler.
    """
    if graph.nodes > _FLOYD_NODES or (graph.costs % 1).any():
        return None
    costs = np.full((graph.nodes, graph.nodes), _FLOYD_INFINITY, np.int16)
    tail, head = graph.ends.T
    costs[tail, head] = costs[head, tail] = np.minimum(graph.costs, _FLOYD_INFINITY)
    np.fill_diagonal(costs, 0)
    detour = np.empty_like(costs)
    for node in range(graph.nodes):
        np.add(costs[node, :, None], costs[node], out=detour)  # the matrix is symmetric, so the row is the column
        np.minimum(costs, detour, out=costs)
    return costs if costs.max() < _FLOYD_INFINITY else None


def _dijkstra(graph: Graph) -> Array:
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    from gpu_pmedian.inputs.matrices.matrix_file import allocate, pieces

    edges = csr_array((graph.costs, tuple(graph.ends.T.astype(np.int32))), shape=(graph.nodes, graph.nodes))
    costs = allocate(graph.nodes, graph.nodes, str(graph.path))
    for first, piece in pieces(costs):
        piece[...] = dijkstra(edges, directed=False, indices=np.arange(first, first + len(piece)))
    return costs
