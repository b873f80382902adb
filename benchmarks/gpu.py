"""What can be measured of a GPU's part without one, and what a second thread gains, on five jobs.

    python -m benchmarks.gpu [JOB ...] [--only threads|estimate] [--repeat N] [--operations]

The estimate takes the course that a card of 24 GB would. Each operation that has a CUDA twin is timed on one CPU
thread, and is then replayed through the CUDA host code, which counts launches, waits and bytes.
Nothing runs on a GPU.
"""

from __future__ import annotations

import argparse
import sys
import time
from collections.abc import Callable
from typing import Any
from unittest import mock

import pandas as pd

import gpu_pmedian as gp
from benchmarks import dry_gpu
from benchmarks.common import data_dir, hardware, table
from benchmarks.make_region import region_files
from benchmarks.questions import county
from gpu_pmedian.base.jit import signatures
from gpu_pmedian.costs.network import warm
from gpu_pmedian.methods.state import Search
from gpu_pmedian.studies.conduct import conduct

KERNEL_GAIN, LAUNCH_SECONDS, WAIT_SECONDS, BYTES_PER_SECOND = 30, 8e-6, 20e-6, 10e9
"""The model of an RTX 4090: how many times as fast as a CPU thread its kernels are, and what calls and copies take."""

MOST_WORK = 2e10
"""Kings and the capacities are not proven in any time that a benchmark has, so they end after this much work."""

Solve = Callable[..., tuple[float, Any]]
"""Takes the options for resources. Returns the seconds of computing costs and solving, and the answer."""


def solving(problem: gp.Problem, **question: Any) -> Solve:
    def solve(**resources: Any) -> tuple[float, Any]:
        warm(problem._data.source)  # The hierarchy is built once for a network, and always by the CPU.
        began, solution = time.perf_counter(), gp.solve(problem, **question, **resources, time_limit=1000)
        return time.perf_counter() - began, (solution.objective, solution.lower_bound)

    return solve


def norway() -> Solve:
    files = data_dir() / "norway" / "n1000_roads.gpkg", data_dir() / "norway" / "pop_250m_2022_xy.csv"
    rules: dict[str, Any] = {"crs": "EPSG:25833", "snap": "node", "sites_where": "all", "islands": "none"}
    return solving(gp.Problem.from_roads(*files, where="typeVeg IN ('enkelBilveg','bilferje')", **rules), p=500)


def usa13509() -> Solve:
    return solving(gp.Problem.from_tsplib(data_dir() / "tsplib" / "usa13509.tsp"), p=100, gap=0)


def with_limited_work(solve: Solve) -> Solve:
    expired = vars(Search)["expired"].fget
    return mock.patch.object(Search, "expired", property(lambda own: own.work >= MOST_WORK or expired(own)))(solve)


def kings() -> Solve:
    return with_limited_work(solving(county("Kings"), p=80, goal="coverage", within=800))


def capacities() -> Solve:
    roads, demand = region_files()
    capacity = 1.3 * pd.read_csv(demand)["population"].sum() / 50
    return with_limited_work(solving(gp.Problem.from_roads(roads, demand), p=50, capacity=capacity))


def study() -> Solve:
    """Its 13 cells are the default methods for p = 25, on three levels of the region."""

    def solve(**resources: Any) -> tuple[float, Any]:
        taken = []

        def timed(plan: Any, *terms: Any) -> Any:
            warm(plan.data.source)
            began, ending = time.perf_counter(), conduct(plan, *terms)
            taken.append(time.perf_counter() - began)
            return ending

        with mock.patch("gpu_pmedian.api.studying.conduct", timed):
            results = gp.study(*region_files(), p=[25], levels=[0, 5, 9], **resources)
        return taken[0], tuple(results.objective)

    return solve


JOBS = {job.__name__: job for job in (norway, usa13509, kings, capacities, study)}


def load_kernels() -> None:
    """So that no job pays for loading or compiling them."""
    for lines in signatures.sections().values():
        for kernel, arguments in filter(None, map(signatures.parse, lines)):
            kernel.compile(arguments)


def on_threads(name: str, counts: list[int], repeat: int) -> list[float]:
    """Return the least seconds for each number of threads. All must give the same answer."""
    runs = [[JOBS[name]()(threads=threads, backend="cpu") for threads in counts] for _ in range(repeat)]
    if len({answer for each in runs for _, answer in each}) > 1:
        sys.exit(f"The answers to {name} differ: {runs}")
    print(name, runs[0][0][1], [[round(seconds, 2) for seconds, _ in each] for each in runs], file=sys.stderr)
    return [min(each[at][0] for each in runs) for at in range(len(counts))]


def estimate(name: str, alone: float, *, operations: bool) -> list[object]:
    from benchmarks.gpu_replay import replaying

    solve, counts = JOBS[name](), dry_gpu.counts
    with replaying() as seconds:
        host = solve(threads=1, backend="cpu")[0] - seconds.metering
    wide, narrow, left = seconds.wide.total(), seconds.narrow.total(), seconds.left.total()
    twinned = wide + narrow + left
    calls = LAUNCH_SECONDS * counts.launches + WAIT_SECONDS * counts.waits
    calls += (counts.up + counts.down) / BYTES_PER_SECOND
    estimated = host + left + seconds.driving + calls + (wide + narrow) / KERNEL_GAIN
    for kind in ("wide", "narrow", "left") if operations else ():
        print(name, kind, {key: round(own, 2) for key, own in getattr(seconds, kind).most_common(8)}, file=sys.stderr)
    return [
        name, f"{twinned / (twinned + host):.0%}", f"{(narrow + left) / twinned:.0%}", f"{counts.launches:,}",
        f"{counts.waits:,}",
        f"{counts.up / 1e6:,.0f}, {counts.down / 1e6:,.0f}", f"{counts.warps // counts.launches:,}",
        f"{host + left:.1f} + {seconds.driving + calls:.1f} + {(wide + narrow) / KERNEL_GAIN:.1f}", f"{alone:.1f}",
        f"{alone / estimated:.1f} x",
    ]  # fmt: skip


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=f"of {', '.join(JOBS)}")
    parser.add_argument("--only", choices=["threads", "estimate"])
    parser.add_argument("--repeat", type=int, default=1, help="take the least time of so many runs on the CPU")
    parser.add_argument("--operations", action="store_true", help="print the seconds of the longest operations")
    options, threads, estimates = parser.parse_args(), [], []
    if unknown := set(options.jobs) - set(JOBS):
        parser.error(f"no such job: {', '.join(unknown)}")
    dry_gpu.install()
    load_kernels()
    for name in options.jobs or JOBS:
        times = on_threads(name, [1] if options.only == "estimate" else [1, 2], options.repeat)
        if len(times) > 1:
            threads.append([name, f"{times[0]:.1f}", f"{times[1]:.1f}", f"{times[0] / times[1]:.2f} x"])
        if options.only != "threads":
            estimates.append(estimate(name, times[0], operations=options.operations))
    header = ["Job", "With a twin", "Of that, narrow", "Launches", "Waits", "MB up, down", "Warps a launch"]
    header += ["Estimated s: host + calls + kernels", "One thread, s", "Estimated gain"]
    for names, rows in (["Job", "One thread, s", "Two threads, s", "Gain"], threads), (header, estimates):
        print(f"{table(names, rows)}\n" if rows else "")
    print(hardware())


if __name__ == "__main__":
    main()
