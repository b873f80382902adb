"""Every combination of rules, goals and sizes gives what brute force or HiGHS finds, or a refusal that is true."""

import re

import numpy as np
import pytest

import gpu_pmedian as gp
from gpu_pmedian.defending.margins import with_margins
from gpu_pmedian.methods.median import enumeration
from gpu_pmedian.methods.rules import variables
from gpu_pmedian.outputs.record.tables import leeway_columns, record
from gpu_pmedian.solving import prepared
from gpu_pmedian.solving.capacity import tasks
from tests.capacity_cases import Case, optimum
from tests.solving.rules.commission import GOALS, Town, ask

SIZES = ["p", "budget", "fewest", "least"]
SEEDS = range(6)


@pytest.fixture
def vary(monkeypatch):
    """Return a function that, by the seed, turns off enumeration and the stating of the spacing in full."""

    def vary(seed):
        monkeypatch.setattr(enumeration, "LARGEST_P", 20 * (seed % 3 == 0))
        for module, name in (prepared, "FEW_PAIRS"), (variables, "MODEL_PAIRS"), (tasks, "FEW_PAIRS"):
            monkeypatch.setattr(module, name, 1000 * (seed % 2))

    return vary


def remedies(question, message):
    """Yield the questions that a refusal says would do."""
    if "may clash after that" in message:
        return
    for name, value in re.findall(r"(?:[Rr]aise|[Ll]ower) (\w+)=? to ([\d.:]*\d)", message):
        if name == "per_district":
            least, _, most = value.partition(":")
            yield question | {name: (int(least), int(most) if most else None)}
        elif name in question and name != "within":
            yield question | {name: int(value) if name in ("p", "add") else float(value)}
    for name in re.findall(r"[Ll]eave out (\w+)", message):
        yield {key: value for key, value in question.items() if key != name}


def check_refusal(town, question, has_plan):
    with pytest.raises(gp.InputError) as refusal:
        gp.solve(town.problem, **question)
    message = str(refusal.value)
    if "cannot both" in message or "cannot all" in message:
        assert all(map(has_plan, remedies(question, message))), (question, message)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("goal", range(len(GOALS)))
def test_the_plan_its_margins_and_its_alternatives(goal, size, vary):
    for seed in SEEDS:
        rng = np.random.default_rng([seed, goal, SIZES.index(size)])
        town = Town.of(rng)
        question, _ = ask(rng, town, GOALS[goal], size), vary(seed)
        if not (plans := town.plans(question)):
            check_refusal(town, question, town.plans)
            continue
        least = min(town.size(question, sites) for sites in plans)
        plans = {sites: value for sites, value in plans.items() if town.size(question, sites) == least}
        solution = gp.solve(town.problem, alternatives=3 * (seed % 2), time_limit=60, **question)
        result, sites = solution.to_dict(), town.positions(solution.sites["id"])
        assert result["status"] == "optimal", (seed, question)
        assert result["objective"] == pytest.approx(min(plans.values()), rel=2e-6, abs=1e-5), (seed, question)
        assert result["objective"] == pytest.approx(plans[sites], rel=2e-6, abs=1e-5)
        if "budget" in question:
            assert result["budget"]["spent"] == town.tenths(question)[list(sites)].sum() / 10
            assert size != "least" or result["budget"]["limit"] == least == pytest.approx(
                result["budget"]["lower_bound"]
            )
        if "budget" in question and not {"p", "add"} & set(question):
            plans = without_padded(town, question, plans)
            assert sites in plans, (seed, question)
        if seed % 2:
            others = [own["objective"] for own in result["alternatives"]]
            assert others == pytest.approx(sorted(plans.values())[1:4], rel=2e-6, abs=1e-5), (seed, question)
            assert all(own["proven"] and town.positions(own["sites"]) in plans for own in result["alternatives"])
        check_margins(town, question | ({"budget": least} if size == "least" else {}), solution)


def without_padded(town, question, plans):
    """Drop the plans with a new site that adds nothing to the goal."""
    new, free = (
        ~town.mask(question.get("existing")),
        {key: own for key, own in question.items() if key != "opening_cost"},
    )
    values = town.plans(free)

    def is_padded(sites):
        fewer = (tuple(other for other in sites if other != site) for site in sites if new[site])
        return any(values.get(own, np.inf) <= values[sites] * (1 + 1e-13) for own in fewer)

    return {sites: value for sites, value in plans.items() if not is_padded(sites)}


def check_margins(town, question, solution):
    """No move of the leeway breaks a rule, every free move that keeps them is in it, and a needed site has no loss."""
    is_open, ids = town.mask(solution.sites["id"]), town.plots["id"].to_numpy()
    flags, objective = town.rows(question)[3], town.objective(question, is_open)
    outcome = with_margins(solution._outcome)
    leeway = leeway_columns(outcome)
    moves = set(zip(leeway["site"], leeway["id"], strict=True))
    for site in record(outcome)["sites"]:
        rest = is_open & (ids != site["id"])
        is_needed = np.isin(flags[town.broken(question, rest)], ["--pin", "--per-district"]).any()
        assert site["loss"] is None or not is_needed
        for other in [] if site["existing"] else ids[~is_open]:
            moved = rest | (ids == other)
            allowed = not town.broken(question, moved).any()
            assert allowed or (site["id"], other) not in moves
            assert (site["id"], other) in moves or not (allowed and town.objective(question, moved) <= objective)


def with_capacities(town, question, **changes):
    """Return HiGHS's least objective. It is infinite if no plan meets the rules and the standard."""
    question, weights, size = question | changes, town.weights, len(town.plots)
    capacity = (
        town.plots["room"].to_numpy(float) if question["capacity"] == "room" else np.full(size, question["capacity"])
    )
    cost = np.where((town.costs > question.get("max_cost", np.inf)) & (weights[:, None] > 0), np.inf, town.costs)
    paid = leaving = None
    if "within" in question:
        within = question["within"]
        missed = np.interp(town.costs, within, [0, 1]) if isinstance(within, tuple) else town.costs > within
        paid = np.where(np.isinf(cost), np.inf, weights[:, None] * missed)
        must = "max_cost" in question or (question.get("seeks_least", False) and "share" not in question)
        leaving = np.where(must & (weights > 0), np.inf, weights)
    case = Case(cost, weights, weights, capacity, None, question["split"], np.zeros(0, int), 0, town.fees(question))
    value = optimum(case, paid, leaving, town.rows(question)[:3])
    return value if value <= (1 - question.get("share", -np.inf)) * weights.sum() + 1e-6 else np.inf


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("goal", range(3))
def test_capacities(goal, size, vary):
    for seed in SEEDS[: len(SEEDS) * 2 // 3]:
        rng = np.random.default_rng([seed, goal, SIZES.index(size), 1])
        town = Town.of(rng, plots=8, people=16)
        question, _ = ask(rng, town, GOALS[goal], size), vary(seed)
        question |= {"capacity": ["room", 35][rng.integers(2)], "split": bool(rng.integers(2))}
        if size in ("fewest", "least") and rng.random() < 0.4:
            question.pop("max_cost", None)

        def best(asked, town=town, **changes):
            return with_capacities(town, asked, seeks_least=size in ("fewest", "least"), **changes)

        if np.isinf(best(question)):
            check_refusal(town, question, lambda asked, best=best: np.isfinite(best(asked)))
            continue
        result = gp.solve(town.problem, time_limit=60, **question).to_dict()
        is_open = town.mask(site["id"] for site in result["sites"])
        assert result["status"] == "optimal" and not town.broken(question, is_open).any(), (seed, question)
        settled = {"fewest": {"p": result["p"]}, "least": {"budget": result.get("budget", {}).get("limit")}}.get(
            size, {}
        )
        assert result["objective"] == pytest.approx(best(question, **settled), rel=2e-6, abs=1e-4), (seed, question)
        smaller = [{"p": p} for p in range(1, settled.get("p", 0))]
        smaller += [{"budget": settled["budget"] - 0.1}] if settled.get("budget") else []
        assert all(np.isinf(best(question, **changes)) for changes in smaller), (seed, question)
