"""Every point of a curve is what brute force finds, under every goal and rule, and nothing that was found is lost."""

import os
from types import SimpleNamespace

import numpy as np
import pytest

import gpu_pmedian as gp
from gpu_pmedian.backends.cpu.routines import CpuRoutines
from gpu_pmedian.base.errors import NoPlanYetError
from gpu_pmedian.methods.auto import together
from gpu_pmedian.methods.covering.series import CoverSeries
from gpu_pmedian.methods.median import enumeration
from gpu_pmedian.solving.curve import run as curve_run
from gpu_pmedian.solving.curve.points import Point
from tests.capacity_cases import Case, optimum
from tests.solving.rules.commission import GOALS, Town, ask

SEEDS = range(*map(int, os.environ.get("RULES_SEEDS", "0:5").split(":")))


def curve_of(solution):
    return solution._outcome.curve.points


def along(rng, town, goal, size):
    """Return a random question with several values, and the name of their option."""
    question = ask(rng, town, goal, size)
    name = "budget" if size == "budget" else "add" if "add" in question else "p"
    values = {"budget": [0.0, 0.7, 1.5, 2.4, 4.0, 9.0], "add": range(7), "p": [*range(1, 8), 10, 11]}[name]
    return question | {name: values}, name


@pytest.mark.parametrize("size", ["p", "budget"])
@pytest.mark.parametrize("goal", range(len(GOALS)))
def test_every_value_has_the_plan_of_brute_force(goal, size, monkeypatch):
    for seed in SEEDS:
        monkeypatch.setattr(enumeration, "LARGEST_P", 20 * (seed % 3 == 0))
        monkeypatch.setattr(curve_run, "FIRST_WORK", 1e3 if seed % 2 else 3e9)
        town = Town.of(rng := np.random.default_rng([goal, seed]))
        question, name = along(rng, town, GOALS[goal], size)
        plans = [town.plans(question | {name: value}) for value in question[name]]
        plans = [{sites: value for sites, value in own.items() if sites} for own in plans]
        if not any(plans):
            with pytest.raises(gp.InputError):
                gp.solve(town.problem, **question)
            continue
        solution = gp.solve(town.problem, **question)
        assert [point.value for point in curve_of(solution)] == list(question[name])
        for point, own in zip(curve_of(solution), plans, strict=True):
            assert point.status == ("optimal" if own else "infeasible"), (seed, question, point)
            if own:
                best = pytest.approx(min(own.values()), rel=2e-6, abs=1e-9)
                assert (point.objective, point.lower_bound, own[tuple(point.sites)]) == (best,) * 3, (seed, question)
        top = next(point for point in reversed(curve_of(solution)) if point.sites is not None)
        assert (town.positions(solution.sites["id"]), solution.objective) == (tuple(top.sites), top.objective)


@pytest.mark.parametrize("seed", range(3))
def test_with_capacities_too_few_sites_are_infeasible_and_the_rest_optimal(seed):
    town = Town.of(np.random.default_rng(seed), plots=7, people=14)
    room, served = town.plots["room"].to_numpy(float) / 2, town.weights > 0
    costs, weights = town.costs[served], town.weights[served]
    solution = gp.solve(gp.Problem.from_matrix(costs, weights), range(1, 8), capacity=room)
    for point in curve_of(solution):
        best = optimum(Case(costs, weights, weights, room, int(point.value), False, np.zeros(0, int), 0, None))
        assert (point.objective or np.inf) == pytest.approx(best, rel=2e-6)
        assert point.status == ("optimal" if best < np.inf else "infeasible")
    assert curve_of(solution)[0].status == "infeasible"


def scattered(count=300):
    rng = np.random.default_rng(0)
    return gp.Problem.from_points(np.c_[rng.uniform(0, 1e4, (count, 2)), rng.integers(1, 50, count)])


@pytest.mark.parametrize(
    "question", [{}, {"goal": "coverage", "within": 1500}, {"goal": "longest"}, {"capacity": 2000}]
)
@pytest.mark.parametrize("turns", [1, 3])
def test_ctrl_c_keeps_the_curve_as_it_stands_and_more_sites_are_never_worse(question, turns, monkeypatch):
    monkeypatch.setattr(curve_run, "FIRST_WORK", 1e7)
    problem, seen = scattered(), set()

    def interrupt(progress):
        seen.add(progress.stage.partition(":")[0])
        if sum("values done" in stage for stage in seen) > turns:
            raise KeyboardInterrupt

    solution = gp.solve(problem, "5:14", progress=interrupt, **question)
    points = [point for point in curve_of(solution) if point.sites is not None]
    assert solution._outcome.interrupted and (len(points) == 10 or "capacity" in question)
    assert (np.diff([point.objective for point in points]) <= 0).all()
    for point in points:
        assert len(set(point.sites)) == point.value and point.lower_bound <= point.objective
        if "capacity" not in question:
            scored = gp.evaluate(problem, list(problem.candidates["id"][point.sites]), **question)
            assert scored.objective == pytest.approx(point.objective)


def test_one_values_radii_bound_the_others_and_never_too_high(monkeypatch):
    problem = scattered(150)
    proven = curve_of(gp.solve(problem, "8:16"))
    monkeypatch.setattr(curve_run.CurveRun, "_next", lambda self: None if self._latest else 4)
    for shared, best in zip(curve_of(gp.solve(problem, "8:16")), proven, strict=True):
        assert 0.9 * best.objective < shared.lower_bound <= best.objective <= shared.objective * (1 + 1e-6)


def test_without_time_the_largest_value_still_has_a_plan():
    solution = gp.solve(scattered(), [3, 9], time_limit=0)
    assert (len(solution.sites), solution.to_dict()["stopped"]) == (9, "time")


def test_a_method_that_proves_nothing_gives_no_bounds():
    problem = scattered(60)
    points = curve_of(gp.solve(problem, "2,4", method="greedy"))
    assert [(point.status, point.lower_bound) for point in points] == [("feasible", None)] * 2
    assert points[0].objective == gp.solve(problem, 2, method="greedy").objective


@pytest.mark.parametrize(
    ("question", "words"),
    [
        ({"p": "5:1"}, "rising range"),
        ({"p": []}, "no value"),
        ({"p": "0:3"}, "at least 1"),
        ({"p": "70:80"}, "only 60 candidates"),
        ({"p": "1:3", "max_cost": 10}, "max_cost"),
        ({"budget": "100:500", "price": 1}, "with its step"),
        ({"budget": "1,000", "price": 1}, "amount"),
        ({"p": "1:3", "budget": [1, 2], "price": 1}, "only one of them"),
        ({"p": "fewest", "max_cost": 5000, "budget": [1, 2], "price": 1}, "not supported with several"),
    ],
)
def test_a_curve_that_makes_no_sense_is_refused(question, words):
    with pytest.raises(gp.InputError, match=words):
        gp.solve(scattered(60), **question)


def test_the_steps_of_a_budget_are_exact_and_only_solve_takes_them():
    problem = scattered(30)
    assert [own.value for own in curve_of(gp.solve(problem, budget="0.1:0.3:0.1", price=0.1))] == [0.1, 0.2, 0.3]
    with pytest.raises(gp.InputError, match="several values"):
        gp.evaluate(problem, [problem.candidates["id"][0]], budget=[1, 2], price=1)


def test_values_below_the_pinned_sites_are_infeasible():
    problem = scattered(8)
    curve = curve_of(gp.solve(problem, "1:4", pin=list(problem.candidates["id"][:2]), time_limit=20))
    assert [point.status for point in curve] == ["infeasible", "optimal", "optimal", "optimal"]


def test_neighbouring_values_send_their_relaxations_in_one_batch(monkeypatch):
    counts, relax = [], CpuRoutines.relax

    def noted(own, groups, stopped):
        counts.append({group.count for group in groups})
        return relax(own, groups, stopped)

    problem = scattered()
    with monkeypatch.context() as patch:
        patch.setattr(CpuRoutines, "relax", noted)
        curve = curve_of(gp.solve(problem, range(20, 45)))
    assert max(map(len, counts)) >= 4
    for point in curve[1::4]:
        alone = gp.solve(problem, int(point.value))
        assert (point.status, point.objective) == ("optimal", pytest.approx(alone.objective, rel=2e-6))


@pytest.mark.parametrize("rule", [{}, {"max_cost": 4500}])
def test_one_covering_problem_bounds_every_value_closely_and_never_too_high(rule, monkeypatch):
    seen, original = [], CoverSeries.together

    def noted(own, searches):
        original(own, searches)
        seen.extend((search.task.p, search.bound or 0, search.objective) for search in searches)

    monkeypatch.setattr(CoverSeries, "together", noted)
    problem, question = scattered(150), {"goal": "coverage", "within": 1200, **rule}
    curve = {int(point.value): point for point in curve_of(gp.solve(problem, "4:20", **question))}
    assert len(seen) >= 10
    for p, bound, objective in seen:
        best = gp.solve(problem, p, **question).objective
        assert (curve[p].status, curve[p].objective) == ("optimal", best)
        assert 0.9 * best <= bound <= best <= objective


def test_a_value_without_a_plan_does_not_starve_the_others():
    run = object.__new__(curve_run.CurveRun)
    run.goal, run._latest = SimpleNamespace(leaves_out=False), object()
    request = SimpleNamespace(options=SimpleNamespace(gap=1e-6))
    run._points = [Point(1, request, turns=1), Point(2, request, np.arange(2), objective=2.0, bound=1.0)]
    assert run._next() == 1
    run._points[1].turns = 1
    assert run._next() == 0


def test_ctrl_c_in_a_batch_keeps_what_the_batch_has_found(monkeypatch):
    proven = {}

    def interrupted(searches):
        together(searches)
        proven.update({search.task.p: search.objective for search in searches})
        raise KeyboardInterrupt

    monkeypatch.setattr(curve_run, "together", interrupted)
    solution = gp.solve(scattered(), "20:30")
    assert solution._outcome.interrupted and proven
    for p, objective in proven.items():
        point = curve_of(solution)[p - 20]
        assert (point.status, point.objective) == ("optimal", pytest.approx(objective))


def test_a_value_that_the_clock_leaves_without_a_plan_is_still_open(monkeypatch):
    outcome = curve_run.Run.outcome

    def out_of_time(run):
        if run.request.p == 2:
            monkeypatch.setattr(curve_run.Run, "seconds_left", 0.0)
            raise NoPlanYetError("No plan yet.")
        return outcome(run)

    monkeypatch.setattr(curve_run.Run, "outcome", out_of_time)
    solution = gp.solve(scattered(12), [2, 3], capacity=1000)
    assert [point.status for point in curve_of(solution)] == ["unknown", "optimal"]
    assert "1 of the 2 values still open" in solution.to_dict()["warnings"][-1]
