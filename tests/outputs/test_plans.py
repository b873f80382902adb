"""A curve in the record, the files and the words; and given sites beside today's."""

import csv
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gpu_pmedian as gp
from gpu_pmedian.base.model import CurvePoint
from gpu_pmedian.outputs.record.tables import record
from gpu_pmedian.outputs.words import curve
from tests.goals.oracle import plans, score, small_problem

COSTS, WEIGHTS = small_problem(0)
IDS = ["a,b", *"cdefghij"]


@pytest.fixture
def problem():
    return gp.Problem.from_matrix(pd.DataFrame(COSTS, columns=IDS), weights=WEIGHTS)


def test_the_curves_file_comes_and_goes_with_it(problem, tmp_path):
    found = gp.solve(problem, [1, 3, 9], max_cost=11)
    found.save(tmp_path)
    points, table = json.loads((tmp_path / "result.json").read_text())["curve"], pd.read_csv(tmp_path / "curve.csv")
    assert list(table) == list(found.curve) == ["value", "p", "objective", "lower_bound", "status", "sites"]
    assert table["status"].tolist() == [point["status"] for point in points] == ["infeasible", "optimal", "optimal"]
    assert found.curve["objective"][1] == min(plans(COSTS, WEIGHTS, 3, max_cost=11).values())
    assert next(csv.reader([table["sites"][2]])) == points[2]["sites"] == IDS
    gp.solve(problem, 2).save(tmp_path)
    assert not (tmp_path / "curve.csv").exists()
    (tmp_path / "curve.csv").write_text("mine")
    gp.solve(problem, 2).save(tmp_path)
    assert (tmp_path / "curve.csv").read_text() == "mine"


def test_only_a_curve_that_is_optimal_throughout_is_called_so(problem):
    outcome = gp.solve(problem, "1:3")._outcome
    assert "Every point is proven optimal" in curve.sentences(record(outcome))[-1]
    first, *rest = outcome.curve.points
    for other in replace(first, status="feasible", lower_bound=0.9 * first.objective), CurvePoint(1, "unknown"):
        result = record(replace(outcome, curve=replace(outcome.curve, points=(other, *rest))))
        assert "optimal" not in " ".join([curve.title(result), *curve.sentences(result), *curve.table(result)[1][0]])


def test_how_few_would_match_today(problem):
    today = [3, 4, 5, 6, 7]
    result = gp.solve(problem, "1:5", existing=[IDS[j] for j in today], close=5).to_dict()
    now = score(COSTS[:, today].min(axis=1), WEIGHTS)
    fewest = next(p for p in range(1, 6) if min(plans(COSTS, WEIGHTS, p).values()) <= now)
    assert f"{fewest} sites would match today's 5" in " ".join(curve.sentences(result))


@pytest.mark.parametrize("capacity", [None, 1000])
def test_given_sites_beside_todays(problem, capacity):
    found = gp.evaluate(problem, ["c", "d", "e"], existing=["d", "j"], capacity=capacity)
    result = found.to_dict()
    assert result["objective"] == score(COSTS[:, [1, 2, 3]].min(axis=1), WEIGHTS)
    assert result["existing"]["objective"] == score(COSTS[:, [2, 8]].min(axis=1), WEIGHTS)
    assert found.sites["existing"].tolist() == [False, True, False] and found.closed == result["closed"] == ["j"]


def test_given_sites_are_ordered_unless_some_close(problem):
    found = gp.evaluate(problem, ["c", "d", "e"], existing=["d"], build_order=True)
    assert sorted(step["id"] for step in found.build_order) == ["c", "e"]
    with pytest.raises(gp.InputError, match="where sites close"):
        gp.evaluate(problem, ["c", "e"], existing=["d"], build_order=True)


def test_a_solution_is_scored_where_its_sites_stand():
    homes, others = np.random.default_rng(0).random((2, 30, 2)) * 1000
    today = pd.DataFrame({"x": [5.0, 900.0], "y": [5.0, 900.0]})
    here, there = gp.Problem.from_points(homes), gp.Problem.from_points(others)  # their ids are the same
    found = gp.solve(here, 4, existing=today)
    again = gp.evaluate(here, found, existing=today[::-1])
    assert again.objective == pytest.approx(found.objective) and again.sites["existing"].sum() == 2
    trips = np.linalg.norm(others[:, None] - found.sites[["x", "y"]].to_numpy(), axis=2).min(axis=1)
    assert gp.evaluate(there, found).objective == pytest.approx(trips.sum())
