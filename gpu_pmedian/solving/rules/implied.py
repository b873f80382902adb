"""Limits that other options imply. As rules, they can be priced, loosened and named in a clash like any other."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.base.model import ProblemData
from gpu_pmedian.methods.rules.constraints import ANY
from gpu_pmedian.methods.rules.rules import Rules
from gpu_pmedian.solving.rules.rule import Dial, Rule

ROUNDING = 1e-9
"""Capacities that fall short of the load by less than this share still meet this rule, which allows for rounding."""


@dataclass(frozen=True)
class SiteCount(Rule):
    """A range for the number of sites, around the number `p` that was asked for."""

    p: int
    least: int
    most: int
    existing: int | None = None  # how many sites there are today, if the user counts only the added ones

    @property
    def flag(self) -> str:
        return "-p" if self.existing is None else "--add"

    def limit(self, rules: Rules) -> Rules:
        return replace(rules, least=max(rules.least, self.least), most=min(rules.most, self.most))

    @property
    def value(self) -> str:
        """The end of the range that has been moved away from the number that was asked for."""
        return str((self.least if self.least < self.p else self.most) - (self.existing or 0))

    def obstacle(self, kept: Ints, allowed: Ints, data: ProblemData) -> str:
        return f"The existing and pinned sites are {len(kept):,} already." * (len(kept) > self.most)

    def dials(self) -> list[Dial]:
        def turned(count: float) -> Rule:
            return replace(self, least=min(int(count), self.p), most=max(int(count), self.p))

        return [Dial(self.p, loosest, 1, turned, len) for loosest in (ANY, self.existing or 1)]


@dataclass(frozen=True)
class Holding(Rule):
    """The sites' capacities add up to the load. That lets a search without capacities choose sites that may do."""

    capacity: Floats
    load: float

    flag = "--capacity"

    def limit(self, rules: Rules) -> Rules:
        load, largest = self.load * (1 - ROUNDING), float(self.capacity.max())
        if largest > 0 and np.ptp(self.capacity) == 0:
            return replace(rules, least=max(rules.least, math.ceil(load / largest)))
        return rules.limiting(np.arange(rules.size), least=load, coefficients=np.minimum(self.capacity, self.load))

    def obstacle(self, kept: Ints, allowed: Ints, data: ProblemData) -> str:
        return f"The sites must hold a load of {self.load:,.12g}."
