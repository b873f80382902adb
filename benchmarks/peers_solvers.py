"""Proofs beside spopt and pbp-pmedian, and the swap heuristic beside FasterPAM."""

from __future__ import annotations

from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import KDTree

import gpu_pmedian as gp
from benchmarks.common import data_dir, table
from benchmarks.peers_session import Comparison, times
from gpu_pmedian.base.arrays import Floats, Ints


def orlib_matrix(path: Path) -> tuple[Floats, int]:
    """Return the costs and p. Read apart from the product's reader, since both sides are given the result."""
    (nodes, _, p), *edges = np.loadtxt(path, int)
    graph = np.zeros((nodes, nodes))
    for a, b, cost in edges:
        graph[a - 1, b - 1] = graph[b - 1, a - 1] = cost
    return np.ascontiguousarray(shortest_path(graph)), int(p)


def compare_proofs(run: Comparison) -> str:
    return _proofs_beside(run, "spopt", "spopt", (6, 11, 16, 21))


def compare_exact(run: Comparison) -> str:
    return _proofs_beside(run, "pbp", "pbp-pmedian", (6, 10, 16, 20, 26, 30, 40))


def _proofs_beside(run: Comparison, key: str, name: str, instances: tuple[int, ...]) -> str:
    rows: list[list[Any]] = []
    peer = name
    for number in (1,) if run.quick else instances:
        costs, p = orlib_matrix(data_dir() / "orlib" / f"pmed{number}.txt")
        for _ in range(2):  # the first round loads or compiles the kernels
            began = perf_counter()
            ours = gp.solve(gp.Problem.from_matrix(costs, np.ones(len(costs))), p, backend="cpu", threads=run.threads)
            seconds = perf_counter() - began
        row = [f"pmed{number}", len(costs), p, f"{ours.objective:,.0f} ({ours.status})", f"{seconds:.3f}"]
        answer = run.ask(key, costs=costs, p=p)
        if answer is None:
            rows.append([*row, f"more than {run.cap:g}", f"more than {times(run.cap / seconds)}", ""])
            continue
        peer, objective = answer["name"], costs[:, answer["sites"]].min(axis=1).sum()
        agreed = run.agree(objective == ours.objective and ours.status == "optimal", f"pmed{number} and {name}")
        rows.append([*row, f"{answer['seconds']:.1f}", times(answer["seconds"] / seconds), agreed])
    header = ["Instance", "Points", "p", "Objective", "gpu-pmedian, s", f"{name}, s", "We are faster", "Agree"]
    return f"From the same matrix to a proven optimum, beside {peer}.\n\n{table(header, rows)}"


def tsplib_points(path: Path) -> Floats:
    lines = path.read_text().partition("NODE_COORD_SECTION")[2].partition("EOF")[0]
    return np.array(lines.split(), float).reshape(-1, 3)[:, 1:]


def floored_objective(xy: Floats, sites: Ints) -> float:
    return float(np.floor(KDTree(xy[sites]).query(xy)[0]).sum())


def our_swap(path: Path, p: int, threads: int) -> tuple[float, Ints, float]:
    """Return the objective, the sites and the seconds. The problem is new, so no distances are kept."""
    began = perf_counter()
    solution = gp.solve(gp.Problem.from_tsplib(path), p, method="swap", backend="cpu", threads=threads)
    seconds = perf_counter() - began
    return solution.objective, np.array(solution.sites["id"], int) - 1, seconds


def compare_heuristics(run: Comparison) -> str:
    folder = data_dir() / "tsplib"
    our_swap(folder / "pcb3038.tsp", 100, run.threads)  # compiles
    cases = [("pcb3038", 10)] if run.quick else [(n, p) for n in ("usa13509", "sw24978") for p in (10, 100, 1000)]
    rows: list[list[Any]] = []
    peer = "kmedoids"
    for name, p in cases:
        xy = tsplib_points(folder / f"{name}.tsp")
        objective, sites, seconds = our_swap(folder / f"{name}.tsp", p, run.threads)
        row = [name, p, run.agree(floored_objective(xy, sites) == objective, f"{name}, p = {p}, and its recount")]
        row += [f"{objective:,.0f}", f"{seconds:.2f}"]
        answer = run.ask("fasterpam", xy=xy, p=p, seed=0)
        if answer is None:
            rows.append([*row, "", f"more than {run.cap:g}", "", f"more than {times(run.cap / seconds)}"])
            continue
        peer, theirs = answer["name"], floored_objective(xy, answer["sites"])
        row += [f"{theirs:,.0f}", f"{answer['seconds']:.2f} ({answer['distances']:.2f})"]
        rows.append([*row, f"{objective / theirs - 1:+.3%}", times(answer["seconds"] / seconds)])
    header = ["Instance", "p", "Recount agrees", "`swap`", "Seconds", "FasterPAM", "Seconds (for distances)"]
    return (
        f"One run each with seed 0, distances included, beside FasterPAM from {peer}. A lower objective is better.\n\n"
        + table([*header, "Our objective", "We are faster"], rows)
    )
