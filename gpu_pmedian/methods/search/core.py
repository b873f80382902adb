"""A core: a few promising candidates, with only their near costs, on which most of the work is done."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpu_pmedian.backends.protocol import Costs, Tiles
from gpu_pmedian.base.arrays import Floats, Ints, tile_bytes
from gpu_pmedian.methods.search.descent import descend
from gpu_pmedian.methods.state import Search

TILE_BYTES = tile_bytes(np.float64)
"""The most that a tile takes, with its minimum and its candidate's number."""


@dataclass(frozen=True)
class Core:
    """Costs at or beyond `radius` count as unreachable here, so no solution looks better than it is."""

    candidates: Ints  # ascending
    costs: Tiles
    radius: Floats

    @classmethod
    def of(cls, costs: Costs, candidates: Ints, radius: Floats) -> Core:
        return cls(candidates, costs.restrict(candidates, radius), radius)

    def narrow(self, candidates: Ints) -> Core:
        """Return the core of some of these candidates."""
        return Core(candidates, self.costs.restrict(self.positions(candidates), self.radius), self.radius)

    def positions(self, candidates: Ints) -> Ints:
        return np.searchsorted(self.candidates, candidates)

    def descend(self, sites: Ints, search: Search) -> tuple[Ints, float]:
        """Return a local optimum of the core, from sites that are in it, and its objective here."""
        layout = descend(self.costs, self.positions(sites), search, search.task.rules.among(self.candidates))
        return self.candidates[layout.sites], layout.objective


def fitting(search: Search, required: Ints, ranked: Ints, radius: Floats, tiles: int, least: int = 0) -> Ints:
    """Return the required candidates and the leading ranked ones that fit in about this many tiles.

    At least `least` ranked ones are taken if memory allows.
    """
    task = search.task
    counts = task.costs.tile_counts(radius)
    used = counts[required].sum() + np.cumsum(counts[ranked])
    affordable = np.searchsorted(used, task.core_bytes // (3 * TILE_BYTES), side="right")
    taken = min(max(int(np.searchsorted(used, tiles, side="right")), least), max(int(affordable), 1))
    return np.union1d(required, ranked[:taken])


def round_robin(score: Floats, group: Ints) -> Ints:
    """Order positions so that each group's lowest score comes first, then each group's second, and so on."""
    order = np.lexsort((score, group))
    starts = np.flatnonzero(np.diff(group[order], prepend=-2))
    rank = np.arange(len(order)) - np.repeat(starts, np.diff(starts, append=len(order)))
    return order[np.argsort(rank, kind="stable")]
