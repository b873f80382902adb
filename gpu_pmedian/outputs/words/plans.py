"""What the summary and the report say of the build order and of the scenarios. `names` has what to call each id."""

from __future__ import annotations

from collections.abc import Mapping

from gpu_pmedian.base.model import EXACT_ORDER
from gpu_pmedian.outputs.text import count_text
from gpu_pmedian.outputs.words.defence import Record, Table
from gpu_pmedian.outputs.words.levels import Levels
from gpu_pmedian.outputs.words.rounding import rough

NAMED = 12
"""A sentence names at most this many shared sites."""


def order_table(result: Record, names: Mapping[str, str] | None = None) -> Table:
    """Each step, and what it loses against the curve's plan of the same size. No rows without an order."""
    levels, steps, today = Levels(result), result.get("build_order", []), result["existing"]
    sizes = [] if result.get("curve_option") == "--budget" else result.get("curve", [])
    best, rows = {point["p"]: point["objective"] for point in sizes}, []
    before = today and today["objective"]
    if before is not None and result["max_cost"] is not None and not _is_within(today, result["max_cost"]):
        before = None
    for number, step in enumerate(steps, 1):
        objective, rival = step["objective"], best.get(result["p"] - len(steps) + number)
        name = (names or {}).get(step["id"], step["id"])
        rows.append([str(number), name, levels.text(objective), levels.gain(before, objective)])
        rows[-1] += ["" if rival is None else levels.text(rival), levels.loss(objective, rival)] * bool(best)
        before = objective
    rivals = ["Best of that size", "The step loses"] * bool(best)
    return ["Step", "Site", levels.name.capitalize(), "It buys", *rivals], rows


def _is_within(sites: Record, limit: float) -> bool:
    return not sites["unreached_demand"] and sites["trips"]["longest"] <= limit


def order_note(result: Record) -> str:
    """In what sense the order is the best. It is empty without one."""
    if (steps := result.get("build_order")) is None:
        return ""
    if not steps:
        return "The plan has no new site, so there is nothing to order."
    has_nulls = steps[0]["objective"] is None
    what = f"gives everybody a site{Levels(result).within} sooner, or as soon and " * has_nulls
    if len(steps) > EXACT_ORDER:
        return f"This is a good order for the {len(steps):,} new sites; beyond {EXACT_ORDER} it is not proven the best."
    return f"No other order of the plan's new sites {what}does better over all the steps together."


def scenario_table(result: Record) -> Table:
    """A column for each scenario. No rows without any."""
    scenarios = result.get("scenarios", {})
    plan, name, columns = set(_chosen(result)), Levels(result).name.capitalize(), []
    for own in scenarios.values():
        levels, best = Levels(result, own["weight"]), own["best"]
        columns.append([rough(own["weight"]), *["not known"] * 2, "", "", ""])
        if best is not None:
            columns[-1][1:] = [
                levels.text(own["objective"]),
                levels.text(best),
                levels.loss(own["objective"], best),
                levels.proof(best, own["lower_bound"]),
                f"{len(plan.intersection(own['sites'])):,} of {len(plan):,}",
            ]
    labels = ["Total weight", f"{name}, this plan", f"{name}, its own best plan", "This plan loses", "Its best plan is"]
    labels.append(f"It keeps of this plan's {_kind(result)}s")
    return ["Scenario", *scenarios], [list(row) for row in zip(labels, *columns, strict=True)] if columns else []


def scenario_sites(result: Record, names: Mapping[str, str]) -> Table:
    """Which plans have each site. Those that most have come first."""
    plans = {name: own["sites"] for name, own in result["scenarios"].items()}
    columns = [set(_chosen(result)), *(set(_chosen(result, sites)) for sites in plans.values())]
    every = dict.fromkeys(own for sites in (None, *plans.values()) for own in _chosen(result, sites))
    rows = [[names[own], *("yes" * (own in column) for column in columns)] for own in every]
    return ["Site", "This plan", *plans], sorted(rows, key=lambda row: -row[1:].count("yes"))


def shared_note(result: Record, names: Mapping[str, str] | None = None) -> str:
    """The sites that the best plans of all scenarios share. It is empty unless each has one."""
    plans = [own["sites"] for own in result.get("scenarios", {}).values()]
    if not plans or not all(plans):
        return ""
    common = set(plans[0]).intersection(*plans[1:])
    shared, kind = [own for own in _chosen(result, plans[0]) if own in common], _kind(result)
    if not shared:
        return f"The scenarios' best plans have no {kind} in common."
    listed = "; ".join((names or {}).get(own, own) for own in shared[:NAMED])
    more = f"; and {len(shared) - NAMED:,} more" * (len(shared) > NAMED)
    kept = len(common.intersection(_chosen(result)))
    which = f"{kept:,} of them" if 0 < kept < len(shared) else ("none", "all")[bool(kept)] + " of them"
    which = ("does not have it", "has it too")[kept] if len(shared) == 1 else f"has {which}"
    have = "The scenario's best plan has" if len(plans) == 1 else "The scenarios' best plans share"
    return f"{have} {count_text(len(shared), kind)}: {listed}{more}. This plan {which}."


def _kind(result: Record) -> str:
    return "new site" if result["existing"] and not result.get("close") else "site"


def _chosen(result: Record, ids: list[str] | None = None) -> list[str]:
    """These sites, by default the plan's, without the existing ones that every plan must keep."""
    kept = {site["id"] for site in result["sites"] if site["existing"] and not result.get("close")}
    return [own for own in ([site["id"] for site in result["sites"]] if ids is None else ids) if own not in kept]
