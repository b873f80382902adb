"""What annealing and the genetic algorithm share: costs that are quick to probe, and candidates near people."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from gpu_pmedian.base.arrays import LANES, Ints
from gpu_pmedian.methods.search.core import TILE_BYTES
from gpu_pmedian.methods.state import Search


@contextmanager
def compacted(search: Search) -> Iterator[None]:
    """Search a copy of the costs if they are a small part of larger ones, as a sparse level is. No result changes."""
    task = search.task
    points, count = task.costs.shape
    size = points // LANES * count * TILE_BYTES
    if size < min(task.core_bytes, task.costs.nbytes // 2) and not search.done:
        copy = task.costs.restrict(np.arange(count), task.ceiling)
        search.task = replace(task, costs=copy, core_bytes=task.core_bytes - copy.nbytes)
    try:
        yield
    finally:
        search.task = task


class People:
    """Draws demand points by weight, to find candidates near people.

    Among tens of thousands of candidates, few of those from a uniform draw would be of any use.
    """

    def __init__(self, search: Search) -> None:
        task = search.task
        self._mass = np.cumsum(task.weight)
        self._closest = task.costs.nearest(np.arange(task.costs.shape[1]), task.ceiling).slot

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Ints, Ints]:
        """Return the points, and the nearest candidate of each, or -1 if none is below its ceiling."""
        points = np.searchsorted(self._mass, rng.random(count) * self._mass[-1])
        return points, self._closest[points]
