"""Every part of the proof, held to brute force and to HiGHS."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from gpu_pmedian.backends.cpu.device import CpuDevice
from gpu_pmedian.backends.knapsacks import MOST_CHANGES
from gpu_pmedian.backends.relaxations import CLOSED, OPEN
from gpu_pmedian.costs.matrix import MatrixSource
from gpu_pmedian.methods.capacity import bound
from gpu_pmedian.methods.capacity.allocation import by_flow
from gpu_pmedian.methods.capacity.fixing import rest_of, rule_out
from gpu_pmedian.methods.capacity.flow import transport
from gpu_pmedian.methods.capacity.lists import columns_of, near_lists
from gpu_pmedian.methods.capacity.relaxation import Ascent, relax
from gpu_pmedian.methods.capacity.solve import solve
from gpu_pmedian.methods.capacity.task import CapacitySearch, CapacityTask
from gpu_pmedian.methods.capacity.tree import CapacityTree
from gpu_pmedian.methods.rules.rules import Rules
from tests.capacity_cases import Case, optimum, random_case

NOBODY = np.empty(0, np.int64)


def task_of(case, left_out=np.inf):
    n, m = case.cost.shape
    weight, rules = np.pad(case.weight, (0, -n % 32)), Rules(m, opening=case.opening).with_count(case.p)
    return CapacityTask(
        costs=CpuDevice(1).compute(MatrixSource(case.cost), 0, len(weight) // 32),
        weight=weight,
        ceiling=np.where(weight > 0, 1e7, 0.0),
        rules=rules.limiting(case.existing, least=len(case.existing) - case.close),
        feasible_below=50 * weight.sum() + 2 * case.prices.sum(),
        load=case.load,
        capacity=case.capacity,
        split=case.split,
        left_out=left_out,
    )


def everything(task):
    return near_lists(task, np.arange(len(task.capacity)), np.full(task.points, np.inf))


@cache
def solved(seed):
    case, left_out = random_case(seed), 9.0 if seed % 4 == 0 else np.inf
    task = task_of(case, left_out)
    return case, task, optimum(case, leaving=task.leaving)


def one_site(profit, load, capacity, split=False):
    case = Case(np.zeros((len(load), 1)), np.ones(len(load)), load, np.array([capacity]), 1, split, NOBODY, 0, None)
    return relax(everything(task_of(case)), profit)[1]


def test_a_knapsack_is_the_best_of_all_subsets():
    rng, subsets = np.random.default_rng(0), np.array(list(itertools.product((0, 1), repeat=10)))
    for trial in range(200):
        load = np.round(rng.uniform(0, 9, 10), trial % 3)
        profit, capacity = load + 0.1 * rng.random(10) if trial % 2 else rng.uniform(0, 5, 10), float(rng.integers(30))
        best, found = (subsets @ profit)[subsets @ load <= capacity + 1e-12].max(), one_site(profit, load, capacity)
        assert best - 1e-9 <= found.worth[0] <= found.continuous[0] + 1e-9
        assert found.use @ load <= capacity + 1e-9
        assert trial % 2 or (found.worth[0] == pytest.approx(best) and found.use @ profit == pytest.approx(best))


def test_a_knapsack_that_is_cut_short_still_bounds():
    """Only the last of many equally good points fills the capacity exactly."""
    load = np.r_[np.full(3 * MOST_CHANGES, 2.0), 3.0]
    profit = load * np.r_[np.ones(len(load) - 1), 0.999]
    assert one_site(profit, load, 101.0).worth[0] >= 98 + profit[-1] - 1e-9


def test_the_flow_is_the_linear_optimum_from_any_prices(monkeypatch):
    monkeypatch.setattr("gpu_pmedian.methods.capacity.sifting.FEW_POINTS", 2)
    for seed in range(40):
        case = random_case(seed, points=(10, 60))
        sites = np.arange(min(case.p or 3, 4))
        case = Case(case.cost[:, sites], case.weight, case.load, case.capacity[sites], len(sites), True, sites, 0, None)
        task = task_of(case, 9.0 if seed % 3 == 0 else np.inf)
        lists, best = everything(task), optimum(case, leaving=task.leaving)
        flow = by_flow(lists, sites)
        assert (np.inf if flow is None else flow.plan(lists).objective) == pytest.approx(best)
        if flow is not None:
            assert relax(lists, flow.dual)[0] == pytest.approx(best, abs=1e-7)
            share, _ = transport(flow.choices, np.r_[np.random.default_rng(seed).uniform(0, 9, len(sites)), 0])
            assert share @ flow.choices.cost == pytest.approx(best)


def every_plan(case):
    """Yield the sites, each point's site and the objective of every whole plan."""
    n, m = case.cost.shape
    goes = np.array(list(itertools.product(range(m), repeat=n)))
    uses = goes[:, :, None] == np.arange(m)
    trips = case.cost[np.arange(n), goes]
    valid = np.isfinite(trips).all(axis=1) & (case.load @ uses <= case.capacity + 1e-9).all(axis=1)
    goes, used, paid = goes[valid], uses[valid].any(axis=1), trips[valid] @ case.weight
    for opened in map(np.array, itertools.product((False, True), repeat=m)):
        if opened.sum() == (case.p or max(opened.sum(), 1)) and (~opened[case.existing]).sum() <= case.close:
            within = ~(used & ~opened).any(axis=1)
            yield opened, goes[within], paid[within] + case.prices[opened].sum()


def test_fixing_keeps_every_plan_below_the_cutoff():
    fixed = 0
    for seed in range(150):
        case = replace(random_case(seed, points=(4, 7), candidates=(3, 6)), split=False)
        task, plans = task_of(case), list(every_plan(case))
        lists, least = everything(task), min(paid.min(initial=np.inf) for _, _, paid in plans)
        state, alive = lists.state.copy(), np.ones(len(lists.cost), bool)
        rest = rest_of(lists, state, alive)
        if np.isinf(least):
            continue
        ascent, cutoff = Ascent(np.full(task.points, 40.0), np.ones(task.points)), least * 1.1 + 1
        value, relaxed = ascent.climb(rest.lists, np.where(rest.placed < 0, np.inf, 0), 5 + seed, cutoff)
        assert value + rest.paid <= least + 1e-9
        rule_out(rest, ascent.dual, relaxed, cutoff - value - rest.paid, alive)
        allowed = np.zeros((task.points, len(state)), bool)
        allowed[lists.point[alive], columns_of(lists)[alive]] = True
        fixed += (state != lists.state).sum()
        for opened, goes, paid in plans:
            if (paid < cutoff).any():
                assert (state[:-1][opened] != CLOSED).all() and (state[:-1][~opened] != OPEN).all()
                assert allowed[np.arange(task.points), goes[paid < cutoff]].all()
    assert fixed > 100


class Doubter:
    """Knows a cutoff just above the optimum, but no plan, so a tree that cuts off too much finds none."""

    done, rng = False, np.random.default_rng(0)

    def __init__(self, cutoff):
        self.cutoff, self.objective = cutoff, np.inf

    def take(self, plan):
        if plan is not None and plan.objective < self.objective:
            self.objective, self.cutoff = plan.objective, min(self.cutoff, plan.objective * (1 - 1e-7))


@pytest.mark.parametrize("seed", range(32, 92))
def test_the_tree_alone_finds_the_optimum(seed):
    _, task, best = solved(seed)
    keeper = Doubter(min(best * (1 + 1e-5) + 1e-5, task.feasible_below))
    search = CapacitySearch(replace(task, host_bytes=1 << (seed % 2 * 30)))
    tree = CapacityTree(search, everything(task), Ascent(np.zeros(task.points), np.full(task.points, 10.0)), keeper)
    tree._sites_first = task.split or seed % 3 == 0
    tree.run(1e10)
    assert tree.finished and min(tree.bound, keeper.objective) <= best + 1e-6
    assert keeper.objective == pytest.approx(best, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("seed", range(32, 92))
def test_the_method_proves_the_optimum_or_that_there_is_none(seed):
    case, task, best = solved(seed)
    search = CapacitySearch(task, time_limit=60)
    others = np.setdiff1d(np.arange(len(case.capacity)), case.existing)
    solve(search, np.sort(np.r_[case.existing, others][: case.p or len(case.existing) + 1]))
    assert search.objective == pytest.approx(best, rel=1e-6, abs=1e-6)
    assert search.impossible if np.isinf(best) else search.proven and search.bound <= best + 1e-6


def test_pricing_from_a_core_never_understates_a_candidate():
    for seed in range(30):
        case = random_case(seed, points=(40, 90), candidates=(20, 40))
        task, rng = task_of(case), np.random.default_rng(seed)
        dual, core = rng.uniform(0, 9, task.points) * (case.weight + 1), np.union1d(case.existing, np.arange(6))
        lists, relaxed = everything(task), relax(near_lists(task, core, dual), dual)[1]
        pricing = bound.price_all(CapacitySearch(task), task.rules, dual, core, relaxed)
        assert (pricing.worth >= relax(lists.all_open(), dual)[1].worth[:-1] - 1e-7).all()
        assert pricing.bound == pytest.approx(relax(lists, dual)[0], rel=1e-9)


def test_lists_are_the_same_when_fetched_in_batches():
    task = task_of(random_case(1, points=(70, 90), candidates=(20, 40)), 9.0)
    whole, batched = everything(task), everything(replace(task, core_bytes=10_000))
    for name in "start", "point", "cost":
        np.testing.assert_array_equal(getattr(batched, name), getattr(whole, name))
