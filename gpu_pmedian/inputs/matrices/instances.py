"""The benchmark formats of the literature: OR-Library's p-median graphs and TSPLIB's point sets."""

from __future__ import annotations

import re
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from gpu_pmedian.base.arrays import Array, Floats, Ints
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs import ids, limits
from gpu_pmedian.inputs.matrices.capacitated import Capacitated, Line, is_capacitated, read_capacitated
from gpu_pmedian.inputs.tables.encoding import survey


@dataclass(frozen=True)
class Graph:
    """An OR-Library instance."""

    path: Path
    nodes: int
    p: int
    ends: Ints  # [edges, 2] from 0; no pair twice, and no loops
    costs: Floats  # [edges]


@dataclass(frozen=True)
class PointSet:
    """A TSPLIB instance."""

    path: Path
    ids: Array
    xy: Floats
    warnings: tuple[str, ...]


def read_orlib(source: Any, instance: int | None = None) -> Graph | Capacitated:
    """Read `nodes edges p` and then a line `from to cost` for each edge. Of a repeated edge the last cost counts."""
    path, lines = _lines(source)
    if is_capacitated(lines):
        return read_capacitated(path, lines, instance)
    if instance is not None:
        raise InputError(f"--instance has no meaning for {path}, which holds one problem; leave it out.")
    sizes = _triples(lines[:1], path, "the numbers of nodes, edges and sites, as in an OR-Library p-median file")[0]
    if (sizes % 1).any() or not 1 <= sizes[2] <= sizes[0]:
        raise InputError(f"{path}, line {lines[0][0]}: nodes, edges and p must be whole, with p from 1 to the nodes.")
    nodes, edges, p = map(int, sizes)
    limits.check_count(nodes, limits.ORLIB_NODES, "nodes", path)
    if len(lines) - 1 != edges:
        raise InputError(f"{path} announces {edges:,} edges but has {len(lines) - 1:,}; see whether it was cut short.")
    values = _triples(lines[1:], path, "two nodes and a cost")
    ends, costs = values[:, :2], values[:, 2]
    wrong = ((ends < 1) | (ends > nodes) | (ends % 1 != 0)).any(axis=1) | (costs < 0)
    if wrong.any():
        number, line = lines[1 + int(wrong.argmax())]
        raise InputError(f"{path}, line {number}: {line[:60]!r} needs nodes from 1 to {nodes} and no negative cost.")
    pairs = np.sort(ends.astype(np.int64) - 1, axis=1)[::-1]
    last = np.unique(pairs[:, 0] * nodes + pairs[:, 1], return_index=True)[1]
    last = last[pairs[last, 0] != pairs[last, 1]]
    return Graph(path, nodes, p, pairs[last], costs[::-1][last])


def read_tsplib(source: Any) -> PointSet:
    """Read the points of a file's NODE_COORD_SECTION."""
    path, lines = _lines(source)
    start = next((at for at, (_, line) in enumerate(lines) if line.upper().startswith("NODE_COORD_SECTION")), None)
    if start is None:
        raise InputError(f"{path} has no NODE_COORD_SECTION; give a TSPLIB file of points, or its costs as --matrix.")
    stated = {
        key.strip().upper(): value.strip() for key, _, value in (line.partition(":") for _, line in lines[:start])
    }
    keyword = re.compile(r"EOF|[A-Z_]+_SECTION", re.IGNORECASE)
    end = next((at for at in range(start + 1, len(lines)) if keyword.match(lines[at][1])), len(lines))
    body = lines[start + 1 : end]
    xy = _triples(body, path, "a point's number, x and y")[:, 1:]
    if not body or stated.get("DIMENSION", str(len(body))).lstrip("0") != str(len(body)):
        raise InputError(
            f"{path} has {len(body):,} points, but its DIMENSION is {stated.get('DIMENSION', 'missing')[:20]}; "
            "see whether it was cut short."
        )
    labels = ids.id_array(line.split()[0] for _, line in body)
    if twice := ids.repeated(labels):
        raise InputError(f"{path} has several points numbered {ids.listing(twice)}; number each once.")
    kind = stated.get("EDGE_WEIGHT_TYPE", "EUC_2D").upper()
    warning = f"{path} asks for {kind[:20]} distances, but Euclidean ones, rounded down, were used."
    return PointSet(path, labels, np.ascontiguousarray(xy), () if kind == "EUC_2D" else (warning,))


def _lines(source: Any) -> tuple[Path, list[Line]]:
    path = limits.check_file(source, limits.INSTANCE_BYTES)
    with survey(path, limits.INSTANCE_BYTES).open() as file:
        stripped = (line.strip(" \t\r\n\xa0\x1a") for line in islice(file, limits.INSTANCE_LINES))
        lines = [(number, line) for number, line in enumerate(stripped, 1) if line]
        limits.check_count(limits.INSTANCE_LINES + len(file.read(1)), limits.INSTANCE_LINES, "or more lines", path)
    if not lines:
        raise InputError(f"{path} is blank; save or copy it again.")
    return path, lines


def _triples(lines: list[Line], path: Path, expected: str) -> Floats:
    values = _parse([line for _, line in lines]) if lines else np.empty((0, 3))
    if values is None:
        while len(lines) > 1:  # halve the lines until the faulty one is left
            front, back = lines[: len(lines) // 2], lines[len(lines) // 2 :]
            lines = front if _parse([line for _, line in front]) is None else back
        raise InputError(f"{path}, line {lines[0][0]}: found {lines[0][1][:60]!r}, but expected {expected}.")
    return values


def _parse(lines: list[str]) -> Floats | None:
    if not all(map(str.strip, lines)):
        return None
    try:
        values = np.loadtxt(lines, ndmin=2, comments=None)
    except ValueError:
        return None
    return values if values.shape == (len(lines), 3) and (np.abs(values) < 1e15).all() else None
