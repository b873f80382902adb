"""What a planner sees of the rules: their options, refusals, costs and breaches, on every kind of input."""

import json

import numpy as np
import pandas as pd
import pytest
from pyproj import Geod

import gpu_pmedian as gp
from gpu_pmedian_cli.finish import summary
from gpu_pmedian_cli.main import run
from tests.defending.test_beyond_grid import Town as Streets
from tests.solving.rules.commission import Town


@pytest.fixture
def town():
    return Town.of(np.random.default_rng(4))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"p": 3, "add": 1}, "both give the number"),
        ({"add": 0}, "no existing sites"),
        ({"add": 10, "existing": ["c0"]}, "only 9 candidates are left"),
        ({"p": 2, "existing": ["c0", "c1", "c2"]}, "give add=2 instead"),
        ({"budget": 5}, "needs price="),
        ({"p": 3, "price": 2}, "only with budget="),
        ({"budget": "5 million", "price": 1}, "without a unit"),
        ({"budget": 5, "price": "cost"}, "cost"),
        ({"budget": "least", "price": 1}, "needs a standard"),
        ({"p": "fewest", "budget": "least", "price": 1, "max_cost": 900}, "ask for one of them"),
        ({"budget": "least", "price": 1, "max_cost": 900, "opening_cost": 1}, "not supported with"),
        ({"p": 3, "per_district": "3:1"}, "least number first"),
        ({"p": 3, "per_district": 1.5}, "least number of sites in each district"),
        ({"p": 3, "spacing": -1}, "metres without a unit"),
        ({"p": 3, "spacing": 100, "method": "exact"}, "spacing= is not supported by method exact"),
        ({"p": 3, "pin": ["c0"], "existing": ["c0"]}, "name each once"),
        ({"p": 1, "pin": ["c0", "c1"]}, "p=1 and pin= cannot both be met.* Raise p= to 2"),
        ({"p": 2, "per_district": 1}, "The 3 districts need at least 3 sites.* Raise p= to 3"),
        ({"p": 4, "budget": 7, "price": 2}, "Lower p= to 3 or raise budget= to 8"),
        ({"p": 3, "max_cost": 15}, "means 15 m. For minutes"),
    ],
)
def test_refusals_say_why(town, options, message):
    with pytest.raises(gp.InputError, match=message):
        gp.solve(town.problem, **options)


def test_a_matrix_takes_the_rules_that_it_has_the_data_for():
    problem = gp.Problem.from_matrix([[0, 4, 9], [4, 0, 6], [9, 6, 0]], weights=[10, 1, 5])
    assert gp.solve(problem, budget=3, price=[3, 1, 2]).sites["id"].tolist() == ["1", "2"]
    assert gp.solve(problem, 2, pin="1", method="greedy").objective == 30
    for options, message in ({"spacing": 5}, "coordinates"), ({"per_district": 1}, "needs districts="):
        with pytest.raises(gp.InputError, match=message):
            gp.solve(problem, 2, **options)


def test_quotas_may_be_columns(town):
    people = town.people.assign(most=town.people["district"].map({"west": 0, "middle": 1, "east": np.nan}))
    problem = gp.Problem.from_points(people, candidates=town.plots, crs="EPSG:32632", districts="district")
    solution = gp.solve(problem, 3, per_district="0:most")
    held = solution.sites["district"].value_counts()
    assert "west" not in held and held.get("middle", 0) <= 1
    assert any("sets no limit" in warning for warning in solution.to_dict()["warnings"])


def test_a_pinned_place_brings_its_own_price_and_is_no_part_of_today(town):
    pin = pd.DataFrame({"id": ["school"], "x": [500_050], "y": [6_600_050], "price": [2.5]})
    result = gp.solve(town.problem, existing=["c0"], pin=pin, budget=2.5, price="price").to_dict()
    assert {site["id"]: site["price"] for site in result["sites"] if site["pinned"]} == {"school": 2.5}
    assert result["budget"]["spent"] == 2.5
    assert result["existing"]["objective"] == pytest.approx(town.weights @ town.costs[:, 0])


@pytest.mark.parametrize("metres", [300.0, 60_000.0])
@pytest.mark.parametrize("bearing", [0, 45, 90])
def test_the_spacing_is_measured_on_the_ellipsoid(metres, bearing):
    lon, lat, _ = Geod(ellps="WGS84").fwd(10, 60, bearing, metres)
    problem = gp.Problem.from_points(pd.DataFrame({"lon": [10, lon], "lat": [60, lat]}))
    assert gp.evaluate(problem, problem.candidates["id"].tolist(), spacing=metres).to_dict()["broken_rules"] == []
    with pytest.raises(gp.InputError, match="cannot both be met"):
        gp.solve(problem, 2, spacing=metres + 0.01)


@pytest.mark.parametrize("seed", range(8))
def test_evaluate_lists_the_rules_that_are_broken(town, seed):
    rng = np.random.default_rng(seed)
    question = {"pin": ["c3"], "budget": 5.0, "price": "price", "per_district": (1, 2), "spacing": 300}
    sites = town.plots["id"][rng.permutation(10)[: rng.integers(2, 6)]].tolist()
    expected = set(town.rows(question)[3][town.broken(question, town.mask(sites))])
    broken = gp.evaluate(town.problem, sites, **question).broken_rules
    assert {rule.partition(":")[0] for rule in broken} == expected and len(broken) == len(expected)


def test_each_rule_is_stated_with_what_it_costs(town):
    question = {"p": 4, "pin": ["c3"], "per_district": (1, None), "spacing": 500}
    result = gp.solve(town.problem, **question).to_dict()
    for rule in result["rules"]:
        others = {key: value for key, value in question.items() if key != rule["option"][2:].replace("-", "_")}
        assert rule["without"]["objective"] == pytest.approx(min(town.plans(others).values()), rel=1e-4)
        assert f"{rule['text']} This rule" in summary(result)
    assert len(result["rules"]) == 3 and "This rule adds" in summary(result)


@pytest.mark.parametrize("standard", [{"max_cost": 5000}, {"goal": "coverage", "within": 5000, "share": 0.9}])
def test_without_a_rule_the_existing_sites_alone_may_be_the_fewest(town, standard):
    result = gp.solve(town.problem, "fewest", existing=["c0"], per_district=1, **standard).to_dict()
    assert (result["p"], result["rules"][0]["without"]["p"]) == (3, 1)
    assert "Without this rule 1 site would do." in summary(result)


def test_given_sites_get_the_warning_about_minutes_too(town):
    assert "means 15 m" in gp.evaluate(town.problem, ["c0"], goal="coverage", within=15).warnings[-1]


def test_the_commands_write_the_rules_and_evaluate_exits_with_0(town, tmp_path, capsys):
    town.people.to_csv(tmp_path / "people.csv", index=False)
    town.plots.to_csv(tmp_path / "plots.csv", index=False)
    words = f"--straight-line --crs EPSG:32632 --demand {tmp_path}/people.csv --candidates {tmp_path}/plots.csv --quiet"
    assert run(f"solve {words} --budget least --price price --max-cost 900 --spacing 200 --out {tmp_path}".split()) == 0
    report, sites = (tmp_path / "report.html").read_text(), pd.read_csv(tmp_path / "sites.csv")
    assert "no smaller budget will do" in report and "at least 200 m from every other site" in report
    assert sites["price"].sum() == pytest.approx(json.loads((tmp_path / "result.json").read_text())["budget"]["limit"])
    assert run(f"evaluate {words} --sites c0,c1 --spacing 5000 --json".split()) == 0
    assert json.loads(capsys.readouterr().out)["broken_rules"][0].startswith("--spacing: The sites c0 and c1 are")


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"opening_cost": 1e9, "existing": ["c0"]}, "give price= and budget= instead"),
        ({"opening_cost": "price"}, "give price= and budget= instead"),
        ({"p": 2, "existing": ["c0", "c1"]}, "give add=2"),
        ({"p": 2, "goal": "coverage", "within": 15}, 'cost="time"'),
    ],
)
def test_a_misleading_attempt_is_led_to_the_right_option(town, options, remedy):
    assert any(remedy in warning for warning in gp.solve(town.problem, **options).to_dict()["warnings"])


def test_every_node_and_the_look_beyond_the_grid_keep_the_spacing():
    streets = Streets(1)
    plans = np.array([[a, b] for a in range(36) for b in range(a)])
    plans = plans[np.hypot(*(streets.xy[plans[:, 0]] - streets.xy[plans[:, 1]]).T) >= 700]
    best = (streets.costs[plans].min(axis=1) @ streets.weights).min()
    every = gp.Problem.from_roads(*streets.inputs, candidates="all")
    assert gp.solve(every, 2, spacing=700).objective == pytest.approx(best, rel=1e-6)
    result = gp.solve(streets.problem, 2, spacing=700).to_dict()
    assert result["grid"]["looked_beyond"] and result.get("beyond_grid", result)["objective"] >= best * (1 - 1e-6)


def test_a_study_keeps_to_the_rules_and_reuses_no_cell_of_other_rules(town, tmp_path):
    for spacing in 400, 600:
        question = {"existing": ["c0"], "per_district": (0, 2), "spacing": spacing}
        results = gp.study(town.problem, add="1:2", out=tmp_path, **question)
        expected = [min(town.plans(question | {"add": add}).values()) for add in (1, 2)]
        assert results["p"].tolist() == [2, 3] and results["objective"].tolist() == pytest.approx(expected)
    assert len(list((tmp_path / "cells").iterdir())) == 4
    assert "at least 600 m" in (tmp_path / "report.html").read_text()
    for options, message in ({"budget": "least", "price": 1}, "not supported by a study"), ({}, "without per_district"):
        with pytest.raises(gp.InputError, match=message):
            gp.study(town.problem, p=2, **options)
