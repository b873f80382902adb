"""A digest of a study's input. It is taken from what was read, so files and frames are treated alike.

Users' saved cells are found by these digests, so what goes into them must never change: only values that define
the problem, in a stated order and type. `tests/released/` holds both kinds to known values.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from gpu_pmedian.base.arrays import LANES, block_count
from gpu_pmedian.base.source import Source
from gpu_pmedian.costs.network import NetworkSource
from gpu_pmedian.costs.straight import StraightSource
from gpu_pmedian.studies.plan import Plan


@dataclass(frozen=True)
class Fingerprints:
    """Per level, a digest of the costs, the weights, the existing sites and the level's candidates."""

    current: dict[int, str]
    first_format: dict[int, str]  # as version 0.1.0 took them
    rules: dict[str, str]  # by flag, a digest of all that a rule consists of


def fingerprints(plan: Plan) -> Fingerprints:
    data, kept = plan.data, plan.request(plan.cells[0]).today
    rest = [data.weights, data.rows, data.access_cost, data.unit, json.dumps(list(map(str, data.candidates.ids))), kept]
    costs, first_costs = _cost_digests(data.source)
    common, first_common = _digest(map(_portable, [costs, *rest])), _digest([first_costs, *rest])
    return Fingerprints(
        {level: _digest([common, _portable(own.candidates)]) for level, own in plan.levels.items()},
        {level: _digest([first_common, own.candidates]) for level, own in plan.levels.items()},
        {rule.flag: _digest(_portable(getattr(rule, own.name)) for own in fields(rule)) for rule in plan.rules},
    )


def _cost_digests(source: Source) -> tuple[str, str]:
    """Digest what determines every cost: a network's arcs, the points, or a matrix itself. The first format's too."""
    if isinstance(source, NetworkSource):
        graph = source.reduced()
        arcs, order = (graph.tail, graph.head, graph.cost), np.lexsort((graph.head, graph.tail))
        defining = [*(part[order] for part in arcs), graph.origins, graph.targets]
        return _digest(map(_portable, defining)), _digest([graph.nodes, *arcs, graph.origins, graph.targets])
    if isinstance(source, StraightSource):
        points = [source.demand_points, source.candidate_points, source.geographic, source.unit_factor, source.integral]
        return _digest(map(_portable, points)), _digest([*points, source.cost_bound, source.dtype])
    whole = _digest(_tiles(source))
    return whole, whole


def _tiles(source: Source) -> Iterator[Any]:
    cost = np.empty((1, source.shape[1], LANES), source.dtype)
    for block in range(block_count(source.shape[0])):
        source.fill(block, cost, np.empty(cost.shape[:2], cost.dtype))
        yield cost


def _portable(value: Any) -> Any:
    """Make an array's digest independent of the width that it happens to be stored in."""
    return value.astype("<f8" if value.dtype.kind == "f" else "<i8") if isinstance(value, np.ndarray) else value


def _digest(values: Iterable[Any]) -> str:
    digest = hashlib.sha256()
    for value in values:
        if isinstance(value, np.ndarray):
            digest.update(f"{value.dtype}{value.shape}".encode())
            digest.update(np.ascontiguousarray(value).data)
        else:
            digest.update(f"{value!r}\n".encode())
    return digest.hexdigest()
