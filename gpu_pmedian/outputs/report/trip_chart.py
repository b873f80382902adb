"""The share of people within each trip, today and under the plan, as an SVG that fits any width."""

from __future__ import annotations

from html import escape

import numpy as np

from gpu_pmedian.base.arrays import Floats
from gpu_pmedian.base.model import Outcome
from gpu_pmedian.goals.catalogue import goal_behind
from gpu_pmedian.outputs.pages.page import table
from gpu_pmedian.outputs.record.capacities import by_share
from gpu_pmedian.outputs.report.colourings import as_limits, round_step, weighted_quantile
from gpu_pmedian.outputs.words.rounding import limit_text, percent_text

_SAMPLES, _MOST_TICKS = 500, 6
_SHOWN = 0.95  # of the people; the few beyond would squeeze everybody else into a corner


def share_within(people: Outcome, trips: Floats) -> Floats:
    """The share of all the weight whose trip is at most each of these, which ascend."""
    first = np.searchsorted(as_limits(people, trips), people.best.cost)
    weight = np.bincount(first, people.data.weights, len(trips) + 1).cumsum()
    return weight[:-1] / weight[-1]


def trip_chart(outcome: Outcome) -> str:
    """The chart, and its figures as a table."""
    plans = {"Plan": by_share(outcome)}
    if outcome.existing is not None:
        plans = {"Today": by_share(outcome, outcome.existing), **plans}
    unit, limits = outcome.data.unit, {*(goal_behind(outcome).within or ()), outcome.max_cost or 0.0} - {0.0}
    reach = max(weighted_quantile(own.best.cost, own.data.weights, _SHOWN) for own in plans.values())
    reach = max([reach, *(goal_behind(outcome).within or ())])
    step = round_step(reach / _MOST_TICKS)
    ticks = step * np.arange(1, max(1, np.ceil(reach / step)) + 1)
    end, marks = float(ticks[-1]), np.array(sorted({*ticks.tolist(), *limits}))

    lines = "".join(_line(name, share_within(own, np.linspace(0, end, _SAMPLES + 1))) for name, own in plans.items())
    rules = "".join(_upright(limit / end, "limit") for limit in sorted(limits) if limit <= end)
    keys = "".join(f'<span><i class="{name.lower()}"></i>{name}</span>' for name in plans if len(plans) > 1)
    keys += '<span><i class="limit"></i>Limit</span>' * bool(rules)
    rows = [[name, *map(percent_text, share_within(own, marks).tolist())] for name, own in plans.items()]
    return (
        f'<figure id="curve" class="chart"><div class="keys">{keys}</div><div class="plot">'
        '<svg role="img" aria-label="The share of people within each trip; the table below has its figures">'
        f"{_grid(ticks, unit)}{rules}"
        f'<svg viewBox="0 0 {_SAMPLES} 100" preserveAspectRatio="none">{lines}</svg></svg></div>'
        f"{table(['Within', *(limit_text(mark, unit) for mark in marks.tolist())], rows, name='within')}</figure>"
    )


def _line(name: str, shares: Floats) -> str:
    points = " ".join(f"{at},{100 * (1 - share):.1f}" for at, share in enumerate(shares.tolist()))
    return f'<polyline class="{name.lower()}" points="{points}"/>'


def _upright(at: float, kind: str) -> str:
    return f'<line class="{kind}" x1="{at:.2%}" x2="{at:.2%}" y1="0" y2="100%"/>'


def _grid(ticks: Floats, unit: str | None) -> str:
    parts = []
    for share in 0, 25, 50, 75, 100:
        parts.append(f'<line class="grid" x1="0" x2="100%" y1="{100 - share}%" y2="{100 - share}%"/>')
        parts.append(f'<text x="-6" y="{100 - share}%" dy="4" text-anchor="end">{share}%</text>')
    for tick in [0.0, *ticks.tolist()]:
        at, label = tick / ticks[-1], escape(limit_text(tick, unit if tick else None))
        parts.append(f'{_upright(at, "grid")}<text x="{at:.2%}" y="100%" dy="18" text-anchor="middle">{label}</text>')
    return "".join(parts)
