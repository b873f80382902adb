"""What the summary, the map and the report say of a result record."""

from __future__ import annotations

from typing import Any

from gpu_pmedian.outputs import capacities, claims
from gpu_pmedian.outputs.text import cost_text, count_text, number, share_text, within_text

Record = dict[str, Any]
TRIP_NAMES = {"mean": "Mean trip", "median": "Median trip", "p95": "95th percentile", "longest": "Longest trip"}


def title(result: Record) -> str:
    sites = count_text(result["p"], "given site" if result["method"] == "evaluate" else "site")
    kept = sum(site["existing"] for site in result["sites"])
    closed = f"; {len(result['closed']):,} closed" if result.get("closed") else ""
    split = f" ({kept:,} existing, {result['p'] - kept:,} new{closed})" if kept or closed else ""
    return f"{sites}{split} for {count_text(result['counts']['demand_points'], 'demand point')}"


def proof(result: Record) -> str:
    """The proof in the goal's words, and of whom it is not the whole truth."""
    return " ".join([*claims.sentences(result), *_caveats(result)])


def subtitle(result: Record) -> str:
    """The answer and its proof in a line."""
    mean, longest = (cost_text(result["trips"][key], result["unit"]) for key in ("mean", "longest"))
    figures = {
        "mean": f"Mean trip {mean}, longest {longest}",
        "longest": f"Longest trip {longest}, mean {mean}",
        "fair": f"Fair trip {cost_text(result['objective'], result['unit'])}, mean {mean}",
    }
    if cover := result.get("coverage"):
        figures["coverage"] = f"{share_text(cover['share'])} covered {within_text(cover['within'], result['unit'])}"
    return f"{figures[result['goal']]}; {claims.verdict(result)}"


def figures(result: Record) -> dict[str, str]:
    """The goal's own figures, and then the trips."""
    unit, own = result["unit"], {}
    if cover := result.get("coverage"):
        own = {"Share covered": share_text(cover["share"]), "Covered": number(cover["weight"])}
        own["Left out"] = number(max(0.0, total_demand(result) - cover["weight"]))
    if result["goal"] == "fair":
        own["Fair trip"] = cost_text(result["objective"], unit)
    if "opening" in result:
        own["Opening costs"] = number(result["opening"]["cost"])
    return own | {name: cost_text(result["trips"][key], unit) for key, name in TRIP_NAMES.items()}


def total_demand(result: Record) -> float:
    return sum(site["demand"] for site in result["sites"]) + result["unreached_demand"]


def _caveats(result: Record) -> list[str]:
    moved, far = (result["caveats"][key] for key in ("moved_demand", "access_beyond_limit_demand"))
    unreached, room = result["unreached_demand"], " with room" * ("capacity" in result)
    sentences = {
        f"{number(unreached)} of the people reach no site{room}, and are not counted in the trips.": unreached,
        f"{_people(moved)} on roads that were dropped, and are counted from the nearest kept road.": moved,
        f"{_people(far)} so far from a road that the way to it, which is not counted, alone passes the limit.": far,
    }
    return [sentence for sentence, weight in sentences.items() if weight]


def _people(weight: float) -> str:
    return f"{number(weight)} of the people live"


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
    kept = sum(site["existing"] for site in result["sites"]) + len(result.get("closed", ()))
    rows = []
    if "coverage" in result:
        before, after = today["coverage"]["share"], result["coverage"]["share"]
        rows.append(["Share covered", share_text(before), share_text(after), f"{100 * (after - before):+.1f} points"])
    if result["goal"] == "fair":
        before, after = today["objective"], result["objective"]
        change = f"{after / before - 1:+.1%}" if before else ""
        rows.append(["Fair trip", cost_text(before, unit), cost_text(after, unit), change])
    for key, name in TRIP_NAMES.items():
        before, after = today["trips"][key], result["trips"][key]
        change = f"{after / before - 1:+.1%}" if before and not today["unreached_demand"] else ""
        rows.append([name, cost_text(before, unit), cost_text(after, unit), change])
    if today["unreached_demand"]:
        rows.append(
            [
                f"Demand that reaches no site{' with room' * ('capacity' in result)}",
                *(number(own["unreached_demand"]) for own in (today, result)),
                "",
            ]
        )
    return ["", f"Today, {count_text(kept, 'site')}", f"Plan, {count_text(result['p'], 'site')}", "Change"], rows


def site_table(result: Record) -> tuple[list[str], list[list[str]]]:
    """Header and rows for the sites, numbered as on the map."""
    unit, total = result["unit"], total_demand(result)
    covers = ["Covered"] if "coverage" in result else []
    axes = [axis for axis in "xy" if any(axis in site for site in result["sites"])]
    decimals = 5 if all(abs(site.get(axis, 0)) <= 360 for site in result["sites"] for axis in axes) else 0
    header = [
        "No.",
        "Site",
        "Demand",
        "Share",
        "Mean trip",
        "Longest trip",
        *covers,
        *capacities.table_header(result),
        *axes,
    ]
    rows = [
        [
            str(position),
            site["id"] + (" (existing)" if site["existing"] else ""),
            number(site["demand"]),
            f"{site['demand'] / total:.1%}",
            cost_text(site["mean_cost"], unit),
            cost_text(site["longest_cost"], unit),
            *(number(site["covered"]) for _ in covers),
            *capacities.table_cells(site),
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
