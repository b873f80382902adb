"""Tiles in host memory, behind the `Tiles` protocol."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from gpu_pmedian.backends.cpu import kernels
from gpu_pmedian.backends.cpu.routines import CpuRoutines
from gpu_pmedian.backends.protocol import HostTiles, Nearest, Swaps, changes_from, fixed_point_scale, losses
from gpu_pmedian.base.arrays import LANES, Array, Floats, Ints, empty_tiles
from gpu_pmedian.base.threads import share

T = TypeVar("T")

TILES_PER_THREAD = 40_000
"""Below this much work, waking another thread costs more than it saves."""

LOOKUP_TILES = 4
"""Looking up one tile takes as long as passing over this many in their order."""


def by_block(vector: Array, dtype: Any = np.float64) -> Array:
    """Return a vector over demand as the kernels take it."""
    return np.require(vector, dtype, ["C", "W"]).reshape(-1, LANES)


class CpuTiles:
    """See `backends.protocol.Costs` for what each operation returns."""

    def __init__(self, tiles: HostTiles, threads: int) -> None:
        self._tiles = tiles
        self._arrays = (tiles.start, tiles.candidate, tiles.low, tiles.cost)
        self._blocks = len(tiles.start) - 1
        self._threads = threads

    @property
    def shape(self) -> tuple[int, int]:
        return self._blocks * LANES, self._tiles.candidates

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self._arrays)

    def to_host(self) -> HostTiles:
        return self._tiles

    def routines(self) -> CpuRoutines:
        return CpuRoutines(self._threads)

    def savings(self, weight: Floats, radius: Floats, scale: float, candidates: Ints | None = None) -> Ints:
        terms = by_block(weight), by_block(radius), float(scale)
        if candidates is None:
            return self._sum_over_blocks(self.shape[1], kernels.savings, self._arrays, terms)
        wanted, back = np.unique(candidates, return_inverse=True)
        parts = self._lookup(wanted, kernels.savings_of, lambda: (*terms, np.zeros(len(wanted), np.int64)))
        return _add([part[-1] for part in parts])[back]

    def coverage(self, sites: Ints, radius: Floats) -> Ints:
        count = np.zeros((self._blocks, LANES), np.int32)
        self._over_wanted(sites, kernels.coverage, by_block(radius), count)
        return count.ravel()

    def nearest(self, sites: Ints, ceiling: Floats) -> Nearest:
        first, second = np.array(ceiling, np.float64), np.array(ceiling, np.float64)
        slot, second_slot = np.full(len(first), -1, np.int32), np.full(len(first), -1, np.int32)
        outputs = (vector.reshape(-1, LANES) for vector in (slot, first, second_slot, second))
        self._over_wanted(sites, kernels.nearest, *outputs)
        return Nearest(slot, first, second_slot, second)

    def evaluate(self, weight: Floats, ceiling: Floats, solutions: Ints) -> Floats:
        rows, objective = np.require(solutions, np.int64, ["C", "W"]), np.empty(len(solutions))
        demand, count = (by_block(weight), by_block(ceiling)), self.shape[1]

        def work(own: tuple[Array, Array], begin: int, end: int) -> None:
            kernels.evaluate(*self._arrays, begin, end, rows, *own, *demand, np.empty((1, LANES)), objective)

        def scratch() -> tuple[Array, Array]:
            return np.full(count, -1, np.int32), np.empty((rows.shape[1] + 1, 2), np.int64)

        self._share(len(rows), work, scratch, LOOKUP_TILES * rows.size * self._blocks)
        return objective

    def swap_changes(self, weight: Floats, plans: Sequence[Swaps]) -> list[Floats]:
        """The threads share out the blocks of all plans together."""
        scales = [fixed_point_scale(weight, swaps.near.second) for swaps in plans]
        chained, most = [self._chained(swaps) for swaps in plans], max(len(swaps.entering) for swaps in plans)
        terms = [(*self._demand(weight, swaps.near), scale) for swaps, scale in zip(plans, scales, strict=True)]

        def work(own: tuple[Array, Array], begin: int, end: int) -> None:
            for k in range(begin // self._blocks, (end - 1) // self._blocks + 1):
                span = max(begin - k * self._blocks, 0), min(end - k * self._blocks, self._blocks)
                arguments: tuple[Any, ...] = (*chained[k], own[0], *terms[k], own[1][k])
                kernels.swap_changes(*self._arrays, *span, *arguments)

        def scratch() -> tuple[Array, Array]:
            return np.empty((most + 1, 2), np.int64), np.zeros((len(plans), most), np.int64)

        effort = LOOKUP_TILES * sum(len(swaps.entering) for swaps in plans) * self._blocks
        saved = _add([own for _, own in self._share(len(plans) * self._blocks, work, scratch, effort)])
        return [changes_from(saved[k, : len(own.entering)], scales[k], weight, own) for k, own in enumerate(plans)]

    def _chained(self, swaps: Swaps) -> tuple[Array, ...]:
        """Return the distinct entering candidates, their positions, and each one's swaps as the kernel follows them."""
        order = np.argsort(swaps.entering, kind="stable")
        ordered = np.asarray(swaps.entering, np.int64)[order]
        fresh, following = np.ones(len(order), bool), np.full(len(order), -1)
        fresh[1:] = ordered[1:] != ordered[:-1]
        following[order[:-1][~fresh[1:]]] = order[1:][~fresh[1:]]
        return (
            ordered[fresh],
            self._slots_of(ordered[fresh]),
            order[fresh],
            following,
            np.array(swaps.leaving, np.int64),
        )

    def best_swaps(self, weight: Floats, near: Nearest, p: int) -> tuple[Floats, Ints]:
        scale, count = fixed_point_scale(weight, near.second), self.shape[1]
        loss = (losses(weight, near, p) * scale).astype(np.int64)
        demand = self._demand(weight, near)
        visits = _visits(demand[1], p)

        def scratch() -> tuple[Array, ...]:
            work = np.empty((1, LANES)), np.zeros(count, np.int64), np.empty(count + 1, np.uint32)
            return *work, np.zeros(count, np.int64), np.full(count, loss.min()), np.full(count, loss.argmin())

        def work(own: tuple[Array, ...], begin: int, end: int) -> None:
            arguments: tuple[Any, ...] = (*visits, *demand, scale, loss, *own)
            kernels.best_swaps(*self._arrays, begin, end, *arguments)

        parts = self._share(p + 1, work, scratch, 3 * len(self._tiles.low))
        gain, least, leaving = parts[0][3:]
        for *_, more, net, slot in parts[1:]:
            better = (net < least) | ((net == least) & (slot < leaving))
            gain, least, leaving = gain + more, np.where(better, net, least), np.where(better, slot, leaving)
        return (least - gain) / scale, leaving

    def tile_counts(self, radius: Floats) -> Ints:
        return self._sum_over_blocks(self.shape[1], kernels.tile_counts, self._arrays[:3], (by_block(radius),))

    def restrict(self, candidates: Ints, radius: Floats) -> CpuTiles:
        def allocate(count: int) -> tuple[Array, Array, Array]:
            dtype = self._tiles.cost.dtype
            return np.empty(count, np.int32), np.empty(count, dtype), empty_tiles(count, dtype)

        start, radii = np.zeros(self._blocks + 1, np.int64), by_block(radius)
        self._over_wanted(candidates, kernels.restrict, radii, start[1:], *allocate(0))
        np.cumsum(start, out=start)
        arrays = allocate(int(start[-1]))
        if start[-1]:
            self._over_wanted(candidates, kernels.restrict, radii, start, *arrays)
        return CpuTiles(HostTiles(len(candidates), start, *arrays), self._threads)

    def _share(self, count: int, work: Callable[[T, int, int], None], scratch: Callable[[], T], tiles: int) -> list[T]:
        return share(min(self._threads, tiles // TILES_PER_THREAD), count, work, scratch)

    def _sum_over_blocks(self, size: int, kernel: Any, arrays: tuple[Array, ...], terms: tuple[Any, ...]) -> Ints:
        def work(total: Array, begin: int, end: int) -> None:
            kernel(*arrays, begin, end, *terms, total)

        return _add(self._share(self._blocks, work, lambda: np.zeros(size, np.int64), len(self._tiles.low)))

    def _over_wanted(self, wanted: Ints, kernel: Any, *terms: Array) -> None:
        self._lookup(wanted, kernel, lambda: terms)

    def _lookup(self, wanted: Ints, kernel: Any, terms: Callable[[], tuple[Any, ...]]) -> list[tuple[Any, ...]]:
        """Run a kernel that calls `find_tiles`, with `terms()` made anew for each thread."""
        wanted = np.require(wanted, np.int64, ["C", "W"])
        slot_of = self._slots_of(wanted)

        def work(own: tuple[Any, ...], begin: int, end: int) -> None:
            kernel(*self._arrays, begin, end, wanted, slot_of, *own)

        effort = min(len(self._tiles.low), LOOKUP_TILES * len(wanted) * self._blocks)
        return self._share(self._blocks, work, lambda: (np.empty((len(wanted) + 1, 2), np.int64), *terms()), effort)

    def _slots_of(self, wanted: Ints) -> Ints:
        slot_of = np.full(self.shape[1], -1, np.int32)
        slot_of[wanted] = np.arange(len(wanted))
        return slot_of

    @staticmethod
    def _demand(weight: Floats, near: Nearest) -> tuple[Array, ...]:
        return by_block(weight), by_block(near.slot, np.int32), by_block(near.first), by_block(near.second)


def _add(parts: list[Array]) -> Ints:
    for part in parts[1:]:
        parts[0] += part
    return parts[0]


def _visits(slot: Array, p: int) -> tuple[Array, Array]:
    """Return the blocks that each site serves, as offsets and a list; site p has the demand that none serves."""
    start, blocks = np.zeros(p + 2, np.int64), np.empty(slot.size, np.int64)
    kernels.list_visits(slot, start[1:], np.full(p + 1, -1), blocks)  # only counts: every list starts at 0
    np.cumsum(start, out=start)
    kernels.list_visits(slot, start[:-1].copy(), np.full(p + 1, -1), blocks)
    return start, blocks
