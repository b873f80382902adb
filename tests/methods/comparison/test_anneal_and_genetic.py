"""Annealing and the genetic algorithm."""

from dataclasses import replace

import numpy as np
import pytest

from gpu_pmedian.base.errors import InputError
from gpu_pmedian.methods.comparison import anneal as annealing
from gpu_pmedian.methods.comparison.anneal import Proposer, anneal
from gpu_pmedian.methods.comparison.compact import People
from gpu_pmedian.methods.comparison.genetic import crossover, genetic, hypermutated, mutate
from gpu_pmedian.methods.state import Search
from gpu_pmedian.storage.subset import Subset
from tests.helpers import brute_force, make_task, score

QUICK = [(anneal, {"iterations": 400}), (genetic, {"iterations": 8, "population": 20})]


def plane(seed, points=150, candidates=80):
    rng = np.random.default_rng(seed)
    costs = np.linalg.norm(rng.random((points, 1, 2)) - rng.random((candidates, 2)), axis=2)
    return costs, rng.integers(0, 9, points).astype(float)


@pytest.mark.parametrize(("method", "settings"), QUICK)
@pytest.mark.parametrize("p", [1, 2, 4, 8, 9])
def test_small_cases_with_ties_and_unreachable_pairs_reach_the_optimum(method, settings, p):
    rng = np.random.default_rng(p)
    costs, weights = rng.integers(0, 9, (40, 9)).astype(float), rng.integers(0, 4, 40)
    costs[:, 1:][rng.random((40, 8)) < 0.2] = np.inf
    search = Search(make_task(costs, weights, p))
    method(search, **settings)
    assert len(set(search.sites)) == p
    assert search.objective == score(costs, weights, search.sites) == brute_force(costs, weights, p)[0]
    assert search.bound is None


@pytest.mark.parametrize(("method", "settings"), QUICK)
def test_the_seed_decides_the_whole_course(method, settings):
    def course(seed, threads):
        seen = []
        search = Search(make_task(*plane(0), 12, threads=threads), seed=seed, report=lambda s: seen.append(s.objective))
        method(search, **settings)
        return seen

    assert course(1, 1) == course(1, 2) != course(2, 1)


@pytest.mark.parametrize(("method", "settings"), QUICK)
def test_a_level_of_larger_costs_gives_what_it_gives_alone(method, settings):
    (costs, weights), level = plane(4, candidates=300), np.arange(0, 300, 6)
    task = make_task(costs, weights, 9)
    part, alone = (
        Search(replace(task, costs=Subset(task.costs, level), rules=task.rules.among(level))),
        Search(make_task(costs[:, level], weights, 9)),
    )
    for search in part, alone:
        method(search, **settings)
    assert part.sites.tolist() == alone.sites.tolist()
    assert isinstance(part.task.costs, Subset)


@pytest.mark.parametrize("method", [anneal, genetic])
def test_without_time_there_are_still_p_sites(method):
    search = Search(make_task(*plane(0), 7), time_limit=0)
    method(search, iterations=10**9)
    assert len(set(search.sites)) == 7


@pytest.mark.parametrize("batch", [1, 128])
def test_batched_annealing_is_the_sequential_chain(batch, monkeypatch):
    monkeypatch.setattr(annealing, "BATCH", batch)
    (costs, weights), p, steps = plane(3), 6, 600
    task = make_task(costs, weights, p)
    plain = Search(task, seed=5)
    proposer = Proposer(task, People(plain), plain.rng.spawn(1)[0], 0.8)
    sites = proposer.start()
    moves, chain = proposer.draw(steps), [score(costs, weights, sites)]
    heat, refused, reheats = 0.3, 0, 0
    for entering, slot, point, luck in zip(moves.entering, moves.slot, moves.follows, moves.luck, strict=True):
        trial = sites.copy()
        trial[slot if point < 0 else costs[point, sites].argmin()] = entering
        accepted = entering not in sites and score(costs, weights, trial) - chain[-1] < luck * heat * min(chain) / p
        heat, refused = heat * 0.001 ** (1 / steps), refused + 1
        if accepted:
            sites, refused = trial, 0
            chain.append(score(costs, weights, sites))
        elif refused == 30:
            heat, refused, reheats = min(4 * heat, 0.3), 0, reheats + 1
    search, offered = Search(task, seed=5), []
    search.offer = lambda sites, objective: offered.append(objective) or objective
    anneal(search, starts=1, iterations=steps, temperature=0.3, cooling=0.001, patience=30, reheat=4, guided=0.8)
    assert offered == pytest.approx(chain)
    assert reheats
    assert (np.diff(chain) > 0).any()


def test_chains_side_by_side_take_the_moves_that_they_would_alone(monkeypatch):
    def offered(most):
        monkeypatch.setattr(annealing, "MOST_CHAINS", most)
        search, plans = Search(make_task(*plane(3), 6), seed=5), []
        search.offer = lambda sites, objective: plans.append((objective, *sites)) or objective
        anneal(search, starts=5, iterations=300)
        return plans

    alone, together = offered(1), offered(3)
    assert alone != together and sorted(alone) == sorted(together)


def test_crossover_exchanges_only_what_one_parent_lacks():
    rng = np.random.default_rng(0)
    mothers, fathers = (np.array([rng.choice(12, 6, replace=False) for _ in range(200)]) for _ in range(2))
    children = crossover(rng, mothers, fathers)
    for mother, father, daughter, son in zip(mothers, fathers, children[:200], children[200:], strict=True):
        assert len(set(daughter)) == len(set(son)) == 6
        assert sorted([*daughter, *son]) == sorted([*mother, *father])
        if len(set(mother) - set(father)) > 1:
            assert set(daughter) not in (set(mother), set(father))


def test_mutation_keeps_sites_distinct():
    children = np.tile(np.arange(6), (50, 1))
    mutate(np.random.default_rng(0), children, 8, 0.5)
    assert all(len(set(child)) == 6 for child in children)
    assert children.max() == 7


def test_hypermutation_leaves_no_helpful_swap():
    costs, weights = plane(1, 60, 25)
    search = Search(make_task(costs, weights, 4))
    sites = list(hypermutated(search, np.arange(4), People(search)))
    swapped = [score(costs, weights, [*sites[:k], j, *sites[k + 1 :]]) for k in range(4) for j in range(25)]
    assert min(swapped) == pytest.approx(score(costs, weights, sites))


def test_breeding_alone_improves_on_the_founders():
    def best(iterations):
        search = Search(make_task(*plane(2), 10))
        genetic(search, iterations=iterations, hypermutation=0, hypermutation_share=0)
        return search.objective

    assert best(30) < 0.9 * best(0)


@pytest.mark.parametrize(
    ("method", "name", "value"),
    [(anneal, "starts", 0), (anneal, "iterations", 2.5), (anneal, "cooling", float("nan")), (anneal, "guided", "1"),
     (genetic, "population", 1), (genetic, "mutation", 2), (genetic, "iterations", True)],
)  # fmt: skip
def test_a_bad_setting_is_named(method, name, value):
    with pytest.raises(InputError, match=f"Setting {name} of method {method.__name__}"):
        method(Search(make_task(*plane(0), 3)), **{name: value})
