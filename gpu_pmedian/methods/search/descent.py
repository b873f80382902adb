"""Swap descent. Each round scores all p x candidates swaps at once and makes many of them together."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpu_pmedian.backends.protocol import Costs, Nearest, losses
from gpu_pmedian.base.arrays import Bools, Floats, Ints
from gpu_pmedian.methods.state import Search

NOISE = 1e-13
"""A relative change that rounding alone can explain."""


@dataclass(frozen=True)
class Layout:
    """Sites with the demand that they serve."""

    sites: Ints
    near: Nearest
    objective: float

    @classmethod
    def of(cls, costs: Costs, sites: Ints, search: Search) -> Layout:
        near = costs.nearest(sites, search.ceiling)
        return cls(sites, near, float((search.task.weight * near.first).sum()))

    def losses(self, weight: Floats) -> Floats:
        """What closing each site would cost."""
        return losses(weight, self.near, len(self.sites))

    def per_site(self, values: Floats) -> Floats:
        """Sum a vector over the demand that each site serves."""
        return np.bincount(self.near.slot + 1, values, len(self.sites) + 1)[1:].astype(np.float64)

    def borders(self) -> tuple[Ints, Ints]:
        """Pairs of slots whose sites are nearest and second-nearest to someone."""
        one, other = self.near.slot, self.near.second_slot
        keep = other >= 0
        keep[1:] &= (one[1:] != one[:-1]) | (other[1:] != other[:-1])
        return one[keep], other[keep]


def descend(costs: Costs, sites: Ints, search: Search, rounds: int = 1 << 30) -> Layout:
    """Swap until no swap among the candidates of `costs` helps, the rounds are used or time is up."""
    weight, layout = search.task.weight, Layout.of(costs, sites, search)
    for _ in range(rounds):
        if search.seconds_left == 0:
            break
        better = swap_round(costs, layout, *costs.best_swaps(weight, layout.near, len(sites)), search)
        if better is None:
            break
        layout = better
    return layout


def swap_round(costs: Costs, layout: Layout, change: Floats, leaving: Ints, search: Search) -> Layout | None:
    """Make the boldest batch of swaps that does at least as well as the best single one would."""
    change[layout.sites] = np.inf
    helpful = np.flatnonzero(change < -NOISE * layout.objective)
    if len(helpful) == 0:
        return None
    helpful = helpful[np.argsort(change[helpful], kind="stable")]
    for entering, slots in _batches(costs, layout, helpful, change, leaving, search.task.weight):
        sites = layout.sites.copy()
        sites[slots] = entering
        trial = Layout.of(costs, sites, search)
        needed = 0.0 if len(slots) == 1 else change[helpful[0]]
        if trial.objective < layout.objective + needed:
            return trial
    return None


def _batches(
    costs: Costs, layout: Layout, helpful: Ints, change: Floats, leaving: Ints, weight: Floats
) -> Iterator[tuple[Ints, Ints]]:
    """Yield (entering candidates, their slots): each site's best swap, then those far apart, then the best."""
    slots, first = np.unique(leaving[helpful], return_index=True)
    entering = helpful[first]
    borders = layout.borders()
    far_entering, far_slots, busy = _relocations(costs, layout, helpful, change, leaving, weight, borders)
    free = ~busy[slots] & ~np.isin(entering, far_entering)
    if free.sum() + len(far_slots) > 1:
        yield np.r_[entering[free], far_entering], np.r_[slots[free], far_slots]
    score = np.full(len(layout.sites), np.inf)
    score[slots] = change[entering]
    apart = local_minima(score, borders)[slots]
    if apart.sum() > 1:
        yield entering[apart], slots[apart]
    yield helpful[:1], leaving[helpful[:1]]


def _relocations(
    costs: Costs,
    layout: Layout,
    helpful: Ints,
    change: Floats,
    leaving: Ints,
    weight: Floats,
    borders: tuple[Ints, Ints],
) -> tuple[Ints, Ints, Bools]:
    """Move the least useful sites to where a site is most needed. Also return the slots that this disturbs.

    Every candidate that is far from the site it would replace names the same one, the least useful. Without
    this pairing, only one site a round could make a long move.
    """
    p, loss = len(layout.sites), layout.losses(weight)
    busy = np.zeros(p, bool)
    far = helpful[leaving[helpful] == loss.argmin()][: 4 * p]
    if len(far) < 2 or p < 16:
        return far[:0], far[:0], busy
    winner = costs.nearest(far, layout.near.first).slot
    won = (winner >= 0) & (layout.near.slot >= 0)
    home = np.full(len(far), -1)
    home[winner[won]] = layout.near.slot[won]
    homes, first = np.unique(home[home >= 0], return_index=True)
    far = far[home >= 0][first]
    need = np.full(p, np.inf)
    need[homes] = change[far] - loss.min()  # minus the gain
    apart = np.flatnonzero(local_minima(need, borders)[homes])
    apart = apart[np.argsort(need[homes[apart]], kind="stable")]
    spare = np.flatnonzero(local_minima(loss, borders))
    spare = spare[np.argsort(loss[spare], kind="stable")][: len(apart)]
    pairs = int((loss[spare] + need[homes[apart[: len(spare)]]] < 0).sum())
    busy[spare[:pairs]] = busy[homes[apart[:pairs]]] = True
    return far[apart[:pairs]], spare[:pairs], busy


def local_minima(score: Floats, borders: tuple[Ints, Ints]) -> Bools:
    """Mark the slots that score lower than all their neighbours; no two of them are neighbours."""
    one, other = borders
    first_wins = (score[one] < score[other]) | ((score[one] == score[other]) & (one < other))
    marked = np.ones(len(score), bool)
    marked[np.where(first_wins, other, one)] = False
    return marked
