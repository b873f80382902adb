"""The densest level of the region, from files to proof, as a user runs it.

python -m benchmarks.region [-p 50 200 1000] [--scale 1] [OPTIONS OF gpu-pmedian solve]
"""

from __future__ import annotations

import argparse
import csv
import os
import sys
from typing import Any

from benchmarks.common import data_dir, hardware, run_command, table
from benchmarks.make_region import region_files

STAGES = ("read", "network", "distances", "solve")

TIES = 1e-4
"""How far ties in snapping and in the candidate rule may move an optimum."""


def known_optima() -> dict[int, float]:
    """The optimal mean cost on level 9 for each p, if the data folder is at hand."""
    if not os.environ.get("GPU_PMEDIAN_DATA"):
        return {}
    with (data_dir() / "region" / "optima_seed1.csv").open() as file:
        return {int(row["p"]): float(row["optimal_mean_m"]) for row in csv.DictReader(file) if row["level"] == "9"}


def solve(scale: float, p: int, *options: object) -> dict[str, Any]:
    roads, demand = region_files(scale)
    return run_command("solve", "--roads", roads, "--demand", demand, "--level", 9, "-p", p, "--quiet", *options)


def contradicts(result: dict[str, Any], optimum: float) -> bool:
    """Whether the known optimum lies outside what the result claims."""
    bound = 0 if result["gap"] is None else result["mean_cost"] * (1 - result["gap"])
    return not bound * (1 - TIES) <= optimum <= result["mean_cost"] * (1 + TIES)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
    parser.add_argument("-p", type=int, nargs="+", default=[50, 200, 1000])
    parser.add_argument("--scale", type=float, default=1.0)
    parser.add_argument("--time-limit", type=float, default=60)
    args, options = parser.parse_known_args()
    known = known_optima() if args.scale == 1 else {}
    solve(0.02, 20, "--time-limit", 30)  # compiles whatever is not yet compiled
    results = [solve(args.scale, p, "--time-limit", args.time_limit, *options) for p in args.p]
    rows = [
        [
            result["p"],
            f"{result['mean_cost']:,.2f}",
            f"{known[result['p']]:,.2f}" if result["p"] in known else "",
            result["status"],
            "" if result["gap"] is None else f"{result['gap']:.4%}",
            *(f"{result['seconds'][stage]:.1f}" for stage in STAGES),
            f"{result['wall']:.1f}",
            f"{result['peak_gb']:.2f}",
        ]
        for result in results
    ]
    size = "{demand_points:,} demand points x {candidates:,} candidates on {nodes:,} nodes".format(
        **results[0]["counts"]
    )
    print(f"Region, level 9: {size}. {hardware()}.\n")
    seconds = [f"{stage.capitalize()}, s" for stage in (*STAGES, "whole command")]
    print(table(["p", "Mean cost, m", "Known optimum", "Status", "Gap", *seconds, "Peak GB"], rows))
    if wrong := [r["p"] for r in results if r["p"] in known and contradicts(r, known[r["p"]])]:
        sys.exit(f"The result contradicts the known optimum for p = {wrong}.")


if __name__ == "__main__":
    main()
