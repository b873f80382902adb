"""Merged demand and thinned candidates change how soon a good plan comes, and never what is proven.

The thresholds are lowered so that problems which brute force can solve take the paths of large ones.
"""

import itertools

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import gpu_pmedian as gp
from gpu_pmedian.costs import thinning
from gpu_pmedian.costs.straight import StraightSource
from gpu_pmedian.methods.covering import bound, cover
from gpu_pmedian.methods.median import enumeration
from gpu_pmedian.methods.search import core
from gpu_pmedian.solving import coarse, prepared, run, scoring

CANDIDATES = 36


def town(seed, points=260):
    rng = np.random.default_rng(seed)
    xy = 1000 * (rng.random((6, 2))[rng.integers(6, size=points)] + rng.normal(0, 0.12, (points, 2)))
    weights, plots = rng.integers(1, 60, points).astype(float), 1000 * rng.uniform(-0.1, 1.1, (CANDIDATES, 2))
    return gp.Problem.from_points(np.c_[xy, weights], plots), cdist(xy, plots), weights


def every_plan(costs, p, existing=(), close=0):
    """Return the trips of each plan of p sites."""
    plans = np.array(list(itertools.combinations(range(CANDIDATES), p)))
    plans = plans[np.isin(plans, existing).sum(axis=1) >= len(existing) - close]
    return costs.T[plans].min(axis=1)


def scores(trips, weights, goal="mean", within=None, doubling=None, max_cost=np.inf):
    if goal == "coverage":
        values = (trips > within) @ weights
    elif goal == "fair":
        values = doubling * np.log2(np.exp2(trips / doubling) @ weights / weights.sum())
    else:
        values = trips.max(axis=1) if goal == "longest" else trips @ weights
    return np.where(trips.max(axis=1) <= max_cost, values, np.inf)


def counted(monkeypatch, owner, name):
    """Return a list that gains the result of each call."""
    results, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: results.append(original(*given)) or results[-1])
    return results


@pytest.fixture
def thinnings(monkeypatch):
    monkeypatch.setattr(prepared, "MANY_CANDIDATES", 0)
    monkeypatch.setattr(enumeration, "LARGEST_P", 0)
    monkeypatch.setattr(thinning, "NEIGHBOURS", 2)
    monkeypatch.setattr(cover, "FEW_TILES", 0)
    for name, value in ("MANY_TILES", 0), ("THINNED", 6), ("THINNED_PER_SITE", 1):
        monkeypatch.setattr(core, name, value)
    return counted(monkeypatch, thinning.Thinning, "around")


@pytest.fixture
def mergings(monkeypatch):
    for name in "PLAIN", "WITH_CAPACITIES":
        monkeypatch.setattr(coarse, name, coarse.PLAIN._replace(many_lanes=100, points_per_site=4))
    monkeypatch.setattr(coarse, "USUAL_SITES", 4)
    monkeypatch.setattr(enumeration, "LARGEST_P", 0)
    return counted(monkeypatch, coarse, "_representatives")


COVERS = [{"goal": "longest"}, {"goal": "coverage", "within": 220}]
QUESTIONS = [*COVERS, {}, {"goal": "fair", "doubling": 100}]


def check_optimum(seed, question):
    problem, costs, weights = town(seed)
    existing, close = ([], [3], [3, 8], [])[seed % 4], int(seed % 4 == 2)
    trips = every_plan(costs, 3, existing, close)
    question = question | ({"max_cost": 1.05 * trips.max(axis=1).min()} if seed % 4 == 3 else {})
    today = {"existing": list(problem.candidates["id"][existing]), "close": close or None} if existing else {}
    solution = gp.solve(problem, 3, **question, **today)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(scores(trips, weights, **question).min(), rel=2e-6)


@pytest.mark.parametrize("question", COVERS, ids=str)
@pytest.mark.parametrize("seed", range(8))
def test_thinned_candidates_end_in_the_optimum(seed, question, thinnings):
    check_optimum(seed, question)
    assert thinnings


@pytest.mark.parametrize("question", QUESTIONS, ids=str)
@pytest.mark.parametrize("seed", range(4))
def test_merged_demand_ends_in_the_optimum(seed, question, mergings):
    check_optimum(seed, question)
    assert len(mergings[0]) < 20


@pytest.mark.parametrize("question", QUESTIONS[2:], ids=str)
@pytest.mark.parametrize("seed", range(4))
def test_a_run_on_thinned_candidates_leaves_the_optimum(seed, question, thinnings, monkeypatch):
    monkeypatch.setattr(coarse, "PLAIN", coarse.Sizes(10**6, 1, 0, 8, 1))
    check_optimum(seed, question)
    assert thinnings


def test_a_coarse_run_that_ends_without_a_plan_leaves_the_rest_of_the_time(monkeypatch):
    monkeypatch.setattr(prepared, "MANY_CANDIDATES", 0)
    monkeypatch.setattr(coarse, "PLAIN", coarse.Sizes(10**6, 1, 0, 300, 1))
    monkeypatch.setattr(run, "COARSE_WORK", 1e5)
    rng = np.random.default_rng(0)
    homes, plots = rng.random((1500, 2)), rng.random((1200, 2))
    problem = gp.Problem.from_points(homes, plots)
    sites = gp.solve(problem, 40, max_cost=0.104, gap=0.5).sites["id"]
    assert cdist(homes, plots[np.isin(problem.candidates["id"], sites)]).min(axis=1).max() <= 0.104


@pytest.mark.parametrize("path", ["thinnings", "mergings"])
@pytest.mark.parametrize("seed", range(6))
def test_the_fewest_sites_are_those_of_brute_force(seed, path, request):
    used, (problem, costs, weights) = request.getfixturevalue(path), town(seed)
    three = every_plan(costs, 3)
    if seed % 2:
        question = {"max_cost": 1.0001 * three.max(axis=1).min()}
        is_met = [(every_plan(costs, p).max(axis=1) <= question["max_cost"]).any() for p in (1, 2, 3)]
    else:
        share = ((three <= 220) @ weights).max() / weights.sum()
        question = {"goal": "coverage", "within": 220, "share": share}
        is_met = [((every_plan(costs, p) <= 220) @ weights).max() >= share * weights.sum() - 1e-6 for p in (1, 2, 3)]
    solution = gp.solve(problem, "fewest", **question)
    assert len(solution.sites) == solution.p_lower_bound == 1 + is_met.index(True)
    assert used


@pytest.mark.parametrize("split", [False, True])
def test_a_coarse_start_leaves_the_optimum_with_capacities(split, mergings, thinnings, monkeypatch):
    problem, _, weights = town(0, points=130)
    question = {"p": 3, "capacity": 0.4 * weights.sum(), "split": split, "existing": [problem.candidates["id"][5]]}
    monkeypatch.setattr(coarse, "WITH_CAPACITIES", coarse.Sizes(100, 4, 0, 8, 1))
    started = gp.solve(problem, **question)
    assert mergings and thinnings
    monkeypatch.setattr(coarse, "WITH_CAPACITIES", coarse.Sizes(10**6, 4, 10**6, 8, 1))
    assert started.objective == pytest.approx(gp.solve(problem, **question).objective, rel=2e-6)


@pytest.mark.parametrize("goal", ["mean", "longest"])
@pytest.mark.parametrize("seed", range(6))
def test_the_bound_from_merged_demand_holds_for_all_of_it(seed, goal, mergings, monkeypatch):
    floors, search_goal = [], run.Run._search_goal
    monkeypatch.setattr(run.Run, "_search_goal", lambda self: floors.append(self._floor) or search_goal(self))
    problem, costs, weights = town(seed, points=1500)
    gp.solve(problem, 2, goal=goal)
    optimum = scores(every_plan(costs, 2), weights, goal).min()
    assert 0.5 * optimum < floors[-1] <= optimum * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_every_pricing_of_a_cover_is_a_true_bound(seed, thinnings, monkeypatch):
    pricings, (problem, costs, weights) = counted(monkeypatch, bound, "price"), town(seed)
    gp.solve(problem, 4, goal="coverage", within=200)
    optimum = scores(every_plan(costs, 4), weights, "coverage", 200).min()
    assert 0.8 * optimum < max(own.bound for own in pricings) <= optimum


def test_a_bound_from_merged_demand_that_is_above_the_plan_gives_no_result(mergings, monkeypatch):
    monkeypatch.setattr(coarse.Coarse, "bound", lambda self, goal, bound: 2 * bound)
    with pytest.raises(gp.RunError, match="A related problem gave a bound"):
        gp.solve(town(0)[0], 3)


def test_ctrl_c_during_the_coarse_run_keeps_its_plan(mergings, monkeypatch):
    def interrupt(self, search):
        if search.has_plan:
            raise KeyboardInterrupt

    monkeypatch.setattr(run.Run, "_report", interrupt)
    problem, _, _ = town(0)
    solution = gp.solve(problem, 3)
    assert solution.to_dict()["stopped"] == "interrupt"
    assert solution.objective == pytest.approx(gp.evaluate(problem, list(solution.sites["id"])).objective)


def test_scoring_from_near_costs_alone_finds_the_same_sites(monkeypatch):
    rng = np.random.default_rng(0)
    homes, sites = np.sort(rng.random((3000, 2)), axis=0), rng.random((90, 2))
    monkeypatch.setattr(scoring, "ALL_TILES", 0)
    near = scoring.two_nearest_sites(StraightSource(homes, sites), np.arange(90), 2)
    np.testing.assert_array_equal(near.slot[:3000], cdist(homes, sites).argmin(axis=1))
    np.testing.assert_allclose(near.second[:3000], np.sort(cdist(homes, sites))[:, 1], rtol=1e-6)


def test_the_first_thinned_candidates_reach_the_countryside():
    rng = np.random.default_rng(0)
    xy = np.r_[rng.random((300, 2)), 0.5 + 0.01 * rng.random((5000, 2))]
    own = thinning.Thinning(StraightSource(xy, xy), xy)
    near, spread = own.around(np.array([4000]), 64), own.spread(64)
    assert cdist(xy, xy[spread]).min(axis=1).max() < 0.2
    assert set(cdist(xy[[4000]], xy)[0].argsort()[:10]) <= set(near)
