"""Some of the candidates of a cost matrix, without a copy."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gpu_pmedian.backends.protocol import Costs, Nearest, Swaps, Tiles
from gpu_pmedian.backends.routines import Routines
from gpu_pmedian.base.arrays import Floats, Ints


class Subset:
    """The ascending `candidates` of `whole`, renumbered from 0. See `backends.protocol.Costs`."""

    def __init__(self, whole: Costs, candidates: Ints) -> None:
        self._whole, self._candidates = whole, candidates

    @property
    def shape(self) -> tuple[int, int]:
        return self._whole.shape[0], len(self._candidates)

    @property
    def nbytes(self) -> int:
        return self._whole.nbytes

    def savings(self, weight: Floats, radius: Floats, scale: float, candidates: Ints | None = None) -> Ints:
        if candidates is None and 4 * len(self._candidates) > self._whole.shape[1]:
            return self._whole.savings(weight, radius, scale)[self._candidates]
        wanted = self._candidates if candidates is None else self._candidates[candidates]
        return self._whole.savings(weight, radius, scale, wanted)

    def coverage(self, sites: Ints, radius: Floats) -> Ints:
        return self._whole.coverage(self._candidates[sites], radius)

    def nearest(self, sites: Ints, ceiling: Floats) -> Nearest:
        return self._whole.nearest(self._candidates[sites], ceiling)

    def best_swaps(self, weight: Floats, near: Nearest, p: int) -> tuple[Floats, Ints]:
        change, leaving = self._whole.best_swaps(weight, near, p)
        return change[self._candidates], leaving[self._candidates]

    def swap_changes(self, weight: Floats, plans: Sequence[Swaps]) -> list[Floats]:
        return self._whole.swap_changes(
            weight, [own._replace(entering=self._candidates[own.entering]) for own in plans]
        )

    def evaluate(self, weight: Floats, ceiling: Floats, solutions: Ints) -> Floats:
        return self._whole.evaluate(weight, ceiling, self._candidates[np.asarray(solutions)])

    def tile_counts(self, radius: Floats) -> Ints:
        return self._whole.tile_counts(radius)[self._candidates]

    def restrict(self, candidates: Ints, radius: Floats) -> Tiles:
        return self._whole.restrict(self._candidates[candidates], radius)

    def routines(self) -> Routines:
        return self._whole.routines()
