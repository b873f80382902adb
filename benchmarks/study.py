"""The density study at full size, checked against the known optima.

    python -m benchmarks.study [auto] [exact] [all] [nested] [norway] [--docs]

Each part is one run of `gpu-pmedian study`. A finished part is not run again without --fresh, and a killed one
resumes. --docs rewrites the measured section of docs/study-findings.md from the parts that are finished.
"""

from __future__ import annotations

import argparse
import json
import shutil
import sys
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.common import WORK, data_dir, hardware, run_command, table
from benchmarks.make_region import region_files
from benchmarks.study_findings import findings, rewrite

REGION_PARTS = {
    "auto": ["--methods", "auto"],
    "exact": ["--methods", "exact", "--levels", "0"],
    "all": [],
    "nested": ["--methods", "auto", "--nested"],
}
PARTS = [*REGION_PARTS, "norway"]
KNOWN_WITHIN = 1e-4
"""Ties in snapping and in the candidate rule may move a road result by this share."""


def region(scale: float, folder: Path | None = None) -> list[Any]:
    """Return the INPUT options of the synthetic region, which is generated on first use."""
    roads, demand = region_files(scale) if folder is None else (folder / "roads.parquet", folder / "demand.csv")
    return ["--roads", roads, "--demand", demand]


def norway(scale: float) -> list[Any]:
    folder = data_dir() / "norway"
    return [
        "--roads", folder / "n1000_roads.gpkg", "--where", "typeVeg IN ('enkelBilveg','bilferje')",
        "--class-column", "vegkategori", "--class-order", "E,R,F,K,P", "--crs", "EPSG:25833",
        "--snap", "node", "--sites-where", "all", "--islands", "none",
        "--demand", folder / "pop_1km_2019_xy.csv", "--grid", round(2000 / scale),
    ]  # fmt: skip


def run_part(part: str, out: Path, options: argparse.Namespace) -> None:
    if options.fresh:
        shutil.rmtree(out, ignore_errors=True)
    if (out / "measured.json").exists():
        return
    resumed = any(out.glob("cells/*.json"))
    if part == "norway":
        given = [*norway(options.scale), "--methods", options.norway_methods]
    else:
        given = [*region(options.scale, options.region), *REGION_PARTS[part]]
    result = run_command("study", *given, "-p", options.p, "--time-limit", options.time_limit, "--out", out)
    measured = {"wall": result["wall"], "peak_gb": result["peak_gb"], "resumed": resumed, "hardware": hardware()}
    (out / "measured.json").write_text(json.dumps(measured))


def check(part: str, results: pd.DataFrame, scale: float) -> tuple[bool, str]:
    """Return whether a part's results are as they must be, and what was compared."""
    proving = results[results.method.isin(["auto", "exact"])]
    sound = bool((proving.status == "optimal").all() and (results.status != "failed").all())
    if part == "nested":
        rises = (proving.sort_values("level").groupby("p").objective.pct_change() > 1e-6).sum()
        return sound and not rises, f"{rises} optima rise with level"
    if part == "norway" or scale != 1:
        return sound, f"largest gap {proving.gap.max():.1e}"
    known = proving.merge(pd.read_csv(data_dir() / "region/optima_seed1.csv"), on=["level", "p"])
    apart = (known.mean_cost - known.optimal_mean_m).abs()
    equal = apart <= KNOWN_WITHIN * known.optimal_mean_m
    text = f"{equal.sum()} of {len(known)} equal the known optima (largest difference {apart.max():.3f} m)"
    return sound and bool(equal.all()), text


def summary(finished: dict[str, Path], scale: float) -> tuple[bool, str]:
    rows, passed, machines = [], True, set()
    for part, out in finished.items():
        results, measured = pd.read_csv(out / "results.csv"), json.loads((out / "measured.json").read_text())
        good, compared = check(part, results, scale)
        proving = results.status[results.method.isin(["auto", "exact"])]
        seconds = f"{measured['wall']:,.0f}{' (resumed, so a part)' * measured['resumed']}"
        proven, failed = f"{(proving == 'optimal').sum()} of {len(proving)}", (results.status == "failed").sum()
        rows.append([f"`{part}`", len(results), proven, failed, compared, seconds, f"{measured['peak_gb']:.1f}"])
        passed, machines = passed and good, machines | {measured["hardware"]}
    header = ["Part", "Cells", "Proven by `auto` or `exact`", "Failed", "Check", "Seconds, files to report", "Peak GB"]
    return passed, f"Measured on: {'; '.join(sorted(machines))}.\n\n{table(header, rows)}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; none only prints")
    parser.add_argument("--fresh", action="store_true", help="discard what these parts have saved")
    parser.add_argument("--docs", action="store_true", help="rewrite docs/study-findings.md")
    parser.add_argument("--region", type=Path, help="a folder that has the region already")
    parser.add_argument("--scale", type=float, default=1.0, help="a smaller region and a coarser Norway, as a trial")
    parser.add_argument("-p", default="5:50:5")
    parser.add_argument("--time-limit", default=300, help="per cell")
    parser.add_argument("--norway-methods", default="auto,greedy,anneal,genetic")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    if options.docs and options.scale != 1:
        parser.error("the docs take only full-size results")
    folders = {part: WORK / f"study-{options.scale:g}" / part for part in PARTS}
    for part in options.parts:
        run_part(part, folders[part], options)
    finished = {part: out for part, out in folders.items() if (out / "measured.json").exists()}
    if not finished:
        parser.error(f"nothing has run yet; name some of {', '.join(PARTS)}")
    passed, runs = summary(finished, options.scale)
    text = f"### Runs\n\n{runs}\n\n{findings(finished)}"
    print(text)
    if options.docs:
        rewrite(Path(__file__).parents[1] / "docs/study-findings.md", text)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
