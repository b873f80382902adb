"""What is left of a problem once some candidates are opened or closed for good, in lists of its own."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gpu_pmedian.base.arrays import Bools, Floats, Ints
from gpu_pmedian.methods.median.closing.lists import FREE, Lists
from gpu_pmedian.methods.median.closing.point import Point
from gpu_pmedian.methods.proof.pricing import Pricing


@dataclass(frozen=True)
class Subproblem:
    """Any solution of `lists`, together with `opened`, is a solution of the whole problem and costs no more there."""

    lists: Lists
    point: Point
    names: Ints  # each candidate's number in the whole
    opened: Ints  # the whole's candidates that are open for good

    @classmethod
    def whole(cls, lists: Lists, point: Point) -> Subproblem:
        return cls(lists, point, np.arange(len(lists.price)), np.empty(0, np.int64))

    def solution(self, is_open: Bools) -> Ints:
        """Return the whole's candidates that a solution of this part opens."""
        return np.r_[self.opened, self.names[is_open]]

    def tightened(self) -> Subproblem:
        """Return the problem with the constraints of the spacing that its shares violate."""
        rules, multipliers = self.lists.rules.tightened(self.point.share, self.point.multipliers)
        return replace(self, lists=replace(self.lists, rules=rules), point=replace(self.point, multipliers=multipliers))

    def fix(self, proof: Pricing, cutoff: float) -> Subproblem | None:
        """Fix every candidate and entry whose other choice would lift the bound above the cutoff.

        A row that is served at a cost above its dual adds the difference to the bound. Return None if no solution is
        left.
        """
        if proof.bound == np.inf:
            return None
        gap, chosen = cutoff - proof.bound, proof.leaders.chosen
        penalty, limit = proof.leaders.opening_penalties(), np.nextafter(proof.dual + gap, np.inf)
        return self.decide(
            chosen & (proof.leaders.closing_penalties() > gap), ~chosen & (penalty > gap), limit, penalty
        )

    def without_negative_prices(self) -> Subproblem:
        """Return a problem with the same optimum and no negative opening cost, as SCIP's models need.

        With an exact count, all counted prices can rise by the same amount. Any other candidate that is paid for
        opening is open in some optimal solution, since only pieces have such prices and they have no constraints.
        """
        lists = self.lists
        bound = lists.counted & (lists.count != FREE)
        least = float(lists.price[bound].min()) if bound.any() else 0.0
        lists = replace(
            lists.with_rules(opening=lists.price - least * bound), offset=lists.offset + least * lists.count
        )
        fixed = replace(self, lists=lists).decide(lists.price < 0, np.zeros(len(bound), bool))
        assert fixed is not None
        return fixed

    def decide(
        self, opens: Bools, closes: Bools, limit: Floats | None = None, penalty: Floats | None = None
    ) -> Subproblem | None:
        """Open and close candidates, and drop entries as `Lists.take` does. Return None if the rules cannot be met."""
        lists, point = self.lists, self.point
        rules = lists.rules.given(np.flatnonzero(opens))
        closes = closes if rules.apart is None else closes | (rules.apart.barred & ~opens)
        if not lists.rules.may_allow(opens, closes):
            return None
        lists, keep = replace(lists, rules=rules), ~(opens | closes)
        cap = lists.serve(opens, both=False)[1] if opens.any() else lists.cap
        if penalty is not None and limit is not None:
            lists = lists.take(keep, limit, penalty=penalty).take(keep[keep], cap)
        else:
            lists = lists.take(keep, cap if limit is None else np.minimum(cap, limit))
        rows = lists.lengths > 0
        offset = lists.offset + float(self.lists.price[opens].sum() + cap[~rows].sum())
        start = np.r_[lists.start[:-1][rows], lists.start[-1:]]
        lists = replace(lists, start=start, cap=cap[rows], offset=offset)
        point = replace(point, dual=point.dual[rows], sigma=point.sigma[rows], share=point.share[keep])
        if not rows.any() and keep.any() and lists.rules.is_priced:
            # Priced rules leave a choice that takes branching, and a relaxation needs a row. This one costs nothing.
            lists = replace(lists, start=np.array([0, 1], np.uint64), candidate=np.zeros(1, np.uint32))
            lists = replace(lists, cost=np.zeros(1), cap=np.zeros(1))
            point = replace(point, dual=np.zeros(1), sigma=np.array([float(np.abs(lists.price).mean()) or 1.0]))
        return Subproblem(lists, point, self.names[keep], np.r_[self.opened, self.names[opens]])
