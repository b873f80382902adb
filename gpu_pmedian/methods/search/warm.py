"""Turns the sites of a neighbouring problem into a start for this one."""

from __future__ import annotations

import numpy as np

from gpu_pmedian.base.arrays import Ints
from gpu_pmedian.methods.rules.rounding import conforming
from gpu_pmedian.methods.search.descent import Layout, additions, local_minima
from gpu_pmedian.methods.search.greedy import extend
from gpu_pmedian.methods.state import Search

ADDED_SINGLY = 8
"""Up to this many sites are added one by one, which chooses best. Of more, many open with each pass over the costs."""


def resize(search: Search, sites: Ints) -> Ints:
    """Return a plan of p sites: these, with the least useful dropped or the most useful added, within the rules."""
    task = search.task
    while len(sites) > task.p:
        layout = Layout.of(task.costs, sites, search)
        loss = layout.losses(task.weight)
        spare = np.flatnonzero(local_minima(loss, layout.borders()))
        spare = spare[np.argsort(loss[spare], kind="stable")]
        sites = np.delete(sites, spare[: min(len(sites) - task.p, 1 + len(spare) // 2)])
    while len(sites) and task.p - len(sites) > ADDED_SINGLY and not search.expired:
        layout = Layout.of(task.costs, sites, search)
        added = next(additions(task.costs, layout, task.weight, ~task.rules.mask(sites)), sites[:0])
        if len(added) == 0:
            break
        sites = np.r_[sites, added[: min(task.p - len(sites), 1 + len(added) // 2)]]
    return conforming(task.rules, extend(search, sites), search.seconds_left)
