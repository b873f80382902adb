"""report.html: the result in words and tables, and the data that `report.js` draws."""

from __future__ import annotations

import base64
import json
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from gpu_pmedian.base.arrays import Array, Bools, Floats
from gpu_pmedian.base.model import Outcome
from gpu_pmedian.base.version import __version__
from gpu_pmedian.outputs import wording
from gpu_pmedian.outputs.page import asset, page, table
from gpu_pmedian.outputs.scene import (
    EXISTING_COLOUR,
    LEFT_OUT_COLOUR,
    NEW_COLOUR,
    PEOPLE_COLOUR,
    ROAD_COLOURS,
    TINTS,
    Scene,
)
from gpu_pmedian.outputs.strokes import TIERS
from gpu_pmedian.outputs.text import number

_MAP = """<div id="map">
<canvas role="img" tabindex="0" aria-label="Map of the sites and their catchments"></canvas>
<div id="zoom"><button id="in" title="Zoom in">+</button><button id="out" title="Zoom out">&minus;</button>
<button id="all" title="Show everything">All</button></div>
<div id="scale"></div><div id="tip" hidden></div>
</div>
<noscript><p class="note">This map needs JavaScript; map.png shows the same.</p></noscript>"""


def write_report(outcome: Outcome, scene: Scene, result: wording.Record, command: str | None, path: Path) -> None:
    """All text is escaped, here or in `table`; the script reads sites' names from the table, as text."""
    parts = [f'<p id="proof">{escape(wording.proof(result))}</p>', _figures(result)]
    if result["warnings"]:
        parts.append(f'<ul class="warnings">{"".join(f"<li>{escape(line)}</li>" for line in result["warnings"])}</ul>')
    parts += [_MAP, _legend(scene)]
    if result["existing"]:
        parts += ["<h2>Today and the plan</h2>", table(*wording.comparison(result), name="comparison")]
    parts += [
        '<h2>Sites</h2><p class="note">Click a row to see the site, or a heading to sort.</p>',
        table(*wording.site_table(result), name="sites"),
        "<h2>How this was made</h2>",
        _provenance(result, command),
        f'<script type="application/json" id="scene">{json.dumps(_payload(outcome, scene))}</script>',
    ]
    document = page(wording.title(result), "\n".join(parts), asset("report.js"))
    path.write_text(document, encoding="utf-8", errors="replace")


def _figures(result: wording.Record) -> str:
    figures = {**wording.figures(result), "Total demand": number(wording.total_demand(result))}
    cards = "".join(f"<div><dt>{name}</dt><dd>{escape(value)}</dd></div>" for name, value in figures.items())
    return f'<dl class="figures">{cards}</dl>'


def _legend(scene: Scene) -> str:
    def mark(colour: str, symbol: str) -> str:
        return f'<span style="color:{colour}">{symbol}</span> '

    entries = [f"<span>{mark(NEW_COLOUR, '⬤')}{'New site' if scene.existing.any() else 'Site'}</span>"]
    if scene.existing.any():
        entries.append(f"<span>{mark(EXISTING_COLOUR, '■')}Existing site</span>")
    if len(scene.closed):
        entries.append(f"<span>{mark(EXISTING_COLOUR, '✕')}Closed site</span>")
    layers = {"people": mark(PEOPLE_COLOUR, "●") + "Demand", "catchments": mark(TINTS[0], "■") + "Catchments"}
    if scene.left_out.any():
        entries.append(f"<span>{mark(LEFT_OUT_COLOUR, '●')}{scene.left_out_name}</span>")
    if scene.roads is not None:
        layers["roads"] = mark(ROAD_COLOURS[0], "━") + "Roads"
    entries += [f'<label><input type="checkbox" name="{name}" checked> {text}</label>' for name, text in layers.items()]
    return f'<div id="layers">{"".join(entries)}<span class="note">Drag to pan, scroll to zoom.</span></div>'


def _provenance(result: wording.Record, command: str | None) -> str:
    bound = "" if result["lower_bound"] is None else f", lower bound {number(result['lower_bound'])}"
    facts = f"Objective {number(result['objective'])}{bound}. {wording.access(result)} {wording.run(result)}"
    how = f'<pre id="command">{escape(command)}</pre>' if command else "<p>Saved from Python.</p>"
    read = "".join(f"<li>{escape(line)}</li>" for line in result["reading"])
    how += f'<ul id="reading" class="note">{read}</ul>' if read else ""
    return f'{how}<p class="note">{escape(facts)} gpu-pmedian {__version__}.</p>'


def _payload(outcome: Outcome, scene: Scene) -> dict[str, Any]:
    """Numbers only, and constants of ours. The box's centre is at 0, its longer side is 1, and y runs down."""
    size = float((scene.box[1] - scene.box[0]).max())

    def places(xy: Floats) -> str:
        return _packed((xy - scene.box.mean(axis=0)) / [size, -size], "<f4")

    def lines(xy: Floats, first: Bools) -> dict[str, str]:
        return {"xy": places(xy), "starts": _packed(np.r_[np.flatnonzero(first), len(xy)], "<u4")}

    rings, first, site = scene.rings()
    shown = (scene.weights > 0) & np.isfinite(scene.demand).all(axis=1)
    roads = [] if scene.roads is None else [scene.roads.take(scene.roads.tier == tier) for tier in range(TIERS)]
    return {
        "extent": ((scene.box[1] - scene.box[0]) / size).tolist(),
        "side": size * (scene.plane.metres or 1),
        "inMetres": scene.plane.metres is not None,
        "unit": outcome.data.unit or "",
        "colours": {
            "tints": TINTS,
            "roads": ROAD_COLOURS,
            "people": [PEOPLE_COLOUR, LEFT_OUT_COLOUR],
            "sites": [NEW_COLOUR, EXISTING_COLOUR],
        },
        "sites": {
            "xy": places(scene.sites),
            "existing": _packed(scene.existing, "u1"),
            "tint": _packed(scene.tint, "u1"),
        },
        "closed": places(scene.closed),
        "catchments": {**lines(rings, first), "site": _packed(site[first], "<u4")},
        "roads": [lines(strokes.xy, strokes.first) for strokes in roads],
        "people": {
            "xy": places(scene.demand[shown]),
            "weight": _packed(scene.weights[shown], "<f4"),
            "cost": _packed(outcome.best.cost[shown], "<f4"),
            "site": _packed(outcome.best.slot[shown], "<i4"),
            "leftOut": _packed(scene.left_out[shown], "u1"),
            "leftOutName": scene.left_out_name,
            "fullWeight": scene.full_weight(),
            "radius": scene.dot_radius(),
        },
    }


def _packed(values: Array, dtype: str) -> str:
    with np.errstate(over="ignore"):
        return base64.b64encode(values.astype(dtype).tobytes()).decode()
