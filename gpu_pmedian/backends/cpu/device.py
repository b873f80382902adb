"""Makes tiles in host memory."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gpu_pmedian.backends.cpu import kernels
from gpu_pmedian.backends.cpu.routines import CpuRoutines
from gpu_pmedian.backends.cpu.tiles import CpuTiles, by_block
from gpu_pmedian.backends.protocol import HostTiles, Tiles, keeps_order, stacked_layout
from gpu_pmedian.base.arrays import LANES, Floats, Ints, empty_tiles
from gpu_pmedian.base.source import NearSource, Pairs, Source
from gpu_pmedian.base.threads import share

TILES_PER_CALL = 1 << 20
"""The most that a thread fills before it looks up: it bounds the wait after Ctrl-C."""

COPIED_PER_THREAD = 8000
"""Copying this many tiles takes twice as long as waking a thread."""


class CpuDevice:
    """See `backends.protocol.Device`."""

    name = "cpu"

    def __init__(self, threads: int = 1) -> None:
        self.threads = threads

    def routines(self) -> CpuRoutines:
        return CpuRoutines(self.threads)

    def free_bytes(self) -> None:
        return None

    def compute(self, source: Source, first_block: int, blocks: int, limit: Floats | None = None) -> CpuTiles:
        count = source.shape[1]
        start = np.arange(blocks + 1, dtype=np.int64) * count
        candidate, low = np.empty((blocks, count), np.int32), np.empty((blocks, count), source.dtype)
        cost = empty_tiles(blocks * count, source.dtype)
        radius = None if limit is None else by_block(np.nextafter(limit, np.inf))

        def fill(_: None, begin: int, end: int) -> None:
            source.fill(first_block + begin, cost.reshape(blocks, count, LANES)[begin:end], low[begin:end])
            candidate[begin:end] = np.arange(count, dtype=np.int32)
            if radius is not None:
                kernels.clip(start, low.ravel(), cost, begin, end, radius)

        step = max(1, min(TILES_PER_CALL // max(count, 1), blocks // (4 * self.threads)))
        share(self.threads, blocks, fill, lambda: None, step)
        return self.from_host(HostTiles(count, start, candidate.ravel(), low.ravel(), cost))

    def compute_pairs(self, source: NearSource, pairs: Pairs, reach: Floats, limit: Floats | None = None) -> CpuTiles:
        start, blocks, count = pairs.start, len(pairs.blocks), len(pairs.candidate)
        low, cost = np.empty(count, source.dtype), empty_tiles(count, source.dtype)
        radius = None if limit is None else by_block(np.nextafter(limit, np.inf))

        def fill(_: None, begin: int, end: int) -> None:
            span = slice(start[begin], start[end])
            source.fill_pairs(pairs.part(begin, end), reach[begin:end], cost[span], low[span])
            if radius is not None:
                kernels.clip(start, low, cost, begin, end, radius)

        step = max(1, min(LANES, TILES_PER_CALL * blocks // max(count, 1), -(-blocks // self.threads)))
        share(self.threads, blocks, fill, lambda: None, step)
        return self.from_host(HostTiles(source.shape[1], start, pairs.candidate, low, cost))

    def from_host(self, tiles: HostTiles) -> CpuTiles:
        return CpuTiles(tiles, self.threads)

    def stack(self, parts: Sequence[Tiles], order: Ints | None = None) -> CpuTiles:
        hosts = [part.to_host() for part in parts]
        if keeps_order(parts, order):
            return self.from_host(hosts[0])
        start, places = stacked_layout([host.start for host in hosts], order)
        count, dtype = int(start[-1]), hosts[0].cost.dtype
        joined = np.empty(count, np.int32), np.empty(count, dtype), empty_tiles(count, dtype)

        def copy(_: None, first: int, last: int) -> None:
            for host, place in zip(hosts[first:last], places[first:last], strict=True):
                for begin, end, to in _stretches(host.start, place):
                    for whole, part in zip(joined, (host.candidate, host.low, host.cost), strict=True):
                        whole[to : to + end - begin] = part[begin:end]

        share(min(self.threads, count // COPIED_PER_THREAD), len(hosts), copy, lambda: None)
        return self.from_host(HostTiles(hosts[0].candidates, start, *joined))


def _stretches(start: Ints, place: Ints) -> list[list[int]]:
    """Return the first tile, the end and the new place of each run of blocks that stay together."""
    moved = (place >= 0) & (start[1:] > start[:-1])
    begin, end, to = start[:-1][moved], start[1:][moved], place[moved]
    leads = np.ones(len(to), bool)
    leads[1:] = (begin[1:] != end[:-1]) | (np.diff(to) != np.diff(begin))
    return np.column_stack([begin[leads], end[np.roll(leads, -1)], to[leads]]).tolist()
