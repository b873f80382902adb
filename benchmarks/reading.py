"""Seconds to read a matrix of 10 million pairs, wide and long, as CSV and as Parquet.

It uses only the public API, so `PYTHON benchmarks/reading.py FOLDER` times any installed version on the same files.
"""

import sys
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

import gpu_pmedian as gp

ROWS, SITES, RUNS = 10_000, 1000, 2
FILES = ("long.csv", "wide.csv", "long.parquet", "wide.parquet")


def write_matrices(folder: Path) -> None:
    rng = np.random.default_rng(0)
    costs = (90 * np.linalg.norm(rng.random((ROWS, 1, 2)) - rng.random((SITES, 2)), axis=2)).round(2)
    origins, sites = pa.array(f"d{row}" for row in range(ROWS)), pa.array(f"s{site}" for site in range(SITES))
    row, site = np.divmod(np.arange(costs.size), SITES)
    long = pa.table({"origin": origins.take(row), "site": sites.take(site), "cost": costs.ravel()})
    wide = pa.table([origins, *costs.T], ["id", *sites.to_pylist()])
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in ("long", long), ("wide", wide):
        pyarrow.csv.write_csv(table, folder / f"{name}.csv", pyarrow.csv.WriteOptions(quoting_style="none"))
        pyarrow.parquet.write_table(table, folder / f"{name}.parquet")


def seconds(path: Path) -> float:
    began = time.perf_counter()
    gp.Problem.from_matrix(path)
    return time.perf_counter() - began


def main() -> None:
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent / "work" / "matrices"
    if not all((folder / name).exists() for name in FILES):
        write_matrices(folder)
    for name in FILES:
        print(f"{name}: {min(seconds(folder / name) for _ in range(RUNS)):.2f} s")


if __name__ == "__main__":
    main()
