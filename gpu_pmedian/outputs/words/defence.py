"""What a committee asks, as table cells: what each site is worth, what else would do, and how each group fares."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

from gpu_pmedian.base.model import OPTIMAL_GAP
from gpu_pmedian.goals.catalogue import goal_class
from gpu_pmedian.goals.goal import Words
from gpu_pmedian.outputs.text import count_text, number
from gpu_pmedian.outputs.words.rounding import limit_text, longest_text, percent_text, rough, trip_text

Record = dict[str, Any]
Table = tuple[list[str], list[list[str]]]

NAMED = 6
"""A cell names at most this many sites."""

_NOTICED = {"m": 1.0, "s": 1.0, "%": 0.01}  # the least rise that is worth a figure


def goal_words(result: Record) -> Words:
    """What the result's goal calls its figures."""
    return goal_class(result["goal"]).words


def among(result: Record, *, short: bool = False) -> str:
    """The places to which a claim is confined. Every sentence that makes a claim has these words."""
    if result["method"] == "evaluate":
        return "for the given sites"
    candidates = count_text(result["counts"]["candidates"], "candidate")
    if short:
        return f"among {candidates}"
    grid = f" (on a {limit_text(result['grid']['metres'], 'm')} grid)" if "grid" in result else ""
    return f"among the {candidates}{grid}"


def total_demand(result: Record) -> float:
    return sum(site["demand"] for site in result["sites"]) + result["unreached_demand"]


def price_scale(result: Record) -> tuple[float, str | None]:
    """What to divide a rise of the objective by to get people or a trip, and the unit of that."""
    if "coverage" in result:
        return 1.0, None
    return total_demand(result) if goal_class(result["goal"]).sums_trips else 1.0, result["unit"]


def price_name(result: Record) -> str:
    """What rises when the objective does."""
    name = goal_words(result).rising or goal_words(result).measure
    return f"{name}, with opening costs" if "opening" in result else name


def margin_table(result: Record) -> Table:
    """The columns that the table of sites gains once their loss and leeway are known."""
    sites, (scale, unit) = result["sites"], price_scale(result)
    columns = {}
    if "loss" in sites[0]:
        losses = (site["loss"] for site in sites)
        columns["Without it"] = ["indispensable" if own is None else rise_text(own / scale, unit) for own in losses]
    if any(site.get("leeway") is not None for site in sites):
        columns["Other places"] = ["" if site["leeway"] is None else f"{site['leeway']:,}" for site in sites]
    return list(columns), [[cells[row] for cells in columns.values()] for row in range(len(sites))]


def margin_notes(result: Record) -> list[str]:
    """What those columns mean."""
    price = goal_words(result).leeway.format(measure=goal_words(result).measure)
    rising = price_name(result) + "," * ("opening" in result)
    notes = {
        "Without it": f"is the rise in the {rising} if that site alone were lost",
        "Other places": f"counts the candidates where a new site could stand instead, at a price of at most {price}",
    }
    return [f"“{name}” {notes[name]}." for name in margin_table(result)[0]]


def alternative_table(result: Record, names: Mapping[str, str] | None = None) -> Table:
    """The next-best plans, by how they differ from the plan. `names` has what to call each id."""
    (scale, unit), best = price_scale(result), result["objective"]

    def listed(ids: list[str]) -> str:
        more = f" and {len(ids) - NAMED:,} more" * (len(ids) > NAMED)
        return "; ".join((names or {}).get(own, own) for own in ids[:NAMED]) + more or "nothing"

    def worse(objective: float) -> str:
        if abs(objective - best) <= 1e-12 * best:
            return "the same"
        return rise_text((objective - best) / scale, unit) + (
            f" ({rise_text(100 * (objective / best - 1), '%')})" if best else ""
        )

    rows = [
        [str(rank), listed(own["opens"]), listed(own["closes"]), worse(own["objective"]), _rank(own)]
        for rank, own in enumerate(result.get("alternatives") or (), 2)
    ]
    return ["Rank", "Takes", "Instead of", f"Rise in {price_name(result)}", "This rank is"], rows


def alternative_note(result: Record) -> str:
    """What the next-best plans say of the choice."""
    others = result["alternatives"]
    if not others:
        return f"No other plan that meets the same rules was found {among(result)}."
    if others[0]["objective"] <= result["objective"] * (1 + OPTIMAL_GAP):
        return "Another plan does as well by this goal, so the choice between them can rest on other grounds."
    return f"These plans meet the same rules. Where a rank is proven, no unlisted plan {among(result)} is better."


def group_cells(result: Record) -> dict[str, Callable[[Record], str]]:
    """The columns for the figures of a group or a district: each heading, and what makes its cell."""
    unit = result["unit"]
    columns: dict[str, Callable[[Record], str]] = {
        "Covered": lambda own: "none" if own["covered_share"] is None else percent_text(own["covered_share"]),
        "Mean trip": lambda own: trip_text(own["trips"]["mean"], unit),
        "95% within": lambda own: trip_text(own["trips"]["p95"], unit, math.ceil),
        "Longest trip": lambda own: longest_text(own["trips"]["longest"], unit, result["max_cost"]),
        "Reach no site": lambda own: rough(own["unreached_demand"]),
    }
    if "coverage" not in result:
        del columns["Covered"]
    if not any(whole["unreached_demand"] for whole in (result, result["existing"] or result)):
        del columns["Reach no site"]
    return columns


def group_table(result: Record) -> Table:
    """Everybody and each group, today and under the plan. No rows without groups."""
    today, columns = result["existing"] or {}, group_cells(result)
    plans = [(result, result.get("groups") or {})]
    if today.get("groups"):
        plans.insert(0, (today, today["groups"]))
    everybody = [{**whole, "covered_share": whole.get("coverage", {}).get("share")} for whole, _ in plans]
    lines = [(name, own["weight"], [groups[name] for _, groups in plans]) for name, own in plans[-1][1].items()]
    rows = [
        [name, rough(weight), *(" → ".join(map(cell, figures)) for cell in columns.values())]
        for name, weight, figures in [("Everybody", total_demand(result), everybody), *lines]
    ]
    return ["Group", "People", *columns], rows if lines else []


def full_alternatives(result: Record) -> Table:
    """The next-best plans unrounded, and by id."""
    rows = [
        [str(rank), ", ".join(own["opens"]), ", ".join(own["closes"]), number(own["objective"])]
        for rank, own in enumerate(result.get("alternatives") or (), 2)
    ]
    return ["Rank", "Takes", "Instead of", "Objective"], rows


def _rank(alternative: Record) -> str:
    return "proven" if alternative["proven"] else "not proven"


def rise_text(value: float, unit: str | None = None) -> str:
    """A change with its sign. One that nobody would notice is only said to be small."""
    if unit == "min" and abs(value) < 1:
        value, unit = 60 * value, "s"
    if 0 < value < _NOTICED.get(unit or "", 0):
        return f"under {_with_unit(_NOTICED[unit or ''], unit)}"
    return f"{'+' * (value > 0)}{'-' * (value < 0)}{_with_unit(abs(value), unit)}"


def _with_unit(value: float, unit: str | None) -> str:
    if unit in ("m", "min"):
        return trip_text(value, unit)
    return f"{rough(value, digits=2)}{' ' * (unit != '%')}{unit or ''}".strip()
