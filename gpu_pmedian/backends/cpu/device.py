"""Makes tiles in host memory."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gpu_pmedian.backends.cpu import kernels
from gpu_pmedian.backends.cpu.tiles import CpuTiles, by_block
from gpu_pmedian.backends.protocol import HostTiles, Tiles
from gpu_pmedian.base.arrays import LANES, Floats, empty_tiles
from gpu_pmedian.base.source import Source
from gpu_pmedian.base.threads import share

TILES_PER_CALL = 1 << 20
"""The most that a thread fills before it looks up: it bounds the wait after Ctrl-C."""


class CpuDevice:
    """See `backends.protocol.Device`."""

    name = "cpu"

    def __init__(self, threads: int = 1) -> None:
        self.threads = threads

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

    def from_host(self, tiles: HostTiles) -> CpuTiles:
        return CpuTiles(tiles, self.threads)

    def stack(self, parts: Sequence[Tiles]) -> CpuTiles:
        hosts = [part.to_host() for part in parts]
        if len(hosts) == 1:
            return self.from_host(hosts[0])
        start = np.concatenate([np.zeros(1, np.int64), *(np.diff(host.start) for host in hosts)]).cumsum()
        cost = empty_tiles(int(start[-1]), hosts[0].cost.dtype)
        np.concatenate([host.cost for host in hosts], out=cost)
        candidate, low = np.concatenate([h.candidate for h in hosts]), np.concatenate([h.low for h in hosts])
        return self.from_host(HostTiles(hosts[0].candidates, start, candidate, low, cost))
