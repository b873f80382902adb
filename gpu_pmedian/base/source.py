"""The recipe for costs: roads, straight lines or a ready matrix, behind one interface."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np

from gpu_pmedian.base.arrays import Array, Ints


class Source(Protocol):
    """Computes costs on the host, a block of rows at a time. It stores no tiles, and can be sent to a worker.

    Making one is cheap: preprocessing waits for its first use and is shared with all selections.
    """

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and candidates. Rows need not fill the last block."""

    @property
    def dtype(self) -> np.dtype[Any]:
        """float32, or float64 where float32 would change a given cost."""

    @property
    def integral(self) -> bool:
        """Whether every finite cost is certain to be a whole number."""

    @property
    def cost_bound(self) -> float:
        """A finite number that no finite cost exceeds."""

    @property
    def rounding(self) -> float:
        """The share by which a cost may exceed the true one: a constant of `base.limits`."""

    def order(self) -> Ints:
        """Return a permutation of the rows in which neighbours have similar costs."""

    def select(self, rows: Ints | None = None, candidates: Ints | None = None) -> Source:
        """Return the source of these rows and candidates, in this order, with bit-identical costs.

        Few candidates make `fill` proportionally cheaper.
        """

    def fill(self, first_block: int, cost: Array, low: Array) -> None:
        """Write `cost[block, candidate, lane]` and its minimum over the lanes, `low[block, candidate]`.

        Both are C-contiguous, of `dtype`, and start at `first_block`. Unreachable pairs, and lanes past the
        last row, are infinite. Runs on the calling thread without the GIL; several threads may call at once.
        """
