"""Public instances with known optima: OR-Library, Norway, Porto Alegre, San Francisco and Brighton.

python -m benchmarks.known
"""

from __future__ import annotations

import sys
import time

import gpu_pmedian as gp
from benchmarks.common import data_dir, hardware, run_command, table


def orlib() -> bool:
    folder = data_dir() / "orlib"
    lines = [line.split() for line in (folder / "pmedopt.txt").read_text().splitlines()]
    optima = {line[0]: float(line[1]) for line in lines if line and line[0].startswith("pmed")}
    gp.solve(gp.Problem.from_orlib(folder / "pmed6.txt"))  # loads the compiled code
    seconds, proven = {}, 0
    for name, optimum in optima.items():
        began = time.perf_counter()
        solution = gp.solve(gp.Problem.from_orlib(folder / f"{name}.txt"), gap=0)
        seconds[name] = time.perf_counter() - began
        proven += solution.objective == solution.lower_bound == optimum
    slowest = max(seconds, key=seconds.__getitem__)
    print(
        f"OR-Library: {proven} of {len(optima)} proven at the published optimum, in {sum(seconds.values()):.1f} s "
        f"together, reading included; the slowest is {slowest} with {seconds[slowest]:.1f} s.\n"
    )
    return proven == len(optima)


def files() -> bool:
    data = data_dir()
    norway = [
        *("--roads", data / "norway/n1000_roads.gpkg", "--where", "typeVeg IN ('enkelBilveg','bilferje')"),
        *("--class-column", "vegkategori", "--class-order", "E,R,F,K,P"),
        *("--demand", data / "norway/pop_1km_2019_xy.csv", "--crs", "EPSG:25833", "--time-limit", 60),
        *("--snap", "node", "--sites-where", "all", "--islands", "none"),
    ]
    alegre = ["--roads", data / "porto_alegre/poa_osm.pbf", "--demand", data / "porto_alegre/poa_hexgrid.csv"]
    francisco = [
        "--matrix",
        data / "matrices/sf_long.csv",
        "--origin-column",
        "DestinationName",
        "--site-column",
        "name",
    ]
    brighton = ["--matrix", data / "matrices/brighton_travel_matrix_driving.csv"]
    brighton += ["--demand", data / "matrices/brighton_demand.csv"]
    cases = [
        *(
            ("Norway, 5 km grid", [*norway, "--grid", 5000], p, "mean_cost", known)
            for p, known in ((10, 60727.46), (25, 30920.93), (50, 19825.00))
        ),
        *(("Norway, 2 km grid", [*norway, "--grid", 2000], p, "mean_cost", None) for p in (10, 50, 200)),
        ("Porto Alegre", alegre, 10, "mean_cost", None),
        ("San Francisco", francisco, 4, "objective", 2848268129.71),
        ("San Francisco, `--max-cost 6000`", [*francisco, "--max-cost", 6000], 7, "objective", 2279464129.03),
        *(
            ("Brighton", brighton, p, "objective", known)
            for p, known in ((2, 117524339.62), (3, 106219187.05), (4, 100445185.72))
        ),
        ("Brighton, two sites kept", [*brighton, "--existing", "Site 1,Site 2"], 3, "objective", 127934022.09),
    ]
    rows, right = [], True
    for name, arguments, p, key, known in cases:
        result = run_command("solve", *arguments, "-p", p, "--quiet")
        agrees = known is None or abs(result[key] - known) <= 0.011
        right &= agrees
        size = f"{result['counts']['demand_points']:,} x {result['counts']['candidates']:,}"
        value = f"{result[key]:,.2f}" + " m" * (key == "mean_cost")
        check = "" if known is None else "equal" if agrees else f"**{known:,.2f}**"
        rows.append(
            [name, size, p, value, check, result["status"], f"{result['wall']:.1f}", f"{result['peak_gb']:.1f}"]
        )
    print(table(["Input", "Size", "p", "Mean or objective", "Known value", "Status", "Command, s", "Peak GB"], rows))
    return right


if __name__ == "__main__":
    print(hardware() + "\n")
    sys.exit(0 if all([orlib(), files()]) else "An answer differs from the known one.")
