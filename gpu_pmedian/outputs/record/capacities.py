"""The figures that capacities add to a result: how full the sites are, and who cannot use the nearest."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from gpu_pmedian.base.arrays import Array
from gpu_pmedian.base.model import Assignment, Outcome

Record = dict[str, Any]

FULL = 0.99
"""A site counts as full from this share of its capacity, since whole demand points seldom fill it exactly."""


def by_share(outcome: Outcome, assignment: Assignment | None = None) -> Outcome:
    """Return an outcome in which each share is a demand point, and whose `best` is this assignment if one is given."""
    data, best = outcome.data, assignment or outcome.best
    shares = best.shares
    if shares is None:
        return outcome if assignment is None else replace(outcome, best=best)
    point = shares.point
    data = replace(
        data,
        demand=data.demand.take(point),
        weights=data.weights[point] * shares.share,
        rows=data.rows[point],
        access_metres=None if data.access_metres is None else data.access_metres[point],
    )
    groups = {name: people[point] * shares.share for name, people in outcome.groups.items()}
    best = Assignment(best.sites, shares.slot, shares.cost, best.objective)
    return replace(outcome, data=data, groups=groups, best=best)


def site_columns(outcome: Outcome) -> dict[str, Array]:
    """Rounding that carries a sum of shares past the capacity is taken off; the loads have been checked."""
    capacities, shares, sites = outcome.capacities, outcome.best.shares, outcome.best.sites
    if capacities is None or shares is None:
        return {}
    load = np.bincount(shares.slot + 1, capacities.load[shares.point] * shares.share, len(sites) + 1)[1:]
    capacity = capacities.capacity[sites]
    return {"load": np.where(load > capacity * (1 - 1e-12), capacity, load), "capacity": capacity}


def allocation_columns(outcome: Outcome) -> dict[str, Array]:
    capacities, shares = outcome.capacities, outcome.best.shares
    return {"share": shares.share} if capacities and shares and capacities.split else {}


def record(outcome: Outcome) -> Record | None:
    """The result's key `capacity`."""
    capacities, shares, sites = outcome.capacities, outcome.best.shares, site_columns(outcome)
    if capacities is None or shares is None:
        return None
    weight, served = outcome.data.weights[shares.point] * shares.share, shares.slot >= 0
    further = served & (shares.cost > shares.nearest) & (weight > 0)
    extra, displaced = shares.cost[further] - shares.nearest[further], float(weight[further].sum())
    return {
        "split": capacities.split,
        "load": sites["load"].sum(),
        "total": sites["capacity"].sum(),
        "full_sites": int((sites["load"] >= FULL * sites["capacity"]).sum()),
        "displaced_demand": displaced,
        "mean_extra_cost": (weight[further] * extra).sum() / displaced if displaced else 0.0,
        "longest_extra_cost": extra.max(initial=0.0),
        "no_room_demand": weight[~served & np.isfinite(shares.nearest)].sum(),
        **({} if outcome.existing is None else {"existing_within_capacity": outcome.existing.shares is not None}),
    }
