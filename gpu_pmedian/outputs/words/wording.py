"""What the summary, the map and the report say of a result record."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from gpu_pmedian.outputs.record.plans import by_number
from gpu_pmedian.outputs.text import count_text
from gpu_pmedian.outputs.words import capacities, claims, rules
from gpu_pmedian.outputs.words.defence import Table, among, goal_words, margin_table, total_demand
from gpu_pmedian.outputs.words.rounding import limit_text, longest_text, percent_text, reach_text, rough, trip_text

Record = dict[str, Any]
TRIP_NAMES = {"mean": "Mean trip", "median": "Half are within", "p95": "95% are within", "longest": "Longest trip"}


def title(result: Record) -> str:
    """The answer to the question: how few sites will do, what the plan changes, or else what its sites achieve."""
    if "p_lower_bound" in result or rules.least_budget(result):
        return _fewest(result)
    return (_change(result) or _achievement(result)) + ", with no site over capacity" * ("capacity" in result)


def scope(result: Record) -> str:
    """How many sites there are, and for whom."""
    sites = count_text(result["p"], "given site" if result["method"] == "evaluate" else "site")
    kept = sum(site["existing"] for site in result["sites"])
    closed = f"; {len(result['closed']):,} closed" if result.get("closed") else ""
    split = f" ({kept:,} existing, {result['p'] - kept:,} new{closed})" if kept or closed else ""
    return f"{sites}{split} for {count_text(result['counts']['demand_points'], 'demand point')}"


def proof(result: Record) -> str:
    """The proof in the goal's words, and of whom it is not the whole truth."""
    return " ".join([*claims.sentences(result), *_caveats(result)])


def subtitle(result: Record) -> str:
    """What the title leaves out, and the proof, in a line."""
    key = "longest" if goal_words(result).trip == "mean" else "mean"
    return f"{TRIP_NAMES[key]} {_trip(result, result, key)}; {claims.verdict(result)}"


def new_site_key(result: Record) -> str:
    """What a map's legend calls the sites that are not there today."""
    return ("New site" if result["existing"] else "Site") + ", in build order" * ("build_order" in result)


def figures(result: Record) -> dict[str, str]:
    """The goal's own figures, and then the trips."""
    own = {}
    if cover := result.get("coverage"):
        own = {"Share covered": claims.covered_text(result), "Covered": rough(cover["weight"])}
        own["Left out"] = rough(total_demand(result) - cover["weight"] if cover["share"] < 1 else 0)
    elif (words := goal_words(result)).trip is None:
        own[words.measure.capitalize()] = _measure(result, result)[1]
    if "opening" in result:
        own["Opening costs"] = rough(result["opening"]["cost"])
    return own | {name: _trip(result, result, key) for key, name in TRIP_NAMES.items()}


def _trip(result: Record, sites: Record, key: str) -> str:
    """A figure of the plan's or of today's trips. One that people are said to be within is rounded up."""
    if key == "mean":
        return trip_text(sites["trips"][key], result["unit"])
    return longest_text(sites["trips"][key], result["unit"], result["max_cost"])


def _measure(result: Record, sites: Record) -> tuple[float | None, str]:
    """The figure that the goal is about, for the plan or for today, and its text."""
    if "coverage" in result:
        share = sites["coverage"]["share"]
        return share, claims.covered_text(result) if sites is result else percent_text(share)
    if (trip := goal_words(result).trip) is None:
        return sites["objective"], trip_text(sites["objective"], result["unit"])
    return sites["trips"][trip], _trip(result, sites, trip)


def _fewest(result: Record) -> str:
    """The number of sites, the standard that they meet, and what is proven of that number."""
    p, least, unit, standards = result["p"], result.get("p_lower_bound"), result["unit"], []
    new, s = sum(not site["existing"] for site in result["sites"]), "s" * (p == 1)
    if "required_share" in result:
        within, share = result["coverage"]["within"], f"{100 * result['required_share']:.10g}% of the people"
        fades = isinstance(within, list)
        standards.append(f"cover{s} {share}" if fades else f"bring{s} {share} {reach_text(within, unit)}")
    if result["max_cost"] is not None:
        standards.append(f"bring{s} everybody within {limit_text(result['max_cost'], unit)}")
    sites = count_text(p, "site") + f" ({new:,} new)" * bool(result["existing"])
    if least is None:
        sites, proved = f"{sites} for {rules.amount(result['budget']['spent'])}", rules.least_budget(result)
    else:
        proved = "no fewer can" if least == p else claims.needed_text(least)
    return f"{sites} {' and '.join(standards) or f'hold{s} the load'}; {among(result, short=True)}, {proved}"


def _achievement(result: Record) -> str:
    sites = count_text(result["p"], "given site" if result["method"] == "evaluate" else "site")
    s, figure = "s" * (result["p"] == 1), _measure(result, result)[1]
    if "coverage" not in result:
        words = goal_words(result)
        return f"{sites} {words.achievement.format(s=s, measure=words.measure, figure=figure)}"
    if isinstance(within := result["coverage"]["within"], list):
        return f"{sites} cover{s} {figure} of the people"
    return f"{sites} bring{s} {figure} of the people {reach_text(within, result['unit'])}"


def _change(result: Record) -> str:
    """Empty where today's figure is not of the same people under the same rules, or reads the same as the plan's."""
    today, cover = result["existing"], result.get("coverage")
    if not today or (today["unreached_demand"] and not cover):
        return ""
    (before, old), (after, new) = _measure(result, today), _measure(result, result)
    opened, closed = sum(not site["existing"] for site in result["sites"]), len(result.get("closed", ()))
    overfull = result.get("capacity", {}).get("existing_within_capacity") is False
    if before is None or after is None or old == new or overfull or not opened + closed:
        return ""
    if not closed:
        step = count_text(opened, "new site")
    elif opened in (0, closed):
        step = f"{'Moving' if opened else 'Closing'} {count_text(closed, 'site')}"
    else:
        step = f"Opening {count_text(opened, 'site')} and closing {closed:,}"
    what = goal_words(result).measure
    if cover and not isinstance(cover["within"], list):
        what = f"share of people {reach_text(cover['within'], result['unit'])}"
    verb = ("raise" if after > before else "cut") + "s" * (closed > 0 or opened == 1)
    return f"{step} {verb} the {what} from {old} to {new}"


def _caveats(result: Record) -> list[str]:
    moved, far = (result["caveats"][key] for key in ("moved_demand", "access_beyond_limit_demand"))
    unreached, spare = result["unreached_demand"], " with spare capacity" * ("capacity" in result)
    sentences = {
        f"{rough(unreached)} of the people reach no site{spare}, and are not counted in the trips.": unreached,
        f"{_people(moved)} on roads that were dropped, and are counted from the nearest kept road.": moved,
        f"{_people(far)} so far from a road that the way to it, which is not counted, alone passes the limit.": far,
    }
    return [sentence for sentence, weight in sentences.items() if weight]


def _people(weight: float) -> str:
    return f"{rough(weight)} of the people live"


def access(result: Record) -> str:
    """A sentence on the way from home to the road; empty without roads."""
    way = result["access_m"]
    if way is None:
        return ""
    counted = "It is part of the trips" if way["counted"] else "It is not counted in the trips"
    return f"The way to the road is {way['mean']:,.0f} m on average, {way['longest']:,.0f} m at most. {counted}."


def comparison(result: Record) -> Table:
    """Header and rows that set the existing sites beside the plan."""
    today = result["existing"]
    kept = sum(site["existing"] for site in result["sites"]) + len(result.get("closed", ()))
    rows = []
    if (words := goal_words(result)).trip is None:
        (before, old), (after, new) = _measure(result, today), _measure(result, result)
        points = f"{100 * ((after or 0) - (before or 0)):+.1f} points"
        change = points if "coverage" in result else _relative(before, after)
        rows.append([words.measure.capitalize(), old, new, change])
    for key, name in TRIP_NAMES.items():
        change = "" if today["unreached_demand"] else _relative(today["trips"][key], result["trips"][key])
        rows.append([name, _trip(result, today, key), _trip(result, result, key), change])
    if today["unreached_demand"] or result["unreached_demand"]:
        unreached = (rough(own["unreached_demand"]) for own in (today, result))
        rows.append([f"People who reach no site{' with spare capacity' * ('capacity' in result)}", *unreached, ""])
    return ["", f"Today, {count_text(kept, 'site')}", f"Plan, {count_text(result['p'], 'site')}", "Change"], rows


def _relative(before: float | None, after: float | None) -> str:
    if not before or after is None:
        return ""
    return "none" if after == before else f"{after / before - 1:+.1%}"


def site_table(result: Record, names: Sequence[str] | None = None) -> Table:
    """Header and rows for the sites, numbered as on the map. Without `names`, they have their ids and coordinates."""
    sites, unit, total = result["sites"], result["unit"], total_demand(result)
    covers = ["Covered"] if "coverage" in result else []
    axes, places = coordinates(result) if names is None else ([], [[] for _ in sites])
    if names is None:
        names = list(plain_names(result).values())
    margins, worth = margin_table(result)
    districts = ["District"] if "districts" in result else []
    header = ["No.", "Site", "People", "Share", "Mean trip", "Longest trip"]
    rows = [
        [
            names[row] + (" (existing)" if site["existing"] else " (pinned)" if site.get("pinned") else ""),
            rough(site["demand"]),
            f"{site['demand'] / total:.1%}",
            trip_text(site["mean_cost"], unit),
            longest_text(site["longest_cost"], unit, result["max_cost"]),
            *(rough(site["covered"]) for _ in covers),
            *capacities.table_cells(site),
            *([rules.amount(site["price"])] if "price" in site else []),
            *worth[row],
            *(site["district"] for _ in districts),
            *places[row],
        ]
        for row, site in enumerate(sites)
    ]
    prices = ["Price"] * ("budget" in result)
    return [*header, *covers, *capacities.table_header(result), *prices, *margins, *districts, *axes], by_number(
        result, rows
    )


def plain_names(result: Record) -> dict[str, str]:
    """What the summary calls each site, by id."""
    return {own["id"]: f"{own['id']}, {own['name']}" if own.get("name") else own["id"] for own in result["sites"]}


def coordinates(result: Record) -> Table:
    """The columns x and y of the sites, to about a metre, where any are known."""
    sites = result["sites"]
    axes = [axis for axis in ("x", "y") if any(axis in site for site in sites)]
    decimals = 5 if all(abs(site.get(axis, 0)) <= 360 for site in sites for axis in axes) else 0
    return axes, [[f"{site[axis]:.{decimals}f}" if axis in site else "" for axis in axes] for site in sites]


def run(result: Record) -> str:
    """What ran on how much, and for how long."""
    counts = ", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in result["counts"].items())
    seconds = result["seconds"]
    stages = ", ".join(f"{name} {value:.1f}" for name, value in seconds.items() if name != "total")
    method = f"Method {result['method']}, backend {result['backend']}, seed {result['seed']}"
    return f"{counts}.\n{method}: {seconds['total']:.1f} s ({stages})."
