"""The build order against every permutation, with ties, zero weights and unreachable pairs."""

from functools import cache
from itertools import permutations

import numpy as np
import pytest

import gpu_pmedian as gp
from gpu_pmedian.defending import build_order, ordering
from tests.goals.oracle import GOALS, plans, score, small_problem


def steps_of(costs, weights, existing=(), opening_cost=None, **question):
    """Return the function that gives an order's objectives."""

    @cache
    def objective(built):
        paid = 0 if opening_cost is None else opening_cost[list(built)].sum()
        return score(costs[:, [*existing, *built]].min(axis=1), weights, **question) + paid

    return lambda order: np.array([objective(frozenset(order[:step])) for step in range(1, len(order) + 1)])


def merit(objectives):
    return np.isinf(objectives).sum(), objectives[np.isfinite(objectives)].sum()


def solved(costs, weights, p, existing=(), pin=(), **question):
    """Return the order as columns, and its objectives with infinity for None."""
    problem = gp.Problem.from_matrix(costs, weights=weights)
    ids = problem.candidates["id"].tolist()
    named = {name: [ids[j] for j in sites] for name, sites in {"existing": existing, "pin": pin}.items() if sites}
    found = gp.solve(problem, p, build_order=True, **named, **question)
    order = [ids.index(step["id"]) for step in found.build_order]
    assert sorted([*order, *existing]) == sorted(map(ids.index, found.sites["id"]))
    return order, np.array([np.inf if own["objective"] is None else own["objective"] for own in found.build_order])


@pytest.mark.parametrize("name", GOALS)
def test_no_permutation_is_better(name):
    nulls = 0
    for seed in range(15):
        (costs, weights), p = small_problem(seed), 4 + seed % 3
        asked = GOALS[name] | {"existing": [(), (2,)][seed // 2 % 2], "max_cost": [None, None, 13, None, 15][seed % 5]}
        if name in ("mean", "sharp", "fading") and seed % 3 == 1:
            asked["opening_cost"] = np.random.default_rng(seed).integers(0, 9, 9) * 2.0
        pin = (4,) if seed % 4 == 3 else ()
        if not any(set(pin) <= set(sites) for sites in plans(costs, weights, p, **asked)):
            continue
        (order, objectives), steps = solved(costs, weights, p, pin=pin, **asked), steps_of(costs, weights, **asked)
        assert objectives == pytest.approx(steps(order), abs=1e-7)
        assert merit(objectives) == pytest.approx(min(merit(steps(own)) for own in permutations(order)), rel=1e-6)
        nulls += np.isinf(objectives).sum()
    assert nulls


def test_twelve_sites_are_ordered_exactly():
    costs, weights = small_problem(3, candidates=12, rows=80)
    order, objectives = solved(costs, weights, 12)

    @cache
    def least(built):
        return (
            score(costs[:, list(built)].min(axis=1), weights) + min(least(built - {j}) for j in built) if built else 0
        )

    assert objectives.sum() == pytest.approx(least(frozenset(order)))


@pytest.mark.parametrize("name", ["mean", "fading", "longest", "fair"])
@pytest.mark.parametrize("max_cost", [None, 11])
def test_many_sites_on_a_sample_come_close_to_the_best_order(name, max_cost, monkeypatch):
    costs, weights = small_problem(9, candidates=14, rows=600)
    costs, asked = np.minimum(costs, 25), GOALS[name] | {"max_cost": max_cost}
    with monkeypatch.context() as patch:
        patch.setattr(build_order, "MOST_TRIPS", 14 * 300)
        order, objectives = solved(costs, weights, 14, **asked)
    assert objectives == pytest.approx(steps_of(costs, weights, **asked)(order))
    for module in build_order, ordering:
        monkeypatch.setattr(module, "EXACT_ORDER", 14)
    (nulls, total), (fewest, least) = merit(objectives), merit(solved(costs, weights, 14, **asked)[1])
    assert nulls <= fewest + 1 and total <= 1.05 * least


def test_ctrl_c_keeps_the_plan(monkeypatch):
    def interrupted(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(build_order, "best_order", interrupted)
    costs, weights = small_problem(0)
    found = gp.solve(gp.Problem.from_matrix(costs, weights=weights), 3, build_order=True)
    assert found.objective == min(plans(costs, weights, 3).values())
    assert found.build_order is None and build_order.WITHOUT_ORDER in found.warnings


@pytest.mark.parametrize(
    ("asked", "word"), [({"existing": ["1"], "close": 1}, "close"), ({"capacity": 99}, "capacity")]
)
def test_refusals(asked, word):
    with pytest.raises(gp.InputError, match=f"build_order.*{word}|{word}.*build_order"):
        gp.solve(gp.Problem.from_matrix(np.ones((3, 3))), 2, build_order=True, **asked)
