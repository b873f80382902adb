"""`--budget` and `--price`: the prices of the new sites add up to at most the budget."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.base.model import OPTIMAL_GAP, ProblemData
from gpu_pmedian.methods.rules.rules import Rules
from gpu_pmedian.options.rules import LEAST, RuleOptions
from gpu_pmedian.solving.rules.rule import Dial, Rule, Setting, figure

MOST_DECIMALS = 6
"""Prices with up to this many decimals are whole multiples of a unit, which lets a bound on their sum be rounded up."""


@dataclass(frozen=True)
class Budget(Rule):
    price: Floats  # 0 for an existing site
    most: float  # infinite while the least budget is still to be found
    lower_bound: float | None = None  # where the least budget was asked for: no smaller one will do

    flag = "--budget"

    @classmethod
    def of(cls, options: RuleOptions, setting: Setting) -> list[Rule]:
        if options.budget is None:
            return []
        price = setting.prices(options.price, "--price")
        if options.budget == LEAST:
            return [cls(price, math.inf, 0.0)]
        most = options.budget
        assert isinstance(most, float)
        return [cls(np.where(np.isnan(price), 2 * most + 1, price), most)]  # No site moves to an unknown price.

    def limit(self, rules: Rules) -> Rules:
        if math.isinf(self.most):
            return rules
        return rules.limiting(np.arange(rules.size), most=self.most, coefficients=self.price)

    def spent(self, sites: Ints) -> float:
        """Return the sum of these sites' prices, without the last digit, in which 0.1 + 0.2 differs from 0.3."""
        return float(figure(math.fsum(self.price[sites])))

    @cached_property
    def unit(self) -> float:
        """The largest amount of which every price is a whole multiple, or 0 if there is none."""
        for decimals in range(MOST_DECIMALS + 1):
            scaled = self.price * 10**decimals
            if scaled.max() < 2**50 and (np.abs(scaled - scaled.round()) <= 1e-15 * scaled).all():
                return int(np.gcd.reduce(scaled.round().astype(np.int64))) / 10**decimals
        return 0.0

    @property
    def value(self) -> str:
        return LEAST if math.isinf(self.most) else figure(self.most)

    @property
    def text(self) -> str:
        return f"The new sites may cost at most {self.most:,.15g}."

    def breach(self, sites: Ints, data: ProblemData) -> str:
        return f"The sites' prices add up to {self.spent(sites):,.15g}."

    def obstacle(self, kept: Ints, allowed: Ints, data: ProblemData) -> str:
        paid = self.spent(kept)
        return f"The prices of the pinned sites add up to {paid:,.15g}." if paid else ""

    def dials(self) -> list[Dial]:
        if math.isinf(self.most):
            return []
        return [Dial(self.most, math.inf, self.unit, lambda most: replace(self, most=most), self.spent)]

    @property
    def is_proven(self) -> bool:
        return self.lower_bound is None or self.lower_bound >= self.most * (1 - OPTIMAL_GAP)

    def recorded(self, sites: Ints) -> dict[str, Any]:
        bound = {} if self.lower_bound is None else {"lower_bound": self.lower_bound}
        return {"budget": {"limit": self.most, "spent": self.spent(sites), **bound}}

    def columns(self, sites: Ints) -> dict[str, Floats]:
        return {"price": self.price[sites]}
