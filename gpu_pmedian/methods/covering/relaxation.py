"""The linear relaxation of a covering problem, by primal-dual steps (Chambolle and Pock) with restarts.

Give each row a price from 0 to its weight. A candidate's savings are the prices of its rows. Then any p sites leave
out at least `sum(price) - (the p largest savings)` of the weight, whatever the prices are.
"""

from __future__ import annotations

import numpy as np

from gpu_pmedian.base.arrays import Array, Floats, Ints
from gpu_pmedian.base.jit import kernel
from gpu_pmedian.methods.covering.incidence import Incidence

STEPS = 100
"""Steps between restarts."""

NEAR_THE_LEAD = 0.85
"""Candidates without a share rest while their savings are below this share of a site's price."""

ROUNDING = 1e-12
"""Above the relative error of the float64 sums."""


class Relaxation:
    """Raises a bound on the weight that p sites leave out or, without p, on the number of sites that cover all."""

    def __init__(self, columns: Incidence, weight: Floats, p: int | None) -> None:
        self._columns, self._weight, self._p = columns, weight, p
        self.share = np.zeros(len(columns))  # how much each candidate is open
        self._price = weight / 2 if p else np.zeros(len(weight))
        self._latest = self.savings = columns.sums(self._price)
        self._site_price = float(np.median(self.savings)) if p else 1.0
        self._balance = 1.0 if p else 1 / max(1.0, float(columns.sizes.mean()))  # of the dual steps to the primal
        self.bound = -np.inf  # `savings` and `threshold` belong to it
        self.threshold = 0.0  # what a candidate must save to be open at no loss
        self.rounds = 0

    def advance(self) -> None:
        """Take some steps, and start again from their average."""
        resting = (self.share == 0) & (self._latest < NEAR_THE_LEAD * self._site_price) & (self.rounds > 1)
        awake = np.flatnonzero(~resting) if not resting.all() else np.arange(len(resting))
        columns, share, price = self._columns.take(awake), self.share[awake], self._price.copy()
        held = columns.sums(self._weight)
        typical = float(held.mean()) if self._p else 0.0
        share_step = 1 / (self._balance * (held + typical + 1e-300))
        price_step = self._balance * self._weight / np.maximum(np.bincount(columns.item, minlength=len(price)), 1)
        steps = share_step, price_step, self._balance * typical / len(awake)
        self._site_price = _climb(
            columns.start, columns.item, self._weight, self._p or 0, share, price, self._site_price, *steps
        )
        self._rebalance((share - self.share[awake]) ** 2 / share_step, (price - self._price) ** 2 / price_step)
        self.share[awake], self._price = np.where(share > 1e-7, share, 0), price
        self._evaluate()
        self.rounds += 1

    def survivors(self, cutoff: float) -> Ints:
        """Return the candidates that a solution with a value up to `cutoff` can hold."""
        return np.flatnonzero(self.bound + (self.threshold - self.savings) <= cutoff)

    def _rebalance(self, share_moves: Floats, price_moves: Floats) -> None:
        """Lengthen the steps of the side that has further to go (Applegate and others, 2021)."""
        primal, dual = float(share_moves.sum()), float(price_moves.sum())
        if primal > 0 and dual > 0:
            self._balance *= float(np.clip(dual / primal, 1 / 16, 16)) ** 0.25

    def _evaluate(self) -> None:
        price = np.minimum(self._price, self._weight)
        self._latest = savings = self._columns.sums(price)
        if self._p:
            leaders = np.sort(np.r_[np.zeros(self._p), savings])[-self._p :]
            threshold, saved = float(leaders[0]), float(leaders.sum())
        else:
            threshold, saved = 1.0, float(np.maximum(savings - 1, 0).sum())
        paid = float(price.sum())
        bound = paid - saved - ROUNDING * (paid + saved)
        if bound > self.bound:
            self.bound, self.savings, self.threshold = bound, savings, threshold


@kernel
def _climb(
    start: Array,
    row: Array,
    weight: Array,
    p: int,
    share: Array,
    price: Array,
    site_price: float,
    share_step: Array,
    price_step: Array,
    site_step: float,
) -> float:
    """Leave the averages of the steps in `share` and `price`, and return that of a site's price."""
    covered, shares, prices = np.zeros(len(price)), np.zeros(len(share)), np.zeros(len(price))
    site_prices = 0.0
    for _ in range(STEPS):
        opened = 0.0
        for j in range(len(share)):
            savings = 0.0
            for i in row[start[j] : start[j + 1]]:
                savings += price[np.uint32(i)]
            moved = min(1.0, max(0.0, share[j] + share_step[j] * (savings - site_price)))
            ahead, share[j] = 2 * moved - share[j], moved
            if ahead != 0:
                opened += ahead
                shares[j] += moved
                for i in row[start[j] : start[j + 1]]:
                    covered[np.uint32(i)] += ahead
        for i in range(len(price)):
            price[i] = min(weight[i], max(0.0, price[i] + price_step[i] * (1 - covered[i])))
            prices[i] += price[i]
            covered[i] = 0
        site_price = max(0.0, site_price + site_step * (opened - p))
        site_prices += site_price
    for j in range(len(share)):
        share[j] = shares[j] / STEPS
    for i in range(len(price)):
        price[i] = prices[i] / STEPS
    return site_prices / STEPS
