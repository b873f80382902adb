"""The curve from today's figure on, with its proven band, as an SVG that fits any width."""

from __future__ import annotations

import math
from dataclasses import dataclass
from html import escape
from itertools import groupby

from gpu_pmedian.outputs.report.colourings import round_step
from gpu_pmedian.outputs.words import curve
from gpu_pmedian.outputs.words.defence import Record
from gpu_pmedian.outputs.words.levels import Levels

_MOST_TICKS, _LETTERS = 5, 36
"""The upright axis has about this many steps, and a phone has room for this many letters along the other."""

_MOST_DOTS = 40
"""More dots than this would hide the line, so only the chosen one is shown."""


@dataclass(frozen=True)
class _Axis:
    low: float
    high: float

    def at(self, value: float) -> float:
        """Where a value lies, from 0 to 100."""
        return 100 * (value - self.low) / (self.high - self.low) if self.high > self.low else 50.0

    def ticks(self, step: float) -> list[float]:
        first, last = math.ceil(round(self.low / step, 9)), math.floor(round(self.high / step, 9))
        return [count * step for count in range(first, last + 1)]


def curve_chart(result: Record) -> str:
    """Each dot has the number of its row in the curve's table, by which the script finds its plan."""
    levels, now = Levels(result), curve.today(result)
    rows = dict(enumerate([*([now] if now else []), *result["curve"]]))
    shown = {row: point for row, point in rows.items() if point["objective"] is not None}
    heights = [levels.value(own[key]) for own in shown.values() for key in ("objective", "lower_bound") if own.get(key)]
    heights += [levels.value(own["objective"]) for own in shown.values()]
    step = round_step((max(heights) - min(heights) or abs(max(heights)) or 1) / _MOST_TICKS)
    up = _Axis(step * math.floor(min(heights) / step), step * math.ceil(round(max(heights) / step, 9)))
    along = _Axis(min(own["value"] for own in shown.values()), max(own["value"] for own in shown.values()))

    def place(point: Record, key: str = "objective") -> tuple[float, float]:
        return along.at(point["value"]), 100 - max(0.0, min(100.0, up.at(levels.value(point[key]))))

    def shape(tag: str, kind: str, places: list[tuple[float, float]]) -> str:
        return f'<{tag} class="{kind}" points="{" ".join(f"{x:.2f},{y:.2f}" for x, y in places)}"/>'

    shapes, keys = [], {"plan": "Best plan found"}
    for has_plan, group in groupby(result["curve"], lambda point: point["objective"] is not None):
        points = list(group) * has_plan
        if any(own["status"] != "optimal" and own["lower_bound"] is not None for own in points):
            shapes.append(
                shape("polygon", "band", [*map(place, points), *(place(own, "lower_bound") for own in points[::-1])])
            )
            keys["band"] = "Proven band: the best possible lies within it"
        shapes.append(shape("polyline", "plan", list(map(place, points))))
    if all(point["status"] == "optimal" for point in curve.planned(result)):
        keys["plan"] = "Best plan, proven optimal"
    if now and now["objective"] is not None:
        shapes.insert(0, shape("polyline", "today", [(0, place(now)[1]), (100, place(now)[1])]))
        if curve.start(result):
            shapes.append(shape("polyline", "plan lead", [place(now), place(curve.planned(result)[0])]))
        keys["today"] = "Today"
    dots = "".join(
        f'<circle class="{"today" if point is now else "plan"}" data-row="{row}" r="4" '
        f'cx="{place(point)[0]:.2f}%" cy="{place(point)[1]:.2f}%"/>'
        for row, point in sorted(shown.items(), key=lambda own: own[1]["value"])
    )
    legend = "".join(f'<span><i class="{kind}"></i>{label}</span>' for kind, label in keys.items())
    return (
        f'<figure id="sizes" class="chart{" crowded" * (len(shown) > _MOST_DOTS)}">'
        f'<div class="keys"><b>{escape(levels.name.capitalize())}</b>{legend}</div>'
        '<div class="plot" tabindex="0" role="slider" aria-label="The curve. Arrow keys choose the plan on the map.">'
        f'<svg aria-hidden="true">{_heights(levels, up, step)}{_values(result, along)}'
        f'<svg viewBox="0 0 100 100" preserveAspectRatio="none">{"".join(shapes)}</svg>{dots}</svg></div></figure>'
    )


def _heights(levels: Levels, up: _Axis, step: float) -> str:
    factor, unit = (100.0, "%") if levels.is_share else (1.0, f" {levels.unit or ''}".rstrip())
    if levels.unit == "m" and up.high >= 2000:
        factor, unit = 0.001, " km"
    return "".join(
        f'<line class="grid" x1="0" x2="100%" y1="{(y := 100 - up.at(tick)):.2f}%" y2="{y:.2f}%"/>'
        f'<text x="-10" y="{y:.2f}%" dy="4" text-anchor="end">{factor * tick:,.8g}{escape(unit)}</text>'
        for tick in up.ticks(step)
    )


def _values(result: Record, along: _Axis) -> str:
    step = round_step((along.high - along.low) * (len(curve.value_text(along.high)) + 1) / _LETTERS)
    ticks = along.ticks(step if result["curve_option"] == "--budget" else max(1, step)) or [along.low]
    labels = "".join(
        f'<text x="{along.at(tick):.2f}%" y="100%" dy="20" text-anchor="middle">{curve.value_text(tick)}</text>'
        for tick in ticks
    )
    return f'{labels}<text x="50%" y="100%" dy="38" text-anchor="middle">{curve.AXES[result["curve_option"]]}</text>'
