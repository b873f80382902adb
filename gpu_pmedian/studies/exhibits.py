"""What a study shows, in the report's order: each exhibit is a CSV file, with a picture or a readable table."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from gpu_pmedian.base.model import level_name
from gpu_pmedian.outputs.text import number
from gpu_pmedian.studies import analysis, figures, maps
from gpu_pmedian.studies.findings import Findings, percent

PAPER_FIGURES = {"greedy": 2, "anneal": 3, "genetic": 4}
METHOD_NAMES = {
    "auto": "Search and proof (auto)", "greedy": "Greedy", "swap": "Swap descent",
    "anneal": "Simulated annealing", "genetic": "Genetic algorithm", "exact": "SCIP alone (exact)",
}  # fmt: skip

Text = tuple[list[str], list[list[str]]]


@dataclass(frozen=True)
class Exhibit:
    name: str  # of its files
    title: str
    note: str
    data: pd.DataFrame
    text: Text | None = None  # header and rows, for readers
    draw: Callable[[], Any] | None = None
    pictured: bool = True  # in the report; the picture of a table is only a file


def exhibits(findings: Findings) -> Iterator[Exhibit]:
    if len(findings.solved):
        if findings.compares_levels:
            yield _levels_needed(findings)
        if len(findings.above_every_node):
            yield _every_node(findings)
        if findings.solved.p.nunique() > 1:
            yield _cost_by_p(findings)
        yield from _the_papers(findings)
        yield from _methods(findings)
        if findings.compares_levels:
            yield _worse(findings)
    if len(findings.messages):
        note = "A failed cell is tried again when the study is resumed."
        yield Exhibit(
            "messages", "Cells that failed or had a warning", note, findings.messages, _text(findings.messages)
        )


def _levels_needed(findings: Findings) -> Exhibit:
    header = ["p", findings.measure.heading("Best {}"), "Best level"]
    for name in analysis.MARGINS:
        header += [f"Level within {name}", "Candidates"]
    note = "For each p, the sparsest level whose best solution is within 1% and within 0.1% of the best on any level."
    text = _text(findings.needed, [*header, "Proven"])
    return Exhibit("levels_needed", "Which roads are worth including", note, findings.needed, text)


def _every_node(findings: Findings) -> Exhibit:
    table = findings.above_every_node
    header = ["p", "Level", "Candidates", findings.measure.heading(), "With every node", "Above it", "Proven"]
    note = "With every node a candidate, the optimum is the limit of what any level or grid can give."
    return Exhibit("every_node", "Each level beside every node", note, table, _text(table, header))


def _cost_by_p(findings: Findings) -> Exhibit:
    table, measure = findings.cost_by_p, findings.measure
    header = ["p", measure.heading(), "Proven", "Saving per added site"]
    note = f"The best {measure.name} that any method found, against the number of sites."
    if measure.covers is not None:
        table = table.assign(covered_percent=100 - table.value)
        header[-1:] = "Gain per added site", "Covered"
        note = f"The share of the people that the best sites cover {measure.covers}, against their number."
    text = None if findings.compares_levels else _text(table.drop(columns="level"), header)
    draw = partial(figures.cost_by_p, table, measure)
    return Exhibit("cost_by_p", "How many sites are enough", note, table, text, draw)


def _the_papers(findings: Findings) -> Iterator[Exhibit]:
    data = findings.plan.data
    if data.levels:
        text = _text(findings.levels.round({"road_km": 2}), ["Level", "Class added", "Candidates", "Road, km"])
        note = "Each level adds a class of roads. Trips always use the whole network."
        yield _table("table1", "Table 1. Candidates and roads per level", note, findings.levels, text)
    note = "With the sparsest level that gave the result, and its candidates in brackets." if data.levels else ""
    title = findings.measure.heading("Table 2. Best {} per method and p")
    yield _table("table2", title, note, findings.best_per_method, _side_by_side(findings))
    if len(people := maps.people(data)):
        title = f"Figure 1. The population{' and the roads' if data.roads else ''}"
        yield Exhibit("figure1", title, "", people, draw=partial(maps.draw, data, title))
    for method, rows in sorted(analysis.by_method(findings.solved), key=lambda pair: PAPER_FIGURES.get(pair[0], 9)):
        if rows.level.nunique() > 1:
            index, table = PAPER_FIGURES.get(method), analysis.differences(rows)
            title = f"{f'Figure {index}. ' if index else ''}{METHOD_NAMES[method]}: difference from its best level"
            note = "A line for each p. It touches zero on the level where the method did best."
            name = f"figure{index or '_' + method}"
            yield Exhibit(name, title, note, table, draw=partial(figures.differences, table, title))


def _methods(findings: Findings) -> Iterator[Exhibit]:
    if len(findings.excess):
        note = "Only cells whose optimum is proven are counted. Each panel has its own scale."
        draw = partial(figures.excess, findings.excess)
        yield Exhibit("heuristics", "The heuristics against the proven optimum", note, findings.excess, draw=draw)
    header = ["Method", "Cells", "Proven", "Failed", "Seconds", "Longest cell", "Mean above optimum", "Most above"]
    note = "The distances are computed once for all cells, and are not counted here."
    draw = partial(figures.times, findings.solved)
    yield Exhibit("methods", "Time per method", note, findings.methods, _text(findings.methods, header), draw)


def _worse(findings: Findings) -> Exhibit:
    here, there = findings.measure.heading(), f"{findings.measure.name.capitalize()} there"
    header = ["Method", "p", "Level", here, "Sparser level", there, "Rise", "Cause"]
    note = (
        "Candidate set: the optimum itself is proven to be worse, because the grid rule replaced a good candidate. "
        "Heuristic: the denser level has a solution as good, and the method missed it. Both: the optimum is worse, "
        "and the method missed it too. Unproven: the bounds do not tell."
    )
    return Exhibit("worse", "Where a denser level did worse", note, findings.worse, _text(findings.worse, header))


def _side_by_side(findings: Findings) -> Text:
    table = findings.best_per_method
    table = table.assign(place=[f"{level_name(row.level)} ({row.candidates:,})" for row in table.itertuples()])
    fields = ["value", "place"] if findings.plan.data.levels else ["value"]
    wide, header = pd.DataFrame({"p": sorted(set(table.p))}), ["p"]
    for method, rows in analysis.by_method(table):
        wide = wide.join(rows.set_index("p")[fields].add_prefix(method), on="p")
        header += [method, "on level"][: len(fields)]
    return _text(wide, header)


def _table(name: str, title: str, note: str, data: pd.DataFrame, text: Text) -> Exhibit:
    return Exhibit(name, title, note, data, text, partial(figures.table_picture, *text, title), pictured=False)


def _text(table: pd.DataFrame, header: list[str] | None = None) -> Text:
    rows = [list(map(_cell, table.columns, row)) for row in analysis.with_level_names(table).itertuples(index=False)]
    return header or [name.capitalize() if name != "p" else name for name in table.columns], rows


def _cell(column: str, value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return "yes" if value else "no"
    if pd.isna(value):
        return ""
    return percent(value) if column.endswith("percent") else number(value)
