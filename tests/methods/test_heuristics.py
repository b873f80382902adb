"""Greedy and swap do what their names say."""

import numpy as np
import pytest

from gpu_pmedian.methods.search import local
from gpu_pmedian.methods.search.greedy import greedy
from gpu_pmedian.methods.search.warm import resize
from gpu_pmedian.methods.state import Search
from gpu_pmedian.methods.swap import swap
from tests.helpers import make_task, score
from tests.methods.cases import matrix


def run(method, costs, weights, p, time_limit=60):
    search = Search(make_task(costs, weights, p), time_limit=time_limit)
    method(search)
    assert len(set(search.sites)) == p
    assert search.objective == pytest.approx(score(costs, weights, search.sites))
    return search


@pytest.mark.parametrize("seed", range(6))
def test_lazy_greedy_equals_plain_greedy(seed):
    costs, weights, _ = matrix("plane", seed, rows=100, candidates=400)
    sites = []
    for _ in range(8):
        sites.append(min(range(400), key=lambda j: score(costs, weights, [*sites, j])))
    assert run(greedy, costs, weights, 8).sites.tolist() == sorted(sites)


@pytest.mark.parametrize("kind", ["ties", "plane", "wide", "duplicates"])
@pytest.mark.parametrize("p", [1, 4, 25])
def test_no_swap_improves_on_swap(kind, p, monkeypatch):
    monkeypatch.setattr(local, "CORE_TILES", 20)
    costs, weights, _ = matrix(kind, p, rows=150, candidates=60)
    search = run(swap, costs, weights, p)
    sites = search.sites.tolist()
    best = min(score(costs, weights, [*sites[:k], j, *sites[k + 1 :]]) for k in range(p) for j in range(60))
    assert best >= search.objective * (1 - 1e-9)
    assert search.objective <= run(greedy, costs, weights, p).objective


@pytest.mark.parametrize("method", [greedy, swap])
def test_there_are_p_sites_when_nothing_is_gained_or_no_time_is_left(method):
    assert run(method, np.zeros((5, 7)), np.ones(5), 6).objective == 0
    run(method, *matrix("plane", 0, candidates=30)[:2], 12, time_limit=0)


def test_a_start_is_resized_to_p():
    costs = np.abs(np.array([0.0, 1, 50, 51, 100])[:, None] - np.array([0.0, 1, 50, 51, 100]))
    search = Search(make_task(costs, [9, 1, 9, 1, 5], 3))
    assert sorted(resize(search, np.arange(5))) == [0, 2, 4]
    assert sorted(resize(search, np.array([0]))) == [0, 2, 4]
