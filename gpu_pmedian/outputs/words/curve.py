"""What the summary and the report say of a curve."""

from __future__ import annotations

import math
from itertools import pairwise

from gpu_pmedian.base.model import relative_gap
from gpu_pmedian.outputs.text import count_text
from gpu_pmedian.outputs.words import wording
from gpu_pmedian.outputs.words.defence import Record, Table, among, total_demand
from gpu_pmedian.outputs.words.levels import Levels, is_same
from gpu_pmedian.outputs.words.rounding import margin_text, percent_text, rough

AXES = {"-p": "Sites", "--add": "New sites", "--budget": "Budget"}
_WITHOUT_PLAN = {"infeasible": "no solution", "unknown": "no plan found"}


def planned(result: Record) -> list[Record]:
    """The points that have a plan."""
    return [point for point in result["curve"] if point["objective"] is not None]


def today(result: Record) -> Record | None:
    """The existing sites as a point before the curve's own."""
    if not result["existing"]:
        return None
    count = sum(site["existing"] for site in result["sites"]) + len(result.get("closed", ()))
    value = count if result["curve_option"] == "-p" else 0
    return {"value": value, "p": count, "objective": result["existing"]["objective"], "status": "today"}


def value_text(value: float) -> str:
    return f"{value:,.12g}"


def size_text(result: Record, point: Record) -> str:
    """Return, say, `3 new sites` or `a budget of 500`."""
    if result["curve_option"] == "--budget":
        return f"a budget of {value_text(point['value'])}"
    return count_text(point["value"], AXES[result["curve_option"]].lower()[:-1])


def title(result: Record) -> str:
    """The whole curve in a line. Without one, or with a single plan, that plan's own title."""
    points = planned(result) if "curve" in result else []
    if len(points) < 2:
        return wording.title(result)
    levels, first, last, now = Levels(result), points[0], points[-1], today(result)
    low, high = (value_text(own["value"]) for own in (first, last))
    is_budget = result["curve_option"] == "--budget"
    span = f"a budget of {low} to {high}" if is_budget else f"{low} to {size_text(result, last)}"
    old, new = levels.text(first["objective"]), levels.text(last["objective"])
    rises = levels.value(last["objective"]) > levels.value(first["objective"])
    change = f"stays at {new}" if old == new else f"{'rises' if rises else 'falls'} from {old} to {new}"
    before = f"; today it is {levels.text(now['objective'])}" if now and now["objective"] is not None else ""
    return f"With {span}, the {levels.name} {change}{before}"


def sentences(result: Record) -> list[str]:
    """What further sites buy, how few would match today's, and what is proven."""
    return [sentence for sentence in (_buys(result), _matching(result), _proof(result), _lacking(result)) if sentence]


def table(result: Record) -> Table:
    """A row for today, if there are existing sites, and one for each value."""
    levels, flag, now = Levels(result), result["curve_option"], today(result)
    counts = ["Sites in all"] * (flag == "--budget" or (flag == "--add" and now is not None))
    rows = [] if now is None else [["Today", *(f"{now['p']:,}" for _ in counts), levels.text(now["objective"]), "", ""]]
    if now is not None and flag == "-p":
        rows[0][0] = f"Today, {now['p']:,}"
    before = start(result)
    for point in result["curve"]:
        value, objective = value_text(point["value"]), point["objective"]
        if objective is None:
            rows.append([value, *("" for _ in counts), "", "", _WITHOUT_PLAN[point["status"]]])
            continue
        gain = "" if before is None else levels.gain(before["objective"], objective, _steps(result, before, point))
        proof = levels.proof(objective, point["lower_bound"])
        rows.append([value, *(f"{point['p']:,}" for _ in counts), levels.text(objective), gain, proof])
        before = point
    buys = "This step buys" if flag == "--budget" else "Each further site buys"
    return [AXES[flag], *counts, levels.name.capitalize(), buys, "Proof"], rows


def start(result: Record) -> Record | None:
    """Today's point, if the curve goes on from it."""
    now = today(result)
    return now if now and not result.get("close") and now["value"] < planned(result)[0]["value"] else None


def _steps(result: Record, before: Record, after: Record) -> float:
    return 1 if result["curve_option"] == "--budget" else after["value"] - before["value"]


def _buys(result: Record) -> str:
    levels, now = Levels(result), start(result)
    pairs = list(pairwise([*([now] if now and now["objective"] is not None else []), *planned(result)]))

    def clause(before: Record, after: Record) -> str:
        steps, old, new = _steps(result, before, after), before["objective"], after["objective"]
        origin = "today" if before is now else value_text(before["value"])
        actor = "the money" if result["curve_option"] == "--budget" else "each site" if steps > 1 else "that site"
        amount = levels.amount((old - new) / steps)
        deed = f"takes {amount} off the {levels.name}" if new < old else f"adds {amount} to the {levels.name}"
        if levels.is_share:
            deed = f"{'adds' if new < old else 'loses'} cover for {amount}"
        span = f"{origin} to {size_text(result, after)}"
        if result["curve_option"] == "--budget" and before is not now:
            span = f"{size_text(result, before)} to {value_text(after['value'])}"
        return f"From {span}, {actor} {'buys nothing' if is_same(old, new) else deed}."

    return " ".join(clause(*pair) for pair in pairs[:1] + pairs[1:][-1:])


def _matching(result: Record) -> str:
    """Only a curve on which sites may close has plans with fewer sites than today."""
    now = today(result)
    if not now or now["objective"] is None or result.get("capacity", {}).get("existing_within_capacity") is False:
        return ""
    matches = [own for own in planned(result) if own["objective"] <= now["objective"] and own["p"] < now["p"]]
    if not matches:
        return ""
    fewest, levels = min(matches, key=lambda point: point["p"]), Levels(result)
    return (
        f"Well placed, {count_text(fewest['p'], 'site')} would match today's {now['p']:,}: the {levels.name} would be "
        f"{levels.text(fewest['objective'])}, against {levels.text(now['objective'])}."
    )


def _proof(result: Record) -> str:
    points = planned(result)
    if any(point["lower_bound"] is None for point in points):
        return f"No point is proven: method {result['method']} gives no bound. Method auto gives one."
    open_points = [point for point in points if point["status"] != "optimal"]
    if not open_points:
        if any(point["status"] == "unknown" for point in result["curve"]):
            return f"Each plan that was found is proven the best for its value {among(result)}."
        every = "Every point" if len(points) == len(result["curve"]) else "Every point that has a solution"
        return f"{every} is proven optimal {among(result)}."
    if Levels(result).is_share:
        most = max(point["objective"] - point["lower_bound"] for point in open_points)
        share = percent_text(most / total_demand(result), math.ceil, 2)
        margin = f"{rough(most, math.ceil)} people ({share} of all)"
    else:
        margin = margin_text(max(relative_gap(point["objective"], point["lower_bound"]) for point in open_points))
    proven = len(points) - len(open_points)
    rest = f", and {proven:,} of the {len(points):,} {'is' if proven == 1 else 'are'} the best" * bool(proven)
    return f"Each plan is proven to be within {margin} of the best {among(result)}{rest}."


def _lacking(result: Record) -> str:
    said = {"infeasible": "There is no solution for {}.", "unknown": "The run ended before it had a plan for {}."}
    counts = {status: sum(point["status"] == status for point in result["curve"]) for status in said}
    return " ".join(said[own].format(f"{count:,} of the values") for own, count in counts.items() if count)
