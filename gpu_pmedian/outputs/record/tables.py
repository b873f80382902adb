"""An outcome as columns and as the result record. Every output takes its figures from here."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from gpu_pmedian.base.arrays import Array, Bools, Floats, Ints
from gpu_pmedian.base.errors import describe
from gpu_pmedian.base.model import Assignment, Outcome, ProblemData
from gpu_pmedian.goals.catalogue import goal_behind
from gpu_pmedian.outputs.record import capacities, plans, rules
from gpu_pmedian.outputs.record.capacities import by_share
from gpu_pmedian.outputs.record.places import district_names, districts
from gpu_pmedian.outputs.record.trips import covered, group_figures, plain, trips

FORMAT_VERSION = 1


def site_columns(outcome: Outcome) -> dict[str, Array]:
    """A row per site. A site that serves no weight has no mean or longest trip."""
    loads, outcome = capacities.site_columns(outcome), by_share(outcome)
    data, best = outcome.data, outcome.best
    counted = (data.weights > 0) & (best.slot >= 0)
    slot, weight, cost = best.slot[counted], data.weights[counted], best.cost[counted]
    demand = np.bincount(slot, weight, len(best.sites))
    names = [] if data.name_sites is None else data.name_sites(best.sites)
    longest = np.full(len(best.sites), np.nan)
    np.fmax.at(longest, slot, cost)
    part = covered(outcome, best)
    return {
        "id": data.candidates.ids[best.sites],
        "demand": demand,
        **_xy(None if data.candidates.xy is None else data.candidates.xy[best.sites]),
        "mean_cost": np.bincount(slot, weight * cost, len(demand)) / np.where(demand > 0, demand, np.nan),
        "longest_cost": longest,
        "existing": is_existing(outcome),
        **({"name": np.array(names, object)} if any(names) else {}),
        **({} if part is None else {"covered": np.bincount(slot, weight * part[counted], len(demand))}),
        **({} if outcome.opening is None else {"opening_cost": outcome.opening[best.sites]}),
        **loads,
        **({} if outcome.loss is None else {"loss": np.where(np.isinf(outcome.loss), np.nan, outcome.loss)}),
        **district_names(data, data.candidates, best.sites),
        **rules.site_columns(outcome),
        **plans.site_columns(outcome),
    }


def leeway_columns(outcome: Outcome) -> dict[str, Array]:
    """A row for each new site and each other candidate to which it could move, the cheapest first."""
    leeway, candidates = outcome.leeway, outcome.data.candidates
    assert leeway is not None
    return {
        "id": candidates.ids[leeway.candidate],
        "site": candidates.ids[outcome.best.sites[leeway.slot]],
        "price": leeway.price,
        **_xy(None if candidates.xy is None else candidates.xy[leeway.candidate]),
    }


def allocation_columns(outcome: Outcome) -> dict[str, Array]:
    """A row per demand point, or per share of one, in input order. One without a site has no cost either."""
    shares, today, outcome = capacities.allocation_columns(outcome), _todays_trips(outcome), by_share(outcome)
    data, best = outcome.data, outcome.best
    served, part = best.slot >= 0, covered(outcome, best)
    return {
        "id": data.demand.ids,
        "site": np.where(served, data.candidates.ids[best.sites].astype(object)[best.slot], np.array(None)),
        "weight": data.weights,
        "cost": np.where(served, best.cost, np.nan),
        **_xy(data.demand.xy),
        **({} if data.access_metres is None else {"access_m": data.access_metres}),
        **({} if part is None else {"covered": part}),
        **shares,
        **district_names(data, data.demand, slice(None)),
        **today,
    }


def _todays_trips(outcome: Outcome) -> dict[str, Array]:
    """The allocation's `existing_cost`. A point that is split today has the mean trip of those who reach a site."""
    today, rows = outcome.existing, slice(None) if outcome.best.shares is None else outcome.best.shares.point
    if today is None:
        return {}
    cost = np.where(today.slot >= 0, today.cost, np.nan)
    if today.shares is not None and len(today.shares.point) > len(cost):
        served = today.shares.slot >= 0
        point, share = today.shares.point[served], today.shares.share[served]
        total = np.bincount(point, share, len(cost))
        cost = np.bincount(point, share * today.shares.cost[served], len(cost)) / np.where(total > 0, total, np.nan)
    return {"existing_cost": cost[rows]}


def is_existing(outcome: Outcome) -> Bools:
    """Which of the sites were there before."""
    return np.isin(outcome.best.sites, [] if outcome.existing is None else outcome.existing.sites)


def closed(outcome: Outcome) -> Ints:
    """The existing sites that the plan does without."""
    return np.setdiff1d(outcome.best.sites if outcome.existing is None else outcome.existing.sites, outcome.best.sites)


def mean_cost(outcome: Outcome) -> float:
    """The mean trip of those who reach a site; NaN if nobody does."""
    outcome = by_share(outcome)
    weights, best = outcome.data.weights, outcome.best
    counted = (weights > 0) & (best.slot >= 0)
    total = float(weights[counted].sum() if (weights[~counted] > 0).any() else weights.sum())
    return float((weights[counted] * best.cost[counted]).sum()) / total if total else math.nan


def warnings(outcome: Outcome) -> list[str]:
    """The outcome's warnings, and why it ended early."""
    early = ["The run was interrupted; these are the best sites found until then."] if outcome.interrupted else []
    return [*outcome.warnings, *early, *([] if outcome.error is None else [describe(outcome.error)])]


def counts(data: ProblemData) -> dict[str, int]:
    """The size of the problem."""
    return plain({"demand_points": len(data.weights), "candidates": len(data.candidates.ids), **data.counts})


def record(outcome: Outcome) -> dict[str, Any]:
    """The content of `result.json`, in plain Python types and with no NaN or infinity."""
    data, people = outcome.data, by_share(outcome)
    columns = site_columns(outcome)
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    sites = [dict(zip(columns, row, strict=True)) for row in rows]
    for site in sites:
        if math.isnan(site.get("x", 0)):
            del site["x"], site["y"]
    if outcome.leeway is not None:
        for site, count in zip(sites, np.bincount(outcome.leeway.slot, minlength=len(sites)), strict=True):
            site["leeway"] = None if site["existing"] else count
    return plain(
        {
            "format_version": FORMAT_VERSION,
            "status": outcome.status,
            "stopped": outcome.stopped,
            "goal": outcome.question.goal,
            "objective": outcome.best.objective,
            "mean_cost": mean_cost(outcome),
            "unit": data.unit,
            "lower_bound": outcome.lower_bound,
            "gap": outcome.gap,
            "p": len(sites),
            **_asked(outcome),
            "method": outcome.method,
            "backend": outcome.backend,
            "seed": outcome.seed,
            "max_cost": outcome.max_cost,
            "crs": None if data.crs is None else data.crs.to_string(),
            "sites": sites,
            "trips": trips(people.best, people.data.weights),
            "unreached_demand": people.data.weights[people.best.slot < 0].sum(),
            "access_m": _access(outcome),
            "existing": _existing(outcome),
            "caveats": _caveats(outcome),
            "reading": list(data.reading),
            "counts": counts(data),
            "seconds": outcome.seconds,
            "warnings": warnings(outcome),
        }
    )


def coverage(outcome: Outcome, assignment: Assignment, bound: float | None = None) -> dict[str, Any] | None:
    """Under coverage, whom these sites cover; and with a bound, the most that any could."""
    outcome = by_share(outcome, assignment)
    within, part, weights = goal_behind(outcome).within, covered(outcome, outcome.best), outcome.data.weights
    if within is None or part is None:
        return None
    weight, total = float((weights * part).sum()), float(weights.sum())
    return {
        "within": within[0] if within[0] == within[1] else list(within),
        "weight": weight,
        "share": weight / total,
        "most_share": None if bound is None else min(1.0, (weight + (assignment.objective - bound)) / total),
    }


def groups(outcome: Outcome) -> dict[str, dict[str, Any]] | None:
    """Each group's size and trips."""
    outcome = by_share(outcome)
    best, part = outcome.best, covered(outcome, outcome.best)
    return {name: group_figures(best, people, part) for name, people in outcome.groups.items()} or None


def alternatives(outcome: Outcome) -> list[dict[str, Any]] | None:
    """The next-best plans, and how each differs from the plan."""
    if outcome.alternatives is None:
        return None
    ids, plan = outcome.data.candidates.ids, outcome.best.sites
    return [
        {
            "objective": other.objective,
            "sites": ids[other.sites].tolist(),
            "proven": bool(other.proven),
            "opens": ids[np.setdiff1d(other.sites, plan)].tolist(),
            "closes": ids[np.setdiff1d(plan, other.sites)].tolist(),
        }
        for other in outcome.alternatives
    ]


def _asked(outcome: Outcome) -> dict[str, Any]:
    """The keys that only some questions have."""
    paid = None if outcome.opening is None else outcome.opening[outcome.best.sites]
    keys = {
        "p_lower_bound": outcome.p_lower_bound,
        "coverage": coverage(outcome, outcome.best, outcome.lower_bound),
        "required_share": outcome.share,
        **goal_behind(outcome).recorded(),
        "opening": None if paid is None else {"cost": paid.sum(), "any_count": outcome.any_count},
        "capacity": capacities.record(outcome),
        "close": outcome.close,
        "closed": None if outcome.close is None else outcome.data.candidates.ids[closed(outcome)].tolist(),
        **rules.keys(outcome),
        "groups": groups(outcome),
        "districts": districts(outcome, outcome.best),
        "alternatives": alternatives(outcome),
        **plans.keys(outcome),
        "grid": _grid(outcome),
        "beyond_grid": beyond_grid(outcome),
    }
    return {key: value for key, value in keys.items() if value is not None}


def beyond_grid(outcome: Outcome) -> dict[str, Any] | None:
    """The better plan that a search among all nodes found."""
    plan = None if outcome.coarse_grid is None else outcome.coarse_grid.better
    return None if plan is None else {"objective": plan.objective, "p": len(plan.ids), "sites": list(plan.ids)}


def _grid(outcome: Outcome) -> dict[str, Any] | None:
    grid, coarse = outcome.data.grid, outcome.coarse_grid
    if grid is None or outcome.method == "evaluate":
        return None
    return {"metres": grid.metres, "coarse": coarse is not None, "looked_beyond": bool(coarse and coarse.looked_beyond)}


def _access(outcome: Outcome) -> dict[str, Any] | None:
    data = outcome.data
    if data.access_metres is None:
        return None
    metres, weight = data.access_metres[data.weights > 0], data.weights[data.weights > 0]
    return {
        "mean": np.average(metres, weights=weight),
        "longest": metres.max(),
        "counted": data.access_cost is not None,
    }


def _caveats(outcome: Outcome) -> dict[str, float]:
    """The weight of whom the trips are not the whole truth."""
    data, promised = outcome.data, goal_behind(outcome).promised_trip(outcome.best.objective)
    limit = min((own for own in (outcome.max_cost, promised) if own is not None), default=None)
    far = None if limit is None or data.uncounted_access is None else data.uncounted_access > limit
    marks = {"moved_demand": data.moved, "access_beyond_limit_demand": far}
    return {name: 0.0 if marked is None else data.weights[marked].sum() for name, marked in marks.items()}


def _existing(outcome: Outcome) -> dict[str, Any] | None:
    if outcome.existing is None:
        return None
    outcome = by_share(outcome, outcome.existing)
    today, weights = outcome.best, outcome.data.weights
    return {
        "objective": today.objective,
        "trips": trips(today, weights),
        "unreached_demand": weights[today.slot < 0].sum(),
        **({} if goal_behind(outcome).within is None else {"coverage": coverage(outcome, today)}),
        **({"groups": groups(outcome)} if outcome.groups else {}),
        **({} if outcome.data.districts is None else {"districts": districts(outcome, today)}),
    }


def _xy(xy: Floats | None) -> dict[str, Array]:
    return {} if xy is None else {"x": xy[:, 0], "y": xy[:, 1]}
