"""Problems under a memory budget: Norway at 250 m in 8 GB, and the region in 2 GB beside the same without a budget.

python -m benchmarks.country [--only norway|region] [--region DIR]
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.common import data_dir, hardware, run_command, table
from benchmarks.scaling import region

HEADER = ["Problem", "p", "Budget, GB", "Mean, m", "Gap", "Distances, s", "Solve, s", "Wall, s", "Peak, GB"]


def norway() -> Iterator[list[object]]:
    folder = data_dir() / "norway"
    for p in 50, 200:
        result = run_command(
            "solve", "--roads", folder / "n1000_roads.gpkg", "--where", "typeVeg IN ('enkelBilveg','bilferje')",
            "--class-column", "vegkategori", "--class-order", "E,R,F,K,P", "--crs", "EPSG:25833",
            "--snap", "node", "--sites-where", "all", "--islands", "none",
            "--demand", folder / "pop_250m_2022_xy.csv", "-p", p,
            "--memory", "8GB", "--gap", 0.001, "--time-limit", 840,
        )  # fmt: skip
        yield row("Norway", result, 8)


def region_pair(folder: Path) -> Iterator[list[object]]:
    command = "solve", "--roads", folder / "roads.parquet", "--demand", folder / "demand.csv", "-p", 50
    free, tight = run_command(*command), run_command(*command, "--memory", "2GB")
    if abs(tight["objective"] / free["objective"] - 1) > 1e-6:
        sys.exit(f"The budget changed the objective from {free['objective']} to {tight['objective']}.")
    yield row("Region", free, "none")
    yield row("Region", tight, 2)


def row(name: str, result: dict[str, Any], budget: object) -> list[object]:
    counts, seconds = result["counts"], result["seconds"]
    return [
        f"{name}, {counts['demand_points']:,} x {counts['candidates']:,}", result["p"], budget,
        f"{result['mean_cost']:,.2f}", f"{result['gap']:.4%}", f"{seconds['distances']:.1f}", f"{seconds['solve']:.1f}",
        f"{result['wall']:.1f}", f"{result['peak_gb']:.2f}",
    ]  # fmt: skip


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["norway", "region"])
    parser.add_argument("--region", type=Path, help="a folder that already holds the region")
    options = parser.parse_args()
    run_command("demo", "--quiet")  # so that no row pays for compiling
    rows = [] if options.only == "norway" else list(region_pair(region(1, options.region)))
    rows += [] if options.only == "region" else norway()
    print(f"{hardware()}\n\n{table(HEADER, rows)}")


if __name__ == "__main__":
    main()
