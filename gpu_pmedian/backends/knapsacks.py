"""What a backend provides for capacities: steps of the volume algorithm on a bound in which each site is a knapsack.

With a dual for each demand point's need to be served once, no plan costs less than the sum of the duals, less what
the best sites save. Each site's savings are a knapsack. Any upper bound on them keeps the bound valid.

This is the bound of `methods.proof.pricing`, with the leaders of `methods.rules.leaders`. Both are written again here,
so that a whole climb needs no call of Python, and so that the CPU packs a knapsack only once its column could lead.
A column's worth is first bounded at its last price of capacity. The leaders are then chosen in the order of the worths,
ties going to the earlier column, and a column whose turn comes gets the worth of its packed knapsack. A backend may
pack more columns than that, but uses no others, so that all give the same bits.

Sums over a column's entries are taken in fixed point, savings rounded up and loads down, and so in any order.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from gpu_pmedian.base.arrays import Bools, Floats, Ints

ROUNDING = 1e-12
"""The bound is lowered by this share of its terms, which is above the relative error of their sums."""

MOST_STATES = 256
"""With more packings than this to keep, the dynamic programme stops and gives an upper bound, which is still valid."""

MOST_CHANGES = 62
"""The dynamic programme changes at most this many points, because a packing keeps them as bits of an int64."""

SHARE_UNITS = 2.0**24
"""The share of a point that is split is a whole number of so many parts, so that the subgradient's sums are exact."""


class ListArrays(NamedTuple):
    """What kernels see of `methods.capacity.lists.CapacityLists`. No cost is negative."""

    start: Ints
    point: Ints
    cost: Floats
    load: Floats
    capacity: Floats
    opening: Floats
    state: Ints
    whole: bool
    give: float


class Relaxed(NamedTuple):
    """The relaxation at the best duals. A climb fills these arrays, which start at 0."""

    worth: Floats  # [columns] at least the savings, less the opening cost, plus what the multipliers give
    continuous: Floats  # [columns] the same where capacity costs `price` and is not limited
    price: Floats  # [columns]
    chosen: Bools  # [columns]
    threshold: Floats  # [groups] the worth that a column must pass to become a leader
    share: Floats  # [columns] how much each was open, on average over the steps
    use: Floats  # [entries] how much each was used, on average over the steps
    multipliers: Floats  # of the rules' constraints, if any are priced; a view of the climb's best duals


def load_scale(lists: ListArrays) -> float:
    """Return the power of two by which loads are multiplied, so that their sum is below 2**60."""
    return math.ldexp(1.0, min(60 - math.frexp(float(lists.load.sum()))[1], 1000))
