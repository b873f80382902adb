"""Curves at full size, each with a limit of 120 s. The region's is compared with a solve for each value.

python -m benchmarks.curves [region|norway|coverage ...]
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable
from typing import Any

import gpu_pmedian as gp
from benchmarks.common import data_dir, hardware, table
from benchmarks.make_region import region_files

HEADER = ["Job", "Seconds", "Widest gap", "Solved one by one, s"]


def timed(work: Callable[[], Any]) -> tuple[Any, str]:
    began, result = time.perf_counter(), work()
    return result, f"{time.perf_counter() - began:.1f}"


def row(problem: gp.Problem, **question: Any) -> list[str]:
    """Under coverage the gap is a share of all people."""
    curve, seconds = timed(lambda: gp.solve(problem, **question, time_limit=120).curve)
    whole = problem.demand["weight"].sum() if "within" in question else curve.objective
    return [seconds, f"{((curve.objective - curve.lower_bound) / whole).max():.4%}"]


def roads_of_norway() -> gp.Problem:
    files = data_dir() / "norway" / "n1000_roads.gpkg", data_dir() / "norway" / "pop_1km_2019_xy.csv"
    return gp.Problem.from_roads(*files, where="typeVeg IN ('enkelBilveg','bilferje')")


def region() -> list[str]:
    together = row(gp.Problem.from_roads(*region_files()), p="1:100", gap=1e-4)
    problem = gp.Problem.from_roads(*region_files())
    return [*together, timed(lambda: [gp.solve(problem, p, gap=1e-4).objective for p in range(1, 101)])[1]]


def norway() -> list[str]:
    return [*row(roads_of_norway(), p="100:2000:100", gap=1e-3), ""]


def coverage() -> list[str]:
    return [*row(roads_of_norway(), p="1:200", goal="coverage", within=30_000), ""]


JOBS = {job.__name__: job for job in (region, norway, coverage)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=list(JOBS))
    print(hardware())
    print(table(HEADER, [[name, *JOBS[name]()] for name in parser.parse_args().jobs]))


if __name__ == "__main__":
    main()
