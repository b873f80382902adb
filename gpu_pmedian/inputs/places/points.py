"""Places as they were read, before they are set beside other files."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from gpu_pmedian.base.arrays import Array, Floats
from gpu_pmedian.base.columns import Numbers
from gpu_pmedian.base.model import Places

if TYPE_CHECKING:
    from pyproj import CRS


@dataclass(frozen=True)
class Points:
    """Demand points, candidates or sites from one source."""

    name: str  # of the source, for messages
    ids: Array  # object[k]
    xy: Floats  # [k, 2] finite, in `crs`; no columns at all if the source has no coordinates and none were required
    crs: CRS | None
    weights: Floats  # [k] 1 where the source gives none
    warnings: tuple[str, ...] = ()
    files: tuple[Path, ...] = ()
    has_ids: bool = True  # else the ids are the rows' positions
    has_weights: bool = True
    numbers: Numbers | None = None  # the source's further columns
    span: float = 0.0  # where most rows were polygons, the median diagonal of their boxes, in the unit of `crs`

    @property
    def located(self) -> bool:
        """Whether the source has coordinates."""
        return self.xy.shape[1] == 2

    @property
    def places(self) -> Places:
        """The ids, the coordinates and the way to further columns."""
        return Places(self.ids, self.xy if self.located else None, self.numbers)
