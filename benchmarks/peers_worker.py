"""Runs one peer in the peers' own environment, and imports nothing of the product.

    peers_worker.py PEER INPUT.npz OUTPUT.npz

Each peer says when its imports are done, so that they count neither as its time nor against its cap.
"""

from __future__ import annotations

import sys
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from time import perf_counter
from typing import Any

import numpy as np

READY = "The peer starts now."


def start() -> float:
    print(READY, flush=True)
    return perf_counter()


def scipy_dijkstra(xy: Any, ends: Any, length: Any, origins: Any, targets: Any, threads: int) -> dict[str, Any]:
    """SciPy has no threads. Both directions are stored, which is its fastest way."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    began = start()
    graph = csr_array((np.tile(length, 2), (ends.T.ravel(), ends.T[::-1].ravel())), shape=(len(xy), len(xy)))
    built = perf_counter()
    costs = dijkstra(graph, indices=origins)[:, targets]
    return {"costs": costs, "setup": built - began, "queries": perf_counter() - built, "name": _named("scipy")}


def pandarm_hierarchy(xy: Any, ends: Any, length: Any, origins: Any, targets: Any, threads: int) -> dict[str, Any]:
    """Pair queries on a contraction hierarchy: its way to a cost matrix. OMP_NUM_THREADS sets its threads."""
    import pandarm
    import pandas as pd

    began = start()
    network = pandarm.Network(*map(pd.Series, (*xy.T, *ends.T)), pd.DataFrame({"length": length}), crs=3006)
    built = perf_counter()
    costs = np.array([network.shortest_path_lengths(np.full(len(targets), node), targets) for node in origins])
    return {"costs": costs, "setup": built - began, "queries": perf_counter() - built, "name": _named("pandarm")}


def spopt_highs(costs: Any, p: int, threads: int) -> dict[str, Any]:
    import pulp
    from spopt.locate import PMedian

    began = start()
    model = PMedian.from_cost_matrix(costs, np.ones(len(costs)), p_facilities=p)
    model.solve(pulp.HiGHS(msg=False, threads=threads), results=False)
    seconds = perf_counter() - began
    sites = np.flatnonzero([variable.value() > 0.5 for variable in model.fac_vars])
    return {"sites": sites, "seconds": seconds, "name": f"{_named('spopt')} with {_named('highspy')}"}


def spopt_covering(model: str, costs: Any, weights: Any, p: int, within: float, threads: int) -> dict[str, Any]:
    import pulp
    from spopt.locate import LSCP, MCLP, PCenter

    began = start()
    made = {
        "MCLP": lambda: MCLP.from_cost_matrix(costs, weights, within, p),
        "LSCP": lambda: LSCP.from_cost_matrix(costs, within),
        "PCenter": lambda: PCenter.from_cost_matrix(costs, p),
    }[model]()
    made.solve(pulp.HiGHS(msg=False, threads=threads, gapRel=1e-6), results=False)
    seconds = perf_counter() - began
    sites = np.flatnonzero([variable.value() > 0.5 for variable in made.fac_vars])
    return {"sites": sites, "seconds": seconds, "name": f"{_named('spopt')} with {_named('highspy')}"}


def spopt_capacities(costs: Any, loads: Any, capacity: Any, p: int, threads: int) -> dict[str, Any]:
    import pulp
    from spopt.locate import PMedian

    began = start()
    model = PMedian.from_cost_matrix(costs, loads, p_facilities=p, facility_capacities=capacity)
    model.solve(pulp.HiGHS(msg=False, threads=threads), results=False)
    seconds = perf_counter() - began
    site = np.array([[variable.value() for variable in row] for row in model.cli_assgn_vars]).argmax(axis=1)
    return {"site": site, "seconds": seconds, "name": f"{_named('spopt')} with {_named('highspy')}"}


def pbp_exact(costs: Any, p: int, threads: int) -> dict[str, Any]:
    """It chooses its own engine and threads, and has a row for each candidate."""
    import pbp_pmedian

    began = start()
    sites = sorted(pbp_pmedian.solve(costs.T, p)[1])
    return {
        "sites": sites,
        "seconds": perf_counter() - began,
        "name": f"{_named('pbp-pmedian')} with {_named('highspy')}",
    }


def fasterpam(xy: Any, p: int, seed: int, threads: int) -> dict[str, Any]:
    """It takes a ready matrix, which gets all threads and the type that it reads fastest."""
    import kmedoids
    from scipy.spatial.distance import cdist

    began = start()
    costs, step = np.empty((len(xy), len(xy)), np.float32), 16

    def fill(first: int) -> None:
        np.floor(cdist(xy[first : first + step], xy), out=costs[first : first + step], casting="same_kind")

    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(fill, range(0, len(xy), step)))
    distances = perf_counter() - began
    sites = kmedoids.fasterpam(costs, p, random_state=seed, n_cpu=threads).medoids
    return {"sites": sites, "distances": distances, "seconds": perf_counter() - began, "name": _named("kmedoids")}


def _named(package: str) -> str:
    return f"{package} {version(package)}"


PEERS: dict[str, Any] = {
    "scipy": scipy_dijkstra,
    "pandarm": pandarm_hierarchy,
    "spopt": spopt_highs,
    "spopt_covering": spopt_covering,
    "spopt_capacities": spopt_capacities,
    "pbp": pbp_exact,
    "fasterpam": fasterpam,
}


def read_values(path: Any) -> dict[str, Any]:
    """Read an .npz file, with single values as Python's own."""
    with np.load(path) as file:
        return {name: value.item() if value.ndim == 0 else value for name, value in file.items()}


if __name__ == "__main__":
    peer, given, answer = sys.argv[1:]
    np.savez(answer, **PEERS[peer](**read_values(given)))
