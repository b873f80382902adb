"""Finds p sites that serve everybody, or proves that there are none, when some pairs are out of reach."""

from __future__ import annotations

import math

import numpy as np

from gpu_pmedian.base.arrays import LANES, Bools, Ints
from gpu_pmedian.base.errors import RunError
from gpu_pmedian.methods.search.descent import Layout
from gpu_pmedian.methods.search.greedy import extend
from gpu_pmedian.methods.search.local import first_solution, polish
from gpu_pmedian.methods.state import Search


class NoCoverError(Exception):
    """Serving everybody takes at least `needed` sites, which is more than p; or no number would do."""

    def __init__(self, needed: int) -> None:
        super().__init__(needed)
        self.needed = needed


def serve_everybody(search: Search) -> None:
    """Make the best solution feasible.

    Swaps come first. Then SCIP covers the points that were left out so far, with as few sites as it can, and
    swaps start again from its answer. Needing more than p sites for those points alone is the proof of failure.
    """
    task = search.task
    if search.objective < task.feasible_below:
        return
    search.enter("covering")
    if _unserved(search, np.arange(task.costs.shape[1])).any():
        raise NoCoverError(task.p + 1)
    if search.sites is None:
        first_solution(search)
    sites = search.best
    reach: list[Bools] = []
    polish(search, sites)
    while search.objective >= task.feasible_below:
        left = np.flatnonzero(_unserved(search, sites))
        drawn = search.rng.permutation(left)[: max(task.p, 16, len(reach) // 4)]
        reach.extend(_reach(search, np.sort(drawn)))
        sites = _fewest_sites(search, np.array(reach))
        polish(search, extend(search, sites))


def _unserved(search: Search, sites: Ints) -> Bools:
    task = search.task
    return task.weight * Layout.of(task.costs, sites, search).near.first >= task.feasible_below


def _reach(search: Search, points: Ints) -> Bools:
    """Return which candidates can serve each of these demand points."""
    costs = search.task.costs
    radius = np.zeros(costs.shape[0])
    radius[points] = np.inf
    tiles = costs.restrict(np.arange(costs.shape[1]), radius).to_host()
    reach = np.zeros((len(points), costs.shape[1]), bool)
    for row, point in zip(reach, points, strict=True):
        block = slice(*tiles.start[point // LANES : point // LANES + 2])
        row[tiles.candidate[block]] = np.isfinite(tiles.cost[block, point % LANES])
    return reach


def _fewest_sites(search: Search, reach: Bools) -> Ints:
    """Return at most p candidates that between them reach every row."""
    from pyscipopt import quicksum

    from gpu_pmedian.methods.proof.scip import new_model, optimize

    packed = np.ascontiguousarray(np.packbits(reach, axis=0).T)
    distinct = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_index=True)[1]
    model = new_model()
    opens = [model.addVar(vtype="B", obj=1) for _ in distinct]
    for row in reach[:, distinct]:
        model.addCons(quicksum(opens[j] for j in np.flatnonzero(row)) >= 1)
    model.setParam("limits/primal", search.task.p + 0.5)
    model.setParam("limits/dual", search.task.p + 0.5)
    optimize(model, search.seconds_left)
    if model.getNSols() and model.getPrimalbound() < search.task.p + 0.5:
        solution = model.getBestSol()
        return distinct[[solution[variable] > 0.5 for variable in opens]]
    if (needed := math.ceil(model.getDualbound() - 1e-6)) > search.task.p:
        raise NoCoverError(needed)
    raise RunError(
        "The time limit came before any sites were found that serve everybody, and before a proof that none do. "
        "Raise --time-limit, p or --max-cost."
    )
