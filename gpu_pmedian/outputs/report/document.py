"""report.html: the answer in words, a map, what defends the plan, and last the full figures."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from html import escape
from pathlib import Path

import numpy as np

from gpu_pmedian.base.model import Outcome
from gpu_pmedian.outputs.maps.outlines import Style
from gpu_pmedian.outputs.maps.scene import (
    EXISTING_COLOUR,
    LEEWAY_COLOUR,
    LEFT_OUT_COLOUR,
    NEW_COLOUR,
    OTHER_COLOUR,
    PEOPLE_COLOUR,
    ROAD_COLOURS,
    TINTS,
    Scene,
)
from gpu_pmedian.outputs.pages.page import asset, bullets, page, table
from gpu_pmedian.outputs.record.plans import site_numbers
from gpu_pmedian.outputs.record.tables import closed
from gpu_pmedian.outputs.report import closing, plans
from gpu_pmedian.outputs.report.colourings import Colouring, colourings, who_gains
from gpu_pmedian.outputs.report.names import site_names, without_folders
from gpu_pmedian.outputs.report.payload import payload
from gpu_pmedian.outputs.report.trip_chart import trip_chart
from gpu_pmedian.outputs.words import curve, defence, grid, places, rules, wording
from gpu_pmedian.outputs.words.defence import Record
from gpu_pmedian.outputs.words.rounding import percent_text, rough

SCRIPTS = ("scene", "markers", "drawing", "controls", "tables", "plans", "printing")
"""The parts of the report's one script, in the order in which they run."""

_MAP = """<div id="map">
<canvas role="img" tabindex="0" aria-label="Map of the sites. Arrow keys pan; plus and minus zoom."></canvas>
<div id="zoom"><button id="in" aria-label="Zoom in">+</button><button id="out" aria-label="Zoom out">&minus;</button>
<button id="all" title="Show everything">All</button></div>
<div id="scale" class="scale"></div><div id="tip" hidden></div>
</div>
<noscript><p class="note">This map needs JavaScript; map.png shows the same.</p></noscript>"""


def write_report(outcome: Outcome, scene: Scene, result: Record, command: str | None, path: Path) -> None:
    """All text is escaped, here or in `page`; the script reads sites' names from the table, as text."""
    data, coloured, names = outcome.data, colourings(outcome), _names(outcome)
    warnings = bullets((without_folders(line, data.files) for line in result["warnings"]), kind="warnings")
    has_curve, answer = "curve" in result, _answer(outcome, result, names)
    labels, is_budget = _labels(result, names), result.get("curve_option") == "--budget"
    parts = [
        plans.opening(result) if has_curve else answer,
        '<p class="note"><a href="#doubts">Read the warnings</a> before you rely on this.</p>' * bool(warnings),
        plans.chart(result) if has_curve else "",
        plans.chooser(outcome, result),
        _map(scene, coloured, result),
        _section(
            f"What {'the money' if is_budget else 'each further site'} buys", plans.curve_section(result), whole=False
        ),
        _section(f"The largest plan: {escape(_unbroken(wording.title(result)))}", answer * has_curve),
        _section("The build order", plans.order_section(result, names), whole=False),
        _section("Scenarios", plans.scenario_section(result, labels), whole=False),
        _section("The rules", bullets(rules.lines(result))),
        _section("How far people travel", _trips(outcome, result)),
        _section("The sites", _sites(result, names), whole=False),
        _section("Trips by district", _districts(result), whole=False),
        _section("Trips by group", _groups(result)),
        _section("The next-best plans", _alternatives(result, labels)),
        _section("Warnings", warnings, name="doubts"),
        _section("The full figures", closing.full_figures(result), whole=False),
        _section("How this was made", closing.provenance(data, result, command)),
        f'<script type="application/json" id="scene">{json.dumps(payload(outcome, scene, result, coloured))}</script>',
    ]
    script = "\n".join(asset(f"report/{part}.js") for part in SCRIPTS)
    document = page(
        _unbroken(curve.title(result)) if has_curve else wording.title(result),
        "\n".join(filter(None, parts)),
        script,
        asset("report/report.css"),
    )
    path.write_text(document, encoding="utf-8", errors="replace")


def _unbroken(heading: str) -> str:
    """Keep each figure on one line with its unit."""
    return re.sub(r"(?<=\d) (?=(km|m|min)\b)", "\N{NO-BREAK SPACE}", heading)


def _names(outcome: Outcome) -> dict[str, str]:
    """What to call each site that the report mentions, by id."""
    others = [other.sites for other in outcome.alternatives or ()]
    others += [own.sites for own in outcome.scenarios.values() if own.sites is not None]
    mentioned = np.unique(np.concatenate([outcome.best.sites, closed(outcome), *others]))
    return dict(zip(outcome.data.candidates.ids[mentioned], site_names(outcome.data, mentioned), strict=True))


def _labels(result: Record, names: dict[str, str]) -> dict[str, str]:
    """The same where other plans' sites stand beside this one's, which therefore have their numbers."""
    numbers = zip(result["sites"], site_numbers(result), strict=True)
    numbered = {site["id"]: f"No. {number}, {names[site['id']]}" for site, number in numbers}
    taken = {names[own] for own in numbered}
    return {own: f"another place at {name}" if name in taken else name for own, name in names.items()} | numbered


def _section(heading: str, body: str, name: str = "", whole: bool = True) -> str:
    """Nothing if it has no body. In print, a `whole` section stays on one page."""
    attributes = f' id="{name}"' * bool(name) + ' class="whole"' * whole
    return body and f"<section{attributes}><h2>{heading}</h2>\n{body}</section>"


def _answer(outcome: Outcome, result: Record, names: dict[str, str]) -> str:
    if "closed" in result:
        result = {**result, "closed": [names[own] for own in result["closed"]]}
    figures = {"People": rough(defence.total_demand(result)), **wording.figures(result)}
    cards = "".join(f"<div><dt>{name}</dt><dd>{escape(value)}</dd></div>" for name, value in figures.items())
    gains, travel = who_gains(outcome), f" Trips are {outcome.data.travel}." if outcome.data.travel else ""
    advice = grid.advice(result)
    return (
        f'<p class="note">{escape(wording.scope(result))}.{travel}</p>'
        + f'<p id="gains">{escape(gains)}</p>' * bool(gains)
        + f'<p id="proof">{escape(wording.proof(result))}</p>'
        + f'<p id="grid">{escape(advice)}</p>' * bool(advice)
        + f'<dl class="figures">{cards}</dl>'
    )


def _map(scene: Scene, coloured: Sequence[Colouring], result: Record) -> str:
    """The map with its switches, and a key for each colouring. The script shows one key, and prints a map for each."""
    people = [_key(PEOPLE_COLOUR, "dot", "People"), _key(TINTS[0], "area", "Catchment")]
    people += [_key(LEFT_OUT_COLOUR, "dot", scene.left_out_name)] * bool(scene.left_out.any())
    views = {"site": ("Catchments", "The sites and whom they serve", people)}
    for own in coloured:
        classes = zip(own.colours, own.labels, own.shares.tolist(), strict=True)
        keys = [
            _key(colour, "dot", f"{label}: {percent_text(share, round)}") for colour, label, share in classes if share
        ]
        views[own.key] = own.name, own.caption, keys
    choices = "".join(
        f'<label><input type="radio" name="colouring" value="{key}"{" checked" * (key == "site")}> {name}</label>'
        for key, (name, _, _) in views.items()
    )
    legends = "".join(
        f'<div class="keys" data-colouring="{key}" data-caption="{escape(caption)}"{" hidden" * (key != "site")}>'
        f"{''.join(keys)}</div>"
        for key, (_, caption, keys) in views.items()
    )
    return (
        f'<div id="atlas"><div id="colourings" role="radiogroup" aria-label="Colour the map by">{choices}</div>'
        f'{_MAP}{legends}{_site_keys(scene, result)}{_switches(scene)}</div><div id="sheets"></div>'
    )


def _key(colour: str, shape: str, label: str) -> str:
    return f'<span><i class="{shape}" style="color:{colour}"></i>{escape(label)}</span>'


def _outline_key(style: Style) -> str:
    filling = f"{style.colour}{round(255 * style.opacity):02x}"
    if style.hatched:
        filling = "repeating-linear-gradient(135deg,currentColor 0 1px,#fff 1px 4px)"
    paint = f"color:{style.colour};background:{filling};border:1px {'dashed' if style.dashed else 'solid'}"
    return f'<span><i style="{paint}"></i>{style.label}</span>'


def _site_keys(scene: Scene, result: Record) -> str:
    keys = {
        _key(NEW_COLOUR, "disc", wording.new_site_key(result)): not scene.existing.all(),
        _key(EXISTING_COLOUR, "area", "Existing site"): scene.existing.any(),
        _key(EXISTING_COLOUR, "cross", "Closed site"): len(scene.closed),
        _key(LEEWAY_COLOUR, "diamond", "Leeway: a place that is nearly as good"): len(scene.leeway.xy),
        _key(ROAD_COLOURS[0], "line", "Road"): scene.roads is not None,
        **{_outline_key(own.style): True for own in scene.outlines.drawn},
    }
    others = [
        _key(NEW_COLOUR, "disc", "Also in the report's plan, with its number there"),
        _key(OTHER_COLOUR, "disc", "Not in the report's plan"),
        _key(EXISTING_COLOUR, "area", "Existing site") * bool(result["existing"]),
        _key(PEOPLE_COLOUR, "dot", "People"),
        '<p id="other-sites"></p>',
    ]
    other_keys = f'<div class="keys" id="other-keys">{"".join(others)}</div>' * (
        "curve" in result or "scenarios" in result
    )
    return f'<div class="keys" id="site-keys">{"".join(key for key, drawn in keys.items() if drawn)}</div>{other_keys}'


def _switches(scene: Scene) -> str:
    layers = {"people": True, "catchments": True, "roads": scene.roads is not None, "leeway": len(scene.leeway.xy)}
    layers["boundaries"] = len(scene.outlines.drawn)
    boxes = "".join(
        f'<label><input type="checkbox" name="{name}" checked> {name.capitalize()}</label>'
        for name, drawn in layers.items()
        if drawn
    )
    return f'<div class="keys note" id="layers">{boxes}<span>Drag to pan; scroll or pinch to zoom.</span></div>'


def _trips(outcome: Outcome, result: Record) -> str:
    compared = table(*wording.comparison(result), name="comparison") if result["existing"] else ""
    note = '<p class="note">The share of people whose trip is no longer than each length.</p>'
    return f"{note}{trip_chart(outcome)}{compared}"


def _sites(result: Record, names: dict[str, str]) -> str:
    notes = escape(" ".join(defence.margin_notes(result)))
    sites = wording.site_table(result, [names[site["id"]] for site in result["sites"]])
    hint = '<span class="hint">Choose a row to see the site, or a heading to sort.</span>'
    return f'<p class="note">{notes} {hint}</p>{table(*sites, name="sites", words=2)}'


def _districts(result: Record) -> str:
    header, rows = places.district_table(result)
    empty = len(result.get("districts", ())) - len(rows)
    notes = [
        "Today → under the plan." * bool(result["existing"]),
        "People count in the district where they live, wherever their site stands.",
        f"Districts without people or sites are left out ({empty:,})." * bool(empty),
    ]
    gains, listed = places.district_note(result), table(header, rows, name="districts")
    note = f'<p class="note">{" ".join(filter(None, notes))}</p>'
    return f"<p>{escape(gains)}</p>" * bool(gains) + note + listed if rows else ""


def _groups(result: Record) -> str:
    header, rows = defence.group_table(result)
    note = '<p class="note">Today → under the plan.</p>' * bool(result["existing"])
    return note + table(header, rows, name="groups") if rows else ""


def _alternatives(result: Record, labels: dict[str, str]) -> str:
    if result.get("alternatives") is None:
        return ""
    header, rows = defence.alternative_table(result, labels)
    hint = ' <span class="hint">Choose a row to see it on the map.</span>' * bool(rows)
    listed = table(header, rows, name="alternatives", words=3) if rows else ""
    return f'<p class="note">{escape(defence.alternative_note(result))}{hint}</p>{listed}'
