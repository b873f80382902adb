"""Figures rounded for people. What is promised is rounded against the plan, so that no sentence says too much."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from gpu_pmedian.outputs.text import gap_text

Rounding = Callable[[float], int]

LEAST_MARGIN = 1e-4
"""A smaller gap means nothing to a reader, and is shown as this one."""


def rough(value: float, how: Rounding = round, digits: int = 3) -> str:
    """Keep this many significant digits, and all of those before the decimal point."""
    if value == 0 or abs(value) >= 1e15:
        return f"{value:.{digits}g}"
    decimals = min(12, max(0, digits - 1 - math.floor(math.log10(abs(value)))))
    text = _fixed(value, decimals, how)
    return text.rstrip("0").rstrip(".") if decimals else text


def trip_text(value: float | None, unit: str | None, how: Rounding = round) -> str:
    """Return, say, `850 m`, `3.3 km` or `2.9 min`."""
    if value is None or not math.isfinite(value):
        return "none"
    if unit not in ("m", "min"):
        return f"{rough(value, how)} {unit or ''}".strip()
    if unit == "m" and 100 <= abs(value) < 1000:
        value = 10 * how(round(value / 10, 9))
    if unit == "m" and abs(value) >= 1000:
        value, unit = value / 1000, "km"
    tenths = unit != "m" and 1 <= abs(value) < 100
    return f"{_fixed(value, 1, how) if tenths else rough(value, how, 2)} {unit}"


def fine_text(value: float, unit: str | None, how: Rounding = round) -> str:
    """A trip to three digits, so that the steps of a curve differ: `853 m`, `3.30 km` or `12.4 min`."""
    if unit == "m" and value >= 1000:
        value, unit = value / 1000, "km"
    text = _fixed(value, 2 - math.floor(math.log10(value)), how) if 1 <= value < 100 else rough(value, how)
    return f"{text} {unit or ''}".strip()


def longest_text(value: float | None, unit: str | None, limit: float | None = None) -> str:
    """Round up a trip that nobody exceeds, but not past a limit that it meets."""
    text = trip_text(value, unit, math.ceil)
    if value is not None and limit is not None and value <= limit and text == trip_text(limit, unit, math.ceil):
        return limit_text(limit, unit)
    return text


def limit_text(value: float, unit: str | None) -> str:
    """A trip that the user has set is never rounded."""
    if unit == "m" and value >= 1000 and value % 10 == 0:
        value, unit = value / 1000, "km"
    return f"{value:,.12g} {unit or ''}".strip()


def reach_text(within: Any, unit: str | None) -> str:
    """Word the one trip of a sharp cover, or the two of a fading one."""
    if isinstance(within, list | tuple):
        return f"with cover that fades from {limit_text(within[0], unit)} to {limit_text(within[1], unit)}"
    return f"within {limit_text(within, unit)}"


def percent_text(share: float, how: Rounding = math.floor, decimals: int = 1) -> str:
    """Round a share, by default down. Only everybody is 100%, and only nobody 0%."""
    if share <= 0 or share >= 1:
        return "0%" if share <= 0 else "100%"
    while decimals < 12 and float(_fixed(100 * share, decimals, how)) in (0, 100):
        decimals += 1
    return f"{_fixed(100 * share, decimals, how)}%"


def margin_text(gap: float) -> str:
    """A proven gap, rounded up."""
    return f"{LEAST_MARGIN:.2%}" if 0 < gap <= LEAST_MARGIN else gap_text(gap)


def _fixed(value: float, decimals: int, how: Rounding) -> str:
    steps = how(round(value * 10**decimals, 9))  # 0.29 * 100 is a little under 29
    return f"{steps / 10**decimals:,.{decimals}f}"
