"""The linear relaxation of a covering problem, by primal-dual steps (Chambolle and Pock) with restarts.

Give each row a price from 0 to its weight. A column's savings are the prices of its rows. Then any p sites leave
out at least `sum(price) - (the p largest savings)` of the weight, whatever the prices are. And it takes at least
`sum(price) - sum(max(0, savings - 1))` sites to cover all rows. Both are the bound of `proof.pricing`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gpu_pmedian.backends.covers import NO_SHARE, STEPS, Round
from gpu_pmedian.backends.routines import Routines
from gpu_pmedian.base.arrays import Array, Floats, Ints
from gpu_pmedian.methods.covering.problem import Problem
from gpu_pmedian.methods.covering.reductions import reduce
from gpu_pmedian.methods.proof.pricing import Pricing
from gpu_pmedian.methods.rules.leaders import Leaders

BALANCE, LEAST_BALANCE = 1.3, 1e-3
"""The dual steps grow, and the primal steps shrink, with the ratio of the prices to their scales. That ratio is
multiplied by `BALANCE`. The result is at least `LEAST_BALANCE`, so that prices can still move away from 0."""

NEAR_THE_LEAD = 0.95
"""To save work, a closed column sits out a round while its savings are below this share of a site's price."""

BYTES_PER_ONE = 24
"""A waiting node takes this much memory for each entry of its matrix."""

ROUNDING = 1e-12
"""The bound is lowered by this share of its terms, which is above the relative error of the float64 sums."""


@dataclass(frozen=True)
class Node:
    """A covering problem, with the present primal and dual values of its relaxation."""

    problem: Problem
    share: Floats  # how much each column is open
    price: Floats
    scale: Floats  # each price moves in proportion to this
    site_price: float
    multipliers: Floats  # for each side of the rules' constraints
    bound: float = -np.inf
    rounds: int = 0

    @classmethod
    def root(cls, problem: Problem) -> Node:
        share, soft = np.zeros(len(problem.names)), np.isfinite(problem.weight)
        multipliers = np.zeros(2 * len(problem.rules.constraints))
        if problem.counts_sites:
            price = np.full(len(soft), len(share) / max(1, problem.size))
            return cls(problem, share, price, np.ones(len(soft)), 1.0, multipliers)
        scale = np.where(soft, problem.weight, problem.weight[soft].mean() if soft.any() else 1.0)
        typical = float(np.median(problem.columns.sums(scale))) if len(share) else 0.0
        return cls(problem, share, scale / 2, scale, typical / 2, multipliers)

    @property
    def nbytes(self) -> int:
        return BYTES_PER_ONE * self.problem.size

    def among(self, columns: Ints) -> Node:
        return replace(self, problem=self.problem.among(columns), share=self.share[columns])

    def requiring(self, columns: Ints, scale: float) -> Node:
        problem = self.problem.requiring(columns)
        return replace(self, problem=problem, price=np.r_[self.price, 0], scale=np.r_[self.scale, scale])

    def reduced(self) -> Node:
        """Return the reduced node. A dropped column or row passes its share or price to its replacement."""
        less = reduce(self.problem)

        def gathered(place: Ints, values: Floats, count: int) -> Floats:
            return np.bincount(place + 1, values, count + 1)[1:].astype(np.float64)

        rows = len(less.problem.rows)
        return replace(
            self,
            problem=less.problem,
            share=np.minimum(gathered(less.stand_in, self.share, len(less.problem.names)), 1),
            price=gathered(less.place, self.price, rows),
            scale=np.ones(rows) if self.problem.counts_sites else gathered(less.place, self.scale, rows),
        )


class Relaxation:
    """Raises a node's bound."""

    def __init__(self, node: Node) -> None:
        self.node = node
        self.work = 0.0  # visits to entries of the matrix
        self.own_bound = -np.inf  # the best that this problem's prices gave
        self._leaders: Leaders | None = None  # at those prices
        self._savings = self._evaluate()

    @property
    def rise(self) -> Floats:
        """By how much forcing each column open would lift `own_bound`."""
        return np.zeros(len(self.node.share)) if self._leaders is None else self._leaders.opening_penalties()

    def advance(self, routines: Routines) -> None:
        """Take some steps, and start again from their average."""
        node, problem = self.node, self.node.problem
        resting = (node.share == 0) & (self._savings < NEAR_THE_LEAD * node.site_price) & (node.rounds > 1)
        awake = np.arange(len(resting)) if resting.all() else np.flatnonzero(~resting)
        columns, rules, limited = problem.columns.take(awake), problem.rules.among(awake), not problem.counts_sites
        share, price, charges = node.share[awake], node.price.copy(), np.append(node.multipliers, node.site_price)
        held, own = columns.sums(node.scale), rules.constraints
        typical = float(held.mean()) or 1.0
        balance = max(LEAST_BALANCE, BALANCE * price.sum() / node.scale.sum()) if len(price) else 1.0
        binding, members = problem.rules.constraints.binding, np.zeros(0)
        in_sides: Array = np.zeros(1)
        if len(own):
            sides = binding.reshape(2, -1).sum(axis=0)[own.owner]
            in_sides = np.bincount(own.candidate, own.coefficient * sides, len(awake))
            members = np.tile(np.maximum(own.totals(np.ones(len(awake))), 1), 2)
        share_step = 1 / (balance * (held + typical * (in_sides + limited) + 1e-300))
        price_step = balance * node.scale / np.maximum(np.bincount(columns.item, minlength=len(price)), 1)
        charge_step = balance * typical / np.append(members, len(awake)) * np.append(binding, limited)
        point, steps = (share, price, charges), (share_step, price_step, charge_step)
        needs = np.append(own.needs, -float(rules.most))
        routines.relax_cover(Round(columns.start, columns.item, problem.weight, rules.table, needs, *point, *steps))
        shares = np.zeros(len(resting))
        shares[awake] = np.where(share > NO_SHARE, share, 0)
        self.node = replace(
            node,
            share=shares,
            price=np.minimum(price, problem.weight),
            site_price=float(charges[-1]) if limited else 1.0,
            multipliers=charges[:-1] * binding,
            rounds=node.rounds + 1,
        )
        self._savings = self._evaluate()
        self.work += STEPS * (len(columns.item) + 4 * (len(price) + len(awake))) + 5 * problem.size

    def fixed(self, cutoff: float) -> Node:
        """Return the node without the columns that no solution with a value below `cutoff` can have."""
        return self.node.among(np.flatnonzero(self.own_bound + self.rise < cutoff))

    def _evaluate(self) -> Floats:
        """Take the bound at the node's prices. Return each column's savings, with what the multipliers add."""
        node, problem, rules = self.node, self.node.problem, self.node.problem.rules
        price = np.minimum(node.price, problem.weight)
        savings = problem.columns.sums(price)
        leaders = Leaders.of(rules, rules.worth(savings, node.multipliers))
        bound = Pricing.of(leaders, price, node.multipliers, float(price.sum()), ROUNDING, problem.lost).bound
        if bound > self.own_bound:
            self.own_bound, self._leaders = bound, leaders
            self.node = replace(node, bound=max(bound, node.bound))
        return savings + rules.constraints.rewards(node.multipliers, rules.size) if len(node.multipliers) else savings
