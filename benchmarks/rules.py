"""The rules at full size: Norway with quotas by county and with a spacing, and the region with a budget.

python -m benchmarks.rules [NAME ...] [OPTIONS OF gpu-pmedian solve]
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks.common import WORK, data_dir, hardware, run_command, table
from benchmarks.make_region import region_files

HEADER = ["Problem", "Sites", "Result", "Gap", "Without the rule", "Solve, s", "Wall, s"]

PLOTS, NEAR_METRES, SITES = 5000, 5000, 50
"""The region has `PLOTS` candidates, whose prices rise with the people within `NEAR_METRES`. Its budget is `SITES`
times their median price."""

Words = list[object]


def norway(rule: str, value: object, gap: float, covers: bool) -> Words:
    folder = data_dir() / "norway"
    districts = ["--districts", folder / "Fylker-M.geojson"] * (rule == "--per-district")
    goal = ["--goal", "coverage", "--within", 30_000, "--time-limit", 100] if covers else ["--time-limit", 48]
    return [
        "--roads", folder / "n1000_roads.gpkg", "--where", "typeVeg IN ('enkelBilveg','bilferje')",
        "--class-column", "vegkategori", "--class-order", "E,R,F,K,P", "--crs", "EPSG:25833",
        "--demand", folder / "pop_1km_2019_xy.csv", "-p", 50, *districts, rule, value, *goal, "--gap", gap,
    ]  # fmt: skip


def region() -> Words:
    """Draw the plots among the homes, and price them."""
    import pandas as pd
    from scipy.spatial import KDTree

    roads, demand = region_files()
    people, rng, path = pd.read_csv(demand), np.random.default_rng(1), WORK / "priced-plots.csv"
    homes = people[["x", "y"]].to_numpy()
    xy = homes[rng.choice(len(homes), PLOTS, replace=False)]
    near = np.array(
        [people["population"].to_numpy()[own].sum() for own in KDTree(homes).query_ball_point(xy, NEAR_METRES)]
    )
    price = np.round(50 * (1 + (near / np.median(near)) ** 0.5) * rng.lognormal(0, 0.15, PLOTS))
    pd.DataFrame({"id": [f"plot{k}" for k in range(PLOTS)], "x": xy[:, 0], "y": xy[:, 1], "price": price}).to_csv(
        path, index=False
    )
    budget = ["--budget", SITES * np.median(price), "--price", "price"]
    return ["--roads", roads, "--demand", demand, "--candidates", path, *budget, "--gap", 0.001, "--time-limit", 48]


JOBS: dict[str, Callable[[], Words]] = {
    "at-least-3": partial(norway, "--per-district", 3, 0.001, False),
    "at-most-4": partial(norway, "--per-district", "0:4", 0.001, False),
    "spacing": partial(norway, "--spacing", 60_000, 0.01, False),
    "cover-at-least-3": partial(norway, "--per-district", 3, 0.02, True),
    "cover-at-most-4": partial(norway, "--per-district", "0:4", 0.02, True),
    "cover-spacing": partial(norway, "--spacing", 60_000, 0.02, True),
    "budget": region,
}


def row(name: str, result: dict[str, Any]) -> Words:
    cover, without = result.get("coverage"), result["rules"][0]["without"]
    found = f"{result['mean_cost']:,.1f} m" if cover is None else f"{cover['share']:.2%} covered"
    gap = f"{result['gap']:.3%}" if cover is None else f"{100 * (cover['most_share'] - cover['share']):.2f} points"
    cost = "" if without is None else f"{without['objective'] / result['objective'] - 1:+.2%}"
    return [name, result["p"], found, gap, cost, f"{result['seconds']['solve']:.1f}", f"{result['wall']:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(JOBS))
    given, options = parser.parse_known_args()
    rows = [row(name, run_command("solve", *JOBS[name](), *options)) for name in given.names or JOBS]
    print(f"{hardware()}\n\n{table(HEADER, rows)}")


if __name__ == "__main__":
    main()
