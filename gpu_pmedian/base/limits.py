"""The one rule for "within a limit": a trip exactly on it is within it, however its cost was rounded."""

from __future__ import annotations

from typing import TypeVar

from gpu_pmedian.base.arrays import Floats

Cost = TypeVar("Cost", float, Floats)

EXACT = 1e-13
"""The rounding of costs that are given in full. It is for adding the way to the road, in float64."""

ROUNDED_ONCE = 2.0**-23
"""The rounding of costs that were exact until they became float32."""

SUMMED = 1e-6
"""The rounding of costs that are float32 sums, as along roads."""


def widened(limit: Cost, rounding: float) -> Cost:
    """Return the greatest computed cost that is within `limit`. `rounding` is `Source.rounding`."""
    return limit * (1 + rounding)
