"""Tables and conclusions from made-up results, whose right reading is plain."""

import numpy as np
import pytest

from gpu_pmedian.base.model import Level, Places, ProblemData
from gpu_pmedian.options.solving import StudyOptions
from gpu_pmedian.studies import analysis, files
from gpu_pmedian.studies.cells import Result
from gpu_pmedian.studies.findings import Findings
from gpu_pmedian.studies.plan import Cell, Plan, Wishes, whole_numbers


def findings(nested=False, road_class="main", **values):
    """`method=[mean cost on level 0, on level 1, ...]` at p = 1. Those of `auto` are proven."""
    count = len(next(iter(values.values())))
    levels = {k: Level(np.arange(0 if nested else k, 2 * k + 1), road_class, 1.0) for k in range(count)}
    places = Places(np.arange(2 * count).astype(str).astype(object))
    data = ProblemData(Places(places.ids[:1]), np.array([2.0]), places, None, np.zeros(1, int), levels=levels)
    results = [
        Result(Cell(level, 1, method), status, ("0",), 2.0 * mean, 2.0 * mean if method == "auto" else None, 1.0)
        for method, means in values.items()
        for status in ["optimal" if method == "auto" else "feasible"]
        for level, mean in enumerate(means)
    ]
    plan = Plan.of(data, Wishes.of(StudyOptions(p=1, methods=list(values))))
    return Findings(plan, {result.cell: result for result in results})


def test_the_sparsest_level_that_is_good_enough():
    found = findings(auto=[200, 101.1, 100.9, 100.05, 100, 100])
    assert found.needed.iloc[0].tolist() == [1, 100, 4, 2, 3, 3, 4, True]
    level = "Level 2 (3 candidates, on roads of class main and above)"
    assert found.conclusions[0] == f"{level} is the sparsest within 1% of the best for every p."


def test_the_papers_measures_and_the_distance_from_the_optimum():
    found = findings(auto=[100, 50, 40], greedy=[100, 75, 75])
    assert found.best_per_method.to_numpy().tolist() == [["auto", 1, 40, 2, 3], ["greedy", 1, 75, 1, 2]]
    assert analysis.differences(found.solved[found.solved.method == "auto"]).difference_percent.tolist() == [60, 20, 0]
    assert found.excess.excess_percent.tolist() == [0, 50, 87.5]


@pytest.mark.parametrize(
    ("values", "causes"),
    [
        ({"auto": [10, 9], "greedy": [11, 12]}, ["heuristic"]),
        ({"auto": [10, 11], "greedy": [10, 11]}, ["candidate set", "candidate set"]),
        ({"auto": [10, 11], "greedy": [10, 12]}, ["candidate set", "both"]),
        ({"auto": [10, 8, 9, 8.5]}, ["candidate set", "candidate set"]),
        ({"auto": [10, 10.000001]}, []),
        ({"auto": [0, 0]}, []),
        ({"greedy": [10, 11]}, ["unproven"]),
        ({"greedy": [10, 11], "anneal": [12, 10]}, ["heuristic"]),
        ({"greedy": [10, 11], "nested": True}, ["heuristic"]),
    ],
)
def test_why_a_denser_level_did_worse(values, causes):
    assert findings(**values).worse.cause.tolist() == causes


def test_a_road_class_stays_text(tmp_path):
    files.save(findings(road_class=r"=<b>$\x$", auto=[0]), tmp_path, "gpu-pmedian study --where '<i>'")
    report = (tmp_path / "report.html").read_text()
    assert "=&lt;b&gt;" in report
    assert "<i>" not in report
    assert "'=<b>" in (tmp_path / "table1.csv").read_text()


@pytest.mark.parametrize(
    ("given", "values"),
    [("5:20:5", [5, 10, 15, 20]), ("20, 5,5", [5, 20]), ("1:2,7:12:4", [1, 2, 7, 11]), (3, [3]), (np.r_[2, 1], [1, 2])],
)
def test_lists_and_ranges(given, values):
    assert whole_numbers(given, "-p", 1) == values
