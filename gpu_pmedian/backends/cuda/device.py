"""Makes tiles in a GPU's memory."""

from __future__ import annotations

from collections.abc import Sequence

import cupy
import numpy as np

from gpu_pmedian.backends.cuda.engines import Engine, Engines
from gpu_pmedian.backends.cuda.pairs import DevicePairs
from gpu_pmedian.backends.cuda.routines import CudaRoutines
from gpu_pmedian.backends.cuda.runtime import device_memory, explained, kernels, release_unused, synchronize, upload
from gpu_pmedian.backends.cuda.tiles import CudaTiles, empty_tiles, parts_per_block
from gpu_pmedian.backends.cuda.workspace import Workspace
from gpu_pmedian.backends.protocol import HostTiles, Tiles, keeps_order, stacked_layout
from gpu_pmedian.base.arrays import LANES, Floats, Ints, block_count
from gpu_pmedian.base.source import NearSource, Pairs, Source

MOST_SCRATCH = 1 << 31


class CudaDevice:
    """The current GPU; `CUDA_VISIBLE_DEVICES` says which that is. See `backends.protocol.Device`.

    An engine and an operation on tiles may each use `space.scratch` bytes, which `free_bytes` leaves out.
    """

    name = "cuda"

    @explained()
    def __init__(self, paths: str = "auto", threads: int = 1) -> None:
        self.space = Workspace(min(device_memory() // 16, MOST_SCRATCH), threads)
        self.engines = Engines(paths, threads, self.space.scratch)
        self._kept: tuple[Source, Engine] | None = None

    def routines(self) -> CudaRoutines:
        return CudaRoutines(self.space.scratch, self.space.threads)

    @explained()
    def free_bytes(self) -> int:
        return max(0, device_memory() - 5 * self.space.scratch // 2)  # the half is for vectors and the driver

    @explained()
    def compute(self, source: Source, first_block: int, blocks: int, limit: Floats | None = None) -> CudaTiles:
        count, all_blocks = source.shape[1], block_count(source.shape[0])
        limit = np.full(blocks * LANES, np.inf) if limit is None else limit
        if not 0 <= first_block <= first_block + blocks <= all_blocks or np.size(limit) != blocks * LANES:
            raise ValueError(f"{blocks} blocks from block {first_block} on do not fit the source or the limit.")
        engine = (
            self._engine(source) if blocks * count else None
        )  # first: setting up needs memory that tiles take later
        arrays = empty_tiles(blocks * count, source.dtype)
        if engine is not None:
            engine.fill(first_block, blocks, arrays[2])
            parts = parts_per_block(blocks, count)
            clip = "clip", blocks * parts, blocks, count, parts, upload(limit), *arrays
            kernels("tiles.cu", source.dtype).on_warps(*clip)
            synchronize()  # so that the time and any fault are laid at the right door
        if blocks == all_blocks:
            self._kept = None
        return CudaTiles(count, np.arange(blocks + 1, dtype=np.int64) * count, arrays, self.space)

    @explained()
    def compute_pairs(self, source: NearSource, pairs: Pairs, reach: Floats, limit: Floats | None = None) -> CudaTiles:
        count, lanes = len(pairs.candidate), len(pairs.blocks) * LANES
        limit = np.full(lanes, np.inf) if limit is None else limit
        if np.size(limit) != lanes or (
            count and not 0 <= pairs.candidate.min() <= pairs.candidate.max() < source.shape[1]
        ):
            raise ValueError("The pairs do not fit the source or the limit.")
        engine = self._engine(source)
        cost, low = cupy.empty((count, LANES), source.dtype), cupy.empty(count, source.dtype)
        listed = upload(pairs.candidate, np.int32)
        if count:
            engine.fill_pairs(pairs, reach, listed, cost)
            terms = *DevicePairs.some(pairs.start, listed), upload(limit), low, cost
            kernels("tiles.cu", source.dtype).on_warps("clip_pairs", count, *terms)
            synchronize()
        return CudaTiles(source.shape[1], pairs.start, (listed, low, cost), self.space)

    @explained()
    def from_host(self, tiles: HostTiles) -> CudaTiles:
        dtype = tiles.cost.dtype
        arrays = upload(tiles.candidate, np.int32), upload(tiles.low, dtype), upload(tiles.cost, dtype)
        return CudaTiles(tiles.candidates, np.asarray(tiles.start, np.int64), arrays, self.space)

    @explained()
    def stack(self, parts: Sequence[Tiles], order: Ints | None = None) -> CudaTiles:
        own = [part if isinstance(part, CudaTiles) else self.from_host(part.to_host()) for part in parts]
        if keeps_order(own, order):
            return own[0]
        start, places = stacked_layout([part.start for part in own], order)
        arrays, run = empty_tiles(int(start[-1]), own[0].dtype), kernels("tiles.cu", own[0].dtype).on_warps
        for part, place in zip(own, places, strict=True):
            candidate, low, cost = part.arrays
            run(
                "move_blocks",
                len(low),
                *DevicePairs.some(part.start, candidate),
                low,
                cost,
                upload(place, np.int64),
                *arrays,
            )
        return CudaTiles(own[0].shape[1], start, arrays, self.space)

    def _engine(self, source: Source) -> Engine:
        """Keep the last engine, since costs are asked for piece by piece, again and again."""
        if self._kept is None or self._kept[0] is not source:
            self._kept = None
            release_unused()  # lest the engine's small arrays pin large idle chunks
            self._kept = source, self.engines.make(source)
        return self._kept[1]
