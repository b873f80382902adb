"""The region's whole cost matrix, beside SciPy's Dijkstra, pandarm, and the time to write that much memory."""

from __future__ import annotations

from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from benchmarks.common import table
from benchmarks.make_region import region_files
from benchmarks.peers_session import Comparison, times
from gpu_pmedian.assemble.roads.load import load_roads
from gpu_pmedian.backends.cpu.device import CpuDevice
from gpu_pmedian.base.arrays import LANES, Array, Floats, Ints, block_count
from gpu_pmedian.base.threads import share
from gpu_pmedian.costs.network import NetworkSource, warm
from gpu_pmedian.options.inputs import RoadInput

SAMPLE = 16
"""Origins given to the peers; their time for all is extrapolated."""

TOLERANCE = {"scipy": 1e-6, "pandarm": 2e-4}
"""Of a cost plus a metre. pandarm cuts each segment down to whole millimetres."""


def region_network(scale: float) -> tuple[Floats, Ints, Floats, Ints, Ints]:
    """Return the input that everybody gets: node positions, segments, their lengths, origins and targets."""
    data = load_roads(RoadInput(*region_files(scale)))
    assert data.roads is not None
    xy, ends = data.roads.xy, data.roads.segments.astype(np.int32)
    tree = KDTree(xy, balanced_tree=False)
    origins, targets = (tree.query(places.xy)[1] for places in (data.demand, data.candidates))
    return xy, ends, np.hypot(*(xy[ends[:, 0]] - xy[ends[:, 1]]).T), origins, targets


def our_matrix(
    xy: Floats, ends: Ints, length: Floats, origins: Ints, targets: Ints, threads: int
) -> tuple[dict[str, float], Callable[[Ints], Array]]:
    """Return the seconds of each step, and a function that reads rows of the matrix."""
    began = perf_counter()
    arcs = (ends.T.ravel(), ends.T[::-1].ravel(), np.tile(length, 2))
    source = NetworkSource(len(xy), *arcs, origins, targets, xy[origins])
    warm(source)
    order = source.order()
    source, blocks, prepared = source.select(rows=order), block_count(len(origins)), perf_counter()
    tiles = CpuDevice(threads).compute(source, 0, blocks).to_host()
    seconds = {"setup": prepared - began, "queries": perf_counter() - prepared}
    cost, low = tiles.cost.reshape(blocks, -1, LANES), tiles.low.reshape(blocks, -1)

    def best_of_three(work: Callable[[None, int, int], None]) -> float:
        laps = [perf_counter()]
        for _ in range(3):
            share(threads, blocks, work, lambda: None)
            laps.append(perf_counter())
        return float(np.diff(laps).min())

    seconds["clear"] = best_of_three(lambda _, begin, end: cost[begin:end].view(np.uint8).fill(0))
    seconds["write"] = best_of_three(lambda _, begin, end: cost[begin:end].fill(1.5))
    seconds["sweep"] = best_of_three(lambda _, begin, end: source.fill(begin, cost[begin:end], low[begin:end]))
    lane = order.argsort()
    return seconds, lambda rows: cost[lane[rows] // LANES, :, lane[rows] % LANES]


def compare_distances(run: Comparison) -> str:
    our_matrix(*region_network(0.01), run.threads)  # compiles
    xy, ends, length, origins, targets = region_network(0.05 if run.quick else 1)
    ours, read_rows = our_matrix(xy, ends, length, origins, targets, run.threads)
    sample = np.random.default_rng(0).choice(len(origins), SAMPLE, replace=False)
    costs, total = read_rows(sample), ours["setup"] + ours["queries"]
    del read_rows  # frees the matrix
    rows: list[list[Any]] = [["gpu-pmedian", f"{ours['setup']:.2f}", f"{total:.2f}", "", "", ""]]
    for peer, tolerance in TOLERANCE.items():
        answer = run.ask(peer, xy=xy, ends=ends, length=length, origins=origins[sample], targets=targets)
        if answer is None:
            rows.append([peer, "", f"more than {run.cap:g}", f"more than {times(run.cap / total)}", "", ""])
            continue
        whole = answer["setup"] + answer["queries"] * len(origins) / SAMPLE
        error = float((np.abs(answer["costs"] - costs) / (costs + 1)).max())
        agreed = run.agree(error <= tolerance, f"distances and {peer}")
        rows.append(
            [answer["name"], f"{answer['setup']:.2f}", f"{whole:,.0f}", times(whole / total), f"{error:.0e}", agreed]
        )
    header = [
        "",
        "Preprocessing, s",
        "Whole matrix with it, s",
        "We are faster",
        "Largest relative difference",
        "Agree",
    ]
    steps = {
        "Clearing mapped memory (memset)": "clear",
        "Writing a number to mapped memory": "write",
        "The sweep into mapped memory": "sweep",
        "The sweep into new memory, as above": "queries",
    }
    memory = [[name, f"{ours[step]:.3f}", f"{ours[step] / ours['write']:.1f}"] for name, step in steps.items()]
    return (
        f"{len(origins):,} origins x {len(targets):,} targets on {len(xy):,} nodes. The peers' queries are timed on "
        f"{SAMPLE} origins and extrapolated; SciPy has one thread.\n\n{table(header, rows)}\n\n"
        + table([f"{4e-9 * len(origins) * len(targets):.2f} GB", "Seconds", "Times the write"], memory)
    )
