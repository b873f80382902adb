"""Local search over all candidates, done mostly on cores: a quick first solution, and a final polish."""

from __future__ import annotations

import numpy as np

from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.methods.search.core import Core, fitting, round_robin
from gpu_pmedian.methods.search.descent import NOISE, Layout, improved, score_swaps
from gpu_pmedian.methods.state import Search

CORE_TILES = 120_000
"""A core of this size, 16 MB in float32, can stay in the processor's cache."""


def first_solution(search: Search) -> None:
    """Offer a good solution quickly, from a random sample of the candidates."""
    task = search.task
    if search.sites is None:
        search.offer(spread(search))
    layout = Layout.of(task.costs, search.best, search)
    for _ in range(3):
        if search.done:
            break
        before, layout = layout.objective, _refine(search, layout)
        search.offer(layout.sites, layout.objective)
        if layout.objective > 0.98 * before:
            break


def _refine(search: Search, layout: Layout) -> Layout:
    """Descend among a random sample of the candidates."""
    task, radius = search.task, search_radius(search, layout)
    sample = search.rng.permutation(task.costs.shape[1])
    core = Core.of(task.costs, fitting(search, layout.sites, sample, radius, CORE_TILES, 4 * search.size), radius)
    return Layout.of(task.costs, core.descend(layout.sites, search)[0], search)


def spread(search: Search) -> Ints:
    """Return p candidates next to demand points that are drawn evenly along the tile order; marked ones first.

    The best density of sites in the plane grows as that of demand to the power 2/3.
    """
    task = search.task
    count = task.costs.shape[1]
    shuffled = search.rng.permutation(count)
    sample = np.sort(shuffled[: 8 * task.p + 500])
    closest = np.r_[sample, -1][task.costs.nearest(sample, search.ceiling).slot]
    mass = np.cumsum(task.weight ** (2 / 3))
    drawn = np.searchsorted(mass, (np.arange(task.p) + search.rng.random(task.p)) / task.p * mass[-1])
    drawn = np.minimum(drawn, len(mass) - 1)
    marked = shuffled[:0] if task.marked is None else shuffled[task.marked[shuffled]]
    wishes = np.r_[marked, closest[drawn], search.rng.permutation(closest), shuffled]
    wishes = wishes[wishes >= 0]
    return wishes[np.sort(np.unique(wishes, return_index=True)[1])[: task.p]].astype(np.int64)


def polish(search: Search, sites: Ints) -> None:
    """Descend until no swap with any candidate helps. Between passes over all of them, the best are searched."""
    task = search.task
    layout = Layout.of(task.costs, sites, search)
    search.offer(sites, layout.objective)
    while not search.done:
        change, leaving = score_swaps(task.costs, layout, search)
        better = improved(task.costs, layout, change, leaving, search)
        if better is None:
            return
        radius = search_radius(search, better)
        chosen = fitting(search, better.sites, round_robin(change, leaving), radius, CORE_TILES, 8 * search.size)
        layout = Layout.of(task.costs, Core.of(task.costs, chosen, radius).descend(better.sites, search)[0], search)
        if layout.objective > better.objective * (1 + NOISE):
            layout = better
        search.offer(layout.sites, layout.objective)


def search_radius(search: Search, layout: Layout) -> Floats:
    """Return how far a core must reach for the sites to move freely: some way past the second-nearest."""
    second = layout.near.second
    return np.minimum(search.ceiling, second + 0.3 * (second + layout.objective / search.task.weight.sum()))
