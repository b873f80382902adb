"""The study's pictures. Each function returns a Matplotlib figure that belongs to no window."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from gpu_pmedian.base.model import ALL_NODES, level_name
from gpu_pmedian.outputs.text import plot_label
from gpu_pmedian.studies.analysis import by_method
from gpu_pmedian.studies.measure import Measure

METHOD_COLOURS = {
    "auto": "#0072b2", "greedy": "#e69f00", "swap": "#56b4e9",
    "anneal": "#d55e00", "genetic": "#009e73", "exact": "#cc79a7",
}  # fmt: skip
LEGEND_LINES = 15
"""More lines than this get a colour bar."""

TABLE_ROWS = 60
"""A picture of a table shows at most this many; the CSV file has all."""


def differences(table: pd.DataFrame, title: str) -> Figure:
    """A line per p against level. The second panel enlarges the last per cent, which the first would hide."""
    figure = new_figure(title, 11, 4.4)
    whole, close = figure.subplots(1, 2)
    for axes, name in (whole, "All levels"), (close, "The last 1%, enlarged"):
        _lines(axes, _along_levels(axes, table), "p", "level", "difference_percent", legend=axes is close)
        _label(axes, "Level", "|current - best| / current, %", name)
    close.set_ylim(-0.02, 1)
    return figure


def cost_by_p(table: pd.DataFrame, measure: Measure) -> Figure:
    """Under coverage the curve is of those who are covered, and rises."""
    figure = new_figure("How many sites are enough", 11, 4.4)
    total, saving = figure.subplots(1, 2)
    covers = measure.covers
    _lines(total, table, "level", "p", "value" if covers is None else "covered_percent", legend=False)
    _lines(saving, table, "level", "p", "saving_per_added_site", legend=table.level.nunique() > 1)
    if covers is None:
        _label(total, "Sites, p", measure.heading(), "The best solution found")
        _label(saving, "Sites, p", measure.heading("Fall in {}"), "Saving per site added since the previous p")
    else:
        _label(total, "Sites, p", "People covered, %", f"People covered {covers}")
        _label(saving, "Sites, p", "More people covered, % of all", "Gain per site added since the previous p")
    total.set_ylim(0, 102 if covers else 1.05 * table.value.max() or 1)
    saving.set_xlim(total.get_xlim())
    return figure


def excess(table: pd.DataFrame) -> Figure:
    """A panel per heuristic, each on its own scale: they differ by orders of magnitude."""
    methods, along = by_method(table), _along(table)
    figure = new_figure("Distance above the proven optimum: mean and range", 11, 3.8)
    for axes, (method, rows) in zip(figure.subplots(1, len(methods), squeeze=False)[0], methods, strict=True):
        line = _along_levels(axes, rows).groupby(along).excess_percent.agg(["mean", "min", "max"])
        axes.fill_between(line.index, line["min"], line["max"], color=METHOD_COLOURS[method], alpha=0.2, linewidth=0)
        axes.plot(line.index, line["mean"], "o-", color=METHOD_COLOURS[method], markersize=4, clip_on=False)
        _label(axes, "Level" if along == "level" else "Sites, p", "Above the optimum, %", method)
        axes.set_ylim(0, max(axes.get_ylim()[1], 0.01))
    return figure


def times(solved: pd.DataFrame) -> Figure:
    figure, along = new_figure("Time per cell, distances not counted", 11, 4), _along(solved)
    axes = figure.subplots()
    for method, rows in by_method(_along_levels(axes, solved)):
        axes.plot(rows.groupby(along).seconds.mean(), "o-", color=METHOD_COLOURS[method], markersize=5, label=method)
    axes.set_yscale("log")
    _label(axes, "Level" if along == "level" else "Sites, p", "Mean seconds")
    figure.legend(loc="outside right center", frameon=False)
    return figure


def table_picture(header: Sequence[str], rows: Sequence[Sequence[str]], title: str) -> Figure:
    if len(rows) > TABLE_ROWS:
        title, rows = f"{title} (the first {TABLE_ROWS} rows)", rows[:TABLE_ROWS]
    cells = [[plot_label(cell) for cell in row] for row in (header, *rows)]
    widths = np.array([max(map(len, column)) + 3 for column in zip(*cells, strict=True)])
    figure = new_figure(title, max(7.5, 0.082 * widths.sum()), 0.6 + 0.28 * len(cells))
    axes = figure.subplots()
    axes.set_axis_off()
    drawn = axes.table(cells, colWidths=(widths / widths.sum()).tolist(), bbox=(0, 0, 1, 1))  # type: ignore[arg-type]
    drawn.auto_set_font_size(False)
    for (row, _), cell in drawn.get_celld().items():
        cell.set(linewidth=0, facecolor="#dde2e7" if row == 0 else "#f6f7f9" if row % 2 == 0 else "white", fontsize=9)
        cell.PAD = 0.04
    return figure


def new_figure(title: str, width: float, height: float) -> Figure:
    figure = Figure(figsize=(width, height), dpi=130, layout="constrained")
    figure.suptitle(title, fontweight="bold", fontsize=12)
    return figure


def _along(table: pd.DataFrame) -> str:
    return "level" if table.level.nunique() > 1 else "p"


def _along_levels(axes: Any, table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with the level `all` just after the others, where these axes then show its name."""
    if _along(table) != "level" or table.level.max() != ALL_NODES:
        return table
    place = table.level[table.level != ALL_NODES].max() + 1
    axes.xaxis.set_major_formatter(lambda x, _: "all" if x == place else f"{x:g}" * int(x < place))
    return table.assign(level=table.level.replace(ALL_NODES, place))


def _lines(axes: Any, table: pd.DataFrame, key: str, x: str, y: str, legend: bool) -> None:
    """Draw a line for each value of `key`, from light to dark."""
    lines = list(table.groupby(key))
    few, colours = len(lines) <= LEGEND_LINES, colormaps["viridis_r"]
    norm = (LogNorm if key == "p" else Normalize)(table[key].min(), table[key].replace(ALL_NODES, 0).max())
    for index, (value, rows) in enumerate(lines):
        shade = 0.08 + 0.92 * (index + 1) / len(lines) if few else norm(min(value, norm.vmax))
        name = level_name(value) if key == "level" else value
        axes.plot(rows[x], rows[y], "o-", color=colours(shade), markersize=3.5, linewidth=1.4, label=str(name))
    if legend and few:
        axes.legend(title=key, loc="center left", bbox_to_anchor=(1.01, 0.5), frameon=False, fontsize=9)
    elif legend:
        axes.figure.colorbar(ScalarMappable(norm, colours), ax=axes, label=key)


def _label(axes: Any, x: str, y: str, title: str = "") -> None:
    axes.set(xlabel=x, ylabel=y)
    axes.set_title(title, fontsize=10)
    axes.xaxis.set_major_locator(MaxNLocator(11, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.8g}"))
    axes.grid(color="#e5e8ec")
    axes.spines[["top", "right"]].set_visible(False)
