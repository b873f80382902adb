"""The trips of everybody, of a group or of a district, as figures."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from gpu_pmedian.base.arrays import Floats
from gpu_pmedian.base.model import Assignment, Outcome
from gpu_pmedian.goals.catalogue import goal_behind

TRIPS = ("mean", "median", "p95", "longest")


def covered(outcome: Outcome, assignment: Assignment) -> Floats | None:
    """Under coverage, the part of each demand point that is covered."""
    return goal_behind(outcome).covered(assignment.cost)


def trips(assignment: Assignment, weights: Floats) -> dict[str, float | None]:
    """Weighted figures for the trips of those who reach a site. A percentile is a trip that somebody makes."""
    counted = (weights > 0) & (assignment.slot >= 0)
    if not counted.any():
        return dict.fromkeys(TRIPS)
    cost, weight = assignment.cost[counted], weights[counted]
    median, p95 = np.quantile(cost, [0.5, 0.95], weights=weight, method="inverted_cdf").tolist()
    mean = float((cost * weight).sum() / weight.sum())
    return {"mean": mean, "median": median, "p95": p95, "longest": float(cost.max())}


def group_figures(assignment: Assignment, people: Floats, part: Floats | None) -> dict[str, Any]:
    """The size and the trips of a group that has these `people` at each point, of whom this `part` is covered."""
    total = people.sum()
    figures = {
        "weight": total,
        "trips": trips(assignment, people),
        "unreached_demand": people[assignment.slot < 0].sum(),
    }
    if part is not None:
        figures["covered_share"] = (people * part).sum() / total if total else None
    return plain(figures)


def plain(value: Any) -> Any:
    """Return a value in plain Python types, with None for NaN and infinity."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
