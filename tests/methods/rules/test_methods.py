"""Every method keeps to any linear rules, and proves the optimum that brute force or HiGHS finds under them."""

from dataclasses import replace

import numpy as np
import pytest

from gpu_pmedian.methods.auto import auto
from gpu_pmedian.methods.capacity.solve import solve
from gpu_pmedian.methods.capacity.task import CapacitySearch
from gpu_pmedian.methods.covering import cover, maximal
from gpu_pmedian.methods.covering.centre import CentreSearch, centre
from gpu_pmedian.methods.covering.least import Count, fewest_sites
from gpu_pmedian.methods.errors import NoCoverError, RulesClashError
from gpu_pmedian.methods.median import enumeration
from gpu_pmedian.methods.median.closing import close, decomposition
from gpu_pmedian.methods.proof import tree
from gpu_pmedian.methods.rules.rounding import conforming
from gpu_pmedian.methods.state import Search
from gpu_pmedian.methods.swap import swap
from tests.capacity_cases import optimum, random_case
from tests.helpers import make_task
from tests.methods.capacity.test_proof import NOBODY, task_of
from tests.methods.cases import KINDS as COSTS
from tests.methods.cases import matrix
from tests.methods.rules.drawing import KINDS, draw, every_set

SIZE = 11
SETS = every_set(SIZE)
SEEDS = range(12)


@pytest.fixture(params=["alone", "with SCIP"])
def trees(request, monkeypatch):
    """The trees either never ask SCIP, or ask it at once."""
    monkeypatch.setattr(tree, "FIRST_REVIEW", np.inf if request.param == "alone" else 0)
    monkeypatch.setattr(tree, "WORK_PER_ENTRY", 0)


def nearest(costs):
    """Each set's cost for each demand point."""
    return np.where(SETS[:, None], costs, np.inf).min(axis=2)


def hold(method, search, values):
    """Run a method, and compare its sites and every bound with the values of all sets, infinite for no plan."""
    bounds, search._report = [0.0], lambda now: bounds.append(now.bound or 0)
    if np.isinf(values.min()):
        with pytest.raises((NoCoverError, RulesClashError)):
            method(search)
        return
    method(search)
    assert search.proven
    assert search.objective == pytest.approx(values.min(), rel=1e-9) == values[(1 << search.best).sum()]
    assert max(bounds) <= values.min() * (1 + 1e-12)


def sum_of_trips(kind, seed):
    """Return a task, and the value of every set. Some seeds have opening costs, and then some any number of sites."""
    rng = np.random.default_rng(seed)
    costs, weights, p = matrix(COSTS[seed % len(COSTS)], seed, candidates=SIZE)
    ceiling = np.quantile(costs[np.isfinite(costs)], 0.7, method="lower") if seed % 5 == 0 else None
    task = make_task(costs, weights, p, None if ceiling is None else np.full(len(costs), ceiling))
    trips = np.minimum(nearest(costs), task.ceiling[: len(costs)]) @ weights
    served = trips < task.feasible_below
    scale, priced = np.median(trips[served]) if served.any() else 1, rng.random() < 0.6
    opening = np.floor(rng.random(SIZE) * scale * rng.choice([0.05, 0.3, 3])) * (rng.random(SIZE) < 0.9) * priced
    drawn = draw(kind, rng, SIZE, p, opening if priced else None, free=priced and rng.random() < 0.6)
    values = np.where(drawn.allows(SETS) & served, trips + SETS @ opening, np.inf)
    ceiling = np.where(task.weight * task.ceiling < task.feasible_below, task.ceiling, 100 * task.ceiling)
    return replace(task, rules=drawn.rules, feasible_below=100 * task.feasible_below, ceiling=ceiling), values


@pytest.mark.parametrize("kind", ["none", *KINDS])
def test_the_sum_of_trips(kind, trees, monkeypatch):
    monkeypatch.setattr(enumeration, "LARGEST_P", 0)
    monkeypatch.setattr(close, "MANY_SITES", 2)
    monkeypatch.setattr(close, "FEW_FRACTIONS", 0)
    monkeypatch.setattr(decomposition, "LARGEST_PIECE", 1.0)
    for seed in SEEDS:
        task, values = sum_of_trips(kind, seed)
        hold(auto, Search(task, 0.0, 60), values)


@pytest.mark.parametrize("kind", KINDS)
def test_enumeration_and_swaps(kind):
    for seed in range(6):
        task, values = sum_of_trips(kind, seed)
        hold(auto, Search(task, 0.0, 60), values)
        if np.isfinite(values.min()) and seed != COSTS.index("unreachable"):
            swap(search := Search(task))
            assert search.objective == pytest.approx(values[(1 << search.best).sum()])


def covers(kind, seed, density, free=False):
    rng = np.random.default_rng(seed)
    drawn = draw(kind, rng, SIZE, int(rng.integers(2, 7)), free=free)
    near = rng.random((30, SIZE)) < density
    near[:, -3:] &= near[:, :3]  # These three are dominated, but the rules may need them.
    near[np.arange(30), rng.integers(0, SIZE - 3, 30)] = True
    return rng, drawn, near


@pytest.mark.parametrize("kind", KINDS)
def test_maximal_covering(kind, trees, monkeypatch):
    for seed in SEEDS:
        if seed == SEEDS[len(SEEDS) // 3]:  # From here on the tree has to find the optimum.
            monkeypatch.setattr(maximal._Maximal, "_cooling", lambda *_: None)
        rng, drawn, near = covers(kind, seed, 0.15)
        weights = rng.integers(1, 30, 30) * (1.0 if seed % 2 else np.pi)
        task = make_task(np.where(near, 0, np.inf), weights, 1)
        task = replace(task, rules=drawn.rules, ceiling=np.sign(task.weight), feasible_below=2 * weights.sum())
        values = np.where(drawn.allows(SETS), ~(SETS @ near.T) @ weights, np.inf)
        hold(maximal.maximal, Search(task, 1e-9, 60), values)


@pytest.mark.parametrize("kind", KINDS)
def test_the_fewest_sites(kind, trees, monkeypatch):
    walk = cover.find_cover
    for seed in SEEDS:
        monkeypatch.setattr(cover, "find_cover", lambda *given, own=seed: walk(*given[:-1], given[-1] * (own % 2)))
        _, drawn, near = covers(kind, seed, 0.4, free=True)
        task = replace(make_task(np.where(near, 1, np.inf), np.ones(30), 1), rules=drawn.rules)
        sizes = np.where(drawn.allows(SETS) & (SETS @ near.T).all(axis=1), SETS.sum(axis=1), np.inf)
        search, count = Search(task, time_limit=60), Count(lambda _: None)
        if np.isinf(sizes.min()):
            with pytest.raises(NoCoverError):
                fewest_sites(search, cover.Covering(search, task), count, np.zeros(0, np.int64))
        else:
            fewest_sites(search, cover.Covering(search, task), count, np.zeros(0, np.int64))
            assert count.least == sizes.min() == sizes[(1 << count.best).sum()], seed


@pytest.mark.parametrize("kind", KINDS)
def test_the_longest_trip(kind, trees):
    for seed in SEEDS:
        costs, weights, p = matrix(COSTS[seed % 4], seed, candidates=SIZE)
        drawn = draw(kind, np.random.default_rng(seed), SIZE, p)
        search = CentreSearch(replace(make_task(costs, weights, p), rules=drawn.rules), 0.0, 60)
        search.measure(np.zeros(len(search.task.weight)))
        hold(centre, search, np.where(drawn.allows(SETS), nearest(costs[weights > 0]).max(axis=1), np.inf))


@pytest.mark.parametrize("kind", KINDS)
def test_capacities(kind, trees):
    for seed in SEEDS:
        case = replace(random_case(seed, candidates=(6, 10)), existing=NOBODY, close=0)
        rng, task = np.random.default_rng(seed), task_of(case, 9.0 if seed % 3 == 0 else np.inf)
        drawn = draw(kind, rng, len(case.capacity), case.p or 4, case.opening, free=case.p is None)
        best = optimum(case, leaving=task.leaving, limits=(drawn.matrix, drawn.least, drawn.most))
        search = CapacitySearch(replace(task, rules=drawn.rules), time_limit=60)
        try:
            solve(search, conforming(search.task.rules, np.arange(case.p or 2)))
        except RulesClashError:
            assert np.isinf(best), seed
            continue
        assert search.objective == pytest.approx(best, rel=1e-6, abs=1e-6), seed
        assert search.impossible if np.isinf(best) else search.proven and search.bound <= best + 1e-6, seed
        assert search.plan is None or drawn.allows(search.task.rules.mask(search.best)), seed
