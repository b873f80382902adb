"""Leaving out dominated nodes changes no optimum. SciPy's Dijkstra and brute force say so."""

from itertools import combinations

import numpy as np
import pytest

from gpu_pmedian.network.dominance import undominated
from gpu_pmedian.network.reduction import ReducedGraph
from tests.costs.oracles import shortest_paths

UNREACHED = 1e9


def long_roads(rng):
    """A few junctions joined by stretches of several nodes: two-way, one-way, uphill, or anything at each step."""
    nodes, arcs = int(rng.integers(1, 6)), []
    for one, other in rng.integers(nodes, size=(rng.integers(1, 7), 2)):
        inner = int(rng.integers(5))
        path, nodes = [one, *range(nodes, nodes + inner), other], nodes + inner
        if rng.random() < 0.3:  # a dead end
            path[-1], nodes = nodes, nodes + 1
        length = rng.integers(0, 6, inner + 1) * rng.choice([1, 0.37])
        backs = [length, length * np.e, length + np.inf, rng.choice([0, 1, 2, 9, np.inf], inner + 1)]
        back = backs[rng.integers(4)]
        arcs += [*zip(path, path[1:], length, strict=False), *zip(path[1:], path, back, strict=False)]
    tail, head, cost = np.array([arc for arc in arcs if arc[2] < np.inf]).T
    number = rng.permutation(nodes)
    return nodes, number[tail.astype(int)], number[head.astype(int)], cost


def optimum(costs, weights, p):
    sets = np.array(list(combinations(range(costs.shape[1]), min(p, costs.shape[1]))), int)
    return (weights @ costs[:, sets].min(axis=2, initial=UNREACHED)).min()


def test_the_optimum_stays_with_one_way_streets_slopes_barred_nodes_and_existing_sites():
    left_out = 0
    for seed in range(400):
        rng = np.random.default_rng(seed)
        nodes, *arcs = long_roads(rng)
        origins = rng.integers(nodes, size=rng.integers(1, 6))
        targets = rng.permutation(np.r_[np.flatnonzero(rng.random(nodes) < rng.choice([0.7, 1])), rng.integers(nodes)])
        kept = undominated(ReducedGraph(nodes, *arcs, origins, targets))
        left_out += len(targets) - len(kept)
        costs = np.minimum(shortest_paths(nodes, *arcs, origins, np.arange(nodes)), UNREACHED)
        for p in 1, 1, 1, 2, 3:
            weights, existing = rng.exponential(size=len(origins)) ** 2, rng.integers(nodes, size=rng.integers(2))
            capped = np.minimum(costs[:, targets], costs[:, existing].min(axis=1, initial=UNREACHED)[:, None])
            capped = np.c_[capped, capped.max(axis=1)]  # a useless site, so that there always is one
            best = optimum(capped[:, np.r_[kept, -1]], weights, p)
            assert best == pytest.approx(optimum(capped, weights, p), rel=1e-13, abs=1e-9), seed
    assert left_out > 2500


def stretch(along, back, targets=None):
    nodes = np.arange(len(along) + 1)
    arcs = np.r_[nodes[:-1], nodes[1:]], np.r_[nodes[1:], nodes[:-1]], np.r_[along, back] * 1.0
    targets = nodes if targets is None else np.array(targets)
    return targets[undominated(ReducedGraph(len(nodes), *arcs, nodes[[0, -1]], targets))].tolist()


def test_what_is_left_of_a_stretch_between_two_homes():
    length = np.random.default_rng(0).uniform(1, 50, 200)
    assert stretch(length, length) == stretch(length / 70, length / 30) == stretch(length, length + np.inf) == [0, 200]
    assert stretch(length, length, targets=range(3, 200)) == [3, 199]
    assert stretch([1, 9], [9, 1]) == [0, 1, 2]  # a valley, to which both go quickly
    assert stretch([9, 1], [1, 9]) == [0, 2]
