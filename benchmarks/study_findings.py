"""Sets finished studies beside the paper's findings, as Markdown."""

from __future__ import annotations

import json
from pathlib import Path

import pandas as pd

from benchmarks.common import table
from gpu_pmedian.outputs.text import number
from gpu_pmedian.studies.findings import percent

BEGIN, END = "<!-- written by benchmarks/study.py -->", "<!-- end of what benchmarks/study.py writes -->"


def findings(finished: dict[str, Path]) -> str:
    parts = []
    if region := finished.get("all") or finished.get("auto"):
        parts += ["### Beside the paper", _comparison(region), "### The synthetic region", *_study(region)]
    if "nested" in finished:
        parts += ["### The region with `--nested`", _conclusions(finished["nested"])]
    if "norway" in finished:
        parts += ["### Norway", *_study(finished["norway"])]
    return "\n\n".join(parts)


def rewrite(page: Path, text: str) -> None:
    before, _, rest = page.read_text(encoding="utf-8").partition(BEGIN)
    page.write_text(f"{before}{BEGIN}\n\n{text}\n\n{rest[rest.index(END) :]}", encoding="utf-8")


def _comparison(out: Path) -> str:
    results, needed = pd.read_csv(out / "results.csv"), pd.read_csv(out / "levels_needed.csv")
    causes = pd.read_csv(out / "worse.csv").cause.value_counts()
    first, last = needed.iloc[0], needed.iloc[-1]
    middle = results.level[(results.candidates - 12_000).abs().idxmin()]
    there = results[results.level == middle]
    left = 100 * (1 - needed.set_index("p").best_mean_cost / there.groupby("p").mean_cost.min())
    rows = [
        [
            "Best mean distance",
            "19,624 m at p = 5, 3,794 m at p = 50",
            ", ".join(f"{row.best_mean_cost:,.0f} m at p = {row.p}" for row in (first, last)),
        ],
        [
            "Gain beyond about 12,000 candidates",
            "Little or nothing",
            f"From {percent(left.min())} to {percent(left.max())} beyond level {middle} ({there.candidates.iloc[0]:,})",
        ],
        [
            "Does a larger p need denser roads?",
            "Yes",
            "Within 1% of the best from "
            + " and from ".join(f"level {row['level_within_1%']} at p = {row.p}" for row in (first, last)),
        ],
        [
            "Worse results on denser roads",
            "Some; without optima the cause cannot be told",
            ", ".join(f"{cause}: {count}" for cause, count in causes.items()) or "None",
        ],
        ["Proven optima", "Level 0", f"{(results.status[results.method == 'auto'] == 'optimal').sum()} cells"],
    ]
    return table(["Question", "The paper, on Dalarna", "Here, on the synthetic region"], rows)


def _study(out: Path) -> list[str]:
    needed = [
        [row["p"], number(row["best_mean_cost"]), row["best_level"], row["level_within_1%"], row["level_within_0.1%"]]
        for row in pd.read_csv(out / "levels_needed.csv").to_dict("records")
    ]
    levels = pd.read_csv(out / "table1.csv")
    sizes = [[name, *(f"{value:,.0f}" for value in levels[key])] for name, key in _SIZES.items()]
    methods = [
        [f"`{row.method}`", row.cells, f"{row.seconds:,.0f}", *map(percent, row[-2:])]
        for row in pd.read_csv(out / "methods.csv").itertuples()
    ]
    return [
        _conclusions(out),
        table(["Level", *map(str, levels.level)], sizes),
        table(["p", "Best mean, m", "On level", "Sparsest level within 1%", "Within 0.1%"], needed),
        table(["Method", "Cells", "Seconds", "Mean above the optimum", "Most above"], methods),
    ]


_SIZES = {"Candidates": "candidates", "Road, km": "road_km"}


def _conclusions(out: Path) -> str:
    return "\n".join(f"- {line}" for line in json.loads((out / "study.json").read_text())["conclusions"])
