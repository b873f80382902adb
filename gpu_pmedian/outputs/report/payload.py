"""The data that the report's script draws: numbers only, and constants of ours."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_pmedian.base.arrays import Array, Bools, Floats, Ints
from gpu_pmedian.base.model import Outcome
from gpu_pmedian.outputs.maps.outlines import STYLES
from gpu_pmedian.outputs.maps.plane import convert
from gpu_pmedian.outputs.maps.scene import (
    EXISTING_COLOUR,
    FIRST_STEPS,
    LEEWAY_COLOUR,
    LEFT_OUT_COLOUR,
    NEW_COLOUR,
    OTHER_COLOUR,
    PEOPLE_COLOUR,
    ROAD_COLOURS,
    TINTS,
    Scene,
)
from gpu_pmedian.outputs.maps.strokes import TIERS
from gpu_pmedian.outputs.record.plans import site_numbers
from gpu_pmedian.outputs.report.colourings import Colouring
from gpu_pmedian.outputs.report.plans import other_plans, places_of
from gpu_pmedian.outputs.words import defence
from gpu_pmedian.outputs.words.places import shown_districts


def payload(outcome: Outcome, scene: Scene, result: defence.Record, colourings: Sequence[Colouring]) -> dict[str, Any]:
    """The box's centre is at 0, its longer side is 1, and y runs down."""
    size = float((scene.box[1] - scene.box[0]).max())

    def places(xy: Floats) -> str:
        return _packed((xy - scene.box.mean(axis=0)) / [size, -size], "<f4")

    def lines(xy: Floats, first: Bools) -> dict[str, str]:
        return {"xy": places(xy), "starts": _packed(np.r_[np.flatnonzero(first), len(xy)], "<u4")}

    rings, first, site = scene.rings()
    shown = (scene.weights > 0) & np.isfinite(scene.demand).all(axis=1)
    roads = [] if scene.roads is None else [scene.roads.take(scene.roads.tier == tier) for tier in range(TIERS)]
    listed, named = shown_districts(result), scene.outlines.names
    scale, unit = defence.price_scale(result)
    classes = {own.key: (own.point, own.colours) for own in colourings}
    classes["site"] = scene.left_out.astype(int), [PEOPLE_COLOUR, LEFT_OUT_COLOUR]
    others, own_sites = other_plans(outcome), outcome.best.sites
    used = places_of(others)
    return {
        "extent": ((scene.box[1] - scene.box[0]) / size).tolist(),
        "side": size * (scene.plane.metres or 1),
        "inMetres": scene.plane.metres is not None,
        "unit": outcome.data.unit if outcome.data.unit in ("m", "min") else "",
        "colours": {
            "tints": TINTS,
            "roads": ROAD_COLOURS,
            "sites": [NEW_COLOUR, EXISTING_COLOUR, OTHER_COLOUR],
            "leeway": LEEWAY_COLOUR,
        },
        "sites": {
            "xy": places(scene.sites),
            "existing": _packed(scene.existing, "u1"),
            "tint": _packed(scene.tint, "u1"),
            "number": _packed(np.array(site_numbers(result)), "<u4"),
            "firstSteps": min(FIRST_STEPS, len(result.get("build_order", ()))),
        },
        "others": {
            "xy": places(_in_scene(outcome, scene, used)),
            "existing": _packed(np.isin(used, [] if outcome.existing is None else outcome.existing.sites), "u1"),
            "site": _packed(np.where(np.isin(used, own_sites), np.searchsorted(own_sites, used), -1), "<i4"),
            "plans": [None if own is None else _packed(np.searchsorted(used, own), "<u4") for own in others],
        },
        "closed": places(scene.closed),
        "leeway": {
            "xy": places(scene.leeway.xy),
            "site": _packed(scene.leeway.site, "<u4"),
            "price": _packed(scene.leeway.price / scale, "<f4"),
            "name": defence.price_name(result).capitalize(),
            "isTrip": unit is not None,
        },
        "alternatives": [
            {"takes": places(takes), "drops": np.flatnonzero(drops).tolist()} for takes, drops in _swaps(outcome, scene)
        ],
        "catchments": {**lines(rings, first), "site": _packed(site[first], "<u4")},
        "roads": [lines(strokes.xy, strokes.first) for strokes in roads],
        "outlines": [
            {**lines(own.xy, own.first), **vars(own.style), "width": own.width} for own in scene.outlines.drawn
        ],
        "districts": {
            "rows": [row for row, name in enumerate(listed) if name in named],
            "xy": places(np.array([named[name] for name in listed if name in named]).reshape(-1, 2)),
            "colour": STYLES["districts"].colour,
        },
        "colourings": {
            key: {"classes": _packed(point[shown], "u1"), "colours": colours}
            for key, (point, colours) in classes.items()
        },
        "people": {
            "xy": places(scene.demand[shown]),
            "weight": _packed(scene.weights[shown], "<f4"),
            "cost": _packed(outcome.best.cost[shown], "<f4"),
            "today": "" if outcome.existing is None else _packed(outcome.existing.cost[shown], "<f4"),
            "site": _packed(outcome.best.slot[shown], "<i4"),
            "leftOutName": scene.left_out_name,
            "fullWeight": scene.full_weight(),
            "radius": scene.dot_radius(),
        },
    }


def _swaps(outcome: Outcome, scene: Scene) -> list[tuple[Floats, Bools]]:
    """For each next-best plan, the places that it takes and which of the plan's sites it drops."""
    sites, others = outcome.best.sites, [other.sites for other in outcome.alternatives or ()]
    return [(_in_scene(outcome, scene, np.setdiff1d(own, sites)), ~np.isin(sites, own)) for own in others]


def _in_scene(outcome: Outcome, scene: Scene, candidates: Ints) -> Floats:
    data = outcome.data
    if data.candidates.xy is None or not len(candidates):
        return np.full((len(candidates), 2), np.nan)
    return convert(data.candidates.xy[candidates], data.crs, scene.plane.crs)


def _packed(values: Array, dtype: str) -> str:
    with np.errstate(over="ignore"):
        return base64.b64encode(values.astype(dtype).tobytes()).decode()
