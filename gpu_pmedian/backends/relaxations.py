"""What a backend provides for the closing search: many linear relaxations of one problem at once, one to a lane.

The problem is to minimise `sum(price * open) + sum over rows of the cheapest open entry, or else the row's cap`,
with `count` of the counted candidates open. Each lane has decisions of its own: candidates that are open or closed,
and *sets* of candidates whose open members' coefficients must sum to at least a *need*. An upper limit is a set with
negative coefficients and a negative need.

The method is the primal-dual hybrid gradient (Chambolle and Pock) with diagonal steps, reflected and anchored as
Halpern's iteration is (Lu and Yang), and restarted every period. Within a period it works on a *core*: the candidates
that some lane uses or nearly would. It is trusted with nothing. After each period all candidates are priced in
float64, and only that Lagrangian value is a bound.

One group is shared out over threads or warps, in phases. The rows are divided into *stretches*, after which the sets
are one more, and the candidates into *parts*. A sum is taken within each stretch or part, and then over those in their
order. The division depends only on the problem, so both backends give the same bits on any number of threads.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

from gpu_pmedian.base.arrays import LANES, Array, Floats

UNDECIDED, OPEN, CLOSED = 0, 1, -1

DECAY = 0.65
"""Each period's steps are this share of the last one's: long steps travel, and short ones settle."""

MOMENTUM, MOST_BOOST = 0.5, 16.0
"""A dual that has been moving gets a longer step: this share of its last period's way, up to so many usual steps."""

REACH = 20.0
"""How many of its steps a dual may rise within a period."""

WINDOW = 3.0
"""A row counts as serving the candidates that are within this many steps of its dual."""

PARTS = 32
"""There are at most this many parts, one for each warp of the CUDA block that meets the count."""

STRETCHES, LEAST_STRETCH = 64, 1024
"""There are at most `STRETCHES` stretches of rows, and each has at least `LEAST_STRETCH` rows. More would keep more
threads busy, but a candidate needs a sum of its own in each stretch that it reaches into."""

ROUNDING = 2e-13
"""A bound is lowered by this share of the magnitudes in it, which is far above the error of their float64 sums:
that grows as the root of their length."""

HUGE = 1e30
"""Stands for any larger number in the steps, which may be float32."""

NO_NEED = -HUGE
"""The need of a lane to which a set does not apply."""


def stretch_length(rows: int) -> int:
    """Return how many rows a stretch has. Only the last one may have fewer."""
    return max(1, -(-rows // min(max(rows // LEAST_STRETCH, 1), STRETCHES)))


def part_length(size: int) -> int:
    """Return how many candidates a part has. Only the last one may have fewer."""
    return LANES * max(1, -(-size // (LANES * PARTS)))


class HostLists(NamedTuple):
    """A problem, in a unit in which the duals are of moderate size."""

    start: Array  # uint32[rows + 1]
    candidate: Array  # uint32[entries]
    cost: Floats  # [entries] ascending within a row
    cap: Floats  # [rows]
    price: Floats  # [candidates]
    counted: Array  # [candidates] 1 or 0, of the steps' type: float32, or float64 for the smallest gaps
    sigma: Array  # [rows] each dual's longest step, of the same type
    typical_sigma: float  # for a candidate that no row feels
    offset: float  # is added to every bound


@dataclass(frozen=True)
class Group:
    """`LANES` relaxations of one problem. The arrays with a row for each lane are updated in place."""

    lists: Any  # from `Routines.keep`
    count: int  # -1 for any number
    periods: int  # fewer are taken if every bound has passed the cutoff
    steps: int  # in each period
    cutoff: float  # a candidate is decided if its other choice would lift the bound above this
    margin: float  # a candidate whose reduced cost is below this joins the core
    set_start: Array  # uint32[sets + 1]
    set_member: Array  # uint32
    set_coefficient: Floats  # for each member
    set_sigma: Array  # [sets]
    need: Array  # [LANES, sets] the least sum of the set's open members, or NO_NEED
    pace: Array  # [LANES] the share of `sigma` that a step takes in the first period
    decided: Array  # int8[LANES, candidates]
    share: Array  # [LANES, candidates] how far each is open
    dual: Array  # [LANES, rows]
    set_dual: Array  # [LANES, sets]
    shift: Array  # [LANES] the multiplier of the count
    bounds: Floats  # [periods + 1, LANES] at the start and after each period taken; the other rows are left alone
