"""Time and peak memory of each stage on the region at several scales, with 50 sites for each unit of area.

python -m benchmarks.scaling [SCALE[=DIR] ...]      (default: 0.1 1 10)
"""

from __future__ import annotations

import argparse
import multiprocessing
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import gpu_pmedian as gp
from benchmarks.common import hardware, table
from benchmarks.make_region import region_files
from gpu_pmedian.base.memory import peak_bytes, resident_bytes

STAGES = ("read", "network", "distances", "solve")


def region(scale: float, folder: Path | None = None) -> Path:
    """Return the given folder, or one in which the region at this scale is generated on first use."""
    return folder or region_files(scale)[0].parent


def measure(folder: Path, p: int, memory: str, gap: float, time_limit: float) -> dict[str, str]:
    """Solve in this process, which must be new, while a thread samples its resident memory."""
    samples, stop = [], threading.Event()

    def sample() -> None:
        while not stop.wait(0.005):
            samples.append((time.perf_counter(), resident_bytes()))

    threading.Thread(target=sample, daemon=True).start()
    began = time.perf_counter()
    problem = gp.Problem.from_roads(folder / "roads.parquet", folder / "demand.csv")
    loaded = time.perf_counter()
    result = gp.solve(problem, p, memory=memory, gap=gap, time_limit=time_limit).to_dict()
    ended = time.perf_counter()
    stop.set()
    counts, seconds = result["counts"], result["seconds"]
    column = {
        name.replace("_", " ").capitalize(): f"{counts[name]:,}" for name in ("nodes", "demand_points", "candidates")
    }
    column["p"] = str(p)
    marks = [began, loaded - seconds["network"], loaded, loaded + seconds["distances"], ended]
    for stage, start, end in zip(STAGES, marks, marks[1:], strict=False):
        peak = max((size for at, size in samples if start <= at <= end), default=float("nan"))
        column[stage.capitalize()] = f"{seconds[stage]:.1f} s, {peak / 1e9:.2f} GB"
    column["In all"] = f"{ended - began:.1f} s, {peak_bytes() / 1e9:.2f} GB"
    passes = getattr(problem._solver.prepared.store.costs, "passes", 1.0)
    return {**column, "Times the matrix was computed": f"{passes:.3f}", "Gap": f"{result['gap']:.4%}"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scales", nargs="*", default=["0.1", "1", "10"], metavar="SCALE[=DIR]")
    parser.add_argument("--memory", default="16GB")
    parser.add_argument("--gap", type=float, default=0.01)
    parser.add_argument("--time-limit", type=float, default=2700)
    options = parser.parse_args()
    columns = {}
    for scale, _, given in (entry.partition("=") for entry in options.scales):
        folder = region(float(scale), Path(given) if given else None)
        terms = folder, max(1, round(50 * float(scale))), options.memory, options.gap, options.time_limit
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            columns[f"Scale {scale}"] = column = fresh.submit(measure, *terms).result()
        print(f"Scale {scale}: {column}", file=sys.stderr)
    print(f"{hardware()}; --memory {options.memory} --gap {options.gap:g}\n")
    print(table(["", *columns], [[name, *(values[name] for values in columns.values())] for name in column]))


if __name__ == "__main__":
    main()
