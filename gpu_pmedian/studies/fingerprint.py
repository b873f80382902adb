"""A digest of a study's input. It is taken from what was read, so files and frames are treated alike."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from gpu_pmedian.arrays import LANES, block_count
from gpu_pmedian.costs.matrix import MatrixSource
from gpu_pmedian.costs.source import Source
from gpu_pmedian.studies.plan import Plan


def level_fingerprints(plan: Plan) -> dict[int, str]:
    """Return, per level, a digest of the costs, the weights, the existing sites and the level's candidates."""
    data, kept = plan.data, plan.request(plan.cells[0]).kept
    ids = json.dumps(list(map(str, data.candidates.ids)))
    shared = [_digest(_definition(data.source)), data.weights, data.rows, data.access_cost, data.unit, ids, kept]
    common = _digest(shared)
    return {level: _digest([common, own.candidates]) for level, own in plan.levels.items()}


def _definition(source: Source) -> Iterator[Any]:
    """Yield values that determine every cost: a matrix itself, a network's arcs, or the points."""
    if isinstance(source, MatrixSource):
        cost = np.empty((1, source.shape[1], LANES), source.dtype)
        for block in range(block_count(source.shape[0])):
            source.fill(block, cost, np.empty(cost.shape[:2], cost.dtype))
            yield cost
        return
    from gpu_pmedian.costs.network import NetworkSource

    yield from vars(source.reduced() if isinstance(source, NetworkSource) else source).values()


def _digest(values: Iterable[Any]) -> str:
    digest = hashlib.sha256()
    for value in values:
        if isinstance(value, np.ndarray):
            digest.update(f"{value.dtype}{value.shape}".encode())
            digest.update(np.ascontiguousarray(value).data)
        else:
            digest.update(f"{value!r}\n".encode())
    return digest.hexdigest()
