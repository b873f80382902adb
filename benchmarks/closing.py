"""The closing search on hard TSPLIB rows: on one thread and two, beside another installation, and what a GPU would get.

python -m benchmarks.closing [NAME:P ...] [--beside OTHER/bin/gpu-pmedian] [--time-limit 300]
"""

from __future__ import annotations

import argparse
import functools
import json
import statistics
import subprocess
import threading
from collections.abc import Callable
from contextlib import ExitStack
from time import perf_counter
from typing import Any
from unittest import mock

import gpu_pmedian as gp
from benchmarks.common import data_dir, hardware, table
from gpu_pmedian.backends.cpu.device import CpuDevice
from gpu_pmedian.backends.cpu.relaxations import CpuRelaxer
from gpu_pmedian.backends.cpu.tiles import CpuTiles
from gpu_pmedian.base.arrays import LANES

ROWS = ["usa13509:100", "rl5934:10", "rl5934:200", "fl3795:150"]
VECTORS = "decided", "share", "dual", "set_dual", "need", "bounds"


class Meter:
    """Times the backend's operations, each of which has a CUDA twin, and notes what a GPU would be sent."""

    def __init__(self) -> None:
        self.seconds, self.calls, self.list_bytes, self.vector_bytes = 0.0, 0, 0, 0
        self.batches: list[int] = []
        self._inside = False

    def attach(self, stack: ExitStack) -> None:
        for owner in CpuTiles, CpuDevice, CpuRelaxer:
            for name, method in list(vars(owner).items()):
                if callable(method) and not name.startswith("_") and name not in ("to_host", "relaxer", "free_bytes"):
                    stack.enter_context(mock.patch.object(owner, name, self._metered(name, method)))

    def _metered(self, name: str, method: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(method)
        def metered(owner: Any, *arguments: Any, **keywords: Any) -> Any:
            if self._inside or threading.current_thread() is not threading.main_thread():
                return method(owner, *arguments, **keywords)
            self._note(name, *arguments[:1])
            self._inside, began = True, perf_counter()
            try:
                return method(owner, *arguments, **keywords)
            finally:
                self._inside, self.seconds = False, self.seconds + perf_counter() - began

        return metered

    def _note(self, name: str, first: Any = None) -> None:
        if name == "keep":
            self.list_bytes += 2 * (first.candidate.nbytes + first.cost.nbytes)  # by row and by candidate
        elif name != "relax":
            self.calls += 1
        elif first:
            self.batches.append(len(first))
            self.vector_bytes += 2 * sum(getattr(group, own).nbytes for group in first for own in VECTORS)


def solve(name: str, p: int, threads: int, time_limit: float) -> tuple[gp.Solution, float, Meter]:
    problem, meter = gp.Problem.from_tsplib(data_dir() / "tsplib" / f"{name}.tsp"), Meter()
    with ExitStack() as stack:
        meter.attach(stack)
        began = perf_counter()
        solution = gp.solve(problem, p, gap=0, time_limit=time_limit, backend="cpu", threads=threads)
        return solution, perf_counter() - began, meter


def beside(command: str, name: str, p: int, time_limit: float) -> dict[str, Any]:
    path = data_dir() / "tsplib" / f"{name}.tsp"
    options = f"-p {p} --gap 0 --time-limit {time_limit} --threads 2 --backend cpu --json --quiet".split()
    return json.loads(subprocess.run([command, "solve", "--tsplib", path, *options], capture_output=True).stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rows", nargs="*", default=ROWS)
    parser.add_argument("--beside", help="another installation's command")
    parser.add_argument("--time-limit", type=float, default=300)
    args = parser.parse_args()
    solve("fl3795", 150, 2, 60)  # loads or compiles the kernels
    times, traffic = [], []
    for name, p in ((name, int(p)) for name, _, p in (row.partition(":") for row in args.rows)):
        (one, alone, _), (two, both, meter) = (solve(name, p, threads, args.time_limit) for threads in (1, 2))
        assert list(one.sites["id"]) == list(two.sites["id"]) or two.gap, "the threads changed the sites"
        times.append([name, p, f"{two.gap:.4%}", f"{alone:.1f}", f"{both:.1f}", f"{alone / both:.2f} x"])
        if args.beside:
            other = beside(args.beside, name, p, args.time_limit)
            seconds = other["seconds"]["distances"] + other["seconds"]["solve"]
            assert other["lower_bound"] <= two.objective and two.lower_bound <= other["objective"]
            times[-1] += [f"{seconds:.1f}", f"{seconds / both:.1f} x"]
        sizes = [LANES * size for size in meter.batches]
        lanes = f"{statistics.median(sizes):,.0f}, {max(sizes):,}"
        sent = f"{meter.list_bytes / 1e6:,.0f}", f"{meter.vector_bytes / 1e6:,.0f}"
        traffic.append([name, p, f"{meter.seconds / both:.0%}", f"{meter.calls:,}", f"{len(sizes):,}", lanes, *sent])
    header = [
        "Instance",
        "p",
        "Gap",
        "1 thread, s",
        "2 threads, s",
        "Gain",
        *["The other, s", "Gain"] * bool(args.beside),
    ]
    print(f"{hardware()}\n\n{table(header, times)}\n")
    header = ["Instance", "p", "Time in operations", "Operations on tiles", "Batches", "Lanes: median, most"]
    print(table([*header, "Lists sent, MB", "Vectors both ways, MB"], traffic))


if __name__ == "__main__":
    main()
