"""From the cells' results to the study's tables. Each function returns one table, as its CSV file has it.

A `value` is the study's `Measure`, which names it for the file.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from gpu_pmedian.base.model import ALL_NODES, OPTIMAL_GAP, level_name, relative_gap
from gpu_pmedian.options.solving import METHODS, PROVING
from gpu_pmedian.studies.cells import Result
from gpu_pmedian.studies.measure import Measure
from gpu_pmedian.studies.plan import Cell, Plan

FIGURES = ["mean_cost", "objective", "lower_bound", "gap"]
COLUMNS = ["level", "candidates", "p", "method", *FIGURES, "status", "seconds"]
SAME = 1 + OPTIMAL_GAP
"""Results within this factor of each other count as equal, since a proof does not tell them apart."""

MARGINS = {"1%": 0.01, "0.1%": 0.001}


def in_order(results: Mapping[Cell, Result]) -> list[Result]:
    return [results[cell] for cell in sorted(results, key=lambda cell: (*cell[:2], METHODS.index(cell.method)))]


def results_table(plan: Plan, results: Mapping[Cell, Result], measure: Measure) -> pd.DataFrame:
    people, rows = float(plan.data.weights.sum()), []
    for result in in_order(results):
        (level, p, method), objective, bound = result.cell, result.objective, result.lower_bound
        mean = objective / people if result.mean_cost is None and objective is not None else result.mean_cost
        gap = None if objective is None or bound is None else relative_gap(objective, bound)
        count = plan.levels[level].count
        rows.append([level, count, p, method, mean, objective, bound, gap, result.status, result.seconds])
    table = pd.DataFrame(rows, columns=COLUMNS).astype(dict.fromkeys([*FIGURES, "seconds"], float))
    if measure.covers is None:
        return table
    return table.assign(share=1 - table.objective / people, most_share=1 - table.lower_bound / people)


def sites_table(plan: Plan, results: Mapping[Cell, Result]) -> pd.DataFrame:
    rows = [(*result.cell, site) for result in in_order(results) for site in result.sites]
    table, places = pd.DataFrame(rows, columns=[*Cell._fields, "id"]), plan.data.candidates
    if places.xy is not None:
        table["x"], table["y"] = places.xy[pd.Index(places.ids).get_indexer(table["id"])].T
    return table


def messages_table(results: Mapping[Cell, Result]) -> pd.DataFrame:
    rows = [(*result.cell, result.status, result.message) for result in in_order(results) if result.message]
    return pd.DataFrame(rows, columns=[*Cell._fields, "status", "message"])


def levels_table(plan: Plan) -> pd.DataFrame:
    """The paper's Table 1."""
    rows = [(level, own.road_class, own.count, own.road_km) for level, own in plan.levels.items()]
    return pd.DataFrame(rows, columns=["level", "road_class", "candidates", "road_km"])


def by_method(solved: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    return [(method, rows) for method in METHODS if len(rows := solved[solved.method == method])]


def best_per_method(solved: pd.DataFrame) -> pd.DataFrame:
    """The paper's Table 2: per method and p, the best value and the sparsest level that has it."""
    best = solved[solved.value <= solved.groupby(["method", "p"]).value.transform("min") * (1 + 1e-12)]
    parts = [rows.sort_values(["p", "level"]).drop_duplicates("p") for _, rows in by_method(best)]
    return pd.concat(parts, ignore_index=True)[["method", "p", "value", "level", "candidates"]]


def differences(rows: pd.DataFrame) -> pd.DataFrame:
    """The paper's Figures 2 to 4, for one method's rows: |current - best| / current x 100."""
    best = rows.groupby("p").value.transform("min")
    table = rows[["method", "p", "level", "candidates", "value"]]
    return table.assign(difference_percent=_percent(rows.value - best, rows.value)).sort_values(["p", "level"])


def best_known(solved: pd.DataFrame) -> pd.DataFrame:
    """Per level and p, the best that any method found, and the best bound (0 if there is none)."""
    best = solved.groupby(["level", "candidates", "p"], as_index=False).agg(
        value=("value", "min"), objective=("objective", "min"), lower_bound=("lower_bound", "max")
    )
    best["lower_bound"] = best.lower_bound.fillna(0.0)
    return best.assign(proven=best.objective - best.lower_bound <= OPTIMAL_GAP * best.objective)


def heuristic_excess(solved: pd.DataFrame, best: pd.DataFrame) -> pd.DataFrame:
    """How far each heuristic's result lies above the optimum, in the cells where that is proven."""
    optima = best.loc[best.proven, ["level", "p", "value"]].rename(columns={"value": "optimal_value"})
    rows = solved.loc[~solved.method.isin(PROVING), ["method", "level", "p", "value"]].merge(optima)
    return rows.assign(excess_percent=_percent(rows.value - rows.optimal_value, rows.optimal_value))


def methods_table(results: pd.DataFrame, excess: pd.DataFrame) -> pd.DataFrame:
    """Per method: its cells, its time, and its distance from the proven optima."""
    rows = []
    for method, own in by_method(results):
        above = excess.excess_percent[excess.method == method]
        counts = len(own), (own.status == "optimal").sum(), (own.status == "failed").sum()
        rows.append((method, *counts, own.seconds.sum(), own.seconds.max(), above.mean(), above.max()))
    names = ["cells", "proven", "failed", "seconds", "longest_seconds", "mean_excess_percent", "max_excess_percent"]
    return pd.DataFrame(rows, columns=["method", *names])


def above_every_node(best: pd.DataFrame) -> pd.DataFrame:
    """Each level's best beside the best with every node a candidate, which no level can beat."""
    limit = best.loc[best.level == ALL_NODES, ["p", "value", "proven"]]
    rows = best[best.level != ALL_NODES].merge(limit, on="p", suffixes=("", "_limit")).sort_values(["p", "level"])
    excess = _percent(rows.value - rows.value_limit, rows.value_limit)
    rows = rows.assign(every_node_value=rows.value_limit, excess_percent=excess, proven=rows.proven & rows.proven_limit)
    return rows[["p", "level", "candidates", "value", "every_node_value", "excess_percent", "proven"]]


def with_level_names(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table as users see it, with `all` for that level's number."""
    columns = [name for name in table.columns if "level" in name and (table[name] == ALL_NODES).any()]
    return table.assign(**{name: table[name].map(level_name) for name in columns})


def levels_needed(best: pd.DataFrame, measure: Measure) -> pd.DataFrame:
    """Per p, the best level, and the sparsest ones within 1% and 0.1% of it."""
    rows = []
    for p, own in best.sort_values("level").groupby("p"):
        least = own.value.min()
        row = {"p": p, "best_value": least, "best_level": own.level[own.value <= least * SAME].iloc[0]}
        for name, margin in MARGINS.items():
            enough = own[own.value <= measure.allowed(least, margin)]
            row[f"level_within_{name}"] = enough.level.iloc[0]
            row[f"candidates_within_{name}"] = enough.candidates.iloc[0]
        rows.append({**row, "proven": bool(own.proven.all())})
    return pd.DataFrame(rows)


def worse_cases(solved: pd.DataFrame, best: pd.DataFrame, contains: Callable[[int, int], bool]) -> pd.DataFrame:
    """Each result that is worse than the same method's best on a sparser level, with the cause.

    `contains(denser, sparser)` says whether a level has all candidates of another.
    """
    known, rows = {(row.level, row.p): row for row in best.itertuples()}, []
    for method, own in by_method(solved):
        for p, line in own.sort_values("level").groupby("p"):
            record, *later = line.itertuples()
            for row in later:
                if row.objective < record.objective:
                    record = row
                elif row.objective > record.objective * SAME:
                    denser, sparser = known[row.level, p], known[record.level, p]
                    if denser.lower_bound > sparser.objective:  # the optimum itself rose
                        cause = "both" if row.objective > denser.objective * SAME else "candidate set"
                    elif denser.objective <= record.objective * SAME or contains(row.level, record.level):
                        cause = "heuristic"
                    else:
                        cause = "unproven"
                    rise = 100 * (row.objective / record.objective - 1) if record.objective else np.inf
                    rows.append((method, p, row.level, row.value, record.level, record.value, rise, cause))
    names = ["method", "p", "level", "value", "sparser_level", "sparser_value", "rise_percent", "cause"]
    return pd.DataFrame(rows, columns=names)


def cost_by_p(best: pd.DataFrame) -> pd.DataFrame:
    """The value against p, with what each site added since the previous p has saved."""
    table = best.sort_values(["level", "p"])[["level", "p", "value", "proven"]]
    steps = table.groupby("level")[["p", "value"]].diff()
    return table.assign(saving_per_added_site=0.0 - steps.value / steps.p)


def _percent(part: pd.Series, whole: pd.Series) -> pd.Series:
    return (100 * part / whole).where(part != 0, 0.0)
