"""Prices the move of each site to each candidate, the others staying and everybody going to their nearest.

A move has two parts. Whoever is nearer to the candidate than to their site *gains*, whichever site moves. The charge
of the moving site's own people *rises*, at most to that of their second-nearest site. So no cost beyond the
second-nearest site matters, and one pass over the near costs prices every move.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from gpu_pmedian.backends.cpu.device import CpuDevice
from gpu_pmedian.base.arrays import LANES, Array, Floats, Ints, block_count
from gpu_pmedian.base.jit import helper, kernel
from gpu_pmedian.base.limits import SUMMED, widened
from gpu_pmedian.base.threads import share
from gpu_pmedian.defending.tariff import Tariff, Terms, linear_charge
from gpu_pmedian.goals.goal import Goal
from gpu_pmedian.solving.prepared import Lanes
from gpu_pmedian.solving.scoring import two_nearest_sites
from gpu_pmedian.storage.pieces import Maker, Piece

BATCH_BYTES = 16 << 20
"""The costs that a thread holds at a time."""

_ACCESS, _WEIGHT, _CHARGE, _SPARE = range(4)
"""What the kernel knows of a lane. `_SPARE` is the rise to the charge of its second-nearest site."""


@dataclass(frozen=True)
class _Catchment:
    """What the candidates near one site's people would do for them."""

    loss: float  # their rise with any other candidate
    candidates: Ints
    rise: Floats
    gain: Floats


class Moves:
    """The costs are computed afresh on the CPU, for all candidates, whatever the search held or left out."""

    def __init__(self, goal: Goal, sites: Ints, max_cost: float | None, threads: int) -> None:
        self._goal, self._sites, self._threads = goal, sites, threads
        self._lanes = Lanes.of(goal.data, by_access=goal.curve(max_cost) is not None)
        self._near = two_nearest_sites(self._lanes.source, sites, threads)
        self._slot = np.where(goal.data.weights > 0, self._near.slot[self._lanes.of_point], -1)
        self._first, self._second = self._trips(self._near.first), self._trips(self._near.second)
        self._tariff = Tariff.of(goal, self._first, max_cost)
        self._limit = math.inf if max_cost is None else widened(max_cost, goal.data.source.rounding)
        self._catchments = self._survey()
        self._gain = np.zeros(self._lanes.source.shape[1])
        for own in self._catchments.values():
            self._gain[own.candidates] += own.gain

    def losses(self) -> Floats:
        """Return what the objective would rise by without each site; infinity where that leaves no plan."""
        objective, losses = self._goal.objective(self._sites, self._first), np.full(len(self._sites), np.inf)
        for slot in range(len(self._sites)):
            own = self._slot == slot
            if self._second[own].max(initial=0) <= self._limit:
                trips = np.where(own, self._second, self._first)
                losses[slot] = self._goal.objective(np.delete(self._sites, slot), trips) - objective
        return losses

    def prices(self, slot: int) -> Floats:
        """Return what the objective would rise by with this site at each candidate; infinity where it cannot go.

        Under `longest` no price is below 0, and one beyond the leeway may be infinite.
        """
        own, opening = self._catchments[slot], self._goal.opening
        change = own.loss - self._gain
        change[own.candidates] = own.rise - self._gain[own.candidates]
        prices = self._tariff.price(change, float(self._lanes.weight.sum()))
        if opening is not None:
            prices += np.where(np.isnan(opening), np.inf, opening - opening[self._sites[slot]])
        prices[self._sites] = np.inf
        return prices

    def _trips(self, cost: Floats) -> Floats:
        """From the lanes to the demand points. The trips of those without a weight mean nothing."""
        access = self._goal.data.access_cost
        return cost[self._lanes.of_point] + (0.0 if access is None else access)

    def _survey(self) -> dict[int, _Catchment]:
        """Slot -1 has those who reach no site."""
        near, lanes, tariff = self._near, self._lanes, self._tariff
        first, second = near.first + lanes.access, near.second + lanes.access
        charge, fallback = tariff.charges(first), tariff.charges(second)
        matters = np.flatnonzero((lanes.weight > 0) & ((fallback != 0) | tariff.terms.exponential))
        weight = np.ones(len(matters)) if tariff.worst else lanes.weight[matters]
        facts = np.array([lanes.access[matters], weight, charge[matters], fallback[matters] - charge[matters]])
        furthest = np.where(np.isinf(fallback), tariff.terms.limit, tariff.flat_from)
        reach = np.nextafter(widened(np.minimum(second, furthest), SUMMED) - lanes.access, np.inf)[matters]
        slots, found = near.slot[matters], {}

        def work(_: None, position: int, end: int) -> None:
            own = np.flatnonzero(slots == position - 1)
            found[position - 1] = self._catchment(matters[own], facts[:, own], reach[own])

        share(self._threads, len(self._sites) + 1, work, lambda: None, 1)
        return dict(sorted(found.items()))

    def _catchment(self, lanes: Ints, facts: Floats, reach: Floats) -> _Catchment:
        if len(lanes) == 0:
            return _Catchment(0.0, lanes, np.empty(0), np.empty(0))
        source, tariff = self._lanes.source.select(rows=lanes), self._tariff
        blocks, padding = block_count(len(lanes)), (0, -len(lanes) % LANES)
        facts = np.pad(facts, ((0, 0), padding)).reshape(-1, blocks, LANES).transpose(1, 0, 2)
        with np.errstate(over="ignore"):
            rises = facts[:, _WEIGHT] * facts[:, _SPARE]
            loss = rises.max(axis=1) if tariff.worst else rises.sum(axis=1)
        rise, gain = np.zeros((2, source.shape[1] + 1))  # the last stands for every candidate that is far

        def add(piece: Piece) -> None:
            tiles, own = piece.tiles.to_host(), np.ascontiguousarray(facts[piece.blocks])
            each = np.empty((2, len(tiles.cost)))
            _charge_tiles(tiles.start, tiles.cost, own, tariff.terms, tariff.worst, each)
            _add_tiles(tiles.start, tiles.candidate, each, loss[piece.blocks], tariff.worst, rise, gain)

        reach = np.pad(np.maximum(reach, 0), padding).reshape(-1, LANES).max(axis=1)
        Maker(source, CpuDevice(), None, BATCH_BYTES, 1).visit(np.arange(blocks), reach, None, add)
        near = np.flatnonzero((rise != rise[-1]) | (gain > 0))
        return _Catchment(float(rise[-1]), near, rise[near], gain[near])


@helper
def _sum(lanes: Floats) -> float:
    """Four sums side by side, since each addition waits for the one before."""
    a = b = c = d = 0.0
    for lane in range(0, LANES, 4):
        a, b, c, d = a + lanes[lane], b + lanes[lane + 1], c + lanes[lane + 2], d + lanes[lane + 3]
    return (a + b) + (c + d)


@kernel
def _charge_tiles(start: Ints, cost: Array, facts: Floats, terms: Terms, worst: bool, each: Floats) -> None:
    """Write each tile's rise and gain."""
    charge, rise, gain = np.empty(LANES), np.empty(LANES), np.empty(LANES)
    for block in range(len(facts)):
        own = facts[block]
        for tile in range(start[block], start[block + 1]):
            for lane in range(len(charge)):
                charge[lane] = linear_charge(cost[tile, lane] + own[_ACCESS, lane], terms)
            if terms.exponential:
                for lane in range(len(charge)):
                    charge[lane] = math.expm1(charge[lane])
            for lane in range(len(charge)):
                change = charge[lane] - own[_CHARGE, lane]
                rise[lane] = own[_WEIGHT, lane] * min(max(change, 0.0), own[_SPARE, lane])
                gain[lane] = own[_WEIGHT, lane] * max(-change, 0.0)
            each[0, tile], each[1, tile] = rise.max() if worst else _sum(rise), _sum(gain)


@kernel
def _add_tiles(
    start: Ints, candidate: Ints, each: Floats, loss: Floats, worst: bool, rise: Floats, gain: Floats
) -> None:
    """A candidate without a tile gets the block's loss. Subtracting from that instead would fail where it is huge."""
    for block in range(len(loss)):
        first, end, lost = start[block], start[block + 1], loss[block]
        for tile in range(first, end):
            before, own = rise[candidate[tile]], each[0, tile]
            each[0, tile] = max(before, own) if worst else before + own
            gain[candidate[tile]] += each[1, tile]
        for j in range(len(rise)):
            rise[j] = max(rise[j], lost) if worst else rise[j] + lost
        for tile in range(first, end):
            rise[candidate[tile]] = each[0, tile]
