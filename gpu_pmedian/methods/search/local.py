"""Local search over all candidates, done mostly on cores: a quick first solution, and a final polish."""

from __future__ import annotations

import numpy as np

from gpu_pmedian.base.arrays import LANES, Floats, Ints
from gpu_pmedian.methods.rules.rounding import conforming
from gpu_pmedian.methods.search.core import Core, fitting, round_robin
from gpu_pmedian.methods.search.descent import NOISE, Layout, improved, score_swaps
from gpu_pmedian.methods.search.evicting import descended
from gpu_pmedian.methods.state import Search

CORE_TILES = 120_000
"""A core of this size, 16 MB in float32, can stay in the processor's cache."""

TILES_PER_SITE, TILES_PER_BLOCK = 1200, 128
"""On a large problem a sample grows beyond `CORE_TILES`, until it has `TILES_PER_SITE` tiles for each site or
`TILES_PER_BLOCK` for each block of demand."""

DENSITY = 2 / 3
"""The best density of sites in the plane grows as that of demand to this power."""

AWAY = 0.2
"""This share of a sample is drawn from all candidates alike, so that each has a chance. The rest is drawn from the
candidates that are nearest to some demand point."""


def first_solution(search: Search) -> None:
    """Offer a good solution quickly, from random samples of the candidates."""
    task, count = search.task, search.task.costs.shape[1]
    closest = task.costs.nearest(np.arange(count), search.ceiling).slot
    if search.sites is None:
        Layout.offered(spread(search, closest), search)
    layout = Layout.of_best(search)
    pull = np.bincount(closest + 1, task.weight, count + 1)[1:] ** DENSITY
    chance = AWAY / count + (1 - AWAY) * pull / (pull.sum() or 1.0)
    for _ in range(3):
        if search.done:
            break
        before, layout = layout.objective, _refine(search, layout, chance)
        if layout.objective > 0.98 * before:
            break


def _refine(search: Search, layout: Layout, chance: Floats) -> Layout:
    """Descend among a random sample of the candidates, and offer the result."""
    radius, sample = search_radius(search, layout), np.argsort(search.rng.exponential(1 / chance))
    tiles = max(CORE_TILES, min(TILES_PER_SITE * search.size, TILES_PER_BLOCK * len(radius) // LANES))
    members = fitting(search.task, layout.sites, sample, radius, tiles, 4 * search.size)
    found = descended(Core.of(search.task.costs, members, radius), layout.sites, search)
    return Layout.offered(members[found.sites], search)


def spread(search: Search, closest: Ints) -> Ints:
    """Return a plan of about p sites that are spread over the demand.

    Demand points are drawn evenly along their order, in which neighbours follow each other. `closest` gives the nearest
    candidate of each.
    """
    task = search.task
    shuffled = search.rng.permutation(task.costs.shape[1])
    mass = np.cumsum(task.weight**DENSITY)
    drawn = np.searchsorted(mass, (np.arange(task.p) + search.rng.random(task.p)) / task.p * mass[-1])
    drawn = np.minimum(drawn, len(mass) - 1)
    wishes = np.r_[closest[drawn], search.rng.permutation(closest), shuffled]
    wishes = wishes[wishes >= 0]
    sites = wishes[np.sort(np.unique(wishes, return_index=True)[1])[: task.p]].astype(np.int64)
    return conforming(task.rules, sites, search.seconds_left)


def polish(search: Search, sites: Ints) -> None:
    """Descend until no swap with any candidate helps.

    Each pass over all candidates picks a core of the most promising ones, on which the descent goes on.
    """
    task = search.task
    layout = Layout.of(task.costs, sites, search)
    search.offer(sites, layout.objective)
    while not search.done:
        change, leaving = score_swaps(task.costs, layout, search)
        better = improved(task.costs, layout, change, leaving, search)
        if better is None:
            return
        radius = search_radius(search, better)
        chosen = fitting(task, better.sites, round_robin(change, leaving), radius, CORE_TILES, 8 * search.size)
        layout = Layout.of(task.costs, Core.of(task.costs, chosen, radius).descend(better.sites, search), search)
        if layout.objective > better.objective * (1 + NOISE):
            layout = better
        search.offer(layout.sites, layout.objective)


def search_radius(search: Search, layout: Layout) -> Floats:
    """Return how far a core must reach for the sites to move freely, which is some way past the second-nearest."""
    second = layout.near.second
    return np.minimum(search.ceiling, second + 0.3 * (second + layout.objective / search.task.weight.sum()))
