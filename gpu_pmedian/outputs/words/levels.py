"""An objective as the figure that people know, for tables that set several plans side by side."""

from __future__ import annotations

import math

from gpu_pmedian.base.model import OPTIMAL_GAP, relative_gap
from gpu_pmedian.goals.catalogue import goal_class
from gpu_pmedian.outputs.words.defence import Record, goal_words, price_name, rise_text, total_demand
from gpu_pmedian.outputs.words.rounding import fine_text, limit_text, margin_text, percent_text, reach_text, rough


class Levels:
    """Words the objectives of one result. `weight` is the total of the weights, where they are not its own."""

    def __init__(self, result: Record, weight: float | None = None) -> None:
        self._total = total_demand(result) if weight is None else weight
        self._covers, self._is_longest = "coverage" in result, goal_words(result).trip == "longest"
        self._scale = self._total if goal_class(result["goal"]).sums_trips else 1.0
        self.unit = None if self._covers else result["unit"]
        self.within = "" if result["max_cost"] is None else f" within {limit_text(result['max_cost'], result['unit'])}"
        self.is_share = self._covers and "opening" not in result
        self.name = goal_words(result).measure if self.is_share else price_name(result).replace(",", "")
        if self.is_share and not isinstance(within := result["coverage"]["within"], list):
            self.name = f"share of people {reach_text(within, result['unit'])}"

    def value(self, objective: float) -> float:
        """The share that is covered, or else a trip or a number of people."""
        return 1 - objective / self._total if self.is_share else objective / self._scale

    def text(self, objective: float | None) -> str:
        if objective is None:
            return f"some have no site{self.within}"
        if self.is_share:
            return percent_text(self.value(objective))
        return fine_text(self.value(objective), self.unit, math.ceil if self._is_longest else round)

    def amount(self, difference: float) -> str:
        """The size of a difference between two objectives."""
        if self.is_share:
            people = rough(abs(difference), digits=2)
            return f"{people} {'person' if people == '1' else 'people'}"
        return rise_text(abs(difference) / self._scale, self.unit).removeprefix("+")

    def gain(self, before: float | None, after: float | None, steps: float = 1) -> str:
        """What each of these steps buys."""
        if before is None or after is None:
            return ""
        if is_same(before, after):
            return "nothing"
        return self.amount((before - after) / steps) + " worse" * (after > before)

    def loss(self, objective: float | None, best: float | None) -> str:
        """How far an objective falls short of the best that is known."""
        if objective is None or best is None:
            return ""
        if objective < best or is_same(objective, best):
            return "nothing"
        share = f" ({rise_text(100 * (objective / best - 1), '%').removeprefix('+')})" if best else ""
        return self.amount(objective - best) + share * (not self.is_share)

    def proof(self, objective: float, bound: float | None) -> str:
        if bound is None:
            return "not proven"
        if (gap := relative_gap(objective, bound)) <= OPTIMAL_GAP:
            return "optimal"
        if self.is_share:
            return f"at most {percent_text(min(1.0, self.value(bound)), math.ceil, 2)}"
        return f"within {margin_text(gap)}"


def is_same(one: float, other: float) -> bool:
    """Whether two objectives differ only by rounding."""
    return math.isclose(one, other, rel_tol=1e-12)
