"""The recipe for costs: roads, straight lines or a ready matrix, behind one interface."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol, TypeGuard

import numpy as np

from gpu_pmedian.base.arrays import Array, Floats, Ints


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


@dataclass(frozen=True)
class Pairs:
    """Some candidates for each of some blocks. Each pair of a block and a candidate stands for a tile."""

    blocks: Ints  # distinct blocks of the source
    start: Ints  # int64[blocks + 1], from 0: blocks[k] has the pairs from start[k] up to start[k + 1]
    candidate: Ints  # int32[pairs], ascending within a block

    def part(self, begin: int, end: int) -> Pairs:
        """Return the pairs of `blocks[begin:end]`."""
        start = self.start[begin : end + 1]
        return Pairs(self.blocks[begin:end], start - start[0], self.candidate[start[0] : start[-1]])


class NearSource(Source, Protocol):
    """A source that can rule far candidates out without computing their costs.

    A source that applies a rising function to another's costs passes the methods on. It takes each reach that goes
    in through the inverse function, and what comes out through the function; a reach is always rounded up. It is
    not `sharp`. Like `fill`, the methods run on the calling thread, and several threads may call at once.
    """

    @property
    def skips_far(self) -> bool:
        """Whether the methods may be called. A wrapper has `skips_far(inner)` here."""

    @property
    def sharp(self) -> bool:
        """Whether `near`, with a span of 1, sets no bit that it need not."""

    def near(self, blocks: Ints, reach: Floats, candidates: Ints, span: int) -> Ints:
        """Return a uint32 for each of the distinct `candidates`, with a bit for every `span` of the blocks.

        Bit `k // span` must be set if the candidate costs some row of `blocks[k]` less than `reach[k]`, which may
        be infinite. Every bound rests on that. There are at most `32 * span` blocks.
        """

    def fill_pairs(self, pairs: Pairs, reach: Floats, cost: Array, low: Array) -> None:
        """Write `cost[pair, lane]` and its minimum `low[pair]`, given a reach for each of the pairs' blocks.

        A cost below the reach has the very bits that `fill` gives it. Any other may be too large, even infinite.
        """

    def nearest_reach(self, blocks: Ints, candidates: Ints) -> Floats:
        """Return for each block a reach below which all its rows have their two nearest of these distinct candidates.

        For a row that can get to fewer than two, it takes in those.
        """


def skips_far(source: Source) -> TypeGuard[NearSource]:
    """Return whether this is a `NearSource`. Of any other source, all costs are computed to find the near ones."""
    return bool(getattr(source, "skips_far", False))
