"""How the settings of annealing and the genetic algorithm change their distance from the proven optimum.

    python -m benchmarks.study_calibration [--seeds 3] [--region DIR] [METHOD:NAME=VALUE,... ...]

Each row changes the defaults as it says, on the region at a tenth of its size, for p = 5, 20 and 50.
"""

from __future__ import annotations

import argparse
import json
import time
from pathlib import Path

import numpy as np

import gpu_pmedian as gp
from benchmarks.common import hardware, table
from benchmarks.make_region import region_files

COUNTS = 5, 20, 50
VARIANTS = [
    "greedy",
    "anneal",
    *(f"anneal:temperature={value}" for value in (0, 0.005, 0.1)),
    *(f"anneal:guided={value}" for value in (0, 1)),
    "anneal:reheat=1",
    "genetic",
    "genetic:mutation=0.05",
    "genetic:hypermutation_share=0",
    "genetic:iterations=0",
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("variants", nargs="*", default=VARIANTS)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--region", type=Path, help="a folder that has a region already")
    options = parser.parse_args()
    files = (options.region / "roads.parquet", options.region / "demand.csv") if options.region else region_files(0.1)
    problem = gp.Problem.from_roads(*files)
    optima = [gp.solve(problem, p, threads=1).lower_bound for p in COUNTS]
    rows = []
    for variant in options.variants:
        method, _, changes = variant.partition(":")
        settings = {name: json.loads(value) for name, value in (c.split("=") for c in changes.split(",") if c)}
        began = time.process_time()
        found = [
            [gp.solve(problem, p, method=method, seed=seed, settings=settings, threads=1).objective for p in COUNTS]
            for seed in range(options.seeds)
        ]
        above = 100 * (np.mean(found, axis=0) / optima - 1)
        seconds = (time.process_time() - began) / np.size(found)
        rows.append([f"`{method}`", changes or "defaults", *(f"{value:.2f}%" for value in above), f"{seconds:.1f}"])
    print(f"{hardware()}; mean of {options.seeds} seeds\n")
    print(table(["Method", "Settings", *(f"p = {p}" for p in COUNTS), "CPU seconds a run"], rows))


if __name__ == "__main__":
    main()
