"""What a backend provides. Methods see costs through `Costs` and nothing else.

Every vector is a host NumPy array. Those over demand are float64 (or integer) and have `LANES` entries per
block; padding lanes have weight 0 and infinite costs. Radii and ceilings are finite and not negative.

Sums over blocks are taken in fixed point: each tile's float64 sum is multiplied by `scale`, rounded and added
as an int64. Integer addition commutes, so no result depends on threads, chunks or workers.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from gpu_pmedian.backends.routines import Routines
from gpu_pmedian.base.arrays import LANES, Array, Floats, Ints
from gpu_pmedian.base.source import NearSource, Pairs, Source


@dataclass(frozen=True)
class Nearest:
    """Each demand point's two nearest sites, among those that cost less than its ceiling.

    Of sites that tie, the one in the earlier slot comes first.
    """

    slot: Ints  # int32: position in `sites` of the nearest, or -1
    first: Floats  # its cost, or the ceiling
    second_slot: Ints  # int32, or -1
    second: Floats  # its cost, or the ceiling

    def holds_under(self, ceiling: Floats) -> bool:
        """Whether ceilings that have been lowered to these would give the same."""
        return bool(np.where(self.second_slot >= 0, self.second < ceiling, self.second == ceiling).all())


class Swaps(NamedTuple):
    """Single swaps in one plan: the candidate `entering[k]` for the slot `leaving[k]`."""

    near: Nearest
    entering: Ints
    leaving: Ints


@dataclass(frozen=True)
class HostTiles:
    """Some tiles of each block, in host memory. A tile that is absent is infinite."""

    candidates: int
    start: Ints  # int64[blocks + 1]: block b owns tiles start[b] to start[b + 1]
    candidate: Ints  # int32[tiles], ascending within a block
    low: Array  # [tiles]: the minimum of each tile
    cost: Array  # [tiles, LANES], float32 or float64


def fixed_point_scale(weight: Floats, radius: Floats) -> float:
    """Return the largest power of two at which no sum up to `sum(weight * radius)` overflows an int64."""
    total = float(np.einsum("i,i", weight, radius))
    return math.ldexp(1.0, min(61 - math.frexp(total)[1], 1000))


def losses(weight: Floats, near: Nearest, p: int) -> Floats:
    """Return what closing each site costs, were no other opened."""
    return np.bincount(near.slot + 1, weight * (near.second - near.first), p + 1)[1:].astype(np.float64)


def changes_from(saved: Ints, scale: float, weight: Floats, swaps: Swaps) -> Floats:
    """Finish `swap_changes` for a plan, given what each entering candidate saves once its leaving site has closed."""
    return losses(weight, swaps.near, int(np.max(swaps.leaving, initial=0)) + 1)[swaps.leaving] - saved / scale


def stacked_layout(starts: Sequence[Ints], order: Ints | None) -> tuple[Ints, list[Ints]]:
    """Return the `start` of `Device.stack`, and for each part the tile to which each of its blocks goes, or -1."""
    sizes = np.concatenate([*(np.diff(start) for start in starts), [0]])
    order = np.arange(len(sizes) - 1) if order is None else order
    start, place = np.r_[0, sizes[order].cumsum()], np.full(len(sizes), -1, np.int64)
    place[order] = start[:-1]
    return start, [*np.split(place, np.cumsum([len(start) - 1 for start in starts]))[:-1]]


def keeps_order(parts: Sequence[Tiles], order: Ints | None) -> bool:
    """Return whether `Device.stack` has nothing to do."""
    return len(parts) == 1 and (order is None or np.array_equal(order, np.arange(parts[0].shape[0] // LANES)))


class Costs(Protocol):
    """A demand x candidates matrix, wherever it lives."""

    @property
    def shape(self) -> tuple[int, int]:
        """Demand points (a multiple of `LANES`) and candidates."""

    @property
    def nbytes(self) -> int:
        """Memory that its tiles take."""

    def savings(self, weight: Floats, radius: Floats, scale: float, candidates: Ints | None = None) -> Ints:
        """Return `scale * sum_i weight[i] * max(0, radius[i] - cost[i, j])` as int64, for these candidates or all.

        Each tile's share is rounded up, so that a bound made from savings errs on the safe side.
        """

    def coverage(self, sites: Ints, radius: Floats) -> Ints:
        """Return, as int32, how many of the distinct `sites` cost each demand point less than its radius."""

    def nearest(self, sites: Ints, ceiling: Floats) -> Nearest:
        """Return each demand point's nearest and second-nearest of the distinct `sites`."""

    def best_swaps(self, weight: Floats, near: Nearest, p: int) -> tuple[Floats, Ints]:
        """Score all p x candidates swaps. Return each candidate's least change and the slot it then replaces.

        The change is `loss[slot] - extra[j, slot] - gain[j]` (Resende and Werneck), summed in fixed point at
        `fixed_point_scale(weight, near.second)`. Ties go to the earlier slot. Values for candidates that are
        already sites mean nothing.
        """

    def swap_changes(self, weight: Floats, plans: Sequence[Swaps]) -> list[Floats]:
        """Return, for each plan, the change in its objective that each of its swaps would make."""

    def evaluate(self, weight: Floats, ceiling: Floats, solutions: Ints) -> Floats:
        """Return `sum_i weight[i] * min(ceiling[i], cost to the nearest site)` for each row of `solutions`."""

    def tile_counts(self, radius: Floats) -> Ints:
        """Return, per candidate, at least the number of tiles that `restrict` would keep for it.

        It counts the blocks whose largest radius exceeds the tile's minimum.
        """

    def restrict(self, candidates: Ints, radius: Floats) -> Tiles:
        """Return a compact copy of these ascending candidates, renumbered from 0, on the same device.

        Costs at or above a demand point's radius become infinite, and tiles left without a finite cost are
        dropped. Here alone a radius may be infinite.
        """

    def routines(self) -> Routines:
        """Return the long loops of the device on which the compact copies lie."""


class Tiles(Costs, Protocol):
    """Costs that lie in one device's memory, laid out like `HostTiles`."""

    def to_host(self) -> HostTiles:
        """Return the tiles in host memory. On a GPU this is the one way for costs to leave it."""


class Device(Protocol):
    """Where tiles are made and kept."""

    @property
    def name(self) -> str:
        """`cpu` or `cuda`."""

    def routines(self) -> Routines:
        """Return its long loops."""

    def free_bytes(self) -> int | None:
        """Return the memory left for tiles on a device that has its own, and None for the host."""

    def compute(self, source: Source, first_block: int, blocks: int, limit: Floats | None = None) -> Tiles:
        """Return every tile of these blocks. Costs above `limit` (one per lane of these blocks) become infinite."""

    def compute_pairs(self, source: NearSource, pairs: Pairs, reach: Floats, limit: Floats | None = None) -> Tiles:
        """Like `compute`, for these tiles alone. Costs that are not below their block's reach may be too large.

        The result has the blocks of `pairs`, and its candidates keep their numbers.
        """

    def from_host(self, tiles: HostTiles) -> Tiles:
        """Return these tiles on this device."""

    def stack(self, parts: Sequence[Tiles], order: Ints | None = None) -> Tiles:
        """Return the blocks of all parts, which have the same candidates, one after the other.

        Or return those that `order` names, by their distinct numbers in that sequence; -1 is a block without tiles.
        """
