"""Loss, leeway, groups and alternatives as users get them: on roads, in the files and in a notebook."""

import json

import numpy as np
import pandas as pd
import pytest

import gpu_pmedian as gp
from gpu_pmedian.defending.margins import with_margins
from gpu_pmedian_cli.main import run
from tests.defending.test_brute_force import assert_margins, assert_ranked
from tests.goals.oracle import plans
from tests.goals.town import town
from tests.road_cases import costs, points, roads
from tests.solving.test_narrowing import town as ring_town

ON_ROADS = [
    {},
    {"max_cost": 2400},
    {"goal": "coverage", "within": 900},
    {"goal": "coverage", "within": (500, 1500), "max_cost": 2600},
    {"goal": "longest"},
    {"goal": "fair", "doubling": 400},
]


@pytest.fixture(scope="module")
def streets():
    """Streets with a node every 50 m, most of which a solve of the mean leaves out."""
    rng, steps = np.random.default_rng(1), np.arange(0, 3001, 50)
    lines = [[(x, y) for x in steps] for y in steps[::20]] + [[(x, y) for y in steps] for x in steps[::20]]
    homes = points(*rng.uniform(0, 3000, (150, 2))).assign(population=rng.integers(0, 9, 150))
    problem = gp.Problem.from_roads(roads(*lines), homes, candidates="all", count_access=True, snap="node")
    data = problem._data
    return problem, costs(data) + data.access_cost[:, None], data.weights


@pytest.mark.parametrize("asked", ON_ROADS)
def test_leeway_is_over_every_node(streets, asked):
    problem, trips, weights = streets
    outcome = gp.solve(problem, 3, **asked)._outcome
    assert asked or "were searched" in outcome.data.reading[-1]
    assert assert_margins(outcome, trips, weights, asked, tolerance=1e-6 * outcome.best.objective)


def test_the_shortlist_of_nodes_loses_no_move(streets):
    """Also for given sites, for one-way streets and dead ends, and where a site can go anywhere."""
    problem, trips, weights = streets
    given = gp.evaluate(problem, problem.candidates["id"][[7, 8, 130, 333]].tolist())
    for solution in given, gp.solve(problem, 1), gp.solve(problem, 9):
        assert assert_margins(solution._outcome, trips, weights, {}, tolerance=1e-6 * solution.objective)
    for seed in range(6):
        network, homes = ring_town(seed)
        problem = gp.Problem.from_roads(network, homes, candidates="all", direction=["to-site", "from-site"][seed % 2])
        given = gp.evaluate(problem, problem.candidates["id"][[seed, 10 + seed]].tolist())
        for solution in given, gp.solve(problem, 1 + seed % 2):
            assert_margins(solution._outcome, costs(problem._data), problem._data.weights, {}, tolerance=0.01)


def test_alternatives_are_among_every_node(streets):
    problem, trips, weights = streets
    outcome = gp.solve(problem, 2, alternatives=6)._outcome
    pairs = np.concatenate([weights @ np.minimum(trips[:, [j]], trips[:, :j]) for j in range(1, trips.shape[1])])
    assert [own.objective for own in outcome.alternatives] == pytest.approx(np.sort(pairs)[1:7], rel=1e-9)
    assert all(own.proven for own in outcome.alternatives)


@pytest.mark.parametrize("asked", [{}, {"goal": "longest"}, {"goal": "coverage", "within": 900}])
def test_ranks_with_an_island_and_the_way_to_the_road(asked):
    problem, trips, weights = town()
    assert_ranked(gp.solve(problem, 3, alternatives=3, **asked)._outcome, plans(trips, weights, 3, **asked), 3)


def test_san_francisco(data_dir):
    columns = {"origin_column": "DestinationName", "site_column": "name", "cost_column": "distance"}
    problem = gp.Problem.from_matrix(next(data_dir.rglob("sf_long.csv")), weight_column="demand", **columns)
    found = gp.solve(problem, 4, alternatives=3).alternatives
    published = [2_875_410_060.60, 2_900_568_603.01, 2_911_807_529.15]
    assert [own["objective"] for own in found] == pytest.approx(published, abs=0.01)
    assert all(own["proven"] for own in found)


@pytest.fixture
def people():
    """Four homes on a line."""
    places = {"id": ["a", "b", "c", "<i>d</i>"], "x": [500_000, 500_010, 501_000, 503_000], "y": 6_600_000}
    return pd.DataFrame({**places, "population": [10, 9, 4, 6], "old": [1, 0, 3, np.nan], "<b>": 0, "debt": -1})


def line(people):
    return gp.Problem.from_points(people, weight_column="population", crs="EPSG:25833")


def test_groups_today_and_under_the_plan(people):
    solution = gp.solve(line(people), 2, existing=["<i>d</i>"], group_columns=["old", "<b>"])
    result = solution.to_dict()
    assert list(solution.sites["id"]) == ["b", "<i>d</i>"] and solution.groups == result["groups"]
    assert result["groups"]["old"]["weight"] == 4
    assert result["groups"]["old"]["trips"] == {"mean": 745, "median": 990, "p95": 990, "longest": 990}
    assert result["existing"]["groups"]["old"]["trips"]["mean"] == 2250
    assert result["groups"]["<b>"]["trips"]["mean"] is None
    assert any("'old' is empty" in warning for warning in solution.warnings)
    covered = gp.evaluate(line(people), ["a"], goal="coverage", within=500, group_columns="old")
    assert covered.groups["old"]["covered_share"] == 0.25


def test_groups_follow_the_shares_of_a_split_point(people):
    solution = gp.evaluate(line(people), ["a", "<i>d</i>"], capacity=21, split=True, group_columns="old")
    assert solution.groups["old"]["trips"]["mean"] == pytest.approx((1.5 * 1000 + 1.5 * 2000) / 4)
    assert with_margins(solution._outcome).leeway is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"group_columns": "young"}, "young"),
        ({"group_columns": "debt"}, "negative"),
        ({"group_columns": "old,"}, "names of columns"),
        ({"alternatives": -1}, "alternatives"),
        ({"alternatives": 1, "method": "greedy"}, "alternatives.* not supported by method greedy"),
        ({"alternatives": 1, "capacity": 30}, "not supported with alternatives"),
    ],
)
def test_refusals(people, options, message):
    with pytest.raises(gp.InputError, match=message):
        gp.solve(line(people), 2, **options)


def test_an_array_has_no_groups():
    with pytest.raises(gp.InputError, match="no file with columns"):
        gp.solve(gp.Problem.from_matrix([[0, 1], [1, 0]]), 1, group_columns="old")


def test_the_files_and_the_frames_agree(people, tmp_path, capsys):
    geopandas = pytest.importorskip("geopandas")
    people.to_csv(tmp_path / "people.csv", index=False)
    given = ["--demand", str(tmp_path / "people.csv"), "--straight-line", "--crs", "EPSG:25833", "-p", "2"]
    asked = ["--weight-column", "population", "--alternatives", "1", "--group-columns", "old"]
    assert run(["solve", *given, *asked, "--out", str(tmp_path / "out")]) == 0
    printed = capsys.readouterr().out
    assert all(words in printed for words in ("Without it", "Everybody", "Instead of"))
    result = json.loads((tmp_path / "out" / "result.json").read_text())
    assert [(site["loss"], site["leeway"]) for site in result["sites"]] == [(60_850, 1), (17_940, 0)]
    assert result["alternatives"] == [
        {"objective": 4090, "sites": ["a", "<i>d</i>"], "proven": True, "opens": ["a"], "closes": ["b"]}
    ]
    solution = gp.solve(line(people), 2)
    for layer in "sites", "allocation", "catchments", "leeway":
        stored, frame = (
            geopandas.read_file(tmp_path / "out" / "solution.gpkg", layer=layer),
            solution.to_geopandas(layer),
        )
        assert frame.crs == stored.crs and frame.geom_equals(stored).all()
        pd.testing.assert_frame_equal(*(own.drop(columns="geometry") for own in (frame, stored)), check_dtype=False)
    assert frame[["id", "site", "price"]].to_numpy().tolist() == [["a", "b", 30]]
    with pytest.raises(gp.InputError, match="Choose sites"):
        solution.to_geopandas("roads")


def test_a_notebook_shows_the_summary_with_text_as_text(people):
    html = gp.solve(line(people), 2, alternatives=1, group_columns="<b>")._repr_html_()
    assert "&lt;i&gt;d&lt;/i&gt;" in html and "&lt;b&gt;" in html and "<i>" not in html and "<b>" not in html
    assert "Mean trip" in html and "Instead of" in html


def test_an_only_site_is_indispensable(tmp_path):
    gp.solve(gp.Problem.from_matrix([[0, 1], [2, 0]]), 1).save(tmp_path)
    assert json.loads((tmp_path / "result.json").read_text())["sites"][0]["loss"] is None


def test_help_has_every_option_in_a_section(capsys):
    for command in "solve", "evaluate", "study", "matrix":
        assert run([command, "--help"]) == 0
        text = capsys.readouterr().out
        assert "\nInput:\n  --roads" in text and text.partition("Other options:")[2].count("--") == 1
