"""Scenarios against brute force. Their people live where the plan's own weights have nobody."""

import numpy as np
import pandas as pd
import pytest

import gpu_pmedian as gp
from gpu_pmedian.defending import scenarios
from tests.goals.oracle import GOALS, plans, small_problem

IDS = [f"s{j}" for j in range(9)]


def case(seed):
    costs, weights = small_problem(seed)
    rng, rows = np.random.default_rng(seed), [f"d{i}" for i in range(len(costs))]
    others = {name: rng.integers(0, 5, len(costs)) * (rng.random(len(costs)) < 0.6) for name in ("later", "old")}
    demand = pd.DataFrame({"id": rows, "weight": weights, **others})
    matrix = pd.DataFrame(costs, columns=IDS).replace(np.inf, np.nan).assign(id=rows)
    return costs, weights, others, gp.Problem.from_matrix(matrix, demand=demand, weight_column="weight")


@pytest.mark.parametrize("name", ["mean", "sharp", "fading", "longest", "fair"])
def test_each_has_its_own_best_plan(name):
    regrets = []
    for seed in range(10):
        (costs, weights, others, problem), p = case(seed), 3 + seed % 2
        today = [{}, {"existing": (2,)}, {}, {"existing": (0, 5, 7), "close": 1}][seed // 2 % 4]
        asked = GOALS[name] | today | {"max_cost": [None, None, 13, None, 11][seed % 5]}
        if not plans(costs, weights, p, **asked):
            continue
        named = {"existing": [IDS[j] for j in today["existing"]]} if today else {}
        found = gp.solve(problem, [p - 1, p] if seed % 3 == 0 else p, scenarios=list(others), **asked | named)
        for column, own in found.scenarios.items():
            values = plans(costs, others[column].astype(float), p, **asked)
            due, best = values.get(tuple(map(IDS.index, found.sites["id"]))), min(values.values(), default=None)
            assert (own["objective"], own["best"]) == pytest.approx((due, best), abs=1e-7)
            assert own["regret"] == pytest.approx(due / best - 1 if due is not None and best else None, abs=1e-7)
            if values:
                assert values[tuple(map(IDS.index, own["sites"]))] == pytest.approx(best, abs=1e-7)
                assert (
                    own["lower_bound"] == pytest.approx(best, rel=1e-5, abs=1e-7) and own["lower_bound"] <= own["best"]
                )
            regrets.append(own["regret"])
    assert any(regrets)


def test_a_plan_that_strands_a_scenarios_people_has_no_objective():
    demand = pd.DataFrame({"id": ["a", "b"], "weight": [1, 0], "moved": [0, 2], "both": [1, 1]})
    matrix = pd.DataFrame({"id": ["a", "b"], "west": [1, 9], "east": [9, 3]})
    problem = gp.Problem.from_matrix(matrix, demand=demand, weight_column="weight")
    found = gp.solve(problem, 1, max_cost=5, scenarios="moved,both")
    moved, both = found.scenarios.values()
    assert (moved["objective"], moved["best"], moved["sites"], moved["regret"]) == (None, 6, ["east"], None)
    assert (both["objective"], both["best"], both["sites"]) == (None, None, [])
    assert any("'both': There is no solution" in line for line in found.warnings)


@pytest.mark.parametrize(
    "rules", [{"p": 3, "capacity": 30}, {"budget": 7, "price": np.arange(1.0, 10)}, {"p": 3, "pin": ["s1"]}]
)
def test_the_same_rules_hold(rules):
    costs, _, others, problem = case(0)
    found = gp.solve(problem, scenarios="later", **rules)
    alone = gp.Problem.from_matrix(pd.DataFrame(costs, columns=IDS), weights=others["later"])
    assert found.scenarios["later"]["best"] == pytest.approx(gp.solve(alone, **rules).objective)
    scored = gp.evaluate(alone, found, capacity=rules.get("capacity"))
    assert found.scenarios["later"]["objective"] == pytest.approx(scored.objective)


def test_ctrl_c_keeps_the_plan_and_the_scenarios_so_far(monkeypatch):
    solve, calls = scenarios.Solver.solve, []

    def third_is_interrupted(*arguments):
        calls.append(1)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return solve(*arguments)

    monkeypatch.setattr(scenarios.Solver, "solve", third_is_interrupted)
    found = gp.solve(case(0)[3], 3, scenarios="later,old")
    assert found.status == "optimal" and any("interrupted" in line for line in found.warnings)
    assert found.scenarios["later"]["best"] and found.scenarios["old"]["best"] is None


def test_a_wrong_column_is_refused():
    with pytest.raises(gp.InputError, match="soon"):
        gp.solve(case(0)[3], 3, scenarios="soon")
