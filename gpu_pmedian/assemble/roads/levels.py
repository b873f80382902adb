"""Which nodes are candidates on which level."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral

import numpy as np

from gpu_pmedian.assemble.roads.build import Roads
from gpu_pmedian.base.arrays import Ints
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.model import Level
from gpu_pmedian.inputs.roads.columns import listed
from gpu_pmedian.network.grid import grid_candidates


def level_candidates(
    roads: Roads, asked: Sequence[int] | str | None, grid: float | None, *, nested: bool
) -> tuple[Ints, dict[int, Level]]:
    """Return the candidate nodes of the levels together, and each level's share. Without `grid` every node is one."""
    numbers = _level_numbers(roads, asked)
    network = roads.network
    ends, rank = network.ends, roads.rank
    if not roads.distinct.all():
        ends, rank = ends[roads.distinct], rank[roads.distinct]
    found: dict[int, Ints]
    if grid is None:
        found = {level: np.flatnonzero(np.bincount(ends[rank <= level].ravel())) for level in numbers}
    else:
        found = dict(enumerate(grid_candidates(network.xy, ends, rank, grid, max(numbers) + 1, nested=nested)))
    nodes = np.unique(np.concatenate([found[level] for level in numbers]))
    km = np.cumsum(roads.class_km)
    return nodes, {
        level: Level(np.searchsorted(nodes, found[level]), roads.class_names[level], float(km[level]))
        for level in numbers
    }


def _level_numbers(roads: Roads, asked: Sequence[int] | str | None) -> list[int]:
    names = roads.class_names
    available = range(int(roads.rank.min()), len(names))  # the main network may lack the first classes
    if not available:
        raise InputError(f"{roads.label}: the connected network is ferries only. Give roads, or --candidates FILE.")
    if asked is None:
        return [available[-1]]
    if isinstance(asked, str) and asked == "all":
        return list(available)
    wrong = [level for level in asked if not isinstance(level, Integral) or level not in available]
    if wrong or not len(asked):
        choices = listed([f"{level} ({names[level]})" for level in available], 20)
        hint = " --class-column names the column of road classes." if len(names) == 1 else ""
        raise InputError(
            f"{roads.label} has no connected roads of level {listed([repr(level) for level in wrong])}. "
            f"Choose among the levels {choices}.{hint}"
        )
    return sorted({int(level) for level in asked})
