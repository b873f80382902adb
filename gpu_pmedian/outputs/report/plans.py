"""The report's parts on several plans, and the plans that its map can show in place of the result's own."""

from __future__ import annotations

from html import escape

import numpy as np

from gpu_pmedian.base.arrays import Ints
from gpu_pmedian.base.model import Outcome
from gpu_pmedian.outputs.pages.page import bullets, table
from gpu_pmedian.outputs.report.curve_chart import curve_chart
from gpu_pmedian.outputs.report.names import site_names
from gpu_pmedian.outputs.words import curve, plans
from gpu_pmedian.outputs.words.defence import Record
from gpu_pmedian.outputs.words.levels import Levels

MOST_NAMED = 3000
"""The other plans' sites are named in the page only up to this many places, which keeps it small."""


def other_plans(outcome: Outcome) -> list[Ints | None]:
    """The sites of each row of the curve's table, and then of each scenario's best plan."""
    today = [] if outcome.existing is None else [outcome.existing.sites]
    rows = [] if outcome.curve is None else [*today, *(point.sites for point in outcome.curve.points)]
    return [*rows, *(own.sites for own in outcome.scenarios.values())]


def places_of(others: list[Ints | None]) -> Ints:
    """The candidates that any of these plans has, ascending."""
    return np.unique(np.concatenate([np.zeros(0, np.int64), *(sites for sites in others if sites is not None)]))


def opening(result: Record) -> str:
    return f'<p id="curve-says">{escape(" ".join(curve.sentences(result)))}</p>'


def chart(result: Record) -> str:
    hint = '<p class="note hint">Choose a point, by mouse or with the arrow keys, to see its plan on the map.</p>'
    largest = curve.size_text(result, curve.planned(result)[-1])
    return f'{curve_chart(result)}{hint}<p class="note printed">The maps show the plan with {largest}.</p>'


def chooser(outcome: Outcome, result: Record) -> str:
    """The line that says which plan the map shows, and the texts from which the script fills it."""
    if not (others := other_plans(outcome)):
        return ""
    captions, levels = [], Levels(result)
    for point in [*filter(None, [curve.today(result)]), *result["curve"]] if "curve" in result else ():
        is_today = point["status"] == "today"
        which = "Today's sites" if is_today else f"The plan with {curve.size_text(result, point)}"
        figure = f"the {levels.name} is " * (point["objective"] is not None) + levels.text(point["objective"])
        captions.append(f"{which}: {figure}")
    captions += [f"The best plan for scenario {name}" for name in result.get("scenarios", ())]
    places = places_of(others)
    names = site_names(outcome.data, places) if len(places) <= MOST_NAMED else []
    return (
        '<div id="showing" hidden><p aria-live="polite"><b></b> '
        '<span class="note">The rest of the report is about this plan.</span></p>'
        "<button>Back to the report's plan</button></div>"
        f"<div hidden>{bullets(captions, name='plan-captions')}{bullets(names, name='place-names')}</div>"
    )


def curve_section(result: Record) -> str:
    if "curve" not in result:
        return ""
    hint = '<span class="hint">Choose a row to see its plan on the map.</span>'
    note = "Each plan is the best found for its own value, so it need not keep the sites of a smaller one."
    return f'<p class="note">{note} {hint}</p>{table(*curve.table(result), name="values")}'


def order_section(result: Record, names: dict[str, str]) -> str:
    header, rows = plans.order_table(result, names)
    numbers = " The steps are the sites' numbers on the map." * bool(rows)
    listed = table(header, rows, name="order", words=2) if rows else ""
    return (note := plans.order_note(result)) and f'<p class="note">{escape(note)}{numbers}</p>{listed}'


def scenario_section(result: Record, names: dict[str, str]) -> str:
    header, rows = plans.scenario_table(result)
    if not rows:
        return ""
    shared = plans.shared_note(result, names)
    hint = '<span class="hint">Choose a scenario\'s name to see its best plan on the map.</span>'
    return (
        f"<p>{escape(shared)}</p>" * bool(shared)
        + f'<p class="note">Each scenario has other weights and the same rules. {hint}</p>'
        + table(header, rows, name="scenarios")
        + table(*plans.scenario_sites(result, names), name="scenario-sites")
    )
