"""Swap descent. Each round scores all p x candidates swaps at once and makes many of them together."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpu_pmedian.backends.protocol import Costs, Nearest, fixed_point_scale, losses
from gpu_pmedian.base.arrays import Bools, Floats, Ints
from gpu_pmedian.methods.rules.rules import Rules
from gpu_pmedian.methods.state import Search

ADDED_PER_SITE = 20
"""When several sites open at once, only the best candidates are considered: this many for each present site."""
WORK_PER_POINT = 300
"""A round of swaps takes about this much work for each demand point."""
NOISE = 1e-13
"""A move must lower the objective by more than this share, because rounding alone can explain less."""


@dataclass(frozen=True)
class Layout:
    """Sites with the demand that they serve. A *slot* is a position in `sites`."""

    sites: Ints
    near: Nearest
    objective: float
    rules: Rules  # in the same numbering as `sites`

    @classmethod
    def of(cls, costs: Costs, sites: Ints, search: Search, rules: Rules | None = None) -> Layout:
        return cls._of(sites, costs.nearest(sites, search.ceiling), search, rules or search.task.rules)

    @classmethod
    def of_best(cls, search: Search) -> Layout:
        return cls._of(search.best, search.near, search, search.task.rules)

    @classmethod
    def offered(cls, sites: Ints, search: Search) -> Layout:
        """Return the layout of these sites over all costs, and offer it."""
        layout = cls.of(search.task.costs, np.sort(sites), search)
        search.offer(layout.sites, layout.objective)
        search.remember(layout.sites, layout.near)
        return layout

    @classmethod
    def _of(cls, sites: Ints, near: Nearest, search: Search, rules: Rules) -> Layout:
        return cls(sites, near, float((search.task.weight * near.first).sum()) + rules.cost(sites), rules)

    def losses(self, weight: Floats) -> Floats:
        """Return what closing each site would add to the objective."""
        return losses(weight, self.near, len(self.sites)) - self.rules.prices(self.sites)

    def per_site(self, values: Floats) -> Floats:
        """Sum a vector over the demand that each site serves."""
        return np.bincount(self.near.slot + 1, values, len(self.sites) + 1)[1:].astype(np.float64)

    def borders(self) -> tuple[Ints, Ints]:
        """Return the pairs of neighbouring slots, whose sites are the nearest and second-nearest to some point."""
        one, other = self.near.slot, self.near.second_slot
        keep = other >= 0
        keep[1:] &= (one[1:] != one[:-1]) | (other[1:] != other[:-1])
        return one[keep], other[keep]


def descend(costs: Costs, sites: Ints, search: Search, rules: Rules | None = None) -> Layout:
    """Move until no move among the candidates of `costs` helps, or time is up."""
    layout = Layout.of(costs, sites, search, rules)
    while not search.expired and (better := improved(costs, layout, *score_swaps(costs, layout, search), search)):
        layout = better
    return layout


def score_swaps(costs: Costs, layout: Layout, search: Search) -> tuple[Floats, Ints]:
    """Return each candidate's swap that shortens the trips most: its change in the objective, and the slot it takes."""
    rules, sites = layout.rules, layout.sites
    if len(sites) == 0:
        return np.full(costs.shape[1], np.inf), np.zeros(costs.shape[1], np.int64)
    change, leaving = costs.best_swaps(search.task.weight, layout.near, len(sites))
    search.spend(WORK_PER_POINT * len(search.task.weight) + len(change))
    if rules.opening is not None:
        change += rules.opening - rules.opening[sites[leaving]]
    if rules.is_constrained:
        change[~rules.allows_swaps(sites, sites[leaving], np.arange(len(change)))] = np.inf
    return change, leaving


def improved(costs: Costs, layout: Layout, change: Floats, leaving: Ints, search: Search) -> Layout | None:
    """Make a round of swaps and, where any number of sites will do, of openings or closings."""
    better = swap_round(costs, layout, change, leaving, search)
    if layout.rules.count is not None:
        return better
    for sites in _resized(costs, better or layout, search.task.weight):
        trial = Layout.of(costs, sites, search, layout.rules)
        if trial.objective < (1 - NOISE) * (better or layout).objective:
            return trial
    return better


def _resized(costs: Costs, layout: Layout, weight: Floats) -> Iterator[Ints]:
    """Yield plans that close or open sites. Many changes that lie far apart come first, then the best one alone."""
    sites, rules, borders, loss = layout.sites, layout.rules, layout.borders(), layout.losses(weight)
    loss[~rules.allows_closing(sites)] = np.inf
    if (loss < 0).any():
        yield sites[~(local_minima(loss, borders) & (loss < 0))]
        yield np.delete(sites, loss.argmin())
    for added in additions(costs, layout, weight, rules.allows_opening(sites)):
        yield np.r_[sites, added]


def additions(costs: Costs, layout: Layout, weight: Floats, allowed: Bools) -> Iterator[Ints]:
    """Yield candidates that are worth opening: first many that lie far apart, the best leading, then the best alone."""
    scale = fixed_point_scale(weight, layout.near.first)
    change = -layout.rules.worth(costs.savings(weight, layout.near.first, scale) / scale)
    helpful = np.flatnonzero(allowed & (change < -NOISE * layout.objective))
    helpful = helpful[np.argsort(change[helpful], kind="stable")]
    if len(helpful) > 1 and len(layout.sites):
        yield _far_apart(costs, layout, helpful[: ADDED_PER_SITE * len(layout.sites)], change, layout.borders())[0]
    if len(helpful):
        yield helpful[:1]


def swap_round(costs: Costs, layout: Layout, change: Floats, leaving: Ints, search: Search) -> Layout | None:
    """Make the largest batch of swaps that does better than the best single swap, or else that swap.

    Return None if no swap helps.
    """
    change[layout.sites] = np.inf
    helpful = np.flatnonzero(change < -NOISE * layout.objective)
    if len(helpful) == 0:
        return None
    helpful = helpful[np.argsort(change[helpful], kind="stable")]
    for entering, slots in _batches(costs, layout, helpful, change, leaving, search.task.weight):
        sites = layout.sites.copy()
        sites[slots] = entering
        trial = Layout.of(costs, sites, search, layout.rules)
        needed = 0.0 if len(slots) == 1 else change[helpful[0]]
        if trial.objective < layout.objective + needed:
            return trial
    return None


def _batches(
    costs: Costs, layout: Layout, helpful: Ints, change: Floats, leaving: Ints, weight: Floats
) -> Iterator[tuple[Ints, Ints]]:
    """Yield batches of swaps as (entering candidates, their slots), the largest first.

    The first has the best swap of every site. The second has only swaps that are not neighbours, and the last has the
    best swap alone.
    """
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
    """Pair the least useful sites with the places where a site is most needed.

    Return the entering candidates, their slots, and a mask of the slots that these moves disturb.

    For all candidates that are far from any site worth replacing, the best swap closes the same site, the least useful
    one. Without this pairing, only one site could make a long move in each round.
    """
    p, loss = len(layout.sites), layout.losses(weight)
    busy = np.zeros(p, bool)
    far = helpful[leaving[helpful] == loss.argmin()][: 4 * p]
    if len(far) < 2 or p < 16:
        return far[:0], far[:0], busy
    far, homes = _far_apart(costs, layout, far, change, borders)
    spare = np.flatnonzero(local_minima(loss, borders))
    spare = spare[np.argsort(loss[spare], kind="stable")][: len(far)]
    pairs = int((loss[spare] + (change[far[: len(spare)]] - loss.min()) < 0).sum())
    busy[spare[:pairs]] = busy[homes[:pairs]] = True
    return far[:pairs], spare[:pairs], busy


def _far_apart(
    costs: Costs, layout: Layout, ranked: Ints, change: Floats, borders: tuple[Ints, Ints]
) -> tuple[Ints, Ints]:
    """Choose the best of the `ranked` candidates such that no two take demand from neighbouring sites.

    Return them, and the slots of the sites from which they take it.
    """
    winner = costs.nearest(ranked, layout.near.first).slot
    won = (winner >= 0) & (layout.near.slot >= 0)
    home = np.full(len(ranked), -1)
    home[winner[won]] = layout.near.slot[won]
    homes, first = np.unique(home[home >= 0], return_index=True)
    ranked = ranked[home >= 0][first]
    need = np.full(len(layout.sites), np.inf)
    need[homes] = change[ranked]
    apart = np.flatnonzero(local_minima(need, borders)[homes])
    apart = apart[np.argsort(need[homes[apart]], kind="stable")]
    return ranked[apart], homes[apart]


def local_minima(score: Floats, borders: tuple[Ints, Ints]) -> Bools:
    """Mark the slots that score lower than all their neighbours; no two of them are neighbours."""
    one, other = borders
    first_wins = (score[one] < score[other]) | ((score[one] == score[other]) & (one < other))
    marked = np.ones(len(score), bool)
    marked[np.where(first_wins, other, one)] = False
    return marked
