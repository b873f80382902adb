"""A study of each goal, against brute force."""

import pandas as pd
import pytest

import gpu_pmedian as gp
from gpu_pmedian.studies import cells, files
from tests.goals.oracle import plans, score, small_problem

COSTS, WEIGHTS = small_problem(0)
QUESTIONS = [
    {"goal": "coverage", "within": 5},
    {"goal": "coverage", "within": 6},
    {"goal": "longest"},
    {"goal": "fair", "doubling": 3},
    {"opening_cost": 40},
    {"existing": [0, 5], "close": 1},
    {"existing": [0, 5]},
]


def test_each_question_has_its_own_cells_and_resumes_from_them(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "save", lambda *_: None)
    problem = gp.Problem.from_matrix(COSTS, WEIGHTS)
    first = [gp.study(problem, p="2,4", methods="auto", out=tmp_path, **question) for question in QUESTIONS]
    monkeypatch.setattr(cells, "prepare", lambda *_: pytest.fail("a cell was run again"))
    for question, results in zip(QUESTIONS, first, strict=True):
        best = [min(plans(COSTS, WEIGHTS, p, **question).values()) for p in (2, 4)]
        assert results.objective.tolist() == pytest.approx(best)
        assert results.equals(gp.study(problem, p="2,4", methods="auto", out=tmp_path, **question))


def test_the_curve_is_of_the_people_covered(tmp_path):
    results = gp.study(gp.Problem.from_matrix(COSTS, WEIGHTS), p="1:3", out=tmp_path, **QUESTIONS[0])
    shares = [1 - min(plans(COSTS, WEIGHTS, p, **QUESTIONS[0]).values()) / WEIGHTS.sum() for p in (1, 2, 3)]
    assert results.share.tolist() == pytest.approx(shares) == results.most_share.tolist()
    assert (pd.read_csv(tmp_path / "cost_by_p.csv").covered_percent / 100).tolist() == pytest.approx(shares)
    assert "share covered within 5 goes from" in results.attrs["conclusions"][0]
    sites = pd.read_csv(tmp_path / "sites.csv").query("p == 3").id
    assert results.mean_cost[2] == pytest.approx(score(COSTS[:, sites].min(axis=1), WEIGHTS) / WEIGHTS.sum())
