"""Whole solves with capacities or coverage, also where the costs do not all fit on the device."""

import numpy as np
import pytest

import gpu_pmedian as gp
from gpu_pmedian.methods.capacity import bound, solve
from gpu_pmedian.methods.median import enumeration
from gpu_pmedian.solving.curve.batch import Batch
from tests.cuda.standins import emulated_gpu


@pytest.mark.parametrize("question", [{"capacity": 11}, {"goal": "coverage", "within": 0.2}])
def test_a_whole_solve_in_the_gpus_routines_is_the_cpus(question, monkeypatch):
    rng = np.random.default_rng(1)
    costs = np.linalg.norm(rng.random((40, 1, 2)) - rng.random((14, 2)), axis=2)
    monkeypatch.setattr("gpu_pmedian.goals.coverage.is_due", lambda *_: False)
    monkeypatch.setattr("gpu_pmedian.methods.covering.maximal.FIRST_WORK", 50)
    with emulated_gpu() as gpu:
        from gpu_pmedian.backends.cuda import routines

        monkeypatch.setattr(routines, "LEAST_ENTRIES", 0)
        monkeypatch.setattr(routines, "LEAST_CHAINS", 0)
        found = gp.solve(gp.Problem.from_matrix(costs), 4, gap=0.03, backend="cuda", **question)
    on_cpu = gp.solve(gp.Problem.from_matrix(costs), 4, gap=0.03, backend="cpu", **question)
    assert (found.objective, found.lower_bound) == (on_cpu.objective, on_cpu.lower_bound)
    assert gpu.launches["pack_all" if "capacity" in question else "move_prices"]


def test_a_small_gpu_gives_the_cpus_bound_and_lists(caplog, monkeypatch):
    caplog.set_level("INFO", "gpu_pmedian")
    rng, seen = np.random.default_rng(0), []
    costs = np.abs(rng.integers(1000, size=(300, 1)) - rng.integers(1000, size=900)).astype(np.float32)

    def look(search, bounding):
        """In place of the long closing search, fetch as much as its tree may."""
        lists = solve.near_lists(search.task, np.arange(0, 900, 2), np.full(300, np.inf))
        seen.append((np.bincount(lists.point, lists.cost), bounding.best.worth))

    monkeypatch.setattr(bound.KnapsackBounding, "advance", lambda self: True)
    monkeypatch.setattr(solve, "_close", look)
    problem = gp.Problem.from_matrix(costs)
    monkeypatch.setattr("gpu_pmedian.solving.capacity.allocation.first_sites", lambda *_: np.arange(8))
    with emulated_gpu(capacity=1_100_000):
        found = gp.solve(problem, 8, capacity=40, backend="cuda")
    assert "Streaming the costs" in caplog.text and found.to_dict()["backend"] == "cuda"
    on_cpu = gp.solve(problem, 8, capacity=40, backend="cpu")
    assert (found.objective, found.lower_bound) == (on_cpu.objective, on_cpu.lower_bound)
    np.testing.assert_array_equal(np.sort(seen[0][0]), np.sort(costs[:, ::2].sum(axis=1)))
    np.testing.assert_array_equal(seen[0][1], seen[1][1])


@pytest.mark.parametrize("question", [{}, {"goal": "coverage", "within": 0.15}])
def test_a_curve_on_the_gpu_is_the_cpus(question, monkeypatch):
    rng, batches, solve_batch = np.random.default_rng(1), [], Batch.solve
    costs = np.linalg.norm(rng.random((40, 1, 2)) - rng.random((20, 2)), axis=2)
    monkeypatch.setattr(enumeration, "LARGEST_P", 0)
    monkeypatch.setattr(Batch, "solve", lambda *terms: (batches.append(1), solve_batch(*terms)))
    with emulated_gpu():
        found = gp.solve(gp.Problem.from_matrix(costs), "4:7", gap=0.03, backend="cuda", **question)
    assert batches
    assert found.curve.equals(gp.solve(gp.Problem.from_matrix(costs), "4:7", gap=0.03, backend="cpu", **question).curve)
