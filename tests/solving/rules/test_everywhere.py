"""The rules hold wherever the costs live, on the paths of large problems, and when a run is cut short."""

import numpy as np
import pytest

import gpu_pmedian as gp
from gpu_pmedian.costs import thinning
from gpu_pmedian.methods.covering import maximal
from gpu_pmedian.methods.median import enumeration
from gpu_pmedian.methods.rules import variables
from gpu_pmedian.methods.rules.apart import Apart
from gpu_pmedian.methods.search import core
from gpu_pmedian.solving import coarse, prepared, run
from gpu_pmedian.solving.capacity import tasks
from gpu_pmedian.storage import local, plan
from tests.cuda.standins import emulated_gpu
from tests.solving.rules.commission import Town
from tests.solving.rules.test_combinations import with_capacities

COVER = {"goal": "coverage", "within": 300}
QUESTIONS = [
    {"p": 6, "spacing": 500, "per_district": (1, 3)},
    {"budget": 4.0, "price": "price", "spacing": 400, "existing": ["c0"], "pin": ["c1"]},
    {"p": 6, "spacing": 500, **COVER},
    {"budget": 3.0, "price": "price", "per_district": (0, 3), **COVER},
    {"budget": 0.05, "price": 1, "existing": ["c0"], **COVER},
    {"p": 6, "spacing": 400, "capacity": 70, "split": True},
]


@pytest.fixture(scope="module", params=[1, 2])
def answers(request):
    """A town that is too large to enumerate, and HiGHS's optima."""
    town = Town.of(np.random.default_rng(request.param), plots=40, people=70)
    town.plots.loc[[0, 1], ["x", "y"]] = [[499_900, 6_599_900], [501_400, 6_601_400]]
    return town, [with_capacities(town, {"capacity": 1e6, "split": True} | question) for question in QUESTIONS]


@pytest.fixture(autouse=True)
def lazily(monkeypatch):
    """The spacing's constraints are added only where they are violated, as on a large map."""
    monkeypatch.setattr(enumeration, "LARGEST_P", 0)
    for module in prepared, tasks:
        monkeypatch.setattr(module, "FEW_PAIRS", 0)


def check(answers, chosen=None, **options):
    town, expected = answers
    for k in chosen or range(len(QUESTIONS)):
        solution = gp.solve(town.problem, **QUESTIONS[k], **options)
        assert solution.status == "optimal" and solution.objective == pytest.approx(expected[k], rel=2e-6)
        assert not town.broken(QUESTIONS[k], town.mask(solution.sites["id"])).any()
    town.problem._solver.close()


def test_with_constraints_that_the_bounds_add(answers, monkeypatch):
    found, violated = [], Apart.violated_cliques
    monkeypatch.setattr(Apart, "violated_cliques", lambda *given: found.append(violated(*given)) or found[-1])
    monkeypatch.setattr(variables, "MODEL_PAIRS", 0)
    check(answers)
    assert any(found)


def test_on_thinned_candidates(answers, monkeypatch):
    monkeypatch.setattr(prepared, "MANY_CANDIDATES", 0)
    monkeypatch.setattr(thinning, "NEIGHBOURS", 2)
    for name, value in ("MANY_TILES", 0), ("THINNED", 6), ("THINNED_PER_SITE", 1):
        monkeypatch.setattr(core, name, value)
    for name in "PLAIN", "WITH_CAPACITIES":
        monkeypatch.setattr(coarse, name, coarse.Sizes(10**9, 1, 0, 10, 0))
    used, by_cores, thinned = set(), maximal._by_cores, run.thinned
    monkeypatch.setattr(maximal, "_by_cores", lambda *given: used.add("cores") or by_cores(*given))
    monkeypatch.setattr(run, "thinned", lambda *given: used.add(type(own := thinned(*given))) or own)
    check(answers)
    assert {"cores", coarse.Coarse} <= used


def test_with_too_little_memory(answers, monkeypatch):
    monkeypatch.setattr(local, "make_plan", lambda *_, **__: plan.Plan(plan.CORE_BYTES, plan.HOST_BYTES, 3000, 8000))
    check(answers)


def test_on_a_gpu():
    town = Town.of(np.random.default_rng(3), plots=9, people=20)
    question = {"p": 3, "spacing": 500, "per_district": (0, 2), "budget": 5.0, "price": "price"}
    for goal in {}, COVER:
        with emulated_gpu():
            solution = gp.solve(town.problem, **question, **goal, backend="cuda")
        town.problem._solver.close()
        assert solution.status == "optimal" and solution.to_dict()["backend"] == "cuda"
        assert solution.objective == pytest.approx(min(town.plans(question | goal).values()), rel=2e-6)


@pytest.mark.parametrize(
    "question",
    [
        {"budget": "least", "price": "price", "max_cost": 600, "spacing": 300},
        {"budget": "least", "price": "price", "capacity": 70, "split": True},
        {"p": "fewest", "capacity": 70, "per_district": (1, None)},
    ],
)
def test_ctrl_c_during_the_search_for_the_least_keeps_a_plan_that_meets_the_rules(answers, question):
    def interrupt(progress):
        if progress.has_plan:
            raise KeyboardInterrupt

    town = answers[0]
    result = gp.solve(town.problem, **question, progress=interrupt).to_dict()
    assert result["stopped"] == "interrupt" and result["status"] == "feasible"
    assert not town.broken(question, town.mask(site["id"] for site in result["sites"])).any()
    assert result["trips"]["longest"] <= question.get("max_cost", np.inf)
    assert max(site["demand"] for site in result["sites"]) <= question.get("capacity", np.inf) + 1e-9
    if "budget" in result:
        assert result["budget"]["lower_bound"] <= result["budget"]["limit"] == result["budget"]["spent"]
