"""What the summary and the report say of who gains in each district."""

from __future__ import annotations

from gpu_pmedian.outputs.text import count_text, printable
from gpu_pmedian.outputs.words.defence import Record, Table, goal_words, group_cells
from gpu_pmedian.outputs.words.rounding import percent_text, rough, trip_text

_SAME = 1e-6
"""A district's figure is unchanged if it differs from today's by less than this share, as rounding can make it."""


def shown_districts(result: Record) -> list[str]:
    """The districts that have people or a site, today or under the plan."""
    today = (result["existing"] or {}).get("districts", {})
    return [
        name
        for name, own in result.get("districts", {}).items()
        if own["weight"] or own["sites"] or (today and today[name]["sites"])
    ]


def district_table(result: Record) -> Table:
    """Each district, today and under the plan. No rows without districts."""
    plans = [own["districts"] for own in (result["existing"] or {}, result) if "districts" in own]
    cells, rows = group_cells(result), []
    if len(plans) > 1:  # two figures in each cell would make the table wider than a page
        del cells["95% within"]
    for name in shown_districts(result):
        figures = [plan[name] for plan in plans]
        texts = [[f"{own['sites']:,}" for own in figures], *([*map(cell, figures)] for cell in cells.values())]
        sites, *trips = (" → ".join(dict.fromkeys(own)) for own in texts)
        change = [_change(result, *figures)] if len(plans) > 1 else []
        rows.append([name, rough(figures[-1]["weight"]), sites, *trips, *change])
    heading = "Change in cover" if "coverage" in result else f"Change in {_trip(result)}"
    return ["District", "People", "Sites", *cells, *[heading] * (len(plans) > 1)], rows


def district_note(result: Record) -> str:
    """Which districts gain and lose or, without existing sites, which fare best and worst."""
    plan, today = result.get("districts", {}), (result["existing"] or {}).get("districts")
    values = {name: value for name, own in plan.items() if (value := _figure(result, own)) is not None}
    if len(values) < 2:
        return ""
    what, sign = ("share covered", -1) if "coverage" in result else (f"{_trip(result)} trip", 1)
    if today is None:
        best, worst = (pick(values, key=lambda name: sign * values[name]) for pick in (min, max))
        ends = [f"{_text(result, values[name])} in {printable(name)}" for name in (best, worst)]
        same = _text(result, values[best]) == _text(result, values[worst])
        return "" if same else f"By district, the {what} runs from {ends[0]} to {ends[1]}."
    changed = {
        name: pair for name in values if (pair := _compared(result, today[name], plan[name])) and not _same(*pair)
    }
    gains = {name: sign * (before - after) for name, (before, after) in changed.items()}
    said = []
    for verb, side in zip(("falls", "rises")[::sign], (1, -1), strict=True):
        if names := [name for name, gain in gains.items() if side * gain > 0]:
            most = max(names, key=lambda name: abs(gains[name]))
            before, after = (_text(result, value) for value in changed[most])
            where = f"{len(names):,} of the {len(values):,} districts, most in " * (len(names) > 1)
            said.append(f"The {what} {verb} in {where}{printable(most)}, from {before} to {after}.")
    if reached := sum(own["unreached_demand"] < today[name]["unreached_demand"] for name, own in plan.items()):
        said.append(f"In {count_text(reached, 'district')}, people get a site who have none today.")
    return " ".join(said) or f"The {what} stays the same in every district."


def _trip(result: Record) -> str:
    return goal_words(result).trip or "mean"


def _figure(result: Record, district: Record) -> float | None:
    """What a district is judged by: its cover, or the trip that the goal is about."""
    return district["covered_share"] if "coverage" in result else district["trips"][_trip(result)]


def _text(result: Record, figure: float) -> str:
    return percent_text(figure) if "coverage" in result else trip_text(figure, result["unit"])


def _compared(result: Record, today: Record, plan: Record) -> tuple[float, float] | None:
    """A district's figure today and under the plan, unless they are of different people."""
    before, after = _figure(result, today), _figure(result, plan)
    differ = "coverage" not in result and today["unreached_demand"] != plan["unreached_demand"]
    return None if before is None or after is None or differ else (before, after)


def _same(before: float, after: float) -> bool:
    return abs(after - before) <= _SAME * before


def _change(result: Record, today: Record, plan: Record) -> str:
    if (pair := _compared(result, today, plan)) is None:
        return ""
    before, after = pair
    if _same(before, after):
        return "none"
    if "coverage" in result:
        return f"{100 * (after - before):+.1f} points"
    return f"{after / before - 1:+.1%}" if before else ""
