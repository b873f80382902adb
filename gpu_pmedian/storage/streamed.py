"""Costs that do not fit in memory: the near tiles are kept, and a block is computed again when they fall short."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpu_pmedian.backends.protocol import Device, HostTiles, Nearest, Tiles
from gpu_pmedian.base.arrays import LANES, Array, Bools, Floats, Ints, block_count, tile_bytes
from gpu_pmedian.base.source import Source
from gpu_pmedian.storage.composed import Composed, interleave
from gpu_pmedian.storage.kept import Kept

FEW = 4
"""A request for less than one candidate in this many computes only those, and keeps nothing."""


@dataclass(frozen=True)
class Piece:
    """Tiles that answer a request for some blocks."""

    tiles: Tiles
    blocks: Ints
    used: Bools  # the other blocks are answered elsewhere
    candidates: Ints | None  # the request's, in the numbering of `tiles`

    def take(self, vector: Floats) -> Floats:
        """Return this piece's lanes of a vector over demand, with 0 in the blocks that it does not answer."""
        return np.where(self.used[:, None], vector.reshape(-1, LANES)[self.blocks], 0.0).ravel()

    def put(self, vector: Array, values: Array) -> None:
        """Write the lanes that this piece answers into a vector over demand."""
        vector.reshape(-1, LANES)[self.blocks[self.used]] = values.reshape(-1, LANES)[self.used]

    @property
    def sites(self) -> Ints:
        assert self.candidates is not None
        return self.candidates


Visit = Callable[[Piece], None]


class Streamed(Composed):
    """See `backends.protocol.Costs`. Making one computes every cost once, `batch_bytes` at a time."""

    def __init__(
        self, source: Source, device: Device, limit: Floats | None, kept_bytes: int, batch_bytes: int, copy_bytes: int
    ) -> None:
        blocks, count, size = block_count(source.shape[0]), source.shape[1], tile_bytes(source.dtype)
        super().__init__((blocks * LANES, count), source.dtype, device, copy_bytes)
        self._source, self._limit, self._batch_tiles = source, limit, batch_bytes // size
        self._kept = Kept(device, blocks, count, size, kept_bytes)
        self._farthest = np.inf if limit is None else np.nextafter(_per_block(limit), np.inf)
        self.passes = 0.0  # how many times over the whole matrix has been computed
        self._compute(np.arange(blocks), None, lambda piece: self._kept.first_sight(piece.blocks, piece.tiles))
        self._kept.tidy()

    @property
    def nbytes(self) -> int:
        return self._kept.nbytes

    def close(self) -> None:
        """Drop the kept tiles."""
        self._kept.clear()

    def savings(self, weight: Floats, radius: Floats, scale: float, candidates: Ints | None = None) -> Ints:
        wanted, back = (None, slice(None)) if candidates is None else np.unique(candidates, return_inverse=True)
        total = np.zeros(self.shape[1] if wanted is None else len(wanted), np.int64)

        def add(piece: Piece) -> None:
            total[:] += piece.tiles.savings(piece.take(weight), piece.take(radius), scale, piece.candidates)

        self._within(radius, wanted, add)
        return total[back]

    def tile_counts(self, radius: Floats) -> Ints:
        total = np.zeros(self.shape[1], np.int64)

        def add(piece: Piece) -> None:
            total[:] += piece.tiles.tile_counts(piece.take(radius))

        self._within(radius, None, add)
        return total

    def coverage(self, sites: Ints, radius: Floats) -> Ints:
        count = np.zeros(self.shape[0], np.int32)
        self._within(
            radius, sites, lambda piece: piece.put(count, piece.tiles.coverage(piece.sites, piece.take(radius)))
        )
        return count

    def gather(self, candidates: Ints, radius: Floats) -> HostTiles:
        pieces: list[tuple[Ints, HostTiles]] = []

        def copy(piece: Piece) -> None:
            pieces.append((piece.blocks, piece.tiles.restrict(piece.sites, piece.take(radius)).to_host()))

        self._within(radius, candidates, copy)
        return interleave(pieces, self.shape[0] // LANES, len(candidates), self._dtype)

    def nearest(self, sites: Ints, ceiling: Floats) -> Nearest:
        return self._nearest(sites, ceiling, "second")

    def first_costs(self, solutions: Ints, ceiling: Floats) -> Floats:
        return np.array([self._nearest(np.unique(sites), ceiling, "first").first for sites in solutions])

    def _nearest(self, sites: Ints, ceiling: Floats, exact: str) -> Nearest:
        """Look among the kept tiles first: where the cost named `exact` is within reach, no other can beat it."""
        nobody = np.full(self.shape[0], -1, np.int32)
        near = Nearest(nobody, np.array(ceiling, np.float64), nobody.copy(), np.array(ceiling, np.float64))

        def find(piece: Piece) -> None:
            for name, values in vars(piece.tiles.nearest(piece.sites, piece.take(ceiling))).items():
                piece.put(getattr(near, name), values)

        if len(sites):
            self._look_up(self._kept.reach > 0, sites, find)
            self._compute(np.flatnonzero(self._need(getattr(near, exact)) > self._kept.reach), sites, find)
        return near

    def _within(self, radius: Floats, candidates: Ints | None, visit: Visit) -> None:
        """Visit every block that has a radius once, with all its costs below that radius."""
        if candidates is not None and len(candidates) == 0:
            return
        need, kept = self._need(radius), self._kept
        missing = need > kept.reach
        self._look_up(~missing & (need > 0), candidates, visit)
        if self._are_few(candidates):
            self._compute(np.flatnonzero(missing), candidates, visit)
            return
        goal = kept.plan(need)

        def visit_and_keep(piece: Piece) -> None:
            visit(piece)
            kept.keep(piece.blocks, piece.tiles, goal[piece.blocks])

        if missing.any():
            self._compute(np.flatnonzero(missing), candidates, visit_and_keep)
            kept.tidy()

    def _look_up(self, wanted: Bools, candidates: Ints | None, visit: Visit) -> None:
        for part in self._kept:
            used = part.alive & wanted[part.blocks]
            if used.any():
                visit(Piece(part.tiles, part.blocks, used, candidates))

    def _compute(self, blocks: Ints, candidates: Ints | None, visit: Visit) -> None:
        """Compute these ascending blocks in batches. Each batch is gone before the next is made."""
        if len(blocks) == 0:
            return
        lanes = (blocks[:, None] * LANES + np.arange(LANES)).ravel()
        rows = None if len(lanes) == self.shape[0] else lanes[lanes < self._source.shape[0]]
        columns = candidates if self._are_few(candidates) else None
        source = self._source if rows is None and columns is None else self._source.select(rows, columns)
        if columns is not None:
            candidates = np.arange(len(columns))
        step = max(1, self._batch_tiles // source.shape[1])
        for first in range(0, len(blocks), step):
            some = blocks[first : first + step]
            limit = None if self._limit is None else self._limit[lanes[first * LANES : (first + step) * LANES]]
            visit(Piece(self._device.compute(source, first, len(some), limit), some, some >= 0, candidates))
        self.passes += len(lanes) * source.shape[1] / (self.shape[0] * self.shape[1])

    def _need(self, radius: Floats) -> Floats:
        """Return the reach that each block must have. Beyond its limit there is nothing to miss."""
        return np.minimum(_per_block(radius), self._farthest)

    def _are_few(self, candidates: Ints | None) -> bool:
        return candidates is not None and FEW * len(candidates) < self.shape[1]


def _per_block(vector: Floats) -> Floats:
    return np.asarray(vector, np.float64).reshape(-1, LANES).max(axis=1)
