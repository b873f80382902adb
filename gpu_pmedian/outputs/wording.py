"""What the summary, the map and the report say of a result record."""

from __future__ import annotations

from typing import Any

from gpu_pmedian.outputs.text import cost_text, count_text, gap_text, number

Record = dict[str, Any]
TRIP_NAMES = {"mean": "Mean trip", "median": "Median trip", "p95": "95th percentile", "longest": "Longest trip"}


def title(result: Record) -> str:
    sites = count_text(result["p"], "given site" if result["method"] == "evaluate" else "site")
    kept = sum(site["existing"] for site in result["sites"])
    split = f" ({kept:,} existing, {result['p'] - kept:,} new)" if kept else ""
    return f"{sites}{split} for {count_text(result['counts']['demand_points'], 'demand point')}"


def verdict(result: Record) -> str:
    """The proof in a few words."""
    if result["gap"] is None:
        return "as given" if result["method"] == "evaluate" else "not proven"
    return "proven optimal" if result["status"] == "optimal" else f"proven gap {gap_text(result['gap'])}"


def proof(result: Record) -> str:
    """The proof in a sentence, and of whom it is not the whole truth."""
    return " ".join([_claim(result), *_caveats(result)])


def _caveats(result: Record) -> list[str]:
    moved, far = (result["caveats"][key] for key in ("moved_demand", "access_beyond_limit_demand"))
    sentences = {
        f"{_people(moved)} on roads that were dropped, and are counted from the nearest kept road.": moved,
        f"{_people(far)} so far from a road that the way to it, which is not counted, alone passes the limit.": far,
    }
    return [sentence for sentence, weight in sentences.items() if weight]


def _people(weight: float) -> str:
    return f"{number(weight)} of the people live"


def _claim(result: Record) -> str:
    if result["method"] == "evaluate":
        return "These sites were given. They have been scored, and not compared with any others."
    if result["gap"] is None:
        return (
            f"Not proven: method {result['method']} gives no bound, so better sites may exist. Method auto gives one."
        )
    rivals = f"no choice of {result['p']:,} among the {count_text(result['counts']['candidates'], 'candidate')}"
    rules = ["keeps the existing sites"] if result["existing"] else []
    if result["max_cost"] is not None:
        rules.append(f"holds every trip to {cost_text(result['max_cost'], result['unit'])}")
    if rules:
        rivals += " that " + " and ".join(rules)
    if result["gap"] == 0:
        return f"Proven optimal: {rivals} gives a shorter mean trip."
    opening = "Proven optimal" if result["status"] == "optimal" else "Not proven optimal, but bounded"
    return f"{opening}: {rivals} can shorten the mean trip by more than {gap_text(result['gap'])}."


def access(result: Record) -> str:
    """A sentence on the way from home to the road; empty without roads."""
    way = result["access_m"]
    if way is None:
        return ""
    counted = "It is part of the trips" if way["counted"] else "It is not counted in the trips"
    return f"The way to the road is {way['mean']:,.0f} m on average, {way['longest']:,.0f} m at most. {counted}."


def comparison(result: Record) -> tuple[list[str], list[list[str]]]:
    """Header and rows that set the existing sites beside the plan."""
    today, unit = result["existing"], result["unit"]
    kept = sum(site["existing"] for site in result["sites"])
    rows = []
    for key, name in TRIP_NAMES.items():
        before, after = today["trips"][key], result["trips"][key]
        change = f"{after / before - 1:+.1%}" if before and not today["unreached_demand"] else ""
        rows.append([name, cost_text(before, unit), cost_text(after, unit), change])
    if today["unreached_demand"]:
        rows.append(["Demand that reaches no site", number(today["unreached_demand"]), "0", ""])
    return ["", f"Today, {count_text(kept, 'site')}", f"Plan, {count_text(result['p'], 'site')}", "Change"], rows


def site_table(result: Record) -> tuple[list[str], list[list[str]]]:
    """Header and rows for the sites, numbered as on the map."""
    unit, total = result["unit"], sum(site["demand"] for site in result["sites"])
    axes = [axis for axis in "xy" if any(axis in site for site in result["sites"])]
    decimals = 5 if all(abs(site.get(axis, 0)) <= 360 for site in result["sites"] for axis in axes) else 0
    header = ["No.", "Site", "Demand", "Share", "Mean trip", "Longest trip", *axes]
    rows = [
        [
            str(position),
            site["id"] + (" (existing)" if site["existing"] else ""),
            number(site["demand"]),
            f"{site['demand'] / total:.1%}",
            cost_text(site["mean_cost"], unit),
            cost_text(site["longest_cost"], unit),
            *(f"{site[axis]:.{decimals}f}" if axis in site else "" for axis in axes),
        ]
        for position, site in enumerate(result["sites"], 1)
    ]
    return header, rows


def run(result: Record) -> str:
    """What ran on how much, and for how long."""
    counts = ", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in result["counts"].items())
    seconds = result["seconds"]
    stages = ", ".join(f"{name} {value:.1f}" for name, value in seconds.items() if name != "total")
    method = f"Method {result['method']}, backend {result['backend']}, seed {result['seed']}"
    return f"{counts}.\n{method}: {seconds['total']:.1f} s ({stages})."
