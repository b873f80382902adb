"""Tiles in device memory, behind the `Tiles` protocol. Only vectors cross to the host, except in `to_host`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import cupy
import numpy as np

from gpu_pmedian.backends.cuda.jobs import WARPS, Jobs
from gpu_pmedian.backends.cuda.routines import CudaRoutines
from gpu_pmedian.backends.cuda.runtime import DeviceArray, download, explained, kernels, upload
from gpu_pmedian.backends.cuda.workspace import Workspace
from gpu_pmedian.backends.protocol import HostTiles, Nearest, Swaps, changes_from, fixed_point_scale, losses
from gpu_pmedian.base.arrays import LANES, Floats, Ints, block_count

SWAPS_PER_WARP = 8
"""A warp reads the tiles of its swaps one after the other, so it takes only this many of them."""


def parts_per_block(blocks: int, tiles: int) -> int:
    """Return how many warps share a block with this many tiles to look at."""
    return max(1, min(block_count(tiles), WARPS // max(blocks, 1)))


def empty_tiles(count: int, dtype: Any) -> tuple[DeviceArray, DeviceArray, DeviceArray]:
    """Return empty arrays for `candidate`, `low` and `cost`."""
    cost = cupy.empty((count, LANES), dtype)  # first, so that no small array splits an idle chunk that fits it
    return cupy.empty(count, np.int32), cupy.empty(count, dtype), cost


class CudaTiles:
    """See `backends.protocol.Costs` for what each operation returns.

    `start` is on the host and the other arrays on the device. No table that an operation makes for itself
    exceeds `space.scratch` bytes, or one row if that is more.
    """

    def __init__(self, candidates: int, start: Ints, arrays: tuple[DeviceArray, ...], space: Workspace) -> None:
        self.start, self.arrays = start, arrays
        self._blocks, self._candidates, self._space = len(start) - 1, candidates, space
        self._tiles = (upload(start, np.int64), *arrays, self._blocks, candidates)
        self._widest = int(np.diff(start).max(initial=0))
        self._kernels = kernels("tiles.cu", self.dtype)

    @property
    def shape(self) -> tuple[int, int]:
        return self._blocks * LANES, self._candidates

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.arrays[2].dtype

    @property
    def nbytes(self) -> int:
        return self.start.nbytes + sum(array.nbytes for array in self.arrays)

    @explained()
    def to_host(self) -> HostTiles:
        return HostTiles(self._candidates, self.start, *map(download, self.arrays))

    def routines(self) -> CudaRoutines:
        return CudaRoutines(self._space.scratch, self._space.threads)

    @explained()
    def savings(self, weight: Floats, radius: Floats, scale: float, candidates: Ints | None = None) -> Ints:
        total = cupy.zeros(self._candidates if candidates is None else len(candidates), np.int64)
        terms = self._lasting(weight), self._demand(radius), scale, total
        if candidates is None:
            self._launch("savings", self._widest, *terms)
        else:
            self._launch("savings_of", len(candidates), self._wanted(candidates), len(candidates), *terms)
        return download(total)

    @explained()
    def coverage(self, sites: Ints, radius: Floats) -> Ints:
        covered = cupy.zeros(self.shape[0], np.int32)
        self._launch("coverage", len(sites), self._wanted(sites), len(sites), self._demand(radius), covered)
        return download(covered)

    @explained()
    def nearest(self, sites: Ints, ceiling: Floats) -> Nearest:
        slots, costs = cupy.empty((2, self.shape[0]), np.int32), cupy.empty((2, self.shape[0]), np.float64)
        found = slots[0], costs[0], slots[1], costs[1]
        terms = self._wanted(sites), len(sites), self._lasting(ceiling)
        self._kernels.on_warps("nearest", self._blocks, *self._tiles, *terms, *found)
        (slot, second_slot), (first, second) = download(slots), download(costs)
        for vector, array in zip((slot, first, second), (slots[0], *costs), strict=True):
            self._space.remember(vector, array)
        return Nearest(slot, first, second_slot, second)

    @explained()
    def evaluate(self, weight: Floats, ceiling: Floats, solutions: Ints) -> Floats:
        count, p = np.shape(solutions)
        demand, objective = (self._lasting(weight), self._lasting(ceiling)), cupy.empty(count, np.float64)
        step = self._rows_in_scratch(count, 8 * self._blocks + 4 * p)
        share = cupy.empty(self._blocks * step, np.float64)
        for begin in range(0, count, step):
            rows = min(step, count - begin)
            batch = self._wanted(solutions[begin : begin + rows])
            self._kernels.on_warps("evaluate", self._blocks * rows, *self._tiles, batch, rows, p, *demand, share)
            self._kernels.on_threads("sum_shares", rows, share, self._blocks, rows, objective[begin : begin + rows])
        return download(objective)

    @explained()
    def swap_changes(self, weight: Floats, plans: Sequence[Swaps]) -> list[Floats]:
        """All plans are scored in one launch, and only their swaps are uploaded."""
        jobs: list[dict[str, Any]] = [
            {
                **dict(zip(("weight", "slot", "first", "second"), self._served(weight, near), strict=True)),
                **{"entering": self._candidates_of(entering), "leaving": np.asarray(leaving, np.int32)},
                **{"count": len(leaving), "scale": fixed_point_scale(weight, near.second)},
                "saved": np.zeros(len(leaving), np.int64),
            }
            for near, entering, leaving in plans
        ]
        parts, batch = max(1, max(job["count"] for job in jobs) // SWAPS_PER_WARP), Jobs(self._kernels, jobs)
        batch.on_warps("swap_changes", self._blocks * parts, *self._tiles, parts)
        batch.fetch()
        return [changes_from(job["saved"], job["scale"], weight, own) for job, own in zip(jobs, plans, strict=True)]

    @explained()
    def best_swaps(self, weight: Floats, near: Nearest, p: int) -> tuple[Floats, Ints]:
        scale, count = fixed_point_scale(weight, near.second), self._candidates
        loss, served = upload(losses(weight, near, p) * scale, np.int64), self._served(weight, near)
        step = self._rows_in_scratch(p, 8 * count)
        extra, gain = cupy.zeros(step * count, np.int64), cupy.zeros(count, np.int64)
        lowest, leaving = cupy.empty(count, np.int64), cupy.empty(count, np.int32)
        for begin in range(0, p, step):
            end = min(begin + step, p)
            self._launch("best_swaps", self._widest, begin, end, *served, scale, gain, extra)
            self._kernels.on_threads("pick_swaps", count, count, begin, end, loss, extra, lowest, leaving)
        return (download(lowest) - download(gain)) / scale, download(leaving).astype(np.int64)

    @explained()
    def tile_counts(self, radius: Floats) -> Ints:
        count = cupy.zeros(self._candidates, np.int64)
        self._launch("tile_counts", self._widest, self._demand(radius), count)
        return download(count)

    @explained()
    def restrict(self, candidates: Ints, radius: Floats) -> CudaTiles:
        count = len(candidates)
        parts = parts_per_block(self._blocks, count // 8)  # fewer than elsewhere, since each count crosses over
        warps, span = self._blocks * parts, LANES * -(-block_count(count) // parts)
        terms = *self._tiles, parts, span, self._wanted(candidates), count, self._demand(radius)
        counts = cupy.empty(warps, np.int64)
        self._kernels.on_warps("restrict", warps, *terms, False, counts, *empty_tiles(0, self.dtype))
        place = np.r_[0, np.cumsum(download(counts))]
        arrays = empty_tiles(int(place[-1]), self.dtype)
        self._kernels.on_warps("restrict", warps, *terms, True, upload(place, np.int64), *arrays)
        return CudaTiles(count, place[::parts].copy(), arrays, self._space)

    def _launch(self, name: str, tiles: int, *terms: Any) -> None:
        """Run a kernel in which several warps share the `tiles` to be looked at in each block."""
        parts = parts_per_block(self._blocks, tiles)
        self._kernels.on_warps(name, self._blocks * parts, *self._tiles, parts, *terms)

    def _rows_in_scratch(self, rows: int, row_bytes: int) -> int:
        return max(1, min(rows, self._space.scratch // max(row_bytes, 1)))

    # A GPU reads beyond an array without a word, so the next methods check what the kernels will index with.

    def _demand(self, vector: Any) -> DeviceArray:
        return upload(self._checked(vector))

    def _lasting(self, vector: Any, dtype: Any = np.float64) -> DeviceArray:
        """For the vectors that many requests repeat: the weights, the ceilings and the nearest sites."""
        return self._space.lasting(self._checked(vector), dtype)

    def _checked(self, vector: Any) -> Any:
        if np.size(vector) != self.shape[0]:
            raise ValueError(f"A vector of {np.size(vector)} entries does not fit {self.shape[0]} demand points.")
        return vector

    def _wanted(self, candidates: Ints) -> DeviceArray:
        return upload(self._candidates_of(candidates), np.int32)

    def _candidates_of(self, candidates: Ints) -> Ints:
        if np.size(candidates) and not 0 <= np.min(candidates) <= np.max(candidates) < self._candidates:
            raise IndexError(f"There are only {self._candidates} candidates.")
        return np.asarray(candidates, np.int32)

    def _served(self, weight: Floats, near: Nearest) -> tuple[DeviceArray, ...]:
        return self._lasting(weight), self._lasting(near.slot, np.int32), *map(self._lasting, (near.first, near.second))
