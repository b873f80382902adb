"""Orders rows so that each block of 32 is compact: the tighter a block, the more of its tiles are never read."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gpu_pmedian.base.arrays import LANES, Array, Floats, Ints, block_count

PIVOTS = 16
"""Candidates whose costs stand in for coordinates."""


def compact_order(points: Floats) -> Ints:
    """Order `points[row, axis]` by splitting them again and again, always at a multiple of 32."""
    order = np.arange(len(points))
    axes = np.array(points.T, np.float64, order="C")
    spans = [(0, len(points))]
    while spans:
        begin, end = spans.pop()
        if end - begin <= LANES:
            continue
        part = axes[:, begin:end]
        part -= part.mean(axis=1, keepdims=True)
        along = part[np.einsum("ij,ij->i", part, part).argmax()]
        ranked = along.argsort(kind="stable")
        cut = begin + _best_cut(along[ranked])
        part[:], order[begin:end] = part[:, ranked], order[begin:end][ranked]
        spans += [(begin, cut), (cut, end)]
    return order


def _best_cut(values: Floats) -> int:
    """Cut sorted values of mean 0 where the two sides differ most (2-means), so cuts fall between settlements."""
    blocks = block_count(len(values))
    margin = max(1, blocks // 8)  # keeps the recursion shallow
    cuts = np.arange(margin, blocks - margin + 1) * LANES
    return int(cuts[(values.cumsum()[cuts - 1] ** 2 / (cuts * (len(values) - cuts))).argmax()])


def order_by_costs(shape: tuple[int, int], columns: Callable[[Ints], Array]) -> Ints:
    """Order rows without coordinates. `columns(candidates)` returns `cost[row, candidate]`."""
    rows, candidates = shape
    if rows <= LANES or candidates == 0:
        return np.arange(rows)
    pivots = np.sort(np.random.default_rng(0).choice(candidates, min(PIVOTS, candidates), replace=False))
    costs = columns(pivots).astype(np.float64)
    reached = np.isfinite(costs)
    return compact_order(np.where(reached, costs / (costs.max(where=reached, initial=0) or 1), 2))
