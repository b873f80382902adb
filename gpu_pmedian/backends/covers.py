"""What a backend provides for covering: the steps of its linear relaxation, and chains of simulated annealing.

A column is a candidate, and covers some rows. `methods.covering` explains both methods.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

from gpu_pmedian.backends.rule_table import Table
from gpu_pmedian.base.arrays import Array, Floats, Ints

STEPS, UNCOUNTED = 100, 30
"""A round of the relaxation has `STEPS` steps, and ends at their average. That leaves out the first `UNCOUNTED`."""

STRIDE = 1.9
"""Each step is lengthened by this factor. The method converges for any factor below 2 (Condat, 2013)."""

NO_SHARE = 1e-5
"""A column that is open by less than this counts as closed."""

SHARE_UNITS = 2.0**32
"""Shares are added up as whole numbers of so many parts, so that the order does not matter."""


class Round(NamedTuple):
    """A round of primal-dual steps. It replaces the shares, prices and charges by their averages over the steps."""

    start: Ints  # int64[columns + 1]
    row: Ints  # int32, the rows of each column
    weight: Floats  # [rows] the most that each price may become
    rules: Table
    needs: Floats  # [charges] the least sum of each side of the constraints, and then minus the most sites
    share: Floats  # [columns]
    price: Floats  # [rows]
    charge: Floats  # the multipliers of the constraints' sides, and then the price of a site
    share_step: Floats
    price_step: Floats
    charge_step: Floats


TOTAL = 2**29
"""Annealing's weights are whole numbers with this sum, which leaves enough of an int32's range for the noise."""

HOTTEST = TOTAL / 64
"""The temperature never exceeds this, so that the noise, which is up to 16 times as large, fits in an int32."""

NOISE = 1 << 14
"""The noise is drawn beforehand. Each step reads it from one of this many offsets."""

FORGETTING_RATE = 0.15
"""A chain remembers its best plan only once the wanted rate is below this, or it would often return its start."""


class Chain(NamedTuple):
    """One cooling. Its *rate* is the share of the steps that lose weight, and the temperature is steered by that."""

    start: Ints  # int64[columns + 1]
    row: Ints  # int32, ascending in each column
    row_start: Ints  # int64[rows + 1]
    column: Ints  # int32
    weight: Ints  # int32[rows]
    rules: Table
    totals: Floats  # of the first slots; see `rule_table.Limits`
    first_slots: Ints  # int64, each a column or NOBODY
    gumbel: Floats  # [at least NOISE + columns] the noise at a temperature of 1
    seed: int  # positive
    first_heat: float
    rates: Floats  # the wanted rate of each stage; 0 stands for no noise
    stage_work: int

    @property
    def nbytes(self) -> int:
        """About the memory that it takes while it runs."""
        return 4 * (len(self.first_slots) + 4) * len(self.start) + 8 * len(self.weight) + 4 * NOISE

    @property
    def step_work(self) -> int:
        """The work that the kernels count for a step that changes nothing."""
        return (len(self.start) - 1) // 4 + 20

    def stages(self, work: float) -> list[tuple[int, int]]:
        """Divide the stages into ranges of about this much work, or of one stage."""
        least = len(self.first_slots) * self.step_work  # A stage has at least a step for each slot.
        step = max(1, int(work // max(self.stage_work, least, 1)))
        return [(first, min(first + step, len(self.rates))) for first in range(0, len(self.rates), step)]


class Coolings(Protocol):
    """Chains that have been started, and that run while the caller does other work."""

    def result(self, number: int) -> Array:
        """Return the slots of the best plan that this chain has met, once it has ended."""

    def close(self) -> None:
        """Abandon the chains that have not ended."""
