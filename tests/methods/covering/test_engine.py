"""The covering engine against HiGHS, on problems that its bound alone does not settle."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, milp

from gpu_pmedian.methods.covering import cover, maximal
from gpu_pmedian.methods.covering.incidence import Incidence, starts
from gpu_pmedian.methods.covering.problem import Problem, at_most
from gpu_pmedian.methods.covering.reductions import reduce
from gpu_pmedian.methods.covering.whole import NearCover
from gpu_pmedian.methods.rules.rules import Rules
from gpu_pmedian.methods.state import Search
from tests.helpers import make_task

SIZE = 70


def near(seed):
    """Points in the plane, or for odd seeds without any geography; and every third seed needs 4 of 6 candidates."""
    rng = np.random.default_rng(seed)
    xy = rng.random((SIZE, 2))
    covers = rng.random((SIZE, SIZE)) < 0.07 if seed % 2 else np.linalg.norm(xy[:, None] - xy, axis=2) < 0.2
    marked = np.flatnonzero(rng.permutation(SIZE) < 6)
    rules = Rules(SIZE).limiting(marked, least=4) if seed % 3 == 0 else Rules(SIZE)
    return covers | np.eye(SIZE, dtype=bool), rng.integers(1, 30, SIZE) * (1.0 if seed % 4 else np.pi), rules


def highs(covers, weights, site_cost, p, rules):
    rows = [LinearConstraint(np.c_[covers, np.eye(SIZE)], 1), LinearConstraint(np.repeat([1, 0], SIZE), 0, p)]
    if rules.is_constrained:
        rows.append(LinearConstraint(np.isin(np.arange(2 * SIZE), rules.constraints.candidate), 4))
    costs = np.r_[np.full(SIZE, site_cost), weights]
    return milp(costs, constraints=rows, integrality=1, bounds=(0, 1), options={"mip_rel_gap": 0}).fun


@pytest.mark.parametrize("seed", range(8))
def test_the_tree_alone_finds_a_cover_and_refutes_a_smaller_one(seed, monkeypatch):
    """The local search is reduced to a check, and rows come in only as they are violated."""
    covers, _, rules = near(seed)
    least = round(highs(covers, np.full(SIZE, SIZE), 1, SIZE, rules))
    walk = cover.find_cover
    monkeypatch.setattr(cover, "find_cover", lambda *given: walk(*given[:-1], 0))
    monkeypatch.setattr(cover, "FEW_TILES", seed % 2 * 1000)
    task = replace(make_task(np.where(covers, 1, np.inf), np.ones(SIZE), 1), rules=rules)
    covering = cover.Covering(Search(task), task)
    assert covering.decide(least - 1).needed == least
    sites = covering.decide(least).sites
    assert len(set(sites)) == least and covers[:, sites].any(axis=1).all() and task.rules.cost(sites) == 0


@pytest.mark.parametrize("seed", range(8))
def test_the_most_covered_is_found_and_proven(seed, monkeypatch):
    covers, weights, rules = near(seed)
    p = 5 if seed % 2 else 8
    if seed >= 4:
        monkeypatch.setattr(maximal._Maximal, "_cooling", lambda *_: None)
    task = replace(
        make_task(np.where(covers, 0, np.inf), weights, p), feasible_below=2 * weights.sum(), rules=rules.with_count(p)
    )
    bounds, best = [], highs(covers, weights, 0, p, rules)
    search = Search(replace(task, ceiling=np.sign(task.weight)), report=lambda now: bounds.append(now.bound))
    maximal.maximal(search)
    assert search.proven and search.objective == pytest.approx(best)
    assert max(bounds) <= best * (1 + 1e-9)


@pytest.mark.parametrize("seed", [0, 2, 6])
def test_with_nearly_enough_sites_regions_are_reworked_and_the_rules_hold(seed, monkeypatch):
    covers, weights, rules = near(seed)
    monkeypatch.setattr(maximal, "MOST_FREED", 0)
    monkeypatch.setattr(maximal.CoverTree, "promising", False)
    monkeypatch.setattr(maximal, "NEARLY_ALL", 1)
    monkeypatch.setattr(maximal, "PATIENCE", seed % 3)
    monkeypatch.setattr(maximal._Maximal, "_cooling", lambda *_: None)
    least = round(highs(covers, np.full(SIZE, SIZE), 1, SIZE, rules))
    for p in least - 1, least:
        task = replace(
            make_task(np.where(covers, 0, np.inf), weights, p),
            feasible_below=2 * weights.sum(),
            rules=rules.with_count(p),
        )
        search = Search(replace(task, ceiling=np.sign(task.weight)))
        maximal.maximal(search)
        assert search.proven and len(set(search.best)) == p
        assert search.objective == pytest.approx(highs(covers, weights, 0, p, rules), abs=1e-6)


@pytest.mark.parametrize("seed", [0, 2, 4])
def test_a_walk_under_penalties_finds_the_best_near_cover(seed):
    covers, weights, rules = near(seed)
    p = round(highs(covers, np.full(SIZE, SIZE), 1, SIZE, rules)) - 1
    rows = Incidence(starts(covers.sum(axis=1)), np.nonzero(covers)[1].astype(np.int32), SIZE)
    problem = Problem(rows, weights, np.arange(SIZE), at_most(rules, p))
    plans = NearCover(Search(make_task(covers, weights, p)), problem, np.arange(0)).advance(2e7)
    assert all(problem.rules.allows(plan) for plan in plans)
    assert min(map(problem.left_out, plans)) == pytest.approx(highs(covers, weights, 0, p, rules))


def test_points_make_way_when_their_lists_outgrow_the_budget(monkeypatch):
    monkeypatch.setattr(cover, "FEW_TILES", 0)
    monkeypatch.setattr(cover, "LEAST_ADDED", 2)
    rng = np.random.default_rng(0)
    covers = np.linalg.norm(rng.random((3000, 1, 2)) - rng.random((SIZE, 2)), axis=2) < 0.45
    least = round(milp(np.ones(SIZE), constraints=(covers, 1, np.inf), integrality=1).fun)
    task = replace(
        make_task(np.where(covers, 1, np.inf), np.ones(3000), 1),
        rules=Rules(SIZE),
        host_bytes=150 * cover.BYTES_PER_ENTRY,
    )
    covering, held = cover.Covering(Search(task), task), []
    take_in = covering._take_in
    covering._take_in = lambda lanes: take_in(lanes) or held.append(covering._watched.entries)
    assert covers[:, covering.decide(least).sites].any(axis=1).all()
    assert covering.decide(least - 1).needed == least
    assert max(held) <= 150 + least * SIZE
    assert (np.diff(held) < 0).any()


def test_an_attempt_ends_and_names_the_memory_when_the_points_of_a_proof_do_not_fit(monkeypatch):
    monkeypatch.setattr(cover, "FEW_TILES", 0)
    monkeypatch.setattr(cover, "LEAST_ADDED", 1)
    covers = np.arange(640)[:, None] // 32 == np.arange(40) // 2  # it takes a point of each of 20 towns to refute 19
    task = replace(make_task(np.where(covers, 1, np.inf), np.ones(640), 1), host_bytes=cover.BYTES_PER_ENTRY)
    search = Search(task, time_limit=60)
    answer = cover.Covering(search, task).attempt(19, cover.ANY_TRIP, 0)
    assert answer.sites is None and answer.needed <= 19
    assert search.warnings == [cover.CRAMPED]


def test_the_reductions_leave_no_line_that_another_makes_needless():
    rng = np.random.default_rng(0)
    xy = rng.random((300, 2))
    covers = np.linalg.norm(xy[:, None] - xy, axis=2) < 0.12
    rows = Incidence(starts(covers.sum(axis=1)), np.nonzero(covers)[1].astype(np.int32), 300)
    less = reduce(Problem(rows, np.ones(300), np.arange(300), Rules(300)))
    kept = covers[:, less.problem.names]
    assert (covers <= kept[:, less.stand_in]).all()
    assert ((kept[:, :, None] <= kept[:, None, :]).all(axis=0) == np.eye(kept.shape[1])).all()
    assert len(less.problem.rows) == len(np.unique(kept, axis=0)) and less.problem.weight.sum() == 300
