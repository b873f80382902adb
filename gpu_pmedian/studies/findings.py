"""A study's tables together, and the conclusions that follow from them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cache

import numpy as np
import pandas as pd

from gpu_pmedian.base.model import ALL_NODES, level_name
from gpu_pmedian.outputs.text import count_text
from gpu_pmedian.studies import analysis
from gpu_pmedian.studies.cells import Result
from gpu_pmedian.studies.measure import Measure
from gpu_pmedian.studies.plan import Cell, Plan

CAUSES = {
    "heuristic": "the heuristic missed the optimum",
    "candidate set": "the candidate set made the optimum itself worse",
    "both": "the optimum got worse and the heuristic also missed it",
    "unproven": "there is no proof to tell the cause",
}


class Findings:
    """See `analysis` for the tables. Those from `best` on exist only if some cell has a solution."""

    def __init__(self, plan: Plan, results: Mapping[Cell, Result]) -> None:
        @cache
        def contains(denser: int, sparser: int) -> bool:
            shared = np.isin(plan.levels[sparser].candidates, plan.levels[denser].candidates)
            return denser == ALL_NODES or bool(shared.all())

        self.plan, self.measure = plan, Measure.of(plan)
        self.results = analysis.results_table(plan, results, self.measure)
        self.sites = analysis.sites_table(plan, results)
        self.messages = analysis.messages_table(results)
        self.levels = analysis.levels_table(plan)
        solved = self.results[self.results.status != "failed"]
        self.solved = solved.assign(value=solved.objective / self.measure.divisor)
        self.compares_levels = self.solved.level.nunique() > 1
        if len(self.solved):
            self.best = analysis.best_known(self.solved)
            self.best_per_method = analysis.best_per_method(self.solved)
            self.excess = analysis.heuristic_excess(self.solved, self.best)
            self.methods = analysis.methods_table(self.results, self.excess)
            self.needed = analysis.levels_needed(self.best, self.measure)
            self.above_every_node = analysis.above_every_node(self.best)
            self.worse = analysis.worse_cases(self.solved, self.best, contains)
            self.cost_by_p = analysis.cost_by_p(self.best)

    @property
    def warnings(self) -> list[str]:
        """The input's warnings, and a sentence for each way in which cells fall short."""
        warnings, cells = list(self.plan.data.warnings), len(self.plan.cells)
        if len(self.results) < cells:
            warnings.append(f"The study is unfinished: {len(self.results):,} of its {cells:,} cells have run.")
        failed = self.messages.status == "failed"
        for rows, verb in (self.messages[failed], "failed"), (self.messages[~failed], "had a warning"):
            if len(rows):
                first = rows.iloc[0]
                name = Cell(first.level, first.p, first.method)
                warnings.append(f"{len(rows):,} of {cells:,} cells {verb}. The first is {name}: {first.message}")
        return warnings

    @property
    def conclusions(self) -> list[str]:
        if not len(self.solved):
            return ["No cell has a solution."]
        levels = [*self._enough_roads(), *self._every_node(), *self._denser_but_worse()] if self.compares_levels else []
        return [*levels, *self._enough_sites(), *self._heuristics(), self._proofs()]

    def _enough_roads(self) -> Iterator[str]:
        cost = self.best.pivot(index="level", columns="p", values="value")
        for name, margin in analysis.MARGINS.items():
            # A level must do for all p at once: one that is denser than each p needs may still be worse.
            enough = cost.index[(cost <= self.measure.allowed(cost.min(), margin)).all(axis=1)]
            each = self.needed[f"level_within_{name}"]
            ends = f"{each.min()} to {level_name(each.max())}"
            spread = f"; taken alone, each p needs a level from {ends}" if each.nunique() > 1 else ""
            if len(enough):
                level, count = level_name(enough[0]), count_text(self.plan.levels[enough[0]].count, "candidate")
                roads = self.plan.levels[enough[0]].road_class
                if enough[0] != ALL_NODES and roads != "all":
                    count += f", on roads of class {roads} and above"
                yield f"Level {level} ({count}) is the sparsest within {name} of the best for every p{spread}."
            else:
                yield f"No one level is within {name} of the best for every p{spread}."

    def _every_node(self) -> Iterator[str]:
        if len(rows := self.above_every_node):
            densest = rows[rows.level == rows.level.max()]
            ends = " to ".join(dict.fromkeys(percent(value) for value in densest.excess_percent.agg(["min", "max"])))
            what = "optimum" if densest.proven.all() else "best solution found"
            yield f"On level {densest.level.iloc[0]} the {what} is {ends} above that with every node a candidate."

    def _denser_but_worse(self) -> Iterator[str]:
        if not len(self.worse):
            yield "No method did worse on a denser level than on a sparser one."
            return
        counts = self.worse.cause.value_counts()
        causes = "; ".join(f"in {counts[cause]:,} {text}" for cause, text in CAUSES.items() if cause in counts)
        yield f"A method did worse than on a sparser level in {count_text(len(self.worse), 'case')}: {causes}."
        if "candidate set" in counts or "both" in counts:
            yield "With --nested every level keeps the sparser levels' candidates, and the optimum cannot rise."

    def _enough_sites(self) -> Iterator[str]:
        level = self.cost_by_p.level.max()
        line = self.cost_by_p[self.cost_by_p.level == level]
        if len(line) < 2:
            return
        first, second, last = line.iloc[0], line.iloc[1], line.iloc[-1]
        covers, ends = self.measure.covers, (first.value, last.value)
        what = self.measure.name if covers is None else f"share covered {covers}"
        start, end = (self.measure.text(value if covers is None else 100 - value) for value in ends)
        yield (
            f"{f'On level {level_name(level)} the' if self.compares_levels else 'The'} {what} goes from "
            f"{start} at p = {first.p} to {end} at p = {last.p}."
        )
        if len(line) > 2 and first.value > last.value:
            most = line.p[first.value - line.value >= 0.9 * (first.value - last.value)].iloc[0]
            early, late = (self.measure.text(row.saving_per_added_site) for row in (second, last))
            yield f"One more site {'covers' if covers else 'saves'} {early} at first and {late} at the end."
            if most < last.p:
                yield f"Nine tenths of the whole {'rise' if covers else 'fall'} is reached at p = {most}."

    def _heuristics(self) -> Iterator[str]:
        rows = self.methods.dropna(subset="mean_excess_percent")
        parts = [
            f"{row.method} {percent(row.mean_excess_percent)} (at most {percent(row.max_excess_percent)})"
            for row in rows.itertuples()
        ]
        if parts:
            yield f"The heuristics' mean distance above the proven optimum: {', '.join(parts)}."

    def _proofs(self) -> str:
        proven, pairs = int(self.best.proven.sum()), len(self.best)
        rest = "" if proven == pairs else "; elsewhere these conclusions rest on the best solution found"
        what = "pairs of level and p" if self.compares_levels else "values of p"
        return f"The optimum is proven for {proven:,} of the {pairs:,} solved {what}{rest}."


def percent(value: float) -> str:
    """Format a percentage so that a small one does not read as none."""
    if pd.isna(value):
        return ""
    return f"{value:.2f}%" if value == 0 or abs(value) >= 0.01 else f"{value:.4f}%"
