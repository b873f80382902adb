"""`auto` finds the optimum, and never claims more than is true on the way."""

from dataclasses import replace

import numpy as np
import pytest

from gpu_pmedian.backends.cpu import tiles
from gpu_pmedian.methods import auto as auto_module
from gpu_pmedian.methods.auto import auto
from gpu_pmedian.methods.proof import bound, enumeration, fixing
from gpu_pmedian.methods.proof.cover import NoCoverError
from gpu_pmedian.methods.state import Search
from tests.helpers import brute_force, make_task, score
from tests.methods.cases import KINDS, matrix


@pytest.fixture(autouse=True)
def without_enumeration(monkeypatch):
    """These problems are so small that `auto` would simply try every solution."""
    monkeypatch.setattr(enumeration, "MOST_TILES", 0)


def solve(task, optimum, gap=0.0, seed=0):
    """Run `auto`, checking every bound that it reports."""

    def check(search):
        assert search.bound is None or search.bound <= optimum * (1 + 1e-13)

    search = Search(task, gap, 60, seed, check)
    auto(search)
    assert search.proven
    assert len(set(search.sites)) == task.p
    return search


@pytest.mark.parametrize("kind", KINDS)
def test_equals_brute_force(kind):
    for seed in range(25):
        costs, weights, p = matrix(kind, seed)
        optimum, _ = brute_force(costs, weights, p)
        if np.isinf(optimum):
            with pytest.raises(NoCoverError):
                solve(make_task(costs, weights, p), optimum)
        else:
            search = solve(make_task(costs, weights, p), optimum)
            assert score(costs, weights, search.sites) == pytest.approx(optimum, rel=1e-11), seed


@pytest.mark.parametrize("kind", ["ties", "uniform", "wide"])
def test_branching_finds_the_optimum_that_the_search_missed(kind, monkeypatch):
    monkeypatch.setattr(auto_module, "first_solution", lambda search: search.offer(np.arange(search.task.p)))
    monkeypatch.setattr(bound.Bounding, "round_shares", lambda self: None)
    for seed in range(12):
        costs, weights, p = matrix(kind, seed, rows=70, candidates=14)
        optimum, _ = brute_force(costs, weights, p)
        assert solve(make_task(costs, weights, p), optimum).objective == pytest.approx(optimum, rel=1e-11)


def test_lists_that_end_too_soon_are_lengthened(monkeypatch):
    monkeypatch.setattr(fixing, "search_radius", lambda search, layout: layout.near.first + 1)
    monkeypatch.setattr(fixing, "BEYOND_DUAL", 1.0)
    for seed in range(12):
        costs, weights, p = matrix("uniform", seed, rows=70, candidates=14)
        optimum, _ = brute_force(costs, weights, p)
        assert solve(make_task(costs, weights, p), optimum).objective == pytest.approx(optimum, rel=1e-11)


def test_a_loose_gap_is_still_a_true_one():
    for seed in range(15):
        costs, weights, p = matrix("uniform", seed, rows=70)
        optimum, _ = brute_force(costs, weights, p)
        assert solve(make_task(costs, weights, p), optimum, gap=0.03).objective <= optimum / 0.97


def test_ceilings_act_as_existing_sites():
    for seed in range(15):
        costs, weights, p = matrix("uniform", seed)
        optimum, _ = brute_force(np.minimum(costs, costs[:, :1]), weights, p)
        search = solve(make_task(costs, weights, p, ceiling=costs[:, 0]), optimum)
        assert search.objective == pytest.approx(optimum, rel=1e-11)


@pytest.mark.parametrize("kind", KINDS)
def test_fixing_keeps_every_optimal_solution(kind):
    removed = 0
    for seed in range(20):
        costs, weights, p = matrix(kind, seed)
        optimum, solutions = brute_force(costs, weights, p)
        if np.isinf(optimum):
            continue
        search = Search(make_task(costs, weights, p))
        search.offer(np.array(solutions[0]))
        if optimum == 0:
            continue
        bounding = bound.Bounding(search)
        for _ in range(3):
            bounding.advance()
            priced = bounding.best
            assert priced.bound <= optimum
            survivors = set(priced.survivors(optimum * (1 + 1e-12)))
            assert all(survivors >= set(sites) for sites in solutions)
            removed += costs.shape[1] - len(survivors)
    assert removed > 0


def test_threads_do_not_change_the_sites(monkeypatch):
    monkeypatch.setattr(tiles, "TILES_PER_THREAD", 1)
    points = np.random.default_rng(5).integers(0, 40, (500, 2))  # a coarse grid has many optimal solutions
    costs = np.floor(np.linalg.norm(points[:, None] - points[:200], axis=2))
    found = [solve(make_task(costs, np.ones(500), 9, threads=threads), np.inf, seed=3).sites for threads in (1, 3)]
    assert found[0].tolist() == found[1].tolist()


def test_without_room_on_the_host_the_bound_still_holds():
    costs, weights, p = matrix("uniform", 1, rows=70, candidates=14)
    optimum, _ = brute_force(costs, weights, p)
    search = Search(replace(make_task(costs, weights, p), host_bytes=1), 0.0, 0.5)
    auto(search)
    assert search.bound <= optimum <= search.objective * (1 + 1e-12)
