"""The report's closing sections: the figures unrounded, and how they were made."""

from __future__ import annotations

import math
from html import escape

from gpu_pmedian.base.model import ALL_NODES, ProblemData
from gpu_pmedian.base.version import __version__
from gpu_pmedian.outputs.pages.page import bullets, table
from gpu_pmedian.outputs.record.plans import by_number
from gpu_pmedian.outputs.report.names import command_without_folders, without_folders
from gpu_pmedian.outputs.text import cost_text, count_text, gap_text, number
from gpu_pmedian.outputs.words import defence, wording
from gpu_pmedian.outputs.words.defence import Record, Table
from gpu_pmedian.outputs.words.rounding import rough

_DIGITS = 10  # enough to tell an objective from a bound that is one part in a million below it
_TRIPS = {"mean": "Mean trip", "median": "Median trip", "p95": "95th percentile", "longest": "Longest trip"}


def full_figures(result: Record) -> str:
    """What the rest of the report has rounded."""
    others = defence.full_alternatives(result)
    return "\n".join(
        [
            '<p class="note">result.json and the tables beside it have every digit.</p>',
            table(*_totals(result), name="totals"),
            table(*_sites(result), name="full-sites", words=2),
            table(*others, name="full-alternatives", words=3) if others[1] else "",
        ]
    )


def provenance(data: ProblemData, result: Record, command: str | None) -> str:
    """The command, what was read, and what ran."""
    how = "<p>Saved from Python.</p>"
    if command:
        how = f'<pre id="command">{escape(command_without_folders(command, data.files))}</pre>'
    read = [*(without_folders(line, data.files) for line in result["reading"]), _candidates(data, result)]
    facts = f"{wording.access(result)} {wording.run(result)} gpu-pmedian {__version__}."
    return f'{how}<div class="note">{bullets(filter(None, read), name="reading")}<p>{escape(facts)}</p></div>'


def _totals(result: Record) -> Table:
    plans = {**({"Today": result["existing"]} if result["existing"] else {}), "Plan": result}
    blank, unit = [""] * (len(plans) - 1), result["unit"]
    what = defence.goal_words(result).objective + ", and the opening costs" * ("opening" in result)
    rows = [[f"Objective: {what}", *(_in_full(own["objective"]) for own in plans.values())]]
    if result["lower_bound"] is not None:
        among, bound = defence.among(result), rough(result["lower_bound"], math.floor, _DIGITS)
        rows.append([f"Proven lower bound {among}", *blank, bound])
        rows.append([f"Proven gap {among}, at most", *blank, gap_text(result["gap"])])
    rows.append(["Total weight", *(number(defence.total_demand(result)) for _ in plans)])
    if "coverage" in result:
        rows.append(["Weight covered", *(number(own["coverage"]["weight"]) for own in plans.values())])
    rows += [[name, *(cost_text(own["trips"][key], unit) for own in plans.values())] for key, name in _TRIPS.items()]
    return ["", *plans], rows


def _in_full(objective: float | None) -> str:
    return "none" if objective is None else rough(objective, digits=_DIGITS)


def _sites(result: Record) -> Table:
    sites, unit = result["sites"], result["unit"]
    extras = {"covered": "Covered", "load": "Load", "opening_cost": "Opening cost", "loss": "Loss"}
    extras = {key: name for key, name in extras.items() if key in sites[0]}
    axes, places = wording.coordinates(result)
    rows = [
        [
            site["id"],
            number(site["demand"]),
            cost_text(site["mean_cost"], unit),
            cost_text(site["longest_cost"], unit),
            *("indispensable" if site[key] is None and key == "loss" else number(site[key]) for key in extras),
            *places[row],
        ]
        for row, site in enumerate(sites)
    ]
    return ["No.", "Id", "Weight", "Mean trip", "Longest trip", *extras.values(), *axes], by_number(result, rows)


def _candidates(data: ProblemData, result: Record) -> str:
    """Name the level by its road class."""
    if not data.levels or result["method"] == "evaluate":
        return ""
    densest = max(data.levels)
    level = data.levels[densest]
    any_class = densest == ALL_NODES or level.road_class == "all"
    roads = "roads of any class" if any_class else f"roads of class “{level.road_class}” and above"
    return f"New sites were chosen among {count_text(level.count, 'place')} on {roads}."
