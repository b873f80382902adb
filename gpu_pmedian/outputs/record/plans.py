"""What several plans add to the result record: the curve, the build order and the scenarios."""

from __future__ import annotations

import csv
import io
import math
from typing import Any

import numpy as np

from gpu_pmedian.base.arrays import Array, Ints
from gpu_pmedian.base.model import Outcome
from gpu_pmedian.outputs.record.trips import plain


def keys(outcome: Outcome) -> dict[str, Any]:
    """The keys of the record, which are None where they were not asked for."""
    return {
        "curve": curve(outcome),
        "curve_option": outcome.curve and outcome.curve.flag,
        "build_order": build_order(outcome),
        "scenarios": scenarios(outcome),
    }


def curve(outcome: Outcome) -> list[dict[str, Any]] | None:
    """Each value and its plan."""
    if outcome.curve is None:
        return None
    return [
        plain(
            {
                "value": int(point.value) if outcome.curve.flag != "--budget" else point.value,
                "p": None if point.sites is None else len(point.sites),
                "objective": point.objective,
                "lower_bound": point.lower_bound,
                "status": point.status,
                "sites": _ids(outcome, point.sites),
            }
        )
        for point in outcome.curve.points
    ]


def curve_columns(outcome: Outcome) -> dict[str, Array]:
    """The table `curve.csv`. A plan's ids are in one cell, as `--sites` takes them."""
    points = [{**point, "sites": _in_one_cell(point["sites"])} for point in curve(outcome) or ()]
    return {key: np.array([point[key] for point in points], object) for key in points[0]}


def build_order(outcome: Outcome) -> list[dict[str, Any]] | None:
    """Each new site in turn, and the objective once it is built."""
    if (order := outcome.build_order) is None:
        return None
    steps = zip(_ids(outcome, order.sites), order.objectives.tolist(), strict=True)
    return [plain({"id": own, "objective": objective}) for own, objective in steps]


def site_columns(outcome: Outcome) -> dict[str, Array]:
    """The step at which each site is built, which is 0 for an existing one."""
    if (order := outcome.build_order) is None:
        return {}
    steps = np.zeros(len(outcome.best.sites), np.int64)
    steps[np.searchsorted(outcome.best.sites, order.sites)] = 1 + np.arange(len(order.sites))
    return {"build_step": steps}


def site_numbers(result: dict[str, Any]) -> list[int]:
    """Each site's number on the maps and in the tables: its step in the build order, and the others after those."""
    steps = [site.get("build_step") or math.inf for site in result["sites"]]
    return (1 + np.argsort(np.argsort(steps, kind="stable"))).tolist()


def by_number(result: dict[str, Any], rows: list[list[str]]) -> list[list[str]]:
    """Put each site's number before its row, and sort the rows by it."""
    return [[str(number), *row] for number, row in sorted(zip(site_numbers(result), rows, strict=True))]


def scenarios(outcome: Outcome) -> dict[str, dict[str, Any]] | None:
    """The plan under each scenario's weights, beside the best for them."""
    return {
        name: plain(
            {
                "objective": own.objective,
                "best": own.best,
                "lower_bound": own.lower_bound,
                "sites": _ids(outcome, own.sites),
                "regret": _regret(own.objective, own.best),
                "weight": own.weight,
            }
        )
        for name, own in outcome.scenarios.items()
    } or None


def _regret(objective: float | None, best: float | None) -> float | None:
    if objective is None or not best or math.isinf(objective):
        return None
    return objective / best - 1


def _ids(outcome: Outcome, sites: Ints | None) -> list[str]:
    return [] if sites is None else outcome.data.candidates.ids[sites].tolist()


def _in_one_cell(ids: list[str]) -> str:
    csv.writer(line := io.StringIO()).writerow(ids)
    return line.getvalue().removesuffix("\r\n")
