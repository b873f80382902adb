"""The minutes that each segment takes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from gpu_pmedian.assemble.roads.roads import Roads
from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.inputs.roads import kinds
from gpu_pmedian.inputs.roads.modes import Mode

if TYPE_CHECKING:
    from gpu_pmedian.inputs.roads.speeds import Speeds
    from gpu_pmedian.inputs.roads.ways import Ways


def minutes(metres: Floats, kmh: Floats | float) -> Floats:
    """Return the time that these lengths take."""
    return metres / kmh * 0.06


def segment_minutes(
    metres: Floats, feature: Ints, speeds: Speeds, ways: Ways, mode: Mode, *, junctions: Ints, signals: Ints
) -> tuple[Floats, Floats]:
    """Return the minutes along and against each segment, given how many of its ends are junctions and lights.

    A node's delay is shared by the segment that leads to it and the one that leaves it.
    """
    delayed = speeds.estimated & (ways.kind & (kinds.MOTORWAY | kinds.FERRY) == 0)
    delay = delayed[feature] * (junctions * mode.junction_seconds + signals * mode.signal_seconds) / 2 / 60
    return minutes(metres, speeds.kmh[0, feature]) + delay, minutes(metres, speeds.kmh[1, feature]) + delay


def check_minutes(roads: Roads, warnings: list[str]) -> None:
    """Refuse kept roads that have no speed, and say how much of them has a guessed one."""
    segments = roads.segments
    missing = np.isnan(segments.along) | np.isnan(segments.against)
    if missing.any():
        from gpu_pmedian.inputs.roads.speeds import lack_of_speeds  # a run from the cache imports no reader

        raise lack_of_speeds(roads.label, roads.classes, roads.network.feature[missing])
    if segments.guessed.any():
        warnings.append(
            f"{roads.label} states no speed for {segments.metres[segments.guessed].sum() / segments.metres.sum():.1%} "
            "of the road length; those roads get a speed typical of their class. Set your own with --speeds CLASS=KMH,…"
        )
