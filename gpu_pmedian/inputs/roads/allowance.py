"""`--memory` and `--threads` while roads are read and built. What will not fit is refused before it is begun."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.memory import peak_bytes, resident_bytes, thread_count
from gpu_pmedian.base.sizes import format_size

SEGMENT_BYTES = 210
"""The most that reading, building, snapping and choosing candidates take for a segment: minutes from a .pbf."""

LIBRARY_BYTES = 120_000_000
"""What the libraries and kernels that these steps load take."""

FEW_SEGMENTS = 50_000
"""These are built in a moment. The solve's own refusal, which is exact, then comes soon enough."""

_ADVISED = 1.75  # times what building takes, which usually covers the solve too


@dataclass(frozen=True)
class Allowance:
    """What reading may use. Only a budget that was given is held to, since the figures are on the safe side."""

    memory: int | None = None  # for the whole process
    threads: int = field(default_factory=thread_count)
    held: int = field(default_factory=resident_bytes)  # before the roads are read

    @property
    def segments(self) -> float:
        """How many segments fit."""
        if self.memory is None:
            return math.inf
        return max(FEW_SEGMENTS, (self.memory - self.held - LIBRARY_BYTES) / SEGMENT_BYTES)

    def check(self, segments: float, label: object) -> None:
        """Refuse more segments than fit."""
        if self.memory is not None and segments > self.segments:
            needed = max(self.held + LIBRARY_BYTES + SEGMENT_BYTES * segments, peak_bytes())
            raise InputError(
                f"Building the network of {label} needs about {format_size(needed)} of memory, and solving more, but "
                f"--memory is {format_size(self.memory)}. Give --memory {format_size(needed * _ADVISED)}."
            )
