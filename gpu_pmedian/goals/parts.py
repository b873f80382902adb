"""A goal as one part for each demand point, so that many sets of sites can be scored at once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpu_pmedian.base.arrays import Floats


@dataclass(frozen=True)
class Parts:
    """The score of some trips is `score(total(each(weights, trips)))`. A part never falls as its trip grows."""

    each: Callable[[Floats, Floats], Floats]  # takes weights above 0, and trips with a column for each weight
    join: np.ufunc = np.add  # makes one part of two; also `np.maximum` or `np.logaddexp2`
    score: Callable[[Floats], Floats] = np.positive

    @property
    def nothing(self) -> float:
        """The part of nobody."""
        return 0.0 if self.join.identity is None else float(self.join.identity)

    def total(self, parts: Floats) -> Floats:
        """Join parts along the last axis."""
        if self.join is not np.logaddexp2:
            return self.join.reduce(parts, axis=-1, initial=self.nothing)
        top = parts.max(axis=-1, keepdims=True)  # this is many times quicker than joining them one by one
        with np.errstate(invalid="ignore"):
            return np.fmax(top[..., 0] + np.log2(np.exp2(parts - top).sum(axis=-1)), top[..., 0])
