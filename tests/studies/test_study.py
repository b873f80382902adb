"""Whole studies, through the Python function and the command."""

import json
import re
import subprocess
import sys

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import gpu_pmedian as gp
from gpu_pmedian.storage.on_demand import OnDemand
from gpu_pmedian.studies import cells, exhibits
from gpu_pmedian_cli.main import run as command
from tests.helpers import brute_force, score

COLUMNS = ["level", "candidates", "p", "method", "mean_cost", "objective", "lower_bound", "gap", "status", "seconds"]
QUICK = {"anneal.iterations": 200, "genetic.iterations": 3, "population": 10}
COSTS = np.random.default_rng(0).integers(1, 100, (40, 8)).astype(float)
WEIGHTS = np.arange(40.0) % 5


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing takes most of a small study's time."""
    monkeypatch.setattr(exhibits, "exhibits", lambda findings: [])


@pytest.fixture
def ran(monkeypatch, no_pictures):
    """The requests that reach the solver. `ran.fail[(p, method)]` is raised instead."""

    class Requests(list):
        fail = None

    def spy(prepared, request, progress):
        requests.append(request)
        if error := requests.fail.get((request.p, request.options.method)):
            raise error
        return real(prepared, request, progress)

    real, requests = cells.run, Requests()
    requests.fail = {}
    monkeypatch.setattr(cells, "run", spy)
    return requests


def matrix_study(out, costs=COSTS, weights=WEIGHTS, **options):
    return gp.study(
        gp.Problem.from_matrix(costs, weights), out=out, **{"p": "1:3", "methods": "auto,greedy", **options}
    )


def lattice(length=500):
    """Streets on a 5 x 5 lattice with a person or more at each junction, so that costs are Manhattan distances."""
    origin = np.array([500_100.0, 6_700_100.0])
    lines, classes = [], []
    for k in range(5):
        line = np.column_stack([np.arange(5), np.full(5, k)]) * length
        lines += [shapely.LineString(origin + line), shapely.LineString(origin + line[:, ::-1])]
        classes += [1 if k == 0 else 3, 2 if k == 3 else 3]
    xy = origin + np.array(list(np.ndindex(5, 5))) * length
    people = np.random.default_rng(1).integers(1, 30, 25)
    roads = gpd.GeoDataFrame({"road_class": classes}, geometry=lines, crs=3006)
    return roads, gpd.GeoDataFrame({"population": people}, geometry=shapely.points(xy), crs=3006), xy, people


def test_a_road_study_has_each_levels_optimum_and_all_its_files(tmp_path):
    roads, demand, xy, people = lattice()
    table = gp.study(roads, demand, p=[1, 3], settings=QUICK, out=tmp_path)
    costs = np.abs(xy[:, None] - xy).sum(axis=2)
    column, row = ((xy - xy[0]) / 500).T
    on_level = [row == 0, (row == 0) | (column == 3), row >= 0]
    assert list(table.columns) == COLUMNS
    assert len(table) == 3 * 2 * 4 + 2
    assert set(table.level[table.method == "exact"]) == {0}
    sites = pd.read_csv(tmp_path / "sites.csv").groupby(["level", "p", "method"])
    for cell in table.itertuples():
        optimum = brute_force(costs[:, on_level[cell.level]], people, cell.p)[0]
        chosen = sites.get_group((cell.level, cell.p, cell.method))[["x", "y"]].to_numpy()
        nodes = [np.abs(xy - site).sum(axis=1).argmin() for site in chosen]
        assert cell.candidates == on_level[cell.level].sum()
        assert len(set(nodes)) == cell.p
        assert on_level[cell.level][nodes].all()
        assert cell.objective == pytest.approx(score(costs, people, nodes)) == cell.mean_cost * people.sum()
        if cell.method in ("auto", "exact"):
            assert (cell.status, cell.objective) == ("optimal", pytest.approx(optimum))
        else:
            assert cell.status == "feasible"
            assert np.isnan(cell.gap)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "results.csv"), table, check_dtype=False)
    assert pd.read_csv(tmp_path / "table1.csv").road_km.tolist() == pytest.approx([2, 4, 20])
    for name in "table1", "table2", "figure1", "figure2", "figure3", "figure4":
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert len(pd.read_csv(tmp_path / f"{name}.csv"))
    report = (tmp_path / "report.html").read_text()
    assert all(sentence in report for sentence in table.attrs["conclusions"] if "'" not in sentence)
    assert set(re.findall(r'(?:src|href)="(.{5})', report)) == {"data:"}


def test_a_matrix_gets_mean_cost_against_p_and_nothing_of_an_earlier_study(tmp_path):
    for name in "study.json", "figure2.png":
        (tmp_path / name).write_text("of another study")
    matrix_study(tmp_path)
    expected = np.array([brute_force(COSTS, WEIGHTS, p)[0] for p in (1, 2, 3)]) / WEIGHTS.sum()
    curve = pd.read_csv(tmp_path / "cost_by_p.csv")
    assert curve.mean_cost.tolist() == pytest.approx(expected)
    assert curve.saving_per_added_site[1:].tolist() == pytest.approx(-np.diff(expected))
    assert (tmp_path / "cost_by_p.png").exists()
    assert not (tmp_path / "figure2.png").exists()


def test_only_auto_starts_warm_and_only_missing_cells_run(tmp_path, ran):
    first = matrix_study(tmp_path)
    assert [None if r.start is None else len(r.start) for r in ran] == [None, 1, 2, None, None, None]
    pd.testing.assert_frame_equal(matrix_study(tmp_path, time_limit=300, threads=1), first)
    assert len(ran) == 6
    matrix_study(tmp_path, p="1:4")
    assert [(r.p, r.options.method) for r in ran[6:]] == [(4, "auto"), (4, "greedy")]
    assert len(ran[6].start) == 3


@pytest.mark.parametrize(
    "change",
    [{"costs": COSTS + (np.arange(320).reshape(40, 8) == 317)}, {"weights": WEIGHTS[::-1]}, {"seed": 1}, {"gap": 0.1},
     {"time_limit": 9}, {"max_cost": 500}, {"existing": ["2"]}],
)  # fmt: skip
def test_a_changed_input_or_option_is_noticed(tmp_path, ran, caplog, change):
    matrix_study(tmp_path)
    matrix_study(tmp_path, **change)
    assert len(ran) == 12
    assert "has changed: 6 cells" in caplog.text


def test_changed_roads_and_points_are_noticed(tmp_path, ran):
    roads, demand, *_ = lattice()
    for edited in roads, roads, roads.drop(index=4):
        gp.study(edited, demand, p=2, levels=0, methods="greedy", out=tmp_path)
    assert len(ran) == 2
    for edited in demand, demand, lattice(501)[1]:
        gp.study(gp.Problem.from_points(edited), p=2, methods="greedy", out=tmp_path)
    assert len(ran) == 4


def test_a_setting_reruns_only_its_method(tmp_path, ran):
    for iterations in 10, 20:
        matrix_study(tmp_path, p=2, methods="auto,anneal", settings={"iterations": iterations})
    assert [r.options.method for r in ran] == ["auto", "anneal", "anneal"]


@pytest.mark.parametrize("damage", [lambda text: text[:50], lambda _: "[]", lambda t: t.replace('ive": ', 'ive": 1')])
def test_a_damaged_cell_is_run_again(tmp_path, ran, damage):
    first = matrix_study(tmp_path)
    path = next((tmp_path / "cells").glob("level0-p2-auto-*"))
    path.write_text(damage(path.read_text()))
    assert matrix_study(tmp_path).objective.tolist() == first.objective.tolist()
    assert len(ran) == 7


def test_a_failed_cell_is_recorded_and_tried_again(tmp_path, ran):
    ran.fail[2, "auto"] = MemoryError("out of memory")
    table = matrix_study(tmp_path)
    assert table.status.tolist() == ["optimal", "feasible", "failed", "feasible", "optimal", "feasible"]
    assert "level 0, p = 2, auto: Unexpected MemoryError: out of memory" in table.attrs["warnings"][-1]
    ran.fail.clear()
    assert "failed" not in matrix_study(tmp_path).status.tolist()
    assert len(ran) == 7


def test_a_column_that_marks_the_existing_sites_counts_as_in_a_solve(tmp_path):
    (tmp_path / "sites.csv").write_text("id,existing\n0,Y\n1,N\n2,N\n")
    table = matrix_study(None, p=[3], methods="auto", existing=tmp_path / "sites.csv")
    assert table.objective.tolist() == [brute_force(np.minimum(COSTS, COSTS[:, :1]), WEIGHTS, 2)[0]]
    assert table.objective[0] < WEIGHTS @ COSTS[:, :3].min(axis=1)


def test_existing_sites_and_a_cost_limit_hold_in_every_cell():
    table = matrix_study(None, p="1:5", methods="auto,exact", existing=["0"], max_cost=75)
    limited = np.where(COSTS > 75, np.inf, COSTS)
    for cell in table.itertuples():
        optimum = brute_force(np.minimum(limited, limited[:, :1]), WEIGHTS, max(cell.p - 1, 1))[0]
        if cell.p == 1 or np.isinf(optimum):
            assert cell.status == "failed"
        else:
            assert (cell.status, cell.objective) == ("optimal", optimum)
    assert set(table.status) == {"failed", "optimal"}


@pytest.fixture
def arguments(tmp_path):
    np.save(tmp_path / "costs.npy", COSTS)
    return ["study", "--matrix", str(tmp_path / "costs.npy"), "--out", str(tmp_path / "out"), "-p", "1:3"]


def test_ctrl_c_writes_the_finished_cells(tmp_path, arguments, ran, capsys):
    ran.fail[3, "auto"] = KeyboardInterrupt()
    assert command([*arguments, "--json"]) == 130
    assert [row["p"] for row in json.loads(capsys.readouterr().out)["results"]] == [1, 2]
    assert len(pd.read_csv(tmp_path / "out/results.csv")) == 2


KILLED_IN_THE_THIRD_CELL = """
import itertools, os, sys
from gpu_pmedian.studies import cells
from gpu_pmedian_cli.main import main

started, run = itertools.count(1), cells.run
cells.run = lambda *arguments: os._exit(9) if next(started) == 3 else run(*arguments)
main()
"""


def test_a_killed_study_resumes_to_the_same_results(tmp_path, arguments, ran):
    arguments += ["--methods", "auto,anneal", "--set", "iterations=1000", "--quiet"]
    assert subprocess.run([sys.executable, "-c", KILLED_IN_THE_THIRD_CELL, *arguments]).returncode == 9
    assert len(list(tmp_path.glob("out/cells/*.json"))) == 2
    assert command(arguments) == 0
    resumed = [(request.options.method, request.p) for request in ran]
    assert resumed == [("auto", 3), ("anneal", 1), ("anneal", 2), ("anneal", 3)]
    whole = matrix_study(None, weights=np.ones(40), methods="auto,anneal", settings={"iterations": 1000})
    assert pd.read_csv(tmp_path / "out/results.csv").objective.tolist() == whole.objective.tolist()


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        (["-p", "5:1"], "rising range"),
        (["-p", "1:9:0"], "rising range"),
        (["-p", "0,2"], "at least 1"),
        (["-p", "1:99999999999"], "more than 10,000"),
        (["-p", "9,10"], "only 8 candidates"),
        (["--levels", "1"], "choose among 0"),
        (["--exact-levels", "3"], "choose among 0"),
        (["--methods", "auto,tabu"], "no method 'tabu'"),
        (["--set", "iterations=5"], "anneal.iterations or genetic.iterations"),
        (["--set", "anneal.population=5"], "no setting"),
        (["--set", "population=1"], "from 2 to"),
        (["--gap", "2"], "--gap"),
        (["--max-cost", "0.5", "--methods", "auto"], "Every cell failed"),
    ],
)
def test_bad_usage_is_explained(arguments, no_pictures, capsys, extra, words):
    assert command([*arguments, *extra]) == 2
    assert words in capsys.readouterr().err


def test_an_input_is_never_overwritten(tmp_path, capsys):
    pd.DataFrame(COSTS).to_csv(tmp_path / "table2.csv")
    assert command(["study", "--matrix", str(tmp_path / "table2.csv"), "--out", str(tmp_path)]) == 2
    assert "is an input" in capsys.readouterr().err


def test_a_study_of_many_cells_keeps_all_costs_and_finds_the_same_optima(monkeypatch):
    monkeypatch.setattr("gpu_pmedian.storage.plan.SMALL_BYTES", 0)
    keep_all, kept = OnDemand.keep_all, []
    monkeypatch.setattr(OnDemand, "keep_all", lambda costs: kept.append(keep_all(costs) or costs.nbytes))
    problem = gp.Problem.from_points(np.random.default_rng(0).uniform(0, 1000, (64, 2)))
    few = gp.study(problem, p=[2, 9, 25], methods=["auto"])
    assert not kept
    many = gp.study(problem, p=range(1, 26), methods=["auto"])
    assert kept[0] >= 64 * 64 * 4
    assert many.set_index("p").objective[few.p].tolist() == pytest.approx(few.objective.tolist())


def test_the_report_names_no_local_folder(tmp_path):
    people = tmp_path / "people.csv"
    people.write_text("x,y\n10.5,50.5\n10.6,50.7\n10.9,50.2\n")  # the lack of a system gives a warning that names it
    asked = ["study", "--straight-line", "--demand", str(people), "-p", "1,2", "--methods", "auto"]
    assert command([*asked, "--out", str(tmp_path / "study"), "--quiet"]) == 0
    report = (tmp_path / "study" / "report.html").read_text()
    assert "people.csv carries no" in report and "--demand people.csv" in report and tmp_path.name not in report
