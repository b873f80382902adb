"""Proofs with capacities, beside spopt."""

from __future__ import annotations

from time import perf_counter
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

import gpu_pmedian as gp
from benchmarks.capacity import point_set, published
from benchmarks.common import table
from benchmarks.peers_session import Comparison, times


def compare_capacities(run: Comparison) -> str:
    """spopt's weights are also its loads, so it gets each cost divided by the load."""
    rows: list[list[Any]] = []
    peer, sites = "spopt", {own["instance"]: int(own["p"]) for own in published()}
    for name in ("SJC1",) if run.quick else ("SJC2", "SJC3a"):
        points, p = point_set(name), sites[name]
        costs = cdist(points[["x", "y"]], points[["x", "y"]])
        loads, capacity = (points[column].to_numpy(float) for column in ("load", "capacity"))
        for _ in range(2):  # the first round loads or compiles the kernels
            began, problem = perf_counter(), gp.Problem.from_matrix(costs, np.ones(len(costs)))
            ours = gp.solve(problem, p, capacity=capacity, loads=loads, backend="cpu", threads=run.threads)
            seconds = perf_counter() - began
        row = [name, len(costs), p, f"{ours.objective:,.2f} ({ours.status})", f"{seconds:.2f}"]
        answer = run.ask("spopt_capacities", costs=costs / loads[:, None], loads=loads, capacity=capacity, p=p)
        if answer is None:
            rows.append([*row, "", f"more than {run.cap:g}", f"more than {times(run.cap / seconds)}", ""])
            continue
        peer, theirs = answer["name"], costs[np.arange(len(costs)), answer["site"]].sum()
        agreed = run.agree(ours.objective <= theirs * (1 + 1e-6), f"{name} and spopt")
        rows.append([*row, f"{theirs:,.2f}", f"{answer['seconds']:.1f}", times(answer["seconds"] / seconds), agreed])
    header = ["Instance", "Points", "p", "Objective", "gpu-pmedian, s", "spopt", "spopt, s", "We are faster", "As good"]
    return f"From the same matrix and capacities to a proven optimum, beside {peer}.\n\n{table(header, rows)}"
