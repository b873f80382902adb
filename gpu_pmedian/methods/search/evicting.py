"""Moves that a spacing hides from single swaps: a candidate pushes out all the sites that are too near to it.

Two sites on either side of a town can keep each other, and every third, out of it. No swap then helps.
"""

from __future__ import annotations

import numpy as np

from gpu_pmedian.backends.protocol import fixed_point_scale
from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.methods.search.core import Core
from gpu_pmedian.methods.search.descent import NOISE, WORK_PER_POINT, Layout, descend
from gpu_pmedian.methods.state import Search

TRIES = 8
"""A round tries this many sets of sites to push out, those first in whose place a candidate would save most."""


def descended(core: Core, sites: Ints, search: Search) -> Layout:
    """Like `Core.descended`, but under a spacing go on while pushing sites out helps."""
    layout = core.descended(sites, search)
    while layout.rules.apart is not None and not search.expired and (better := _evicted(core, layout, search)):
        layout = better
    return layout


def _evicted(core: Core, layout: Layout, search: Search) -> Layout | None:
    """Return a better layout, or None if none of the most promising evictions gives one."""
    rules, sites, tried = layout.rules, layout.sites, set[bytes]()
    assert rules.apart is not None
    gain, crowding = _worth(core, layout, search), rules.apart.crowding(sites)
    least_loss = float(layout.losses(search.task.weight).min(initial=np.inf)) if rules.count is not None else 0.0
    promising = np.flatnonzero((crowding > 0) & ~rules.apart.barred & (gain > least_loss))
    for entering in promising[np.argsort(-gain[promising], kind="stable")].tolist():
        pushed = rules.apart.among(np.r_[sites, entering]).crowding(np.array([len(sites)]))[:-1] > 0
        if pushed.tobytes() in tried:
            continue
        tried.add(pushed.tobytes())
        refilled = _refilled(core, np.r_[sites[~pushed], entering], layout, search)
        if rules.allows(refilled):
            trial = descend(core.costs, refilled, search, rules)
            if trial.objective < (1 - NOISE) * layout.objective:
                return trial
        if len(tried) >= TRIES or search.expired:
            break
    return None


def _refilled(core: Core, sites: Ints, before: Layout, search: Search) -> Ints:
    """Add the best candidates that the rules allow, until there are as many sites as before or none is allowed."""
    rules = before.rules
    while len(sites) < len(before.sites) and (allowed := rules.allows_opening(sites)).any():
        worth = _worth(core, Layout.of(core.costs, sites, search, rules), search)
        sites = np.r_[sites, np.where(allowed, worth, -np.inf).argmax()]
    return sites


def _worth(core: Core, layout: Layout, search: Search) -> Floats:
    weight, radius = search.task.weight, np.minimum(layout.near.first, core.radius)
    scale = fixed_point_scale(weight, radius)
    search.spend(WORK_PER_POINT * len(weight))
    return layout.rules.worth(core.costs.savings(weight, radius, scale) / scale)
