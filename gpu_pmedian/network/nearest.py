"""How far every node is from its two nearest sites, by one search of the hierarchy from all sites at once."""

from __future__ import annotations

import numpy as np

from gpu_pmedian.base.arrays import Array, Floats, Ints
from gpu_pmedian.base.jit import helper, kernel
from gpu_pmedian.network.hierarchy import Hierarchy

_LABEL = np.dtype([("first", np.float64), ("second", np.float64), ("site", np.int64)], align=True)


def two_nearest(hierarchy: Hierarchy, sites: Ints, origins: Ints) -> tuple[Floats, Floats]:
    """Return the cost from each origin to its nearest site, and to the next. Sites are nodes, which may repeat.

    Sums are float64, and run from the site to the origin.
    """
    label = np.empty(hierarchy.nodes, _LABEL)
    down, up = (hierarchy.down_start, hierarchy.down_tail), (hierarchy.up_start, hierarchy.up_head)
    _search(*down, hierarchy.down_cost, *up, hierarchy.up_cost, sites, label)
    return label["first"][origins], label["second"][origins]


@helper
def _offer(label: Array, v: int, first: float, second: float, site: int) -> None:
    """Merge a way to `site`, and one to some other site, into v's label."""
    own = label[v]
    if site == own.site:
        own.first, own.second = min(own.first, first), min(own.second, second)
    elif first < own.first:
        own.first, own.second, own.site = first, min(own.first, second), site
    else:
        own.second = min(own.second, first)


@kernel
def _search(
    down_start: Ints, down_tail: Ints, down_cost: Array, up_start: Ints, up_head: Ints, up_cost: Array,
    sites: Ints, label: Array,
) -> None:  # fmt: skip
    """Follow the paths backwards: up against the downward arcs, then down against the upward ones."""
    for v in range(len(label)):
        label[v].first, label[v].second, label[v].site = np.inf, np.inf, -1
    for site in range(len(sites)):
        _offer(label, sites[site], 0.0, np.inf, site)
    for v in range(len(label) - 1, -1, -1):
        here = label[v]
        if here.site >= 0:
            for k in range(down_start[v], down_start[v + 1]):
                _offer(label, down_tail[k], here.first + down_cost[k], here.second + down_cost[k], here.site)
    for v in range(len(label)):
        for k in range(up_start[v], up_start[v + 1]):
            above = label[up_head[k]]
            _offer(label, v, above.first + up_cost[k], above.second + up_cost[k], above.site)
