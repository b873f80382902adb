"""Costs that are computed when they are asked for, and only out to the radius asked."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from gpu_pmedian.backends.protocol import Device, Nearest, Swaps, Tiles
from gpu_pmedian.base.arrays import LANES, Bools, Floats, Ints, block_count, tile_bytes
from gpu_pmedian.base.source import Source, skips_far
from gpu_pmedian.costs.near import near_counts
from gpu_pmedian.storage.composed import Composed
from gpu_pmedian.storage.kept import Kept
from gpu_pmedian.storage.pieces import Maker, Piece, Visit
from gpu_pmedian.storage.plan import RESIDENT_BYTES, Plan

SLACK, TIGHT_SLACK = 1.45, 1.08
"""A block is kept out to `SLACK` times the radius that was asked for, because the methods soon ask a little further.
`TIGHT_SLACK` is used instead where the radii are long, or once memory has run out."""

LONG_SHARE = 0.08
"""Radii count as long if more than this share of all tiles lies within them, as it does with very few sites."""

PASSING_VISITS, PASSING_ROW_VISITS = 64, 4
"""Computing a block `PASSING_VISITS` times for a few candidates costs about as much as computing it once for all and
keeping it. For a source that cannot skip far pairs, that number is `PASSING_ROW_VISITS`."""

MANY_CANDIDATES = 200_000
"""With this many candidates, computing tiles just to count them takes seconds. `tile_counts` then gives an upper bound,
from the candidates that the source cannot rule out."""

COUNTED_BLOCKS = 32
"""The tiles within a request's radii are estimated from about this many of its blocks."""

SCATTERED_REQUESTS = 8
"""Annealing and the genetic algorithm ask about any pair, and very often. After this many requests of their kind,
all costs are kept if they fit."""


class OnDemand(Composed):
    """Implements `backends.protocol.Costs`. Every sum equals that of the whole matrix to the last bit.

    A block's *need* is the largest radius that a request gives it, and its *reach* is the cost up to which its tiles
    are kept. If the reach covers the need, the block answers from the kept tiles. Otherwise it is computed for just the
    candidates in question, and runs up a *debt* for that. At a debt of 1 it is computed for all candidates, and kept.
    """

    def __init__(self, source: Source, device: Device, limit: Floats | None, plan: Plan, threads: int) -> None:
        assert plan.kept is not None
        blocks, count = block_count(source.shape[0]), source.shape[1]
        super().__init__((blocks * LANES, count), source.dtype, device, plan.copy)
        self._source, self._limited, self._threads = source, limit is not None, threads
        self._tile_bytes = tile_bytes(source.dtype)
        self._maker = Maker(source, device, limit, plan.batch, threads)
        self._kept = Kept(device, blocks, self._tile_bytes, plan.kept)
        self._farthest = np.full(blocks, np.inf) if limit is None else np.nextafter(_per_block(limit), np.inf)
        self._debt, self._crowded = np.zeros(blocks), False
        self._whole: Tiles | None = None
        self._whole_fits = blocks * count * self._tile_bytes <= min(plan.kept - plan.batch, RESIDENT_BYTES)
        self._scattered = 0
        self.most_kept = RESIDENT_BYTES  # nothing is kept for a request whose near tiles would take more bytes

    @property
    def nbytes(self) -> int:
        return self._kept.nbytes

    @property
    def passes(self) -> float:
        """The number of tiles computed so far, as a multiple of the whole matrix."""
        return self._maker.tiles_made * LANES / (self.shape[0] * self.shape[1])

    def keep_all(self) -> None:
        """Keep every tile if they fit. Over many solves, that takes less time than finding the near ones."""
        if self._whole is None and self._whole_fits:
            self._keep_whole()

    def close(self) -> None:
        """Drop the kept tiles."""
        self._whole = None
        self._kept.clear()

    def savings(self, weight: Floats, radius: Floats, scale: float, candidates: Ints | None = None) -> Ints:
        wanted, back = (None, slice(None)) if candidates is None else np.unique(candidates, return_inverse=True)
        total = np.zeros(self.shape[1] if wanted is None else len(wanted), np.int64)

        def add(piece: Piece) -> None:
            own = None if wanted is None else piece.own(wanted)
            total[:] += piece.tiles.savings(piece.take(weight), piece.take(radius), scale, own)

        self._within(self._need(radius), wanted, add)
        return total[back]

    def tile_counts(self, radius: Floats) -> Ints:
        total, need = np.zeros(self.shape[1], np.int64), self._need(radius)

        def add(piece: Piece) -> None:
            total[:] += piece.tiles.tile_counts(piece.take(radius))

        source, missing = self._source, np.flatnonzero(need > self._kept.reach)
        if skips_far(source) and source.sharp and not self._limited:  # Such a source counts without any tile.
            total += near_counts(source, missing, _per_block(radius)[missing], self._threads) if len(missing) else 0
            need[missing] = 0
        elif skips_far(source) and self.shape[1] >= MANY_CANDIDATES and need.any():
            return near_counts(source, np.flatnonzero(need), need[need > 0], self._threads)
        self._within(need, None, add)
        return total

    def coverage(self, sites: Ints, radius: Floats) -> Ints:
        count = np.zeros(self.shape[0], np.int32)

        def find(piece: Piece) -> None:
            piece.put(count, piece.tiles.coverage(piece.own(sites), piece.take(radius)))

        self._within(self._need(radius), sites, find)
        return count

    def restrict(self, candidates: Ints, radius: Floats) -> Tiles:
        copies: list[Tiles] = []
        order, stacked = np.full(len(self._debt), -1), 0

        def copy(piece: Piece) -> None:
            nonlocal stacked
            copies.append(piece.tiles.restrict(piece.own(candidates), piece.take(radius)))
            order[piece.blocks[piece.used]] = stacked + np.flatnonzero(piece.used)
            stacked += len(piece.blocks)

        self._within(self._need(radius), candidates, copy)
        return self._device.stack(copies, order) if copies else self._no_tiles(len(candidates))

    def nearest(self, sites: Ints, ceiling: Floats) -> Nearest:
        return self._nearest(sites, ceiling, both=True) if self._whole is None else self._whole.nearest(sites, ceiling)

    def first_costs(self, solutions: Ints, ceiling: Floats) -> Floats:
        return np.array([self._nearest(np.unique(sites), ceiling, both=False).first for sites in solutions])

    def _nearest(self, sites: Ints, ceiling: Floats, *, both: bool) -> Nearest:
        """Find each lane's nearest site, and with `both` its second-nearest too.

        The kept tiles are searched first, because no site beyond a block's reach can beat one within it.
        """
        nobody = np.full(self.shape[0], -1, np.int32)
        near = Nearest(nobody, np.array(ceiling, np.float64), nobody.copy(), np.array(ceiling, np.float64))

        def find(piece: Piece) -> None:
            for name, values in vars(piece.tiles.nearest(piece.own(sites), piece.take(ceiling))).items():
                piece.put(getattr(near, name), values)

        def need_now() -> Floats:
            """A site that ties with one that was found may take its place, so it must be within reach too."""
            slot, cost = (near.second_slot, near.second) if both else (near.slot, near.first)
            return self._need(np.where(slot >= 0, np.nextafter(np.where(slot >= 0, cost, 0), np.inf), cost))

        if len(sites) == 0:
            return near
        self._look_up(self._kept.reach > 0, find)
        need = need_now()
        short = np.flatnonzero(need > self._kept.reach)
        if len(short) and skips_far(self._source):
            need[short] = np.minimum(need[short], self._source.nearest_reach(short, sites))
        self._maker.visit(np.flatnonzero(need > self._kept.reach), need, sites, find)
        need = np.minimum(need, need_now())
        self._keep(self._charge(need, sites, most=1 / PASSING_ROW_VISITS), need, lambda piece: None)
        return near

    def evaluate(self, weight: Floats, ceiling: Floats, solutions: Ints) -> Floats:
        whole = self._whole_for_scattered() if len(solutions) > 1 else self._whole
        return (super().evaluate if whole is None else whole.evaluate)(weight, ceiling, solutions)

    def swap_changes(self, weight: Floats, plans: Sequence[Swaps]) -> list[Floats]:
        whole = self._whole_for_scattered()
        return (super().swap_changes if whole is None else whole.swap_changes)(weight, plans)

    def best_swaps(self, weight: Floats, near: Nearest, p: int) -> tuple[Floats, Ints]:
        """Score the swaps. With long radii all costs are kept first, which is quicker than copying the near ones."""
        need = self._need(near.second)
        if self._whole is None and self._whole_fits and self._are_long(need > 0, need):
            self._keep_whole()
        return (super().best_swaps if self._whole is None else self._whole.best_swaps)(weight, near, p)

    def _whole_for_scattered(self) -> Tiles | None:
        self._scattered += 1
        if self._scattered > SCATTERED_REQUESTS:
            self.keep_all()
        return self._whole

    def _keep_whole(self) -> None:
        self._kept.clear()
        self._whole = self._maker.everything()
        self._kept.add(np.arange(len(self._debt)), self._whole, np.full(len(self._debt), np.inf))

    def _within(self, need: Floats, candidates: Ints | None, visit: Visit) -> None:
        """Call `visit` once for every block that has a need, with tiles that include all its costs below that need."""
        if candidates is not None and len(candidates) == 0:
            return
        missing = need > self._kept.reach
        self._look_up(~missing & (need > 0), visit)
        if missing.any():
            due = self._charge(need, candidates)
            self._maker.visit(np.flatnonzero(missing & ~due), need, candidates, visit)
            self._keep(due, need, visit)

    def _look_up(self, wanted: Bools, visit: Visit) -> None:
        for part in self._kept:
            used = part.alive & wanted[part.blocks]
            if used.any():
                visit(Piece(part.tiles, part.blocks, used))

    def _charge(self, need: Floats, candidates: Ints | None, most: float = 1.0) -> Bools:
        """Add to the debt of the blocks whose reach is below their need, and mark those that are now worth keeping."""
        missing = need > self._kept.reach
        share = 1.0 if candidates is None else len(candidates) / self.shape[1]
        # Blocks that lie apart share less of their work.
        visit = math.sqrt(len(need) / max(1, missing.sum())) / PASSING_VISITS
        debt = min(most, (visit if skips_far(self._source) else 1 / PASSING_ROW_VISITS) + 2 * share)
        # A need for everything, such as greedy's first, is seldom followed by another.
        self._debt[missing] += np.where(np.isinf(need[missing]), debt / 4, debt)
        due = missing & (self._debt >= 1)
        self._debt[due] = 0
        return due & (not (due.any() and self._are_too_many(need)))

    def _keep(self, due: Bools, need: Floats, visit: Visit) -> None:
        """Compute and visit these blocks for all candidates, and keep as many as fit."""
        if due.any() and not self._crowded:
            slack = TIGHT_SLACK if self._are_long(due, need) else SLACK
            due = self._keep_those_that_fit(due, self._reach(need, slack), visit)
        if due.any():
            self._crowded, reach = True, self._reach(need, TIGHT_SLACK)
            self._kept.trim(reach)
            due = self._keep_those_that_fit(due, reach, visit)
        self._maker.visit(np.flatnonzero(due), need, None, visit)

    def _keep_those_that_fit(self, due: Bools, reach: Floats, visit: Visit) -> Bools:
        """Compute, keep and visit the `due` blocks until memory is full. Mark those that are left."""
        kept, left = self._kept, due.copy()
        for piece in self._maker.near(np.flatnonzero(due), reach, kept.part_bytes, kept.fits):
            kept.add(piece.blocks, piece.tiles, reach[piece.blocks])
            visit(piece)
            left[piece.blocks] = False
        return left

    def _reach(self, need: Floats, slack: float) -> Floats:
        # A transform may be flat at its top, where a little slack would take in every candidate.
        return np.minimum(np.where(need < self._source.cost_bound / slack, slack, 1) * need, self._farthest)

    def _are_long(self, wanted: Bools, need: Floats) -> bool:
        """Whether the radii of the wanted blocks are long, judging by a sample of them."""
        return self._near_share(wanted, need) > LONG_SHARE

    def _are_too_many(self, need: Floats) -> bool:
        """Whether the tiles within these needs take so much memory that computing them again is quicker."""
        dense = int(np.count_nonzero(need)) * self.shape[1] * self._tile_bytes
        return dense > self.most_kept and dense * self._near_share(need > 0, need) > self.most_kept

    def _near_share(self, wanted: Bools, need: Floats) -> float:
        """Estimate the share of the wanted blocks' tiles that lie within their needs. It is 0 if that is unknown."""
        blocks = np.flatnonzero(wanted)
        if len(blocks) == 0 or not skips_far(self._source):
            return 0.0
        sample = blocks[:: -(-len(blocks) // COUNTED_BLOCKS)]
        return float(near_counts(self._source, sample, need[sample], 1).mean()) / len(sample)

    def _need(self, radius: Floats) -> Floats:
        """Return the reach that each block must have for these radii. Costs beyond its limit are never needed."""
        need = _per_block(radius)
        if self._source.integral:  # No cost lies between two whole numbers, so a slightly larger radius needs no more.
            need = np.ceil(need)
        return np.minimum(np.where(need > self._source.cost_bound, np.inf, need), self._farthest)


def _per_block(vector: Floats) -> Floats:
    return np.asarray(vector, np.float64).reshape(-1, LANES).max(axis=1)
