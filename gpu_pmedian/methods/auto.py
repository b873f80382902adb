"""Auto: search, bound, fix, and close what is left."""

from __future__ import annotations

import numpy as np

from gpu_pmedian.arrays import LANES, Floats
from gpu_pmedian.methods.bound import Bounding
from gpu_pmedian.methods.closing.close import close
from gpu_pmedian.methods.closing.remainder import Remainder
from gpu_pmedian.methods.cover import serve_everybody
from gpu_pmedian.methods.descent import Layout
from gpu_pmedian.methods.exhaust import exhaust, is_tiny
from gpu_pmedian.methods.local import first_solution, polish, search_radius
from gpu_pmedian.methods.search import Search

SHORT_LISTS = 150
"""With at most this many tiles a block, the host's method is faster than the volume algorithm."""
BEYOND_DUAL = 1.3
"""The host's lists reach at least this many times the radius of the bound."""
HOST_BYTES_PER_TILE = LANES * 48
"""The lists with their working copies, if every lane of a tile is an entry."""


def auto(search: Search) -> None:
    """Offer solutions and prove bounds until they meet."""
    task = search.task
    search.prove(0.0)
    (exhaust if is_tiny(task) else first_solution)(search)
    serve_everybody(search)
    if search.done:
        return
    search.enter("bound")
    bounding = Bounding(search)
    reach = np.zeros(len(task.weight))
    blocks = len(task.weight) // LANES
    while not search.done:
        stalled = bounding.advance()
        if search.done:
            break
        many_sites = bounding.rounds >= 2 and 16 * task.p >= blocks
        if not (stalled or many_sites):
            continue
        names = np.union1d(bounding.best.survivors(search.cutoff), search.best)
        radius = _radius(search, bounding, reach)
        tiles = int(task.costs.tile_counts(radius)[names].sum())
        if not stalled and tiles > SHORT_LISTS * blocks:
            continue
        if tiles * HOST_BYTES_PER_TILE > task.host_bytes:
            polish(search, search.best)
            bounding.rouse()
            continue
        search.enter("branching")
        remainder = Remainder(search, bounding, names, radius)
        close(remainder)
        if remainder.undercharged is not None:
            trips = Layout.of(task.costs, remainder.undercharged, search).near.first
            reach = np.where(trips > radius, 2 * trips, np.maximum(reach, radius))


def _radius(search: Search, bounding: Bounding, reach: Floats) -> Floats:
    """Return how far the host's lists go. A trip beyond is charged as if it ended there."""
    task, priced = search.task, bounding.best
    likely = np.maximum(search_radius(search, Layout.of(task.costs, search.best, search)), BEYOND_DUAL * priced.radius)
    # A longer trip than this would alone lift the bound above the best solution.
    possible = priced.radius + task.per_weight(2 * (search.objective - priced.bound))
    return np.minimum(np.minimum(np.maximum(likely, reach), possible), task.ceiling)
