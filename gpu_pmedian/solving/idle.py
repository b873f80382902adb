"""Where a budget leaves the number of sites free, drops those that add nothing to the goal."""

from __future__ import annotations

import numpy as np

from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.base.limits import widened
from gpu_pmedian.goals.goal import Goal
from gpu_pmedian.methods.rules.rules import Rules
from gpu_pmedian.solving.request import Request
from gpu_pmedian.solving.rules.budget import Budget
from gpu_pmedian.solving.scoring import two_nearest_sites


def without_idle(goal: Goal, request: Request, sites: Ints, threads: int) -> Ints:
    """Drop new sites, the dearest first, while the rules allow that and the objective does not rise."""
    if not request.drops_idle:
        return sites
    data, rules, max_cost = goal.data, request.rules(goal), request.options.max_cost
    points = np.flatnonzero(data.weights > 0)
    access = 0.0 if data.access_cost is None else data.access_cost[points]
    while len(sites) > 1:
        near, rows = two_nearest_sites(data.source, sites, threads), data.rows[points]
        slot, second_slot, first = near.slot[rows], near.second_slot[rows], near.first[rows] + access
        most: Floats = goal.slack(first)
        if max_cost is not None:
            most = np.minimum(most, widened(max_cost, data.source.rounding))
        is_idle = np.bincount(slot + 1, near.second[rows] + access > np.maximum(most, first), len(sites) + 1)[1:] == 0
        left, staying = sites, np.zeros(len(sites) + 1, bool)  # Those who lose a site must keep their second-nearest.
        for at in spare_slots(request, sites):
            if is_idle[at] and not staying[at] and may_close(rules, left, sites[at]):
                left = left[left != sites[at]]
                staying[second_slot[slot == at]] = staying[slot[second_slot == at]] = True
        if left is sites:
            break
        sites = left
    return sites


def spare_slots(request: Request, sites: Ints) -> list[int]:
    """Return the positions of the new sites that are not pinned, the dearest first."""
    slots = np.flatnonzero(~np.isin(sites, np.union1d(request.today, request.kept)))
    return slots[np.argsort(-request.rule(Budget).price[sites[slots]], kind="stable")].tolist()


def may_close(rules: Rules, sites: Ints, site: int) -> bool:
    """Whether a plan is still one without this site."""
    return len(sites) > 1 and rules.allows(sites[sites != site])
