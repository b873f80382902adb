"""What users stored with a release opens, whole."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpu_pmedian as gp
from gpu_pmedian.studies import cells

RELEASE = Path(__file__).parent / "0.1.0"
ROADS, DEMAND = RELEASE / "roads.parquet", RELEASE / "demand.csv"
RESULT = json.loads((RELEASE / "result" / "result.json").read_text())
SITES = {site["id"] for site in RESULT["sites"]}


@pytest.fixture(scope="module")
def problem():
    return gp.Problem.from_roads(ROADS, DEMAND)


def test_the_same_input_gives_the_same_answer(problem):
    solution = gp.solve(problem, 4)
    assert (set(solution.sites["id"]), solution.objective) == (SITES, pytest.approx(RESULT["objective"]))


@pytest.mark.parametrize("name", ["result.json", "sites.csv", "solution.gpkg"])
def test_a_result_serves_as_sites_and_as_existing(problem, name):
    path = RELEASE / "result" / name
    scored = gp.evaluate(problem, path)
    assert (set(scored.sites["id"]), scored.objective) == (SITES, pytest.approx(RESULT["objective"]))

    sites = gp.solve(problem, 5, existing=path).sites
    assert set(sites["id"][sites["existing"]]) == SITES


@pytest.mark.parametrize("suffix", ["parquet", "csv", "npy"])
def test_a_matrix_is_read(suffix):
    costs, weights = np.load(RELEASE / "costs.npy").astype(float), pd.read_csv(DEMAND).iloc[:, -1].to_numpy()
    best = (weights @ np.minimum(costs[:, :, None], costs[:, None, :]).reshape(len(costs), -1)).min()
    problem = gp.Problem.from_matrix(RELEASE / f"costs.{suffix}", demand=DEMAND)
    assert (len(problem.demand), len(problem.candidates)) == costs.shape
    assert gp.solve(problem, 2).objective == pytest.approx(best)


STUDIES = {
    "study": lambda out: gp.study(ROADS, DEMAND, p="2,4", levels="5,9", methods="auto,greedy", out=out),
    "study-points": lambda out: gp.study(gp.Problem.from_points(DEMAND), p=3, methods="greedy", out=out),
    "study-matrix": lambda out: gp.study(
        gp.Problem.from_matrix(RELEASE / "costs.parquet", demand=DEMAND), p=3, methods="greedy", max_cost=30000, out=out
    ),
}


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr("gpu_pmedian.studies.files.save", lambda *_: None)


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_resumes_with_all_its_cells(tmp_path, monkeypatch, no_figures, name):
    out = shutil.copytree(RELEASE / name, tmp_path / name)
    saved = {path.name: json.loads(path.read_text())["result"] for path in (out / "cells").iterdir()}
    monkeypatch.setattr(cells, "prepare", lambda *_: pytest.fail("a cell was run again"))
    results = STUDIES[name](out)
    assert sorted(results["objective"]) == sorted(cell["objective"] for cell in saved.values())
    assert {path.name for path in (out / "cells").iterdir()} == saved.keys()


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("study", "level5-p2-auto-578a672c9c176095.json"),
        ("study-points", "level0-p3-greedy-8e94f5c6836d1b24.json"),
        ("study-matrix", "level0-p3-greedy-2eaf62bbd9ac2bbc.json"),
    ],
)
def test_a_cells_name_depends_on_the_problem_alone(tmp_path, no_figures, name, cell):
    """Were one of these names to change, users would lose their cells."""
    STUDIES[name](tmp_path)
    assert (tmp_path / "cells" / cell).is_file()
