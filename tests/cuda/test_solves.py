"""Whole solves on an emulated GPU that is too small, or wrong."""

import ctypes
import logging
from dataclasses import replace
from unittest import mock

import geopandas as gpd
import numpy as np
import pytest
import shapely

import gpu_pmedian as gp
from gpu_pmedian.base.errors import InputError, RunError
from gpu_pmedian.costs.network import NetworkSource
from gpu_pmedian.costs.straight import StraightSource
from gpu_pmedian.options.resources import Resources
from gpu_pmedian.solving import checking
from gpu_pmedian.storage.store import open_costs
from gpu_pmedian.studies import cells
from tests.costs.oracles import street_grid
from tests.cuda.faults import around_launches
from tests.cuda.standins import emulated_gpu
from tests.same_costs import assert_same_answers


def valleys(rows, count):
    """Costs between points on a line that crowd around a few places, so that the proof is short."""
    rng = np.random.default_rng(0)
    demand, places = (1000 * rng.integers(4, size=size) + rng.integers(200, size=size) for size in (rows, count))
    return np.abs(demand[:, None] - places).astype(np.float32)


def one_street():
    xy = np.c_[500_000 + np.array([0, 500, 600, 1300]), np.full(4, 6_000_000)]
    roads = gpd.GeoDataFrame(geometry=shapely.linestrings(np.stack([xy[:-1], xy[1:]], axis=1)), crs=25833)
    people = gpd.GeoDataFrame({"population": np.ones(4)}, geometry=shapely.points(xy), crs=25833)
    return gp.Problem.from_roads(roads, people, candidates=people)


def test_a_matrix_larger_than_the_gpu_gives_the_same_optimum(caplog):
    caplog.set_level(logging.INFO, "gpu_pmedian")
    costs = valleys(300, 900)
    with emulated_gpu(capacity=1_100_000) as gpu:
        solution = gp.solve(gp.Problem.from_matrix(costs), 4, backend="cuda")
        assert gpu.pinned_bytes_in > costs.nbytes
    assert "Streaming the costs" in caplog.text and "GPU" in caplog.text
    on_cpu = gp.solve(gp.Problem.from_matrix(costs), 4, backend="cpu")
    assert (solution.status, solution.objective) == ("optimal", on_cpu.objective)


@pytest.mark.parametrize("paths", ["sweep", "cugraph", "auto"])
def test_costs_larger_than_the_gpu_are_recomputed_there(paths):
    rng = np.random.default_rng(0)
    ends = np.sort(rng.integers(100, size=330)), rng.integers(100, size=900)
    roads = NetworkSource(*street_grid(10, one_way=0.2, lengths=(1, 20)), *ends)
    source = StraightSource(*(np.c_[nodes, nodes % 7] for nodes in ends)) if paths == "auto" else roads
    weight = np.pad(rng.random(330), (0, 22))
    with emulated_gpu(capacity=1_200_000) as gpu:
        streamed = open_costs(source, Resources(backend="cuda", paths=paths)).costs
        on_cpu = open_costs(source, Resources(backend="cpu")).costs
        if paths == "cugraph":  # on so small a GPU every pass takes a search for each demand point
            for radius in 30.0, 1000.0:
                terms = weight, np.full(len(weight), radius), 1024.0
                np.testing.assert_array_equal(streamed.savings(*terms), on_cpu.savings(*terms))
        else:
            assert_same_answers(streamed, on_cpu, weight, rng)
        assert streamed.passes > 1 and gpu.pinned_bytes_in == 0


def test_a_gpu_too_small_for_any_of_it_is_refused_at_once():
    with emulated_gpu(capacity=200_000) as gpu, pytest.raises(InputError, match=r"at least .* of GPU memory"):
        gp.solve(gp.Problem.from_matrix(valleys(300, 900)), 4, backend="cuda")
    assert gpu.pinned_bytes_in == 0


def test_the_costs_stay_on_the_gpu_during_the_search():
    with emulated_gpu():
        from gpu_pmedian.backends.cuda.tiles import CudaTiles

        with mock.patch.object(CudaTiles, "to_host", side_effect=AssertionError):
            solution = gp.solve(gp.Problem.from_matrix(valleys(70, 50)), 4, method="swap", backend="cuda")
    assert len(solution.sites) == 4


def test_a_gpu_that_understates_savings_proves_nothing():
    """The fault that would give a false "optimal": the bound is too high, and the objective is right."""

    def faulty(name, launch, pointer):
        launch()
        if name == "savings":
            total = np.ctypeslib.as_array((ctypes.c_int64 * 50).from_address(pointer(-1)))
            total -= total // 10_000

    with emulated_gpu(), around_launches(faulty):
        problem = gp.Problem.from_matrix(valleys(70, 50))
        with pytest.raises(RunError, match="disagree about the savings") as failure:
            gp.solve(problem, 4, backend="cuda")
    assert failure.value.solution is None


def test_a_gpu_that_fails_after_the_first_plan_keeps_it_and_proves_nothing():
    costs, reports = valleys(70, 50), []

    def failing(name, launch, _):
        if any(report.objective is not None for report in reports):
            from gpu_pmedian.backends.cuda.runtime import cupy

            raise cupy.cuda.runtime.CUDARuntimeError(719)  # a launch failure, after which every call fails
        launch()

    with emulated_gpu(), around_launches(failing), pytest.raises(RunError, match="The GPU failed") as failure:
        gp.solve(gp.Problem.from_matrix(costs), 4, backend="cuda", progress=reports.append)
    solution = failure.value.solution
    assert (solution.stopped, solution.lower_bound, len(solution.sites)) == ("error", 0, 4)
    assert solution.objective == costs[:, solution.sites["id"].astype(int)].min(axis=1).sum()


@pytest.mark.parametrize(
    ("machine", "options", "searches"),
    [({}, {}, 1), ({}, {"paths": "sweep"}, 0), ({"missing": ["cudf"]}, {}, 1), ({"missing": ["pylibcugraph"]}, {}, 0)],
)
def test_by_default_cugraph_makes_one_search_which_checks_the_sites(machine, options, searches, caplog):
    caplog.set_level(logging.INFO, "gpu_pmedian")
    problem = one_street()
    with emulated_gpu(**machine) as gpu:
        solution = gp.solve(problem, 2, backend="cuda", **options)
    assert (solution.objective, gpu.launches["sssp"]) == (pytest.approx(600, rel=1e-3), searches)
    assert "cuGraph" not in caplog.text


def test_a_study_checks_its_cells_together_and_fails_only_a_wrong_one(monkeypatch):
    batches, check, claim = [], checking.faults, checking.Claim.of
    monkeypatch.setattr(checking, "faults", lambda claims, **more: batches.append(len(claims)) or check(claims, **more))
    monkeypatch.setattr(cells, "MOST_UNCHECKED", 3)

    def wrong_for_two_sites(*terms):
        own = claim(*terms)
        return replace(own, objective=own.objective * (1.01 if len(own.sites) == 2 else 1))

    monkeypatch.setattr(checking.Claim, "of", wrong_for_two_sites)
    with emulated_gpu():
        table = gp.study(one_street(), p=[1, 2, 3], methods=["auto", "greedy"], backend="cuda", paths="sweep")
    assert batches == [3, 3] and list(table["p"][table["status"] == "failed"]) == [2, 2]


def test_ctrl_c_in_a_study_checks_and_keeps_the_cells_that_wait():
    def interrupt(progress):
        if progress.stage.startswith("2 of"):
            raise KeyboardInterrupt

    with emulated_gpu():
        table = gp.study(one_street(), p=[1, 2, 3], methods=["auto"], backend="cuda", progress=interrupt)
    assert list(table["objective"]) == pytest.approx([1400, 600], rel=1e-3)


@pytest.mark.parametrize("paths", ["auto", "cugraph"])
def test_cugraphs_graph_is_built_once_for_a_problem(paths):
    problem, options = one_street(), {"backend": "cuda", "paths": paths}
    with emulated_gpu() as gpu:
        table = gp.study(problem, p=[1, 2, 3], methods=["auto"], **options)
        assert list(table["objective"]) == pytest.approx([1400, 600, 100], rel=1e-3)
        assert gp.solve(problem, 2, max_cost=550, **options).objective == pytest.approx(600, rel=1e-3)
        assert gpu.graphs == 1
        gp.solve(one_street(), 2, **options)
        assert gpu.graphs == 2
