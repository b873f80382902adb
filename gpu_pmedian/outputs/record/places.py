"""What districts and areas add to a result."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gpu_pmedian.base.arrays import Array, Ints
from gpu_pmedian.base.model import Assignment, Outcome, Places, ProblemData
from gpu_pmedian.outputs.record.capacities import by_share
from gpu_pmedian.outputs.record.trips import TRIPS, covered, group_figures


def districts(outcome: Outcome, assignment: Assignment) -> dict[str, dict[str, Any]] | None:
    """For each district, the trips of its people to these sites, wherever those are, and how many stand in it."""
    outcome = by_share(outcome, assignment)
    data, best = outcome.data, outcome.best
    if data.districts is None:
        return None
    names, homes, part = data.districts.names, data.demand.district, covered(outcome, best)
    assert homes is not None and data.candidates.district is not None
    sites = np.bincount(data.candidates.district[best.sites], minlength=len(names)).tolist()
    members = np.split(np.argsort(homes, kind="stable"), np.bincount(homes, minlength=len(names)).cumsum()[:-1])
    figures = {}
    for name, rows, count in zip(names, members, sites, strict=True):
        theirs = replace(best, slot=best.slot[rows], cost=best.cost[rows])
        figures[name] = group_figures(theirs, data.weights[rows], None if part is None else part[rows])
        figures[name]["sites"] = count
    return figures


def district_columns(outcome: Outcome) -> dict[str, Array]:
    """A row per district: the plan's figures, and then today's."""
    assert outcome.data.districts is not None
    columns = {"district": np.array(outcome.data.districts.names, object)}
    for prefix, assignment in ("", outcome.best), ("existing_", outcome.existing):
        if assignment is None:
            continue
        rows = list((districts(outcome, assignment) or {}).values())
        columns[f"{prefix}sites"] = np.array([row["sites"] for row in rows])
        columns.setdefault("weight", np.array([row["weight"] for row in rows]))
        columns |= {f"{prefix}{key}_cost": np.array([row["trips"][key] for row in rows], float) for key in TRIPS}
        shares = (key for key in ("unreached_demand", "covered_share") if key in rows[0])
        columns |= {prefix + key: np.array([row[key] for row in rows], float) for key in shares}
    return columns


def district_names(data: ProblemData, places: Places, rows: Ints | slice) -> dict[str, Array]:
    """The column `district` of these places, where the problem has districts."""
    if data.districts is None or places.district is None:
        return {}
    return {"district": np.array(data.districts.names, object)[places.district[rows]]}


def area_rules(data: ProblemData) -> dict[str, str]:
    """A sentence that states each area, by its flag."""
    areas = data.areas
    wordings = {
        "--sites-in": (areas.sites_in, "New sites must lie inside {}."),
        "--sites-not-in": (areas.sites_not_in, "No new site may lie in {}."),
        "--barriers": (areas.barriers, "Nothing crosses the barriers of {}, and the roads that touch them are closed."),
    }
    return {flag: text.format(_short(area.name)) for flag, (area, text) in wordings.items() if area is not None}


def _short(name: str) -> str:
    """A file without its folders, or the name of a frame as it stands within a sentence."""
    return re.sub(r"^The (?=DataFrame$|GeoDataFrame$|geometry of )", "the ", Path(name).name or name)
