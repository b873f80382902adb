"""The tiles that stay in memory when not all can: for each block, those nearer than the block's *reach*."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpu_pmedian.backends.protocol import Device, Tiles
from gpu_pmedian.base.arrays import LANES, Bools, Floats, Ints
from gpu_pmedian.base.memory import release_freed

PARTS = 16
"""The room is held in about this many parts. Each costs a call per operation, and is copied whole when trimmed."""

SLACKS = (2.0, 1.6, 1.3, 1.15, 1.05, 1.0)
"""How far beyond the radii a block is kept: the first of these that fits."""

FIRST_SHARE = 0.3
"""The most of the matrix that is kept before any radius is known."""


@dataclass
class Part:
    """Some blocks' tiles. A block that was computed again lives in a later part, and is dead here."""

    blocks: Ints
    alive: Bools
    tiles: Tiles
    nbytes: int = 0  # of the tiles; noted, since it is summed for every batch

    def __post_init__(self) -> None:
        self.nbytes = self.tiles.nbytes


class Sizes:
    """Estimates how many bytes a block takes at any reach, from the minima of a sample of its tiles."""

    def __init__(self, blocks: int, candidates: int, tile_bytes: int) -> None:
        count = min(candidates, max(1024, candidates // 64))
        self._sample = np.sort(np.random.default_rng(0).choice(candidates, count, replace=False))
        self._ranks = np.unique(np.geomspace(1, count, 128).round().astype(np.int64))
        self._bytes = np.r_[self._ranks, count] * (tile_bytes * candidates / count)
        self._lows = np.full((blocks, len(self._ranks)), np.inf)
        self.whole_block = tile_bytes * candidates

    def learn(self, blocks: Ints, tiles: Tiles) -> None:
        sample = tiles.restrict(self._sample, np.full(tiles.shape[0], np.inf)).to_host()
        for block, lows in zip(blocks, np.split(sample.low, sample.start[1:-1]), strict=True):
            ranks = self._ranks[self._ranks <= len(lows)]
            self._lows[block, : len(ranks)] = np.sort(lows)[ranks - 1]

    def at(self, reach: Floats) -> Floats:
        """Return each block's bytes at this reach."""
        return np.where(reach > 0, self._bytes[(self._lows < reach[:, None]).sum(axis=1)], 0)

    def reach_of(self, blocks: Ints, size: float) -> Floats:
        """Return the reach at which these blocks take about `size` bytes each."""
        rank = int(np.searchsorted(self._bytes[:-1], size, side="right")) - 1
        return self._lows[blocks, rank] if rank >= 0 else np.zeros(len(blocks))


class Kept:
    """Holds at most `room` bytes on the device, the copies made while rearranging included."""

    def __init__(self, device: Device, blocks: int, candidates: int, tile_bytes: int, room: int) -> None:
        self.reach = np.zeros(blocks)
        self._device, self._candidates = device, np.arange(candidates)
        self._sizes = Sizes(blocks, candidates, tile_bytes)
        self._part_bytes = room // (PARTS + 1)
        self._capacity = room - self._part_bytes
        self._parts: list[Part] = []
        self._loose: list[Part] = []  # not yet stacked into one part
        self._recent: deque[Floats] = deque(maxlen=6)

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in self)

    def __iter__(self) -> Iterator[Part]:
        return iter([*self._parts, *self._loose])

    def first_sight(self, blocks: Ints, tiles: Tiles) -> None:
        """Keep an equal share of each block, its nearest tiles, and leave room for blocks that need more."""
        self._sizes.learn(blocks, tiles)
        share = min(0.85 * self._capacity / len(self.reach), FIRST_SHARE * self._sizes.whole_block)
        self.keep(blocks, tiles, self._sizes.reach_of(blocks, share))

    def plan(self, need: Floats) -> Floats:
        """Make room for the blocks whose reach is below `need`, and return the reach to keep each of them at."""
        missing = need > self.reach
        goal = self._goal(need) if missing.any() else need
        if goal is None:
            return np.zeros_like(need)
        self._recent.append(need)
        coming = missing & (goal > self.reach)
        if coming.any():
            self._make_room(np.where(coming, 0, goal), self._sizes.at(goal)[coming].sum())
        return goal

    def keep(self, blocks: Ints, tiles: Tiles, reach: Floats) -> None:
        """Keep the near tiles of freshly computed blocks, where that extends their reach and there is room."""
        further = reach > self.reach[blocks]
        if not further.any():
            return
        near = tiles.restrict(self._candidates, np.repeat(np.where(further, reach, 0), LANES))
        if self.nbytes + near.nbytes > self._capacity:
            return
        stays = np.ones(len(self.reach), bool)
        stays[blocks[further]] = False
        for part in self if self.reach[blocks].any() else ():
            part.alive &= stays[part.blocks]
        self.reach[blocks[further]] = reach[further]
        if sum(part.nbytes for part in self._loose) + near.nbytes > self._part_bytes:
            self._stack()
        self._loose.append(Part(blocks, further, near))

    def tidy(self) -> None:
        """Join small parts, so that operations make few calls."""
        self._stack()
        self._parts = sorted((part for part in self._parts if part.alive.any()), key=lambda part: -part.nbytes)
        size = 0
        while self._parts and (size := size + self._parts[-1].nbytes) <= self._part_bytes:
            self._loose.append(self._parts.pop())
        self._stack()

    def clear(self) -> None:
        self._parts, self._loose, self.reach[:] = [], [], 0
        release_freed()

    def _goal(self, need: Floats) -> Floats | None:
        """Return a reach for every block that fits in all, or None if this need is not worth serving.

        The methods alternate between a few sets of radii, so the recent ones are provided for if possible.
        Where even the need does not fit, the largest blocks are left out: all take as long to compute.
        """
        usual = np.max([need, *self._recent], axis=0)
        room = 0.92 * self._capacity  # the sizes are estimates
        with np.errstate(over="ignore"):
            for goal in (*(slack * usual for slack in SLACKS), 1.05 * need):
                if self._sizes.at(goal).sum() <= room:
                    return goal
        sizes = self._sizes.at(goal)
        order = np.argsort(sizes, kind="stable")
        left_out = order[np.cumsum(sizes[order]) > room]
        goal[left_out] = 0
        # Radii of which so little fits are a passing need, such as greedy's first: what is kept is worth more.
        return goal if len(left_out) < 0.5 * (need > self.reach).sum() else None

    def _make_room(self, floor: Floats, wanted: float) -> None:
        """Trim parts down to the reach `floor`, those that free most first, until `wanted` bytes are free."""
        trimmed = np.minimum(self.reach, floor)
        sizes = self._sizes.at(trimmed)
        for part in sorted(self, key=lambda part: sizes[part.blocks[part.alive]].sum() - part.nbytes):
            if self.nbytes + 1.05 * wanted <= self._capacity:
                break
            self.reach[part.blocks[part.alive]] = trimmed[part.blocks[part.alive]]
            part.alive &= self.reach[part.blocks] > 0
            radius = np.where(part.alive, self.reach[part.blocks], 0)
            part.tiles = part.tiles.restrict(self._candidates, np.repeat(radius, LANES))
            part.nbytes = part.tiles.nbytes
            release_freed()

    def _stack(self) -> None:
        loose, self._loose = self._loose, []
        if len(loose) > 1:
            blocks, alive = np.concatenate([p.blocks for p in loose]), np.concatenate([p.alive for p in loose])
            loose = [Part(blocks, alive, self._device.stack([part.tiles for part in loose]))]
            release_freed()
        self._parts.extend(loose)
