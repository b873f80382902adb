"""The CPU's check of a GPU's result: fresh costs from the source, and sums in plain NumPy."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gpu_pmedian.backends.protocol import Costs, fixed_point_scale
from gpu_pmedian.base.arrays import LANES, Array, Floats, Ints, block_count
from gpu_pmedian.base.errors import RunError
from gpu_pmedian.base.source import Source
from gpu_pmedian.costs.network import NetworkSource

SAMPLE = 64
"""Candidates whose savings are recomputed: half are those that save most, on which a bound rests."""

ROAD_ROUNDING = 2e-6
"""How far two engines' costs may differ, relatively: the sweep rounds to float32 at each arc, cuGraph only once."""

SUM_ROUNDING = 1e-11
TILES_AT_ONCE = 1 << 15


def verify(
    costs: Costs, source: Source, limit: Floats | None, weight: Floats, ceiling: Floats, sites: Ints, radius: Floats
) -> None:
    """Raise `RunError` unless the CPU confirms the objective of `sites`, and a sample of the savings at `radius`.

    `costs` were made from `source`, in the same order, with costs above `limit` infinite.
    """
    limit = np.full(len(weight), np.inf) if limit is None else limit
    rounding = ROAD_ROUNDING if isinstance(source, NetworkSource) else 0.0
    extremes = (1 - rounding, 1 + rounding)

    nearest = np.concatenate([cost.min(axis=1).ravel() for _, cost in _pieces(source, sites)])
    least, most = (weight * np.minimum(_stretched(nearest, factor, limit), ceiling) for factor in extremes)
    objective = costs.evaluate(weight, ceiling, np.asarray(sites)[None])[0]
    _compare("the objective", objective, least.sum(), most.sum(), 0.0)

    scale = fixed_point_scale(weight, radius)
    claimed = costs.savings(weight, radius, scale) / scale
    sample = _sample(claimed)
    saved = np.zeros((2, len(sample)))
    for blocks, cost in _pieces(source, sample):
        weights, radii, limits = (vector.reshape(-1, 1, LANES)[blocks] for vector in (weight, radius, limit))
        for total, factor in zip(saved, extremes, strict=True):
            total += (weights * np.maximum(radii - _stretched(cost, factor, limits), 0)).sum(axis=(0, 2))
    rounded_up = len(weight) / LANES / scale
    for candidate, most_saved, least_saved in zip(sample, *saved, strict=True):
        _compare(f"the savings of candidate {candidate}", claimed[candidate], least_saved, most_saved, rounded_up)


def _sample(savings: Floats) -> Ints:
    ranked = np.argsort(-savings, kind="stable")
    others = np.random.default_rng(0).permutation(ranked[SAMPLE // 2 :])
    return np.sort(np.r_[ranked[: SAMPLE // 2], others[: SAMPLE // 2]])


def _pieces(source: Source, candidates: Ints) -> Iterator[tuple[slice, Array]]:
    """Yield some blocks at a time, with their `cost[block, candidate, lane]`."""
    source, blocks = source.select(candidates=candidates), block_count(source.shape[0])
    step = max(1, TILES_AT_ONCE // len(candidates))
    for first in range(0, blocks, step):
        shape = (min(step, blocks - first), len(candidates))
        cost = np.empty((*shape, LANES), source.dtype)
        source.fill(first, cost, np.empty(shape, source.dtype))
        yield slice(first, first + step), cost


def _stretched(cost: Array, factor: float, limit: Array) -> Floats:
    """The limit comes after the stretch, so that a cost on the edge of it may fall on either side."""
    cost = cost.astype(np.float64) * factor
    return np.where(cost <= limit, cost, np.inf)


def _compare(what: str, value: float, least: float, most: float, slack: float) -> None:
    if not least * (1 - SUM_ROUNDING) - slack <= value <= most * (1 + SUM_ROUNDING) + slack:
        raise RunError(
            f"The GPU and the CPU disagree about {what}: {value:.10g} against {(least + most) / 2:.10g}. No result "
            "is given. Use --backend cpu, and please report this with the output of `gpu-pmedian doctor`."
        )
