"""The operations of `Costs` that cannot be added up over blocks, for costs that lie in several places.

They run on compact copies, with the device's own kernels, and so agree with resident costs to the last bit.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gpu_pmedian.backends.protocol import Device, HostTiles, Nearest, Swaps, Tiles
from gpu_pmedian.backends.routines import Routines
from gpu_pmedian.base.arrays import LANES, Floats, Ints, empty_tiles, tile_bytes

FEW_SOLUTIONS = 4
"""Fewer solutions than this are scored one by one, which needs only the costs to their nearest sites."""

CACHED_TILES = 1 << 15
"""Tiles that are read only once are copied about this many at a time, so that they stay in the processor's cache."""


class Composed(ABC):
    """See `backends.protocol.Costs`. No copy made for an operation's own use much exceeds `copy_bytes`."""

    def __init__(self, shape: tuple[int, int], dtype: Any, device: Device, copy_bytes: int) -> None:
        self.shape = shape
        self._dtype, self._device = np.dtype(dtype), device
        self._copy_tiles = max(1, copy_bytes // tile_bytes(dtype))

    @abstractmethod
    def nearest(self, sites: Ints, ceiling: Floats) -> Nearest: ...

    @abstractmethod
    def tile_counts(self, radius: Floats) -> Ints: ...

    @abstractmethod
    def restrict(self, candidates: Ints, radius: Floats) -> Tiles: ...

    def routines(self) -> Routines:
        return self._device.routines()

    def first_costs(self, solutions: Ints, ceiling: Floats) -> Floats:
        """Return `nearest(sites, ceiling).first` for each row of `solutions`."""
        return np.array([self.nearest(np.unique(sites), ceiling).first for sites in solutions])

    def evaluate(self, weight: Floats, ceiling: Floats, solutions: Ints) -> Floats:
        """Score the solutions on a copy of their sites' costs, if there are no more sites than solutions.

        Enumeration asks for thousands of such solutions, and a search for the nearest sites of each would take far
        longer than scoring it.
        """
        solutions = np.asarray(solutions)
        sites = np.unique(solutions)
        if len(solutions) < FEW_SOLUTIONS or not 0 < len(sites) <= len(solutions):
            return self._evaluate_each(weight, ceiling, solutions)
        tiles, read_once = len(sites) * (self.shape[0] // LANES), len(sites) == solutions.size
        if tiles <= self._copy_tiles and not (read_once and tiles > CACHED_TILES and len(sites) > 8 * FEW_SOLUTIONS):
            return self.restrict(sites, ceiling).evaluate(weight, ceiling, np.searchsorted(sites, solutions))
        return np.concatenate([Composed.evaluate(self, weight, ceiling, half) for half in np.array_split(solutions, 2)])

    def _evaluate_each(self, weight: Floats, ceiling: Floats, solutions: Ints) -> Floats:
        """Score each solution as if it were one candidate, whose cost to each point is that of its nearest site."""
        blocks, objective = self.shape[0] // LANES, np.empty(len(solutions))
        step = max(1, self._copy_tiles // (6 * blocks))
        for begin in range(0, len(solutions), step):
            first = self.first_costs(solutions[begin : begin + step], ceiling)
            count = len(first)
            first = np.where(first < ceiling, first, np.inf).reshape(count, blocks, LANES)
            cost = first.swapaxes(0, 1).astype(self._dtype, order="C").reshape(-1, LANES)
            candidate = np.tile(np.arange(count, dtype=np.int32), blocks)
            tiles = HostTiles(count, np.arange(blocks + 1, dtype=np.int64) * count, candidate, cost.min(axis=1), cost)
            alone = np.arange(count)[:, None]
            objective[begin : begin + step] = self._device.from_host(tiles).evaluate(weight, ceiling, alone)
        return objective

    def best_swaps(self, weight: Floats, near: Nearest, p: int) -> tuple[Floats, Ints]:
        slices = self._slices(np.arange(self.shape[1]), near.second)
        parts = [self.restrict(some, near.second).best_swaps(weight, near, p) for some in slices]
        return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])

    def swap_changes(self, weight: Floats, plans: Sequence[Swaps]) -> list[Floats]:
        return [self._swap_changes(weight, *swaps) for swaps in plans]

    def _swap_changes(self, weight: Floats, near: Nearest, entering: Ints, leaving: Ints) -> Floats:
        change, entering, leaving = np.empty(len(entering)), np.asarray(entering), np.asarray(leaving)
        for some in self._slices(np.unique(entering), near.second):
            mine = (entering >= some[0]) & (entering <= some[-1])
            swaps = Swaps(near, np.searchsorted(some, entering[mine]), leaving[mine])
            change[mine] = self.restrict(some, near.second).swap_changes(weight, [swaps])[0]
        return change

    def _no_tiles(self, candidates: int) -> Tiles:
        start = np.zeros(self.shape[0] // LANES + 1, np.int64)
        nothing = np.empty(0, np.int32), np.empty(0, self._dtype), empty_tiles(0, self._dtype)
        return self._device.from_host(HostTiles(candidates, start, *nothing))

    def _slices(self, candidates: Ints, radius: Floats) -> Iterator[Ints]:
        """Cut ascending candidates into runs whose tiles fit one copy."""
        blocks = self.shape[0] // LANES
        counts = np.full(len(candidates), blocks)
        if len(candidates) * blocks > self._copy_tiles:
            counts = self.tile_counts(radius)[candidates]
        run = np.cumsum(counts, dtype=np.int64) // self._copy_tiles
        yield from (some for some in np.split(candidates, np.flatnonzero(np.diff(run)) + 1) if len(some))
